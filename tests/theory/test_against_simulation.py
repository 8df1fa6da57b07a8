"""The limit beside the simulator at 10,000 servers."""

import math

import numpy as np
import pytest

import replicaq as rq
from replicaq import theory

SERVERS = 10_000
# What a finite number of servers may add to the statistical error.
FINITE = 1e-3

POLICIES = [
    (rq.Random(), 0.5),
    (rq.Redundancy(2), 0.55),
    (rq.Redundancy(3, cancel_delay=0.3), 0.35),
    (rq.Redundancy(4, needed=2), 0.2),
    (rq.Redundancy(2, cancel="start"), 0.7),
    (rq.Redundancy(3, cancel="start", needed=2), 0.3),
    (rq.Redundancy(2, cancel="never"), 0.25),
    (rq.Redundancy(3, cancel="never", needed=2), 0.15),
    (rq.JSW(3), 0.7),
    (rq.JTQ(3, 1), 0.7),
    (rq.RIQ(3), 0.5),
    (rq.Threshold(1, 2), 0.6),
    (rq.Threshold(0.7, 3, cancel_delay=0.25), 0.5),
    (rq.TimedReplicas(3, 2, 0.5), 0.7),
    (rq.TimedReplicas(2, math.inf, 1), 0.45),
    (rq.ReplicateSmall(3, 1.2), 0.45),
    (rq.Hedged(3, 0.7), 0.45),
    (rq.Redundancy(2, cancel_cost=0.4), 0.5),
    (rq.Redundancy(3, needed=2, cancel_delay=0.5, cancel_cost=0.3), 0.25),
    (rq.Threshold(1, 3, cancel_cost=0.5), 0.5),
    (rq.Hedged(2, "p90"), 0.5),
]
LAWS = [rq.Erlang(2), rq.Discrete([0, 0.5, 2], [0.1, 0.5, 0.4]), rq.BoundedPareto(0.4, 6, 1.3)]
REPLICAS = ["iid", "identical", rq.Slowdown(rq.Uniform(0.25, 1.75))]


def half_width(figure):
    return (figure.ci.high - figure.ci.low) / 2


def check(system, horizon):
    limit = theory.mean_field(system)
    # Long enough for the interval to show a bias of 2%.
    for longer in (1, 3, 9):
        result = rq.simulate(system, horizon=longer * horizon, warmup=horizon / 3, seed=1)
        if half_width(result.response_time) < 0.006 * limit.response_time.mean:
            break
    else:
        pytest.fail("the simulation is too noisy to compare")
    names = ["response_time", "waiting_time", "queue_length", "utilization", "replicas_per_job"]
    for name in names + ["workload"] * (not isinstance(system.policy, rq.Hedged)):
        ours, theirs = getattr(limit, name), getattr(result, name)
        assert abs(ours.mean - theirs.mean) <= 2.5 * half_width(theirs) + FINITE * ours.mean, name
    for name in ("wasted_work", "loss_probability"):
        ours, theirs = getattr(limit, name), getattr(result, name)
        assert abs(ours.mean - theirs.mean) <= 2.5 * half_width(theirs) + 2e-4, name
    ours, theirs = limit.response_time, result.response_time
    # The simulator's quantiles are within 1% of its sample's, and those have errors of their own.
    assert ours.quantile(0.99) == pytest.approx(theirs.quantile(0.99), rel=0.02)
    assert ours.var == pytest.approx(theirs.var, rel=0.04)
    assert (limit.hedge_delay or 0) == pytest.approx(result.hedge_delay or 0, rel=0.02)


def cases():
    for i, (policy, load) in enumerate(POLICIES):
        for j, replicas in enumerate(REPLICAS):
            for k, service in enumerate(LAWS):
                system = rq.System(
                    servers=SERVERS, load=load, policy=policy, service=service, replicas=replicas
                )
                quick = i % 2 == 1 and j == i % 3 and k == i // 5 % 3
                yield pytest.param(
                    system, marks=[] if quick else [pytest.mark.slow], id=f"{policy}-{j}-{k}"
                )


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
@pytest.mark.parametrize("system", list(cases()))
def test_steady_state(system):
    check(system, horizon=max(180, 120 / system.load))


