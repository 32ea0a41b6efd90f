"""Agents on Ray for sensor networks and smart grids: protocol cost, faults, attacks, exact replay.

The names in `__all__` are the public interface. Each is imported on first use, so that
`gridmote --help` and every Ray worker start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridmote.errors import InputError
    from gridmote.hunting import Hunt, hunt
    from gridmote.panels import Chart, Overlay, Series
    from gridmote.replaying import Replay, replay
    from gridmote.result import Result
    from gridmote.resuming import resume
    from gridmote.running import run
    from gridmote.runtime.attack import Attack, Captive
    from gridmote.runtime.failure import AgentError, RunError
    from gridmote.runtime.messages import Message
    from gridmote.runtime.protocol import Node, Protocol
    from gridmote.runtime.settings import Duration, Id, Settings
    from gridmote.runtime.space import Mobility
    from gridmote.study import Outcome, Scene, Study, Verdict
    from gridmote.sweeping import Sweep, sweep
    from gridmote.tracing import trace

__all__ = [
    "AgentError",
    "Attack",
    "Captive",
    "Chart",
    "Duration",
    "Hunt",
    "Id",
    "InputError",
    "Message",
    "Mobility",
    "Node",
    "Outcome",
    "Overlay",
    "Protocol",
    "Replay",
    "Result",
    "RunError",
    "Scene",
    "Series",
    "Settings",
    "Study",
    "Sweep",
    "Verdict",
    "hunt",
    "replay",
    "resume",
    "run",
    "sweep",
    "trace",
]

_HOMES = {
    "errors": ("InputError",),
    "hunting": ("Hunt", "hunt"),
    "panels": ("Chart", "Overlay", "Series"),
    "replaying": ("Replay", "replay"),
    "result": ("Result",),
    "resuming": ("resume",),
    "running": ("run",),
    "runtime.attack": ("Attack", "Captive"),
    "runtime.failure": ("AgentError", "RunError"),
    "runtime.messages": ("Message",),
    "runtime.protocol": ("Node", "Protocol"),
    "runtime.settings": ("Duration", "Id", "Settings"),
    "runtime.space": ("Mobility",),
    "study": ("Outcome", "Scene", "Study", "Verdict"),
    "sweeping": ("Sweep", "sweep"),
    "tracing": ("trace",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
