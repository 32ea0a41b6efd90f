"""What a run of `link-schedule` is held against: the sum of its readings, and its exact means."""

import math
from collections.abc import Mapping
from statistics import fmean, stdev
from typing import Any

from gridmote.protocols.link_schedule.scheduler import Block
from gridmote.solvers.link_schedule.trials import Outlook

_FALSE_ALARM = 1e-6  # of the check on misses; that on costs allows five standard errors


def sum_conserved(readings: Mapping[str, float], reports: Mapping[str, Mapping[str, Any]]) -> bool:
    """What one sensor has taken, and the other has yet to hear of, counts once."""
    terms = [-reading for reading in readings.values()]
    for own in reports.values():
        terms += [own["value"], *own["given"].values(), *(-x for x in own["taken"].values())]
    return abs(math.fsum(terms)) <= 1e-9 * math.fsum(map(abs, readings.values()))


def as_expected(blocks: list[Block], outlook: Outlook) -> bool:
    """Misses are too rare and too dear for a mean, so they are held against their binomial law."""
    from scipy.special import bdtr

    count, missed = len(blocks), sum(not block.connected for block in blocks)
    miss = min(outlook.miss, 1.0)
    if min(bdtr(missed, count, miss), bdtr(count - missed, count, 1 - miss)) < _FALSE_ALARM / 2:
        return False
    samples = [block.spent for block in blocks], [float(block.steps) for block in blocks]
    # The second term allows for outcomes so rare that the sample shows no spread.
    return all(
        abs(fmean(sample) - mean) <= 5 * stdev(sample) / math.sqrt(count) + 10 * mean / count
        for sample, mean in zip(samples, (outlook.spent, outlook.steps), strict=True)
    )
