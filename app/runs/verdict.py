"""Having the study judge a run that has ended, and writing up the result."""

import functools
import importlib.metadata
import math
import platform
import re
from collections.abc import Iterator
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from gridmote.corrections import REVISION
from gridmote.errors import quote
from gridmote.protocols.adaptive_heartbeat import Heartbeat, Probe
from gridmote.reporting.layout import lay_out
from gridmote.reporting.panels import Chart, Overlay, Panels
from gridmote.runs.costs import (
    count_energy,
    count_forged,
    count_messages,
    count_radio,
    empty_at,
    tabulate,
)
from gridmote.runs.labelling import answer_label_of, failures_of, labels_of
from gridmote.runs.outages import Outages
from gridmote.runs.result import Hits, Messages, Result
from gridmote.runs.scenes import captured_by, checks_of, doubts_of
from gridmote.runtime.accounts.answer import AnswerLog, Cost
from gridmote.runtime.accounts.books import Books
from gridmote.runtime.api.anatomy import is_users
from gridmote.runtime.api.attack import Attack
from gridmote.runtime.engine.coordinator import History
from gridmote.runtime.engine.host import Hosting
from gridmote.runtime.faults.injection import Aimed
from gridmote.runtime.faults.kinds import Drain, Fault
from gridmote.runtime.physics.radio.propagation import AsMeasured
from gridmote.runtime.ticks import to_seconds
from gridmote.runtime.world import Rules
from gridmote.scenarios.resolve import study_code
from gridmote.scenarios.simulation import Simulation
from gridmote.serialization import as_json
from gridmote.studies.base import Outcome, Study

_LIBRARIES = (
    "clarabel cvxpy gridmote highspy msgspec networkx numpy pypower ray scipy shapely topohub"
)
_OWN_FILES = "agent_messages agents hosting messages panels plan result timeline variants"


