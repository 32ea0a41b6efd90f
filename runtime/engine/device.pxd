cimport cython

from gridmote.runtime.engine.events cimport Countdown, EventQueue
from gridmote.runtime.engine.lifecycle cimport Lifecycle
from gridmote.runtime.engine.radio.station cimport Station
from gridmote.runtime.engine.services cimport Services
from gridmote.runtime.engine.wiring cimport Link
from gridmote.runtime.ticks cimport to_ticks

cdef int TIMER


cdef class Device(Station):
    cdef Services _services
    cdef EventQueue _queue
    cdef dict[object, Countdown] _timers
    cdef object _position, _random, _storage
    cdef tuple _reach_of_all
    cdef readonly Lifecycle life
    cdef readonly object mac
    cdef public object neighbours, protocol

    @cython.locals(link=Link)
    cpdef tuple reach(self, hearers)
    cpdef pay(self, double cost)
    cpdef void draw(self, double watts)
    cpdef void arm(self, tag, long long due, bint background)
    @cython.locals(timer=Countdown)
    cpdef void cancel_timer(self, tag=*)
    cdef void _count_out(self, Countdown timer)
    cdef void ring(self, Countdown timer)
