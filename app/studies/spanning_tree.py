"""The study `spanning-tree`."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import networkx as nx

from gridmote.agents.roles.router import Repair, tree_builder
from gridmote.corrections import Correction
from gridmote.protocols.ghs import SEVEN_TYPES
from gridmote.reporting.labels import Failure, Metric
from gridmote.reporting.panels import Chart, Overlay, Series
from gridmote.reporting.quantities import among, apart, count
from gridmote.runtime.api.protocol import Protocol
from gridmote.runtime.engine.notes import LatestNotes
from gridmote.solvers.forests import Link
from gridmote.studies.base import Outcome, Scene, Study, Verdict
from gridmote.studies.common import connectivity
from gridmote.studies.common.labels import names, tally
from gridmote.studies.common.trees import claimed_tree, not_spanning

_CHECKS = {
    "spans_network": "The tree spans the network. It spans each part that is left, and no agent "
    "holds a branch that its other end does not.",
    "minimum_weight": "The tree has the least weight. It spans, and weighs exactly `least_weight`.",
    "termination_detected": "Every agent knows that the tree is complete. No fragment still "
    "searches, and no link waits to be taken back.",
    "within_message_bound": "The messages stay within the paper's bound. `protocol_messages` is at "
    "most `message_bound` for each build. Local repairs are not counted, and have no bound.",
    **connectivity.CHECK_LABELS,
}
_METRICS = {
    "weight": Metric(
        "Weight of the tree", help="None if it does not span.", main=True, missing="no tree"
    ),
    "least_weight": Metric(
        "Least weight", help="That of NetworkX's tree on the network that is left.", main=True
    ),
    "protocol_messages": tally(
        "Messages of GHS", "First transmissions of its seven types, over all builds.", main=True
    ),
    "message_bound": tally(
        "The paper's bound on messages",
        "5 N log₂ N + 2 E, the most that one build can take.",
        main=True,
    ),
    "parts": tally("Parts of the network", "The connected parts that are left at the end."),
    "cut_off": tally("Agents cut off", "They are up, and outside the largest part."),
    "rebuilds": tally("Rebuilds", "How often the tree was begun afresh; 0 with local repair."),
    "tree": names("Links of the tree", "Those that both ends hold to be branches."),
}


class _Target:
    """What the agents that are up should arrive at."""

    def __init__(self, alive: Any) -> None:
        self.alive = alive
        least = list(nx.minimum_spanning_edges(alive, data=False))
        self.parts, self.least = len(alive) - len(least), self.weigh(least)
        # All least trees share those of its links whose weight is unique. Heavy ones come last.
        weights = Counter(weight for *_, weight in alive.edges(data="weight"))
        self._awaited = [(a, b) for a, b in least if weights[alive[a][b]["weight"]] == 1]
        self._seen: dict[str, Collection[str]] = {}  # each agent's branches, when last judged
        self._claims = 0  # in all of those
        self._reader = object()  # of the notes
        self._is_met: bool | None = None

    def is_met_by(self, branches: Mapping[str, Collection[str]]) -> bool:
        """The whole test is slow, so it needs a change in them, and the right number of them."""
        while self._awaited:
            a, b = self._awaited[-1]
            if b not in branches.get(a, ()):
                return False
            self._awaited.pop()
        seen, alive = self._seen, self.alive
        news = branches.new_to(self._reader) if isinstance(branches, LatestNotes) else branches
        for agent in news:
            before, after = set(seen.get(agent, ())), set(branches[agent])
            seen[agent] = branches[agent]
            if before != after and agent in alive:
                self._claims += len(after) - len(before)
                self._is_met = None
        if self._claims != 2 * (len(alive) - self.parts):
            return False
        if self._is_met is None:
            tree, spans = claimed_tree(alive, lambda a: seen.get(a, ()), self.parts)
            self._is_met = spans and self.weigh(tree) == self.least
        return self._is_met

    def weigh(self, tree: Iterable[Link]) -> float:
        """All minimum trees have the same weights, and fsum does not depend on their order."""
        return math.fsum(self.alive[a][b]["weight"] for a, b in tree)


class SpanningTree(Study):
    """The minimum spanning tree by Gallager, Humblet and Spira, repaired after failures."""

    name = "spanning-tree"
    check_labels = _CHECKS
    check_names = tuple(_CHECKS)
    metric_labels = _METRICS
    answer_label = "the least tree"
    corrections = (
        Correction(
            "Links that are no spanning tree have no weight, and with no agent left there is none.",
            ("checks.spans_*", "checks.minimum_*", "checks.termination_*", "metrics.weight"),
        ),
        Correction(
            "What an attack sends by itself is not among the protocol's messages.",
            ("checks.within_message_bound", "metrics.protocol_messages"),
        ),
    )

    class Params(connectivity.ConnectivityParams):
        repair: Repair = "local"
        """`"local"` mends the tree where it has changed. `"afresh"` builds the whole tree again,
        and is the default in format 1."""

    _latest: _Target | None = None

    def agent(self, id: str) -> Protocol:
        return tree_builder(self.channel, self.params.repair)

    def role(self, id: str) -> str:
        return "router"

    def _target(self, alive: Any) -> _Target:
        if self._latest is None or self._latest.alive is not alive:
            self._latest = _Target(alive)
        return self._latest

    def is_right(self, scene: Scene) -> bool:
        return self._target(scene.survivors).is_met_by(scene.notes.get("branches", {}))

    def judge(self, outcome: Outcome) -> Verdict:
        alive, reports = outcome.survivors, outcome.reports
        target = self._target(alive)
        tree, spans = claimed_tree(alive, lambda a: reports[a]["branches"], target.parts)
        weight = target.weigh(tree)
        sent, forged = outcome.sent, outcome.sent_by_attacks
        messages = sum(sent.get(k.__name__, 0) - forged.get(k.__name__, 0) for k in SEVEN_TYPES)
        agents, links = len(self.network), self.network.number_of_edges()
        bound = math.floor(5 * agents * math.log2(agents) + 2 * links)
        rebuilds = max(report["epoch"] for report in reports.values())
        cut_off = connectivity.outside_largest_part(self.network, alive)

        broken, (least, found) = (
            not_spanning(alive, tree, target.parts),
            apart(target.least, weight),
        )
        unsure = [agent for agent in alive if not reports[agent]["done"]]
        checks = {
            "spans_network": spans or broken,
            "minimum_weight": (spans and weight == target.least)
            or Failure(f"a tree of weight {least}", f"one of {found}" if spans else "no tree"),
            "termination_detected": (bool(alive) and not unsure)
            or Failure(
                "each agent to know that the tree is complete",
                f"{among(unsure, len(alive), 'agents')} still waiting" if alive else broken.found,
            ),
            "within_message_bound": messages <= bound * (1 + rebuilds)
            or Failure(f"at most {bound * (1 + rebuilds):,} messages", f"{messages:,}"),
            **connectivity.judge_cut_off(self, cut_off, "the largest part"),
        }
        metrics = {
            "tree": tree,
            "weight": weight if spans else None,  # half a tree would weigh less than the best
            "least_weight": target.least,
            "parts": target.parts,
            "cut_off": len(cut_off),
            "protocol_messages": messages,
            "message_bound": bound,
            "rebuilds": rebuilds,
        }
        weights = sorted(alive[a][b]["weight"] for a, b in tree)
        by_rank = {"": Series(list(range(1, len(weights) + 1)), weights)}
        chart = Chart("The tree's links", "lightest to heaviest", "weight", by_rank, "points")
        summary = f"The {count(len(alive), 'agent')} up at the end hold "
        if spans:
            shape = "tree" if target.parts == 1 else f"forest of {target.parts:,} trees"
            how = "the least there is" if weight == target.least else f"where the least is {least}"
            summary += f"a spanning {shape} of weight {found}, {how}."
        else:
            summary += "no spanning tree."
        return Verdict(checks, metrics, [chart], Overlay(tree, "tree"), summary=summary)
