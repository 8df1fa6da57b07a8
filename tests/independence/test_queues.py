"""`independence` and `convergence` on simulated systems."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import linalg

import replicaq as rq
from replicaq._independence import statistic
from replicaq._simulation.plan import limits

JSQ = rq.System(servers=10, load=0.8, policy=rq.JSQ(2))
RANDOM = rq.System(servers=10, load=0.8)


def within(estimate, truth):
    """Within about four standard errors."""
    return abs(estimate.mean - truth) <= estimate.ci.high - estimate.ci.low


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
def test_the_figures_follow_from_the_snapshots_of_simulate():
    at = [4, 6, 10]
    options = {"replications": 30, "seed": 3}
    found = rq.independence(JSQ, at=at, subset=[7, 2], on="workload", increments=True, **options)
    snapshots = rq.simulate(JSQ, horizon=10, warmup=0, snapshots=at, **options).snapshots

    watched = snapshots.workload[:, :, [7, 2]]
    np.testing.assert_allclose(found.observations, watched, atol=1e-12)
    steps = np.diff(watched, axis=1)
    assert found.dhsic == pytest.approx(
        rq.dhsic([steps[..., 0], steps[..., 1]], bandwidth="scaled")
    )
    matrix = sum(np.cov(snapshots.workload[:, t].T) for t in range(3))
    correlation = matrix[~np.eye(10, dtype=bool)].mean() / matrix.diagonal().mean()
    assert found.correlation.mean == pytest.approx(correlation)
    laws = (snapshots.queue_length[..., None] == np.arange(50)).mean(axis=2)
    assert found.spread.mean**2 == pytest.approx(laws.var(axis=0).sum(axis=1).mean())


def two_shortest_queues(load, at, room=25):
    """The exact law of the two queues under JSQ, from empty."""
    rates = np.zeros((room, room, room, room))
    for a, b in np.ndindex(room - 1, room - 1):
        rates[a, b, a + 1, b] = load * (1 + np.sign(b - a))
        rates[a, b, a, b + 1] = load * (1 + np.sign(a - b))
    for a, b in np.ndindex(room - 1, room):
        rates[a + 1, b, a, b] = rates[b, a + 1, b, a] = 1
    rates = rates.reshape(room**2, -1)
    return linalg.expm(at * (rates - np.diag(rates.sum(axis=1))))[0].reshape(room, room)


@pytest.mark.slow
def test_the_correlation_is_that_of_the_markov_chain():
    law, lengths = two_shortest_queues(0.8, at=5), np.arange(25)
    centred = lengths - lengths @ law.sum(axis=1)
    exact = centred @ law @ centred / (centred**2 @ law.sum(axis=1))
    options = {"at": 5, "replications": 50_000, "method": "gamma", "seed": 1}
    found = rq.independence(JSQ.replace(servers=2), **options).correlation
    assert within(found, exact)
    assert found.ci.high - found.ci.low < 0.02 * exact


def test_random_routing_has_no_correlation_and_a_multinomial_spread():
    found = rq.independence(RANDOM.replace(load=0.5), at=100, replications=600, seed=1)
    assert within(found.correlation, 0)
    # Σ p² is 1/3 for the geometric law of M/M/1 at load 1/2.
    assert within(found.spread, math.sqrt((1 - 1 / 3) / 10))


def test_unequal_speeds_are_not_mistaken_for_dependence():
    system = RANDOM.replace(load=0.4, speeds=[1] * 5 + [3] * 5)
    assert within(rq.independence(system, at=30, replications=400, seed=1).correlation, 0)


def test_full_replication_makes_the_queues_equal():
    system = rq.System(servers=3, load=0.5, policy=rq.Redundancy(3))
    found = rq.independence(system, at=10, replications=50, seed=1)
    assert (found.pvalue, found.correlation.mean) == (1 / 1000, pytest.approx(1))


def rejections(system, trials, **options):
    tests = (rq.independence(system, seed=seed, resamples=99, **options) for seed in range(trials))
    return sum(test.pvalue <= 0.05 for test in tests) / trials


@pytest.mark.slow
def test_the_level_holds_under_random_routing():
    assert 0.03 <= rejections(RANDOM, 1000, at=20, replications=20, threads=1) <= 0.07


@pytest.mark.slow
def test_ten_jsq_queues_are_caught():
    assert rejections(JSQ, 50, at=100, replications=100, threads=1) >= 0.9


def test_jsq_correlation_falls_as_one_over_n():
    found = rq.convergence(JSQ, servers=[20, 80, 320], at=15, replications=200, seed=1)
    assert within(found.correlation_power, -1)
    assert within(found.spread_power, -0.5)
    assert found.correlation_power.ci.high - found.correlation_power.ci.low < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("r", [1, 2])
def test_threshold_on_queue_length_up_to_ten_thousand_servers(r):
    system = JSQ.replace(policy=rq.Threshold(r, 2, on="queue"))
    found = rq.convergence(system, servers=[100, 1000, 10_000], at=10, replications=50, seed=1)
    assert np.isfinite(found.to_pandas()).all(axis=None)
    assert abs(found.correlation[-1].mean) < 1e-3
    assert within(found.spread_power, -0.5)


def test_the_seed_fixes_the_result_at_any_thread_count():
    one, three = (rq.independence(JSQ, at=[5, 9], seed=1, threads=count) for count in (1, 3))
    assert one.observations.tolist() == three.observations.tolist()
    assert one.test.null_distribution.tolist() == three.test.null_distribution.tolist()
    assert (one.correlation, one.spread) == (three.correlation, three.spread)


def test_convergence_is_independence_at_each_size():
    system = JSQ.replace(arrival_rate=8)
    options = {"at": [4, 5, 6], "replications": 20, "on": "workload"}
    found = rq.convergence(system, servers=[2, 30], **options)
    assert [result.system.arrival_rate for result in found.results] == pytest.approx([1.6, 24])
    last = found.results[1]
    assert str(rq.independence(last.system, seed=last.seed, **options)) == str(last)
    assert str(rq.convergence(system, servers=[2, 30], seed=found.seed, **options)) == str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert found.autocorrelation[0].lags.tolist() == [0, 1, 2]
    assert found.to_pandas().set_index("servers").correlation_low[30] == last.correlation.ci.low


@pytest.mark.unsanitized
def test_memory_does_not_grow_as_servers_times_replications():
    def peak(replications):
        tracemalloc.start()
        try:
            system = JSQ.replace(servers=5000)
            rq.independence(system, at=1, replications=replications, seed=1, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(110) - peak(10) < 100 * 5000


def test_an_empty_system_gets_a_warning_and_no_nan():
    with pytest.warns(rq.ReplicaqWarning, match="later time"):
        found = rq.independence(JSQ, at=1e-9, replications=10, seed=1)
    assert (found.pvalue, found.correlation.mean, found.spread.mean) == (1, 0, 0)


def test_queues_that_fill_the_simulator_are_an_error(monkeypatch):
    monkeypatch.setattr(limits, "most_live", lambda plan, threads: 1000)
    with pytest.raises(ValueError, match=r"at=100000 is out of reach.*lower at or the load"):
        rq.independence(JSQ.replace(load=2, discipline="ps"), at=1e5, seed=1)


def test_replications_past_the_tests_limit_still_count(monkeypatch):
    monkeypatch.setattr(statistic, "MOST_DISTINCT_ROWS", 20)
    with pytest.warns(rq.ReplicaqWarning, match="first 20 of the 30"):
        found = rq.independence(JSQ, at=10, replications=30, seed=1)
    assert (found.test.observations, len(found.observations)) == (20, 30)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_replication(threads, interrupted):
    with interrupted():
        rq.independence(JSQ, at=1e9, threads=threads)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (JSQ, {"at": 0}, "at=0"),
        (JSQ, {"at": math.inf}, "at=inf"),
        (JSQ, {"at": []}, "at=.*empty"),
        (JSQ, {"at": [3, 2]}, "rising"),
        (JSQ, {"replications": 2}, "replications=2"),
        (JSQ, {"subset": 11}, "subset=11.*2 to 10"),
        (JSQ, {"subset": [0, 10]}, r"subset\[1\]=10"),
        (JSQ, {"subset": [3]}, "two or more"),
        (JSQ, {"on": "work"}, "did you mean 'workload'"),
        (JSQ, {"increments": True}, "two or more times"),
        (JSQ, {"at": [1, 2], "increments": True, "kernel": "chi2"}, "negative"),
        (JSQ, {"method": "gamma", "replications": 10}, "replications=10.*needs 18"),
        (JSQ, {"bandwidth": -1}, "bandwidth=-1"),
        (JSQ.replace(servers=10**9), {"at": range(1, 1000)}, "servers=1000000000.*memory"),
        (RANDOM.replace(servers=1), {}, "servers=1 "),
        (rq.System(servers=5), {}, "load"),
    ],
)
def test_bad_input_is_refused_before_the_runs(system, options, message):
    with pytest.raises(ValueError, match=message):
        rq.independence(system, **{"at": 1e9} | options)


@pytest.mark.parametrize(
    ("system", "options", "error", "message"),
    [
        (JSQ, {"servers": [10]}, ValueError, "two or more sizes"),
        (JSQ, {"servers": [10, 10]}, ValueError, "repeats 10"),
        (JSQ, {"servers": [100, 4], "subset": 5}, ValueError, "subset=5"),
        (JSQ, {"kernal": "chi2"}, TypeError, "did you mean 'kernel'"),
        (JSQ.replace(speeds=[1] * 10), {}, ValueError, "speeds.*call independence"),
        ([[1, 2], [3, 4]], {}, TypeError, "not a System"),
    ],
)
def test_convergence_checks_every_size_first(system, options, error, message):
    with pytest.raises(error, match=message):
        rq.convergence(system, at=1e9, **options)
