"""Snapshots of every server, one replication at a time."""

from __future__ import annotations

import dataclasses
from collections.abc import Generator

from .._checks import Floats, Integers
from .._model.system import System
from .._simulation import MinimalPlan, Plan, Runner, check_reachable, make_plan

# Threads slow down replications that are shorter than this.
_JOBS_FOR_THREADS = 20_000


def plan_snapshots(system: System, times: Floats, seed: int) -> Plan:
    """A plan for one replication, since no more are kept at once."""
    end = float(times[-1])
    check_reachable(make_plan(system, jobs=1, seed=seed, kind=MinimalPlan), "at", end)
    return make_plan(system, horizon=end, warmup=0, snapshots=times, seed=seed, kind=MinimalPlan)


def snapshots_in_order(
    plan: Plan, replications: int, threads: int
) -> Generator[tuple[Integers, Floats], None, None]:
    """The queue lengths and the workloads of each replication, shaped (time, server)."""
    threads = threads if plan.expected_jobs >= _JOBS_FOR_THREADS else 1
    runner = Runner(dataclasses.replace(plan, replications=threads), threads)

    def replicate(index: int) -> tuple[Integers, Floats]:
        output = runner.replicate(index)
        if plan.snapshots is not None and len(output.workload) < len(plan.snapshots):
            raise ValueError(
                f"at={plan.horizon:g} is out of reach: the system is overloaded, and its queues "
                f"filled the simulator by time {output.horizon:g}; lower at or the load"
            )
        return output.queue_length, output.workload

    yield from runner.map(replicate, range(replications))
