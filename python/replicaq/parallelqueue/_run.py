"""Runs a model on the event engine, and fills its monitors."""

from __future__ import annotations

import math
import random
from typing import Any

from .. import _core
from .._checks import shown
from .._machine import memory_budget, require_memory
from .._simulation import MOST_JOBS
from ._attributes import Attributes
from ._distributions import recognize
from ._history import QueueHistory
from ._host import LAW_NAMES, Host
from ._plan import UNLIMITED, Plan, check_laws, make_plan
from .monitors import JobTime, JobTotal, ReplicaSets, TimeQueueSize

# The bytes that each built-in monitor keeps for a job, and for each of its choices.
_BYTES: dict[type, tuple[int, int]] = {
    JobTotal: (140, 0),
    JobTime: (350, 0),
    ReplicaSets: (420, 40),
    TimeQueueSize: (64, 16),
}
_BYTES_PER_SERVER = 80
_BYTES_PER_QUEUE_VIEW = 320
_BYTES_PER_LIVE_REPLICA = 128  # with its share of the job, and room for the pools to double
_MOST_LIVE = 2**31
_MOST_AT_ONE_TIME = 10**7
_ENOUGH_TO_FORECAST = 10**6
_PAUSED, _OVER, _CROWDED = range(3)


def run_model(system: Attributes) -> None:
    """One run from the seed. What was gathered before an exception stays in the monitors."""
    plan = make_plan(system)
    check_laws(system.kwargs)
    if plan.horizon == math.inf and plan.jobs == UNLIMITED:
        raise ValueError(
            f"The run has no end, with maxTime={system.maxTime} and no job count; give a finite "
            "maxTime, or numberJobs with infiniteJobs=False"
        )
    built_in, custom = _sort_monitors(system)
    plan.logs_queues = TimeQueueSize in built_in
    plan.logs_routings = ReplicaSets in built_in
    plan.logs_completions = bool(built_in.keys() - {TimeQueueSize})
    plan.watched, plan.printed = bool(custom), bool(system.doPrint)
    plan.most_live = min(_MOST_LIVE, memory_budget() // _BYTES_PER_LIVE_REPLICA)
    whole = _choose_variates(plan, system.kwargs)
    limits = _Limits(plan, [*built_in, *filter(None, map(_built_in_kind, custom))])
    _seed(system.seed)

    run = _core.ScriptedRun(plan)
    host = Host(system, run, custom, whole)
    # Copying the state to and fro for each call of Python would cost more than the original.
    owns_generator = plan.gap is not None
    if owns_generator:
        run.set_state(random.getstate())
    else:
        run.borrow(random.getrandbits)
    totals, times, sets = (
        built_in[kind].toData if kind in built_in else None
        for kind in (JobTotal, JobTime, ReplicaSets)
    )
    if system.doPrint:
        print(f"\n Running simulation with seed {system.seed}... \n")
    try:
        while (progress := run.advance(host)) != _OVER:
            run.hand_over(totals, times, sets, host.whole)
            limits.check(run, crowded=progress == _CROWDED)
    finally:
        if owns_generator:
            random.setstate(run.state())
        run.hand_over(totals, times, sets, host.whole)
        if plan.logs_queues:
            history = QueueHistory(plan.servers, *run.take_queue_log(), host.whole)
            _add_history(built_in[TimeQueueSize], history)
    if system.doPrint:
        print("\n Done \n")


def _sort_monitors(system: Attributes) -> tuple[dict[type, Any], list[Any]]:
    """The monitors that the engine fills, by class, and those that must be called."""
    monitors = list((system.MonitorHolder or {}).values())
    built_in = {kind: each for each in monitors if (kind := _built_in_kind(each))}
    if len(built_in) < len(monitors):
        # A user's monitor may read the others as it goes. Only queue sizes are too costly for that.
        built_in = {kind: each for kind, each in built_in.items() if kind is TimeQueueSize}
    return built_in, [each for each in monitors if all(each is not m for m in built_in.values())]


def _built_in_kind(monitor: Any) -> type | None:
    """The original's classes count too, as a script may change only its import of the models."""
    cls = type(monitor)
    if cls.__module__ not in (JobTotal.__module__, "parallelqueue.monitors"):
        return None
    if vars(monitor).keys() != {"toData"} or type(monitor.toData) not in (dict, QueueHistory):
        return None
    return next((kind for kind in _BYTES if kind.__name__ == cls.__name__), None)


def _choose_variates(plan: Plan, kwargs: dict[str, Any]) -> bool:
    """Lets C++ draw if no Python runs meanwhile. Returns whether times may be integers."""
    gap, size = (recognize(kwargs[law], kwargs[argument]) for law, argument in LAW_NAMES)
    if gap is None or size is None or plan.watched or plan.printed:
        return True
    plan.gap, plan.size = gap, size
    plan.rate, plan.service_time = 1 / gap.scale, size.scale
    return gap.whole and size.whole


def _seed(seed: Any) -> None:
    try:
        random.seed(seed)
    except TypeError:
        raise TypeError(
            f"seed={shown(seed)} is a {type(seed).__name__}, which random.seed does not take; "
            "give an int, a float, a str, bytes or None"
        ) from None


def _add_history(monitor: Any, history: QueueHistory) -> None:
    """As in the original, a second run adds to the data of the first."""
    if not monitor.toData:
        monitor.toData = history if history else {}
    elif history != monitor.toData:
        monitor.toData = monitor.toData.copy() | history.copy()


class _Limits:
    """Stops a run that would exhaust the memory, or never end."""

    def __init__(self, plan: Plan, monitors: list[type]) -> None:
        self._plan = plan
        self._per_job = sum(_BYTES[kind][0] for kind in monitors)
        if plan.replicates and plan.threshold == math.inf:
            self._per_job += plan.candidates * sum(_BYTES[kind][1] for kind in monitors)
        self._instant, self._arrivals_before = 0.0, 0
        require_memory(
            plan.servers * (_BYTES_PER_SERVER + plan.watched * _BYTES_PER_QUEUE_VIEW),
            f"parallelism={plan.servers:,}",
            "lower it",
        )
        if plan.horizon == math.inf:
            self._check_jobs(plan.jobs)

    def _check_jobs(self, jobs: float) -> None:
        if jobs > MOST_JOBS:
            raise ValueError(
                f"maxTime={self._plan.horizon:g} would bring about {jobs:.0e} jobs, above the "
                f"limit of {MOST_JOBS:.0e}; lower it"
            )
        require_memory(
            jobs * self._per_job,
            f"The Monitors' data on {jobs:,.0f} jobs",
            "lower maxTime or numberJobs, or use replicaq.simulate, which keeps summaries",
        )

    def check(self, run: _core.ScriptedRun, crowded: bool) -> None:
        plan, now, jobs = self._plan, run.now, run.arrivals
        if now > self._instant:
            self._instant, self._arrivals_before = now, jobs
        elif plan.jobs == UNLIMITED and jobs - self._arrivals_before > _MOST_AT_ONE_TIME:
            raise ValueError(
                f"Arrival has brought over {_MOST_AT_ONE_TIME:,} jobs at time {now:g}, so maxTime "
                "may never come; give gaps above 0, or numberJobs with infiniteJobs=False"
            )
        if crowded:
            raise ValueError(
                f"By time {now:g} the queues have filled the memory that a run may use, so the "
                "system is overloaded; lower maxTime, numberJobs, d or the arrival rate"
            )
        # A user's function may change its pace, but a distribution of `random` keeps it.
        steady = plan.gap is not None and now > 0 and jobs > _ENOUGH_TO_FORECAST
        self._check_jobs(min(jobs * plan.horizon / now, plan.jobs) if steady else jobs)
