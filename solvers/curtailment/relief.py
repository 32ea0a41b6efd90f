"""How much load to curtail at each bus, and which generators to back off, to relieve branches.

Generators only ever go down: raising one is redispatch, which comes before curtailment.
"""

from typing import Any, NamedTuple

import numpy as np

from gridmote.solvers.arrays import Floats, Ints
from gridmote.solvers.curtailment.grid import Topology

ROUNDING = 1e-9  # of a loading
LEAST_MW = 1e-6
_SHORT_OF_TRIPPING = 0.99


class Situation(NamedTuple):
    topology: Topology
    flows: Floats
    output: Floats
    flexible: Floats  # the load at each bus that could be curtailed

    @property
    def room(self) -> Floats:
        return np.maximum(self.output - self.topology.grid.generators.least, 0.0)

    def above(self, limit: float | Floats) -> Ints:
        return np.flatnonzero(self.topology.grid.loading(self.flows) > limit + ROUNDING)

    def after(self, shed: Floats, back_off: Floats) -> "Situation":
        topology = self.topology
        change = topology.flows(topology.grid.injection(-back_off, -shed))
        flows = self.flows + change - topology.flows(np.zeros(len(shed)))
        return Situation(topology, flows, self.output - back_off, self.flexible - shed)


class Relief(NamedTuple):
    shed: Floats  # by bus
    back_off: Floats  # by generator
    beyond_help: Ints  # the branches that this method cannot bring down to the limit


def least_shed(situation: Situation, limit: float) -> Relief:
    """The least curtailment that brings every loading to `limit`, spread as evenly as it can be.

    A branch that no curtailment brings that far is only kept from tripping, if that is possible.
    """
    loading = situation.topology.grid.loading(situation.flows)
    limits, watched = np.full(len(loading), limit), situation.above(limit)
    while True:  # most branches never bind, so each joins the program when it is first violated
        program = _Program(situation, watched)
        excess = program.least_excess(limits[watched])
        hopeless = watched[excess > 0]
        allowed = limits.copy()
        spared = np.minimum(loading[hopeless], _SHORT_OF_TRIPPING)
        allowed[hopeless] = np.maximum(limit + excess[excess > 0] + 10 * ROUNDING, spared)
        shed, back_off = program.least_shed(allowed[watched])
        further = np.setdiff1d(situation.after(shed, back_off).above(allowed), watched)
        if not len(further):
            return Relief(np.where(shed < LEAST_MW, 0.0, shed), back_off, hopeless)
        watched = np.union1d(watched, further)


