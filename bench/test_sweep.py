"""What a sweep gains from a second worker, and what it costs beyond its simulations."""

import time

import numpy as np
import pytest

import replicaq as rq
from replicaq import _machine

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")

SYSTEM = rq.System(servers=10_000, load=0.7, policy=rq.Redundancy(2))
SMALL = SYSTEM.replace(servers=10)
OPTIONS = {"jobs": 200, "seed": 1}


def loads(count):
    return {"load": np.linspace(0.3, 0.7, count)}


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@pytest.mark.skipif(_machine.usable_cpus() < 2, reason="needs two CPUs")
def test_two_workers(race, goal):
    jobs = round(3e7 / seconds(lambda: rq.simulate(SYSTEM, jobs=3e7, seed=1)))
    two, one = race(
        lambda: rq.sweep(SYSTEM, loads(6), jobs=jobs, seed=1, threads=2),
        lambda: rq.sweep(SYSTEM, loads(6), jobs=jobs, seed=1, threads=1),
        rounds=3,
        clock=time.perf_counter,
    )
    goal("sweep on 2 workers / 1", one / two, must=1.8, detail=f"points of {one / 6:.2f} s")


@pytest.mark.parametrize("stored", [False, True])
def test_own_cost(race, goal, tmp_path_factory, stored):
    systems = [SMALL.replace(load=load) for load in loads(1000)["load"]]

    def sweep():
        store = tmp_path_factory.mktemp("store") if stored else None
        rq.sweep(SMALL, loads(1000), store=store, **OPTIONS).to_pandas()

    ours, loop = race(
        sweep,
        lambda: [rq.simulate(system, **OPTIONS) for system in systems],
        rounds=3,
        clock=time.perf_counter,
    )
    case = "sweep's own cost a point" + (", with a store" if stored else "")
    detail = f"beyond {loop:.2f} ms for simulate"
    goal(case, ours - loop, must=5, at_most=True, unit="ms", detail=detail)


def test_linear_in_points(race, goal):
    many, few = race(
        lambda: rq.sweep(SMALL, loads(10_000), **OPTIONS).to_pandas(),
        lambda: rq.sweep(SMALL, loads(1000), **OPTIONS).to_pandas(),
        rounds=3,
    )
    goal("sweep's time a point, 10,000 / 1,000 points", many / few / 10, must=1.25, at_most=True)


def test_resuming(benchmark, goal, tmp_path):
    def sweep():
        return rq.sweep(SMALL, loads(1000), store=tmp_path, **OPTIONS)

    sweep()
    assert benchmark.pedantic(sweep, rounds=1).computed == 0
    goal("resuming a finished sweep, a point", seconds(sweep), must=5, at_most=True, unit="ms")
