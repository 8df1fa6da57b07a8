"""The grid on which each server first starts or ends a pause.

Servers draw their pauses from one stream, in the order in which they switch. Two systems
therefore meet the same pauses only if the first switches fall at the same times. A timer can
change the engine's unit of time, so the grid is laid out in the unit that holds without timers.
"""

from __future__ import annotations

import math

from ..._model.distribution import Sampler
from ..._model.durations import mean_of, sampler_of
from ..clock import lattice
from ..clock.clock import without_rounding
from ..plan.plan import Plan

# A cycle has 2^16 to 2^17 steps. They are binary, so that sums of round times stay exact, and
# coarse enough for snap_to_round() in the event engine.
_STEP_BITS = 16


def _power_of_two_up_to(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1])


def _is_discrete(sampler: Sampler) -> bool:
    if sampler.kind == "mixture":
        return all(map(_is_discrete, sampler.parts))
    return len(lattice.atoms(sampler)) > 0


def timers_move_the_grid(plan: Plan) -> bool:
    """Whether a grid laid out in the engine's own unit would be another one."""
    grid = pause_grid(plan).get("pause_grid")
    return grid is not None and grid != _power_of_two_up_to(grid)


def pause_grid(plan: Plan) -> dict[str, float]:
    """The entries of the engine's spec, in the engine's time. There are none without pauses."""
    pauses = plan.system.pauses
    if pauses is None or not plan.system._uses("pauses"):
        return {}
    unit = lattice.find_unit(plan, with_timers=False)
    cycle = mean_of(pauses.every) + mean_of(pauses.length)
    if unit is not None:
        cycle = float(without_rounding(cycle / unit))
    ticks_per_unit = float(without_rounding((unit or 1.0) / (plan.clock.unit or 1.0)))
    grid = math.ldexp(_power_of_two_up_to(cycle), -_STEP_BITS) * ticks_per_unit

    # Discrete pauses tie with other fixed times for the whole run. Where the steps are not binary
    # in the engine's unit, moving each switch to a finer binary grid keeps those ties exact, and
    # keeps the order of the switches. Continuous pauses would be reordered by it.
    discrete = _is_discrete(sampler_of(pauses.every)) and _is_discrete(sampler_of(pauses.length))
    needs_binary_grid = discrete and not lattice.is_round(grid)
    binary_grid = _power_of_two_up_to(grid) / 2 if needs_binary_grid else 0.0
    return {"pause_grid": grid, "pause_binary_grid": binary_grid}
