cimport cython

from gridmote.runtime.accounts.ledger cimport Ledger
from gridmote.runtime.engine.delivery cimport Delivery
from gridmote.runtime.engine.events cimport EventQueue
from gridmote.runtime.engine.status cimport Updates
from gridmote.runtime.engine.wiring cimport Wiring


@cython.final
cdef class Services:
    cdef readonly object rules, space
    cdef readonly EventQueue queue
    cdef readonly Delivery delivery
    cdef readonly Ledger ledger
    cdef readonly Updates updates
    cdef readonly Wiring wiring
    cdef readonly dict sensed
