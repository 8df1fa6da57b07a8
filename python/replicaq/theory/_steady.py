"""The steady state by the cavity solver: refine the grid until every metric has settled."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from .._checks import Floats
from .._results.estimates import Estimate
from ._distributions import Distributions
from ._grid import first_grid
from ._hedging import HedgedLaws
from ._model import Model, unstable
from ._prediction import law, value
from ._scaled import ScaledLaws
from ._sizes import subdivide
from ._solver import (
    Extrapolation,
    NotConverged,
    Shooter,
    grids,
    largest_load,
    not_converged,
)
from ._stays import stay_index, total_stay
from ._views import Points

LAWS = ("response_time", "waiting_time", "workload")
FIRST_END = "first_end"  # of a hedged job's first replica; no metric
_WASTED = 7  # its place among the measures
_MOST_ATOMS = 4096
_MANY_CLASSES = 64
# Only with so few idle servers can a coarse grid have a solution that the model lacks.
_FEW_IDLE = 0.02


def steady_state(
    model: Model, load: float, servers: int, tolerance: float
) -> tuple[dict[str, Estimate], float]:
    """The metrics by name, and their largest relative error."""
    limit, indices = model.known_limit, model.tail_indices()
    shooter = Shooter(model, load, tolerance)
    grid = first_grid(model, shooter.rate)
    if indices["workload"] < math.inf and limit is not None:
        # Near the limit, the tail becomes a pure power only later.
        grid = replace(grid, reach=grid.reach / max(1 - load / limit, 1e-6))
    series, coarser, error = Extrapolation(grid.aligned, cubic=model.has_few_scales), None, math.inf
    partial = None
    for on in grids(model, grid):
        shot = shooter.solve(on)
        if limit is None and (shot is None or shot.busy_by_kind[0] > 1 - _FEW_IDLE):
            limit = _checked_limit(model, load)
        if shot is None:
            if series.give_up():
                break
            continue
        laws = (
            HedgedLaws if model.rule == "hedged" else ScaledLaws if on.by_scale else Distributions
        )(shot)
        best, errors = series.add(_measure(laws, indices, shooter.rate))
        relative = errors / scales(best)
        error, others = float(relative.max()), float(np.delete(relative, _WASTED).max())
        if others <= tolerance and coarser is not None:
            figures = _laws(laws, coarser, best, errors, indices)
            figures |= shares(model, load, servers, best, errors)
            if error <= tolerance:
                return figures, error
            # Wasted work is a difference of two times, and where they are huge it may never
            # settle. The other figures then stand without it.
            del figures["wasted_work"]
            partial = figures, others
            if error > 1:
                break
        coarser = laws
    if partial is not None:
        return partial
    raise not_converged("the mean-field solver", error, tolerance, "simulate")


def rough_first_end(model: Model, load: float, count: int) -> Estimate | None:
    """The time that a hedged job's first replica would take, from `count` coarse grids."""
    shooter, found = Shooter(model, load, 0.1 / 30 ** (count - 1)), []
    for on in itertools.islice(grids(model, first_grid(model, shooter.rate)), count + 1):
        if (shot := shooter.solve(on)) is not None:
            found.append(HedgedLaws(shot))
        if len(found) == count:
            table = functools.partial(_tabulated, FIRST_END, found[-1], found[0])
            return law(math.nan, math.nan, table)
    return None


def _checked_limit(model: Model, load: float) -> float:
    limit = largest_load(model, 1e-3)
    if load > 0.998 * limit:
        with contextlib.suppress(NotConverged):
            limit = largest_load(model, 2e-5)
    if load >= limit:
        raise unstable(load, limit)
    return limit


def _measure(laws: Distributions, indices: dict[str, float], rate: float) -> Floats:
    """Two moments of each of `LAWS`; busy, wasted and lost shares; replicas' stay and number."""
    view, busy = laws.averages, laws.workload[0]
    moments = [
        laws.response_moments(indices["response_time"]),
        laws.moments(laws.waiting_time(view), indices["waiting_time"]),
        laws.moments(view.of(laws.workload), indices["workload"]),
    ]
    stay = total_stay(laws, moments[0][0], rate) if stay_index(laws.model) > 1 + 1e-9 else 0.0
    wasted = 0.0 if laws.model.wastes_nothing else 1 - rate * laws.useful_work() / busy
    return np.append(moments, [busy, wasted, laws.loss, stay, laws.replicas()])


def scales(values: Floats) -> Floats:
    """What each error is measured against: the value, unless it is negligible."""
    sizes = np.abs(values) + 1e-300
    sizes[2:4] = np.maximum(sizes[2:4], 0.01 * sizes[0:2])
    sizes[7:9] = np.maximum(sizes[7:9], [0.1, 0.001])
    # Second moments weigh the coarse end of the grid, and are allowed a larger error.
    sizes[1:6:2] *= 10
    return sizes


