"""Real processes, Dask and MPI on loopback, the guide's Slurm scripts, and jobs that are killed."""

import contextlib
import multiprocessing
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import replicaq as rq
from replicaq._sweep.study import read_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")]

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "clusters.md"
STUDY = """
[system]
servers = 100
policy = "Redundancy(2)"
[grid]
load = [0.4, 0.5, 0.6]
"policy.d" = [1, 2]
[simulate]
jobs = 500_000
replications = 8
seed = 1
"""
TASKS = 48
SWEEP = [sys.executable, "-m", "replicaq", "sweep", "study.toml"]
MPIEXEC = "mpiexec -launcher fork -hosts 127.0.0.1 -iface lo -n 3"
MPI_PROGRAM = """
from mpi4py.futures import MPIPoolExecutor
import replicaq as rq
from replicaq._sweep.study import read_study

if __name__ == "__main__":
    system, grid, options, *_ = read_study("study.toml")
    with MPIPoolExecutor() as pool:
        assert pool.num_workers == 2
        rq.sweep(system, grid, executor=pool, **options).to_csv("table.csv")
"""
# Stands in for Slurm's launcher, on loopback.
SRUN = f"""#!/bin/sh
[ "$1" = dask ] && exec "$@" --host 127.0.0.1
exec {MPIEXEC} "$@"
"""
VARIABLES = {
    "UCX_TLS": "self,sm",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "SLURM_JOB_ID": "1",
    "SLURM_CPUS_PER_TASK": "1",
    "SLURM_ARRAY_TASK_ID": "2",
    "SLURMD_NODENAME": "127.0.0.1",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    system, grid, options, *_ = read_study(str(path))
    return lambda **changes: rq.sweep(system, grid, **options | changes)


@pytest.fixture(scope="module")
def on_threads(study):
    return study()


@pytest.fixture
def expected_csv(on_threads, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    on_threads.to_csv(tmp_path / "expected.csv")
    return (tmp_path / "expected.csv").read_text()


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_pandas(), second.to_pandas(), check_exact=True)


def stored(folder):
    """Each task's file, and a stamp that changes if it is written again."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("*/*.npz")}


def wait_for_tasks(folder, count):
    deadline = time.monotonic() + 120
    while len(stored(folder)) < count:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def environment(*programs):
    folders = [*map(str, programs), os.path.dirname(sys.executable), os.environ["PATH"]]
    return {**os.environ, **VARIABLES, "PATH": os.pathsep.join(folders)}


@contextlib.contextmanager
def started(command, folder, **options):
    """A process in a group of its own, which does not outlive the test."""
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def test_processes(study, on_threads):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(study(executor=pool), on_threads)
        precise = {"jobs": None, "precision": 0.05}
        assert_same(study(executor=pool, **precise), study(**precise))


def test_dask_with_a_worker_lost(study, on_threads, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_same(study(executor=client.get_executor()), on_threads)
        victim, store, done_by_then = min(client.run(os.getpid).values()), tmp_path / "store", []

        def kill():
            wait_for_tasks(store, 4)
            os.kill(victim, signal.SIGKILL)
            done_by_then.append(len(stored(store)))

        killer = threading.Thread(target=kill)
        killer.start()
        survived = study(executor=cluster, store=store)
        killer.join()
    assert done_by_then[0] < TASKS
    assert_same(survived, on_threads)
    assert study(store=store).reused == TASKS


def test_two_mpi_workers(expected_csv, tmp_path):
    (tmp_path / "study.py").write_text(MPI_PROGRAM)
    command = [*MPIEXEC.split(), sys.executable, "-m", "mpi4py.futures", "study.py"]
    with started(command, tmp_path, env=environment()) as process:
        assert process.wait(timeout=120) == 0
    assert (tmp_path / "table.csv").read_text() == expected_csv


def test_killed_at_random_moments(expected_csv, tmp_path):
    command, store = [*SWEEP, "--store", "store", "-o", "table.csv"], tmp_path / "store"
    rng, finished = random.Random(1), {}
    for _ in range(4):
        with started(command, tmp_path) as process:
            wait_for_tasks(store, len(finished) + rng.randint(1, 4))
            time.sleep(rng.uniform(0, 0.01))
        assert process.returncode == -signal.SIGKILL
        assert finished.items() <= stored(store).items()
        finished = stored(store)
    last = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert f"{TASKS - len(finished)} tasks simulated, {len(finished)} from" in last.stderr
    assert (tmp_path / "table.csv").read_text() == expected_csv


def test_two_jobs_share_a_new_store(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("seed = 1", ""))
    command = [*SWEEP, "--store", "store", "--csv"]
    with (
        started(command, tmp_path, stdout=subprocess.PIPE) as first,
        started(command, tmp_path, stdout=subprocess.PIPE) as second,
    ):
        assert first.communicate(timeout=120) == second.communicate(timeout=120)
    assert (first.returncode, second.returncode, len(stored(tmp_path / "store"))) == (0, 0, TASKS)


@pytest.mark.parametrize("names", [["array", "node"], ["mpi"], ["dask"]], ids="+".join)
def test_the_guides_slurm_scripts(expected_csv, tmp_path, names):
    scripts = dict(re.findall(r'```bash title="(\w+)\.sbatch"\n(.*?)```', GUIDE.read_text(), re.S))
    launchers = {"srun": SRUN, "replicaq": f'#!/bin/sh\nexec "{sys.executable}" -m replicaq "$@"\n'}
    for name, content in launchers.items():
        (tmp_path / name).write_text(content)
        (tmp_path / name).chmod(0o755)
    for name in names:
        with started(["bash", "-c", scripts[name]], tmp_path, env=environment(tmp_path)) as process:
            assert process.wait(timeout=120) == 0
        assert len(stored(tmp_path / "store")) == (8 if name == "array" else TASKS)
    assert (tmp_path / "table.csv").read_text() == expected_csv
