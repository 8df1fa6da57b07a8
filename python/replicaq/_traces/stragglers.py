"""Warns of a few jobs that arrive long before or after all the others."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Floats
from .._errors import warn

# With fewer jobs than this, none can be called unusual.
_FEWEST_JOBS = 8
# Pairs of a share of the jobs at each end, and how far outside the others a straggler lies, in
# units of the others' span. The quiet night of a day's log passes both.
_FENCES = ((0.01, 0.25), (0.05, 1.0))
# In a short trace this many are set aside at each end, if they are at most a tenth of it.
_HANDFUL = 5
# The fence of a short trace moves out until Poisson arrivals cross it with this chance.
_CHANCE = 1e-6


def _outside(ordered: Floats, share: float, reach: float) -> tuple[int, int]:
    """Count the stragglers before the other jobs, and those after them."""
    jobs = len(ordered)
    aside = max(1, min(_HANDFUL, jobs // 10), int(share * jobs))
    first, last = ordered[aside], ordered[-1 - aside]
    if first == last:
        return 0, 0
    # An exponential gap is over r times the sum of m others with probability (1 + r)^-m.
    reach = max(reach, _CHANCE ** (-1 / (jobs - 2 * aside - 1)) - 1)
    margin = reach * (float(last) - float(first))
    early = np.searchsorted(ordered, first - margin)
    late = jobs - np.searchsorted(ordered, last + margin, side="right")
    return int(early), int(late)


def warn_of_stragglers(times: Floats, place: Callable[[int], str]) -> None:
    """Warn if a few jobs stretch the trace, as its arrival rate and its load then mislead."""
    if len(times) < _FEWEST_JOBS:
        return
    ordered = times
    if (times[1:] < times[:-1]).any():
        ordered = np.sort(times)
    early, late = max((_outside(ordered, *fence) for fence in _FENCES), key=sum)
    if not (early or late):
        return
    stretch = (ordered[-1] - ordered[0]) / (ordered[-1 - late] - ordered[early])
    row, side = (np.argmin(times), "before") if early else (np.argmax(times), "after")
    warn(
        f"{place(int(row))}: this job arrives long {side} the others. {early + late:,} such "
        f"straggler(s) among {len(times):,} jobs stretch the trace to {stretch:,.1f} times its "
        "span, so at a given load the others come that much too fast; remove their rows, or "
        "leave them out with where"
    )
