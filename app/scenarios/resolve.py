"""Checking every key of a scenario, filling in its defaults, and reading its files."""

import copy
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import networkx as nx

from gridmote.agents.channel import Channel
from gridmote.errors import InputError, blame, quote, unknown
from gridmote.readers.files import Inputs
from gridmote.readers.network import NetworkSettings, length_of, load_network
from gridmote.runtime.api.anatomy import is_users
from gridmote.runtime.engine.side_channels import global_draw_warning, global_states
from gridmote.runtime.errors import RunError, own_stack
from gridmote.runtime.faults.injection import Injection
from gridmote.runtime.faults.kinds import FAULTS, OutsideMessage
from gridmote.runtime.physics.energy import MODEL_KEYS, MODELS, EnergyModel
from gridmote.runtime.physics.links import Links
from gridmote.runtime.settings import Settings
from gridmote.runtime.world import Limits
from gridmote.scenarios import code
from gridmote.scenarios.bounds import Bounds
from gridmote.scenarios.catalog import Catalog, Plugin
from gridmote.scenarios.mistakes import Proofreader
from gridmote.scenarios.radio import radio_energy, radio_links, time_for
from gridmote.scenarios.scenario import (
    INJECTIONS,
    Draft,
    Outline,
    Output,
    Source,
    Table,
    open_scenario,
    outline,
)
from gridmote.scenarios.variants import changes
from gridmote.studies.base import Study
from gridmote.validation import validate

_LONGEST_RADIO_LINK_M = 10_000


@dataclass(frozen=True)
class Setup:
    """A scenario that is sound, with its files read. Nothing is planned, and no agent made."""

    name: str
    study: Study
    inputs: Inputs
    plugins: dict[str, bytes]
    bounds: Bounds  # for a hunt
    variants: dict[str, Table]  # the keys that each changes
    resolved: Table  # the scenario with every default written out
    energy: EnergyModel
    limits: Limits
    output: Output
    entries: dict[str, Injection]
    catalog: Catalog

    def with_inputs_as(self, rename: Callable[[str, bytes], str]) -> Table:
        """The resolved scenario, with `rename(name, content)` in the place of each file's name."""
        resolved = copy.deepcopy(self.resolved)
        for key, (name, content) in self.inputs.copies.items():
            table, _, field = key.partition(".")
            resolved[table][field] = rename(name, content)
        return resolved

    @property
    def fingerprint(self) -> str:
        """A hash of all that a run depends on. Files count by their content, not by their place."""
        resolved = self.with_inputs_as(lambda _, content: hashlib.blake2b(content).hexdigest())
        about = json.dumps(resolved, sort_keys=True).encode() + b"".join(self.plugins.values())
        about += code.fingerprint([type(self.study), *map(type, self.entries.values())])
        return hashlib.blake2b(about, digest_size=16).hexdigest()


def read_scenario(
    scenario: Source | Draft,
    *,
    network: Any = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    plugins: Iterable[Plugin] = (),
    variant: Mapping[str, Any] | None = None,
) -> Setup:
    draft = open_scenario(scenario)
    for key, value in {**(overrides or {}), **({} if seed is None else {"seed": seed})}.items():
        draft.set(key, value)
    for key, value in (variant or {}).items():
        draft.set(key, value)
        draft.overridden.discard(key)  # a path in it starts at the scenario's file
    if network is not None:
        if not hasattr(network, "is_directed"):
            raise InputError(f"network: must be a NetworkX graph, not {quote(network)}")
        draft.graph = network
    return resolve(draft, Catalog(plugins))


def resolve(draft: Draft, catalog: Catalog) -> Setup:
    with blame(draft.name):
        return _resolve(draft, catalog)


