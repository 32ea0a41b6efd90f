cimport cython

from gridmote.runtime.accounts.ledger cimport Ledger
from gridmote.runtime.api.kinds cimport Kind, kind_of
from gridmote.runtime.engine.event cimport Event, new_event
from gridmote.runtime.engine.events cimport EventQueue
from gridmote.runtime.engine.wiring cimport Link


cdef class Port:
    cdef public object id, counted_as
    cdef readonly int index, rank
    cdef readonly unsigned int serial
    cdef public bint up, on_battery
    cdef bint _shares_links
    cdef readonly dict links, weights

    cdef Link link_to(self, other)
    cpdef tuple reach(self, hearers)
    cpdef pay(self, double cost)


cdef class Delivery:
    cdef object _rules, _space, _last_message
    cdef EventQueue _queue
    cdef Ledger _ledger
    cdef long long _header, _latency
    cdef Kind _last_kind
    cdef bytes _last_payload
    cdef long long _last_rank, _last_time

    @cython.locals(kind=Kind)
    cdef void send(self, Port port, to, message)
    cdef void address(self, Port port, sender, to, hearers, message)
    cdef Kind _transmit(self, Port port, sender, to, tuple links, tuple price, message)
    @cython.locals(for_message=double, for_byte=double, addressee=int)
    cdef Kind _charge(
        self, Port port, sender, to, Link first, unsigned int copies, tuple price, message
    )
    cdef bint _is_same_turn(self, Port port)
    cdef void _encode(self, Port port, message)
    @cython.locals(link=Link)
    cdef void _carry(
        self, Port port, sender, to, tuple links, Kind kind, bytes payload, message
    )
    cdef void _carry_on(self, Link link, Port port, sender, Kind kind, bytes payload)
    cdef void _post(
        self, Port port, sender, Link link, long long arrival, Kind kind, bytes payload
    )
    cdef list _disturb(self, Port port, Link link, Kind kind, long long due)
    cdef bint admit(self, Port port, Event event)
    cdef _spoilt(self, Port port, Event event)
    cdef list overheard(self, Port port, slots_ago, signal)
    cdef void on_notice(self, int rank, notice)
