"""Shooting on one grid, and extrapolation over ever finer ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Floats, real
from ._grid import Discretized, Grid, first_grid
from ._model import Model
from ._sizes import subdivide

# Products in one pass up the grid: a second or two, so that Ctrl-C is never long in coming.
_MOST_WORK = 4e9
_MOST_WINDOW = 2**14
# The idle share that stands for 0 at the largest load, as log(busy / idle).
NEARLY_FULL = 18.0


class NotConverged(RuntimeError):
    """A solver could not reach its tolerance, so it gives no number."""


def check_tolerance(tolerance: object) -> float:
    value = real("tolerance", tolerance, positive=True)
    if not 1e-9 <= value <= 0.1:
        raise ValueError(f"tolerance={value:g} is not allowed; give 1e-9 to 0.1")
    return value


def not_converged(what: str, error: float, tolerance: float, instead: str) -> NotConverged:
    if error == math.inf:
        return NotConverged(f"{what} did not converge on any affordable grid; use {instead}")
    return NotConverged(
        f"{what} did not converge to tolerance={tolerance:g}: its error is still {error:.2g} "
        f"on the finest grid; raise tolerance, or use {instead}"
    )


@dataclass
class Root:
    """The root of a rising function. A search starts from the last one's root and slope."""

    x: float
    low: float
    high: float
    slope: float = 1.0
    previous: float | None = None

    def find(self, function: Callable[[float], float], tolerance: float) -> bool:
        """On success, `function` was last called at the root."""
        # Roots on grids that halve close in by a factor of 4.
        x = self.x if self.previous is None else self.x + (self.x - self.previous) / 4
        x, slope = min(max(x, self.low), self.high), self.slope
        below, above, stride, last = -math.inf, math.inf, 1.0, None
        for _ in range(200):
            value = function(x)
            if last is not None and (secant := (value - last[1]) / (x - last[0])) > 0:
                slope = secant
            below, above = (x, above) if value < 0 else (below, x)
            step = -value / slope
            stuck = min(abs(step), above - below) <= 4e-15 * max(abs(x), 1)
            if abs(value) <= tolerance or (stuck and abs(value) < 1e-8):
                self.previous, self.x = (self.x if self.slope != 1 else None), x
                self.slope = slope
                return True
            slow = last is not None and abs(value) > 0.7 * abs(last[1])
            last = x, value
            if above - below < math.inf:
                x = x + step if below < x + step < above and not slow else (below + above) / 2
            else:
                x += math.copysign(stride if slow else min(abs(step), stride), step)
                x, stride = min(max(x, self.low), self.high), 2 * stride
            if x == last[0]:
                break
        return False


def grids(model: Model, grid: Grid) -> Iterator[Discretized]:
    """The model on ever finer grids, as far as they are affordable."""
    while grid.window <= _MOST_WINDOW:
        discretized = Discretized(model, grid)
        yield discretized
        # It takes three grids to estimate an error, so they may cost more.
        allowed = _MOST_WORK * (3 if grid.refinement < 2 else 1)
        if discretized.work * (8 if len(discretized.classes) > 8 else 4) > allowed:
            return
        # A heavy tail is followed further each time, so that the error shows its cut too.
        grid = grid.refined(2.0 if discretized.heavy else 1.0)


class Shot:
    """One pass up the grid, from a guess of log(busy / idle)."""

    def __init__(self, on: Discretized, rate: float, odds: float) -> None:
        self.on, self.busy = on, 1 / (1 + math.exp(-odds))
        idle = 1 / (1 + math.exp(odds))
        self.masses = on.cavity.march(rate, idle, self.busy, on.soonest, on.most)
        self.beyond = on.beyond(self.masses, on.workload_index)

    @property
    def residual(self) -> float:
        """Where the tail ends, as a share of where it starts. It should end at 0."""
        if not len(self.masses):
            return -1.0
        return max(1 - (float(self.masses.sum()) + self.beyond) / self.busy, -1.0)


