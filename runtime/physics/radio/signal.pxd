cimport cython


@cython.final
cdef class Frame:
    cdef readonly frozenset addressees
    cdef readonly object kind, serial, payload, claimed
    cdef readonly int fragment, fragments
    cdef public bint wants_ack, pending


@cython.final
cdef class Signal:
    cdef readonly int source
    cdef readonly long long start, airtime, period
    cdef public long long end, planned_end
    cdef readonly object hearers
    cdef readonly Frame frame
    cdef public tuple echoes

    cpdef bint is_on(self, long long time)
    cpdef list spans(self, long long since, long long until)
