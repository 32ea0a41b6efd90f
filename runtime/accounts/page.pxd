cimport cython
from libc.stdint cimport int64_t, uint32_t


cdef packed struct Entry:  # as journal.ENTRY lays it out
    int64_t time
    double cost
    uint32_t rank, peer, serial, kind, size, extra, what


@cython.final
cdef class Page:
    cdef bytearray _packed
    cdef readonly Py_ssize_t count

    cpdef void write(
        self, int64_t time, double cost, uint32_t rank, uint32_t peer, uint32_t serial,
        uint32_t kind, uint32_t size, uint32_t extra, uint32_t what,
    )
    cpdef bytes read(self, Py_ssize_t first)
    cpdef void clear(self)


cpdef uint32_t checksum(bytes payload, uint32_t so_far)
