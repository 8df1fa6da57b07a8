"""From the workload law on a grid to the laws of waiting and response times, and wasted work."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from . import _cavity
from ._grid import Table
from ._solver import Shot, share_below


class Start(NamedTuple):
    """When a replica starts: P(start > s) at each edge, and the chance that it starts at all."""

    tail: Floats
    total: float = 1.0


def fewer_than(k: int, n: int, unfinished: Floats) -> Floats:
    """The chance that fewer than `k` of `n` independent replicas have finished."""
    unfinished = np.clip(unfinished, 0, 1)
    if k <= 1:
        return unfinished**n * k
    from scipy.special import betainc

    return betainc(n - k + 1, k, unfinished) if k <= n else np.ones_like(unfinished)


def shortfall(k: int, n: int, unfinished: Floats) -> Floats:
    """The mean number by which the finished among `n` replicas fall short of `k`."""
    rest = n * (1 - unfinished) * fewer_than(k - 1, n - 1, unfinished)
    return k * fewer_than(k, n, unfinished) - rest


def interpolate(edges: Floats, values: Floats, x: Floats) -> Floats:
    """Piecewise parabolas that take their curvature from the smoother side, to respect kinks."""
    slopes = np.diff(values) / np.diff(edges)
    bends = np.diff(slopes) / (edges[2:] - edges[:-2])
    left, right = np.append(bends[0], bends), np.append(bends, bends[-1])
    bend = np.where(np.abs(left) < np.abs(right), left, right)
    x = np.minimum(x, edges[-1])
    cell = np.minimum(np.searchsorted(edges, x, side="right"), len(slopes)) - 1
    return values[cell] + (x - edges[cell]) * (slopes[cell] + (x - edges[cell + 1]) * bend[cell])


def _padded(values: Floats, length: int) -> Floats:
    return np.concatenate([values[:length], np.zeros(max(length - len(values), 0))])


class Averages:
    """Tails as averages over the cells, from which moments follow."""

    def __init__(self, edges: Floats) -> None:
        self.x = (edges[:-1] + edges[1:]) / 2

    def of(self, tail: Floats) -> Floats:
        return (tail[:-1] + tail[1:]) / 2

    def size(self, table: Table) -> Floats:
        return _padded(table.moments[0], len(self.x))

    def busy_end(self, table: Table, start: Start) -> Floats:
        """P(start > 0, start + size > s)."""
        return table.total * self.of(start.tail) + table.kernel.convolve(
            -np.diff(start.tail), False
        )

    def over_sizes(self, table: Table, function: Callable[[Floats], Floats]) -> Floats:
        """A function of the size's tail, which may jump inside a cell."""
        if not len(table.jumps[0]):
            return function(self.size(table))
        high, low = (_padded(side, len(self.x)) for side in table.jumps)
        share = np.clip((self.size(table) - low) / np.maximum(high - low, 1e-300), 0, 1)
        return share * function(high) + (1 - share) * function(low)


class Points:
    """Tails at given points."""

    def __init__(self, edges: Floats, x: Floats) -> None:
        self.edges, self.x = edges, x

    def of(self, tail: Floats) -> Floats:
        return interpolate(self.edges, tail, self.x)

    def size(self, table: Table) -> Floats:
        return table.sf(self.x)

    def busy_end(self, table: Table, start: Start) -> Floats:
        serving = np.append(0.0, table.kernel.convolve(-np.diff(start.tail), True))
        return self.of(table.total * start.tail + serving)

    def over_sizes(self, table: Table, function: Callable[[Floats], Floats]) -> Floats:
        if not table.blur:
            return function(self.size(table))
        stretches = 1 + table.blur * np.linspace(-5 / 12, 5 / 12, 6)
        return np.mean([function(table.sf(self.x / stretch)) for stretch in stretches], axis=0)


View = Averages | Points


def end_tail(view: View, table: Table, start: Start) -> Floats:
    """P(start + size > s)."""
    return view.busy_end(table, start) + (start.total - start.tail[0]) * view.size(table)


def of_ends(view: View, table: Table, function: Callable[..., Floats], *starts: Start) -> Floats:
    """A function of P(start + size > s) for each of `starts`."""
    parts = [(view.busy_end(table, start), start.total - start.tail[0]) for start in starts]
    return view.over_sizes(table, lambda size: function(*(a + b * size for a, b in parts)))


