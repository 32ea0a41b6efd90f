"""What the record of a live run stands for, with arrivals that are made up."""

import gridmote
from gridmote.runs.arrivals import repeat
from gridmote.runtime.live.post import Arrival, Arrivals
from gridmote.runtime.ticks import to_ticks
from gridmote.scenarios.resolve import read_scenario
from gridmote.scenarios.simulation import build

from support import Pinger


class Pings(gridmote.Study):
    name = "pings"

    def agent(self, id):
        return Pinger(3 * (id == "0"))


def test_a_copy_is_on_time_late_or_never_comes():
    scenario = {"study": "pings", "network": {"source": "line:2"}}
    simulation = build(read_scenario(scenario, plugins=[Pings]))
    sender, hearer = map(list(simulation.world.rules.order).index, (0, 1))
    arrivals = [
        Arrival(to_ticks(at), sender, to_ticks(by)) for at, by in ((0.01, 0.01), (1.3, 1.01))
    ]
    result = repeat(simulation, Arrivals(1.0, {hearer: arrivals}, stop=to_ticks(5)), None)
    assert result.metrics["heard"]["1"] == [[0.01, "0", 0], [1.3, "0", 1]]
    assert (result.status, result.messages.in_flight, result.time_s) == ("limit", 1, 5)
    assert "made 2 copies, moves or readings late, by up to 2,990 ms" in result.warnings[-1]
