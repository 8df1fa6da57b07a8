"""What a model alone says about the trust that a run of it deserves."""

from __future__ import annotations

import math

from .._model.law import Law
from .._model.system import Slowdown
from .._model.value import literal
from .plan import Plan

# Under these a long job does not hold up short ones.
_SHIELDING = {"ps", "las", "srpt", "plcfs"}


def _racing(plan: Plan) -> int:
    """How many independent sizes must all be long for a job to hold its servers long."""
    dispatch = plan.system.policy._dispatch()
    races = dispatch.rule == "all" and dispatch.cancel == "complete"
    if not races or math.inf in (dispatch.cancel_delay, dispatch.hedge_delay):
        return 1
    fewest = min([plan.candidates, *(len(each.servers) for each in plan.system.job_types or ())])
    return fewest - dispatch.needed + 1


def _laws(plan: Plan) -> list[tuple[str, Law, int]]:
    system = plan.system
    laws = [("service", system.service, _racing(plan) if plan.replicas == "iid" else 1)]
    if isinstance(system.replicas, Slowdown):
        laws.append(("the slowdown", system.replicas.law, _racing(plan)))
    return laws if plan.trace is None else laws[1:]


def _moment_needed(plan: Plan) -> int:
    """The moment of the sizes on which the error of the mean response time rests."""
    return 2 if set(plan.system._disciplines) <= _SHIELDING else 4


def heavy_tail(plan: Plan) -> str:
    """Why no run gives a valid interval, or ""."""
    for name, law, racing in _laws(plan):
        if law._tail_index() * racing <= _moment_needed(plan):
            return (
                f"{name}={literal(law, brief=True)} has so heavy a tail (index "
                f"{law._tail_index():g}) that the mean response time converges slowly or is "
                "infinite, and its interval cannot be trusted; compare quantiles, or bound the law"
            )
    return ""


def jobs_for_tail(plan: Plan) -> float:
    """The jobs that it takes to see enough of the rare long ones that the error rests on."""
    order = _moment_needed(plan)
    jobs = 0.0
    for _, law, racing in _laws(plan):
        if racing == 1 and law._tail_index() > order and law.mean > 0:
            half = law._moment(order // 2)
            jobs = max(jobs, 10 * law._moment(order) / half / half) if half else jobs
    return jobs if jobs < math.inf else 0.0


def surely_overloaded(plan: Plan) -> bool:
    """Whether the load is 1 or more, and no job can get by with less than its size."""
    system, dispatch = plan.system, plan.system.policy._dispatch()
    if plan.trace is not None or dispatch.first_patience < math.inf:
        return False
    if any(each.speeds is not None for each in system.job_types or ()):
        return False
    single = dispatch.rule in ("first", "shortest_queue", "least_workload", "first_below", "idle")
    if not (single or plan.replicas == "identical" or dispatch.cancel != "complete"):
        return False
    load = system.load or plan.rate * plan.mean_size / system._total_speed
    return load > 1 or (load == 1 and system.arrivals == "poisson")
