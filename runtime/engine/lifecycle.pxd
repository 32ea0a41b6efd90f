cimport cython

from gridmote.runtime.engine.services cimport Services
from gridmote.runtime.physics.supply cimport Supply
from gridmote.runtime.ticks cimport to_seconds


@cython.final
cdef class Lifecycle:
    cdef public Services services
    cdef readonly Supply supply
    cdef readonly object boots, died_at, first_down
    cdef readonly tuple skews
    cdef object _device, _pristine
    cdef tuple _attacks, _bitten, _captors, _crashes, _drains, _paused, _shocks
    cdef long long _alarm
    cdef double _draw
    cdef bint _started, _forgot

    cpdef double read_clock(self)
    cpdef pay(self, double cost)
    cpdef void draw(self, double watts)
    cdef void _watch_battery(self)
    cdef void _set_alarm(self, long long empty_at)
    cdef void _set_rates(self)
