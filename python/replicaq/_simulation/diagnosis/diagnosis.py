"""Gathers all that is known about a run into its one diagnosis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._model import work
from ..._results.diagnosis import Cause, Diagnosis, Finding, numbered
from ..._results.targets import MEAN
from ..._statistics.columns import ARRIVALS, RESPONSE, SERVED, USEFUL
from ..._statistics.series import grouped
from ..._statistics.steady_state import Trouble
from ..analysis import overload
from ..analysis.analysis import OutputAnalysis
from ..endings import Ending
from ..plan.plan import Plan
from ..run_length import heavy_tails, time_scales
from . import storm_probe

_REPLAY = "the metrics describe this replay alone"
_BURSTS = (
    "The intervals are wide because a few bursts of the trace hold most of the delay. The means "
    "are those of this replay; an interval says how far they could differ in another stretch of "
    "such traffic."
)
# Exponential sizes need 60. A run of fewer than this is called too short, whatever its sizes.
_LIGHT_TAIL_JOBS = 100
# A run of fixed length is held to this relative error, or to its own if that is wider.
_USUAL_ERROR = 0.01
# Beyond this relative half-width, a replay's interval needs a word of explanation.
_WIDE_INTERVAL = 0.25
# Bursts are few if they take this share of the time.
_FEW_BATCHES = 0.1
# A trace of fewer jobs has wide intervals anyway. It counts as bursty only if some tenth of it has
# so many standard deviations more arrivals than a Poisson process would bring.
_LONG_TRACE, _PEAK_DEVIATIONS = 5_000, 6
# Nobody plans for such a load, but sizes in milliseconds beside times in seconds give it.
ABSURD_LOAD = 100
# The horizon that a warning advises has this margin, as it is shown with two digits.
_MARGIN = 1.05
# The clock's rounding may be this share of the mean response time.
_HARMLESS_ROUNDING = 1e-3
# The wait for a trace's first job is harmless up to this share of the trace. After an initial
# workload is gone, it is harmless up to this share and so many service times.
_HARMLESS_WAIT, _HARMLESS_WAIT_AFTER_WORK, _HARMLESS_SERVICES = 0.01, 0.1, 10


def diagnose(analysis: OutputAnalysis) -> Diagnosis:
    """Return everything that a user should be told about a finished run."""
    plan = analysis.plan
    reason = why_unsteady(analysis)
    if reason is not None:
        findings = [reason]
    else:
        found = _short_warmup(analysis), storm_probe.find_second_state(analysis)
        findings = [each for each in found if each is not None]
    if plan.trace is None and plan.system.load is None and ABSURD_LOAD <= plan.load < math.inf:
        findings.append(unit_slip(plan))
    findings += _about_rare_events(analysis)
    # The precision of a run that is set against others is that of their differences.
    if reason is None and plan.precision is not None and not plan.keeps_residuals:
        findings += _about_precision(analysis, plan.precision)
    if reason is None and _is_bursty(analysis):
        findings.append(Finding(Cause.IMPRECISE, _BURSTS))
    elif reason is not None and reason.cause is Cause.DRIFT and _is_bursty(analysis):
        findings[0] = reason._replace(text=f"{reason.text} {_BURSTS}")
    findings += _about_recording(analysis)
    return Diagnosis(tuple(findings))


def why_unsteady(analysis: OutputAnalysis) -> Finding | None:
    """The one reason that is given for a run that is overloaded or unsettled; or None."""
    return overload.find_overload(analysis) or _why_unsettled(analysis)


def unit_slip(plan: Plan) -> Finding:
    """The warning for a load so high that sizes and times may be in different units."""
    source, remedy = "arrival_rate and service give", "give both in one unit of time"
    if plan.trace is not None:
        source, remedy = "The trace brings", overload.UNITS_REMEDY
    return Finding(
        Cause.SLIP,
        f"{source} load {plan.trace_load or plan.load:.3g} on {plan.system.servers:,} server(s), "
        f"as sizes in milliseconds beside times in seconds would; if so, {remedy}.",
    )


def _more_jobs(plan: Plan, jobs: float) -> str:
    if plan.trace is not None:
        return f"that takes a trace of {jobs:.1g} jobs or more"
    return f"run {jobs:.1g} jobs or more"


def _why_unsettled(analysis: OutputAnalysis) -> Finding | None:
    """For a run that is not known to be overloaded."""
    plan, pool, trouble = analysis.plan, analysis.pool, analysis.course.trouble
    if analysis.storm is not None and analysis.storm.cause is not Cause.ENDLESS_STORM:
        return analysis.storm
    cause, final = Cause.CUT_SHORT, False
    if Ending.REPLICA_LIMIT in pool.endings:
        bound = work.bounded_by(plan.system)
        before = "though the system is stable;"
        if bound:
            before = f"before the {bound} could bound its queues; tighten that, or"
        reason = (
            f"it stopped at time {analysis.horizon:g} on reaching the limit on live replicas, "
            f"{before} use fewer servers or a lower load"
        )
        final = True
    elif trouble and (plan.trace_load or 0) > 1 and not plan.work.is_proven_stable:
        cause = Cause.TOO_SHORT
        reason = f"the trace brings load {plan.trace_load:.3g}; {overload.UNITS_REMEDY}"
    elif any(each.cut_short for each in pool.replications):
        reason = (
            "some jobs had not left when arrivals stopped, long after the horizon, so their "
            "response times are too low; run longer, or lower the load if the discipline starves"
        )
    elif analysis.watch is not None and len(servers := analysis.watch.standing_out()):
        cause = Cause.BACKLOGGED_SERVERS
        reason = (
            f"the backlog at {numbered('server', servers)} is up to "
            f"{analysis.watch.backlogs[servers].max():.3g}, far above the others, and may not have "
            "stopped growing; send less there, or run longer to tell"
        )
    elif (scale := _slow_clock(analysis)) is not None:
        cause, reason = Cause.SLOW_CLOCK, f"it is too short, as {_too_short_for(analysis, scale)}"
    elif trouble is Trouble.DRIFT:
        longer = "run longer" if plan.warmup is None else "give a longer warmup, or 'auto'"
        remedy = f"{longer}, or lower the load if the drift goes on"
        cause = Cause.DRIFT
        reason = f"{overload.describe_drift(analysis)}; {remedy if plan.trace is None else _REPLAY}"
    elif trouble:
        remedy = "raise horizon or jobs, or give a precision" if plan.trace is None else _REPLAY
        cause, reason = Cause.TOO_SHORT, f"it is too short to show a steady state; {remedy}"
    else:
        return None
    return Finding.not_stationary(cause, reason, final)


def _time_scales(analysis: OutputAnalysis) -> list[time_scales.TimeScale]:
    """The slow parts of the model that matter at this run's precision, the slowest first."""
    plan = analysis.plan
    error = max(analysis.measure(plan.targeted).error, plan.precision or _USUAL_ERROR)
    scales = time_scales.find(plan, analysis.pool, min(error, 1.0))
    return sorted(scales, key=lambda each: -each.least_horizon)


