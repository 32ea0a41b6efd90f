# cython: overflowcheck=False, nonecheck=False, boundscheck=False, wraparound=False
"""The twin of prefetch.py.

Among thousands of agents, most of an event's time is spent waiting for the agent's own objects to
come from memory. The next events are known, so each step along those objects is asked for an
event ahead of the next step. The events and devices are never None.
"""

from cpython.object cimport PyObject, Py_TYPE
from cpython.sequence cimport PySequence_Fast_ITEMS

from gridmote.runtime.engine.device cimport Device
from gridmote.runtime.engine.event cimport Event

cdef extern from *:
    """
    #ifndef __GNUC__
    #define __builtin_prefetch(address)
    #endif
    static void fetch(void *object, int lines) {
        for (int line = 0; line < lines; line++) __builtin_prefetch((char *) object + 64 * line);
    }
    static int fetch_one(PyObject *object, void *unused) { fetch(object, 1); return 0; }
    static int fetch_keys(PyObject *object, void *unused) {
        if (PyDict_CheckExact(object)) fetch(((PyDictObject *) object)->ma_keys, 3);
        return 0;
    }
    static void visit_parts(PyObject *object, visitproc visit) {
        if (Py_TYPE(object)->tp_traverse) Py_TYPE(object)->tp_traverse(object, visit, NULL);
    }
    """
    ctypedef int (*visitproc)(PyObject *, void *) noexcept
    void fetch(void *object, int lines)
    int fetch_one(PyObject *, void *) noexcept
    int fetch_keys(PyObject *, void *) noexcept
    void visit_parts(PyObject *object, visitproc visit)


cdef inline PyObject *newcomer(list events, Py_ssize_t ahead, list devices, int first) noexcept:
    """The device of the event so far ahead, unless the event before that is for the same one."""
    cdef Py_ssize_t place = len(events) - ahead
    cdef PyObject **items = PySequence_Fast_ITEMS(events)
    if place < 0 or (ahead > 1 and (<Event> items[place]).rank == (<Event> items[place + 1]).rank):
        return NULL
    place = (<Event> items[place]).rank - first
    return PySequence_Fast_ITEMS(devices)[place] if 0 <= place < len(devices) else NULL


cpdef void look_ahead(list events, list devices, int first_rank):
    cdef PyObject *device
    if len(events) >= 8:
        fetch(PySequence_Fast_ITEMS(events)[len(events) - 8], 2)
    if len(events) >= 3:
        fetch(<PyObject *> (<Event> PySequence_Fast_ITEMS(events)[len(events) - 3]).content, 1)
        fetch(<PyObject *> (<Event> PySequence_Fast_ITEMS(events)[len(events) - 3]).detail, 1)
    device = newcomer(events, 5, devices, first_rank)
    if device:
        fetch(device, 3)
    device = newcomer(events, 4, devices, first_rank)
    if device:
        fetch(<char *> <PyObject *> (<Device> device).protocol - 32, 2)
        fetch(<PyObject *> (<Device> device).links, 1)
        fetch(<PyObject *> (<Device> device).neighbours, 1)
        fetch(<PyObject *> (<Device> device).weights, 1)
        fetch(<PyObject *> (<Device> device).life, 2)
    device = newcomer(events, 3, devices, first_rank)
    if device:
        fetch_keys(<PyObject *> (<Device> device).links, NULL)
        fetch_keys(<PyObject *> (<Device> device).weights, NULL)
        visit_parts(<PyObject *> (<Device> device).protocol, fetch_one)
    device = newcomer(events, 2, devices, first_rank)
    if device:
        visit_parts(<PyObject *> (<Device> device).protocol, fetch_keys)
