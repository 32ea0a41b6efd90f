"""The order of repairs that gives the most flow, summed over the steps (PDAR, Ciavarella 2.1).

The paper's integer program has a copy of the flows for every step, and is slow at twenty parts.
This is an A* search for the same optimum. Any order can be rearranged, with no loss at any step, so
that it completes one path of a demand after another. So a state is a set of repaired parts, and a
move repairs what one path still lacks. Sets of parts are the bits of an integer.
"""

from collections.abc import Collection, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from gridmote.solvers.recovery.flows import most_flow, total
from gridmote.solvers.recovery.isp import isp
from gridmote.solvers.recovery.network import Demand, Supply
from gridmote.solvers.recovery.search import drop_needless, in_order

MOST_PATHS = 20_000  # of all demands together
MOST_WORK = 40_000_000  # in looks at a path; an agent's work may not be bounded by seconds
_FLOW_WORK = 2_000  # what finding a flow counts for
_STEPS_FOR_A_PATH = 25  # bounds a listing of paths that is lost in dead ends


class TooManyPaths(ValueError):
    pass


class Schedule(NamedTuple):
    order: list[int]
    proven: bool


def simple_paths(supply: Supply, demands: Sequence[Demand]) -> list[list[int]]:
    """For each demand, the parts of each of its paths."""
    paths: list[list[int]] = []
    steps = found = 0
    for source, target, _ in demands:
        paths.append([])
        stack = [(source, 1 << source)]
        while stack:
            node, parts = stack.pop()
            steps += 1
            if found > MOST_PATHS or steps > MOST_PATHS * _STEPS_FOR_A_PATH:
                raise TooManyPaths
            if node == target:
                paths[-1].append(parts)
                found += 1
                continue
            for other, link in supply.adjacent[node].items():
                if link in supply.capacity and not parts >> other & 1:
                    stack.append((other, parts | 1 << other | 1 << link))
    return paths


def best_schedule(
    supply: Supply, demands: Sequence[Demand], broken: Collection[int], crews: int, busy: int = 0
) -> Schedule:
    """Each step takes `crews` repairs from the order, but the first has `busy` crews fewer.

    Of the best orders it is the cheapest. If the work runs out it is ISP's repairs, and not proven.
    """
    everything = sum(1 << part for part in broken)
    needs = [{path & everything for path in paths} for paths in simple_paths(supply, demands)]
    whole, work = total(demands), 0

    def steps_ended(repairs: int) -> int:
        """Before the last of so many repairs is done."""
        return max(busy + repairs - 1, 0) // crews

    # A bound on the flow lost, the cost, what is repaired, the flow lost before, and the order.
    queue: list[tuple[float, float, int, float, tuple[int, ...]]] = [(0.0, 0.0, 0, 0.0, ())]
    least_lost, expanded = {0: 0.0}, set[int]()
    while queue and work < MOST_WORK:
        bound, cost, done, lost, order = heappop(queue)
        if done in expanded or lost > least_lost[done]:
            continue
        lacks = [{need & ~done for need in each} for each in needs]
        work += sum(map(len, needs))
        ended = steps_ended(len(order))
        # A demand gets nothing until its nearest path is whole.
        ahead = sum(
            demand.flow * (steps_ended(len(order) + min(map(int.bit_count, each))) - ended)
            for demand, each in zip(demands, lacks, strict=True)
        )
        if round(lost + ahead, 6) > bound:
            heappush(queue, (round(lost + ahead, 6), cost, done, lost, order))
            continue
        expanded.add(done)
        flow = most_flow(supply, supply.working(set(broken).difference(order)), demands)
        if flow.carries(demands):
            return Schedule(list(order), True)
        moves = _minimal(set().union(*lacks) - {0})
        work += _FLOW_WORK + len(moves) * sum(map(len, lacks)) // 4
        for move in moves:
            parts = [part for part in sorted(broken) if move >> part & 1]
            then = lost + (whole - flow.total) * (steps_ended(len(order) + len(parts)) - ended)
            if then < least_lost.get(done | move, float("inf")):
                least_lost[done | move] = then
                at_least, price = max(bound, round(then, 6)), cost + supply.price(parts)
                heappush(queue, (at_least, price, done | move, then, (*order, *parts)))
    repairs = drop_needless(supply, demands, broken, isp(supply, demands, broken))
    return Schedule(in_order(supply, demands, broken, repairs), False)


def _minimal(sets: set[int]) -> list[int]:
    """Those that hold no other."""
    kept: list[int] = []
    for each in sorted(sets, key=lambda each: (each.bit_count(), each)):
        for smaller in kept:
            if smaller & each == smaller:
                break
        else:
            kept.append(each)
    return kept
