"""The twin of page.py."""

import zlib

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize

cdef enum:
    SHORT = 48  # bytes, up to which a call of zlib costs more than it saves

cdef uint32_t[256] REMAINDERS = [
    zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)
]


@cython.final
cdef class Page:
    def __init__(self):
        self._packed = bytearray()

    cpdef void write(
        self, int64_t time, double cost, uint32_t rank, uint32_t peer, uint32_t serial,
        uint32_t kind, uint32_t size, uint32_t extra, uint32_t what,
    ):
        cdef Py_ssize_t needed = (self.count + 1) * <Py_ssize_t> sizeof(Entry)
        if needed > len(self._packed):
            PyByteArray_Resize(self._packed, 2 * needed)
        (<Entry *> PyByteArray_AS_STRING(self._packed))[self.count] = Entry(
            time, cost, rank, peer, serial, kind, size, extra, what
        )
        self.count += 1

    cpdef bytes read(self, Py_ssize_t first):
        cdef Py_ssize_t size = sizeof(Entry)
        if not 0 <= first <= self.count:
            raise IndexError(first)
        return PyByteArray_AS_STRING(self._packed)[first * size : self.count * size]

    cpdef void clear(self):
        self.count = 0

    def __reduce__(self):
        return Page, (), self.read(0)

    def __setstate__(self, bytes packed):
        self._packed, self.count = bytearray(packed), len(packed) // sizeof(Entry)


cpdef uint32_t checksum(bytes payload, uint32_t so_far):
    cdef uint32_t remainder = ~so_far
    cdef unsigned char byte
    if len(payload) > SHORT:
        return zlib.crc32(payload, so_far)
    for byte in payload:
        remainder = REMAINDERS[(remainder ^ byte) & 0xFF] ^ remainder >> 8
    return ~remainder
