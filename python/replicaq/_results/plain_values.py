"""A metric as plain values, for the JSON of results and of the theory alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .estimates import Distribution, Estimate

# The quantiles that are always given.
_LEVELS = (0.5, 0.9, 0.95, 0.99, 0.999)


def plain(metric: Estimate | float | None, more: Sequence[float] = ()) -> Any:
    """Turn a simulated or computed metric into plain values for JSON."""
    if not isinstance(metric, Estimate):
        return metric
    values: dict[str, Any] = {"mean": metric.mean, "ci": list(metric.ci)}
    if hasattr(metric, "var"):
        values["var"] = metric.var
    if isinstance(metric, Distribution):
        levels = sorted({*_LEVELS, *more})
        quantiles = zip(map(str, levels), metric.quantile(levels).tolist(), strict=True)
        values["quantiles"] = dict(quantiles)
        if metric._error is not None:
            values["quantile_cis"] = {str(q): list(metric._at(q).ci) for q in levels}
    return values