def judge(
    simulation: Simulation, placement: str, hosting: Hosting, history: History, outages: Outages
) -> Result:
    study, rules, books = simulation.study, simulation.world.rules, history.books
    accounts = dict(zip(rules.ids, books.accounts, strict=True))
    captured = captured_by(rules.injections, history.end)
    messages, answers = count_messages(books), history.answers
    with study_code(type(study)):
        if not study._runs_out(history.timeline[-1]["time_s"]) and answers:
            answers.revoke(history.end)
    answer = answers.answer if answers else None
    outcome = Outcome(
        outages.survivors(history.end, [a for a, account in accounts.items() if not account.up]),
        captured,
        {agent: account.report for agent, account in accounts.items()},
        {name: traffic.sent for name, traffic in messages.by_type.items()},
        {agent: account.travel for agent, account in accounts.items() if account.travel},
        {
            agent: to_seconds(each.first_down)
            for agent, each in accounts.items()
            if each.first_down is not None
        },
        history.timeline_for_study,
        answer.time_s if answer else None,
        answers.reports if answers else {},
        count_forged(books),
    )
    with study_code(type(study)):
        verdict = study.judge(outcome)
        checks = checks_of(verdict.checks)
        for name, holds in history.monitor.checks.items():
            checks[name] = holds and checks.get(name, True)
        listed = vars(type(study)).get("check_names")  # a subclass may add checks of its own
        if listed and (unlisted := checks.keys() - set(listed)):
            raise ValueError(f"the check {min(unlisted)!r} is not in check_names")
        metrics = as_json(dict(verdict.metrics))
        for key, value in verdict.metrics.items():
            if isinstance(value, float) and not math.isfinite(value):
                study.warn(f"the metric {key!r} is {value}, which is stored and shown as none")
        energy, summary = count_energy(books, rules, history.end), verdict.summary
        if not isinstance(summary, str):
            raise TypeError(f"a verdict's summary is one text, not {quote(summary)}")
        labels = labels_of(type(study), metrics, checks, energy.unit)
        failures = failures_of(study, verdict, checks, history.monitor.violations)
        charts = msgspec.convert(as_json(verdict.charts), list[Chart])
        overlay = msgspec.convert(as_json(verdict.overlay), Overlay)
        exports = {_file_name(name): as_json(data) for name, data in verdict.exports.items()}

    waiting = {
        a: str(acc.waiting) for a, acc in accounts.items() if acc.waiting and a not in captured
    }
    status = history.ending
    if status == "quiet":
        status = "stalled" if waiting else "finished"
    hits = [_hits(aimed, books, rules.ids, answers) for aimed in rules.injections]
    warnings = simulation.inputs.warnings + [
        f"the {each.kind} at {each.at_s:g} s had no hits, so this run proves nothing about it"
        for each in hits
        if each.hits == 0
    ]
    warnings += sorted(books.warnings.difference(warnings))
    warnings += [*_doubts(study, history, messages), *doubts_of(verdict.checks)]
    if late_deaths := _died_waiting(history, rules):
        warnings.append(
            f"{late_deaths:,} batteries ran out after the answer was first right, as the run "
            "waited for failures to be noticed; set limits.duration, or the figures follow the wait"
        )
    if history.reason:
        warnings.append(f"the run was ended by {history.reason}")
    elif late := next(_still_to_come(history, rules), None):
        status = "limit" if status == "finished" else status
        warnings.append(
            f"limits.{'duration' if rules.limits.duration else 'time'} comes before {late}"
        )
    if false_alarms := _false_alarms(history, rules.ids, outages):
        warnings.append(
            f"links were given up while they were alive {false_alarms:,} times, of "
            f"{len(books.given_up):,} in all; the repairs that followed were needless"
        )
    if overflows := messages.dropped_by_cause.get("queue-full"):
        warnings.append(f"copies dropped since radio.queue was full: {overflows:,}")
    if isinstance(rules.propagation, AsMeasured) and history.end > rules.propagation.trace.end:
        warnings.append("the run outlasted its trace, whose last measurements held from then on")
    if rules.mobility is None and (strays := messages.dropped_by_cause.get("no-link")):
        warnings.append(f"copies addressed to agents that are no neighbours: {strays:,}")
    if messages.dropped and not messages.delivered:
        warnings.append("every message was lost, so the checks say nothing of a protocol at work")
    if not outcome.survivors:
        warnings.append("every agent was down at the end, so the checks say nothing")
    down = len(accounts) - len(outcome.survivors)
    del accounts, outcome, verdict  # for `tabulate` to free what they hold
    return Result(
        revision=REVISION,
        study=study.name,
        seed=rules.seed,
        placement=placement,
        shards=hosting.shards,
        status=status,
        digest=_digest(history, simulation.plan),
        network=study.network.graph.get("name", ""),
        agents=len(rules.ids),
        links=study.network.number_of_edges(),
        down=down,
        captured=len(captured),
        time_s=to_seconds(history.end),
        busy_s=to_seconds(history.busy_until),
        messages=messages,
        energy=energy,
        radio=count_radio(books, rules),
        tracks_answer=study.tracks_answer,
        answer_label=answer_label_of(study),
        answer=answer,
        right_spans=answers.spans if answers else [],
        false_alarms=false_alarms,
        injections=hits,
        checks=checks,
        violations=history.monitor.violations,
        failures=failures,
        metrics=metrics,
        summary=summary,
        **labels,
        waiting={} if status == "finished" else waiting,
        warnings=warnings,
        plugins=list(simulation.plugins),
        versions=dict(versions()),
        tables=tabulate(books, messages, simulation.roles, captured, history.timeline),
        exports=exports,
        hosting=hosting,
        _panels=functools.partial(_panels, study.network, rules.mobility is None, overlay, charts),
    )


def _doubts(study: Study, history: History, messages: Messages) -> Iterator[str]:
    """Signs that the checks may hold for no good reason."""
    is_upkeep = messages.by_purpose["upkeep"].sent == messages.sent
    only_beats = is_upkeep and messages.by_type.keys() <= {Heartbeat.__name__, Probe.__name__}
    is_physical = study.plant is not None and any(history.books.hits.values())  # as in a botnet
    if study.simulates and not messages.sent and not is_physical:
        yield "no agent ever sent a message, so this run says nothing of a protocol"
    elif is_users(study.agent) and messages.sent and only_beats:
        yield "only heartbeats were sent, so this run says nothing of a protocol"
    if is_users(study.invariants):
        for name in history.monitor.never_noted:
            yield f"the invariants read the note {name!r}, which no agent ever made"


