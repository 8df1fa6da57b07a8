"""Redundancy(d) with phase-type sizes, where each convolution is a linear differential equation.

This is the reduction of Hellemans and Van Houdt. It is slower than the grid at the usual
tolerance, and reaches ones that the grid cannot.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import Floats
from .._results.estimates import Estimate
from ._model import Model
from ._prediction import law
from ._roots import Root
from ._sizes import phase_type, subdivide
from ._solver import NEARLY_FULL
from ._steady import LAWS, scales, shares

_MOST_PHASES = 32
_INTEGRALS = 7  # two moments of each law, and the winner's start


class _Equations:
    """The state holds the workload's tail T, two vectors over the phases, and the integrals.

    With identical replicas the vectors are E[T(s − X)^k] from each phase, for k = d and d − 1.
    With independent ones they are P(start ≤ s < end) in each phase, and the same weighted by start.
    """

    def __init__(self, model: Model, load: float, alpha: Floats, matrix: Floats) -> None:
        self.model, self.rate, self.alpha, self.matrix = model, load / model.mean, alpha, matrix
        self.exits = -matrix.sum(axis=1)
        self.end = 3 * model.factors[0].reach + 100 * model.mean

    def tails(self, state: Floats) -> tuple[Any, Any, Any]:
        """Of the response time, the waiting time and the workload."""
        tail, first, d = np.maximum(state[0], 0), state[1 : 1 + len(self.alpha)], self.model.d
        identical = self.model.own is None
        response = self.alpha @ first if identical else (tail + first.sum(axis=0)) ** d
        return response, tail**d, tail

    def slope(self, s: float, state: Floats) -> Floats:
        d, vectors = self.model.d, state[1:-_INTEGRALS].reshape(2, -1)
        response, waiting, tail = self.tails(state)
        if self.model.own is None:
            density = self.rate * d * (response - tail * (self.alpha @ vectors[1]))
            moves = vectors @ self.matrix.T + np.outer([waiting, tail ** (d - 1)], self.exits)
            start = waiting
        else:
            serving = vectors[0].sum()
            rivals = d * max(tail + serving, 0) ** (d - 1)
            density = self.rate * serving * rivals
            moves = vectors @ self.matrix + np.outer([density, s * density], self.alpha)
            start = vectors[1] @ self.exits * rivals
        moments = [each * power for each in (response, waiting, state[0]) for power in (1, 2 * s)]
        return np.concatenate([[-density], moves.ravel(), moments, [start]])

    def integrate(self, odds: float, accuracy: float) -> Any:
        """From a guess of log(busy / idle)."""
        from scipy.integrate import solve_ivp

        busy, idle = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
        vectors = np.outer([idle, 0], self.alpha)
        first = np.ones(vectors.size) if self.model.own is None else vectors.ravel()
        state = np.concatenate([[busy], first, np.zeros(_INTEGRALS)])
        limits = {"rtol": accuracy, "atol": accuracy * min(busy, idle) / 100}
        return solve_ivp(self.slope, (0, self.end), state, "LSODA", dense_output=True, **limits)

    def solve(self, root: Root, accuracy: float) -> Any:
        """The path whose tail ends at 0, or None."""
        path: Any = None

        def end_of_tail(odds: float) -> float:
            nonlocal path
            path = self.integrate(odds, accuracy)
            return float(path.y[0, -1] / path.y[0, 0])

        return path if root.find(end_of_tail, 10 * accuracy) and path.success else None

    def measure(self, path: Any) -> Floats:
        """As the grid's solver measures."""
        busy, (*moments, start) = path.y[0, 0], path.y[-_INTEGRALS:, -1]
        # What is left of the tail at the end is the error of the shot, and no part of the law.
        moments[4] -= path.y[0, -1] * self.end
        moments[5] -= path.y[0, -1] * self.end**2
        wasted = 1 - self.rate * (moments[0] - start) / busy
        return np.array([*moments, busy, wasted, 0, self.model.d * moments[0], self.model.d])


def covers(model: Model) -> bool:
    plain = model.plain_race and len(model.kinds) == 1
    form = phase_type(model.factors[0].law) if plain and len(model.factors) == 1 else None
    return form is not None and len(form[0]) <= _MOST_PHASES


def steady_state(
    model: Model, load: float, servers: int, busy: float, tolerance: float
) -> tuple[dict[str, Estimate], float] | None:
    """The metrics and their largest relative error, from a guess of the busy share.

    None if the error is above `tolerance`.
    """
    sizes, unit = model.factors[0], model.unit
    form = phase_type(sizes.law)
    assert form is not None
    equations = _Equations(model, load, form[0], form[1] / sizes.scale)
    root, paths = Root(math.log(busy / (1 - busy)), -700.0, NEARLY_FULL, 0.999), []
    for accuracy in (max(tolerance / 1e3, 1e-12), max(tolerance / 3e4, 1e-13)):
        root.previous = None
        if (path := equations.solve(root, accuracy)) is None:
            return None
        paths.append(path)
    rough, best = map(equations.measure, paths)
    errors = np.abs(best - rough)
    if not (error := float(np.max(errors / scales(best)))) <= tolerance:
        return None

    x = subdivide(path.t, 8)
    figures = shares(model, load, servers, best, errors)
    for i, tail in enumerate(equations.tails(path.sol(x))):
        moments = best[2 * i] * unit, best[2 * i + 1] * unit * unit
        table = x * unit, tail
        figures[LAWS[i]] = law(*moments, lambda table=table: table, errors[2 * i] * unit)  # type: ignore[misc]
    return figures, error
