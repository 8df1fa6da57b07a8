"""The size of the dependence between queues, from replications that are seen one at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _machine
from .._checks import Floats
from .._results.estimates import Estimate, Interval


class LogEstimate(NamedTuple):
    """The logarithm of an estimate, and its standard error."""

    value: float
    error: float


class Residuals:
    """Helmert's residuals: each array against the mean of those before it, rescaled.

    They are uncorrelated, each has the variance of one array, and their squares add up to the
    sum of squares about the final mean. So one pass gives a variance and its standard error.
    """

    def __init__(self) -> None:
        self._count = 0
        self._mean = np.zeros((1, 0))

    def add(self, values: NDArray[Any]) -> Floats:
        """The residual of a table, which is all 0 for the first. Missing columns count as 0."""
        rows, columns = values.shape
        if columns > self._mean.shape[1]:
            narrow, self._mean = self._mean, np.zeros((rows, columns))
            self._mean[:, : narrow.shape[1]] = narrow
        residual = -self._mean
        residual[:, :columns] += values
        self._count += 1
        self._mean += residual / self._count
        residual *= math.sqrt(1 - 1 / self._count)
        return residual


def _freedom(residuals: Floats, least_variance: float) -> float:
    """The degrees of freedom of a chi-square as wide as the mean of these relative errors.

    A few replications tend to understate their own variance, hence Student's allowance, and the
    floor from normal theory.
    """
    from scipy import special

    allowance = (special.stdtrit(len(residuals) - 1, 0.975) / special.ndtri(0.975)) ** 2
    return 2 * len(residuals) / max(float(allowance * residuals.var(ddof=1)), least_variance)


class Correlation:
    """The mean covariance of two servers over the mean variance of one, pooled over the times.

    As in an analysis of variance, it follows from F: the mean square that all servers share,
    over the mean square between them. Each server is centred on its own mean.
    """

    def __init__(self, servers: int, times: int) -> None:
        self._servers, self._times = servers, times
        self._residuals = Residuals()
        self._squares: list[tuple[float, float]] = []

    def add(self, states: NDArray[Any]) -> None:
        """Count one replication, shaped (time, server)."""
        residual = self._residuals.add(states)
        shared = residual.mean(axis=1, keepdims=True)
        residual -= shared
        own = np.square(residual, out=residual).sum() / (self._servers - 1)
        self._squares.append((self._servers * (shared**2).sum(), own))

    def result(self) -> tuple[Estimate, LogEstimate | None]:
        """The correlation, and log F unless F is 0 or infinite."""
        from scipy import special

        n = self._servers
        squares = np.array(self._squares[1:])
        shared, own = squares.mean(axis=0).tolist()

        def correlation(quantile: float) -> float:
            return (shared - quantile * own) / (shared + (n - 1) * quantile * own)

        if shared == own == 0:
            return Estimate(0.0, Interval(-1 / (n - 1), 1.0)), None
        value = correlation(1)
        if min(shared, own) <= 1e-20 * max(shared, own):
            return Estimate(value, Interval(value, value)), None
        freedom = _freedom(
            squares[:, 0] / shared - squares[:, 1] / own, 2 * n / (n - 1) / self._times
        )
        high, low = special.fdtri(freedom * n / (n - 1), freedom * n, [0.975, 0.025]).tolist()
        return (
            Estimate(value, Interval(correlation(high), correlation(low))),
            LogEstimate(math.log(shared / own), math.sqrt(2 / freedom)),
        )


class Spread:
    """The root mean square distance of a replication's queue-length shares from their average."""

    def __init__(self) -> None:
        self._residuals = Residuals()
        self._squares: list[float] = []

    def add(self, queues: NDArray[Any]) -> None:
        """Count one replication, shaped (time, server)."""
        times, servers = queues.shape
        lengths = int(queues.max()) + 1
        _machine.require_memory(
            40 * times * lengths,
            f"the distributions of queues up to {lengths - 1:,} long, for {times:,} time(s) in at,",
            "lower the load, or give fewer times",
        )
        counts = np.array([np.bincount(row, minlength=lengths) for row in queues])
        self._squares.append((self._residuals.add(counts / servers) ** 2).sum() / times)

    def result(self) -> tuple[Estimate, LogEstimate | None]:
        """The spread, and its logarithm unless it is 0."""
        from scipy import special

        value, squares = math.sqrt(np.mean(self._squares)), np.array(self._squares[1:])
        if value == 0:
            return Estimate(0.0, Interval(0.0, 0.0)), None
        error = max(float(squares.std(ddof=1) / squares.mean()), 1e-9) / math.sqrt(len(squares)) / 2
        # The interval is about the distance from the true law, which the average understates.
        unbiased = math.sqrt(squares.mean())
        factor = math.exp(special.stdtrit(len(squares) - 1, 0.975) * error)
        interval = Interval(min(unbiased / factor, value), unbiased * factor)
        return Estimate(value, interval), LogEstimate(math.log(value), error)


@dataclass(frozen=True, repr=False, eq=False)
class Autocorrelation:
    """The autocorrelation of the queue length averaged over all servers.

    Attributes:
        lags: Evenly spaced lags, in time, from 0.
        mean: The autocorrelation at each lag.
        ci: The 95% interval at each lag, as arrays (low, high).
    """

    __module__ = "replicaq"

    lags: Floats
    mean: Floats
    ci: tuple[Floats, Floats]

    def __repr__(self) -> str:
        return f"<Autocorrelation: {self._summary()}>"

    def _summary(self) -> str:
        shown = np.unique(np.ceil(np.array([0.1, 0.3, 1]) * (len(self.lags) - 1)).astype(int))
        return ", ".join(f"{self.mean[k]:.2f} at lag {self.lags[k]:.4g}" for k in shown)


def autocorrelation(times: Floats, paths: Floats) -> Autocorrelation:
    """Pool the pairs of evenly spaced `times` of `paths`, which is shaped (replication, time).

    Each time is centred on its mean over the replications, so a drift does not count.
    """
    from scipy import special

    replications, count = paths.shape
    centred = paths - paths[0]
    centred -= centred.mean(axis=0)
    spectrum = np.fft.rfft(centred, 2 * count)
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, :count]
    early = np.cumsum(centred**2, axis=1)[:, ::-1]
    late = np.cumsum(centred[:, ::-1] ** 2, axis=1)[:, ::-1]

    varies = (early.sum(axis=0) > 0) & (late.sum(axis=0) > 0)
    early_mean, late_mean = (np.where(varies, each.mean(axis=0), 1) for each in (early, late))
    products *= varies / np.sqrt(early_mean) / np.sqrt(late_mean)
    mean = np.clip(products.mean(axis=0), -1, 1)
    mean[0] = 1
    influence = products - mean * (early / early_mean + late / late_mean) / 2
    error = influence.std(axis=0, ddof=2) / math.sqrt(replications)
    half_width = np.where(varies, special.stdtrit(replications - 2, 0.975) * error, 2)
    half_width[0] = 0
    interval = np.maximum(mean - half_width, -1), np.minimum(mean + half_width, 1)
    return Autocorrelation(times - times[0], mean, interval)
