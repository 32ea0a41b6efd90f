"""Making a study's agents by rank, a few thousand at a time, so that none has to hold all."""

import itertools
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from gridmote.errors import quote
from gridmote.readers.graphs.deferred import table_of
from gridmote.readers.network import length_of
from gridmote.runtime.api.protocol import Protocol
from gridmote.runtime.engine.partition import by_locality
from gridmote.runtime.world import Member, Rules, Wire, World
from gridmote.scenarios.mistakes import Proofreader
from gridmote.studies.base import Study

AT_A_TIME = 20_000


def order_of(network: Any) -> Sequence[int]:
    ids = list(network)
    numbers = {agent: number for number, agent in enumerate(ids)}
    places = [place for _, place in network.nodes(data="position")]
    return array("I", by_locality(places, lambda n: map(numbers.__getitem__, network[ids[n]])))


def world_of(
    rules: Rules,
    study: Study,
    guard: Callable[[], AbstractContextManager[None]],
    proofreader: Proofreader | None,
) -> World:
    """The first agents are made now, so that a mistake in making them shows before Ray starts."""
    network, ids = study.network, rules.ids

    def lots() -> Iterator[list[Member]]:
        numbers = {agent: number for number, agent in enumerate(ids)}
        wires_of = _wiring(network, numbers)
        for start in range(0, len(ids), AT_A_TIME):
            with guard():
                agents = [ids[index] for index in rules.order[start : start + AT_A_TIME]]
                lot = _members(study, agents, numbers, wires_of)
            if proofreader:
                for member in lot:
                    proofreader.read_agent(member.protocol)
            yield lot

    later = lots()
    return World(
        rules,
        members=itertools.chain(iter([next(later)]), later),
        wires=0 if study.mobility else 2 * network.number_of_edges(),
    )


def _bit_error(link: Mapping[str, Any]) -> float | None:
    return None if "wired" in link else link.get("bit_error", 0.0)


def _wiring(network: Any, numbers: Mapping[str, int]) -> Callable[[str], list[Wire]]:
    table = table_of(network)
    listed = table.by_node() if table else None

    def wires_of(agent: str) -> list[Wire]:
        if listed and table_of(network):
            return [(other, length, length, 0.0) for other, length in listed(numbers[agent])]
        return sorted(
            (numbers[other], link["weight"], length_of(link, agent), _bit_error(link))
            for other, link in network._adj[agent].items()  # views are slow
        )

    return wires_of


def _members(
    study: Study,
    agents: list[str],
    numbers: Mapping[str, int],
    wires_of: Callable[[str], list[Wire]],
) -> list[Member]:
    network, members, made = study.network, [], set()
    linked = study.simulates and study.mobility is None
    for agent in agents:
        protocol = study.agent(agent) if study.simulates else Protocol()
        if not isinstance(protocol, Protocol) or id(protocol) in made:
            raise TypeError(f"agent() must return a new gridmote.Protocol, not {quote(protocol)}")
        made.add(id(protocol))
        wires = wires_of(agent) if linked else []
        members.append(
            Member(numbers[agent], protocol, network.nodes[agent].get("position"), wires)
        )
    return members
