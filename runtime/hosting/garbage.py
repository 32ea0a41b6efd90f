"""Python's garbage collector during a run.

Events form no cycles, and scanning them over and over can double a run's time. The collector is
slowed rather than stopped, so that cycles made by a protocol are still freed.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

RARELY = (5_000_000, 10, 10)


@contextmanager
def rare_collections() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(*RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
