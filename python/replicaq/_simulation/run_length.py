"""How many jobs, and how much time, the rare long sizes and pauses of a model call for."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from .._checks import Floats
from .._model import routing, work
from .._model.durations import mean_of
from .._model.law import Law
from .._model.needs import LAYOUT, Support
from .._model.system import Slowdown
from .._model.value import literal
from .plan import Plan

# Sizes over their mean, four to an octave, at which a tail is read.
SIZES = np.ldexp(np.tile([1, 1.1875, 1.4375, 1.6875], 60), np.repeat(np.arange(-12, 48), 4))
# An infinite variance counts as this squared coefficient of variation.
HIGHEST_SCV = 1000
# Under these a long job does not hold up short ones.
_SHIELDING = {"ps", "las", "srpt", "plcfs"}
# Every candidate gets a replica, sooner or later, and the first to finish end the others.
_RACING = (
    work.SERVERS
    | LAYOUT
    | Support(
        [routing.ALL, *routing.BALANCING],
        features=["needed", "cancel_delay", "cancel_cost", "hedge_delay", "hedge_quantile"],
    )
    | Support(features=["balancer", "stagger"])
)
_FEWEST_PAUSES = 30


def _racing(plan: Plan) -> int:
    """How many independent sizes must all be long for a job to hold its servers long."""
    system, dispatch = plan.system, plan.system.policy._dispatch()
    races = dispatch.rule == routing.ALL and _RACING.covers(system._needs)
    late = dispatch.hedge_delay == math.inf and dispatch.hedge_quantile is None
    if not races or late or dispatch.cancel_delay == math.inf:
        return 1
    fewest = min([plan.most_replicas, *(len(each.servers) for each in system.job_types or ())])
    return fewest - dispatch.needed + 1


def _laws(plan: Plan) -> list[tuple[str, Law, int]]:
    system = plan.system
    # A timeout cuts every long replica short.
    if work.cancels_late(system) and not work.keeps_spares(system):
        return []
    laws = [("service", system.service, _racing(plan) if plan.replicas == "iid" else 1)]
    if isinstance(system.replicas, Slowdown):
        laws.append(("the slowdown", system.replicas.law, _racing(plan)))
    return laws if plan.trace is None else laws[1:]


def _moment_for(plan: Plan, ways: int) -> float:
    """The moment on which the error of the mean rests, if a queue stops only once so many long
    times overlap. Its square counts even if it holds up few jobs, or each of them briefly."""
    few = plan.system._uses("capacity") or plan.system._uses("timeout")
    return 2 if few else max(2, 1 + 3 / ways)


def _moment_needed(plan: Plan) -> float:
    """That of the sizes. Long jobs stop a queue by taking the workers that its load leaves."""
    system = plan.system
    if set(system._disciplines) <= _SHIELDING:
        return 2
    fewest = system.workers if isinstance(system.workers, int) else int(system.workers.min())
    spare = fewest * (1 - plan.load / work.availability(system))
    return _moment_for(plan, math.ceil(spare - 1e-9) if spare > 1 + 1e-9 else 1)


def _tails(plan: Plan) -> Iterator[tuple[str, object, float]]:
    """Random times that may have a heavy tail, and the index above which each does no harm."""
    system = plan.system
    if system.service._tail_index() < math.inf or isinstance(system.replicas, Slowdown):
        for name, law, racing in _laws(plan):
            yield name, law, _moment_needed(plan) / racing
    if system.pauses is not None and system._uses("pauses"):
        yield "pauses.length", system.pauses.length, _moment_for(plan, _racing(plan))
        yield "pauses.every", system.pauses.every, 2
    if system.timeout is not None and system._uses("retries"):
        yield "timeout.backoff", system.timeout.backoff, 2


def heavy_tail(plan: Plan) -> str:
    """Why no run gives a valid interval, or ""."""
    for name, law, least in _tails(plan):
        if isinstance(law, Law) and law._tail_index() <= least:
            return (
                f"{name}={literal(law, brief=True)} has so heavy a tail (index "
                f"{law._tail_index():g}) that the mean response time converges slowly or is "
                "infinite, and its interval cannot be trusted; compare quantiles, or bound "
                "the distribution"
            )
    return ""


def _draws_for_tail(law: Law, moment: float) -> float:
    """The draws that it takes to see enough of the rare long ones that the error rests on."""
    order = 4 if moment > 3 else 2
    if not (law._tail_index() > order and law.mean > 0 and (half := law._moment(order // 2))):
        return 0.0
    draws = 10 * law._moment(order) / half / half
    return draws if draws < math.inf else 0.0


def jobs_for_tail(plan: Plan) -> float:
    """The jobs that it takes to see enough long ones."""
    alone = [law for _, law, racing in _laws(plan) if racing == 1]
    return max((_draws_for_tail(law, _moment_needed(plan)) for law in alone), default=0.0)


def jobs_for_pauses(plan: Plan) -> float:
    """The jobs that it takes to see enough pauses. A run without any looks steady too."""
    system = plan.system
    if system.pauses is None or not system._uses("pauses"):
        return 0.0
    length, paused = system.pauses.length, 1 - work.availability(system)
    # Too rare to move the mean, or the 99.99th percentile.
    if paused < 1e-5 and paused * work.pause_time(system) < 1e-3 * plan.service_time:
        return 0.0
    moment = _moment_for(plan, _racing(plan))
    count = max(_FEWEST_PAUSES, _draws_for_tail(length, moment) if isinstance(length, Law) else 0)
    return count * (mean_of(system.pauses.every) + mean_of(length)) * plan.rate / system.servers


def filling_time(plan: Plan, error: float) -> float:
    """How long the longest jobs take to hold all their share of the servers but for a tenth of
    the relative `error`, or for one server. Until then many servers look settled, and are not."""
    system = plan.system
    light = system.service.scv <= 3 and not isinstance(system.replicas, Slowdown)
    if plan.trace is not None or light or plan.initial is not None or heavy_tail(plan):
        return 0.0
    missing = max(error / 10, 1 / system._total_workers)
    times = [_filling(law, racing, missing) for _, law, racing in _laws(plan)]
    return plan.service_time * max(times, default=0.0)


def _filling(law: Law, racing: int, missing: float) -> float:
    """In mean sizes: the t at which E[(S − t)⁺] falls to `missing` × E[S]."""
    left = _work_left(law, racing)
    return float(SIZES[np.argmax(left <= missing * left[0])])


@functools.lru_cache(maxsize=16)
def _work_left(law: Law, racing: int) -> Floats:
    return np.cumsum((law.sf(law.mean * SIZES) ** racing * SIZES)[::-1])[::-1]
