"""The runs that release 0.2.0 is remembered by: the options that it added. Nothing may change."""

import itertools

import numpy as np

import replicaq as rq
from released import cases as first
from released.cases import HORIZON, PAUSE, SEED, checksum, interface, state

__all__ = ["HORIZON", "PAUSE", "cases", "figures", "interface", "state", "sweeps"]


def shortest_or_last(job):
    """It reads a parameter, keeps a memory, draws a number, and drops some jobs."""
    job.memory[0] += 1
    if job.queue_length(0) > job.parameters[0]:
        job.drop()
    elif job.random() < 0.25 or job.memory[0] % 5 == 0:
        job.send(job.count - 1)
    else:
        job.send(0 if job.workload(0) <= job.workload(1) else 1)


def _arguments(servers):
    def each(*values):
        return list(values) * (servers // len(values))

    types = [rq.JobType(range(servers), 0.75), rq.JobType(range(0, servers, 2), 0.25)]
    storm = rq.Timeout(3, retries=2, backoff=rq.Exponential(0.5), cancel=False)
    hedge = rq.Hedged(3, 0.5, balancer=rq.JSQ(2), stagger=True, budget=0.25, burst=4)
    rule = rq.Rule(shortest_or_last, 3, parameters=[3], memory=[0], compile=False)
    return {
        "sed": {"policy": rq.SED(2), "speeds": each(0.5, 1.5)},
        "sed-all": {"policy": rq.SED(), "workers": each(1, 3)},
        "turns": {"policy": rq.RoundRobin()},
        "turns-typed": {"policy": rq.RoundRobin(), "job_types": types, "load": 0.5},
        "large-types": {"policy": rq.JSW(), "job_types": types},
        "workers": {"policy": rq.Redundancy(2), "workers": 3},
        "workers-ps": {"policy": rq.JSQ(2), "workers": 2, "discipline": "ps"},
        "workers-ros": {"policy": rq.JIQ(), "workers": each(1, 2), "discipline": "ros"},
        "capacity": {"policy": rq.Redundancy(3, needed=2), "capacity": each(2, 4)},
        "timeout": {"policy": rq.JSQ(2), "timeout": 2.5},
        "retries": {"timeout": rq.Timeout(2, retries=1, backoff=0.25), "capacity": 3},
        "storm": {"policy": rq.JSQ(2), "timeout": storm, "load": 0.3},
        "pauses": {"policy": rq.Redundancy(2), "pauses": rq.Pauses(rq.Exponential(8), 0.75)},
        "pauses-las": {"pauses": rq.Pauses(4, rq.Erlang(2)), "discipline": "las", "load": 0.5},
        "refresh": {"policy": rq.JSQ(2), "refresh": 0.75},
        "refresh-all": {"policy": rq.JSW(), "refresh": 0.5},
        "hedge": {"policy": hedge},
        "hedge-percentile": {"policy": rq.Hedged(2, "p90", cancel_delay=0.125)},
        "hedge-turns": {"policy": rq.Hedged(2, 1, balancer=rq.RoundRobin()), "timeout": 4},
        "quantiles": {"policy": rq.JSW(2), "service": rq.FromQuantiles({0.5: 0.75, 0.99: 5})},
        "lattice": {"service": rq.Deterministic(0.7), "policy": rq.Hedged(2, 0.3), "load": 0.4},
        "rule": {"policy": rule},
    }


def cases():
    """For each name, a system and the arguments of its run."""
    records = itertools.cycle(
        [{}, {"record": ["jobs", "hyperedges"]}, {"warmup": 1, "snapshots": [2, 6]}]
    )
    made = {}
    for name in _arguments(20):
        servers = 140 if name == "large-types" else 20
        system = rq.System(**{"servers": servers, "load": 0.7} | _arguments(servers)[name])
        made[name] = system, next(records) | {"seed": SEED}
    for name in ("sed", "retries", "hedge", "refresh"):
        system = rq.System(**{"servers": 1200, "load": 0.7} | _arguments(1200)[name])
        made[f"{name}-large"] = system, {"seed": SEED}
    steps = np.arange(400)
    late = rq.Trace(1 + steps * 0.11 + steps % 3 * 0.03, 0.25 + steps * 5 % 17 / 9)
    made["late-trace"] = (
        rq.System(servers=20, policy=rq.JSQ(2), timeout=rq.Timeout(1.5, retries=1)),
        {"seed": SEED, "trace": late},
    )
    return made


def figures(result):
    """The numbers of release 0.1.0, and those that 0.2.0 added."""
    added = [result.replicas_per_job.mean, *result.replicas_per_job.ci, result.hedge_delay or 0]
    added += [*result.response_time.quantile_ci(0.5), *result.response_time.sf_ci(1.0)]
    if result.hyperedges is not None and "retry" in result.hyperedges:
        added.append(checksum(result.hyperedges["retry"]))
    return first.figures(result) + [float(value) for value in added]


def sweeps(store):
    """The sweeps whose tasks the store holds. A function's key depends on Python's version."""
    for name, (system, options) in cases().items():
        if name != "rule":
            horizon = 8 if system.servers < 1000 else 2
            yield name, rq.sweep(system, {}, horizon=horizon, store=store, threads=1, **options)
    system = rq.System(servers=20, policy=rq.Redundancy(2))
    yield "precise", rq.sweep(system, {"load": [0.3]}, precision=0.2, seed=SEED, store=store)
    system = rq.System(servers=2000, arrival_rate=1000, speeds=[0.45] + [1] * 1999)
    yield "one-overloaded", rq.sweep(system, {}, horizon=60, seed=SEED, store=store)
