"""Bandwidths, and the variables' kernels in the flat form that the compiled loops read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Floats, Integers
from . import _loops
from .variables import Variable, one_each

RULES = ("median", "scaled")
# The R package's choice for a median distance of 0.
_FALLBACK_BANDWIDTH = 0.001
# 2^(-rate × D) is then exactly 0 or 1 for levels numbered 0, 1, 2 and so on.
_DISCRETE_RATE = 1e4
_LARGEST_RATE = 1e280
# Fixed, because whether a kernel is tabulated changes the last bits of a result.
_TABLE_ENTRIES = 2**25


class Kernels(NamedTuple):
    """The kernels 2^(-rate × D) of d variables.

    Attributes:
        codes: The level of each observation, shaped (d, n).
        first_level: Where each variable starts in a list of all the levels, and where it ends.
        widths: The number of each variable's coordinates, or 0 if its kernel is tabulated.
        numbers: Each variable's levels × coordinates, or its table of levels × levels.
        first_number: Where each variable starts in `numbers`.
    """

    codes: NDArray[np.int32]
    first_level: Integers
    widths: Integers
    numbers: Floats
    first_number: Integers
    rates: Floats
    chi_square: NDArray[np.uint8]

    @property
    def bytes_per_thread(self) -> int:
        variables, rows = self.codes.shape
        coordinates = int(self.widths.sum())
        lines = coordinates + int(np.diff(self.first_level)[self.widths == 0].sum())
        return rows * (20 * variables + 8 * coordinates + 24) + 8 * _loops.STRIP_ROWS * lines


def check_bandwidths(bandwidth: object, count: int) -> list[str | float]:
    """A rule or a number for each variable."""
    return [
        _checks.choice("bandwidth", each, RULES)
        if isinstance(each, str)
        else _checks.real("bandwidth", each, positive=True)
        for each in one_each("bandwidth", bandwidth, count)
    ]


class Scaled(NamedTuple):
    """A variable's levels in the units that its rate is in, and σ in the user's units."""

    levels: Floats
    rate: float
    bandwidth: float | None


def scale(variable: Variable, rule: str | float, variables: int, pulse: _loops.Pulse) -> Scaled:
    """Apply a bandwidth rule to one of so many `variables`."""
    if variable.kernel == "discrete":
        return Scaled(variable.levels, _DISCRETE_RATE, None)
    chi_square, counts = variable.kernel == "chi2", variable.counts
    # A power of 4 rescales exactly, and keeps the squares of tiny data from underflowing.
    half = math.frexp(np.abs(variable.levels).max())[1] // 2
    levels = np.ldexp(variable.levels, -2 * half)
    unit = math.ldexp(1.0, half if chi_square else 2 * half)

    if rule == "median":
        typical = _loops.median_distance(levels, counts, chi_square, pulse)
    elif rule == "scaled":
        typical = variables * _mean_distance(levels, counts, chi_square, pulse)
    else:
        typical = 0.0
    if typical > 0:
        return Scaled(levels, _rate(1 / typical), math.sqrt(typical / 2) * unit)
    sigma = _FALLBACK_BANDWIDTH if isinstance(rule, str) else rule
    return Scaled(levels, _rate((unit / sigma) * (unit / sigma) / 2), sigma)


def _rate(in_base_e: float) -> float:
    return min(in_base_e / math.log(2), _LARGEST_RATE)


def _mean_distance(levels: Floats, counts: Integers, chi: bool, pulse: _loops.Pulse) -> float:
    rows = int(counts.sum())
    if chi:
        return _loops.total_distance(levels, counts, chi, pulse) / rows**2
    shares = counts[:, None] / rows
    shifted = levels - levels[0]
    return 2 * float((shares * (shifted - (shares * shifted).sum(axis=0)) ** 2).sum())


def _worth_a_table(variable: Variable, variables: int) -> bool:
    """Compare rough costs, in cycles for a pair of rows, of looking up and of computing."""
    levels, width = variable.levels.shape
    computing = width * (2.0 if variable.kernel == "chi2" else 0.25) + 2 / variables
    # A large table misses the cache.
    return (4 if levels <= 128 else 12) * levels / len(variable.codes) < computing


def pack(variables: Sequence[Variable], scaled: Sequence[Scaled], pulse: _loops.Pulse) -> Kernels:
    """Tabulate the kernels that gain by it, and lay everything out flat."""
    levels = np.array([len(each.levels) for each in variables], dtype=np.int64)
    widths = np.array([each.levels.shape[1] for each in variables], dtype=np.int64)
    room = _TABLE_ENTRIES
    for j in np.argsort(levels, kind="stable"):
        if levels[j] ** 2 <= room and _worth_a_table(variables[j], len(variables)):
            room -= levels[j] ** 2
            widths[j] = 0
    first_number = np.append(0, np.cumsum(levels * np.where(widths, widths, levels)))
    chi_square = [each.kernel == "chi2" for each in variables]
    numbers = np.empty(first_number[-1])
    for j, (points, rate, _) in enumerate(scaled):
        part = numbers[first_number[j] : first_number[j + 1]].reshape(levels[j], -1)
        if widths[j]:
            part[:] = points
        else:
            _loops.fill_table(part, points, chi_square[j], rate, pulse)
    return Kernels(
        codes=np.stack([each.codes for each in variables]),
        first_level=np.append(0, np.cumsum(levels)),
        widths=widths,
        numbers=numbers,
        first_number=first_number,
        rates=np.array([each.rate for each in scaled]),
        chi_square=np.array(chi_square, dtype=np.uint8),
    )
