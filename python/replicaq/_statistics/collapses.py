"""Finds where a run fell from a good state into a collapsed one, and did not recover.

Response times cannot show that, as they leave out the jobs that are lost. A stretch counts as
collapsed if each job done took far more time in queues than before, and more replicas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .columns import AREA, ARRIVALS, COLUMNS, DURATION, PRESENCE, REPLICAS, SERVED
from .series import grouped

# Batches are joined into stretches of at least so many jobs.
_LEAST_JOBS = 100
# In a collapsed stretch, each job done takes so many times the time in queues, and the replicas.
_MORE_PRESENCE, _MORE_REPLICAS = 2.5, 1.1
# From a first half to a second, linear growth gives 3, and that of a critical system 1.83.
_RUNAWAY = 2.3


class Collapse(NamedTuple):
    """The collapse of one replication. Times count from its first batch.

    Attributes:
        start: The start of the stretch in which it collapsed.
        end: The end of that stretch.
        runaway: Whether the backlog has grown steadily since.
    """

    start: float
    end: float
    runaway: bool


def is_collapsed(sums: Floats, good: Floats) -> NDArray[np.bool_]:
    """Say whether each row of sums is collapsed, against those of a good state. It broadcasts."""

    def exceeds(column: int, factor: float) -> NDArray[np.bool_]:
        mine = sums[..., column] * good[..., SERVED]
        return mine >= factor * good[..., column] * sums[..., SERVED]

    worse = exceeds(PRESENCE, _MORE_PRESENCE) & exceeds(REPLICAS, _MORE_REPLICAS)
    return worse & (good[..., SERVED] > 0) & (sums[..., ARRIVALS] > 0)


def _stretches(batches: Floats) -> Floats:
    """Join the batches into stretches with enough jobs in each."""
    # The last batch may have only begun, so it joins the one before.
    if len(batches) > 1 and batches[-1, ARRIVALS] < _LEAST_JOBS:
        batches = np.vstack([batches[:-2], batches[-2:].sum(axis=0)])
    return grouped(batches, max(int(batches[:, ARRIVALS].sum() // _LEAST_JOBS), 1))


def _grows(stretches: Floats) -> bool:
    if len(stretches) < 2:
        return False
    halves = grouped(stretches, 2)
    early, late = (halves[:, AREA] / halves[:, DURATION]).tolist()
    return bool(late > _RUNAWAY * early)


class Collapses:
    """Gathers the collapses of a run's replications. Only one that lasts `shortest` counts."""

    def __init__(self, shortest: float) -> None:
        self._shortest = shortest
        self._falls: list[Collapse] = []
        self._passing = self._lasting = 0.0  # the time spent in collapses of each kind
        self._fallen, self._upright = np.zeros((2, COLUMNS))  # the sums of the final states

    def add(self, batches: Floats) -> None:
        # A trace goes on after its last arrival, until the servers are idle.
        if not len(met := np.flatnonzero(batches[:, ARRIVALS])):
            return
        rows = _stretches(batches[: met[-1] + 1])
        before = np.cumsum(rows, axis=0)
        after, later = before[-1] - before, np.arange(len(rows))
        # Entry (i, j) says whether stretch j is collapsed against all those up to stretch i.
        low = is_collapsed(rows[np.newaxis], before[:, np.newaxis])
        stays = (low | (rows[:, ARRIVALS] == 0) | (later <= later[:, np.newaxis])).all(axis=1)
        stays &= after[:, DURATION] >= self._shortest
        if not stays.any():
            self._passing += rows[low[-1], DURATION].sum()
            self._upright += rows[len(rows) // 2 :].sum(axis=0)
            return
        # Filling up from empty can look like a collapse, so a later one is preferred.
        done = [sums[:, SERVED] / sums[:, REPLICAS].clip(1) for sums in (before, after)]
        last = int(np.argmax(stays * (done[0] - done[1]) * np.sqrt(before[:, DURATION])))
        self._passing += rows[low[last] & (later <= last), DURATION].sum()
        self._lasting += after[last, DURATION]
        self._fallen += after[last]
        start, end = before[last : last + 2, DURATION].tolist()
        self._falls.append(Collapse(start, end, _grows(rows[last + 1 :])))

    @property
    def found(self) -> list[Collapse]:
        """The collapses that count. None do if they come and go, as any run may end in one."""
        return self._falls if self._lasting > self._passing else []

    @property
    def split(self) -> bool:
        """Whether some replications ended collapsed, and the others did not."""
        return bool(self.found and is_collapsed(self._fallen, self._upright))


def recovery(batches: Floats) -> int:
    """Count the batches that a run which starts collapsed takes to get out."""
    if not len(batches):
        return 0
    return int(np.argmin(is_collapsed(batches, batches[len(batches) // 2 :].sum(axis=0))))
