"""What runs of deployed systems say about overload, retry storms and heavy tails."""

import warnings

import numpy as np
import pytest

import replicaq as rq
from replicaq._simulation.plan import limits
from replicaq._simulation.plan.request import make_plan
from replicaq._simulation.run_length import heavy_tails

# It runs well for about a thousand service times, and sustains only load 1/3.
FRAGILE = rq.System(servers=10, load=0.62, timeout=rq.Timeout(8, retries=2, cancel=False))
TEN = rq.System(servers=10, load=0.5)


def run(system, seed=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.ReplicaqWarning)
        return rq.simulate(system, seed=seed, **options)


def collapses(result, since):
    """For each replication, whether most of the jobs from then on were lost."""
    jobs = result.jobs
    late = jobs["arrival"] > since
    lost = np.bincount(jobs["replication"][late], np.isnan(jobs["departure"][late]))
    return lost > np.bincount(jobs["replication"][late]) / 2


@pytest.mark.parametrize("capacity", [None, 20])
@pytest.mark.parametrize("replications", [1, 3])
def test_two_states_are_never_averaged(capacity, replications):
    seen = set()
    for seed in range(16):
        system = FRAGILE.replace(capacity=capacity)
        result = run(system, seed, horizon=1_000, replications=replications, record=["jobs"])
        fell = collapses(result, 950)
        seen.add(fell.mean())
        text = " ".join(result.warnings)
        if not fell.any():
            assert "fell" not in text or collapses(result, 990).any()
        elif result.stationary:
            assert capacity
            assert result.loss_probability.mean > 0.98
        else:
            assert "retry storm" in text or "too few to measure" in text
    assert len(seen) > 1


@pytest.mark.parametrize("replications", [1, 4])
def test_a_run_to_a_precision_ends_in_a_storm(replications):
    result = run(FRAGILE, precision=0.001, replications=replications)
    assert not result.stationary
    assert "retry storm" in result.warnings[0]
    assert result.arrivals < 10**6


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        # Its latest tries succeed, so only the backlog shows it.
        ({"load": 0.95, "discipline": "lcfs"}, {}),
        ({"load": 0.8, "discipline": "ps"}, {}),
        ({}, {"initial": [100] * 10, "horizon": 3_000}),
    ],
)
def test_other_ways_into_overload(changes, options):
    result = run(FRAGILE.replace(**changes), **options)
    assert not result.stationary
    assert "overloaded" in result.warnings[0]


def test_a_burst_in_a_trace_starts_a_storm():
    times = np.sort(np.concatenate([np.linspace(0, 1_000, 5_000), np.linspace(300, 310, 300)]))
    result = run(FRAGILE.replace(load=None), trace=rq.Trace(times, np.ones(len(times))))
    assert "fell into a retry storm" in result.warnings[0]


def test_a_storm_that_dies_out_is_a_warm_up():
    result = rq.simulate(FRAGILE.replace(load=0.3), initial=[100] * 10, horizon=5_000, seed=1)
    assert result.loss_probability.mean < 0.001


def test_a_good_state_above_the_limit_is_said_to_be_one():
    with pytest.warns(rq.ReplicaqWarning, match="good state that can collapse: from load 0.333"):
        assert rq.simulate(FRAGILE.replace(load=0.5, servers=100), seed=1).stationary


def test_the_limit_on_live_replicas_ends_a_storm(monkeypatch):
    monkeypatch.setattr(limits, "most_live", lambda *_: 50_000)
    result = run(FRAGILE, horizon=1e9)
    assert "limit on live replicas" in result.warnings[0]
    assert "retry storm" in result.warnings[0]
    assert result.horizon < 1e5


@pytest.mark.parametrize(
    "changes",
    [
        {"capacity": 5, "timeout": FRAGILE.timeout},
        {"capacity": 100},
        {"timeout": 50},
        {"timeout": rq.Timeout(8, retries=2), "policy": rq.Hedged(2, 1)},
    ],
    ids=str,
)
def test_bounded_queues_settle_above_load_1(changes):
    result = rq.simulate(TEN.replace(load=1.5, **changes), seed=1)
    assert result.utilization.mean > 0.95


def test_bounded_queues_that_are_still_filling_are_not_overloaded():
    (warning,) = run(TEN.replace(load=1.5, capacity=1_000), horizon=1_000).warnings
    assert "run longer" in warning
    assert "overloaded" not in warning


def test_a_run_in_which_no_job_is_done_ends():
    result = run(TEN.replace(timeout=0.5, service=rq.Deterministic(1)))
    assert "too few to measure" in result.warnings[0]
    assert result.arrivals < 10**6


@pytest.mark.parametrize(("load", "overloaded"), [(0.83, False), (0.84, True)])
def test_pauses_count_against_the_servers(load, overloaded):
    plan = make_plan(TEN.replace(load=load, pauses=rq.Pauses(10, 2)))
    assert plan.work.overloaded_by_one_size == overloaded


HEAVY_PAUSES = rq.Pauses(100, rq.Pareto(3, 1))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"pauses": HEAVY_PAUSES}, "pauses.length"),
        ({"pauses": HEAVY_PAUSES, "discipline": "ps"}, "pauses.length"),
        ({"pauses": HEAVY_PAUSES, "policy": rq.Hedged(2, "p95", balancer=rq.JSQ(2))}, ""),
        ({"pauses": HEAVY_PAUSES, "policy": rq.Hedged(2, 1, budget=0.01)}, "pauses.length"),
        ({"pauses": HEAVY_PAUSES, "capacity": 5}, ""),
        ({"service": rq.Pareto(1.5, 1), "capacity": 5}, "service"),
        ({"service": rq.Pareto(1.5, 1), "timeout": 20}, ""),
        ({"service": rq.Pareto(3, 1), "workers": 2}, "service"),
        ({"service": rq.Pareto(3, 1), "workers": 16}, ""),
    ],
    ids=str,
)
def test_heavy_tails(changes, named):
    assert heavy_tails.heavy_tail(make_plan(TEN.replace(**changes))).partition("=")[0] == named


def test_a_run_waits_for_rare_pauses():
    system = TEN.replace(servers=2, pauses=rq.Pauses(rq.Exponential(1e5), 500))
    assert "too few pauses" in run(system, horizon=1e4).warnings[-1]
    assert run(system, precision=0.5).horizon > 15e5
