"""The error of the share of jobs beyond a point, from coarse histograms of the batches."""

from __future__ import annotations

import numpy as np

from .._checks import Floats
from .._results.estimates import NORMAL_QUANTILE, TailError
from .intervals import Residuals, half_widths

# The independent busy periods beyond a point that it takes to trust the variance found there.
_TRUSTED_PERIODS = 100


class Tail:
    """The shares of jobs beyond the edges of the cells.

    Each row of `batches` and of `replications` counts all its jobs, and then those in each cell.
    """

    def __init__(self, batches: Floats, replications: Floats, correlation_time: float) -> None:
        self._tables = [_beyond(batches), _beyond(replications)]
        self._memory = correlation_time
        total = self._tables[0].sum(axis=0)
        self.jobs = float(total[0])
        self.shares = total / total[0]  # from 1 down to 0

    def residuals(self, shares: Floats) -> Residuals:
        """Return the residuals of the tail at the points where it has these values."""
        upper = np.searchsorted(-self.shares, -shares).clip(1, len(self.shares) - 1)
        gap = self.shares[upper - 1] - self.shares[upper]
        part = (shares - self.shares[upper]) / np.where(gap > 0, gap, 1)
        batches, replications = (
            (table[:, upper] * (1 - part) + table[:, upper - 1] * part - shares * table[:, :1])
            / self.jobs
            for table in self._tables
        )
        return Residuals(batches, replications, self._memory)

    def landmarks(self) -> Floats:
        """Shares at the edges of cells, rising, and about a factor of two apart in their odds."""
        inner = self.shares[(self.shares > 0) & (self.shares < 1)]
        _, first = np.unique(np.frexp(inner / (1 - inner))[1], return_index=True)
        return inner[first]

    def error(self, shares: Floats, residuals: Residuals) -> TailError:
        """Return the variance inflation at each of `shares`, from the residuals there."""
        spread = shares * (1 - shares)
        clumping = (half_widths(residuals, shares) / NORMAL_QUANTILE) ** 2 * self.jobs / spread
        # A run that missed the long busy periods would underrate them just where they count.
        for side in (np.flatnonzero(shares < 0.5)[::-1], np.flatnonzero(shares >= 0.5)):
            floor = 0.0
            for index in side.tolist():
                if self.jobs * spread[index] < _TRUSTED_PERIODS * max(clumping[index], floor, 1):
                    clumping[index] = max(clumping[index], floor, 1)
                floor = clumping[index]
        return TailError(self.jobs, shares, clumping)


def _beyond(counts: Floats) -> Floats:
    """All jobs, those beyond each cell's lower edge, and none."""
    beyond = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
    return np.hstack([counts[:, :1], beyond, np.zeros((len(counts), 1))])
