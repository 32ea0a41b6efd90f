/* Preloaded into the processes of a cluster's node, on Linux.
 *
 * Whatever address Ray is given, its servers bind to all of the machine's, and no setting changes
 * that. This puts the address in GRIDMOTE_BIND in the place of that wildcard.
 */
#include <arpa/inet.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int socket, const struct sockaddr *given, socklen_t length) {
    const char *text = getenv("GRIDMOTE_BIND");
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } address = {0};
    struct in_addr own;

    if (!text || inet_pton(AF_INET, text, &own) != 1 || length > sizeof address)
        return syscall(SYS_bind, socket, given, length);
    memcpy(&address, given, length);
    if (address.any.sa_family == AF_INET && address.v4.sin_addr.s_addr == htonl(INADDR_ANY)) {
        address.v4.sin_addr = own;
    } else if (address.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&address.v6.sin6_addr)) {
        unsigned char *bytes = address.v6.sin6_addr.s6_addr; /* it becomes ::ffff:a.b.c.d */
        bytes[10] = bytes[11] = 0xff;
        memcpy(bytes + 12, &own, sizeof own);
    }
    return syscall(SYS_bind, socket, &address, length);
}
