from gridmote.runtime.engine.status cimport Updates


cdef class EventLog(Updates):
    cdef object _depth, _event, _change
    cdef public dict _senders
    cdef dict _events, _taken
    cdef list _changes

    cpdef void begin(self, event)
    cpdef void remember(self, event, agent, serial)
    cpdef void note(self, long long now, int agent, name, value)
    cdef _take_changes(self)
