"""The parts of a shard that its agents are given. None of them knows of the shard or an agent."""

from typing import Any

from gridmote.runtime.accounts.ledger import Ledger
from gridmote.runtime.engine.delivery import Delivery
from gridmote.runtime.engine.events import EventQueue
from gridmote.runtime.engine.status import Updates
from gridmote.runtime.engine.wiring import Wiring
from gridmote.runtime.physics.space import Space
from gridmote.runtime.world import Rules


class Services:
    def __init__(
        self,
        rules: Rules,
        queue: EventQueue,
        delivery: Delivery,
        ledger: Ledger,
        updates: Updates,
        wiring: Wiring,
        space: Space | None,
    ) -> None:
        self.rules, self.queue, self.delivery, self.ledger = rules, queue, delivery, ledger
        self.updates, self.wiring = updates, wiring
        self.space = space  # if agents move
        self.sensed: dict[str, Any] = {}  # of the plant, by agent
