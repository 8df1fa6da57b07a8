"""Turns the tallies of a run into its result."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _core
from .._checks import Floats
from .._version import __version__
from . import pool as laws
from . import records, tally, verdict
from .figures import Distribution, Estimate, Histogram, Interval
from .intervals import ratio_intervals
from .plan import Plan
from .pool import Pool
from .result import Result, TypeFigures
from .steady_state import Course, read_course
from .tally import Tally


def summarize(plan: Plan, tallies: Iterable[Tally]) -> Result:
    """The result of a plan's replications, given in order. Its warnings are listed, not raised."""
    pool = Pool(plan)
    for each in tallies:
        pool.add(each)
    series = pool.series
    width = plan.batch_width * series.ticks
    course = read_course(series, width, plan.warmup is None, len(pool.records))
    corrections, fastest, slowest, server_busy = pool.after(course.cut * series.ticks)
    histograms = pool.histograms(course.cut * series.ticks)
    histograms[laws.RESPONSE_LAW] = _within(histograms[laws.RESPONSE_LAW], fastest, slowest)
    if not all(each.queues_sampled for each in pool.records):
        histograms[laws.QUEUE_LAW] = laws.NO_HISTOGRAM

    sums = series.observations(course.cut, course.groups)
    total = sums.sum(axis=0).tolist()
    figures = _figures(plan, sums, total, course, corrections, histograms)
    horizon = max(each.horizon for each in pool.records)
    unsettled, cautions = verdict.judge(plan, pool, course, figures["response_time"], horizon)
    return Result(
        **figures,
        by_type=_by_type(pool, course, sums[:, tally.DURATION], histograms),
        server_utilization=server_busy / (total[tally.DURATION] or math.nan)
        if plan.by_server
        else None,
        arrivals=sum(each.arrivals for each in pool.records),
        warmup=plan.origin + course.cut * width if course.cut else plan.warmup or 0.0,
        horizon=horizon,
        replications=len(pool.records),
        seed=plan.seed,
        engine=plan.engine,
        system=plan.system,
        provenance=_provenance(plan),
        stationary=not unsettled,
        warnings=(*unsettled, *cautions),
        jobs=records.job_table(plan, pool.records),
        hyperedges=records.replica_table(plan, pool.records),
        snapshots=records.snapshots(plan, pool.records),
    )


def _within(histogram: Histogram, least: float, greatest: float) -> Histogram:
    low, high, weight = histogram
    low, high = (np.minimum(np.maximum(edge, least), greatest) for edge in (low, high))
    high[-1:] = greatest
    return Histogram(low, high, weight)


def _estimate(mean: float, half_width: float, most: float = math.inf) -> Estimate:
    mean = min(max(mean, 0.0), most)
    return Estimate(mean, Interval(max(mean - half_width, 0.0), min(mean + half_width, most)))


def _variance(squares: float, count: float, mean: float) -> float:
    return max(squares / count - mean * mean, 0.0) if count else math.nan


def _sampled_variance(histogram: Histogram) -> float:
    low, high, weight = histogram
    if not len(weight):
        return math.nan
    share, middle = weight / weight.sum(), (low + high) / 2
    return float((share * (middle - (share * middle).sum()) ** 2).sum())


def _figures(
    plan: Plan,
    sums: Floats,
    total: list[float],
    course: Course,
    corrections: Floats,
    histograms: list[Histogram],
) -> dict[str, Any]:
    column = sums.T
    served, arrivals = column[tally.SERVED], column[tally.ARRIVALS]
    duration, wasted = column[tally.DURATION], column[tally.WASTED]
    server_time = duration * plan.system.servers
    ratios = {
        "response_time": (column[tally.RESPONSE], served),
        "waiting_time": (column[tally.WAITING], served),
        "workload": (column[tally.AREA], server_time),
        "queue_length": (column[tally.PRESENCE], server_time),
        "utilization": (column[tally.BUSY], server_time),
        "wasted_work": (wasted, wasted + column[tally.USEFUL]),
        "loss_probability": (arrivals - served, arrivals),
        "throughput": (served, duration),
    }
    table = np.array(list(ratios.values()))
    means, half_widths = ratio_intervals(table[:, 0].T, table[:, 1].T)
    mean = dict(zip(ratios, means.tolist(), strict=True))
    observed = total[tally.DURATION] * plan.system.servers or math.nan
    for name, booked, correction in zip(
        ("utilization", "workload"), (tally.BUSY, tally.AREA), corrections.tolist(), strict=True
    ):
        mean[name] = (total[booked] + correction) / observed
    if not observed > 0:
        mean["queue_length"] = mean["throughput"] = math.nan

    shares = ("utilization", "wasted_work", "loss_probability")
    figures: dict[str, Any] = {
        name: _estimate(mean[name], half_width, 1.0 if name in shares else math.inf)
        for name, half_width in zip(ratios, (half_widths * course.widening).tolist(), strict=True)
    }
    count = total[tally.SERVED]
    variances = {
        "response_time": _variance(total[tally.RESPONSE_SQUARED], count, mean["response_time"]),
        "waiting_time": _variance(total[tally.WAITING_SQUARED], count, mean["waiting_time"]),
        "workload": _sampled_variance(histograms[laws.WORKLOAD_LAW]),
        "queue_length": _sampled_variance(histograms[laws.QUEUE_LAW]),
    }
    for (name, variance), histogram in zip(variances.items(), histograms, strict=False):
        figures[name] = Distribution(figures[name].mean, figures[name].ci, variance, histogram)
    return figures


def _by_type(
    pool: Pool, course: Course, durations: Floats, histograms: list[Histogram]
) -> tuple[TypeFigures, ...]:
    types = len(histograms) - laws.FIRST_TYPE_LAW
    if not types:
        return ()
    sums = pool.type_series.observations(course.cut, course.groups).reshape(-1, types, 4)
    response = ratio_intervals(sums[..., tally.TYPE_RESPONSE], sums[..., tally.TYPE_SERVED])
    present = ratio_intervals(sums[..., tally.TYPE_STAY], durations[:, None])
    figures = []
    for index, total in enumerate(sums.sum(axis=0).tolist()):
        time, number = (
            _estimate(float(mean[index]), float(half_width[index]) * course.widening)
            for mean, half_width in (response, present)
        )
        variance = _variance(
            total[tally.TYPE_RESPONSE_SQUARED], total[tally.TYPE_SERVED], time.mean
        )
        law = histograms[laws.FIRST_TYPE_LAW + index]
        figures.append(TypeFigures(Distribution(time.mean, time.ci, variance, law), number))
    return tuple(figures)


def _provenance(plan: Plan) -> dict[str, Any]:
    return {
        "version": __version__,
        "python": "{}.{}.{}".format(*sys.version_info),
        "numpy": np.__version__,
        "platform": sys.platform,
        "instruction_set": _core.instruction_set(),
        "engine": plan.engine,
        "seed": plan.seed,
        "horizon": plan.horizon,
        "jobs": plan.jobs,
        "precision": plan.precision,
        "warmup": "auto" if plan.warmup is None else plan.warmup,
        "replications": plan.replications,
        "trace": None if plan.trace is None else repr(plan.trace),
    }
