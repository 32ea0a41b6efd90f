from gridmote.runtime.engine.delivery cimport Port


cdef class Station(Port):
    cpdef void draw(self, double watts)