@pytest.mark.slow
@pytest.mark.parametrize(
    "replicas", ["iid", "identical", rq.Slowdown(rq.Discrete([0.75, 2], [0.8, 0.2]))], ids=str
)
@pytest.mark.parametrize("service", [rq.Exponential(2), rq.Erlang(3), rq.HyperExponential(2)])
def test_shortest_queue(service, replicas):
    system = rq.System(servers=SERVERS, load=0.7, policy=rq.JSQ(2), service=service)
    check(system.replace(replicas=replicas), horizon=300 * service.mean)


SPEEDS = [1] * 6000 + [2.5] * 3000 + [4] * 1000
MODELS = {
    "hedged": {"policy": rq.Hedged(2, 1.5), "service": rq.HyperExponential(2)},
    "hedged identical": {"policy": rq.Hedged(3, 1), "replicas": "identical"},
    "percentile": {"policy": rq.Hedged(2, "p60"), "service": rq.Erlang(2)},
    "cost": {
        "policy": rq.Redundancy(2, cancel_cost=0.3),
        "service": rq.Discrete([1, math.pi], [0.7, 0.3]),
    },
    "cost identical": {"policy": rq.Redundancy(3, cancel_cost=0.3), "replicas": "identical"},
    "cost threshold": {"policy": rq.Threshold(3, 2, cancel_cost=0.2), "service": rq.Erlang(3)},
    "speeds JSQ": {"policy": rq.JSQ(2), "speeds": SPEEDS},
    "speeds SED": {"policy": rq.SED(3), "speeds": SPEEDS, "service": rq.Erlang(2)},
    "speeds JSW": {"policy": rq.JSW(2), "speeds": SPEEDS, "service": rq.Uniform(0, 2)},
    "speeds race": {"policy": rq.Redundancy(2), "speeds": SPEEDS, "service": rq.Erlang(2)},
    "speeds identical": {"policy": rq.Redundancy(2), "speeds": SPEEDS, "replicas": "identical"},
    "speeds fork": {"policy": rq.Redundancy(3, needed=2, cancel_cost=0.2), "speeds": SPEEDS},
    "few slowdowns": {
        "policy": rq.Redundancy(3),
        "replicas": rq.Slowdown(rq.Discrete([0.5, 3], [0.8, 0.2])),
    },
    "workers": {"policy": rq.JSQ(2), "workers": 3},
    "workers SED": {"policy": rq.SED(2), "workers": [1, 3] * 5000, "speeds": SPEEDS},
    "capacity": {"policy": rq.JSQ(2), "capacity": 3, "service": rq.Erlang(2)},
    "round robin": {"policy": rq.RoundRobin(), "service": rq.Discrete([0.5, 1.5], [0.5, 0.5])},
}


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
@pytest.mark.parametrize(
    ("name", "share"),
    [
        pytest.param(name, share, marks=[] if share < 0.5 and i % 2 else [pytest.mark.slow])
        for i, name in enumerate(MODELS)
        for share in (0.3, 0.93)
    ],
)
def test_light_load_and_near_the_limit(name, share):
    system = rq.System(servers=SERVERS, **MODELS[name])
    system = system.replace(load=share * min(theory.max_load(system), 1.2))
    check(system, horizon=system.service.mean * (60 if share < 0.5 else 750))


