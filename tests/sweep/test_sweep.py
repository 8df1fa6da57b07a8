"""Grids, their tables, and points that fail."""

import _thread
import csv
import itertools
import multiprocessing
import pickle
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import replicaq as rq
from replicaq._simulation.run.runner import Stopped
from replicaq._sweep.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")

SYSTEM = rq.System(servers=10, load=0.5, policy=rq.Redundancy(2))
GRID = {"load": [0.3, 0.6], "policy.d": [1, 2, 3]}


class Refusing:
    def submit(self, *arguments):
        pytest.fail("a task was run")


def systems(grid, system=SYSTEM):
    return [point.system for point in Grid(grid).points(system)]


@pytest.mark.parametrize(
    "options",
    [{"horizon": 200}, {"jobs": 500, "replications": 3}, {"precision": 0.1, "replications": 2}],
)
def test_each_point_is_what_simulate_gives(options):
    study = rq.sweep(SYSTEM, GRID, seed=3, threads=3, **options)
    table = study.to_pandas(quantiles=[0.999])
    assert list(table.columns[:5]) == [
        *GRID,
        "response_time",
        "response_time_low",
        "response_time_high",
    ]
    for row, (load, d) in zip(table.itertuples(), itertools.product(*GRID.values()), strict=True):
        system = SYSTEM.replace(load=load, policy=rq.Redundancy(d))
        alone = rq.simulate(system, seed=3, **options)
        assert study.systems[row.Index] == system
        assert (row.load, table["policy.d"][row.Index], row.seed) == (load, d, 3)
        assert row.response_time == alone.response_time.mean
        assert (row.throughput_low, row.throughput_high) == alone.throughput.ci
        assert table["response_time_p99.9"][row.Index] == alone.response_time.quantile(0.999)


def test_points_share_their_jobs_even_with_a_drawn_seed():
    first, second = rq.sweep(SYSTEM, {"policy.d": [1, 2]}, jobs=50, record=iter(["jobs"]))
    np.testing.assert_array_equal(first.jobs["arrival"], second.jobs["arrival"])


def test_keys_reach_every_part():
    system = SYSTEM.replace(
        service=rq.Mixture([rq.Erlang(2), scipy.stats.gamma(2)], [0.5, 0.5]),
        replicas=rq.Slowdown(rq.Erlang(2)),
    )
    grid = {"service.laws.0.k": [3], "service.laws.1.scale": [4], "replicas.law.mean": [5]}
    assert systems(grid, system) == [
        SYSTEM.replace(
            service=rq.Mixture([rq.Erlang(3), scipy.stats.gamma(2, scale=4)], [0.5, 0.5]),
            replicas=rq.Slowdown(rq.Erlang(2, mean=5)),
        )
    ]


