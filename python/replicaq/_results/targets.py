"""The names by which a run, a comparison or a search refers to one number of a result."""

from __future__ import annotations

import re
from typing import NamedTuple

from .._checks import shown, suggestion
from .estimates import Estimate
from .metrics import UNMEASURED
from .result import ESTIMATES, METRICS, Result

# The metrics whose quantiles have intervals.
TAILED = ("response_time", "waiting_time")
_QUANTILE = re.compile(r"(?:(\w+)_)?p(\d+(?:\.\d+)?)")
EXAMPLES = ("mean", "p50", "p99", "p99.9", *ESTIMATES, *(f"{name}_p99" for name in TAILED))


class Target(NamedTuple):
    """The mean of a metric, or its quantile at `level`."""

    metric: str
    level: float | None = None

    @property
    def column(self) -> str:
        """Its name in a table."""
        return self.metric if self.level is None else f"{self.metric}_p{100 * self.level:.10g}"

    @property
    def name(self) -> str:
        """Its shortest name."""
        return "mean" if self == MEAN else self.column.removeprefix("response_time_")

    @property
    def label(self) -> str:
        metric = METRICS[self.metric]
        if self.level is not None:
            return f"p{100 * self.level:.10g} {metric.label}"
        return f"mean {metric.label}" if metric.kind == "Distribution" else metric.label

    def estimate(self, result: Result | None) -> Estimate:
        """Its value in a result, with its interval; NaN for None. It does not warn."""
        if result is None:
            return UNMEASURED
        metric = getattr(result, self.metric)
        return Estimate(metric.mean, metric.ci) if self.level is None else metric._at(self.level)

    def columns(self, result: Result | None) -> dict[str, float]:
        return self.cells(self.estimate(result))

    def cells(self, estimate: Estimate) -> dict[str, float]:
        """Its columns in a table."""
        name = self.column
        return {
            name: estimate.mean,
            f"{name}_low": estimate.ci.low,
            f"{name}_high": estimate.ci.high,
        }

    def scarcity(self, result: Result) -> str:
        """Why a quantile's interval is open, or ""."""
        return "" if self.level is None else getattr(result, self.metric)._scarcity(self.level)


MEAN = Target("response_time")


def find_target(argument: str, name: str) -> Target | None:
    """The target of that name, or None if the name is unknown."""
    word = name.lower()
    if word == "mean" or word in ESTIMATES:
        return MEAN if word == "mean" else Target(word)
    match = _QUANTILE.fullmatch(word)
    metric = word if match is None else match[1] or MEAN.metric
    if metric not in METRICS:
        return None
    if match is None or metric not in TAILED:
        raise ValueError(
            f"{argument}={shown(name)} has no interval; give a mean, or a percentile of "
            f"{' or '.join(TAILED)}"
        )
    level = float(f"{match[2]}e-2")
    if not 0 < level < 1:
        raise ValueError(
            f"{argument}={shown(name)} is not allowed; give a percentile between 0 and 100, "
            "such as 'p99.9'"
        )
    return Target(metric, level)


def check_target(argument: str, name: object) -> Target:
    if not isinstance(name, str):
        raise TypeError(
            f"{argument}={shown(name)} is not a metric's name; give one such as 'mean' or 'p99'"
        )
    if (target := find_target(argument, name)) is None:
        raise ValueError(f"{argument}={shown(name)} is unknown; {suggestion(name, EXAMPLES)}")
    return target