def _laws(
    fine: Distributions,
    coarse: Distributions,
    best: Floats,
    errors: Floats,
    indices: dict[str, float],
) -> dict[str, Estimate]:
    unit = fine.model.unit
    figures: dict[str, Estimate] = {}
    for i, name in enumerate(LAWS):
        index, table = indices[name], functools.partial(_tabulated, name, fine, coarse)
        mean = best[2 * i] * unit if index > 1 + 1e-9 else math.inf
        second = best[2 * i + 1] * unit * unit if index > 2 + 1e-9 else math.inf
        figures[name] = law(mean, second, table, errors[2 * i] * unit, index)
    if fine.model.rule == "hedged":
        # A hedged run's workload is the remaining sizes, not the time until a server is free.
        del figures["workload"]
        table = functools.partial(_tabulated, FIRST_END, fine, coarse)
        figures[FIRST_END] = law(math.nan, math.nan, table)
    return figures


def _tabulated(name: str, fine: Distributions, coarse: Distributions) -> tuple[Floats, Floats]:
    """Points, and a metric's tail at them, extrapolated from two grids."""
    fine = fine.for_points if name == "response_time" else fine
    model, edges = fine.model, fine.edges[fine.edges <= coarse.edges[-1]]
    fork_join = model.rule == "earliest" and model.needed > 1 and model.own is not None
    ends = name in ("response_time", FIRST_END)
    x = probes = subdivide(edges, 1 if ends and (fork_join or fine.on.rows > _MANY_CLASSES) else 4)
    if ends or model.rule == "hedged":
        x, probes = _with_atoms(x, fine)

    def tail(laws: Distributions) -> Floats:
        view = Points(laws.edges, probes)
        if name == "workload":
            return view.of(laws.workload)
        return laws.response(view) if name == "response_time" else getattr(laws, name)(view)

    if name == "response_time" and fine.on.classes.blur.any():
        # The steps that a quadrature leaves differ between grids, and do not extrapolate.
        return x * model.unit, tail(fine)
    coarse = coarse.for_points if name == "response_time" else coarse
    tails = [tail(laws) for laws in dict.fromkeys((fine, coarse))]
    return x * model.unit, tails[0] + (tails[0] - tails[-1]) / 3


def _with_atoms(x: Floats, laws: Distributions) -> tuple[Floats, Floats]:
    """`x` with the sizes' knots, and each atom twice; and where to evaluate a tail for each."""
    on = laws.on
    tables = [table for kind in on.kinds for table in (kind.classes, on.others or kind.lone)]
    atoms, masses = np.concatenate([table.atoms() for table in tables], axis=1)
    if laws.model.rule == "hedged":
        delay = laws.model.delay
        atoms, masses = np.r_[atoms, delay, atoms + delay], np.r_[masses, 1, masses / 2]
    atoms = np.unique(atoms[np.argsort(-masses)[:_MOST_ATOMS]])
    atoms = atoms[(atoms > 0) & (atoms < x[-1])]
    knots = np.concatenate([table.sizes.knots * table.scales[-1] for table in tables[1::2]])
    knots = knots[:_MOST_ATOMS]
    x = np.union1d(x, np.append(x[1] * 2.0 ** (np.arange(-80, 12) / 4), knots[knots < x[-1]]))
    near = np.searchsorted(atoms, x * (1 + 1e-9)) > np.searchsorted(atoms, x * (1 - 1e-9))
    points = np.concatenate([x[~near], atoms, atoms])
    probes = np.concatenate([x[~near], atoms * (1 - 1e-13), atoms * (1 + 1e-13)])
    order = np.argsort(probes)
    return points[order], probes[order]


def shares(
    model: Model, load: float, servers: int, best: Floats, errors: Floats
) -> dict[str, Estimate]:
    rate, (busy, wasted, loss) = load / model.mean, np.clip(best[6:9], 0, 1)
    in_full = model.copies is not None and len(model.kinds) == 1
    total = servers * rate / model.unit
    length = rate * best[9] if stay_index(model) > 1 + 1e-9 else math.inf
    return {
        "queue_length": value(length, rate * errors[9]),
        "utilization": value(load * (model.copies or 0)) if in_full else value(busy, errors[6]),
        "wasted_work": value(wasted, errors[7]),
        "loss_probability": value(loss, errors[8]),
        "throughput": value(total * (1 - loss), total * errors[8]),
        "replicas_per_job": value(best[10], errors[10]),
    }
