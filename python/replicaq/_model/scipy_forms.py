"""Every form in which scipy.stats offers a distribution, as one of ours.

The newer classes cannot be compared, and most cannot be pickled. So they become the frozen
distribution that they equal, or else plain data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Floats
from .discrete import Discrete
from .distribution import InputDistribution
from .scipy_distribution import (
    ScipyDistribution,
    check_support,
    histogram_of,
    lattice,
    listed_atoms,
    too_wide,
)
from .tabulated import Tabulated, checked, quietly, table_index, table_moment, tabulate


def from_scipy(name: str, value: Any) -> InputDistribution | None:
    """`value` as a distribution of ours, or None if it is not a complete one of scipy's.

    A mixture must be taken apart first.
    """
    if hasattr(value, "dist") and hasattr(value, "isf"):
        return ScipyDistribution.wrap(name, value)
    if isinstance(value, type):
        return None
    if hasattr(value, "iccdf"):
        with quietly():
            return _from_newer(name, value)
    if not hasattr(value, "freeze") or value.numargs:
        return None
    with quietly():
        law = ScipyDistribution(value.freeze())
    if law._name() is not None:
        return None
    law = ScipyDistribution.wrap(name, law.frozen)
    if hasattr(value, "xk"):
        return listed_atoms(law.frozen)
    return histogram_of(value) or law


def _from_newer(name: str, variable: Any) -> InputDistribution:
    text = " ".join(str(variable).split())
    low, high = variable.support()
    check_support(f"{name}={text}", low, variable.median)
    if (frozen := _frozen_twin(variable)) is not None:
        return ScipyDistribution.wrap(name, frozen)
    if any(cls.__name__ == "DiscreteDistribution" for cls in type(variable).__mro__):
        if (atoms := lattice(low, high, variable.ccdf, variable.pmf)) is None:
            raise too_wide(f"{name}={text}")
        return Discrete(atoms[0], atoms[1] / atoms[1].sum())
    table = tabulate(_inverse(variable.icdf), _inverse(variable.iccdf))
    index = table_index(table, low, high)
    mean, second = (_moment(variable, k, table, index) for k in (1, 2))
    scv = max(second / mean / mean - 1, 0.0) if second < math.inf else math.inf
    return Tabulated(text, mean, scv, index, checked(f"{name}={text}", table, mean))


def _inverse(function: Callable[..., Floats]) -> Callable[[Floats], Floats]:
    def inverse(tails: Floats) -> Floats:
        try:
            return function(tails)
        except TypeError:  # scipy 1.17 fails so in the far tail, if only the other has a formula.
            return function(tails, method="inversion")

    return inverse


def _moment(variable: Any, k: int, table: Floats, index: float) -> float:
    """scipy's moment, unless the table belies it: its quadrature misses narrow peaks and kinks."""
    drawn = table_moment(table, k, index)
    if drawn == math.inf:
        return drawn
    told = float(variable.moment(k))
    # The index has two decimals, so the share of the moment that rests on it is less sure.
    slack = 2e-5 * k * drawn + 0.2 * (drawn - table_moment(table, k))
    return told if abs(told - drawn) <= slack else drawn


def _frozen_twin(variable: Any) -> Any:
    """The same distribution in scipy's older form, or None.

    The guess reads scipy's private attributes, so it is checked against the public ones.
    """
    try:
        family, arguments = _family(variable)
        frozen = family(**arguments)
        points = frozen.ppf([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])
        same = np.allclose(variable.cdf(points), frozen.cdf(points), rtol=1e-9, atol=0)
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return frozen if same else None


def _family(variable: Any) -> tuple[Any, dict[str, Any]]:
    """A likely family in scipy's older form, and its arguments."""
    from scipy import stats

    match type(variable).__name__:
        case "Uniform":
            return stats.uniform, {"loc": variable.a, "scale": variable.b - variable.a}
        case "Binomial":
            return stats.binom, {"n": variable.n, "p": variable.p}
        case "TruncatedDistribution" if isinstance(variable._dist, stats.Normal):
            loc, scale = variable._dist.mean(), variable._dist.standard_deviation()
            a, b = (np.array(variable.support()) - loc) / scale
            return stats.truncnorm, {"a": a, "b": b, "loc": loc, "scale": scale}
        case "ShiftedScaledDistribution":
            family, arguments = _family(variable._dist)
            loc = variable.loc + variable.scale * arguments.get("loc", 0.0)
            return family, arguments | {
                "loc": loc,
                "scale": variable.scale * arguments.get("scale", 1.0),
            }
    # make_distribution borrows the methods of the family that it was given.
    members = vars(type(variable))
    borrowed = members.get("_pdf_formula") or members["_pmf_formula"]
    return borrowed.__self__, dict(variable._original_parameters)
