"""Makes the plans of runs that are to be set against each other."""

from __future__ import annotations

import functools
import math
from typing import Any

from .._model.system import System
from .._results.targets import Target
from .._simulation import Plan, checked_precision, make_plan

_SHARED = ("initial", "snapshots", "watch", "record")
# A count of jobs this far above a power of two is taken for it, whatever its rounding.
_ROUNDING_MARGIN = 0.99


class ComparedPlan(Plan):
    """A run with common random numbers, whose batches hold the same jobs as another system's."""

    keeps_residuals = True
    # A difference of two quantiles needs finer cells than a quantile does.
    tail_shift = 2

    @functools.cached_property
    def batch_width(self) -> float:
        """The usual width, raised so that a batch holds a power of two of jobs."""
        jobs = super().batch_width * self.rate
        return 2.0 ** math.frexp(jobs * _ROUNDING_MARGIN)[1] / self.rate


class Planner:
    """Every plan has the same seed and options."""

    def __init__(
        self, target: Target, precision: float, seed: int, options: dict[str, Any]
    ) -> None:
        self.precision, self.seed = checked_precision(precision), seed
        self.replays = options.get("trace") is not None
        self._options: dict[str, Any] = options | {
            "target": target.name,
            "precision": None if self.replays else self.precision,
            "seed": seed,
            "kind": ComparedPlan,
        }

    def plan(self, system: System, **changes: Any) -> Plan:
        plan = make_plan(system, **self._options | changes)
        # An iterator is read only once.
        self._options |= {name: getattr(plan, name) for name in _SHARED}
        return plan
