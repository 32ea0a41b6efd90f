"""Noticing that a user's agents share something other than messages.

A list that all of them change, or Python's global generator, is one for each process. So such a run
has another history in each placement, and its agents know things that nobody has sent them.
"""

import itertools
import random
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from gridmote.runtime.api.anatomy import identity_of, makers_in, members_of, parts_of, variables_of
from gridmote.runtime.api.encoding import encode
from gridmote.runtime.api.protocol import Protocol

MUTABLE = (list, dict, set, bytearray, deque, np.ndarray)
_CHANGING = (*MUTABLE, tuple, itertools.count, random.Random, np.random.Generator)
_FIXED = (int, float, str, bytes, tuple, frozenset, type(None))
_AGENTS_COMPARED = 50

Outcome = TypeVar("Outcome")


def shared_warning(name: str, value: Any) -> str:
    kind = "variable" if isinstance(value, _FIXED) else type(value).__name__
    return (
        f"{name} is one {kind} that all agents in a process share, so one can "
        "learn without a message; give each its own, in __init__"
    )


def global_draw_warning(who: str, module: str, mend: str) -> str:
    return (
        f"{who} drew from the global generator of `{module}`, so the seed does not decide this "
        f"run, and it will not replay; {mend}"
    )


def _numpy_state() -> tuple[Any, ...]:
    state: Any = np.random.get_state()
    return state[1].tobytes(), *state[2:]


def global_states() -> dict[str, Any]:
    return {"random": random.getstate(), "numpy.random": _numpy_state()}


class SideChannels:
    def __init__(self) -> None:
        self._found: set[str] = set()
        self._shared: dict[str, tuple[Any, Any]] = {}  # each with what it held at first
        self._bound: dict[str, tuple[Callable[[], Any], Any]] = {}  # likewise
        self._makers: set[Any] = set()
        self._numpy: Any = None  # its generator, when this process began to run the agents

    def inspect(self, protocols: Iterable[Protocol]) -> None:
        """Before they start."""
        holders: dict[int, int] = {}
        for number, protocol in enumerate(protocols):
            for part in parts_of(protocol):
                for maker in makers_in(part):
                    if identity_of(maker) not in self._makers:
                        self._makers.add(identity_of(maker))
                        self._watch_variables(maker)
                own = number < _AGENTS_COMPARED and members_of(type(part))
                for name, value in getattr(part, "__dict__", {}).items() if own else ():
                    if holders.setdefault(id(value), number) != number:
                        self._watch(f"{type(part).__name__}.{name}", value)

    def _watch_variables(self, maker: Any) -> None:
        for name, read in variables_of(maker):
            self._watch(name, value := read())
            if isinstance(value, _FIXED):  # it changes by being assigned anew
                self._bound.setdefault(name, (read, value))

    def _watch(self, name: str, value: Any) -> None:
        if isinstance(value, _CHANGING) and name not in self._shared:
            self._shared[name] = value, _content(value)

    def run(self, agents: Callable[[], Outcome]) -> Outcome:
        """Others may use `random` between windows. NumPy's state is too slow to read in each."""
        self._numpy = self._numpy or _numpy_state()
        before, outcome = random.getstate(), agents()
        if random.getstate() != before:
            self._found.add(global_draw_warning("an agent", "random", "use node.random"))
        return outcome

    def warnings(self) -> set[str]:
        if self._numpy and self._numpy != _numpy_state():
            mend = "use numpy.random.default_rng(node.random.getrandbits(64))"
            self._found.add(global_draw_warning("an agent or the study", "numpy.random", mend))
        changed = [(n, now) for n, (now, was) in self._shared.items() if _content(now) != was]
        changed += [(n, was) for n, (read, was) in self._bound.items() if read() is not was]
        return self._found | set(itertools.starmap(shared_warning, changed))

    def __getstate__(self) -> dict[str, Any]:
        of_this_process: dict[str, Any] = {"_numpy": None, "_bound": {}, "_makers": set()}
        return vars(self) | {"_found": self.warnings()} | of_this_process

    def absorb(self, other: "SideChannels") -> None:
        self._found |= other.warnings()


def _content(value: Any) -> Any:
    if isinstance(value, random.Random):
        return value.getstate()
    if isinstance(value, np.random.Generator):
        return repr(value.bit_generator.state)
    if isinstance(value, itertools.count):
        return repr(value)
    try:
        return encode(list(value) if isinstance(value, deque) else value)
    except (TypeError, ValueError, OverflowError, RecursionError):
        return len(value)
