from gridmote.runtime.engine.radio.csma cimport Csma
from gridmote.runtime.physics.radio.receiver cimport Lock
from gridmote.runtime.physics.radio.signal cimport Frame, Signal


cdef class LowPower(Csma):
    cdef object _interval, _check, _patience, _dozing, _phase, _busy_until, _awake_until
    cdef tuple _last_train
    cdef dict _phases, _kept_awake, _expected

    cdef _resting(self)
    cdef Frame _frame(self, packet)
    cdef bint _is_awake(self, to, time)
    cdef void _back_off(self)
    cdef _busy_with(self, long long now)
    cdef void _on_busy(self)
    cdef void _announce(self, Signal signal, Frame frame)
    cdef _repeats(self, Signal signal, long long now)
    cdef void _on_ack(self, Lock lock)
    cdef void _note_who_waits(self, to, Frame frame, frame_end)
    cpdef void on_notice(self, notice)
    cdef void _plan_check(self, after=*)
    cdef void _stay_awake(self, ticks)
    cdef void _on_overheard(self)
    cdef void _on_frame(self, Lock lock)
