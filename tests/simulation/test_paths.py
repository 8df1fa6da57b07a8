"""Facts that hold on every path, not only on average."""

import math

import numpy as np
import pytest
import scipy.stats

import replicaq as rq
from replicaq._simulation.spec import gaps_at

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")


def departures(system, **options):
    return rq.simulate(system, jobs=5_000, seed=3, record=["jobs"], **options).jobs["departure"]


@pytest.mark.parametrize(("servers", "horizon"), [(1_000, 100), (40_000, 3)])
def test_the_engines_agree_on_many_servers(servers, horizon):
    """Jobs then go four at a time unless they share a server, and few servers are sampled."""
    system = rq.System(servers=servers, load=0.7, policy=rq.Redundancy(2))
    fast, general = (
        rq.simulate(system, horizon=horizon, warmup=1, seed=2, engine=engine)
        for engine in ("workload", "event")
    )
    for name in ("response_time", "waiting_time", "workload", "queue_length"):
        one, other = getattr(fast, name), getattr(general, name)
        assert (one.mean, one.var) == pytest.approx((other.mean, other.var), rel=1e-9)
        levels = np.linspace(0.01, 0.99, 99)
        np.testing.assert_allclose(one.quantile(levels), other.quantile(levels), rtol=1e-9)


@pytest.mark.parametrize("d", [2, 3, 6])
def test_the_d_largest_workloads_are_equal_under_redundancy(d):
    system = rq.System(servers=6, load=0.7, policy=rq.Redundancy(d), service=rq.Erlang(2))
    result = rq.simulate(system, horizon=300, snapshots=np.arange(300), seed=1)
    workloads = np.sort(result.snapshots.workload[0])
    assert (workloads[:, -d] == workloads[:, -1]).all()
    assert workloads.max() > 1


@pytest.mark.parametrize("engine", ["workload", "event"])
@pytest.mark.parametrize(
    ("one", "other"),
    [
        (rq.Threshold(math.inf, 3), rq.Redundancy(3)),
        (rq.Threshold(1e9, 3), rq.Redundancy(3)),
        (rq.Threshold(1e9, 3, on="queue"), rq.Redundancy(3)),
        (rq.Redundancy(3, cancel="start"), rq.JSW(3)),
        (rq.Threshold(0, 3, on="queue"), rq.RIQ(3)),
        (rq.Redundancy(2, cancel_delay=math.inf), rq.Redundancy(2, cancel="never")),
        (rq.TimedReplicas(2, math.inf, math.inf), rq.Redundancy(2, cancel="never")),
        (rq.ReplicateSmall(3, 0), rq.Random()),
        (rq.JTQ(3, math.inf), rq.Random()),
    ],
    ids=repr,
)
def test_policies_that_are_the_same(one, other, engine):
    system = rq.System(servers=8, load=0.45, policy=one)
    np.testing.assert_array_equal(
        departures(system, engine=engine), departures(system.replace(policy=other), engine=engine)
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (rq.Hedged(3, 0), rq.Redundancy(3)),
        (rq.Hedged(3, math.inf), rq.Random()),
        (rq.Custom(lambda lengths, _: [lengths.argmin()], 3), rq.JSQ(3)),
        (rq.Custom(lambda _, workloads: np.flatnonzero(workloads <= 1e9), 3), rq.Redundancy(3)),
    ],
)
def test_event_policies_reduce_to_simpler_ones(one, other):
    system = rq.System(servers=8, load=0.7, policy=one)
    np.testing.assert_array_equal(departures(system), departures(system.replace(policy=other)))


@pytest.mark.parametrize("policy", [rq.JSQ(), rq.JSW(), rq.JIQ()], ids=repr)
@pytest.mark.parametrize("load", [0.5, 1.05])
def test_choosing_among_all_servers(policy, load):
    system = rq.System(servers=37, load=load, policy=policy)
    jobs = rq.simulate(system, jobs=4_000, seed=1, record=["jobs"]).jobs
    free, places, all_busy = np.zeros(system.servers), [], 0
    for job, (now, chosen) in enumerate(zip(jobs["arrival"], jobs["server"], strict=True)):
        present = jobs["server"][:job][jobs["departure"][:job] > now]
        lengths = np.bincount(present, minlength=system.servers)
        key = {rq.JSQ(): lengths, rq.JSW(): free.clip(now), rq.JIQ(): lengths > 0}[policy]
        best = np.flatnonzero(key == key.min()).tolist()
        places.append((best.index(chosen), len(best)))
        all_busy += lengths.min() > 0
        free[chosen] = jobs["departure"][job]
    assert (all_busy > 100) == (load > 1)
    assert_uniform(places)


