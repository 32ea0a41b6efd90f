# cython: overflowcheck=False
"""The twin of streams.py. C has no 128-bit integer on every platform, so the state is in halves."""

from hashlib import blake2b

cdef uint64_t MULTIPLIER = 0xDA942042E4DD58B5ULL
cdef uint64_t HALF = 0xFFFFFFFFULL


def derive(seed, *owner):
    return int.from_bytes(blake2b(ascii((seed, *owner)).encode(), digest_size=16).digest(), "big")


cdef inline uint64_t high_half_of_product(uint64_t a, uint64_t b) noexcept:
    cdef uint64_t first = (a >> 32) * (b & HALF) + ((a & HALF) * (b & HALF) >> 32)
    cdef uint64_t second = (a & HALF) * (b >> 32) + (first & HALF)
    return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32)


cdef class Stream:
    def __init__(self, seed, *owner):
        self._high, self._low = divmod(derive(seed, *owner) | 1, 0x1_0000_0000_0000_0000)

    cpdef double random(self):
        self._high = self._high * MULTIPLIER + high_half_of_product(self._low, MULTIPLIER)
        self._low *= MULTIPLIER
        return <double> (self._high >> 11) / 9007199254740992.0
