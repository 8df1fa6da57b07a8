"""The throughput and the mean queue length of an overloaded run.

Elsewhere they follow from the measured jobs and their stays. Under overload those jobs are mostly
served after the horizon, so only what happened between warm-up and horizon is counted.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..._results.estimates import Estimate, Interval
from ..._statistics.columns import DURATION
from ..._statistics.steady_state import Course
from ..endings import Ending
from ..output.pool import Pool
from ..plan.plan import Plan
from ..run.runner import Runner


def _moved(estimate: Estimate, mean: float) -> Estimate:
    """Return the estimate with another mean, and an interval of the same relative width."""
    scale = mean / estimate.mean if estimate.mean else 0.0
    interval = Interval(min(estimate.ci.low * scale, mean), max(estimate.ci.high * scale, mean))
    return dataclasses.replace(estimate, mean=mean, ci=interval)


def within_window(plan: Plan, pool: Pool, course: Course, usual: dict[str, Any]) -> dict[str, Any]:
    """Return the two metrics that replace the `usual` ones, or nothing if those stand."""
    tick = course.cut * pool.series.ticks
    duration = float(pool.series.total[course.cut :, DURATION].sum())
    # A trace that is replayed to its end, with no warm-up, has nothing outside the window.
    whole = plan.trace is not None and not (plan.horizon or plan.jobs or plan.is_inspected)
    if not duration or (whole and plan.warmup == 0 and pool.endings == {Ending.AS_ASKED}):
        return {}
    runner, total = None, np.zeros(2)
    for index, output in enumerate(pool.replications):
        if (flow := output.flow) is None:
            # A Custom rule may keep a state, so only release 0.1.0 left it uncounted.
            if plan.system._uses("route"):
                return {}
            runner = runner or Runner(plan)
            flow = runner.count_flow(index, output.horizon, np.array([tick]))
        # A replication that ended within the warm-up has no such row.
        for row in flow[flow[:, 0] == tick]:
            total += flow[-1, 1:] - row[1:]
    done, queued = (total / duration).tolist()
    return {
        "throughput": _moved(usual["throughput"], done),
        "queue_length": _moved(usual["queue_length"], queued / plan.system.servers),
    }
