"""Reads the course of a run: where its warm-up ends, how long its memory is, and if it settled.

docs/background/statistics.md gives the reasons for the constants, and the coverage they reach.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .columns import (
    AREA,
    ARRIVALS,
    DURATION,
    PRESENCE,
    RESPONSE,
    RESPONSE_SQUARED,
    SERVED,
    USEFUL,
    WASTED,
)
from .intervals import ratio_intervals
from .series import CUTS, Series, grouped

_LEAST_JOBS = 100
_LEAST_BATCHES = 8
_LEAST_STRETCHES = 2.0
_LONGEST_MEMORY = 0.3


class Course(NamedTuple):
    """How to read the batches of a run."""

    cut: int  # batches of warm-up
    memory: float  # a guess at the correlation time, over the measured time
    trouble: str  # "", "short" or "drift"
    relaxation: float = 0.0  # the part of the memory that the queues' lengths predict


def _mser(batches: Floats) -> int:
    """The cut, within the first half, after which the mean has the least estimated error.

    The earliest cut within 20% of the least is taken: the very least tends to remove the busiest
    spells of a steady run, which biases its mean downward.
    """
    served, sums = batches[:, SERVED], batches[:, RESPONSE]
    centre = sums[len(sums) // 2 :].sum() / served[len(sums) // 2 :].sum()
    deviations = sums / centre - served
    terms = np.array([served, deviations, deviations * deviations / np.maximum(served, 1)])
    count, first, second = terms[:, ::-1].cumsum(axis=1)[:, : len(sums) // 2 - 1 : -1]
    error = np.maximum(second - first * first / count, 0) / (count * count)
    return int((error <= 1.2 * error.min() + 1e-24).argmax())


def _warmup_cut(batches: int, transient: int, stay: float, least: float) -> int:
    # Queues take several stays to fill, even where response times show no trend.
    wanted = max(1.5 * transient, min(8 * stay, 0.45 * batches), least * (1 - 1e-9))
    allowed = [cut for cut in CUTS if cut <= 0.7 * batches]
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


def _has_faded(batches: Floats, cut: int, tolerance: float) -> bool:
    """Whether what is left of the transient is small beside `tolerance`, and dying fast.

    Many servers have so little noise that a transient shows long after it has ceased to matter.
    """
    kept, quarters = grouped(batches[cut:], 12), grouped(batches, 4)
    means = kept[:, RESPONSE] / kept[:, SERVED]
    _, second, third, last = (quarters[:, RESPONSE] / quarters[:, SERVED]).tolist()
    flat = means.max() - means.min() <= tolerance * last
    return bool(flat and abs(last - third) <= 0.4 * abs(third - second))


def read_course(
    series: Series, width: float, find_warmup: bool, least_cut: float = 0, tolerance: float = 0
) -> Course:
    """Judge pooled batches of the given width. With a set warm-up, they start after it.

    A warm-up that is found has `least_cut` batches if it can. A fading transient is no trouble
    once it is within the relative `tolerance`.
    """
    batches = series.total[: series.common]
    whole = batches.sum(axis=0).tolist()
    if len(batches) < _LEAST_BATCHES or whole[SERVED] < _LEAST_JOBS:
        return Course(0, 1.0, "short")
    if not whole[RESPONSE] > 0:
        return Course(0, 0.0, "")
    # In batches: the response time of the job that is met at a random instant.
    stay = whole[RESPONSE_SQUARED] / whole[RESPONSE] / width
    with np.errstate(all="ignore"):
        transient = _mser(batches)
        cut = _warmup_cut(len(batches), transient, stay, least_cut) if find_warmup else 0
        kept = batches[cut:]
        total = kept.sum(axis=0).tolist()
        # A stay for each replica at a busy server: M/M/1's correlation time in heavy traffic.
        work = total[USEFUL] + total[WASTED]
        relaxation = stay * (max(total[PRESENCE] / work, 1) if work else 1) / len(kept)
        memory = max(relaxation, transient / 2 / len(kept) if find_warmup else 0)
        if len(kept) < _LEAST_BATCHES or total[SERVED] < _LEAST_JOBS:
            return Course(cut, memory, "short")
        # A slow component can hide under the noise of single batches, so look at two scales.
        fine, coarse = _deviations(grouped(kept, 48)), _deviations(grouped(kept, 12))
        roughness = _roughness(fine)
        stretches = len(fine) * roughness / max(2 - roughness, 1e-9)
        if stretches < _LEAST_STRETCHES or _roughness(coarse) * len(coarse) < 1.5:
            if find_warmup and tolerance and _has_faded(batches, cut, tolerance):
                trouble = "short" if relaxation > _LONGEST_MEMORY else ""
                return Course(cut, max(memory, 0.3), trouble, relaxation)
            trend = np.corrcoef(coarse, np.arange(len(coarse)))[0, 1]
            return Course(cut, max(memory, 0.3), "drift" if abs(trend) > 0.8 else "short")
        if not find_warmup and _starts_in_transient(kept, transient):
            return Course(cut, memory, "drift")
    return Course(cut, memory, "short" if relaxation > _LONGEST_MEMORY else "", relaxation)


def _starts_in_transient(batches: Floats, cut: int) -> bool:
    """Whether cutting so many more batches would move the mean by far more than its error."""
    if cut == 0:
        return False
    rest = grouped(batches[cut:], 8)
    mean, half_width = ratio_intervals(rest[:, RESPONSE], rest[:, SERVED])
    overall = batches[:, RESPONSE].sum() / batches[:, SERVED].sum()
    return bool(abs(mean - overall) > 1.5 * half_width + 1e-6 * mean)


def loss_wanders(batches: Floats) -> bool:
    """Whether the share of jobs lost moves far, and too slowly for the run to average it."""
    groups = grouped(batches, 12)
    done = groups[:, SERVED] / groups[:, ARRIVALS].clip(1)
    return bool(np.ptp(done) > 0.1 and _roughness(done - done.mean()) * len(done) < 3)


def _workloads(batches: Floats) -> tuple[float, float, float]:
    """The mean workload in the second eighth, the second quarter and the second half of a run."""
    eighth = len(batches) // 8
    if eighth == 0:
        return 0.0, 0.0, 0.0
    sums = np.add.reduceat(batches[: 8 * eighth], [eighth, 2 * eighth, 4 * eighth])
    early, middle, late = (sums[:, AREA] / sums[:, DURATION]).tolist()
    return early, middle, late


def keeps_rising(batches: Floats) -> bool:
    """Whether the workload rises faster than the root of the time, as no stable one does long."""
    _, middle, late = _workloads(batches)
    return late > 1.5 * middle


def grows_linearly(batches: Floats) -> bool:
    """Whether the workload rises as under overload. Even a critical transient slows down."""
    early, middle, late = _workloads(batches)
    return keeps_rising(batches) and late - middle > 1.8 * (middle - early) > 0
