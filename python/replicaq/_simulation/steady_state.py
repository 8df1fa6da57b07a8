"""Reads the course of a run: where its warm-up ends, how long its memory is, and if it settled.

docs/background/statistics.md gives the reasons for the constants, and the coverage they reach.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .intervals import ratio_intervals
from .series import CUTS, ENOUGH_REPLICATIONS, Series, grouped
from .tally import AREA, DURATION, RESPONSE, RESPONSE_SQUARED, SERVED

_LEAST_JOBS = 100
_LEAST_BATCHES = 8
_LEAST_STRETCHES = 2.0


class Course(NamedTuple):
    """How to read the batches of a run."""

    cut: int  # batches of warm-up
    groups: int  # of batches, for the intervals
    widening: float  # of the intervals, for the correlation that is left between groups
    stretches: float  # how many independent ones the measured time is worth
    trouble: str  # "", "short" or "drift"


def _mser(batches: Floats) -> int:
    """The cut, within the first half, after which the mean has the least estimated error.

    The earliest cut within 20% of the least is taken: the very least tends to remove the busiest
    spells of a steady run, which biases its mean downward.
    """
    served, sums = batches[:, SERVED], batches[:, RESPONSE]
    centre = sums[len(sums) // 2 :].sum() / served[len(sums) // 2 :].sum()
    deviations = sums / centre - served
    terms = np.array([served, deviations, deviations * deviations / np.maximum(served, 1)])
    count, first, second = np.cumsum(terms[:, ::-1], axis=1)[:, : len(sums) // 2 - 1 : -1]
    error = np.maximum(second - first * first / count, 0) / (count * count)
    return int(np.argmax(error <= 1.2 * error.min() + 1e-24))


def _warmup_cut(batches: Floats, width: float) -> int:
    served, response, squared = (
        batches[:, [SERVED, RESPONSE, RESPONSE_SQUARED]].sum(axis=0).tolist()
    )
    if len(batches) < 4 or not served or not response:
        return 0
    # Queues take a few stays to fill, even where response times show no trend.
    filling = min(4 * squared / response / width, len(batches) / 3)
    wanted = max(1.5 * _mser(batches), filling)
    allowed = [cut for cut in CUTS if cut <= 0.7 * len(batches)]
    return next((cut for cut in allowed if cut >= wanted), allowed[-1])


def _deviations(batches: Floats) -> Floats:
    """Of each batch's mean response time from the overall one, relative and weighted."""
    served, sums = batches[:, SERVED], batches[:, RESPONSE]
    return (sums * (served.sum() / sums.sum()) - served) / np.sqrt(np.maximum(served, 1))


def _roughness(deviations: Floats) -> float:
    """Von Neumann's ratio, halved: about 1 less the correlation between neighbours."""
    spread = float(deviations @ deviations)
    steps = deviations[1:] - deviations[:-1]
    # What is left of a constant response time is rounding.
    return float(steps @ steps) / (2 * spread) if spread > 1e-8 else 1.0


def read_course(series: Series, width: float, find_warmup: bool, replications: int) -> Course:
    """Judge pooled batches of the given width. With a set warm-up, they start after it."""
    batches = series.total[: series.common]
    with np.errstate(all="ignore"):
        cut = _warmup_cut(batches, width) if find_warmup else 0
        kept = batches[cut:]
        served, response = kept[:, SERVED].sum(), kept[:, RESPONSE].sum()
        if len(kept) < _LEAST_BATCHES or served < _LEAST_JOBS:
            return Course(cut, 4, 1.0, 0.0, "short")
        if not response > 0:
            return Course(cut, 32, 1.0, math.inf, "")
        # A slow component can hide under the noise of single batches, so look at two scales.
        fine, coarse = _deviations(grouped(kept, 48)), _deviations(grouped(kept, 12))
        roughness, coarse_roughness = _roughness(fine), _roughness(coarse)
        stretches = len(fine) * roughness / max(2 - roughness, 1e-9)
        unsettled = stretches < _LEAST_STRETCHES or coarse_roughness * len(coarse) < 1.5
        trouble = ""
        if unsettled or (not find_warmup and _starts_in_transient(kept)):
            trend = np.corrcoef(coarse, np.arange(len(coarse)))[0, 1]
            trouble = "drift" if abs(trend) > 0.8 or not unsettled else "short"
        elif len(kept) * width < 5 * response / served:
            trouble = "short"

    groups = int(min(max(stretches / 3, 6), 32))
    per_replication = -(-groups // replications) if replications < ENOUGH_REPLICATIONS else 1
    # Neighbouring groups share a stretch, which hides this share of the variance.
    memory = max(1 / stretches - 1 / len(fine), 0) if stretches else 1.0
    hidden = min((per_replication - 1 / per_replication) * memory / 2, 0.6)
    return Course(cut, groups, 1 / math.sqrt(1 - hidden), stretches, trouble)


def _starts_in_transient(batches: Floats) -> bool:
    """Whether a longer warm-up would move the mean by far more than its error."""
    cut = _mser(batches)
    if cut == 0:
        return False
    rest = grouped(batches[cut:], 8)
    mean, half_width = ratio_intervals(rest[:, RESPONSE], rest[:, SERVED])
    overall = batches[:, RESPONSE].sum() / batches[:, SERVED].sum()
    return bool(abs(mean - overall) > 1.5 * half_width + 1e-6 * mean)


def grows_linearly(batches: Floats) -> bool:
    """Whether the workload rises as under overload. Even a critical transient slows down."""
    eighth = len(batches) // 8
    if eighth == 0:
        return False
    sums = np.add.reduceat(batches[: 8 * eighth], [eighth, 2 * eighth, 4 * eighth])
    early, middle, late = (sums[:, AREA] / sums[:, DURATION]).tolist()
    return late > 1.5 * middle and late - middle > 1.8 * (middle - early) > 0
