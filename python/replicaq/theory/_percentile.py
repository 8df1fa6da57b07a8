"""Hedging at the delay that a given share of the jobs are done by."""

from __future__ import annotations

import math
from dataclasses import replace

from .._errors import warn
from .._results.estimates import Distribution, Estimate
from ._model import Model, unstable
from ._solver import not_converged
from ._steady import FIRST_END, rough_first_end, steady_state

_MOST_TRIES = 25


def at_percentile(
    model: Model, level: float, load: float, servers: int, tolerance: float
) -> tuple[dict[str, Estimate], float, float]:
    """The metrics, their error, and the delay that is the `level` quantile of what it gives."""
    # Hedges save work only where sizes differ and are not memoryless.
    if load >= 1 and (model.own is None or model.known_limit == 1):
        raise unstable(load, 1.0)
    delay = model.mean * (-math.log1p(-level) / (1 - load) if load < 1 else 1.0)
    # The search comes near on one coarse grid, then on two, and ends on as many as it takes.
    slope, last, stage, gap = 0.0, None, 1, math.inf
    for _ in range(_MOST_TRIES):
        hedged = replace(model, delay=delay) if delay > 0 else replace(model, rule="race", delay=0)
        if stage <= 2:
            ends = rough_first_end(hedged, load, stage)
        else:
            figures, error = steady_state(hedged, load, servers, tolerance)
            ends = figures.pop(FIRST_END, figures["response_time"])
        if not isinstance(ends, Distribution) or (load >= 1 and delay > 1e4 * model.mean):
            if load >= 1:
                raise unstable(load, 1.0)
            delay, last = 3 * delay, None
            continue
        found = ends.quantile(level) / model.unit
        gap = abs(found - delay) / max(delay, 1e-3 * model.mean)
        if stage > 2 and gap <= 3 * tolerance:
            if load >= 1:
                warn(
                    f"load={load:g} is sustained only while queues stay short: in a long backlog "
                    "the delay grows until hedges save nothing; keep the load below 1"
                )
            return figures, max(error, gap / 3), delay * model.unit
        if last is not None and abs(delay - last[0]) > 3 * tolerance * delay:
            slope = min((found - last[1]) / (delay - last[0]), 0.8)
        last, delay = (delay, found), max(delay + (found - delay) / (1 - slope), found / 4)
        # An atom of the sizes is found exactly, and must stay on the grid.
        if abs(slope) < 1e-9 or found == 0:
            delay = found
        if stage <= 2 and gap < 0.02:
            stage, last = stage + 1, None
    raise not_converged("the delay", gap, tolerance, "a fixed delay or simulate")
