"""Adding an entry to a scenario whose run has begun, as if it had been written there."""

from collections.abc import Callable, Mapping
from typing import Any

from gridmote.errors import InputError, blame, quote, unknown
from gridmote.runtime.api.anatomy import is_users
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import FAULTS, OutsideMessage
from gridmote.scenarios.mistakes import Proofreader
from gridmote.scenarios.radio import check_medium
from gridmote.scenarios.resolve import as_table, check_without_radio, read_entry, study_code
from gridmote.scenarios.scenario import INJECTIONS, Table
from gridmote.scenarios.simulation import Simulation, aim_nth, enlist


def list_for(simulation: Simulation, entry: Any) -> str:
    """Which of a scenario's lists an entry belongs to."""
    if not isinstance(entry, Mapping):
        raise InputError(f'inject: give a dict such as {{"kind": "crash"}}, not {quote(entry)}')
    kind = str(entry.get("kind"))
    if kind in FAULTS or kind == OutsideMessage.kind:
        return "faults" if kind in FAULTS else "messages"
    if kind not in simulation.catalog.attacks_with([kind]):
        raise InputError(f"inject: {unknown('kind', kind, FAULTS | simulation.catalog.attacks)}")
    return "attacks"


def add_entry(
    simulation: Simulation, key: str, table: Table, obstacle_to: Callable[[Aimed], str | None]
) -> Aimed:
    """At the end of the list that `key` names. One that is refused changes nothing."""
    study, rules, resolved = simulation.study, simulation.world.rules, simulation.resolved
    where = f"{key}[{len(resolved.get(key, ()))}]"
    if not study.simulates:
        raise InputError(f"{where}: this run only plans, so it has no agent to strike")
    warnings = simulation.inputs.warnings
    warned = len(warnings)
    try:
        entry = read_entry(key, table, where, type(study), simulation.catalog)
        if rules.propagation is None:
            check_without_radio({where: entry})
        if is_users(type(entry)):
            Proofreader(warnings).read(type(entry))
        with study_code(type(study)):
            enlisted = enlist(study, entry, where)
        check_medium(study, {where: enlisted}, rules.propagation)
        nth = 1 + sum(aimed.entry.kind == enlisted.kind for aimed in rules.injections)
        with blame(where):
            aimed = aim_nth(nth, enlisted, simulation, simulation.roles)
            if why := obstacle_to(aimed):
                raise InputError(f"{why}; put the {entry.kind} in the scenario, with its `at`")
    except InputError:
        del warnings[warned:]
        raise
    warnings[:] = dict.fromkeys(warnings)
    ahead = INJECTIONS[: INJECTIONS.index(key) + 1]
    rules.injections.insert(sum(len(resolved.get(each, ())) for each in ahead), aimed)
    resolved.setdefault(key, []).append(as_table(entry))
    return aimed
