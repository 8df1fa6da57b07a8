"""Confidence intervals for ratios of sums."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Floats

# Importing scipy for Student's quantile would cost more than most runs.
_FIRST_QUANTILES = (math.nan, 12.7062047, 4.3026527, 3.1824463, 2.7764451, 2.5705818, 2.4469119)


def student_quantile(freedom: int) -> float:
    """The 0.975 quantile of Student's law, to 1e-4 (Abramowitz and Stegun, 26.7.5)."""
    if freedom < len(_FIRST_QUANTILES):
        return _FIRST_QUANTILES[max(freedom, 0)]
    series = (1.959963985, 2.372271230, 2.822498616, 2.555849680, 1.589534054)
    return sum(term / freedom**order for order, term in enumerate(series))


def ratio_intervals(numerators: Floats, denominators: Floats) -> tuple[Floats, Floats]:
    """For each column, the ratio of the sums and its 95% half-width by the delta method.

    Rows are independent observations. With too few, or a denominator of 0, the answer is NaN.
    """
    count = len(numerators)
    with np.errstate(all="ignore"):
        total = denominators.sum(axis=0)
        ratio = numerators.sum(axis=0) / total
        residuals = (numerators - ratio * denominators) / total
        variance = (residuals * residuals).sum(axis=0) * (count / max(count - 1, 1))
        return ratio, np.sqrt(variance) * student_quantile(count - 1)
