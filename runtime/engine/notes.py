"""What agents have noted under one name, as a study sees it."""

from collections.abc import Collection
from typing import Any


class LatestNotes(dict[str, Any]):
    """By agent. A judge that is asked after every window need not go through them all each time."""

    _reader: object = None

    def enter(self, agent: str, value: Any) -> None:
        self[agent] = value
        if self._reader is not None:
            self._fresh.add(agent)

    def new_to(self, reader: object) -> Collection[str]:
        """Who has noted since this reader asked, or everyone if it was not the last to ask."""
        fresh: Collection[str] = self._fresh if reader is self._reader else self
        self._reader = reader
        self._fresh: set[str] = set()
        return fresh