class Laws:
    """The steady state that one successful shot describes."""

    def __init__(self, shot: Shot) -> None:
        self.on, self.model, self._shot = shot.on, shot.on.model, shot
        self.edges = self.on.grid.edges(len(shot.masses))
        self.workload = self._up_to(math.inf).tail
        # The starts of the other replicas and of the first, where they are sent at all.
        self.other, self.first = (self._up_to(cut) for cut in self.model.cuts)
        self.above = 1 - self.other.total
        self.loss = 0.0
        if self.model.rule == "timed":
            self.loss = (1 - self.first.total) * self.above ** (self.model.d - 1)

    def _up_to(self, cut: float) -> Start:
        masses, beyond = self._shot.masses, self._shot.beyond
        if cut == math.inf:
            # Summed from the top, so that small tails keep their digits.
            return Start(np.append(np.cumsum(masses[::-1])[::-1], 0.0) + beyond)
        below = masses * share_below(self.edges, cut)
        above = max(float(np.sum(masses - below)) + beyond, 0.0)
        return Start(np.append(np.cumsum(below[::-1])[::-1], 0.0), 1 - above)

    @functools.cached_property
    def fallback(self) -> Start:
        """The start of a job whose candidates are all above the threshold."""
        tail = self.above ** (self.model.d - 1) * (self.workload - self.other.tail)
        return Start(tail, self.above**self.model.d)

    def _least(self, first: Floats, other: Floats) -> Floats:
        """From the tails of single replicas, the chance that some were sent and all exceed s."""
        d, above, unsent = self.model.d, self.above, 1 - self.first.total
        if self.model.rule != "timed":
            first, unsent = other, above
        if above < 1e-30:
            return first * other ** (d - 1)
        # (above + other)^(d-1) - above^(d-1), without cancellation.
        others = (above + other) ** (d - 1)
        gain = -others * np.expm1((1 - d) * np.log1p(np.maximum(other, 0) / above))
        return first * others + unsent * gain

    @functools.cached_property
    def waiting(self) -> Floats:
        """The tail of a served job's waiting time, at the edges."""
        model, tail = self.model, self.workload
        if model.rule == "small":
            big = self.on.lone.total
            return big * tail + (1 - big) * tail**model.d
        if model.rule == "first_below":
            share = (1 - self.above**model.d) / (1 - self.above)
            return share * self.other.tail + self.fallback.tail
        least = self._least(self.first.tail, self.other.tail)
        return least + self.fallback.tail if model.rule == "race" else least / (1 - self.loss)

    def response(self, view: View) -> Floats:
        """The tail of a served job's response time."""
        model, on, anywhere = self.model, self.on, Start(self.workload)
        d, k = model.d, model.needed
        if model.one_replica:
            return end_tail(view, on.lone, Start(self.waiting))
        if model.own is None and model.rule != "small":
            start = self.waiting if k == 1 else fewer_than(k, d, self.workload)
            return end_tail(view, on.lone, Start(start))

        first = on.classes[0][1]
        if model.own is None:
            tail = end_tail(view, first, Start(self.workload**d))
        elif on.others is not None:
            tail = end_tail(view, first, anywhere) * end_tail(view, on.others, anywhere) ** (d - 1)
        else:
            tail = np.zeros_like(view.x)
            for weight, table in on.classes:
                if model.rule == "earliest":
                    tail += weight * self._last_of_earliest(view, table)
                elif k > 1:
                    tail += weight * of_ends(view, table, lambda q: fewer_than(k, d, q), anywhere)
                else:
                    tail += weight * of_ends(view, table, self._least, self.first, self.other)
        if model.rule == "small":
            return tail + end_tail(view, on.lone, anywhere)
        if model.rule == "race" and self.above > 0:
            return tail + end_tail(view, on.lone, self.fallback)
        return tail / (1 - self.loss)

    def _last_of_earliest(self, view: View, table: Table) -> Floats:
        """The tail of the last end among the `needed` replicas that start first."""
        needed, edges = self.model.needed, self.edges
        last = fewer_than(needed, self.model.d, self.workload)
        areas = _padded(table.moments[0], len(edges) - 1) * np.diff(edges)
        job = (edges, self.workload, last, np.append(0.0, np.cumsum(areas)), needed)
        return view.over_sizes(table, lambda size: _cavity.fork_join(*job, view.x, size))

    def moments(self, averages: Floats, index: float) -> list[float]:
        """The mean and the second moment of a tail; 0 stands for an infinite one."""
        terms = averages * np.diff(self.edges)
        second = terms * (self.edges[:-1] + self.edges[1:])
        return [
            float(part.sum()) + self.on.beyond(part, index - order) if index > order + 1e-9 else 0.0
            for order, part in ((1, terms), (2, second))
        ]

    def useful_work(self) -> float:
        """The mean work of a job's needed replicas.

        A winner's size is its end less its start. Its start has no atom above 0, so that
        ties between replicas do not matter.
        """
        model, on = self.model, self.on
        if (
            model.own is None
            or model.rule in ("earliest", "first_below")
            or model.d == model.needed
        ):
            return model.needed * model.mean * (1 - self.loss)
        view, widths = Averages(self.edges), np.diff(self.edges)
        useful = 0.0
        if model.rule == "small":
            terms = view.size(on.lone) * widths
            useful = float(terms.sum()) + on.beyond(terms, on.workload_index)
        for weight, table in on.classes:
            if on.others is not None:
                useful += self._useful_if_first_small(view, table, on.others)
            elif model.needed > 1:
                useful += weight * self._useful_of_several(view, table)
            else:
                useful += weight * self._useful_of_one(view, table)
        if model.rule == "small":
            return useful
        # The replicas that run alone, which the sums above leave out.
        first, other = self._alone()
        first = first * self.first.total if model.rule == "timed" else first
        return useful + model.mean * (first + other * self.other.total)

    def _alone(self) -> tuple[float, float]:
        """The chance that the first replica has no rival, and the sum of that over the others."""
        d, above = self.model.d, self.above
        if self.model.rule == "timed":
            return above ** (d - 1), (d - 1) * (1 - self.first.total) * above ** (d - 2)
        return above ** (d - 1), (d - 1) * above ** (d - 1)

    def _starts_by_end(self, view: Averages, table: Table, start: Start) -> Floats:
        """E[start; start + size is in the cell], for each unit of the cell's width."""
        weighted = -np.diff(start.tail) * view.x
        running = np.append(0.0, table.kernel.convolve(weighted, True))
        return (table.total * weighted - np.diff(running)) / np.diff(self.edges)

    def _useful_of_one(self, view: Averages, table: Table) -> float:
        d, above = self.model.d, self.above
        first = self.first if self.model.rule == "timed" else self.other
        starts = [self._starts_by_end(view, table, start) for start in (first, self.other)]
        alone = self._alone()

        def density(one: Floats, other: Floats) -> Floats:
            rest = (above + other) ** (d - 2)
            wins = rest * (above + other), (d - 1) * (1 - first.total + one) * rest
            ends = self._least(one, other) - alone[0] * one - alone[1] * other
            return ends - starts[0] * (wins[0] - alone[0]) - starts[1] * (wins[1] - alone[1])

        return self._sum(of_ends(view, table, density, first, self.other))

    def _useful_of_several(self, view: Averages, table: Table) -> float:
        d, k, anywhere = self.model.d, self.model.needed, Start(self.workload)
        starts = self._starts_by_end(view, table, anywhere)

        def density(late: Floats) -> Floats:
            return shortfall(k, d, late) - d * starts * fewer_than(k, d - 1, late)

        return self._sum(of_ends(view, table, density, anywhere))

    def _useful_if_first_small(self, view: Averages, small: Table, others: Table) -> float:
        d, anywhere = self.model.d, Start(self.workload)
        one, other = (end_tail(view, table, anywhere) for table in (small, others))
        own, theirs = (self._starts_by_end(view, table, anywhere) for table in (small, others))
        return self._sum(((one - own) * other - (d - 1) * theirs * one) * other ** (d - 2))

    def _sum(self, density: Floats) -> float:
        """The integral of a density that falls as the tail of a race with one spare replica."""
        model, terms = self.model, density * np.diff(self.edges)
        racing = max(model.d - model.needed + 1 if model.cuts[0] == math.inf else 2, 2)
        index = self.on.workload_index * (racing if model.cuts[0] == math.inf else math.inf)
        if model.rule == "small" and model.own is not None and model.job is None:
            index = model.d * self.on.workload_index
        # Where the ends have no mean, both integrals diverge alike, and this is their limit.
        return float(terms.sum()) + (self.on.beyond(terms, index - 1) if index != 1 else 0.0)
