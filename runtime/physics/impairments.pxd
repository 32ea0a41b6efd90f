cimport cython

from gridmote.runtime.streams cimport Stream
from gridmote.runtime.ticks cimport to_ticks


cdef class Impairments(Stream):
    cdef double _jitter, _ticks_per_byte, _loss
    cdef long long _free_at
    cdef object _lost
    cdef tuple _after

    @cython.locals(jitter=cython.longlong)
    cpdef long long carry(self, long long now, long long size)
