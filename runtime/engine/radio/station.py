"""An agent as its radio sees it."""

from gridmote.runtime.api.messages import Message
from gridmote.runtime.engine.delivery import Port


class Station(Port):
    __slots__ = ()

    def draw(self, watts: float) -> None:
        """Its radio takes this much from now on."""
        raise NotImplementedError

    def on_send_failed(self, to: str | None, message: Message, cause: str) -> None:
        raise NotImplementedError
