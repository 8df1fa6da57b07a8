"""The error of a difference between two runs that met the same jobs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._results.targets import Target
from .._simulation import Measure, OutputAnalysis
from .._statistics.intervals import Residuals, half_widths
from .._statistics.series import stacked


class Observation(NamedTuple):
    """A measure, and where its batches lie among the jobs."""

    measure: Measure
    cut: int
    batch_jobs: float  # a power of two

    @property
    def value(self) -> float:
        return self.measure.estimate.mean


def observe(analysis: OutputAnalysis, target: Target) -> Observation:
    batch_jobs = 2.0 ** round(math.log2(analysis.width * analysis.plan.rate))
    return Observation(analysis.measure(target), analysis.course.cut, batch_jobs)


def difference_half_width(first: Observation, second: Observation) -> float:
    """The half-width of the interval of their difference. They may differ in length."""
    if not first.measure.half_width + second.measure.half_width < math.inf:
        return math.inf
    widest = max(first.batch_jobs, second.batch_jobs)
    a, b = first.measure.residuals, second.measure.residuals
    both = stacked(
        [
            (np.pad(residuals.batches, [(each.cut, 0), (0, 0)]), each.batch_jobs)
            for each, residuals in ((first, a), (second, b))
        ],
        widest,
    )
    cut = int(min(each.cut * each.batch_jobs for each in (first, second)) / widest)
    residuals = Residuals(
        (both[0] - both[1])[cut:],
        a.replications - b.replications,
        max(a.correlation_time, b.correlation_time),
        min(a.waves, b.waves),
    )
    half_width = half_widths(residuals, np.array([abs(first.value) + abs(second.value)])).item()
    return math.inf if math.isnan(half_width) else half_width