class _Program:
    """Its first variables are the MW shed at each flexible bus, and backed off at each unit."""

    def __init__(self, situation: Situation, watched: Ints) -> None:
        topology, grid = situation.topology, situation.topology.grid
        self._buses, self._size = np.flatnonzero(situation.flexible > 0), len(situation.flexible)
        places = np.concatenate([self._buses, grid.generators.bus])
        sign = np.repeat([1.0, -1.0], [len(self._buses), len(grid.generators.bus)])
        effect = topology.shift_factors(watched)[:, places] * sign
        self._rating = np.tile(grid.branches.rating[watched], 2)
        self._effect = np.vstack([effect, -effect])
        self._flows = np.concatenate([situation.flows[watched], -situation.flows[watched]])
        self._balance = (topology.island[places] == np.unique(topology.island)[:, None]) * sign
        self._most = np.concatenate([situation.flexible[self._buses], situation.room])
        self._total = (sign > 0).astype(float)

    def least_excess(self, limits: Floats) -> Floats:
        """By how much each loading must stay above its limit, when their sum is least."""
        count = len(limits)
        rows = np.hstack([self._effect, -np.tile(np.eye(count), (2, 1))])
        cost = np.concatenate([0 * self._total, 1 / self._rating[:count]])
        over = self._solve(cost / cost.max(initial=1e-9), rows, self._slack(limits))
        excess = over[len(self._most) :] / self._rating[:count]
        return np.where(excess > ROUNDING, excess, 0.0)

    def least_shed(self, limits: Floats) -> tuple[Floats, Floats]:
        from scipy import sparse

        buses, slack = len(self._buses), self._slack(limits)
        least = self._solve(self._total, self._effect, slack)
        # Of the many least curtailments, take the one whose hardest-hit bus loses the least share.
        rows = sparse.block_array(
            [
                [sparse.csr_array(np.vstack([self._effect, self._total])), None],
                [sparse.eye_array(buses, len(least)), sparse.csr_array(-self._most[:buses, None])],
            ]
        )
        tops = np.concatenate([slack, [least @ self._total], np.zeros(buses)])
        even = self._solve(np.append(0 * self._total, 1e3), rows, tops, otherwise=least)
        shed = np.zeros(self._size)
        shed[self._buses] = even[:buses]
        return shed, even[buses : len(least)]

    def _slack(self, limits: Floats) -> Floats:
        return np.tile(limits, 2) * self._rating - self._flows

    def _solve(
        self, cost: Floats, rows: Any, tops: Floats, otherwise: Floats | None = None
    ) -> Floats:
        from scipy.optimize import linprog

        more = len(cost) - len(self._most)
        most = np.append(self._most, np.full(more, np.inf))
        balance = np.pad(self._balance, ((0, 0), (0, more)))
        bounds = np.column_stack([np.zeros(len(most)), most])
        answer = linprog(cost, rows, tops, balance, np.zeros(len(balance)), bounds)
        if answer.success:
            return np.asarray(np.clip(answer.x, 0.0, most))
        if otherwise is None:
            raise ArithmeticError(f"the least curtailment was not found: {answer.message}")
        return otherwise


def pseudoinverse(situation: Situation, limit: float) -> Relief:
    """Ciavarella (2017), section 4.1: the least-norm change of loads that sums to zero.

    Its increases are dropped, and the rest is scaled until the congested branches are relieved.
    """
    topology, grid = situation.topology, situation.topology.grid
    shed, back_off = np.zeros(len(situation.flexible)), np.zeros(len(situation.output))
    congested = situation.above(limit)
    islands = topology.island[grid.branches.start[congested]]
    for island in np.unique(islands):
        branches = congested[islands == island]
        buses = np.flatnonzero((situation.flexible > 0) & (topology.island == island))
        shares = _marginal_shares(situation, topology.island[grid.generators.bus] == island)
        if not (len(buses) and shares.any()):
            continue
        flows = situation.flows[branches]
        needed = np.abs(flows) - limit * grid.branches.rating[branches]
        relief = -np.sign(flows)[:, None] * topology.shift_factors(branches)  # of one MW shed
        augmented = np.vstack([relief[:, buses], np.ones(len(buses))])
        cuts = np.maximum(np.linalg.pinv(augmented, 1e-9) @ np.append(needed, 0.0), 0.0)
        gained = relief[:, buses] @ cuts - relief[:, grid.generators.bus] @ shares * cuts.sum()
        helped = gained > 1e-6 * cuts.sum()
        cuts *= (needed[helped] / gained[helped]).max(initial=0.0)
        cuts = np.minimum(cuts, situation.flexible[buses])
        most = (situation.room[shares > 0] / shares[shares > 0]).min()
        shed[buses] = cuts * min(1.0, most / max(cuts.sum(), LEAST_MW))
        back_off += shares * shed[buses].sum()
    shed[shed < LEAST_MW] = 0.0
    then = situation.after(shed, back_off)
    return Relief(shed, back_off, np.intersect1d(congested, then.above(limit + 1e-6)))


def _marginal_shares(situation: Situation, units: Any) -> Floats:
    """Equal shares for the generators at neither limit, which is what the paper's run shows."""
    able = units & (situation.room > 1e-3)
    marginal = able & (situation.output < situation.topology.grid.generators.most - 1e-3)
    chosen = marginal if marginal.any() else able
    return np.asarray(chosen / max(chosen.sum(), 1))
