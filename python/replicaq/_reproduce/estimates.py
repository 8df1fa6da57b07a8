"""Arithmetic on values with 95% intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..plot._style import mean_and_error

Triple = tuple[float, float, float]


def triple(value: Any) -> Triple:
    """An estimate, a (value, low, high) or a number without an interval, as the second of these."""
    if hasattr(value, "ci"):
        value = (value.mean, *value.ci)
    mean, low, high = value if isinstance(value, tuple) else (value, math.nan, math.nan)
    return float(mean), float(low), float(high)


def columns(name: str, value: Any) -> dict[str, float]:
    """An estimate as cells of a table, named as in a sweep's."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), triple(value), strict=True))


def from_row(row: Any, name: str) -> Triple:
    return row[name], row[f"{name}_low"], row[f"{name}_high"]


def average(sample: ArrayLike) -> Triple:
    """The mean of independent values, with Student's interval."""
    mean, error = map(float, mean_and_error(np.asarray(sample, dtype=np.float64)))
    return mean, mean - error, mean + error


def scaled(value: Any, factor: float, shift: float = 0.0) -> Triple:
    """`factor` × an estimate + `shift`."""
    mean, *ends = (factor * each + shift for each in triple(value))
    return mean, min(ends), max(ends)


def ratio(top: Any, bottom: Any) -> Triple:
    """From the far ends of two positive intervals, as runs may share their random numbers."""
    (a, a_low, a_high), (b, b_low, b_high) = triple(top), triple(bottom)
    return a / b, a_low / b_high, a_high / b_low
