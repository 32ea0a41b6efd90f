cimport cython


@cython.final
cdef class Space:
    cdef public object past
    cdef readonly list goals
    cdef object _reach, _side, _grid
    cdef dict _legs
    cdef list _squares

    cpdef place(self, agent, now)
    @cython.locals(x=double, y=double, dx=double, dy=double, surely_in=double, surely_out=double)
    cpdef list in_range(self, agent, now)
