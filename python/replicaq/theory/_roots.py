"""Roots and fixed points of a solver's equations.

Unlike scipy's, these carry their slopes from one grid to the next, which saves most of the calls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Floats

_CORRELATION_TIME = 6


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


@dataclass
class Roots:
    """The root of several equations, by Newton's method with Broyden's updates."""

    x: Floats
    jacobian: Floats | None = None

    def find(self, function: Callable[[Floats], Floats], tolerance: float) -> bool:
        """On success, `function` was last called at the root. It gives NaN where it fails."""
        x, jacobian, value, fresh = self.x, self.jacobian, function(self.x), False
        for _ in range(60):
            if not (size := float(np.abs(value).max())) > tolerance:
                break
            if jacobian is None:
                shifted = [function(x + shift) - value for shift in 1e-6 * np.eye(len(x))]
                jacobian, fresh = np.transpose(shifted) / 1e-6, True
            if not np.isfinite(jacobian).all():
                return False
            step = -np.linalg.lstsq(jacobian, value, rcond=1e-14)[0]
            step *= 2 / max(float(np.abs(step).max()), 2)
            for _ in range(5 if fresh else 1):
                if np.abs(moved := function(x + step)).max() < size:
                    break
                step /= 3
            else:
                if size < 1e-8:  # Only rounding is left.
                    value = 0 * function(x)
                elif fresh:
                    return False
                jacobian = jacobian if size < 1e-8 else None
                continue
            jacobian = jacobian + np.outer(moved - value - jacobian @ step, step) / (step @ step)
            x, value, fresh = x + step, moved, False
        if not np.abs(value).max() <= tolerance:
            return False
        self.x, self.jacobian = x, jacobian
        return True

    def follow(
        self, function: Callable[[Floats, float], Floats], start: float, end: float, stride: float
    ) -> bool:
        """Move roughly along the roots as a parameter rises, from the present one at `start`."""
        trend, least = np.zeros_like(self.x), stride / 500
        while start < end and stride > least:
            stride = min(stride, end - start)
            trial = Roots(self.x + trend * stride, self.jacobian)
            if trial.find(lambda x, at=start + stride: function(x, at), 1e-5):  # type: ignore[misc]
                trend, self.x, self.jacobian = (trial.x - self.x) / stride, trial.x, trial.jacobian
                start, stride = end if stride == end - start else start + stride, 1.5 * stride
            else:
                stride /= 3
        return start >= end


class Anderson:
    """Anderson's acceleration of the iteration x ← g(x). Vectors may grow by zeros at the end."""

    def __init__(self) -> None:
        self._pairs: list[tuple[Floats, Floats]] = []

    def next(self, x: Floats, g: Floats) -> Floats:
        self._pairs = [*self._pairs[-_CORRELATION_TIME:], (x, g)]
        if len(self._pairs) == 1:
            return g
        xs, gs = np.zeros((2, len(self._pairs), max(map(len, sum(self._pairs, ())))))
        for row, (one, other) in enumerate(self._pairs):
            xs[row, : len(one)], gs[row, : len(other)] = one, other
        changes = (gs - xs)[:-1] - (gs - xs)[-1]
        norms = np.linalg.norm(changes, axis=1) + 1e-300
        mix = np.linalg.lstsq(changes.T / norms, xs[-1] - gs[-1], rcond=1e-8)[0] / norms
        return gs[-1] + mix @ (gs[:-1] - gs[-1])
