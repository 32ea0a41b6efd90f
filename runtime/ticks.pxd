# For the engine's own times, which all fit in 64 bits. Python's callers keep those of ticks.py.

from libc.math cimport rint


cdef inline long long to_ticks(seconds):
    if type(seconds) is float and -9e9 < <double> seconds < 9e9:
        return <long long> rint(<double> seconds * 1e9)
    if getattr(getattr(seconds, "dtype", None), "kind", None) in ("i", "u"):
        seconds = int(seconds)
    return round(seconds * 1_000_000_000)  # another type of number has its own product


cdef inline double to_seconds(long long ticks):
    if -(1LL << 53) < ticks < 1LL << 53:
        return <double> ticks / 1e9
    return <object> ticks / <object> 1_000_000_000  # a double would round it before the division
