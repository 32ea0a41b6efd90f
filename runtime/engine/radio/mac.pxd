cimport cython

from gridmote.runtime.engine.radio.air cimport Air
from gridmote.runtime.engine.radio.station cimport Station
from gridmote.runtime.physics.radio.receiver cimport Lock, Receiver
from gridmote.runtime.physics.radio.signal cimport Frame, Signal
from gridmote.runtime.physics.radio.states cimport StateClock
from gridmote.runtime.streams cimport Stream


cdef class _Parts:
    cdef public Air air
    cdef Station _station
    cdef Receiver _receiver
    cdef StateClock _clock
    cdef Stream _luck, _noise
    cdef Signal _sending
    cdef Lock _read
    cdef dict _steps, _watts, _strengths
    cdef set _holds
    cdef bint _asleep
    cdef long long _free_at, _notices
    cdef object _settings, _timing, _cca_mw, _noise_mw, _inbox, _jitter, _packets, _counts
    cdef object _jamming, _legs, _dbm


# A method that `_at` can plan is left out, so that a checkpoint can save it by its name.
cdef class Mac(_Parts):
    cdef void _at(self, activity, long long time, step)
    cdef _resting(self)
    cdef void _hold(self, activity)
    cdef void _release(self, activity)
    cdef void _rest(self, long long deaf_for=*)
    cdef void _begin_packet(self)
    cdef Frame _frame(self, packet)
    cdef Signal _emit(self, Frame frame, size, dbm, period=*, copies=*)
    cdef void _count_frames(self, Frame frame, count)
    cdef void _announce(self, Signal signal, Frame frame)
    @cython.locals(index=cython.longlong)
    cdef void _notify(self, agents, long long time, notice)
    cdef void _next_frame(self)
    cdef void _next_packet(self, cause=*)
    cdef void _dismiss(self, packet, cause)
    cpdef void on_notice(self, notice)
    cdef _in_words(self, cause)
    cdef void _read_frame(self)
    cdef void _on_overheard(self)
    cdef void _on_frame(self, Lock lock)
    cdef bint _is_clear(self)
    cdef _busy_with(self, long long now)
