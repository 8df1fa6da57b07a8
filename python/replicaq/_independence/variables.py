"""Users' data, checked and reduced to each variable's distinct values."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _machine
from .._checks import Floats, Integers, shown

KERNELS = ("gaussian", "discrete", "chi2")
MOST_ROWS = 10**8
_SHAPES = "a list of arrays, one for each variable, or a table with a column for each"


class Variable(NamedTuple):
    """One variable. Observation i is `levels[codes[i]]`; scalar levels are sorted."""

    name: str
    kernel: str
    levels: Floats
    counts: Integers
    codes: NDArray[np.int32]


def one_each(name: str, value: Any, count: int) -> list[Any]:
    """An option that is given once for all the variables, or once for each."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, (str, bytes, Mapping)) or not hasattr(value, "__len__"):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"{name}={shown(value)} has {len(value):,} entries; "
            f"give one value, or one for each of the {count:,} variables"
        )
    return list(value)


def read_variables(variables: object, kernel: object) -> list[Variable]:
    """Check the `variables` and `kernel` arguments."""
    named = _split(variables)
    if len(named) < 2:
        raise ValueError(
            f"variables holds {len(named)} variable(s); give two or more, as {_SHAPES}"
        )
    kernels = [_checks.choice("kernel", k, KERNELS) for k in one_each("kernel", kernel, len(named))]
    arrays = [(name, _as_array(name, values)) for name, values in named]
    first, rows = arrays[0][0], len(arrays[0][1])
    for name, array in arrays:
        if len(array) != rows:
            raise ValueError(
                f"{name} has {len(array):,} rows but {first} has {rows:,}; "
                "give every variable the same length, with one row for each observation"
            )
    if not 2 <= rows <= MOST_ROWS:
        raise ValueError(f"{first} has {rows:,} row(s); give from 2 to {MOST_ROWS:,} observations")
    largest, _ = max(arrays, key=lambda pair: pair[1].size)
    _machine.require_memory(
        48 * sum(array.size for _, array in arrays),
        f"{largest} and the other variables, at {rows:,} rows,",
        "test a random sample of the rows, or fewer variables",
    )
    return [_encode(name, array, k) for (name, array), k in zip(arrays, kernels, strict=True)]


def _split(variables: Any) -> list[tuple[str, Any]]:
    pandas = sys.modules.get("pandas")
    if isinstance(variables, Mapping) or (pandas and isinstance(variables, pandas.DataFrame)):
        return [(f"variables[{shown(key)}]", values) for key, values in variables.items()]
    if hasattr(variables, "__array__"):
        table = np.asanyarray(variables)
        if table.ndim != 2:
            raise ValueError(
                f"variables has shape {table.shape}; give two or more variables, as {_SHAPES}"
            )
        return [(f"variables[:, {j}]", table[:, j]) for j in range(table.shape[1])]
    if isinstance(variables, (str, bytes, range)) or not isinstance(variables, Sequence):
        raise TypeError(f"variables={shown(variables)} is not allowed; give {_SHAPES}")
    return [(f"variables[{j}]", values) for j, values in enumerate(variables)]


def _as_array(name: str, values: Any) -> NDArray[Any]:
    if isinstance(values, range) and values[MOST_ROWS:]:
        raise ValueError(f"{name}={shown(values)} is too long; give at most {MOST_ROWS:,} rows")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; drop those rows from every variable")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
            # Among words, numpy would turn NaN into one more word.
            array = np.asarray(values, dtype=object)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal lengths; give shape (n,) or (n, p)") from None
    if array.ndim == 0:
        raise TypeError(f"{name}={shown(values)} is not an array; give variables as {_SHAPES}")
    if array.ndim > 2 or 0 in array.shape[1:]:
        raise ValueError(f"{name} has shape {array.shape}; give shape (n,) or (n, p)")
    return array


def _refuse(name: str, array: NDArray[Any], bad: NDArray[np.bool_], remedy: str) -> None:
    if bad.any():
        row, *_ = where = np.unravel_index(np.argmax(bad), bad.shape)
        raise ValueError(f"{name} has {shown(array[where])} in row {row}; {remedy}")


def _numbers(name: str, array: NDArray[Any], kernel: str) -> NDArray[Any]:
    """The values as finite numbers. Under the discrete kernel, labels are numbered."""
    missing = "drop the rows with NaN, infinite or missing values from every variable"
    if array.dtype.kind not in "biuf":
        import pandas as pd

        _refuse(name, array, pd.isna(array), missing)
        cells: Iterable[Any] = array.flat
        numeric = array.dtype.kind == "O" and all(
            isinstance(cell, (numbers.Real, np.bool_)) for cell in cells
        )
        if not numeric and kernel != "discrete":
            raise TypeError(
                f"{name}={shown(array)} is not made of real numbers; "
                "convert it, or give kernel='discrete' for labels"
            )
        try:
            if numeric:
                _refuse(name, array, np.abs(array) == math.inf, missing)
            if kernel == "discrete":
                return pd.factorize(array.ravel())[0].reshape(array.shape)
            array = array.astype(np.float64)
        except (TypeError, OverflowError) as error:
            raise TypeError(f"{name} cannot be read ({error}); give floats or labels") from None
    _refuse(name, array, ~np.isfinite(array), missing)
    if kernel == "chi2":
        _refuse(name, array, array < 0, "kernel='chi2' takes no negative values, so use 'gaussian'")
    return array


def _encode(name: str, array: NDArray[Any], kernel: str) -> Variable:
    values = _numbers(name, array, kernel).reshape(len(array), -1)
    if kernel != "discrete":
        values = values.astype(np.float64)
        too_large = np.abs(values) > _checks.LARGEST
        _refuse(name, values, too_large, f"rescale it to within {_checks.LARGEST}")
    # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
    values = np.ascontiguousarray(values + values.dtype.type(0))
    keys = values if values.shape[1] == 1 else values.view(f"V{values[0].nbytes}")
    _, firsts, codes, counts = np.unique(
        keys.ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    levels = np.arange(float(len(firsts)))[:, None] if kernel == "discrete" else values[firsts]
    return Variable(name, kernel, levels, counts.astype(np.int64), codes.astype(np.int32))
