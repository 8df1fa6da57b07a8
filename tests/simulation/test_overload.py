"""Overloaded runs end soon, and report what happened between warm-up and horizon."""

import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest

import replicaq as rq


def jobs_routed(system, **options):
    """Those after the horizon too."""
    calls = []
    counted = system.replace(policy=rq.Custom(lambda *_: calls.append(0) or [0], 1))
    with pytest.warns(rq.NotStationaryWarning, match="overloaded.*too low"):
        rq.simulate(counted, seed=1, **options)
    return len(calls)


def test_arrivals_stop_soon_after_the_horizon(monkeypatch):
    monkeypatch.setattr("replicaq._simulation.plan.limits.EXTRA_JOBS", 5_000)
    system = rq.System(servers=200, load=2, discipline="las", replicas="identical")
    assert jobs_routed(system, horizon=3) == pytest.approx(1_200 + 5_000, rel=0.05)


@pytest.mark.unsanitized
def test_many_overloaded_servers_do_not_run_on():
    system = rq.System(servers=20_000, load=2, discipline="las")
    with pytest.warns(rq.NotStationaryWarning, match="overloaded"):
        result = rq.simulate(system, horizon=3, seed=1, record=["jobs"])
    # Jobs that starve leave only once arrivals have stopped.
    assert np.max(result.jobs["departure"]) < 60


def test_arrivals_stop_when_replicas_pile_up_after_the_horizon(monkeypatch):
    """Nothing tells beforehand that these copies overload the servers."""
    monkeypatch.setattr("replicaq._simulation.plan.limits.EXTRA_JOBS", 1_000)
    policy = rq.Redundancy(4, cancel="never")
    system = rq.System(servers=100, load=0.9, policy=policy, discipline="las")
    with pytest.warns(rq.NotStationaryWarning, match="had not left"):
        result = rq.simulate(system, horizon=3, seed=1, record=["jobs"])
    # 7,400 replicas are there by time 40, and 300,000 would be after 1,000 service times.
    assert np.max(result.jobs["departure"]) < 200


def window(result):
    """The throughput and the mean queue length, from the logs of one replication."""
    start, end, log = result.warmup, result.horizon, result.hyperedges
    departure = result.jobs["departure"]
    stays = np.clip(log["end"], start, end) - np.clip(log["arrival"], start, end)
    totals = np.sum((start <= departure) & (departure <= end)), stays.sum() / result.system.servers
    return pytest.approx([total / (end - start) for total in totals], rel=1e-9)


def reported(result):
    return [result.throughput.mean, result.queue_length.mean]


BASE = rq.System(servers=19, load=1.5)
TIED = {"service": rq.Deterministic(0.1), "arrivals": rq.Deterministic(), "servers": 4, "load": 2}
SYSTEMS = [
    BASE,
    BASE.replace(discipline="plcfs"),
    BASE.replace(**TIED),
    BASE.replace(policy=rq.JSQ(), workers=2),
    BASE.replace(policy=rq.Threshold(5, 3, cancel_cost=0.5), replicas="identical"),
    BASE.replace(load=0.7, policy=rq.Redundancy(3, cancel="never", needed=2)),
    BASE.replace(load=0.9, policy=rq.Hedged(3, 1), replicas="identical", discipline="ps"),
    BASE.replace(policy=rq.Custom(lambda lengths, _: [np.argmin(lengths)], 2)),
]


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
@pytest.mark.parametrize("system", SYSTEMS, ids=range(len(SYSTEMS)))
@pytest.mark.parametrize(
    "options",
    [{"horizon": 100}, {"jobs": 3_000, "warmup": 20}, {"horizon": 100, "warmup": 0, "initial": 4}],
    ids=repr,
)
def test_only_the_window_counts(system, options):
    if "initial" in options:
        options = options | {"initial": [options["initial"]] * system.servers}
    logged = rq.simulate(system, seed=1, record=["jobs", "hyperedges"], **options)
    assert "overloaded" in logged.warnings[0]
    assert reported(logged) == window(logged)
    assert reported(rq.simulate(system, seed=1, **options)) == window(logged)


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
def test_an_overloaded_late_trace_counts_its_window():
    trace = rq.Trace(1e6 + np.arange(500) / 10, np.full(500, 0.3))
    options = {"trace": trace, "horizon": 1e6 + 40, "warmup": 1e6 + 10}
    result = rq.simulate(rq.System(servers=1), **options)
    # A job is done every 0.3, and the queue grows by 20 / 3 in a unit of time.
    assert reported(result) == pytest.approx([100 / 30, 25 * 20 / 3 + 1], rel=1e-9)


@pytest.mark.parametrize("engine", ["workload", "event"])
@pytest.mark.parametrize("options", [{}, {"jobs": 150_000, "replications": 2}], ids=repr)
def test_busy_servers_give_the_throughput(engine, options):
    with pytest.warns(rq.NotStationaryWarning, match="overloaded"):
        result = rq.simulate(BASE, seed=1, engine=engine, **options)
    assert result.throughput.ci.low < 19 < result.throughput.ci.high
    # The queues grow by half a job in a unit of time.
    assert result.queue_length.mean == pytest.approx((result.warmup + result.horizon) / 4, rel=0.05)


@pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")
@pytest.mark.parametrize("discipline", ["fcfs", "plcfs"])
def test_tasks_and_checkpoints_of_release_1_are_counted_again(discipline, tmp_path):
    with tarfile.open(Path(__file__).parent / "overload_v1.tar.xz") as archive:
        for entry in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / entry.name).write_bytes(archive.extractfile(entry).read())
    system = BASE.replace(servers=3, discipline=discipline)
    expected = window(rq.simulate(system, horizon=60, seed=1, record=["jobs", "hyperedges"]))
    swept = rq.sweep(system, {}, horizon=60, seed=1, store=tmp_path / "store")
    assert swept.computed == 0
    assert reported(swept.results[0]) == expected
    run = pickle.loads((tmp_path / discipline).read_bytes())
    assert reported(run.run_until(60).result()) == expected
