from gridmote.runtime.engine.device cimport Device
from gridmote.runtime.physics.space cimport Space
from gridmote.runtime.streams cimport Stream


cdef class MobileDevice(Device):
    cdef Space _space
    cdef Stream _noise
    cdef dict _met
    cdef object _arrives_at, _distance, _mobility, _moves

    cpdef tuple reach(self, hearers)
