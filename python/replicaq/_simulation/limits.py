"""How large a run may be, and the memory that it will need."""

from __future__ import annotations

import math

from .. import _machine
from .._model import routing
from .._model.durations import mean_of
from .plan import Plan

MOST_SERVERS = 10**8
MOST_CANDIDATES = 65_535
MOST_REPLICATIONS = 10**6
# Beyond this, gaps between arrivals are lost in the rounding of the clock.
MOST_JOBS = 10**13
# Each pause is an event. This bounds those of all servers for each job, and those in one service.
MOST_PAUSES = 10**4
# In service times. Shorter ones are lost in the rounding of the clock.
LEAST_REFRESH = 1e-10
# Up to this many, distributions by job type cost next to nothing.
TYPES_WITH_LAWS = 256
# After the horizon of a short run that is known to be overloaded.
EXTRA_JOBS = 2**18

_UNLIMITED = 2**63
# With the slack of growing vectors.
_BYTES_PER_LIVE = {"workload": 40, "event": 240}
_BYTES_PER_MEMBER = 72


def check_reachable(plan: Plan, name: str, time: float) -> None:
    """Refuse a time that would take too many jobs to reach."""
    if plan.trace is None and time * plan.rate > MOST_JOBS:
        raise ValueError(
            f"{name}={time:g} would take {time * plan.rate:.3g} jobs to reach, above the limit "
            f"of {MOST_JOBS:.0e} for one replication; lower it"
        )


def check_pace(plan: Plan) -> None:
    """Refuse pauses or refreshes so frequent that the run would hardly advance."""
    system, service = plan.system, plan.service_time
    if system.refresh is not None and system.refresh < LEAST_REFRESH * service:
        raise ValueError(
            f"refresh={system.refresh:g} is too short beside service times of {service:.3g}; "
            f"give {LEAST_REFRESH * service:.3g} or more, or None for a current view"
        )
    if system.pauses is not None and system._uses("pauses"):
        every, length = mean_of(system.pauses.every), mean_of(system.pauses.length)
        each = max(system.servers / plan.rate / (every + length), service / every)
        if each > MOST_PAUSES:
            raise ValueError(
                f"{system._shown('pauses')} makes {each:.3g} pauses for each job, above the limit "
                f"of {MOST_PAUSES:,}; raise every, or model such short pauses by lower speeds"
            )


def extra_services(plan: Plan) -> float:
    """The service times that a short run goes on for, unless it is known to be overloaded."""
    workers = plan.system._total_workers
    load = plan.rate * plan.service_time / workers if plan.trace is None else 1.0
    # Far above load 1, a thousand services would bring more jobs than any run is worth.
    return 1000 / max(load, 1) / max(load / 100, 1)


def extra_time(plan: Plan, horizon: float) -> float:
    """How long arrivals may go on after the horizon, while measured jobs are still there."""
    least = extra_services(plan) * plan.service_time
    if plan.work.overloaded_by_one_size:
        least = min(least, EXTRA_JOBS / plan.rate)
    return max(horizon - plan.origin, least)


