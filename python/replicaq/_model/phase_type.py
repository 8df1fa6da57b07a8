"""Phase-type sizes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from .distribution import DistributionWithDerivedMean, Sampler

MOST_PHASES = 500
# The sampler walks the chain, so its cost is the number of jumps.
_MOST_JUMPS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class PhaseType(DistributionWithDerivedMean):
    """The time to absorption of a Markov chain that starts from `alpha`, with subgenerator `A`."""

    alpha: Floats
    A: Floats
    _positional = 2

    if TYPE_CHECKING:

        def __init__(self, alpha: ArrayLike, A: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.probabilities("alpha", self.alpha),
            A=_checks.reals("A", self.A, signed=True, dimensions=(2,)),
        )
        phases, rates = len(self.alpha), -np.diag(self.A)
        if self.A.shape != (phases, phases) or phases > MOST_PHASES:
            raise ValueError(
                f"A has shape {self.A.shape} and alpha has {phases} entries; give a square "
                f"matrix with a row for each entry of alpha, {MOST_PHASES} at most"
            )
        if (
            (rates < _checks.SMALLEST).any()
            or (self.A + np.diag(rates) < 0).any()
            or (self.A.sum(axis=1) > 1e-9 * rates).any()
        ):
            raise ValueError(
                f"A={_checks.shown(self.A)} is not a subgenerator; give a negative diagonal, "
                "no negative entry off it, and rows that sum to 0 or less"
            )
        try:
            jumps = np.linalg.solve(-self.A / rates[:, None], np.ones(phases))
        except np.linalg.LinAlgError:
            jumps = np.full(phases, np.inf)
        if not ((jumps > 0) & (jumps <= _MOST_JUMPS)).all():
            raise ValueError(
                f"A={_checks.shown(self.A)} never absorbs, or takes over {_MOST_JUMPS:,} jumps "
                "on average; give each phase a likelier way out"
            )

    def _sf(self, x: Floats) -> Floats:
        from scipy.linalg import expm

        # With x in units of `step`, exp(Ax) is a short series for the fraction times one squared
        # matrix for each binary digit: far cheaper than a matrix exponential at every point.
        step = 0.25 / float(-np.diag(self.A).min())
        squares = [expm(self.A * step)]
        while 2.0 ** len(squares) * step <= x.max(initial=0) and squares[-1].any():
            squares.append(squares[-1] @ squares[-1])
        series = [self.alpha]
        for order in range(1, 16):
            series.append(series[-1] @ self.A * (step / order))
        tail = np.empty_like(x)
        for start in range(0, len(x), 4096):
            steps = np.minimum(x[start : start + 4096] / step, 2.0 ** len(squares) * (1 - 2**-53))
            whole = np.floor(steps)
            state = np.vander(steps - whole, len(series), increasing=True) @ np.array(series)
            for square in squares:
                odd = whole % 2 == 1
                state[odd] = state[odd] @ square
                whole = np.floor(whole / 2)
            tail[start : start + 4096] = state.sum(axis=1)
        return tail

    def _moment(self, k: int) -> float:
        vector = np.ones(len(self.alpha))
        for _ in range(k):
            vector = np.asarray(np.linalg.solve(-self.A, vector), dtype=np.float64)
        return math.factorial(k) * math.fsum(self.alpha * vector)

    def _sampler(self) -> Sampler:
        rates = -np.diag(self.A)
        leaving = np.maximum(-self.A.sum(axis=1), 0)
        jumps = np.column_stack([self.A + np.diag(rates), leaving]) / rates[:, None]
        return Sampler("phase_type", 1 / rates, np.append(jumps, [*self.alpha, 0.0]))
