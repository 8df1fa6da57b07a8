"""Quantiles and tails have intervals that cover, and say so when they cannot."""

import math
import pickle

import numpy as np
import pytest

import replicaq as rq
from replicaq._simulation.plan.request import make_plan
from replicaq._simulation.run.runner import run_replication

quietly = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")
QUEUES = rq.System(servers=10, load=0.8)


def share_covered(intervals, value):
    low, high = np.transpose(intervals)
    return np.mean((low <= value) & (value <= high))


@pytest.mark.parametrize("engine", ["workload", "event"])
@pytest.mark.parametrize("warmup", ["auto", 50])
def test_each_batch_counts_the_jobs_that_arrived_in_it(engine, warmup):
    system = rq.System(servers=30, load=0.8, policy=rq.TimedReplicas(2, 3, 1))
    plan = make_plan(system, horizon=3_000, seed=1, engine=engine, warmup=warmup, record=["jobs"])
    tally = run_replication(plan, 0)
    served = (tally.jobs["arrival"] >= plan.origin) & ~np.isnan(tally.jobs["departure"])
    jobs = {name: tally.jobs[name][served] for name in ("arrival", "departure")}
    batch = (jobs["arrival"] - plan.origin) // (plan.batch_width * tally.ticks)
    cells = np.arange(tally.tails.shape[2])
    edges = 2.0 ** (cells // 4 - 8) * (1 + cells % 4 / 4) / (1 - 2.0**-20)
    bins = [np.arange(len(tally.batches) + 1), edges]
    expected, _, _ = np.histogram2d(batch, jobs["departure"] - jobs["arrival"], bins)
    assert served.sum() < tally.arrivals
    assert np.array_equal(tally.tails[:, 0, 1:], expected)


@quietly
@pytest.mark.parametrize(
    ("system", "options", "seeds"),
    [
        pytest.param(
            QUEUES.replace(load=0.5), {"jobs": 60_000}, 150, marks=pytest.mark.unsanitized
        ),
        pytest.param(QUEUES, {"jobs": 2 * 10**6}, 400, marks=pytest.mark.slow),
        pytest.param(QUEUES, {"jobs": 10**5, "replications": 12}, 300, marks=pytest.mark.slow),
        pytest.param(
            QUEUES.replace(servers=1_000), {"horizon": 3_000}, 300, marks=pytest.mark.slow
        ),
        pytest.param(QUEUES, {"target": "p99", "precision": 0.03}, 400, marks=pytest.mark.slow),
    ],
    ids=["quick", "one run", "replications", "many servers", "to a precision"],
)
def test_coverage(system, options, seeds):
    runs = [rq.simulate(system, seed=seed, threads=1, **options) for seed in range(seeds)]
    rate, covered = 1 - system.load, {}
    for level in (0.5, 0.99, 0.999):
        time, wait = (math.log(top / (1 - level)) / rate for top in (1, system.load))
        covered[level] = [
            share_covered([each.response_time.quantile_ci(level) for each in runs], time),
            share_covered([each.response_time.sf_ci(time) for each in runs], 1 - level),
            share_covered([each.waiting_time.quantile_ci(level) for each in runs], wait),
        ]
    print({level: [f"{each:.1%}" for each in shares] for level, shares in covered.items()})
    assert 0.92 <= np.mean(list(covered.values())) <= 0.98
    # Three standard errors of a share of 95%.
    assert np.min(list(covered.values())) >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / seeds)


def test_arrays_and_ends():
    times = rq.simulate(QUEUES, jobs=300_000, seed=1).response_time
    low, high = times.quantile_ci([[0.5, 0.9]])
    assert (low[0, 1], high[0, 1]) == times.quantile_ci(0.9)
    assert (low < times.quantile([[0.5, 0.9]])).all()
    assert (high > times.quantile([[0.5, 0.9]])).all()
    low, high = times.sf_ci([-1, 5, 1e9, math.nan])
    assert (low[0], high[0], low[2]) == (1, 1, 0)
    assert low[1] < times.sf(5) < high[1]
    assert 3 / 300_000 < high[2] < 0.01
    assert np.isnan([low[3], high[3]]).all()
    with pytest.raises(ValueError, match="q=99"):
        times.quantile_ci(99)


@pytest.mark.parametrize("jobs", [500, 50_000])
def test_too_few_jobs_beyond_a_quantile_leave_it_open(jobs):
    times = rq.simulate(QUEUES.replace(load=0.3), jobs=jobs, seed=1).response_time
    with pytest.warns(rq.ReplicaqWarning, match="Too few jobs lie beyond the 0.99999 quantile"):
        low, high = times.quantile_ci(0.99999)
    assert 0 < low < math.log(1e5) / 0.7 < high == math.inf
    assert times.quantile_ci(0.5).high < 1.5


def test_an_atom_is_covered_wherever_it_lies_in_its_bin():
    sizes = rq.Discrete([0.7123, 1.3377, 2.9], [0.4, 0.4, 0.2])
    result = rq.simulate(rq.System(servers=50, load=0.001, service=sizes), jobs=50_000, seed=1)
    low, high = result.response_time.quantile_ci(0.6)
    assert low <= 1.3377 <= high < 1.008 * low
    low, high = result.response_time.sf_ci(1.3377)
    assert low < 0.2 < 0.6 < high
    with pytest.warns(rq.ReplicaqWarning, match="a histogram's bin places it only to"):
        assert rq.simulate(result.system, target="p60", precision=0.001, seed=1).arrivals < 10**6


def test_intervals_survive_files_and_steps(tmp_path):
    result = rq.simulate(QUEUES, horizon=20_000, seed=1)
    result.save(tmp_path / "run.npz")
    paused = pickle.dumps(rq.Simulation(QUEUES, seed=1).run_until(7_777))
    stepped = pickle.loads(paused).run_until(20_000).result()
    for other in (rq.load(tmp_path / "run.npz"), stepped):
        assert other.waiting_time.quantile_ci(0.95) == result.waiting_time.quantile_ci(0.95)
    assert np.isnan(result.workload.quantile_ci(0.95)).all()


def test_a_table_has_them():
    study = rq.sweep(QUEUES, {"load": [0.5]}, target="waiting_time_p90", precision=0.05, seed=1)
    row, result = study.to_pandas(quantiles=[0.9], theory=True).iloc[0], study[0]
    for name in ("response_time", "waiting_time"):
        ends = row[f"{name}_p90_low"], row[f"{name}_p90_high"]
        assert ends == getattr(result, name).quantile_ci(0.9)
    assert row["waiting_time_p90_theory"] == pytest.approx(2 * math.log(5), rel=1e-3)
    assert ends[1] - ends[0] <= 0.1 * row["waiting_time_p90"]