def _resolve(draft: Draft, catalog: Catalog) -> Setup:
    top = outline(draft.data)
    with blame("study"):
        if (study_type := catalog.study(top.study)) is None:
            problem = unknown("study", top.study, catalog.studies)
            raise InputError(f"{problem} (a study of your own needs --plugin)")

    params = validate(study_type.Params, top.params, "params")
    defaults = study_type.defaults_for(params)

    def table(key: str) -> Table:
        return {**defaults.get(key, {}), **(getattr(top, key) or {})}

    links, energy = validate(Links, table("links"), "links"), _energy(top, defaults)
    output = validate(Output, table("output"), "output")
    bounds = validate(Bounds, top.hunt, "hunt")
    variants = changes(top.variants)
    entries = _read_injections(top, study_type, catalog)
    tables: dict[str, Settings] = {}

    inputs = Inputs(draft.base, draft.overridden, list(draft.warnings), draft.files)
    if not study_type.makes_network:
        tables["network"] = settings = validate(NetworkSettings, table("network"), "network")
        network = load_network(settings, top.seed, inputs, draft.graph, study_type.columns)
    elif top.network or draft.graph is not None:
        raise InputError(f"network: {top.study} places its own agents, by its params; remove it")
    else:
        network = nx.Graph(geographic=False)
    if top.radio is not None or "measured" in network.graph:  # a trace is of no use without one
        links = radio_links(table("radio"), table("links"), network, top.seed)
        energy = radio_energy(top.energy)
        tables["radio"] = links.radio
    else:
        check_without_radio(entries)
    limits = validate(Limits, time_for(links, table("limits")), "limits")
    longest, doubts = _check_lengths(network, links, energy)
    channel = validate(Channel, Channel.for_links(links, longest) | table("channel"), "channel")

    usual = defaults.get("channel", {}).get("backoff", Channel.model_fields["backoff"].default)
    if channel.backoff != usual and (channel.detector == "fixed" or not channel.heartbeat):
        inputs.warnings.append("channel.backoff has no effect without the adaptive detector")

    for cls in filter(is_users, (study_type, *map(type, entries.values()))):
        Proofreader(inputs.warnings).read(cls)
    with study_code(study_type):
        study = study_type(params, network, links, channel, top.seed, inputs)
    with making(study, inputs.warnings):
        study.prepare()
    inputs.warnings += doubts if study.needs_lengths else []
    if entries and not study.simulates:
        raise InputError(
            f"{next(iter(entries))}: this run only plans, so it has no agent to strike"
        )

    tables |= {"links": links, "channel": channel, "energy": energy, "limits": limits}
    tables |= {"output": output, "params": study.params}
    resolved = _written_out(top, tables, entries)
    return Setup(
        draft.name,
        study,
        inputs,
        catalog.files,
        bounds,
        variants,
        resolved,
        energy,
        limits,
        output,
        entries,
        catalog,
    )


def _energy(top: Outline, defaults: Mapping[str, Mapping[str, Any]]) -> EnergyModel:
    """A study's defaults that belong to one model are left out under another."""
    if top.radio is not None:
        return radio_energy(top.energy)
    usual = {"model": "radio", **defaults.get("energy", {})}
    chosen = MODELS.get(str(top.energy.get("model", usual["model"])), EnergyModel)
    kept = {k: v for k, v in usual.items() if k in chosen.model_fields or k not in MODEL_KEYS}
    energy: EnergyModel = _one_of(MODELS, "model", kept | top.energy, "energy")
    return energy


def check_without_radio(entries: Mapping[str, Injection]) -> None:
    for where, entry in entries.items():
        if entry.needs_radio:
            raise InputError(f"{where}: {entry.kind!r} needs a [radio] table")


