"""A seed fixes the result."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats

import replicaq as rq
from replicaq import _core
from replicaq._report.printing import as_values
from replicaq._simulation.run.kernels import check_kernels

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")

BASE = rq.System(servers=50, load=0.6, policy=rq.Redundancy(2))
SYSTEMS = [
    BASE,
    BASE.replace(servers=1_000),
    BASE.replace(servers=40_000, policy=rq.Redundancy(3), service=rq.Erlang(2)),
    BASE.replace(policy=rq.Redundancy(4, needed=2, cancel_cost=0.1), load=0.2),
    BASE.replace(policy=rq.JIQ(), service=rq.Gamma(0.4), arrivals=rq.Weibull(0.8)),
    BASE.replace(policy=rq.TimedReplicas(3, 2, 1), service=rq.LogNormal(2)),
    BASE.replace(policy=rq.JSQ(2), service=rq.BoundedPareto(0.2, 20, 1.1)),
    BASE.replace(service=rq.PhaseType([0.5, 0.5], [[-2, 1], [0.5, -1]]), discipline="ros"),
    BASE.replace(service=scipy.stats.halfnorm(), replicas=rq.Slowdown(rq.HyperExponential(3))),
]


def bits(system, **options):
    result = rq.simulate(system, seed=7, record=["jobs"], **options)
    return repr(as_values(result) | {"provenance": None}), result.jobs["departure"].tobytes()


@pytest.fixture
def instruction_sets():
    usual = _core.instruction_set()
    yield (name for name in ("portable", "avx2", "avx512") if _core.use_instruction_set(name))
    _core.use_instruction_set(usual)


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_instruction_set_gives_the_same_bits(system, instruction_sets):
    expected = bits(system, jobs=20_001)
    for name in instruction_sets:
        assert bits(system, jobs=20_001) == expected, name


@pytest.mark.parametrize("servers", [7, 10**6, 3 * 2**28])
def test_servers_are_drawn_evenly(servers, instruction_sets):
    """At 3 * 2^28, scaling 32 bits alone would give the three remainders as 6 : 5 : 5."""
    drawn = _core.sample_servers(servers, 4_000, 1)
    for name in instruction_sets:
        np.testing.assert_array_equal(_core.sample_servers(servers, 4_000, 1), drawn, name)
    drawn = drawn.ravel().astype(np.int64)
    sevenths = drawn * 7 // servers
    neighbours = 7 * sevenths[::2] + sevenths[1::2]
    assert scipy.stats.chisquare(np.bincount(neighbours, minlength=49)).pvalue > 1e-4
    shares = np.array([len(range(rest, servers, 3)) for rest in range(3)]) / servers
    assert scipy.stats.chisquare(np.bincount(drawn % 3), shares * len(drawn)).pvalue > 1e-4


@pytest.mark.parametrize("options", [{"horizon": 300}, {"precision": 0.02}])
@pytest.mark.parametrize("engine", ["workload", "event"])
def test_every_thread_count_gives_the_same_bits(options, engine):
    runs = {bits(BASE, replications=5, threads=n, engine=engine, **options) for n in (1, 2, 7)}
    assert len(runs) == 1


def test_a_drawn_seed_repeats_its_run():
    first, second = (rq.simulate(BASE, jobs=5_000) for _ in range(2))
    assert first.response_time.mean != second.response_time.mean
    again = rq.simulate(BASE, jobs=5_000, seed=first.seed)
    assert again.response_time.mean == first.response_time.mean


def test_replications_differ_and_do_not_depend_on_their_number():
    few, many = (
        rq.simulate(BASE, jobs=100, replications=count, seed=1, record=["jobs"]).jobs["departure"]
        for count in (2, 3)
    )
    np.testing.assert_array_equal(few, many[:200])
    assert len(np.unique(many)) == 300


def test_policies_share_their_jobs():
    one, other = (
        rq.simulate(BASE.replace(policy=policy), jobs=1_000, seed=1, record=["jobs"]).jobs
        for policy in (rq.JSQ(2), rq.Redundancy(5))
    )
    np.testing.assert_array_equal(one["arrival"], other["arrival"])


@pytest.mark.parametrize("unit", [1e-6, 3600, 1e30])
@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_the_unit_of_time_does_not_matter(unit, discipline):
    def figures(scale):
        system = BASE.replace(
            policy=rq.Threshold(scale, 2), service=rq.Erlang(2, scale), discipline=discipline
        )
        result = rq.simulate(system, precision=0.02, seed=1)
        times = [result.warmup, result.horizon, result.workload.mean, *result.response_time.ci]
        times += result.response_time.quantile([0.01, 0.5, 0.999]).tolist()
        return [*np.divide(times, scale), result.arrivals, result.queue_length.mean]

    np.testing.assert_allclose(figures(unit), figures(1.0), rtol=1e-9)


@pytest.mark.unsanitized
def test_the_environment_forces_an_instruction_set():
    def chosen(name):
        code = "from replicaq import _core; print(_core.instruction_set())"
        environment = os.environ | {"REPLICAQ_ISA": name}
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )

    assert chosen("portable").stdout == "portable\n"
    assert "REPLICAQ_ISA='mmx' is unknown" in chosen("mmx").stderr


def test_the_kernels_pass_the_check_at_import(instruction_sets):
    for name in instruction_sets:
        assert (_core.check_kernels(), _core.instruction_set()) == ([], name)


def test_refused_kernels_bring_a_warning(monkeypatch):
    """csrc/tests/kernels.cpp has faulty kernels refused."""
    monkeypatch.setattr(_core, "check_kernels", lambda: [("avx512", "erlang")])
    with pytest.warns(rq.ReplicaqWarning, match="avx512 kernel 'erlang' .* REPLICAQ_ISA="):
        check_kernels()
