"""Turns the outputs of a run's replications into its result."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import _core
from ..._checks import Floats
from ..._results.diagnosis import State
from ..._results.estimates import Distribution
from ..._results.result import Result, TypeFigures
from ..._statistics import columns
from ..._statistics.intervals import half_widths, ratio_residuals
from ..._version import __version__
from ..analysis import overload
from ..analysis.analysis import OutputAnalysis, skewed_estimate, variance
from ..diagnosis.diagnosis import diagnose
from ..output.pool import FIRST_TYPE_HISTOGRAM, Pool
from ..output.replication import TYPE_RESPONSE, TYPE_SERVED, TYPE_STAY, ReplicationOutput
from ..plan.plan import Plan
from . import flow, records


def summarize(plan: Plan, outputs: Iterable[ReplicationOutput]) -> Result:
    """Return the result of a plan's replications, given in order. It raises no warning."""
    return result_of(OutputAnalysis(plan, Pool(plan, outputs)))


def result_of(analysis: OutputAnalysis) -> Result:
    """Diagnose an analysed run, and return its result. It raises no warning."""
    plan, pool, total = analysis.plan, analysis.pool, analysis.total
    hedge_delay = server_utilization = None
    if plan.system._uses("hedge_quantile"):
        hedge_delay = total[columns.HEDGE_DELAY] / (total[columns.ARRIVALS] or math.nan)
    if plan.reports_servers:
        busy = pool.after(analysis.course.cut * pool.series.ticks).server_busy
        server_utilization = busy / (total[columns.DURATION] or math.nan) / plan.system.workers
    diagnosis = diagnose(analysis)
    metrics: dict[str, Any] = analysis.estimates()
    counted = {}
    if diagnosis.state is not State.STEADY and overload.backlog_grew(analysis):
        counted = flow.within_window(plan, pool, analysis.course, metrics)
    return Result(
        **metrics | counted,
        by_type=_by_type(analysis),
        hedge_delay=hedge_delay,
        server_utilization=server_utilization,
        arrivals=pool.arrivals,
        warmup=plan.origin + analysis.warmup,
        horizon=analysis.horizon,
        replications=len(pool.replications),
        seed=plan.seed,
        engine=plan.engine,
        system=plan.system,
        provenance=_provenance(plan, analysis.controls_used)
        | {
            "overloaded": diagnosis.state is State.OVERLOADED,
            "counted_in_window": bool(counted),
            "causes": tuple(each.cause.value for each in diagnosis.findings),
        },
        stationary=diagnosis.state is State.STEADY,
        warnings=tuple(each.text for each in diagnosis.findings),
        jobs=records.job_table(plan, pool.replications),
        hyperedges=records.replica_table(plan, pool.replications),
        snapshots=records.snapshots(plan, pool.replications),
    )


def _by_type(analysis: OutputAnalysis) -> tuple[TypeFigures, ...]:
    pool, course, histograms = analysis.pool, analysis.course, analysis.histograms
    types = len(histograms) - FIRST_TYPE_HISTOGRAM
    if not types:
        return ()

    def terms(table: Floats) -> tuple[Floats, Floats]:
        sums = table[:, 1:].reshape(len(table), types, len(_core.TYPE_BATCH_COLUMNS))
        return (
            np.hstack([sums[..., TYPE_RESPONSE], sums[..., TYPE_STAY]]),
            np.hstack([sums[..., TYPE_SERVED], table[:, [0] * types]]),
        )

    cut, every, typed = course.cut, pool.series, pool.type_series
    batches = np.hstack([every.total[cut:, [columns.DURATION]], typed.total[cut:]])
    runs = np.hstack([every.replications(cut)[:, [columns.DURATION]], typed.replications(cut)])
    means, residuals = ratio_residuals(batches, runs, terms, course.correlation_time)
    estimates = list(map(skewed_estimate, means.tolist(), half_widths(residuals, means).tolist()))
    metrics = []
    for index, total in enumerate(typed.total[cut:].sum(axis=0).reshape(types, -1).tolist()):
        time, number = estimates[index], estimates[types + index]
        served, summed, squares = total[:TYPE_STAY]
        histogram = histograms[FIRST_TYPE_HISTOGRAM + index]
        var = variance(squares, served, summed)
        metrics.append(TypeFigures(Distribution(time.mean, time.ci, var, histogram), number))
    return tuple(metrics)


def _provenance(plan: Plan, controls: list[str]) -> dict[str, Any]:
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
        "target": None if plan.precision is None else plan.target,
        "variance_reduction": bool(controls),
        "controls": tuple(controls),
        "warmup": "auto" if plan.warmup is None else plan.warmup,
        "replications": plan.replications,
        "trace": None if plan.trace is None else repr(plan.trace),
        "trace_load": plan.trace_load,
    }
