"""Tells whether tries that time out have kept a run from a steady state.

With timeouts, a system can have a good state and a collapsed one at the same load. In the
collapsed one, a retry storm, the servers are busy with tries that fail.
"""

from __future__ import annotations

from .._figures.diagnosis import Cause, Finding
from .._model import work
from .._statistics.columns import AREA, ARRIVALS, DURATION, SERVED
from .._statistics.falls import Fall, recovery
from .._statistics.steady_state import Course, grows_linearly, loss_wanders
from .plan import Plan
from .pool import Pool

_FEWEST_DONE = 100
# In tries and services: how long a state must last to be more than a passing one, and how deep a
# backlog must be before it is taken to grow for ever.
_LONG, _RUNAWAY_DEPTH = 20, 10


def least_warmup(plan: Plan, pool: Pool) -> float:
    """Past each change of state in the first half of the run. Filling up from empty is one."""
    if pool.falls is None:
        return 0.0
    batches = pool.series.total[: pool.series.common]
    width = plan.batch_width * pool.series.ticks
    changes = [recovery(batches) * width, *(fall.end for fall in pool.falls.found)]
    return max(time * (time <= len(batches) * width / 2) for time in changes)


def _can_run_away(plan: Plan) -> bool:
    return not plan.work.is_stable


def name(plan: Plan) -> str:
    return "a retry storm" if plan.system._uses("retries") else "a state in which most tries fail"


def remedy(plan: Plan) -> str:
    if not _can_run_away(plan):
        return "lower the load, the retries or the capacity, or lengthen the timeout"
    limit = work.counted_limit(plan.system)
    lower = "lower the load (max_load finds the limit)"
    lower = lower if limit is None else f"keep the load below {limit:.3g}"
    return f"{lower}, give a small capacity, or let the timeout cancel"


def read_storm(plan: Plan, pool: Pool, course: Course) -> Finding | None:
    if not plan.system._uses("timeout") and not work.may_drop(plan.system):
        return None
    return _fall(plan, pool, course) or _standstill(plan, pool, course)


def _fall(plan: Plan, pool: Pool, course: Course) -> Finding | None:
    if pool.falls is None or not (falls := pool.falls.found):
        return None
    if not (_can_run_away(plan) or work.bounded_by(plan.system)):
        return None  # every storm ends
    width = plan.batch_width * pool.series.ticks
    oldest = pool.series.common * width - _LONG * try_scale(plan)
    growing = [fall for fall in falls if fall.runaway] if _can_run_away(plan) else []
    measured = [fall for fall in falls if fall.end > (course.cut + 1e-6) * width]
    starved = pool.series.total[course.cut :, SERVED].sum() < _FEWEST_DONE
    explains = course.trouble and (starved or _held(plan, falls))
    if not (growing or measured or pool.falls.split or explains):
        return None
    count, time = len(pool.records), plan.origin + min(growing or measured or falls).start
    who = "it" if count == 1 else f"{len(falls):,} of {count:,} replications"
    when = f"{'near' if count == 1 else 'the first near'} time {time:.3g}"
    endless = any(fall.start <= oldest for fall in growing)
    state = "stayed overloaded" if endless else "did not recover"
    mixed = ", so the metrics mix two states" if measured or pool.falls.split else ""
    reason = f"{who} fell into {name(plan)} ({when}) and {state}{mixed}; {remedy(plan)}"
    return _finding(pool, Cause.ENDLESS_STORM if endless else Cause.COLLAPSE, reason, endless)


def _finding(pool: Pool, cause: Cause, reason: str, final: bool) -> Finding:
    if "crowded" in pool.endings:
        horizon = max(each.horizon for each in pool.records)
        reason = f"it stopped at time {horizon:g}, at the limit on live replicas: {reason}"
    return Finding.not_stationary(cause, reason, final)


def try_scale(plan: Plan) -> float:
    """The time from one try that fails to the next, and a service."""
    return work.try_time(plan.system) + plan.service_time


def _held(plan: Plan, falls: list[Fall]) -> list[float]:
    """The times of the falls that ended a good state, and not just the filling up."""
    return [fall.start for fall in falls if fall.start > _LONG * try_scale(plan)]


def _standstill(plan: Plan, pool: Pool, course: Course) -> Finding | None:
    """Trouble that no fall marks, and that the jobs that are done do not show."""
    batches = pool.series.total[: pool.series.common]
    kept = batches[course.cut :]
    if not len(kept):
        return None
    total, late = kept.sum(axis=0), kept[len(kept) // 2 :].sum(axis=0)
    deep = late[AREA] > _RUNAWAY_DEPTH * try_scale(plan) * late[DURATION] * plan.system.servers
    if work.abandons(plan.system) and _can_run_away(plan) and deep and grows_linearly(batches):
        reason = "it is overloaded, as tries that timed out pile up without slowing"
        return _finding(pool, Cause.ENDLESS_STORM, f"{reason}; {remedy(plan)}", True)
    advice = "lower the load, or lengthen the timeout" if pool.falls else "let the rule drop fewer"
    if late[SERVED] < _FEWEST_DONE < late[ARRIVALS] / 100:
        return _finding(
            pool,
            Cause.STANDSTILL,
            f"{late[SERVED]:,.0f} of its last {late[ARRIVALS]:,.0f} jobs were done, too few "
            f"to measure their response time; {advice}",
            bool(late[ARRIVALS] > 10**5),
        )
    if not course.trouble and total[SERVED] and loss_wanders(kept):
        longer = "" if plan.trace is not None else "; run longer, or lower the load"
        reason = f"the share of jobs lost shifts from one level to another{longer}"
        return _finding(pool, Cause.DRIFT, reason, False)
    return None


def fall_within_warmup(plan: Plan, pool: Pool) -> Finding | None:
    """For a run that settled: a warning if it did so in the collapsed state."""
    if pool.falls is None or not (held := _held(plan, pool.falls.found)):
        return None
    return Finding(
        Cause.SECOND_STATE,
        f"The run fell into {name(plan)} near time {plan.origin + max(held):.3g}, within the "
        f"warm-up, and the metrics describe only that state; {remedy(plan)}.",
    )
