"""A change to anything that a rule reads reaches machine code, stores, checkpoints and workers."""

import enum
import importlib
import multiprocessing
import os
import pickle
import sys
import time  # noqa: F401 (it has the name of job.time, which must not count as reading a clock)
import types
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import replicaq as rq
from replicaq._model.behaviour import Behaviour
from replicaq._sweep.fingerprint import Hasher

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.NotStationaryWarning")

OPTIONS = {"jobs": 300, "warmup": 0, "seed": 1}
ADMIT = "def admit(job):\n    return 0 if job.queue_length(0) < {} else job.drop()\n"


def admitting(limit, before="", **variables):
    exec(f"{before}\n{ADMIT.format(limit)}", variables)
    return variables["admit"]


def system_of(function, compile=False):
    return rq.System(servers=4, load=0.8, policy=rq.Rule(function, 1, compile=compile))


def lost(function, compile=False):
    return rq.simulate(system_of(function, compile), **OPTIONS).loss_probability.mean


def swept(function, **options):
    study = rq.sweep(system_of(function), {"load": [0.8]}, **OPTIONS, **options)
    return study.results[0].loss_probability.mean


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A package of the user's, with the modules `config` and `rules`."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "__init__.py").write_text("from . import config, rules\n")
    (folder / "config.py").write_text("K = 1\ndef limit():\n    return K\n")
    (folder / "rules.py").write_text("from . import config\n" + ADMIT.format("config.K"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield importlib.import_module("project")
    for name in ("project", "project.config", "project.rules"):
        del sys.modules[name]


def in_a_closure(config):
    return lambda job: 0 if job.queue_length(0) < config.K else job.drop()


@pytest.mark.parametrize("way", ["submodule", "closure"])
def test_machine_code_follows_a_module(project, way):
    rule = admitting("project.config.K", project=project)
    rule = rule if way == "submodule" else in_a_closure(project.config)
    before = lost(rule, True)
    project.config.K = 3
    assert lost(rule, True) == lost(admitting(3)) < before


def test_machine_code_keeps_its_own_copy_of_a_column():
    table = np.ones((3, 2))
    before = lost(admitting("limits[0]", limits=table[:, 0]), True)
    table[:] = 3
    assert lost(admitting("limits[0]", limits=np.ones(3)), True) == before == lost(admitting(1))


WAYS = {
    "submodule": ("project.config.K", ""),
    "helper in a submodule": ("project.config.limit()", ""),
    "module as an argument": ("of(project.config)", "def of(module): return module.K"),
    "module in a list": ("modules[0].K", "modules = [project.config]"),
    "module as a default": ("of()", "def of(m=project.config): return m.K"),
    "import": ("of()", "def of():\n from project.config import K\n return K"),
    "namespace": ("box.of()", "box = types.SimpleNamespace(of=project.config.limit)"),
    "function's attribute": ("of.at()", "def of(): pass\nof.at = project.config.limit"),
    "special method": (
        "-a",
        "class A:\n def __neg__(s): return project.config.K\na = A()",
    ),
    "constructor": ("A().k", "class A:\n def __init__(s): s.k = project.config.K"),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_store_follows_what_a_rule_reads(project, tmp_path, way):
    rule = admitting(*WAYS[way], project=project, types=types, __name__="__main__")
    before = swept(rule, store=tmp_path / "store")
    project.config.K = 3
    assert swept(rule, store=tmp_path / "store") == lost(admitting(3)) < before
    assert len(list(tmp_path.rglob("*.npz"))) == 2


@pytest.mark.parametrize(
    ("limit", "before", "cause"),
    [
        ("int(os.environ['K'])", "import os", "os.environ"),
        ("int(getenv('K'))", "from os import getenv", "getenv"),
        ("of()", "def of():\n from os import environ\n return int(environ['K'])", "os.environ"),
        ("int(path.read_text())", "", "read_text"),
        ("np.loadtxt(path)", "import numpy as np", "loadtxt"),
        ("getattr(project.config, 'K')", "", "getattr"),
    ],
)
def test_what_no_hash_covers_is_not_stored(project, tmp_path, monkeypatch, limit, before, cause):
    rule = admitting(limit, before, project=project, path=tmp_path / "k")
    for k in (1, 3):
        project.config.K = k
        monkeypatch.setenv("K", str(k))
        (tmp_path / "k").write_text(str(k))
        with pytest.warns(rq.ReplicaqWarning, match=f"{cause}.*none is stored"):
            assert swept(rule, store=tmp_path / "store") == lost(admitting(k))
    assert not list(tmp_path.rglob("*.npz"))


def test_what_a_rule_never_reaches_does_not_count():
    class Settings:
        limit = enum.Enum("Level", "a b c d e f g h i j k l").c

        def save(self):
            return os.getcwd()

    settings = Settings()
    policy = rq.Rule(lambda job: int(job.time > settings.limit.value), 2)
    assert Hasher([policy]).covers(policy)


def test_a_rule_that_comes_to_use_more_of_the_job_is_refused():
    rule = admitting("of(job)", "def of(job): return 1")
    system = system_of(rule)
    rule.__globals__["of"] = lambda job: job.send(0) or 0
    with pytest.raises(ValueError, match=r"now uses job\.send; make the Rule"):
        rq.simulate(system, **OPTIONS)


def assert_resumes(run, checkpoint):
    copy = pickle.loads(pickle.dumps(pickle.loads(checkpoint)))
    assert copy.run_until(200).result().loss_probability.mean == run.loss_probability.mean


def test_a_checkpoint_keeps_what_a_compiled_run_read_at_its_start(project):
    for rule in (project.rules.admit, in_a_closure(project.config)):
        project.config.K = 1
        run = rq.Simulation(system_of(rule, True), seed=1, warmup=0).run_until(100)
        project.config.K = 3
        checkpoint = pickle.dumps(run)
        assert_resumes(run.run_until(200).result(), checkpoint)


def test_a_checkpoint_outlives_an_edit(project):
    run = rq.Simulation(system_of(project.rules.admit), seed=1, warmup=0).run_until(100)
    checkpoint, unbroken = pickle.dumps(run), run.run_until(200).result()
    exec(ADMIT.format(5), vars(project.rules))
    assert_resumes(unbroken, checkpoint)


def test_a_change_that_a_checkpoint_cannot_undo_is_refused(project):
    project.config.K = np.ones(10**6)
    exec(ADMIT.format("config.K[0]"), vars(project.rules))
    checkpoint = pickle.dumps(rq.Simulation(system_of(project.rules.admit), seed=1))
    pickle.loads(checkpoint)
    project.config.K[0] = 3
    with pytest.raises(ValueError, match="not as it was when this checkpoint was made"):
        pickle.loads(checkpoint)


def assert_workers_follow_an_edit(project, executor, store):
    before = swept(project.rules.admit, executor=executor, store=store)
    with open(project.rules.__file__, "w") as file:
        file.write(ADMIT.format(3))
    importlib.reload(project.rules)
    after = swept(project.rules.admit, executor=executor, store=store)
    assert after == swept(project.rules.admit, store=store) == lost(admitting(3)) < before
    # With so large a table the rule is not sent along, and the worker's own is the old one.
    project.rules.TABLE = np.full(10**6, 2)
    exec(ADMIT.format("TABLE[0]"), vars(project.rules))
    systems = dict.fromkeys("ab", system_of(project.rules.admit))
    with pytest.raises(ValueError, match="restart the workers"):
        rq.compare(systems, executor=executor, **OPTIONS)


def test_a_process_that_holds_an_old_rule(project, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_workers_follow_an_edit(project, pool, tmp_path / "store")


@pytest.mark.slow
def test_a_dask_worker_that_holds_an_old_rule(project, tmp_path):
    from distributed import Client

    where = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, processes=True, **where) as client:
        assert_workers_follow_an_edit(project, client, tmp_path / "store")


def test_a_plain_rule_has_the_store_key_of_earlier_releases():
    rule = admitting("K", K=3)
    code = rule.__code__
    outline = [repr(code.co_code), list(map(repr, code.co_consts)), list(map(repr, code.co_names))]
    assert Behaviour(rule, for_store=True).store_key == [
        outline,
        "None",
        "None",
        [],
        [["'K'", "3"]],
    ]