def _too_short_for(analysis: OutputAnalysis, scale: time_scales.TimeScale) -> str:
    plan = analysis.plan
    # A trace's clock may be too large to show these times, so they count from its start.
    start, end = (time - plan.clock.start for time in (plan.origin, analysis.horizon))
    remedy = f"give warmup={scale.warmup:.2g} or more"
    if scale.least_horizon > end:
        remedy += f", and a horizon of {_MARGIN * scale.least_horizon:.2g} or more"
    return (
        f"{scale.template.replace('{}', f'{scale.warmup:.2g}')}, but the run is measured from "
        f"{start + analysis.warmup:.3g} to {end:.3g}; {remedy if plan.trace is None else _REPLAY}"
    )


def _slow_clock(analysis: OutputAnalysis) -> time_scales.TimeScale | None:
    """The slowest clock that has not had the time to show its effect."""
    for scale in _time_scales(analysis):
        if scale.acts_unannounced and not analysis.outlasts(scale):
            return scale
    return None


def _short_warmup(analysis: OutputAnalysis) -> Finding | None:
    """For a run that looks steady. A replay is meant to be measured from its start."""
    for scale in _time_scales(analysis) if analysis.plan.trace is None else ():
        if not analysis.is_warm_for(scale):
            text = f"The metrics may depend on the start: {_too_short_for(analysis, scale)}."
            return Finding(Cause.SHORT_WARMUP, text)
    return None


def _about_rare_events(analysis: OutputAnalysis) -> Iterator[Finding]:
    plan, served, arrivals = analysis.plan, analysis.total[SERVED], analysis.total[ARRIVALS]
    wanted = heavy_tails.jobs_for_tail(plan)
    if tail := heavy_tails.heavy_tail(plan):
        yield Finding(Cause.HEAVY_TAIL, f"{tail}.")
    elif (
        analysis.course.trouble is not Trouble.DRIFT
        and served < wanted
        and wanted > _LIGHT_TAIL_JOBS
    ):
        yield Finding(
            Cause.HEAVY_TAIL,
            f"The sizes have so heavy a tail that {served:,.0f} jobs hold too few long ones, and "
            f"the interval cannot be trusted; {_more_jobs(plan, wanted)}, or compare quantiles.",
        )
    if arrivals < (wanted := heavy_tails.jobs_for_pauses(plan)):
        yield Finding(
            Cause.RARE_EVENTS,
            f"{arrivals:,.0f} jobs meet too few pauses, or too few long ones, for the intervals "
            f"to be trusted; {_more_jobs(plan, wanted)}.",
        )