def _died_waiting(history: History, rules: Rules) -> int:
    if history.answers is None or history.ending != "quiet" or rules.limits.duration:
        return 0
    drained = {
        a for aimed in rules.injections if isinstance(aimed.entry, Drain) for a in aimed.targets
    }
    deaths = (a.died_at for a in history.books.accounts if rules.ids[a.index] not in drained)
    return sum(time is not None and time > history.answers.first_right for time in deaths)


def _still_to_come(history: History, rules: Rules) -> Iterator[str]:
    """What the run would have waited for, had its time limit been later."""
    limit, went_quiet = rules.limits.end, history.ending == "quiet"
    if rules.limits.duration:  # what has begun by then is judged as it stands
        late = (aimed.entry for aimed in rules.injections if aimed.entry.at > limit)
        yield from (f"the {entry.kind} at {entry.at:g} s" for entry in late)
        return
    for entry in (aimed.entry for aimed in rules.injections):
        is_outage = isinstance(entry, Fault) and entry.severs
        if entry.at > limit:
            yield f"the {entry.kind} at {entry.at:g} s"
        elif (entry.until or 0) > limit and (is_outage or went_quiet):
            yield f"the end of the {entry.kind}, at {entry.until:g} s"
    for account in history.books.accounts:
        if went_quiet and account.drains:
            last = to_seconds(max(end for _, end in account.drains))
            if empty_at(account, to_seconds(history.end)) < last:
                yield f"the drain has emptied the battery of {rules.ids[account.index]}"


def _false_alarms(history: History, ids: list[str], outages: Outages) -> int:
    """A link is fairly given up if it was out at any time within which that could be noticed."""
    died = {ids[a.index]: a.died_at for a in history.books.accounts if a.died_at is not None}
    return sum(
        died.get(neighbour, time + 1) > time
        and not outages.was_out(agent, neighbour, time - history.grace, time)
        for time, agent, neighbour in history.books.given_up
    )


def _digest(history: History, plan: bytes | None) -> str:
    if plan is None:
        return history.digest
    return blake2b(history.digest.encode() + plan, digest_size=16).hexdigest()


def _file_name(name: str) -> str:
    match = re.fullmatch(r"([a-z][a-z0-9_-]*)\.(csv|json|geojson)", name)
    if not match or match[1] in _OWN_FILES.split():
        raise ValueError(
            f"an export needs a plain name that ends in .csv, .json or .geojson and that the run "
            f"folder does not use itself, not {name!r}"
        )
    return name


def _panels(network: Any, with_links: bool, overlay: Overlay, charts: list[Chart]) -> Panels:
    return Panels(lay_out(network, with_links=with_links), overlay, charts)


def _hits(aimed: Aimed, books: Books, ids: list[str], answers: AnswerLog | None) -> Hits:
    entry, hits = aimed.entry, books.hits[aimed.label]
    everybody = len(aimed.targets) == len(ids) and (aimed.follows or not entry.has_aim)
    agents = None if everybody else [agent for agent in ids if agent in aimed.targets]
    repair = answers.repair(aimed.start) if answers else None
    if repair and not hits:  # what was wrong meanwhile was not its doing
        repair = Cost()
    is_attack, jammer = isinstance(entry, Attack), books.jammers.get(aimed.label)
    return Hits(entry.kind, is_attack, hits, entry.at, entry.until, agents, repair, jammer)


@functools.cache
def _vector_instructions() -> str:
    """NumPy and its BLAS choose their code by these, and each choice rounds in its own way."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return str((extensions.get("found") or extensions.get("baseline") or ["unknown"])[-1])


_version = functools.cache(importlib.metadata.version)  # each takes milliseconds


def versions() -> dict[str, str]:
    return {
        "platform": f"{platform.system()} {platform.machine()}",
        "processor": _vector_instructions(),
        "python": platform.python_version(),
    } | {name: _version(name) for name in _LIBRARIES.split()}