def sampled_servers(plan: Plan) -> int:
    """How many servers the distributions of workload and queue length are sampled at."""
    system = plan.system
    alike = (
        system.speeds is None
        and system.job_types is None
        and not {"workers", "capacity"}.intersection(system._by_server)
        and len(system._disciplines) == 1
        and plan.initial is None
        and (plan.trace is None or plan.trace.servers is None)
    )
    return min(system.servers, max(1024, system.servers // 64)) if alike else system.servers


def _snapshot_cells(plan: Plan) -> int:
    columns = plan.system.servers if plan.watch is None else len(plan.watch)
    return 0 if plan.snapshots is None else len(plan.snapshots) * columns


def _least_replicas(plan: Plan) -> float:
    """The replicas that a job is sure to have, on average. Only a run can tell of more."""
    system, dispatch = plan.system, plan.system.policy._dispatch()
    if dispatch.rule != routing.ALL or dispatch.hedge_delay is not None:
        return 1
    if system.policy.d is None and system.job_types:
        return sum(each.probability * len(each.servers) for each in system.job_types)
    return plan.candidates


def _bytes_per_logged_job(plan: Plan) -> float:
    replicas = _least_replicas(plan) if "hyperedges" in plan.record else 0
    return 80 * ("jobs" in plan.record) + 200 * replicas


def _running_bytes(plan: Plan) -> float:
    """The memory of one replication at a moderate load, records apart."""
    system = plan.system
    if plan.engine == "event":
        busy = min(plan.rate * plan.service_time, system._total_workers) / system.servers
        each = 112 + 200 * busy * min(plan.most_replicas, 4)
    elif plan.candidates == 0:
        each = 120
    else:
        each = 64 if system.policy._dispatch().routing.reads_queues else 8
    each += (
        60 * plan.stepped
        + 64 * plan.watches_servers
        + 400 * plan.by_server
        + 4 * (plan.candidates > 64)
    )
    types = len(system.job_types or ())
    return (
        system.servers * each
        + (system._total_workers - system.servers) * 16
        + sampled_servers(plan) * 60
        + plan.candidates * 1_000
        + types * (60_000 if types > TYPES_WITH_LAWS else 3_000_000)
        + 10_000_000
    )


def _kept_bytes(plan: Plan) -> float:
    """The memory that one replication leaves behind in the result."""
    jobs = plan.expected_jobs
    # A run to a precision may stop long before its cap; it is ended if its records fill up.
    logged = 0 if plan.precision is not None or math.isinf(jobs) else jobs
    types = len(plan.system.job_types or ())
    return logged * _bytes_per_logged_job(plan) + _snapshot_cells(plan) * 32 + 3_000 + 600 * types


def held_bytes(plan: Plan) -> float:
    """The memory of a run's results, and of the states from which it could go on."""
    return plan.replications * (_kept_bytes(plan) + _running_bytes(plan) / 2)


def check_size(plan: Plan) -> None:
    """Refuse a run that is past a limit, or would not fit in memory."""
    system = plan.system
    if system.servers > MOST_SERVERS:
        raise ValueError(
            f"servers={system.servers:,} is above the simulator's limit of {MOST_SERVERS:,}, "
            "set by memory; use fewer, or theory.mean_field for the limit of many"
        )
    if plan.candidates > MOST_CANDIDATES:
        raise ValueError(
            f"d={system.policy.d} gives a job {plan.candidates:,} candidates, above the limit of "
            f"{MOST_CANDIDATES:,}; give a smaller d"
        )
    # Replications run to a precision advance together, and one is copied to be read.
    together = plan.replications + 1 if plan.precision is not None else 1
    running, kept = together * _running_bytes(plan), plan.replications * _kept_bytes(plan)
    if running >= kept:
        what = f"servers={system.servers:,}"
        remedy = "use fewer servers"
        if system._uses("workers"):
            what, remedy = f"{what} and {system._shown('workers')}", f"{remedy} or workers"
        if together > 2:
            what += f" with replications={plan.replications:,} run to a precision"
            remedy += " or replications, or give a horizon and no precision"
    elif _snapshot_cells(plan) * 64 > _kept_bytes(plan):
        what = f"snapshots of {_snapshot_cells(plan) * plan.replications:,} server states"
        remedy = "give fewer times or replications, or watch=[a few servers]"
    else:
        what = (
            f"record={list(plan.record)} for {plan.expected_jobs:.3g} jobs "
            f"in each of replications={plan.replications:,}"
        )
        remedy = "shorten the run, or record less"
    _machine.require_memory(running + kept, what, remedy)


def most_threads(plan: Plan) -> int:
    """How many replications fit in memory at once."""
    spare = _machine.memory_budget() - plan.replications * _kept_bytes(plan)
    return max(1, int(spare // _running_bytes(plan)))


def most_live(plan: Plan, threads: int) -> int:
    """The live replicas at which an overloaded run stops."""
    sharing = plan.replications if plan.precision is not None else min(threads, plan.replications)
    fitting = _machine.memory_budget() // (sharing * _BYTES_PER_LIVE[plan.engine])
    return min(10**7 + 20 * plan.system._total_workers, fitting, 2**31)


def most_followed(plan: Plan) -> int:
    """The replicas that a stable system is taken not to reach, while jobs are followed out."""
    return EXTRA_JOBS + 64 * plan.system._total_workers


def most_logged(plan: Plan) -> int:
    """The jobs, or the logged replicas, at which the records of one replication are full."""
    each = _bytes_per_logged_job(plan)
    rows = _least_replicas(plan) if "hyperedges" in plan.record else 1
    return int(_machine.memory_budget() * rows / each / plan.replications) if each else _UNLIMITED


def most_members(plan: Plan) -> int:
    """The replicas that one replication keeps for the hypergraphs of its snapshots."""
    if plan.lean:
        return 0
    fitting = _machine.memory_budget() // (2 * _BYTES_PER_MEMBER * plan.replications)
    return min(16 * _snapshot_cells(plan) + 2**20, fitting)
