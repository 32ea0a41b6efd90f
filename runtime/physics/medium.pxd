cimport cython


@cython.final
cdef class Medium:
    cdef dict _slots

    cpdef void add(self, tuple sent)
    cpdef list heard(self, slot, neighbours, signal)
    cpdef bint collided(self, slot, sender, receiver, neighbours)