@pytest.mark.parametrize(
    "changes",
    [
        {"policy": rq.RoundRobin()},
        {"workers": 3, "capacity": 5, "speeds": [1, 2] * 5, "load": 0.9},
        {"workers": [1, 4] * 5, "capacity": 6, "discipline": "lcfs"},
        {"workers": 2, "discipline": "ps", "service": rq.Uniform(0, 2)},
        {"pauses": rq.Pauses(rq.Exponential(8), rq.Uniform(0, 3)), "service": rq.Erlang(2, 0.5)},
    ],
)
def test_exact_queues(changes):
    system = rq.System(servers=10, load=0.5).replace(**changes)
    ours, theirs = theory.exact(system), rq.simulate(system, jobs=1e6, seed=7)
    for name, figure in ours._metrics().items():
        other = getattr(theirs, name)
        assert abs(figure.mean - other.mean) <= 2 * half_width(other) + 1e-9, name
        if hasattr(figure, "var"):
            assert figure.var == pytest.approx(other.var, rel=0.05), name


@pytest.mark.parametrize(
    ("servers", "changes"),
    [
        (10, {"policy": rq.JSQ(2)}),
        (12, {"policy": rq.JSW(3)}),
        (20, {"policy": rq.JSQ(2), "workers": 2, "capacity": 4, "load": 0.9}),
        pytest.param(10, {"policy": rq.Redundancy(2, cancel="start")}, marks=pytest.mark.slow),
        pytest.param(30, {"policy": rq.JSQ(3), "workers": 4, "load": 0.9}, marks=pytest.mark.slow),
        pytest.param(100, {"policy": rq.JSQ(2), "load": 0.9}, marks=pytest.mark.slow),
    ],
)
def test_the_refined_limit_is_several_times_closer(servers, changes):
    system = rq.System(servers=servers, load=0.75).replace(**changes)
    result = rq.simulate(system, jobs=round(5e4 * servers**1.9), seed=8)
    limit, refined = theory.mean_field(system), theory.refined(system)
    for name in ("response_time", "queue_length", "loss_probability"):
        truth = getattr(result, name)
        gaps = [abs(getattr(each, name).mean - truth.mean) for each in (refined, limit)]
        assert gaps[0] <= gaps[1] / 6 + half_width(truth), name
    gap = abs(result.response_time.mean - limit.response_time.mean)
    assert gap > 4 * half_width(result.response_time)


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"policy": rq.Redundancy(2), "replicas": "identical"},
        pytest.param({"policy": rq.JSW(2), "service": rq.Erlang(2)}, marks=pytest.mark.slow),
        pytest.param({"policy": rq.Threshold(2, 2, cancel_cost=0.3)}, marks=pytest.mark.slow),
    ],
)
def test_a_backlog_drains(changes):
    system = rq.System(servers=SERVERS, load=0.6).replace(**changes)
    times, runs = [0.5, 4, 7, 12], 12
    result = rq.simulate(
        system,
        horizon=12,
        warmup=0,
        snapshots=times,
        replications=runs,
        initial=[4] * SERVERS,
        seed=2,
    )
    workloads = np.swapaxes(result.snapshots.workload, 0, 1)
    for at, sample in zip(theory.transient(system, times, 4), workloads, strict=True):
        for ours, theirs in ((at.workload.mean, sample), (at.utilization.mean, sample > 0)):
            means = theirs.mean(axis=1)
            assert ours == pytest.approx(means.mean(), abs=4 * means.std() / runs**0.5 + 1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"replicas": "identical"},
        {"service": rq.Deterministic(), "load": 1.1},
        pytest.param({"service": rq.Pareto(2.5, 0.6)}, marks=pytest.mark.slow),
        pytest.param({"policy": rq.JTQ(2, 1)}, marks=pytest.mark.slow),
        pytest.param(
            {"policy": rq.Threshold(1, 3), "speeds": [2] * SERVERS}, marks=pytest.mark.slow
        ),
        pytest.param({"policy": rq.TimedReplicas(2, 2, 1)}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
def test_transient(changes):
    system = rq.System(servers=SERVERS, load=0.7, policy=rq.Redundancy(2)).replace(**changes)
    times, runs = [0.3, 1, 2.5, 6], 24
    result = rq.simulate(system, horizon=6, warmup=0, snapshots=times, replications=runs, seed=2)
    workloads = np.swapaxes(result.snapshots.workload, 0, 1)
    for at, sample in zip(theory.transient(system, times), workloads, strict=True):
        pairs = [(at.workload.mean, sample), (at.utilization.mean, sample > 0)]
        pairs += [(at.workload.sf(x), sample > x) for x in (0.6, 1.9)]
        for ours, theirs in pairs:
            means = theirs.mean(axis=1)
            assert ours == pytest.approx(means.mean(), abs=4 * means.std() / runs**0.5 + 3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("discipline", ["lcfs", "ros", "plcfs", "srpt", "las"])
def test_single_server_disciplines_with_atoms(discipline):
    service = rq.Mixture([rq.Discrete([0.5, 2], [0.5, 0.5]), rq.Uniform(0, 1)], [0.7, 0.3])
    system = rq.System(servers=20, load=0.6, service=service, discipline=discipline)
    ours, theirs = theory.exact(system), rq.simulate(system, jobs=1e6, seed=3)
    for name in ("response_time", "waiting_time"):
        figure = getattr(theirs, name)
        assert abs(getattr(ours, name).mean - figure.mean) <= 2 * half_width(figure) + 1e-9
    if hasattr(ours.response_time, "var"):
        assert ours.response_time.var == pytest.approx(theirs.response_time.var, rel=0.08)


@pytest.mark.parametrize(
    ("d", "types"),
    [
        (None, [([0], 0.1), ([0, 1, 2], 0.4), ([2, 3], 0.5)]),
        (2, [([0, 1, 2], 0.5), ([1, 2, 3], 0.5)]),
        (2, []),
    ],
)
def test_product_form(d, types):
    system = rq.System(
        servers=4,
        load=0.5,
        policy=rq.Redundancy(d),
        speeds=[1, 2, 1, 3],
        job_types=[rq.JobType(*each) for each in types],
    )
    ours, theirs = theory.exact(system), rq.simulate(system, jobs=1e6, seed=4)
    for name in ("response_time", "queue_length"):
        figure = getattr(theirs, name)
        assert abs(getattr(ours, name).mean - figure.mean) <= 2 * half_width(figure)


@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_random_dispatch_over_unlike_servers(discipline):
    types = [rq.JobType([0], 0.2), rq.JobType([0, 1, 2], 0.8)]
    system = rq.System(
        servers=4, load=0.4, service=rq.Erlang(2), speeds=[2, 1, 3, 1], job_types=types
    ).replace(discipline=discipline)
    ours, theirs = theory.exact(system), rq.simulate(system, jobs=1e6, seed=5)
    for name in ("response_time", "queue_length", "utilization"):
        figure = getattr(theirs, name)
        assert abs(getattr(ours, name).mean - figure.mean) <= 2 * half_width(figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"policy": rq.Redundancy(3, cancel_delay=0.5)},
        {"policy": rq.Redundancy(4, needed=2), "service": rq.Erlang(2)},
        {"policy": rq.ReplicateSmall(3, 1.5), "replicas": "identical"},
        {"service": rq.ScaledBernoulli(5, rq.Deterministic())},
        {"replicas": rq.Slowdown(rq.Discrete([1, 4], [0.8, 0.2]))},
        {"policy": rq.Hedged(3, 1), "service": rq.HyperExponential(4)},
        {"policy": rq.Redundancy(2, cancel_cost=0.5), "replicas": "identical"},
        {"replicas": "identical", "speeds": [1, 2] * 5000},
        {"service": rq.Erlang(2), "speeds": [1, 4] * 5000},
    ],
)
def test_largest_load(changes):
    system = rq.System(servers=SERVERS, policy=rq.Redundancy(2)).replace(**changes)
    found = rq.max_load(system, seed=6)
    allowed = 2 * half_width(found) + FINITE * found.mean
    assert theory.max_load(system) == pytest.approx(found.mean, abs=allowed)
