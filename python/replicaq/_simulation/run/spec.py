"""Turns a plan into the plain values that csrc/bindings/setup.cpp reads, in the engine's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._model.arrivals import POISSON
from ..._model.distribution import Sampler
from ..._model.durations import mean_of
from ..._model.system import Priority, Slowdown, System
from ..._rule.prepare import prepare
from ..clock import lattice
from ..clock.clock import Converter
from ..controls import summed_sizes
from ..plan import limits
from ..plan.engines import no_engine
from ..plan.plan import Plan
from .pause_grid import pause_grid

Spec = dict[str, Any]

_NOTHING = np.empty(0)
# The C++ reads a declared time under its path, such as "refresh", unless it has a name here.
_NAMES_IN_CPP = {
    "timeout.after": "timeout",
    "timeout.backoff": "backoff",
    "pauses.every": "pause_every",
    "pauses.length": "pause_length",
}


def make_setup(plan: Plan, threads: int = 1) -> _core.Setup:
    """Build what all the replications of a plan share."""
    system = plan.system
    convert = Converter(system, plan.clock)
    spec = (
        _policy(plan, convert)
        | _arrivals(plan, convert)
        | _sizes(plan, convert)
        | _job_types(system, convert)
        | _servers(plan, convert)
        | _deployment(system, convert)
        | _declared_times(system, convert)
        | pause_grid(plan)
        | _options(plan, convert, threads)
    )
    try:
        return _core.Setup(spec)
    except ValueError as error:
        # The C++ holds the only list of the rules that the engines run.
        if "unknown dispatch rule" in str(error):
            raise no_engine(system._shown("policy")) from None
        raise


def _or_nothing(array: Any) -> Any:
    return _NOTHING if array is None else array


def _declared_times(system: System, convert: Converter) -> Spec:
    """Pass on every declared time and size, but for those that `_policy` and `_sizes` pass on."""
    spec = {}
    for each in system._times_and_sizes:
        if each.path != "service" and not each.path.startswith("policy."):
            name = _NAMES_IN_CPP.get(each.path, each.path)
            spec[name] = convert.declared(each.quantity, each.value)
    return spec


def _policy(plan: Plan, convert: Converter) -> Spec:
    dispatch = convert.dispatch(plan.system.policy)
    attempt_candidates = 1
    if dispatch.balancer is not None:
        # The C++ takes 0 for all the servers that the job has not tried.
        attempt_candidates = dispatch.balancer.candidates or 0
    return {
        "dispatch": dispatch,
        "candidates": plan.candidates,
        "attempts": min(plan.most_replicas, limits.MOST_CANDIDATES),
        "attempt_candidates": attempt_candidates,
        "user_rule": prepare(
            dispatch, plan.candidates or plan.system.servers, convert.rule_units()
        ),
    }


def _arrivals(plan: Plan, convert: Converter) -> Spec:
    process = plan.system._arrival_process
    # The C++ wants a sampler even for a trace, which it does not draw from.
    drawn = process if plan.trace is None else POISSON
    sampler = drawn.interarrivals(plan.rate).sampler
    return _trace_times(plan) | {
        # Slotted arrivals draw a number of slots, which has no unit.
        "gaps": sampler if process.is_slotted else convert.time(sampler),
        "slotted": process.is_slotted,
        "slot": convert.time(1.0),
        "rate": convert.rate(plan.rate),
    }


def _trace_times(plan: Plan) -> Spec:
    trace, clock = plan.trace, plan.clock
    if trace is None:
        return {}
    if not clock.differs:
        # The C++ stretches the times as it goes, which spares a copy of them.
        return {"trace_times": trace.times, "stretch": plan.stretch}
    elapsed = lattice.since(clock.start, plan, trace.times)
    return {"trace_times": clock.ticks(elapsed, plan.trace_span[1]), "stretch": 1.0}


def _sizes(plan: Plan, convert: Converter) -> Spec:
    system, trace = plan.system, plan.trace
    spec = {"replicas": plan.replicas, "service_time": convert.time(plan.service_time)}
    if isinstance(system.replicas, Slowdown):
        spec["slowdown"] = convert.factors(system.replicas.law._sampler())
    if trace is None:
        return spec | {"service": convert.size(system.service._sampler())}
    # Independent replicas draw from the trace's sizes, unless it has a size for each of them.
    is_redrawn = plan.replicas == "iid" and trace.sizes.size == len(trace)
    sampler = Sampler("empirical", trace.sizes) if is_redrawn else Sampler("constant")
    return spec | {
        "service": convert.size(sampler),
        "trace_sizes": convert.size(trace.sizes),
        "trace_servers": np.empty(0, np.int64) if trace.servers is None else trace.servers,
    }


def _job_types(system: System, convert: Converter) -> Spec:
    types = system.job_types
    if not types:
        return {}
    return {
        "type_shares": [each.probability for each in types],
        "type_first": np.cumsum([0, *(len(each.servers) for each in types)]),
        "type_servers": np.concatenate([each.servers for each in types]),
        "type_speeds": convert.factors(lattice.type_speeds(system)),
    }


def _servers(plan: Plan, convert: Converter) -> Spec:
    system = plan.system
    orders: list[tuple[str, Any]] = []
    for discipline in system._disciplines:
        if isinstance(discipline, Priority):
            rank = np.full(len(system.job_types or ()), len(discipline.order))
            rank[discipline.order] = np.arange(len(discipline.order))
            orders.append(("priority", rank))
        else:
            orders.append((discipline, _NOTHING))
    # Each server's index into `orders` is listed only if the servers differ.
    order_of = []
    if isinstance(system.discipline, tuple) and len(orders) > 1:
        index = {discipline: i for i, discipline in enumerate(system._disciplines)}
        order_of = [index[discipline] for discipline in system.discipline]
    return {
        "servers": system.servers,
        "speeds": convert.factors(_or_nothing(system.speeds)),
        "initial": convert.time(_or_nothing(plan.initial)),
        "orders": orders,
        "order_of": np.array(order_of, dtype=np.uint32),
    }


def _deployment(system: System, convert: Converter) -> Spec:
    spec: Spec = {}
    for name in ("workers", "capacity"):
        spec[name] = np.atleast_1d(getattr(system, name)) if system._uses(name) else _NOTHING
    if system.refresh is None:
        spec["refresh"] = 0.0
    if system.timeout is not None:
        spec |= {"retries": system.timeout.retries, "timeout_cancels": system.timeout.cancel}
    if system.pauses is not None and system._uses("pauses"):
        cycle = mean_of(system.pauses.every) + mean_of(system.pauses.length)
        spec["pause_cycle"] = convert.time(cycle)
    return spec


def _options(plan: Plan, convert: Converter, threads: int) -> Spec:
    clock, snapshots = plan.clock, _or_nothing(plan.snapshots)
    if clock.differs:
        snapshots = np.array([clock.instant(time) for time in snapshots])
    return {
        "event_engine": plan.engine == "event",
        "origin": clock.instant(plan.origin),
        "find_warmup": plan.warmup is None,
        "batch_width": convert.time(plan.batch_width),
        "sampled_servers": limits.sampled_servers(plan),
        "tail_shift": plan.tail_shift,
        "summed_sizes": summed_sizes(plan),
        "by_server": plan.by_server,
        "laws_by_type": 0 < len(plan.system.job_types or ()) <= limits.TYPES_WITH_HISTOGRAMS,
        "log_jobs": "jobs" in plan.record,
        "log_replicas": "hyperedges" in plan.record,
        "stepped": plan.is_inspected,
        "snapshot_times": snapshots,
        "watched": _or_nothing(plan.watch),
        "most_members": limits.most_members(plan),
        "most_live": limits.most_live(plan, threads),
        "most_logged": limits.most_logged(plan),
        "most_followed": limits.most_while_draining(plan),
    }