def assert_uniform(places):
    place, count = np.array(places).T
    spread = (place + np.random.default_rng(0).random(len(place))) / count
    assert scipy.stats.kstest(spread, "uniform").pvalue > 1e-3


def test_random_order_is_uniform():
    system = rq.System(servers=1, load=0.9, discipline="ros")
    log = rq.simulate(system, jobs=20_000, seed=1, record=["hyperedges"]).hyperedges
    waiting, places, arrived = [], [], 0
    for replica in np.argsort(log["start"])[:19_000]:
        while log["arrival"][arrived] <= log["start"][replica]:
            waiting.append(arrived)
            arrived += 1
        places.append((waiting.index(replica), len(waiting)))
        waiting.remove(replica)
    assert_uniform([place for place in places if place[1] > 1])


def test_candidates_are_distinct_and_uniform():
    system = rq.System(servers=4, load=0.1, policy=rq.Redundancy(3))
    log = rq.simulate(system, jobs=100_000, seed=1, record=["hyperedges"]).hyperedges
    orders, counts = np.unique(log["server"].reshape(-1, 3), axis=0, return_counts=True)
    assert len(orders) == 24
    assert all(len(set(order)) == 3 for order in orders)
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("engine", ["workload", "event"])
@pytest.mark.parametrize("service", [rq.LogNormal(4, 1e-6), rq.Discrete([1, 3], [0.5, 0.5])])
def test_job_figures_are_those_of_the_recorded_jobs(engine, service):
    system = rq.System(servers=20, load=0.6, policy=rq.TimedReplicas(2, 2, 0), service=service)
    result = rq.simulate(
        system, jobs=50_000, replications=3, seed=1, record=["jobs"], engine=engine
    )
    measured = result.jobs["arrival"] >= result.warmup
    times = (result.jobs["departure"] - result.jobs["arrival"])[measured]
    assert result.arrivals == len(measured) == 150_000
    assert result.loss_probability.mean == pytest.approx(np.isnan(times).mean())
    times = times[~np.isnan(times)]
    assert result.response_time.mean == pytest.approx(times.mean(), rel=1e-9, abs=0)
    assert result.response_time.var == pytest.approx(times.var(), rel=1e-9, abs=0)
    levels = [0, 0.001, 0.1, 0.5, 0.9, 0.999, 0.9999, 1]
    exact = np.quantile(times, levels, method="inverted_cdf")
    np.testing.assert_allclose(result.response_time.quantile(levels), exact, rtol=0.01)


@pytest.mark.parametrize("servers", [70, 3_000])
@pytest.mark.parametrize(
    ("policy", "load"),
    [
        (rq.JSQ(2), 3),
        (rq.JSQ(3), 3),
        (rq.Redundancy(3), 0.9),
        (rq.Redundancy(10, needed=5), 0.15),
        (rq.Redundancy(64, needed=33, cancel_delay=0.25, cancel_cost=0.5), 0.01),
        (rq.Redundancy(4, needed=4), 0.2),
        (rq.Redundancy(3, cancel="never"), 0.3),
    ],
    ids=repr,
)
def test_the_vector_recursions_agree_with_the_event_engine(servers, policy, load):
    """Lanes share servers, replicas end together, and JSQ's queues outgrow their lines."""
    system = rq.System(
        servers=servers, load=load, policy=policy, service=rq.Discrete([0.5, 1, 2], [0.2, 0.7, 0.1])
    )
    jobs = 40_000 if load > 1 else 3_000
    fast, general = (
        rq.simulate(system, jobs=jobs, seed=3, record=["jobs"], engine=engine).jobs
        for engine in ("workload", "event")
    )
    np.testing.assert_allclose(fast["departure"], general["departure"], rtol=1e-12)
    np.testing.assert_array_equal(fast["server"], general["server"])


def test_an_unknown_arrival_process_does_not_run_as_slotted():
    with pytest.raises(rq.UnsupportedModel, match="arrivals='tidal'"):
        gaps_at("tidal", 0.5)
