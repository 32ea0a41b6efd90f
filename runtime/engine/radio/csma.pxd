from gridmote.runtime.engine.radio.mac cimport Mac
from gridmote.runtime.physics.radio.receiver cimport Lock
from gridmote.runtime.physics.radio.signal cimport Frame


cdef class Csma(Mac):
    cdef long long _retries, _backoffs
    cdef bint _awaits_ack

    cdef Frame _frame(self, packet)
    cdef void _contend(self)
    cdef _periods(self)
    cdef void _back_off(self)
    cdef void _on_busy(self)
    cdef void _on_done(self)
    cdef void _give_up(self, count, cause)
    cdef void _on_frame(self, Lock lock)
    cdef void _on_ack(self, Lock lock)
    cdef void _acknowledge(self, Lock lock)
