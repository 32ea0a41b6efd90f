"""Attacks on a curtailment. Each captures agents of one role, whatever else its aim takes in."""

from typing import Annotated, Any, ClassVar, Literal

from msgspec.structs import replace
from pydantic import Field

from gridmote.agents.home import Home
from gridmote.agents.lse import LSE
from gridmote.protocols.curtailment.messages import (
    Allowance,
    Confirmation,
    Done,
    Price,
    Report,
    Request,
)
from gridmote.runtime.attack import Attack, Captive
from gridmote.runtime.messages import Message

_BOUNDLESS = 10**9


class OnHomes(Attack):
    study: ClassVar[str] = "curtailment"
    wraps = Home

    role: Literal["home"] = "home"


class Inflate(OnHomes):
    """Claims that its appliances are `factor` times as important. Its hits are messages."""

    kind: ClassVar[str] = "inflate"

    factor: Annotated[float, Field(gt=0, le=1e6)] = 10.0

    def incoming(self, agent: Captive, sender: str, message: Message) -> Message:
        if not isinstance(message, Price):
            return message
        agent.hit()
        return Price(message.serial, message.importance_per_watt / self.factor)

    def outgoing(self, agent: Captive, to: str | None, message: Message) -> Message:
        if not (isinstance(message, Report) and any(message.importance)):
            return message
        agent.hit()
        return replace(message, importance=tuple(self.factor * each for each in message.importance))


class Defy(OnHomes):
    """Keeps everything on, and says that it has obeyed. Its sealed meter tells the truth."""

    kind: ClassVar[str] = "defy"

    def incoming(self, agent: Captive, sender: str, message: Message) -> Message:
        if not isinstance(message, Allowance):
            return message
        agent.hit()
        agent.memory["allowance"] = message.watts
        return Allowance(message.serial, _BOUNDLESS)

    def outgoing(self, agent: Captive, to: str | None, message: Message) -> Message:
        if isinstance(message, Confirmation | Report):
            return replace(
                message, draw=min(message.draw, agent.memory.get("allowance", _BOUNDLESS))
            )
        return message


class Botnet(OnHomes):
    """Switches on `watts` more in each home, out of its schedule's reach. Its hits are homes."""

    kind: ClassVar[str] = "botnet"

    watts: Annotated[int, Field(ge=1, le=10**6)] = 3000

    def on_capture(self, agent: Captive) -> None:
        agent.hit()
        agent.node.actuate("surge", self.watts)

    def on_release(self, agent: Captive) -> None:
        agent.node.actuate("surge", 0)


class RogueLSE(Attack):
    """Cuts nothing, or everything, and reports what was asked for. Its hits are requests."""

    kind: ClassVar[str] = "rogue-lse"
    study: ClassVar[str] = "curtailment"
    wraps = LSE

    role: Literal["lse"] = "lse"
    cuts: Literal["nothing", "everything"] = "nothing"

    def incoming(self, agent: Captive, sender: str, message: Any) -> Any:
        if not isinstance(message, Request):
            return message
        agent.hit()
        agent.memory[message.serial] = message.cut_mw
        return Request(message.serial, 0.0 if self.cuts == "nothing" else float(_BOUNDLESS))

    def outgoing(self, agent: Captive, to: str | None, message: Any) -> Any:
        if isinstance(message, Done) and message.serial in agent.memory:
            return replace(message, cut_mw=agent.memory[message.serial])
        return message