class Shooter:
    """Finds the workload law on each of a series of grids."""

    def __init__(self, model: Model, load: float) -> None:
        self.model, self.rate = model, load / model.mean
        busy = load * model.copies if model.copies else min(1.25 * load, 0.9)
        self.odds = math.log(busy / (1 - busy))
        if model.rule == "first_below":
            self.root = Root(load / 2, 0.0, load)
        else:
            racing = model.rule in ("race", "small") and model.cuts[0] == math.inf
            self.root = Root(self.odds, -700.0, NEARLY_FULL if racing else 700.0, 0.999)

    def solve(self, on: Discretized) -> Shot | None:
        shot = None

        def end_of_tail(odds: float) -> float:
            nonlocal shot
            shot = Shot(on, self.rate, odds)
            return shot.residual

        def share_above(guess: float) -> float:
            nonlocal shot
            on.set_share_above(guess)
            shot = Shot(on, self.rate, self.odds)
            edges = on.grid.edges(len(shot.masses))
            below = float(shot.masses @ share_below(edges, self.model.cuts[0]))
            return guess - shot.busy + below if len(shot.masses) else 1.0

        function = share_above if self.model.rule == "first_below" else end_of_tail
        return shot if self.root.find(function, 1e-14 if on.heavy else 1e-10) else None


def share_below(edges: Floats, cut: float) -> Floats:
    """The part of each cell that lies below `cut`."""
    return np.clip((cut - edges[:-1]) / np.diff(edges), 0, 1)


class Extrapolation:
    """Richardson's extrapolation of values whose error falls as the square of the step."""

    def __init__(self, aligned: bool, or_linear: bool = False) -> None:
        self._aligned, self._or_linear = aligned, or_linear
        self._raw: list[Floats] = []

    def add(self, values: Floats) -> tuple[Floats, Floats]:
        """The best values so far and an estimate of their errors, infinite before three grids."""
        self._raw.append(values)
        if len(self._raw) < 3:
            return values, np.full(values.shape, math.inf)
        coarse, middle, fine = self._raw[-3:]
        best = fine + (fine - middle) / 3
        error = np.abs(best - middle - (middle - coarse) / 3)
        if self._or_linear:
            linear = np.abs(2 * fine - 3 * middle + coarse)
            best, error = np.where(linear < error, [2 * fine - middle, linear], [best, error])
        if not self._aligned:
            # A jump inside a cell makes the error erratic, and two grids may agree by chance.
            error = np.maximum(error, np.abs(fine - middle) / 3)
        return best, error


def mean_minimum(model: Model, counts: list[int]) -> list[float]:
    """For each count, the mean of the least of that many replicas' sizes."""
    common = 1.0 if model.job is None else model.job.law.mean * model.job.scale
    own = model.own
    if own is None:
        return [common] * len(counts)
    mean = own.law.mean * own.scale
    if model.exponential:
        return [mean / count for count in counts]
    mesh = subdivide(mean * 2.0 ** np.arange(-80, 101), 16)
    mesh = np.union1d(np.append(mesh, 0.0), own.knots)
    points, weights = np.polynomial.legendre.leggauss(4)
    tail = own.sf(mesh[:-1] + np.outer((1 + points) / 2, np.diff(mesh)))
    shares = np.outer(weights / 2, np.diff(mesh))
    return [common * (float(np.sum(shares * tail**n)) if n > 1 else mean) for n in counts]


def largest_load(model: Model, tolerance: float) -> float:
    """The load at which the busy share reaches 1."""
    if model.known_limit is not None:
        return model.known_limit
    # Each job takes at least its smallest replica's work, and at most all of its replicas'.
    most = 1 / mean_minimum(model, [model.d])[0]
    least = 1 / (model.d * model.mean)
    root = Root(math.log(least * most) / 2, math.log(least) - 0.1, math.log(most) + 0.1, 0.999)
    grid = first_grid(model, most, span=128)
    series, error = Extrapolation(grid.aligned), math.inf
    for on in grids(model, grid):

        def shortfall(log_rate: float, on: Discretized = on) -> float:
            return -Shot(on, math.exp(log_rate), NEARLY_FULL).residual

        if not root.find(shortfall, 1e-9):
            series = Extrapolation(grid.aligned)
            continue
        best, errors = series.add(np.array([root.x]))
        error = float(errors[0])
        if error <= tolerance:
            return math.exp(best[0]) * model.mean
    raise not_converged("the largest load", error, tolerance, "replicaq.max_load")
