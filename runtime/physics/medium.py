"""One radio channel that all agents share, in slots of one link latency.

A frame is on the air for the slot in which it is sent, and every shard knows of it before the next
slot begins. A copy is lost if its receiver, or any other neighbour of the receiver, sent in that
slot too. Signals neither collide nor disturb: they stand for the turnarounds and signalling
mini-slots of a real MAC.
"""

from collections.abc import Container

MEMORY = 64  # slots that an agent can look back on

Transmission = tuple[int, str, str | None]
"""Its slot, its sender, and the type of its signal, or None for a frame."""


class Medium:
    def __init__(self) -> None:
        self._slots: dict[int, list[Transmission]] = {}

    def add(self, sent: Transmission) -> None:
        slot, slots = sent[0], self._slots
        if slot in slots:
            slots[slot].append(sent)
            return
        slots[slot] = [sent]
        if len(slots) > 8 * MEMORY:
            self._slots = {each: slots[each] for each in slots if each >= slot - MEMORY}

    def heard(self, slot: int, neighbours: Container[str], signal: str | None) -> list[str]:
        sent = self._slots.get(slot, ())
        return sorted([other for _, other, its in sent if its == signal and other in neighbours])

    def collided(self, slot: int, sender: str, receiver: str, neighbours: Container[str]) -> bool:
        """A copy that a fault has delayed into another slot collides with nothing."""
        on_air = disturbed = False
        for _, other, signal in self._slots.get(slot, ()):
            if signal is None:
                if other == sender and not on_air:
                    on_air = True
                elif other in neighbours or other == receiver:
                    disturbed = True
        return on_air and disturbed
