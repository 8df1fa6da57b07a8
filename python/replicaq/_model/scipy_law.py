"""Frozen scipy.stats distributions as size laws."""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Floats
from .continuous import Exponential, Gamma, LogNormal, Pareto, Uniform, Weibull
from .discrete import Discrete
from .law import Law, LawWithDerivedMean, Sampler
from .value import literal

# The grid of a quantile table, as in csrc/random/law.cpp: tail probabilities from 2^-53 to 1/2.
_OCTAVES = 52
_PER_OCTAVE = 128
_MOST_ATOMS = 10**6
_TABLE_TOLERANCE = 1e-4

# scipy's standard forms (loc 0, scale 1) that have a sampler of our own.
_NATIVE: dict[str, Any] = {
    "expon": Exponential,
    "gamma": lambda a: Gamma(a, mean=a),
    "erlang": lambda a: Gamma(a, mean=a),
    "lognorm": lambda s: LogNormal(math.expm1(s * s), mean=math.exp(s * s / 2)),
    "pareto": lambda b: Pareto(b, 1),
    "uniform": lambda: Uniform(0, 1),
    "weibull_min": Weibull,
}


@dataclass(frozen=True, eq=False, repr=False)
class ScipyLaw(LawWithDerivedMean):
    """A frozen scipy.stats distribution. Users pass the distribution itself."""

    frozen: Any

    @classmethod
    def wrap(cls, name: str, frozen: Any) -> ScipyLaw:
        law = cls(frozen)
        low = frozen.support()[0]
        if np.ndim(low) or not low >= 0:
            raise ValueError(
                f"{name}={law!r} has support from {low}; give one distribution, with valid "
                "parameters and no negative values (truncate or shift it)"
            )
        return law

    def _parameters(self) -> dict[str, Any]:
        """Shapes in scipy's order, then loc and scale where they were given."""
        names = [*(self.frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, self.frozen.args, strict=False)) | self.frozen.kwds
        return {name: np.asarray(given[name], float).tolist() for name in names if name in given}

    def _name(self) -> str | None:
        """The name in scipy.stats, or None for a distribution of the user's own."""
        import scipy.stats

        name = self.frozen.dist.name
        return name if type(getattr(scipy.stats, name, None)) is type(self.frozen.dist) else None

    def _call(self, brief: bool) -> str:
        if self._name() is None:
            return repr(self.frozen)
        arguments = (f"{key}={literal(value, brief)}" for key, value in self._parameters().items())
        return f"scipy.stats.{self._name()}({', '.join(arguments)})"

    def _key(self) -> tuple[object, ...]:
        return (repr(self),)

    @functools.cached_property
    def _native(self) -> tuple[Law, float, float] | None:
        """The same law as (ours, scale, shift), where we have one."""
        if hasattr(self.frozen.dist, "pmf"):
            return self._atoms(), 1.0, 0.0
        if self._name() not in _NATIVE:
            return None
        shapes = self._parameters()
        scale, shift = shapes.pop("scale", 1.0), shapes.pop("loc", 0.0)
        return _NATIVE[str(self._name())](*shapes.values()), scale, shift

    def _atoms(self) -> Discrete:
        low, high = self.frozen.support()
        if hasattr(self.frozen.dist, "xk"):
            return Discrete(self.frozen.dist.xk - self.frozen.dist.xk[0] + low, self.frozen.dist.pk)
        count = 64
        while low + count <= high and self.frozen.sf(low + count - 1) > 1e-14:
            count *= 2
            if count > 2 * _MOST_ATOMS:
                raise ValueError(
                    f"{self!r} has over {_MOST_ATOMS:,} likely values; "
                    "use a continuous law, or Empirical with draws from it"
                )
        values = low + np.arange(min(count, high - low + 1), dtype=np.float64)
        weights = self.frozen.pmf(values)
        return Discrete(values, weights / weights.sum())

    @functools.cached_property
    def _quantiles(self) -> Floats:
        """The lower half of the quantile function, then the upper, each from its far end."""
        index = np.arange(_OCTAVES * _PER_OCTAVE + 1)
        tail = np.ldexp(1 + index % _PER_OCTAVE / _PER_OCTAVE, index // _PER_OCTAVE - 53)
        # Numerical inverses are slow and unreliable far out, so the table is flat there.
        solved = type(self.frozen.dist)._ppf.__qualname__.startswith("rv_continuous")
        asked, back = np.unique(np.maximum(tail, 2.0**-30 if solved else 0), return_inverse=True)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            halves = np.array([self.frozen.ppf(asked)[back], self.frozen.isf(asked)[back]])
        halves[~np.isfinite(halves)] = np.nan
        lower = np.fmin.accumulate(halves[0, ::-1])[::-1]
        upper = np.fmax.accumulate(halves[1, ::-1])[::-1]
        both = lower + upper
        mean = float(np.sum((both[1:] + both[:-1]) / 2 * np.diff(tail)))
        off = math.isfinite(self.mean) and abs(mean - self.mean) > _TABLE_TOLERANCE * self.mean
        if off or math.isnan(mean):
            raise ValueError(
                f"{self!r} cannot be sampled accurately: its quantile table has mean {mean:.6g}, "
                f"not {self.mean:.6g}; use one of replicaq's laws, or Empirical with draws from it"
            )
        return np.maximum(np.append(lower, upper), 0.0)

    @functools.cached_property
    def _known_moments(self) -> dict[int, float]:
        return {}

    def _sf(self, x: Floats) -> Floats:
        return self.frozen.sf(x)

    def _moment(self, k: int) -> float:
        if k not in self._known_moments:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                finite = k == 1 or k < self._tail_index()
                moment = float(self.frozen.moment(k)) if finite else math.inf
            self._known_moments[k] = moment if moment >= 0 else math.inf
        return self._known_moments[k]

    def _sampler(self) -> Sampler:
        if self._native is None:
            return Sampler("quantiles", self._quantiles)
        law, scale, shift = self._native
        sampler = law._sampler().times(scale)
        return sampler._replace(shift=sampler.shift + shift)

    def _tail_index(self) -> float:
        if self._native is not None:
            return self._native[0]._tail_index()
        # A power tail gains the same factor over each stretch of octaves; lighter tails gain less.
        far, middle, near = self._quantiles[_OCTAVES * _PER_OCTAVE + 1 :][
            [24 * _PER_OCTAVE, 28 * _PER_OCTAVE, 32 * _PER_OCTAVE]
        ]
        if near <= 0 or far <= middle or math.log(far / middle) < 0.98 * math.log(middle / near):
            return math.inf
        return round(4 / math.log2(far / middle), 2)
