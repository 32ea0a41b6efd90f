"""Random streams. Each derives from the seed and from whose stream it is, and from nothing else.

So no draw depends on where an agent lives, and adding a fault leaves every other stream alone.
"""

from hashlib import blake2b

_MULTIPLIER = 0xDA942042E4DD58B5
_MASK = 2**128 - 1
_SPARE_BITS, _STEP = 75, 2.0**-53  # the highest 53 bits make a float


def derive(seed: int, *owner: str) -> int:
    """128 bits that stand for this owner under this seed."""
    return int.from_bytes(blake2b(ascii((seed, *owner)).encode(), digest_size=16).digest())


class Stream:
    """A 128-bit Lehmer generator. Each link has one, and `random.Random` would take 2.5 kB."""

    __slots__ = ("state",)

    def __init__(self, seed: int, *owner: str) -> None:
        self.state = derive(seed, *owner) | 1

    def random(self) -> float:
        """Uniform in [0, 1)."""
        self.state = state = self.state * _MULTIPLIER & _MASK
        return (state >> _SPARE_BITS) * _STEP
