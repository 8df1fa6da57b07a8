"""How long a job's replicas stay at their servers, which gives the queue length by Little's law."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._checks import Floats
from ._distributions import Distributions, fewer_than
from ._model import Model
from ._views import Averages, Start, end_tail, share_below


def stay_index(model: Model) -> float:
    """The order from which the moments of a replica's stay are infinite."""
    indices = model.tail_indices()
    if model.rule == "timed":
        return indices["workload"] + (model.cuts[1] < math.inf)
    return indices["response_time"]


def total_stay(laws: Distributions, response: float, rate: float) -> float:
    """The mean sum of the stays of a job's replicas, given the mean response time."""
    model, view = laws.model, laws.averages
    if model.rule == "timed":
        return _timed(laws, laws.first, 1) + (model.d - 1) * _timed(laws, laws.other, 0)
    if model.rule == "hedged":
        early = laws.response(view) * share_below(laws.edges, model.delay) @ np.diff(laws.edges)
        return response + (model.d - 1) * (response - float(early))
    if model.one_replica and not model.queued:
        return response
    if model.rule == "earliest":
        rivals = view.of(laws.workload * fewer_than(model.needed, model.d - 1, laws.workload))
        index = (model.d - model.needed + 1) * laws.on.workload_index
        served = model.needed * model.mean if len(model.kinds) == 1 else laws.workload[0] / rate
        return served + model.d * laws.moments(rivals, index)[0]
    if (model.needed, model.delay, model.cuts[0], model.rule) == (1, 0, math.inf, "race"):
        return model.d * response

    index = stay_index(model)
    if model.rule == "small":
        alone = laws.moments(end_tail(view, laws.on.lone, Start(laws.workload)), index)[0]
        return alone + model.d * (response - alone)
    tail = model.d * _racing(laws, view)
    if laws.above > 0:
        tail += end_tail(view, laws.on.lone, laws.fallback)
    sizes = model.d * model.mean * (1 - laws.above) if model.own is None else 0.0
    return sizes + laws.moments(tail, index)[0]


def _timed(laws: Distributions, start: Start, which: int) -> float:
    """A replica waits until it starts or its timer ends, and is served if it starts."""
    timer, tail = laws.model.cuts[which], laws.averages.of(laws.workload)
    if timer == math.inf:
        slowness = sum(share / speed for share, speed in laws.model.kinds)
        return laws.moments(tail, laws.on.workload_index)[0] + laws.model.mean * slowness
    waiting = float(tail * share_below(laws.edges, timer) @ np.diff(laws.edges))
    return waiting + start.total * laws.model.mean


def _racing(laws: Distributions, view: Averages) -> Floats:
    """P(a candidate has a replica that stays over s), less the size if replicas are identical.

    It stays until it ends, or until the delay after enough of the others have.
    """
    model, start = laws.model, laws.other

    def undone(late: Floats) -> Floats:
        return fewer_than(model.needed, model.d - 1, laws.above + late)

    def stays(average: Callable[[Callable[[Floats], Floats]], Floats]) -> Floats:
        if model.delay == 0:
            return average(lambda late: late * undone(late))
        return average(lambda late: late) * view.later(lambda _: average(undone), model.delay)

    if model.own is None:
        return stays(lambda function: view.of(function(start.tail)))
    table = laws.on.classes
    if len(model.kinds) > 1:
        return table.weights @ stays(lambda function: laws.of_any_end(view, function))
    return table.weights @ stays(lambda function: laws.ends(view, (table, start)).apply(function))
