cimport cython

from gridmote.runtime.ticks cimport to_seconds


@cython.final
cdef class Supply:
    cdef readonly double capacity, drain_rate
    cdef double _paid, _idle, _idle_rate, _drained
    cdef long long _since

    cpdef double idle(self, long long now)
    cpdef double drained(self, long long now)
    cpdef double left(self, long long now)
    cpdef long long empty_at(self, long long now)
    cpdef double pay(self, long long now, double cost)
    cpdef void set_rates(self, long long now, double idle, double drain)
