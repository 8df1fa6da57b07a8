"""Recognizes the distributions of `random`, which C++ can draw in Python's place."""

from __future__ import annotations

import functools
import inspect
import numbers
import random
from typing import Any, NamedTuple

from .. import _core
from .._checks import LARGEST, SMALLEST

_CONTINUOUS = {
    "betavariate",
    "expovariate",
    "gammavariate",
    "gauss",
    "lognormvariate",
    "normalvariate",
    "paretovariate",
    "triangular",
    "uniform",
    "vonmisesvariate",
    "weibullvariate",
}
_DISCRETE = {"binomialvariate", "choice", "randint", "randrange"}
# The functions of `random` are methods of one hidden generator.
_GENERATOR = random.getstate.__self__  # type: ignore[attr-defined]
_PROBES = 32
_signature = functools.cache(inspect.signature)


class Variate(NamedTuple):
    """A distribution as csrc/parallelqueue/variates.cpp takes it."""

    name: str
    arguments: tuple[float, ...]
    whole: bool  # Python would return integers
    scale: float = 1.0  # the mean of a few draws


def recognize(law: Any, argument: Any) -> Variate | None:
    """What `law(argument)` draws, or None if only calling it can tell."""
    arguments, keywords = (argument,), {}
    if type(law) is functools.partial:
        law, arguments, keywords = law.func, (*law.args, argument), law.keywords  # type: ignore[assignment]
    if not inspect.ismethod(law) or law.__self__ is not _GENERATOR:
        return None
    if law.__name__ not in _CONTINUOUS | _DISCRETE:
        return None
    try:
        bound = _signature(law).bind(*arguments, **keywords)
        bound.apply_defaults()
        variate = _describe(law.__name__, bound.args)
        if variate is None:
            return None
        if law.__name__ == "choice":
            return _probed(variate, "choice", *bound.args)
        return _probed_once(variate, law.__name__, *bound.args)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        # Called in Python, it raises this again when its turn comes.
        return None


def _is_exact(value: Any) -> bool:
    """Whether Python's arithmetic on this number is that of C++ on a double."""
    if isinstance(value, float):
        return value == 0 or SMALLEST <= abs(value) <= LARGEST
    return isinstance(value, numbers.Integral) and abs(int(value)) <= 2**50


def _describe(name: str, values: tuple[Any, ...]) -> Variate | None:
    if name == "randint":
        return _describe_choice(range(values[0], values[1] + 1))
    if name == "randrange":
        start, stop, step = values
        return _describe_choice(range(start) if stop is None else range(start, stop, step))
    if name == "choice":
        return _describe_choice(values[0])
    if not all(_is_exact(value) for value in values if value is not None):
        return None
    if name == "triangular":
        low, high, mode = values
        values = (low, high, 0.5 if mode is None else (mode - low) / (high - low))
    return Variate(name, tuple(map(float, values)), whole=name in _DISCRETE)


def _describe_choice(values: Any) -> Variate | None:
    if type(values) is range:
        if len(values) >= 2**32 or not all(map(_is_exact, (values[0], values[-1]))):
            return None
        return Variate("randrange", (values.start, values.step, len(values)), whole=True)
    if type(values) not in (list, tuple) or not all(map(_is_exact, values)):
        return None
    whole = not any(isinstance(value, float) for value in values)
    return Variate("choice", tuple(map(float, values)), whole)


def _probed(variate: Variate, method: str, *values: Any) -> Variate | None:
    """Compares a few draws, as Python may change an algorithm. Python also vets the arguments."""
    generator = random.Random(0)
    before = generator.getstate()
    expected = [getattr(generator, method)(*values) for _ in range(_PROBES)]
    if _core.python_variates(variate, before, _PROBES) != (expected, generator.getstate()):
        return None
    return variate._replace(scale=min(max(sum(expected) / _PROBES, SMALLEST), LARGEST))


# A probe costs as much as a thousand jobs. A list of choices cannot be a key.
_probed_once = functools.lru_cache(typed=True)(_probed)