def _is_bursty(analysis: OutputAnalysis) -> bool:
    """Say whether a replay has a wide interval because a few batches hold most of its delay."""
    if analysis.plan.trace is None or not _WIDE_INTERVAL < analysis.measure(MEAN).error < math.inf:
        return False
    batches = analysis.pool.series.total[analysis.course.cut :]
    arrivals = grouped(batches, round(1 / _FEW_BATCHES))[:, ARRIVALS]
    has_peak = arrivals.max() > arrivals.mean() + _PEAK_DEVIATIONS * math.sqrt(arrivals.mean())
    if arrivals.sum() < _LONG_TRACE and not has_peak:
        return False
    delays = np.sort(batches[:, RESPONSE] - batches[:, USEFUL])
    return bool(delays[-math.ceil(_FEW_BATCHES * len(delays)) :].sum() > delays.sum() / 2)


def _about_precision(analysis: OutputAnalysis, precision: float) -> Iterator[Finding]:
    plan, target = analysis.plan, analysis.plan.targeted
    measure = analysis.measure(target)
    value, what = measure.estimate.mean, "" if target == MEAN else f" in the {target.label}"
    whole_error = measure.discretization_error + measure.half_width
    if Ending.CAPPED in analysis.pool.endings and measure.error > precision:
        reached = f"with a precision of {measure.error:.2g}{what}, not {precision:g}"
        text = (
            f"The run reached its cap at time {analysis.horizon:g} {reached}; give a larger "
            "horizon or jobs as the cap."
        )
        if analysis.horizon >= plan.trace_span[1]:
            text = f"The trace ended {reached}; only a longer trace can narrow that."
        yield Finding(Cause.IMPRECISE, text)
    elif whole_error > precision * value and measure.discretization_error:
        yield Finding(
            Cause.IMPRECISE,
            f"Many jobs take about as long as the {target.label}, and a histogram's bin places it "
            f"only to {whole_error / value:.2g}, not {precision:g}; "
            "record=['jobs'] has each time.",
        )
    elif target.metric == "loss_probability" and value == 0:
        yield Finding(
            Cause.IMPRECISE,
            f"None of {analysis.total[SERVED]:,.0f} jobs was lost, so the precision says nothing; "
            "to look for rarer losses, give jobs and no precision.",
        )


def _about_recording(analysis: OutputAnalysis) -> Iterator[Finding]:
    """What the memory for records, the clock's unit and its start did to the metrics."""
    plan, horizon = analysis.plan, analysis.horizon
    if Ending.RECORDS_FULL in analysis.pool.endings:
        yield Finding(
            Cause.RECORDS_FULL,
            f"The run stopped at time {horizon:g}, because record={list(plan.record)} had filled "
            "the memory allowed; record less, or ask for a shorter run.",
        )
    rounding = math.ulp(horizon - plan.clock.start)
    if (
        rounding > _HARMLESS_ROUNDING * analysis.measure(MEAN).estimate.mean > 0
        or rounding > plan.service_time
    ):
        yield Finding(
            Cause.ROUNDING,
            f"At time {horizon:g} the clock rounds to {rounding:.1g}, which blurs the "
            "response times; start a trace at time 0, raise the load, or use shorter replications.",
        )
    if plan.lattice_unit and not plan.clock.unit:
        yield Finding(
            Cause.ROUNDING,
            f"Many times here are multiples of {plan.lattice_unit:g}, and rounding decides the "
            "ties between them; use a unit of time in which they are whole numbers.",
        )
    first, last = plan.trace_span
    if first - plan.origin <= _HARMLESS_WAIT * (last - first + plan.service_time):
        return
    if plan.initial is None:
        yield Finding(
            Cause.ROUNDING,
            f"This checkpoint measures from time {plan.origin:g}, so its time averages include "
            f"the idle time before the trace starts at {first:g}; replay the trace afresh.",
        )
    elif (
        first
        > plan.initial.max()
        + _HARMLESS_WAIT_AFTER_WORK * (last - first)
        + _HARMLESS_SERVICES * plan.service_time
    ):
        yield Finding(
            Cause.ROUNDING,
            f"initial is the state at time 0, long before the trace starts at {first:g}, and "
            f"time averages include the wait; subtract {first:g} from the trace's times.",
        )
