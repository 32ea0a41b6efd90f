from libc.stdint cimport uint64_t


cdef class Stream:
    cdef uint64_t _high, _low
    cpdef double random(self)
