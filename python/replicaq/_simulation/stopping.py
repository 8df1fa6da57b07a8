"""Decides how long a run to a precision goes on."""

from __future__ import annotations

import math

from .._figures.diagnosis import Finding
from .._figures.targets import Target
from .._rule.prepare import runs_in_python
from .._statistics.columns import ARRIVALS, SERVED
from .._statistics.steady_state import grows_linearly
from . import overload, rare_waits, run_length
from .plan import Plan
from .reading import CONGESTION, Reading

_FIRST_SERVICES = 100
_FIRST_JOBS = 20_000
# From here on a look costs little beside the jobs between two of them.
_MANY_JOBS = 2 * 10**6
# Below this, the luck that makes an error look small also makes the estimate low.
_FEW_JOBS = 400_000
_CAP_JOBS = 10**9
_CAP_SERVICES = 2_000
# A run waits for rare busy periods up to this share of its default cap, and only if their delay is
# at least this share of the error that is asked for.
_PATIENCE, _SLIGHT_DELAY = 0.03, 0.01


def _service(plan: Plan) -> float:
    return min(plan.service_time, 100 * plan.system._total_workers / plan.rate)


def first_span(plan: Plan) -> float:
    """The time from the origin to the first look."""
    jobs = 1 / plan.replications / plan.rate
    usual = _FIRST_SERVICES * _service(plan)
    return max(min(usual, max(0.4 * usual, _MANY_JOBS * jobs)), _FIRST_JOBS * jobs)


def cap(plan: Plan) -> float:
    """The latest horizon. Without the user's cap, ours keeps a hopeless run to about a minute."""
    if plan.horizon or plan.jobs or plan.trace is not None:
        return plan.horizon or math.inf
    return plan.origin + max(_default_jobs(plan) / plan.rate, _CAP_SERVICES * _service(plan))


def _default_jobs(plan: Plan) -> float:
    """The jobs of one replication that take about a minute."""
    cost = max(plan.candidates / 2, 1) * (5 if plan.engine == "event" else 1)
    cost *= 100 if runs_in_python(plan.system.policy._dispatch()) else 1
    cost *= 10 if run_length.heavy_tail(plan) else 1
    jobs = max(_CAP_JOBS / cost / plan.replications, 20 * _FIRST_JOBS / plan.replications)
    return max(jobs, _FIRST_JOBS)


def is_settled(reading: Reading, target: Target) -> bool:
    """Whether the run is long enough for the target's interval to be believed."""
    plan = reading.plan
    if reading.course.trouble:
        return False
    if target.level is None:
        wanted = min(run_length.jobs_for_tail(plan), _CAP_JOBS / 10)
        if reading.total[SERVED] < wanted:
            return False
    if reading.total[ARRIVALS] < min(run_length.jobs_for_pauses(plan), _CAP_JOBS / 10):
        return False
    if reading.watch is not None and len(reading.watch.standing_out()):
        return False
    if reading.watch is not None and reading.pool.is_finished and len(reading.watch.in_doubt()):
        return False
    # A run does not wait for what it cannot reach. Its diagnosis then warns.
    latest = cap(plan)
    reachable = [each for each in reading.time_scales if each.least_horizon <= latest]
    return all(reading.outlasts(each) and reading.is_warm_for(each) for each in reachable)


def delay_growth(reading: Reading, target: Target, error: float = rare_waits.RESOLVED) -> float:
    """By how much to lengthen a run to know its mean delay to that error; 1 if there is no need."""
    plan, delay = reading.plan, reading.delay
    if target.level is not None or target.metric not in CONGESTION or plan.trace is not None:
        return 1.0
    if delay.error <= error or delay.share < _SLIGHT_DELAY * (plan.precision or 0.0):
        return 1.0
    if (reading.horizon - plan.origin) * plan.rate >= _PATIENCE * _default_jobs(plan):
        return 1.0
    return growth(min(delay.error, 1e9), error)


def hopeless(reading: Reading) -> Finding | None:
    """Why no longer run could settle; or None."""
    found = overload.find_overload(reading) or reading.storm
    return found if found is not None and found.final else None


def growth(error: float, precision: float) -> float:
    """By how much to lengthen a settled run whose relative half-width is `error`."""
    needed = (error / precision) ** 2
    # Part of the way if that is far, as a short run's error is itself uncertain.
    wanted = 1.1 * needed if needed < 2 else max(0.6 * needed, 2.0)
    # In coarse steps, so that rounding in the error cannot change the run.
    return math.ceil(8 * min(max(wanted, 1.25), 4.0)) / 8


class PrecisionRule:
    """Says when to look at the replications next, and what to make of them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._precision = plan.precision or 0.0
        self._span, self._cap = first_span(plan), cap(plan)
        self._was_precise = False

    @property
    def time(self) -> float:
        """When to look next."""
        time = min(self._plan.origin + self._span, self._cap)
        return self._cap if time >= self._plan.trace_span[1] else time

    @property
    def expected_jobs(self) -> float:
        plan = self._plan
        return min(self.time * plan.rate, plan.expected_jobs) * plan.replications

    def forced_ending(self, peeked: Reading, statuses: set[str]) -> str:
        """Why the run must end now, precise or not; or ""."""
        if stopped := statuses & {"crowded", "log_full"}:
            return min(stopped)
        if statuses != {"reached"} or self.time == self._cap:
            return "capped"
        return "overloaded" if hopeless(peeked) else ""

    def may_be_done(self, peeked: Reading) -> bool:
        """Whether to finish copies of the runs, which a quantile needs for its histogram."""
        target = self._plan.targeted
        if not is_settled(peeked, target) or delay_growth(peeked, target) > 1:
            return False
        slack = 1.1 if self._may_stop else 0.0
        return target.level is not None or self._error(peeked) <= slack * self._precision

    def is_done(self, reading: Reading) -> bool:
        target = self._plan.targeted
        settled = is_settled(reading, target) and delay_growth(reading, target) == 1
        return self._may_stop and settled and self._error(reading) <= self._precision

    def go_on(self, reading: Reading) -> None:
        """Set the time of the next look."""
        if is_settled(reading, self._plan.targeted) and (error := self._error(reading)) < math.inf:
            for_delay = delay_growth(reading, self._plan.targeted)
            self._was_precise |= error <= self._precision and for_delay == 1
            least = 1.5 if self.expected_jobs < _FEW_JOBS else 1.0
            self._span *= max(growth(error, self._precision), least, for_delay)
        elif self.expected_jobs > _MANY_JOBS and not grows_linearly(reading.pool.series.total):
            self._span *= 1.25
        else:
            self._span *= 2

    @property
    def _may_stop(self) -> bool:
        """A short run goes on once more after it first looks precise."""
        return self._was_precise or self.expected_jobs >= _FEW_JOBS

    def _error(self, reading: Reading) -> float:
        return reading.measure(self._plan.targeted).error
