"""Gathers the tallies of all replications, before the warm-up is known."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from .. import _core
from .._checks import Floats
from .._figures.estimates import Histogram
from .._model import work
from .._statistics.columns import COLUMNS, SERVED
from .._statistics.falls import Falls
from .._statistics.series import Series, Stack
from .plan import Plan
from .tally import AREA_CARRY, BUSY_CARRY, Tally

_MOST_ROWS = 2**17
_MOST_TAILS = 64
RESPONSE_LAW, WAITING_LAW, WORKLOAD_LAW, QUEUE_LAW, FIRST_TYPE_LAW = range(5)
_NOTHING = np.empty(0)
NO_HISTOGRAM = Histogram(_NOTHING, _NOTHING, _NOTHING)


class Pool:
    """Tallies come in the order of their replications, so that sums round alike everywhere."""

    def __init__(self, plan: Plan, tallies: Iterable[Tally]) -> None:
        self._plan = plan
        self._types = len(plan.system.job_types or ())
        self.series = Series()
        self.type_series = Series(4 * self._types)
        self.records: list[Tally] = []  # without their figures
        self.endings: set[str] = set()
        tries = work.try_time(plan.system)
        self.falls = Falls(3 * (tries + work.pause_time(plan.system))) if tries else None
        self._histograms: list[Floats] = []
        self._rows = 0
        # For each possible cut: corrections to busy time and area, extremes, and busy times.
        self._after: dict[float, tuple[Floats, float, float, Floats]] = {}
        self._tails = Stack(_MOST_TAILS), Stack(_MOST_TAILS)
        self._inputs = Stack()
        self.lacks_tails = False
        # Each server's workload at the horizon, summed over the replications that have it.
        self.backlogs: Floats | float = 0.0
        self.watched = 0
        for tally in tallies:
            self._add(tally)

    def _add(self, tally: Tally) -> None:
        self.endings.add(tally.ending)
        self.lacks_tails |= tally.tails is None
        if tally.backlogs is not None:
            self.backlogs = self.backlogs + tally.backlogs
            self.watched += 1
        if tally.tails is not None:
            for law, stack in enumerate(self._tails):
                stack.add(tally.tails[:, law], tally.ticks)
        if self._plan.controlled and tally.drawn is not None:
            sums = np.hstack([tally.batches, tally.drawn]) if len(tally.drawn) else tally.batches
            self._inputs.add(sums, tally.ticks)
        self.series.add(tally.batches, tally.ticks)
        if self.falls is not None:
            self.falls.add(tally.batches)
        if self._types:
            table = tally.type_batches.reshape(len(tally.batches), 4 * self._types)
            self.type_series.add(table, tally.ticks)
        self._histograms.append(tally.histograms)
        self._rows += len(tally.histograms)
        if self._rows > _MOST_ROWS + 2 * len(self._histograms[0]):
            self._histograms = [_core.merge_rows(np.concatenate(self._histograms)).reshape(-1, 4)]
            self._rows = len(self._histograms[0])
        carries = tally.marks[:, BUSY_CARRY : AREA_CARRY + 1]
        corrections, busy = carries[-1] - carries, tally.server_busy[-1] - tally.server_busy
        low, high = math.inf, 0.0
        for index, (tick, _, _, fastest, slowest) in reversed(
            list(enumerate(tally.marks.tolist()))
        ):
            low, high = min(low, fastest), max(high, slowest)
            mine = corrections[index], low, high, busy[index]
            if (old := self._after.get(tick)) is not None:
                mine = old[0] + mine[0], min(old[1], low), max(old[2], high), old[3] + mine[3]
            self._after[tick] = mine
        self.records.append(
            tally._replace(
                batches=_NOTHING,
                type_batches=_NOTHING,
                marks=_NOTHING,
                server_busy=_NOTHING,
                histograms=_NOTHING,
                tails=None,
                drawn=None,
                backlogs=None,
            )
        )

    @property
    def is_finished(self) -> bool:
        """Whether the measured jobs have all left, so that there are histograms and losses."""
        return self._rows > 0

    def server_busy(self) -> Floats:
        """Each server's busy time since the origin; empty if it was not kept."""
        return self._after[min(self._after)][3]

    def inputs(self) -> tuple[Floats, Floats]:
        """The batches and the sizes drawn, by replication."""
        sums = self._inputs.array(self.series.ticks)
        return sums[..., :COLUMNS], sums[..., COLUMNS:]

    def tails(self, law: int, cut: int) -> tuple[Floats, Floats] | None:
        """Coarse histograms from batch `cut` on, by batch and by replication; or None."""
        if self.lacks_tails:
            return None
        counts = self._tails[law].array(self.series.ticks)[:, cut:]
        batches = counts.sum(axis=0)
        if not batches[:, 0].any():
            return None
        # An old checkpoint has none for the time before it.
        unknown = (batches[:, 0] == 0) & (self.series.total[cut:, SERVED] > 0)
        return batches[~unknown], counts.sum(axis=1)

    def after(self, tick: float) -> tuple[Floats, float, float, Floats]:
        """From `tick` on: what to add to the batches' busy time and area, the least and greatest
        response times, and each server's busy time."""
        return self._after.get(tick) or self._after[math.inf]

    def histograms(self, tick: float) -> list[Histogram]:
        """The distribution of each quantity from `tick` on, in the order of the constants above."""
        low, high, weight, starts = _core.pool_laws(
            np.concatenate(self._histograms),
            tick,
            FIRST_TYPE_LAW + self._types,
            self._plan.service_time,
        )
        parts = itertools.starmap(slice, itertools.pairwise(starts.tolist()))
        return [Histogram(low[part], high[part], weight[part]) for part in parts]
