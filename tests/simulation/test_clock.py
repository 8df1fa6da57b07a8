"""Metrics depend neither on where a trace's clock starts, nor on the unit of time."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

import replicaq as rq
from replicaq._simulation.plan.request import make_plan
from replicaq._sweep.revision import revision

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")

TIMES = ("response_time", "waiting_time", "workload")
SHARES = ("queue_length", "utilization", "wasted_work")


def metrics(result, unit=1, start=0):
    """The numbers of a result, in another unit and from another start."""
    numbers = [result.arrivals, (result.warmup - start) / unit, (result.horizon - start) / unit]
    for names, scale in ((TIMES, unit), (SHARES, 1), (["throughput"], 1 / unit)):
        for estimate in (getattr(result, name) for name in names):
            numbers += [value / scale for value in (estimate.mean, *estimate.ci)]
    numbers += [result.response_time.quantile(0.9) / unit, result.response_time.var / unit**2]
    numbers += [*result.server_utilization]
    numbers += [each.response_time.mean / unit for each in result.by_type]
    if result.snapshots is not None:
        numbers += [*result.snapshots.queue_length.flat, *(result.snapshots.workload / unit).flat]
    if result.jobs is not None:
        numbers += [*(result.jobs["departure"] - start) / unit, *result.jobs["server"]]
    if result.hyperedges is not None:
        numbers += [
            *(result.hyperedges["end"] - start) / unit,
            *result.hyperedges["service"] / unit,
        ]
    return numbers


def test_a_window_cut_from_a_log():
    trace = rq.Trace.read(Path(__file__).parents[1] / "traces/cases/late_start.csv")
    result = rq.simulate(rq.System(servers=1), trace=trace)
    assert result.utilization.mean == pytest.approx(0.7)
    assert result.throughput.mean == pytest.approx(0.1)
    assert (result.warmup, result.horizon) == (1600, 1700)


@pytest.mark.parametrize("start", [3, 1600, 1.7e9])
@pytest.mark.parametrize("engine", ["workload", "event"])
@pytest.mark.parametrize("warmup", [None, "auto", 100])
def test_a_trace_may_start_at_any_time(start, engine, warmup):
    rng = np.random.default_rng(1)
    times, sizes = np.cumsum([0, *rng.integers(0, 3, 2_999)]), rng.exponential(2, 3_000)

    def run(start):
        return rq.simulate(
            rq.System(servers=4, policy=rq.JSQ(2)),
            trace=rq.Trace(start + times, sizes),
            horizon=start + 2_500,
            warmup=start + warmup if warmup == 100 else warmup,
            snapshots=start + np.array([0, 7, 1_000]),
            seed=1,
            engine=engine,
        )

    assert metrics(run(start), start=start) == pytest.approx(metrics(run(0)), rel=1e-9)


def test_pauses_and_refreshes_do_not_wait_for_a_late_trace():
    rng = np.random.default_rng(1)
    times, sizes = np.cumsum([0, *rng.integers(0, 3, 999)]), rng.exponential(2, 1_000)
    system = rq.System(servers=4, policy=rq.JSQ(2), pauses=rq.Pauses(9, 1), refresh=4)
    early, late = (
        rq.simulate(system, trace=rq.Trace(times + t, sizes), seed=1) for t in (1, 1e12 + 1)
    )
    assert metrics(late, start=1e12)[3:] == pytest.approx(metrics(early)[3:], rel=1e-9)


def test_a_late_trace_is_scaled_to_a_load():
    rng = np.random.default_rng(1)
    times, sizes = np.cumsum(rng.exponential(1, 3_000)), rng.exponential(2, 3_000)
    system = rq.System(servers=4, load=0.7)
    early, late = (rq.simulate(system, trace=rq.Trace(times + t, sizes), seed=1) for t in (0, 1e4))
    assert metrics(late, start=late.warmup) == pytest.approx(metrics(early, start=early.warmup))
    assert late.utilization.mean == pytest.approx(0.7, abs=0.01)


def test_steps_before_and_within_a_late_trace():
    trace = rq.Trace([1600.1, 1600.3, 1600.4], [0.2, 0.3, 0.1])
    options = {"trace": trace, "snapshots": [5, 1600.3], "seed": 1}
    run = rq.Simulation(rq.System(servers=1), **options)
    for time, length, workload in [(0, 0, 0), (9, 0, 0), (1600.3, 1, 0.3), (1600.45, 2, 0.25)]:
        run = pickle.loads(pickle.dumps(run.run_until(time)))
        assert (run.now, run.queue_length[0]) == (time, length)
        assert run.workload[0] == pytest.approx(workload)
    assert metrics(run.result()) == metrics(rq.simulate(run.system, horizon=1600.45, **options))


def test_initial_is_the_state_at_time_0():
    options = {"initial": [3], "record": ["jobs"]}
    result = rq.simulate(rq.System(servers=1), trace=rq.Trace([1, 5], [1, 1]), **options)
    assert result.jobs["departure"].tolist() == [4, 6]
    with pytest.warns(rq.ReplicaqWarning, match="subtract 1601"):
        rq.simulate(rq.System(servers=1), trace=rq.Trace([1601, 1605], [1, 1]), **options)


def longest_first(unit):
    return lambda lengths, workloads: [0] if workloads[0] <= 1.5 * unit else [0, 1]


def few(u):
    return rq.Discrete([u, 2 * u, 3 * u], [0.5, 0.25, 0.25])


TYPES = [rq.JobType([0, 1, 2], 0.5, [1, 3, 1]), rq.JobType([1, 2, 3], 0.5)]
SYSTEMS = {
    "cost": lambda u: {"policy": rq.Redundancy(2, cancel_cost=u), "service": rq.Deterministic(u)},
    "poisson": lambda u: {"policy": rq.Redundancy(2, cancel_cost=u), "arrivals": "poisson"},
    "queues": lambda u: {"policy": rq.JSQ(), "load": 0.875},
    "threshold": lambda u: {"policy": rq.Threshold(3 * u, 2, cancel_delay=u)},
    "small": lambda u: {"policy": rq.ReplicateSmall(2, 2 * u), "speeds": [1, 2, 3, 1]},
    "timed": lambda u: {"policy": rq.TimedReplicas(2, 3 * u, u), "discipline": "lcfs"},
    "hedged": lambda u: {"policy": rq.Hedged(2, 3 * u), "discipline": "ps"},
    "custom": lambda u: {"policy": rq.Custom(longest_first(u), 2), "discipline": "las"},
    "types": lambda u: {"policy": rq.JSW(2), "job_types": TYPES, "discipline": "srpt"},
    "speeds": lambda u: {"policy": rq.JSQ(2), "service": few(1), "speeds": [1 / u, 3 / u] * 2},
    "slowdown": lambda u: {"policy": rq.JSQ(2), "service": few(1), "replicas": rq.Slowdown(few(u))},
    "mixture": lambda u: {"policy": rq.RIQ(2), "service": rq.ScaledBernoulli(3, few(u))},
    "retries": lambda u: {
        "timeout": rq.Timeout(3 * u, retries=2, backoff=u),
        "arrivals": "poisson",
    },
    "stale": lambda u: {"policy": rq.SED(), "refresh": 3 * u, "workers": 2, "capacity": 3},
    "paused": lambda u: {"pauses": rq.Pauses(3 * u, u), "policy": rq.RoundRobin()},
    "staggered": lambda u: {
        "policy": rq.Hedged(4, u, stagger=True, balancer=rq.JTQ(1, u)),
        "timeout": 3 * u,
        "service": rq.Exponential(2 * u),
        "arrivals": "poisson",
    },
    "continuous": lambda u: {"policy": rq.Hedged(2, u), "service": rq.Exponential(u)},
}


@pytest.mark.filterwarnings("ignore:The sizes have so heavy")
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("unit", [0.1, 3, 1e-7 / 3])
def test_ties_hold_in_any_unit(name, unit):
    def run(u):
        given = {"load": 0.5, "service": few(u), "arrivals": rq.Deterministic()} | SYSTEMS[name](u)
        return rq.simulate(
            rq.System(servers=4, **given),
            horizon=700 * u,
            snapshots=[7 * u, 21 * u],
            initial=[0, u, 3 * u, 0],
            record=["jobs"] + ["hyperedges"] * (name == "timed"),
            seed=1,
        )

    expected = pytest.approx(metrics(run(1)), rel=1e-8, abs=1e-9, nan_ok=True)
    assert metrics(run(unit), unit) == expected


def test_slots_tie_with_decimal_sizes():
    def run(service, **arrivals):
        system = rq.System(servers=2, policy=rq.JSQ(2), service=service, **arrivals)
        return rq.simulate(system, jobs=2_000, warmup=0, seed=1, record=["jobs"])

    sizes = np.array([0.1, 0.3, 2.9, 3.7])
    slotted = run(rq.Empirical(sizes), arrivals="slotted", arrival_rate=1)
    whole = run(rq.Empirical(np.rint(10 * sizes)), arrivals=rq.Deterministic(), arrival_rate=0.1)
    assert slotted.jobs["departure"] == pytest.approx(whole.jobs["departure"] / 10)


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_trace_of_decimals_ties_like_one_of_whole_numbers(start):
    rng = np.random.default_rng(1)
    times, sizes = np.cumsum([0, *rng.integers(0, 4, 1_999)]), rng.integers(1, 8, 2_000)
    system = rq.System(servers=4, policy=rq.JSQ(2))
    whole = rq.simulate(system, trace=rq.Trace(times, sizes), seed=1)
    tenths = rq.simulate(system, trace=rq.Trace(start + times / 10, sizes / 10), seed=1)
    assert tenths.response_time.mean == pytest.approx(whole.response_time.mean / 10, rel=1e-12)


@pytest.mark.parametrize(
    "service",
    [rq.Exponential(0.05), rq.Deterministic(0.05), rq.Deterministic(0.003**0.5)],
    ids=repr,
)
def test_the_arrival_at_the_horizon_counts(service):
    system = rq.System(servers=2, arrival_rate=10, arrivals=rq.Deterministic(), service=service)
    result = rq.simulate(system.replace(policy=rq.Redundancy(2)), horizon=10, seed=1)
    assert (result.arrivals, result.horizon) == (100, 10)


def test_the_largest_load_is_the_same_in_any_unit():
    def limit(u):
        system = rq.System(servers=4, policy=rq.Redundancy(2, cancel_cost=u), service=few(u))
        return rq.max_load(system, precision=0.02, seed=1).mean

    assert limit(0.1) == pytest.approx(limit(1), rel=1e-9)


def test_checkpoints_of_release_1_keep_their_clock_and_say_so():
    with lzma.open(Path(__file__).parent / "clocks_v1.pickle.xz") as file:
        stored = pickle.load(file)
    for words, checkpoint, horizon, expected in stored:
        run = pickle.loads(pickle.dumps(pickle.loads(checkpoint))).run_until(horizon)
        with pytest.warns(rq.ReplicaqWarning, match=words):
            result = run.result()
        assert [result.response_time.mean, result.utilization.mean] == pytest.approx(expected)


def test_stores_compute_again_only_what_changed():
    def revised(trace=None, **given):
        plan = make_plan(rq.System(servers=4, **given), trace=trace, jobs=2)
        return revision(plan)["replicaq"].removeprefix("0.1.0").strip()

    assert revised(rq.Trace([1600, 1700], [1, 2])) == "late trace"
    assert revised(rq.Trace([0, 1], [1, 2])) == revised(rq.Trace([1e9, 1e9 + 1], [1, 2])) == ""
    for u, expected in [(0.1, "lattice"), (3, "")]:
        assert revised(load=0.5, service=few(u), policy=rq.Redundancy(2)) == expected
        assert revised(load=0.5, service=few(u), policy=rq.JSQ(2)) == ""
    paused = {"load": 0.5, "service": rq.Deterministic(1), "pauses": rq.Pauses(8, 0.587)}
    assert revised(**paused) == revised(**paused, timeout=20) == "lattice"
    assert revised(**paused, timeout=20 + 1 / 3) == "lattice pause grid"


@pytest.mark.parametrize(
    ("service", "pauses", "never"),
    [
        # The timer makes the unit finer, gives the run one, or takes it away.
        (rq.Deterministic(1), rq.Pauses(rq.Exponential(8), 0.587), 1e6 + 1 / 3),
        (rq.Exponential(1), rq.Pauses(rq.Exponential(8), 0.587), 0.587 * 2**20),
        (rq.Deterministic(1), rq.Pauses(rq.Exponential(8), 0.587), 1e6 + np.pi),
        (rq.Deterministic(3), rq.Pauses(rq.Discrete([9, 15], [0.5, 0.5]), 3), 3e5 + 0.3),
    ],
)
def test_a_timer_that_never_ends_moves_no_pause(service, pauses, never):
    system = rq.System(servers=200, load=0.3, service=service, pauses=pauses)
    timed = [system.replace(timeout=never), system.replace(policy=rq.Hedged(2, never))]
    untimed = [system, system.replace(policy=rq.Hedged(2, np.inf))]
    for pair in zip(timed, untimed, strict=True):
        assert len({make_plan(each, jobs=2).clock.unit for each in pair}) == 2
        runs = (rq.simulate(each, seed=1, horizon=300, record=["jobs"]) for each in pair)
        # Discrete pauses may move by a quarter of a step, of which a cycle has 2^16 or more.
        np.testing.assert_allclose(*(run.jobs["departure"] for run in runs), atol=15 / 2**18)
