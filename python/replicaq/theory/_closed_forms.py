"""Limits that have a closed form when sizes are exponential."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._checks import Floats
from .._results.estimates import Estimate
from ._model import Model
from ._prediction import counts, law, value
from ._sizes import subdivide

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SLOW_CELLS = 80


def closed_form(model: Model, load: float) -> dict[str, Estimate] | None:
    """The metrics of M/M/1, JSW(d), or Redundancy(d) with i.i.d. replicas; None for the rest."""
    single = model.d == 1 and model.copies == 1
    least_workload = model.rule == "earliest" and model.needed == 1
    known = model.memoryless_race or ((single or least_workload) and model.exponential)
    if not known or len(model.kinds) > 1:
        return None
    d, mean = model.d, model.mean * model.unit
    if single:
        return memoryless_queue(load, load, 1 - load, mean)
    odds = d * math.log(load) if least_workload else math.log(load)

    def end(x: Floats) -> Floats:
        """(a + (1 − a) exp((d − 1) x))^(−1 / (d − 1)), where log a = `odds`."""
        return np.exp(-np.logaddexp(odds, math.log(-math.expm1(odds)) + (d - 1) * x) / (d - 1))

    # Near load 1, the tail stays flat for a while before it falls.
    edges = _mesh(1 / d, 1.5, 40 - 2 * math.log(-math.expm1(odds)))
    power = 1 if least_workload else d
    response = _law(lambda x: end(x) ** power, edges, mean)
    workload = _law(lambda x: load * end(x) ** power, edges, mean)
    waiting = _law(lambda x: (load * end(x) ** power) ** d, edges, mean)
    if least_workload:
        waiting_replicas = d if model.queued else 1
        queue, wasted = value(load * (waiting_replicas * waiting.mean / mean + 1)), 0.0
    else:
        queue, wasted = value(load * d * response.mean / mean), _wasted(end, edges, load, d)
    return {
        "response_time": response,
        "waiting_time": waiting,
        "workload": workload,
        "queue_length": queue,
        "utilization": value(load),
        "wasted_work": value(wasted),
        "replicas_per_job": value(d if model.rule == "race" or model.queued else 1),
    }


def memoryless_queue(load: float, waits: float, idle: float, mean: float) -> dict[str, Estimate]:
    """The metrics of GI/M/1, where a job `waits` or finds the server `idle` with those chances."""
    edges = _mesh(1 / idle, 1 / idle)
    length = math.ceil(-37 / math.log(max(waits, 1e-300))) if idle > 4e-5 else None
    if length is None:
        queue: Estimate = value(load / idle, var=load * (1 + waits - load) / idle**2)
    else:
        queue = counts(load * waits ** np.arange(length, dtype=np.float64))
    return {
        "response_time": _law(lambda x: np.exp(-idle * x), edges, mean),
        "waiting_time": _law(lambda x: waits * np.exp(-idle * x), edges, mean),
        "workload": _law(lambda x: load * np.exp(-idle * x), edges, mean),
        "queue_length": queue,
        "utilization": value(load),
        "wasted_work": value(0),
    }


def _mesh(fast: float, slow: float, span: float = 40) -> Floats:
    """Cells that resolve both scales of decay, up to where the slower has died out."""
    later = span * fast + np.linspace(0, 40 * slow, _SLOW_CELLS + 1)
    return np.append(np.arange(0, span, 0.5) * fast, later)


def _nodes(edges: Floats) -> tuple[Floats, Floats]:
    width = np.diff(edges)[:, None]
    return edges[:-1, None] + width * (1 + _POINTS) / 2, width * _WEIGHTS / 2


def _law(tail: Callable[[Floats], Floats], edges: Floats, unit: float) -> Estimate:
    x, weights = _nodes(edges)
    terms = weights * tail(x)

    def tabulated() -> tuple[Floats, Floats]:
        points = subdivide(edges, 64)
        return points * unit, tail(points)

    return law(terms.sum() * unit, 2 * np.sum(terms * x) * unit**2, tabulated)


def _wasted(end: Callable[[Floats], Floats], edges: Floats, load: float, d: int) -> float:
    """1 − the winner's mean size, which is its end less its start."""
    # A replica that starts at u wins with chance w(u) = ∫ exp(u − s) end(s)^(d−1) ds over s > u,
    # and starts have the density load · d · (end − load · end^d) · end^(d−1).
    starts, weights = (part.ravel() for part in _nodes(edges[:-_SLOW_CELLS]))
    sizes, shares = (part.ravel() for part in _nodes(edges[:-_SLOW_CELLS:2]))
    wins = end(starts[:, None] + sizes) ** (d - 1) @ (shares * np.exp(-sizes))
    late = end(starts) ** d
    density = load * d * late * (1 - load * end(starts) ** (d - 1))
    return 1 - float(weights @ (late - d * starts * density * wins))
