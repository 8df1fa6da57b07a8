"""Powers of N, fitted by weighted least squares on a scale where the errors are near normal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .._results.estimates import Estimate, Interval
from .dependence import LogEstimate

_Z = 1.959963984540054
_STEEPEST, _POINTS = 4.0, 201


@dataclass(frozen=True, repr=False)
class PowerLaw(Estimate):
    """A fit of `coefficient` × N^`mean`. Calling it with values of N gives the fitted curve.

    Attributes:
        mean: The power; NaN if fewer than two sizes gave a metric to fit.
        ci: Its 95% interval. An end is infinite where the data do not bound the power.
        coefficient: The fitted value at N = 1.
    """

    __module__ = "replicaq"

    coefficient: float

    def __call__(self, servers: ArrayLike) -> Any:
        return self.coefficient * np.asarray(servers, dtype=np.float64) ** self.mean


_UNKNOWN = PowerLaw(math.nan, Interval(-math.inf, math.inf), math.nan)


def _usable(servers: Sequence[int], logs: Sequence[LogEstimate | None]) -> Floats:
    rows = [(n, *log) for n, log in zip(servers, logs, strict=True) if log is not None]
    return np.array(rows, dtype=np.float64).reshape(-1, 3).T


def _allowance(misfit: float, sizes: int) -> float:
    """The rise in chi-square that ends a 95% interval; more if the points stray from the law."""
    return _Z**2 * max(1.0, misfit / (sizes - 2) if sizes > 2 else 0.0)


def fit_positive(servers: Sequence[int], logs: Sequence[LogEstimate | None]) -> PowerLaw:
    """Fit a metric from its logarithms."""
    n, values, errors = _usable(servers, logs)
    if len(n) < 2:
        return _UNKNOWN
    line, covariance = np.polyfit(np.log(n), values, 1, w=1 / errors, cov="unscaled")
    misfit = (((np.polyval(line, np.log(n)) - values) / errors) ** 2).sum()
    half_width = math.sqrt(_allowance(misfit, len(n)) * covariance[0, 0])
    power, intercept = line.tolist()
    return PowerLaw(power, Interval(power - half_width, power + half_width), math.exp(intercept))


def fit_correlation(servers: Sequence[int], logs: Sequence[LogEstimate | None]) -> PowerLaw:
    """Fit a correlation from log F, where F = (1 + (N - 1) ρ) / (1 - ρ).

    A line through log ρ would have to drop the estimates that noise has made negative.
    """
    n, values, errors = _usable(servers, logs)
    if len(n) < 2:
        return _UNKNOWN
    observed = np.expm1(values) / (np.expm1(values) + n)

    def profile(powers: Floats) -> tuple[Floats, Floats]:
        """The best coefficient for each power, by ternary search, and its chi-square."""
        shape = n ** powers[:, None]

        def misfit(coefficients: Floats) -> Floats:
            rho = coefficients[:, None] * shape
            f = np.maximum(1 + (n - 1) * rho, 1e-100) / np.maximum(1 - rho, 1e-100)
            return (((np.log(f) - values) / errors) ** 2).sum(axis=1)

        low = np.maximum((observed / shape).min(axis=1), (-1 / (n - 1) / shape).max(axis=1))
        high = np.minimum((observed / shape).max(axis=1), (1 / shape).min(axis=1))
        for _ in range(48):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            falling = misfit(left) > misfit(right)
            low, high = np.where(falling, left, low), np.where(falling, high, right)
        return low, misfit(low)

    low, high = -_STEEPEST, _STEEPEST
    # The second pass looks closely at the interval that the first one found.
    for _ in range(2):
        powers = np.linspace(low, high, _POINTS)
        coefficients, misfits = profile(powers)
        best = misfits.argmin()
        inside = np.flatnonzero(misfits <= misfits[best] + _allowance(misfits[best], len(n)))
        low, high = powers[np.clip([inside[0] - 1, inside[-1] + 1], 0, _POINTS - 1)].tolist()
    interval = Interval(
        low if low > -_STEEPEST else -math.inf, high if high < _STEEPEST else math.inf
    )
    return PowerLaw(float(powers[best]), interval, float(coefficients[best]))