def test_only_whole_points_need_be_valid():
    timed = SYSTEM.replace(policy=rq.TimedReplicas(2, 1, 1))
    grid = {"policy.t2": [5], "policy.t1": [6], ("policy.d", "servers"): [(20, 30), (1, 1)]}
    assert systems(grid, timed) == [
        SYSTEM.replace(servers=30, policy=rq.TimedReplicas(20, 6, 5)),
        SYSTEM.replace(servers=1, policy=rq.TimedReplicas(1, 6, 5)),
    ]
    assert systems({"policy.d": np.array([3]), "policy": [rq.JSQ()]})[0].policy == rq.JSQ(3)
    assert systems({"arrival_rate": [2]})[0].load is None


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"laod": [0.5]}, {}, "did you mean 'load'"),
        ({"d": [2]}, {}, "did you mean 'policy.d'"),
        ({"policy.neded": [2]}, {}, "did you mean 'policy.needed'"),
        ({"policy": [rq.JSQ(), rq.JIQ()], "policy.d": [2]}, {}, r"JIQ\(\) has no arguments"),
        ({"policy.d": [2, 11]}, {}, "at policy.d=11: d=11 is above"),
        ({"discipline": ["fcfs", "ps"]}, {"engine": "workload"}, "at discipline=ps"),
        ({"seed": [1, 2]}, {}, "option of the run"),
        ({"load": 0.5}, {}, "not a list"),
        ({"load": []}, {}, "empty"),
        ({("load", "servers"): [0.5]}, {}, "one value for each key"),
        ({"load": [0.5], ("load", "servers"): [(1, 2)]}, {}, "twice"),
        ({"servers": itertools.count(2)}, {}, "more than 100,000 points"),
        ({"servers": range(2, 2000), "load": range(1, 2000)}, {}, "more than 100,000 points"),
        ({"servers": range(2, 200)}, {"jobs": 1, "replications": 10**5}, "above the limit"),
        (GRID, {"horizn": 5}, "did you mean 'horizon'"),
        (GRID, {"executor": "dask"}, "not an executor"),
        (GRID, {"shard": (2, 2), "seed": 1}, "from 0 to 1"),
        (GRID, {"shard": (0, 2)}, "store or a seed"),
    ],
)
def test_refused_before_anything_runs(grid, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rq.sweep(SYSTEM, grid, **{"executor": Refusing(), **options})


def test_a_failed_point_is_reported_and_the_rest_go_on():
    policies = [rq.JSQ(2), rq.Custom(lambda queues, workloads: [1 // 0], 2), rq.JSW(2)]
    with pytest.warns(rq.ReplicaqWarning, match=r"System\(servers=10.*seed=7: ZeroDivisionError"):
        study = rq.sweep(SYSTEM, {"policy": policies}, horizon=50, replications=3, seed=7)
    (failure,) = study.failures
    assert (failure.system.policy, failure.seed) == (policies[1], 7)
    assert isinstance(failure.error, ZeroDivisionError)
    table = study.to_pandas()
    assert table["response_time"].isna().tolist() == [False, True, False]
    assert table["error"][1].startswith("ZeroDivisionError")
    alone = rq.simulate(study.systems[2], horizon=50, replications=3, seed=7)
    assert study[2].response_time.mean == alone.response_time.mean
    assert "failed" in str(study)


def test_an_executor_that_has_shut_down():
    with ThreadPoolExecutor() as executor:
        pass
    with pytest.warns(rq.ReplicaqWarning, match="6 of 6 points failed"):
        assert rq.sweep(SYSTEM, GRID, executor=executor).results == [None] * 6


def test_unsettled_points_share_one_warning():
    with pytest.warns(rq.NotStationaryWarning, match="2 of 3 points") as caught:
        study = rq.sweep(SYSTEM, {"load": [0.3, 1.5, 2]}, horizon=5000, seed=1)
    assert len(caught) == 1
    assert study.to_pandas()["stationary"].tolist() == [True, False, False]


def test_theory_beside_the_simulation():
    grid = {"policy": [rq.Random(), rq.JSQ(2), rq.JIQ()], "load": [0.5, 1.5]}
    table = rq.sweep(SYSTEM, grid, jobs=500, seed=1).to_pandas(theory=True, quantiles=[0.5])
    assert table["theory"].tolist() == ["exact", "", "mean_field", "", "", ""]
    supermarket = sum(0.5 ** (2**k - 2) for k in range(1, 8))
    expected = [2, np.nan, supermarket, np.nan, np.nan, np.nan]
    np.testing.assert_allclose(table["response_time_theory"], expected, rtol=1e-4)
    assert table["response_time_p50_theory"][0] == pytest.approx(2 * np.log(2), rel=1e-3)


def test_refined_theory_and_a_percentile_in_tables():
    study = rq.sweep(SYSTEM, {"policy": [rq.JSW(2), rq.Hedged(2, "p90")]}, jobs=500, seed=1)
    limit, refined = study.to_pandas(theory=True), study.to_pandas(theory="refined")
    assert refined["theory"].tolist() == ["refined", ""]
    assert refined["response_time_theory"][0] > limit["response_time_theory"][0]
    assert limit["replicas_per_job_theory"].tolist() == pytest.approx([1, 1.1], rel=1e-4)
    assert limit["hedge_delay_theory"][1] > limit["response_time_theory"][1]


def test_labels_stay_text_in_csv(tmp_path):
    labels = ["=1+1", "+x", "-x", "@x", "\t=1", "a;=1", 'Köln, "2"\n']
    study = rq.sweep(SYSTEM, {"load": dict.fromkeys(labels, 0.5)}, jobs=100, seed=1)
    assert study.to_pandas()["load"].tolist() == study.grid["load"] == labels
    study.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["load"] for row in rows] == [f"'{label}" for label in labels[:5]] + labels[5:]
    assert float(rows[0]["response_time"]) == study[0].response_time.mean
    assert pickle.loads(pickle.dumps(study)).to_pandas().equals(study.to_pandas())


def test_ctrl_c_stops_the_workers_and_keeps_what_ended(tmp_path):
    def interrupt_once_stored():
        while not list(tmp_path.glob("*/*.npz")) and not over.wait(0.01):
            pass
        if not over.is_set():
            _thread.interrupt_main()

    over, before = threading.Event(), threading.active_count()
    watcher = threading.Thread(target=interrupt_once_stored)
    watcher.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            rq.sweep(
                SYSTEM, {"arrival_rate": [1e-9, 5, 6]}, horizon=1e11, store=tmp_path, threads=2
            )
    finally:
        over.set()
        watcher.join()
    assert threading.active_count() <= before
    assert rq.sweep(SYSTEM, {"arrival_rate": [1e-9]}, horizon=1e11, store=tmp_path).reused == 1


@pytest.mark.unsanitized
def test_ctrl_c_frees_a_pool_of_processes(tmp_path, monkeypatch):
    class Interrupted(ProcessPoolExecutor):
        """Ctrl-C comes once an endless task is beyond cancelling."""

        started = None

        def submit(self, *arguments):
            if self.started is None:
                self.started = super().submit(*arguments)
                return self.started
            while not self.started.running():
                threading.Event().wait(0.01)
            raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with Interrupted(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(KeyboardInterrupt):
            rq.sweep(SYSTEM, {"arrival_rate": [5, 6]}, horizon=1e11, executor=pool)
        assert isinstance(pool.started.exception(), Stopped)
    assert not list(tmp_path.iterdir())
