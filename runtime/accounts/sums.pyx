# cython: overflowcheck=False
"""The twin of sums.py. It goes through the entries once, where that goes a column at a time."""

import numpy as np

from gridmote.runtime.accounts import journal

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t, uint32_t, uint64_t

from gridmote.runtime.accounts.page cimport Entry

cdef uint32_t DELIVERY = journal.DELIVERY, TRANSMISSION = journal.TRANSMISSION
cdef uint32_t PART_RECEIVED = journal.PART_RECEIVED, FRAMES = journal.FRAMES
cdef uint64_t ODD = 0x9E3779B97F4A7C15ULL


cdef void *items_of(array, Py_ssize_t count, Py_ssize_t size=8) except? NULL:
    """They stay where they are for as long as the caller holds the array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *items = view.buf
    cdef bint fits = view.itemsize == size and view.len == count * size
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"an array does not hold {count} items of {size} bytes")
    return items


cdef inline Py_ssize_t find(const int64_t *codes, Py_ssize_t count, int64_t code) noexcept:
    """There are only a few. Returns -1 for none."""
    cdef Py_ssize_t place
    for place in range(count):
        if codes[place] == code:
            return place
    return -1


cdef inline uint64_t mix(uint64_t mixed, uint64_t word) noexcept:
    mixed = (mixed ^ word) * ODD
    mixed = (mixed ^ mixed >> 32) * ODD
    return mixed ^ mixed >> 32


def unknown_codes(entries, known):
    cdef Py_ssize_t n, count = len(entries), kinds = len(known)
    cdef const Entry *page = <Entry *> items_of(entries, count, sizeof(Entry))
    cdef const int64_t *codes = <int64_t *> items_of(known, kinds)
    return sorted({page[n].kind for n in range(count) if find(codes, kinds, page[n].kind) < 0})


def add_up(entries, kinds, dict into, Py_ssize_t first_rank, int64_t header, receive_price):
    cdef Py_ssize_t count = len(entries), known = kinds.shape[1], agents = len(into["spent"])
    cdef Py_ssize_t cells = into["sent"].size, n, kind, place, cell
    costs = np.empty(count)
    cdef const Entry *page = <Entry *> items_of(entries, count, sizeof(Entry))
    cdef const int64_t *codes = <int64_t *> items_of(kinds, 3 * known)
    cdef const int64_t *rows = codes + known
    cdef const int64_t *marks = rows + known
    cdef double *cost_of = <double *> items_of(costs, count)
    cdef double *spent = <double *> items_of(into["spent"], agents)
    cdef uint64_t *heard = <uint64_t *> items_of(into["heard"], agents)
    cdef uint64_t *digests = <uint64_t *> items_of(into["digests"], agents)
    cdef int64_t *sent = <int64_t *> items_of(into["sent"], cells)
    cdef int64_t *sizes = <int64_t *> items_of(into["bytes"], cells)
    cdef int64_t *copies = <int64_t *> items_of(into["copies"], cells)
    cdef int64_t *received = <int64_t *> items_of(into["received"], cells)
    cdef double *transmit = <double *> items_of(into["transmit"], cells)
    cdef double *receive = <double *> items_of(into["receive"], cells)
    cdef double for_message = receive_price[0], for_byte = receive_price[1], cost
    cdef int64_t frames = 0
    cdef uint64_t mixed
    cdef Entry entry

    for n in range(count):
        entry = page[n]
        kind, place = find(codes, known, entry.kind), <Py_ssize_t> entry.rank - first_rank
        if kind < 0 or not 0 <= place < agents or not 0 <= rows[kind] * agents + place < cells:
            raise IndexError("an entry is of an unknown kind, or of another shard")
        cell = rows[kind] * agents + place
        cost = for_message + for_byte * entry.size if entry.what == DELIVERY else entry.cost
        cost_of[n] = cost
        spent[place] += cost
        if entry.what == DELIVERY:
            received[cell] += 1
            receive[cell] += cost
            mixed = mix(mix(0, entry.time), heard[place] << 32 | entry.peer)
            digests[place] += mix(mix(mixed, <uint64_t> marks[kind] << 32 | entry.size), entry.extra)
            heard[place] += 1
            continue
        if entry.what == TRANSMISSION:
            sent[cell] += 1
            sizes[cell] += entry.size + header
        if entry.what == FRAMES:
            frames += entry.extra
        else:
            copies[cell] += entry.extra
        if entry.what == PART_RECEIVED:
            receive[cell] += cost
        else:
            transmit[cell] += cost
    return costs, frames
