"""Every fault and attack against every study: it bites, or it is refused, and the run ends."""

import pytest

import gridmote
from gridmote.catalog import Catalog
from gridmote.runtime.faults import FAULTS

CATALOG = Catalog()
FIELD = {"network.source": "geometric:8", "network.degree": 5}
MESH = {"params.meters": 20, "params.poles": 6, "params.area": [600, 200]}
SMALL = {
    "spanning-tree": FIELD,
    "routing": FIELD,
    "averaging": FIELD | {"params.max_rounds": 200},
    "power-tree": {"network.source": "grid:2x3", "params.max_rounds": 30},
    "link-schedule": {"network.source": "grid:2x3", "params.blocks": 4},
    "deployment": {"params.sensors": 10, "params.field": [25, 25], "params.max_rounds": 25},
    "recovery": {"network.source": "grid:3x3", "params.method": "cedar", "params.demands": 1},
    "curtailment": {"params.homes": 12, "params.buses": [39]},
    "regulation": {"params.duration": "1min", "params.policy": "feedback"},
    "aggregation": {"params.homes": 10, "params.sites": 4},
    "metering": MESH | {"params.simulate": "3min", "params.warm_up": "30s", "params.load": 5},
    "town": MESH | {"params.outage_at": "96s", "params.trip_delay": "2min"},
}
# Each is aimed at half of those that it can be, from the start, with its defaults but for these.
SETTINGS = {
    "drain": {"amount": 1.0},
    "flood": {"rate": 2.0, "until": "20s"},
    "barrier": {"fraction": None},
    "rogue-lse": {"fraction": 1.0},
    "power-cut": {"at": "1ms", "reserve": "5ms"},
}


def test_no_study_is_left_out():
    assert SMALL.keys() == CATALOG.studies.keys()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*FAULTS, *CATALOG.attacks])
@pytest.mark.parametrize("study", SMALL)
def test_it_bites_or_is_refused(study, kind):
    entry = {"kind": kind, "fraction": 0.5} | SETTINGS.get(kind, {})
    scenario = {"study": study, "faults" if kind in FAULTS else "attacks": [entry]}
    home = getattr(CATALOG.attacks.get(kind), "study", None)
    applies = home in (None, study, *CATALOG.studies[study].includes)
    if not applies or study == "aggregation":
        with pytest.raises(gridmote.InputError, match="only plans" if applies else "applies to"):
            gridmote.run(scenario, overrides=SMALL[study], placement="inline")
        return
    result = gridmote.run(scenario, overrides=SMALL[study], placement="inline")
    assert result.injections[0].hits > 0
    assert not [text for text in result.warnings if "limits.events" in text or "backlog" in text]
