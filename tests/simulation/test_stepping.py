"""However a run is cut into steps and checkpoints, it gives the same bits."""

import lzma
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import replicaq as rq
from replicaq._report.printing import as_values
from replicaq._storage import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")

BASE = rq.System(servers=60, load=0.8, policy=rq.Redundancy(2))
CASES = {
    "recursion": (BASE, {}),
    "queues": (BASE.replace(policy=rq.JSQ(2), load=1.1), {"record": ["jobs"]}),
    "ranked": (BASE.replace(policy=rq.JSW(), load=0.98), {"snapshots": [30, 90]}),
    "fcfs events": (BASE, {"engine": "event"}),
    "timers": (BASE.replace(policy=rq.TimedReplicas(3, 2, 1)), {"record": ["hyperedges"]}),
    "mixed": (
        BASE.replace(
            policy=rq.Hedged(2, 0.5),
            discipline=["ros", "las", "ps", "srpt", "lcfs", rq.Priority([1])] * 10,
            job_types=[rq.JobType(range(60), 0.5), rq.JobType(range(10, 60), 0.5)],
        ),
        {"initial": [1] * 60},
    ),
}
FIXTURE = Path(__file__).parent / "checkpoints_v1.pickle.xz"


def bits(result):
    return repr(as_values(result) | {"provenance": None})


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=5)
@given(times=st.lists(st.floats(0, 100), min_size=1, max_size=4))
def test_steps_and_pickles_change_nothing(case, times):
    system, options = CASES[case]
    run = rq.Simulation(system, seed=1, **options)
    for time in sorted(times):
        run = pickle.loads(pickle.dumps(run.run_until(time)))
        assert run.now == time
        assert len(run.queue_length) == len(run.workload) == 60
        run.result()
    whole = rq.simulate(system, horizon=100, seed=1, **options)
    assert bits(run.run_until(100).result()) == bits(whole)


@pytest.mark.parametrize("case", CASES)
def test_the_state_is_that_of_a_snapshot(case):
    system, options = CASES[case]
    times = [0, 0.5, 7, 7.01, 50]
    taken = rq.simulate(system, horizon=50, seed=1, **options | {"snapshots": times}).snapshots
    run = rq.Simulation(system, seed=1, **options)
    for index, time in enumerate(times):
        np.testing.assert_array_equal(
            run.run_until(time).queue_length, taken.queue_length[0, index]
        )
        np.testing.assert_array_equal(run.workload, taken.workload[0, index])


def halfway():
    return {
        name: rq.Simulation(system, seed=1, **options).run_until(10)
        for name, (system, options) in CASES.items()
    }


@pytest.mark.unsanitized
def test_continuing_in_another_process():
    code = (
        "import pickle, sys; runs = pickle.load(sys.stdin.buffer);"
        "pickle.dump({name: run.run_until(100) for name, run in runs.items()}, sys.stdout.buffer)"
    )
    later = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(halfway()))
    assert_same_as_unbroken(pickle.loads(later))


def test_checkpoints_of_format_1_continue():
    """The fixture is halfway(), pickled. It must never be written again."""
    assert_same_as_unbroken(pickle.loads(lzma.decompress(FIXTURE.read_bytes())))


def assert_same_as_unbroken(runs):
    assert runs.keys() == CASES.keys()
    for name, (system, options) in CASES.items():
        whole = rq.simulate(system, horizon=100, seed=1, **options)
        assert bits(runs[name].run_until(100).result()) == bits(whole), name


@pytest.mark.parametrize("part", ["state", "description"])
@given(data=st.data())
@settings(max_examples=10)
def test_damage_is_noticed(part, data):
    packed = rq.Simulation(BASE, seed=1).run_until(3).__getstate__()
    damaged = bytearray(packed[part])
    place = data.draw(st.integers(0, len(damaged) - 1))
    damaged[place] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        rq.Simulation.__new__(rq.Simulation).__setstate__(packed | {part: bytes(damaged)})


def test_a_checkpoint_holds_no_object_of_numpy_or_scipy():
    system = BASE.replace(service=scipy.stats.gamma(2), speeds=np.ones(BASE.servers))
    stored = pickle.dumps(rq.Simulation(system, seed=1).run_until(3))
    names = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert not [name for name in names if name.startswith(("numpy", "scipy"))]
    assert pickle.loads(stored).system == system


@pytest.mark.parametrize("engine", ["workload", "event"])
def test_a_state_that_does_not_fit_is_refused(engine):
    run = rq.Simulation(BASE, seed=1, engine=engine).run_until(3)
    facts, state = checkpoint.unpack(run.__getstate__())
    for changed in (
        {name: array for name, array in state.items() if name != "server.free"},
        state | {"server.free": state["server.free"][1:]},
        state | {"drawn.server": state["drawn.server"].astype(int) + BASE.servers},
    ):
        with pytest.raises(ValueError, match=r"damaged: \w+\.\w+ does not fit"):
            rq.Simulation.__new__(rq.Simulation).__setstate__(checkpoint.pack(facts, changed))


def test_a_newer_format_is_refused():
    packed = rq.Simulation(BASE, seed=1).__getstate__() | {"format": 99, "version": "9.0"}
    with pytest.raises(ValueError, match=r"format 99.*9\.0.*upgrade"):
        rq.Simulation.__new__(rq.Simulation).__setstate__(packed)


def test_time_cannot_go_back():
    with pytest.raises(ValueError, match="t=1 is before now=2"):
        rq.Simulation(BASE).run_until(2).run_until(1)


@pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")
@pytest.mark.parametrize("engine", ["workload", "event"])
def test_a_checkpoint_of_many_workers_changes_no_bit(engine):
    run = rq.Simulation(rq.System(servers=30, load=0.9, workers=40), seed=1, engine=engine)
    copy = pickle.loads(pickle.dumps(run.run_until(2)))
    np.testing.assert_array_equal(copy.result().server_utilization, run.result().server_utilization)
    assert copy.result().utilization == run.result().utilization
