from gridmote.runtime.api.kinds cimport Kind
from gridmote.runtime.engine.delivery cimport Delivery, Port


cdef class RadioDelivery(Delivery):
    cdef readonly object air
    cdef public dict _macs

    cdef void send(self, Port port, to, message)
    cdef void _carry(
        self, Port port, sender, to, tuple links, Kind kind, bytes payload, message
    )
    cdef void on_notice(self, int rank, notice)
