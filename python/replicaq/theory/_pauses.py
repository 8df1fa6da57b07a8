"""An M/G/1 queue whose server pauses after exponential times, busy or not."""

from __future__ import annotations

import math

from .._model.distribution import InputDistribution
from .._model.durations import mean_of
from .._model.pauses import Pauses
from .._results.estimates import Estimate
from ._model import Model, unstable
from ._prediction import value


def running_share(pauses: Pauses) -> float:
    return 1 / (1 + mean_of(pauses.length) / mean_of(pauses.every))


def with_pauses(model: Model, load: float, pauses: Pauses) -> dict[str, Estimate]:
    """Means and variances.

    A job holds the server for its size and the pauses within it. It waits as in an M/G/1 queue
    with those times, and independently for the rest of a pause, as often as the server is in one.
    """
    running, unit, length = running_share(pauses), model.mean * model.unit, pauses.length
    if load >= running:
        raise unstable(load, running)
    # In units of the mean size: a size's moments, and the cumulants of the pauses in a unit.
    size2, size3 = (model.relative_moment(k) for k in (2, 3))
    pause2, pause3 = (
        (length._moment(k) if isinstance(length, InputDistribution) else length**k)
        / unit ** (k - 1)
        / mean_of(pauses.every)
        for k in (2, 3)
    )
    held = 1 / running
    held2 = size2 * held**2 + pause2
    held3 = size3 * held**3 + 3 * size2 * held * pause2 + pause3
    queued, rest = load * held2 / (2 * (1 - load * held)), running * pause2 / 2
    wait = queued + rest
    var = queued**2 + load * held3 / (3 * (1 - load * held)) + running * pause3 / 3 - rest**2
    var = var if held3 < math.inf else math.inf
    return {
        "response_time": value((wait + held) * unit, var=(var + held2 - held**2) * unit**2),
        "waiting_time": value(wait * unit, var=var * unit**2),
        "workload": value(load * (wait + held * size2 / 2) * unit),
        "queue_length": value(load * (wait + held)),
        "utilization": value(load),
        "wasted_work": value(0),
    }