def read_entry(key: str, table: Table, where: str, study: type[Study], catalog: Catalog) -> Any:
    """One of the list of faults, attacks or messages that `key` names."""
    if key == "messages":
        kinds: Mapping[str, Any] = {OutsideMessage.kind: OutsideMessage}
        return _one_of(kinds, "kind", {"kind": OutsideMessage.kind} | table, where)
    kind = str(table.get("kind"))
    kinds = FAULTS if key == "faults" else catalog.attacks_with([kind])
    if kind not in kinds and kind in FAULTS | catalog.attacks:
        home = "faults" if kind in FAULTS else "attacks"
        raise InputError(f"{where}: {kind!r} belongs under [[{home}]]")
    only_in = getattr(kinds.get(kind), "study", None)
    if only_in not in (None, *_kinship(study)):
        raise InputError(f"{where}: {kind!r} applies to the study {only_in!r} alone")
    return _one_of(kinds, "kind", table, where)


def _read_injections(top: Outline, study: type[Study], catalog: Catalog) -> dict[str, Injection]:
    """By their place in the scenario."""
    return {
        f"{key}[{number}]": read_entry(key, table, f"{key}[{number}]", study, catalog)
        for key in INJECTIONS
        for number, table in enumerate(getattr(top, key))
    }


def _kinship(study: type[Study]) -> list[str]:
    """The studies whose own attacks apply: it, those that it subclasses, and those included."""
    line = [vars(base) for base in study.__mro__]
    return [name for own in line for name in (own.get("name", ""), *own.get("includes", ()))]


def _written_out(top: Outline, tables: dict[str, Settings], entries: dict[str, Injection]) -> Table:
    resolved = top.model_dump(include={"format", "study", "description", "seed"}, exclude_none=True)
    resolved |= {key: _dump(settings) for key, settings in tables.items()}
    for where, entry in entries.items():
        resolved.setdefault(where.partition("[")[0], []).append(as_table(entry))
    return resolved


def as_table(entry: Injection) -> Table:
    return {"kind": entry.kind} | _dump(entry)


@contextmanager
def study_code(study: type[Study]) -> Iterator[None]:
    """Report an exception from a study's own code with the frames of that code."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"the study {study.name!r} failed\n{own_stack(error)}") from error


@contextmanager
def making(study: Study, warnings: list[str]) -> Iterator[None]:
    """As `study_code`, for what goes into the world: that must depend on the seed alone."""
    before = global_states() if is_users(type(study)) else {}
    with study_code(type(study)):
        yield
    for module, state in before.items():
        text = global_draw_warning("the study", module, "make one of your own from self.seed")
        if state != global_states()[module] and text not in warnings:
            warnings.append(text)


def _one_of(kinds: Mapping[str, Any], key: str, table: Table, where: str) -> Any:
    """Validate a table against the settings that its own `key` chooses."""
    kind = table.get(key)
    if not isinstance(kind, str):
        raise InputError(f"{where}: needs a `{key}`, one of {', '.join(kinds)}")
    if kind not in kinds:
        raise InputError(f"{where}.{key}: {unknown(key, kind, kinds)}")
    keys = kinds[kind].model_fields
    return validate(kinds[kind], {k: v for k, v in table.items() if k != key or k in keys}, where)


def _dump(settings: Settings) -> Table:
    return settings.model_dump(mode="json", exclude_none=True)


def _check_lengths(network: Any, links: Links, energy: EnergyModel) -> tuple[float, list[str]]:
    """The longest link's, and warnings where a model by distance rests on doubtful ones."""
    if not energy.by_distance and links.half_loss_distance is None:
        return 0.0, []
    doubts = []
    if guessed := sum(length is None for *_, length in network.edges(data="length")):
        doubts.append(
            f"for links with no dist or coordinates, the weight is taken as metres: {guessed}"
        )
    longest = max((length_of(link) for *_, link in network.edges(data=True)), default=0.0)
    if longest > 1e12:
        raise InputError(f"network.source: a link of {longest:g} m is too long to be a distance")
    if energy.model == "first-order" and longest > _LONGEST_RADIO_LINK_M:
        doubts.append(
            f"the first-order model is for short radio links, and one is {longest / 1000:,.0f} km"
        )
    return longest, doubts
