"""Agents on Ray for sensor networks and smart grids: protocol cost, faults, attacks, exact replay.

The public interface is the names in `__init__.pyi`. Each is imported on first use, so that
`gridmote --help` and every Ray worker start quickly.
"""

import lazy_loader

from gridmote.runtime.compiled import engine as _engine

_engine()  # before any of its modules is imported
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
