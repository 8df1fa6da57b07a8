"""Turns a plan into the plain values that csrc/bindings/setup.cpp reads."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _core
from .._model.durations import mean_of, sampler_of
from .._model.law import Law, Sampler
from .._model.system import Priority, Slowdown, System
from .._model.timeout import Timeout
from .._rule.prepare import Units, prepare
from . import limits
from .clock import converted
from .controls import summed_sizes
from .engines import no_engine
from .lattice import type_speeds
from .pause_grid import pause_grid
from .plan import Plan

_NOTHING = np.empty(0)


def make_setup(plan: Plan, threads: int = 1) -> _core.Setup:
    """What the replications of a plan share."""
    spec = _jobs(plan) | _job_types(plan.system) | _servers(plan) | _options(plan, threads)
    spec |= _hedging(plan) | _deployment(plan.system)
    spec["rule_units"] = Units()
    spec = converted(spec, plan, plan.clock) if plan.clock.differs else spec
    spec |= pause_grid(plan)
    spec["user_rule"] = prepare(
        spec["dispatch"], plan.candidates or plan.system.servers, spec["rule_units"]
    )
    try:
        return _core.Setup(spec)
    except ValueError as error:
        # The C++ holds the only list of the rules that the engines run.
        if "unknown dispatch rule" in str(error):
            raise no_engine(plan.system._shown("policy")) from None
        raise


def _or_nothing(array: Any) -> Any:
    return _NOTHING if array is None else array


def gaps_at(arrivals: str | Law, rate: float) -> Sampler:
    """The times between arrivals at that rate."""
    if arrivals == "poisson":
        return Sampler("exponential", scale=1 / rate)
    if not isinstance(arrivals, str):
        return arrivals._sampler().times(1 / (rate * arrivals.mean))
    if arrivals != "slotted":
        raise no_engine(f"arrivals={arrivals!r}")
    # The whole part of an exponential is geometric.
    return Sampler("exponential", scale=-1 / math.log1p(-rate) if rate < 1 else 0.0)


def _jobs(plan: Plan) -> dict[str, Any]:
    system, trace = plan.system, plan.trace
    spec = {
        "dispatch": system.policy._dispatch(),
        "candidates": plan.candidates,
        "gaps": gaps_at(system.arrivals if trace is None else "poisson", plan.rate),
        "slotted": system.arrivals == "slotted",
        "slot": 1.0,
        "replicas": plan.replicas,
        "rate": plan.rate,
        "service_time": plan.service_time,
    }
    if isinstance(system.replicas, Slowdown):
        spec["slowdown"] = system.replicas.law._sampler()
    if trace is None:
        return spec | {"service": system.service._sampler()}
    redrawn = plan.replicas == "iid" and trace.sizes.size == len(trace)
    return spec | {
        "service": Sampler("empirical", trace.sizes) if redrawn else Sampler("constant"),
        "trace_times": trace.times,
        "trace_sizes": trace.sizes,
        "trace_servers": np.empty(0, np.int64) if trace.servers is None else trace.servers,
        "stretch": plan.stretch,
    }


def _job_types(system: System) -> dict[str, Any]:
    types = system.job_types
    if not types:
        return {}
    return {
        "type_shares": [each.probability for each in types],
        "type_first": np.cumsum([0, *(len(each.servers) for each in types)]),
        "type_servers": np.concatenate([each.servers for each in types]),
        "type_speeds": type_speeds(system),
    }


def _servers(plan: Plan) -> dict[str, Any]:
    system = plan.system
    orders: list[tuple[str, Any]] = []
    for discipline in system._disciplines:
        if isinstance(discipline, Priority):
            rank = np.full(len(system.job_types or ()), len(discipline.order))
            rank[discipline.order] = np.arange(len(discipline.order))
            orders.append(("priority", rank))
        else:
            orders.append((discipline, _NOTHING))
    index = {discipline: i for i, discipline in enumerate(system._disciplines)}
    each = system.discipline if isinstance(system.discipline, tuple) and len(orders) > 1 else ()
    return {
        "servers": system.servers,
        "speeds": _or_nothing(system.speeds),
        "initial": _or_nothing(plan.initial),
        "orders": orders,
        "order_of": np.array([index[discipline] for discipline in each], dtype=np.uint32),
    }


def _hedging(plan: Plan) -> dict[str, Any]:
    balancer = plan.system.policy._dispatch().balancer
    return {
        "attempts": min(plan.most_replicas, limits.MOST_CANDIDATES),
        "attempt_candidates": 1 if balancer is None else balancer.candidates or 0,
    }


def _deployment(system: System) -> dict[str, Any]:
    def each_or_all(name: str) -> Any:
        return np.atleast_1d(getattr(system, name)) if system._uses(name) else _NOTHING

    spec = {name: each_or_all(name) for name in ("workers", "capacity")}
    spec["refresh"] = system.refresh or 0.0
    if isinstance(timeout := system.timeout, Timeout):
        spec |= {
            "timeout": timeout.after,
            "retries": timeout.retries,
            "backoff": sampler_of(timeout.backoff),
            "timeout_cancels": timeout.cancel,
        }
    if (pauses := system.pauses) is not None and system._uses("pauses"):
        spec |= {
            "pause_every": sampler_of(pauses.every),
            "pause_length": sampler_of(pauses.length),
            "pause_cycle": mean_of(pauses.every) + mean_of(pauses.length),
        }
    return spec


def _options(plan: Plan, threads: int) -> dict[str, Any]:
    return {
        "event_engine": plan.engine == "event",
        "origin": plan.origin,
        "find_warmup": plan.warmup is None,
        "batch_width": plan.batch_width,
        "sampled_servers": limits.sampled_servers(plan),
        # A difference of two quantiles needs finer cells than a quantile does.
        "tail_shift": 2 if plan.paired else 5,
        "summed_sizes": summed_sizes(plan),
        "by_server": plan.by_server,
        "laws_by_type": 0 < len(plan.system.job_types or ()) <= limits.TYPES_WITH_LAWS,
        "log_jobs": "jobs" in plan.record,
        "log_replicas": "hyperedges" in plan.record,
        "stepped": plan.stepped,
        "snapshot_times": _or_nothing(plan.snapshots),
        "watched": _or_nothing(plan.watch),
        "most_members": limits.most_members(plan),
        "most_live": limits.most_live(plan, threads),
        "most_logged": limits.most_logged(plan),
        "most_followed": limits.most_followed(plan),
    }
