"""A user's slip gets its answer, and a warning that names the cause."""

import numpy as np
import pytest
from click.testing import CliRunner

import replicaq as rq
from replicaq._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")
SYSTEM = rq.System(servers=12, load=0.5, policy=rq.JSQ(2))
QUICK = {"precision": 0.05, "seed": 1}
ARRIVALS = np.cumsum(rq.Exponential(0.02).sample(3000, seed=1))
SECONDS = rq.Exponential(0.05).sample(3000, seed=2)


def fewest_servers(system, limits, most=50, **options):
    over = {"servers": rq.Between(2, most)}
    return rq.optimize(system, over, minimize="servers", limits=limits, **QUICK, **options)


def test_servers_at_a_fixed_load():
    with pytest.warns(rq.ReplicaqWarning, match="load=0.5.* give an arrival_rate"):
        assert fewest_servers(SYSTEM, {"p99": 9}).values == {"servers": 2}
    assert fewest_servers(SYSTEM.replace(arrival_rate=6), {"p99": 9}).warnings == ()


@pytest.mark.parametrize("servers", [6, 5000])
def test_sizes_in_milliseconds_beside_times_in_seconds(servers):
    system, trace = rq.System(servers=servers, policy=rq.JSQ(2)), rq.Trace(ARRIVALS, 1e3 * SECONDS)
    with pytest.warns(rq.ReplicaqWarning, match="milliseconds.*size_scale"):
        fewest_servers(system, {"p99": 400}, 5000, trace=trace)
    right = fewest_servers(system, {"p99": 0.4}, 5000, trace=rq.Trace(ARRIVALS, SECONDS))
    assert "size_scale" not in " ".join(right.warnings)


def test_a_comparison_hints_at_the_units():
    systems = {d: rq.System(servers=6, policy=rq.JSQ(d)) for d in (2, 3)}
    with pytest.warns(rq.NotStationaryWarning, match="size_scale"):
        rq.compare(systems, trace=rq.Trace(ARRIVALS, 1e3 * SECONDS), seed=1)
    drawn = rq.System(servers=6, arrival_rate=50, service=rq.Exponential(50))
    with pytest.warns(rq.ReplicaqWarning, match="milliseconds"):
        rq.compare({"a": drawn, "b": drawn.replace(policy=rq.JSQ(2))}, seed=1)


def test_a_limit_below_what_the_sizes_allow():
    system = SYSTEM.replace(arrival_rate=6)
    (text,) = fewest_servers(system, {"p99": 3}).warnings
    # The 99th percentile of an exponential size is log(100).
    assert float(text.split("sizes alone give about ")[1].split()[0]) == pytest.approx(4.6, abs=0.1)
    assert "widen" not in text
    assert "widen over" in fewest_servers(system, {"p99": 5}, most=10).warnings[0]


def test_a_tie_has_no_best():
    # With one candidate these are the same policy, on two engines.
    systems = {"a": SYSTEM.replace(policy=rq.Random()), "b": SYSTEM.replace(policy=rq.Hedged(1, 1))}
    with pytest.warns(rq.ReplicaqWarning, match="a and b tie"):
        compared = rq.compare(systems, **QUICK)
    assert compared.contenders == ["a", "b"]
    assert not any(line.endswith(" best") for line in str(compared).splitlines()[1:])
    with pytest.warns(rq.ReplicaqWarning, match="ties with timeout"):
        rq.optimize(SYSTEM, {"timeout": [1e3, 1e4]}, minimize="mean", **QUICK)


def test_a_simulation_keeps_its_system_and_seed():
    run = rq.Simulation(SYSTEM, seed=1)
    with pytest.raises(AttributeError, match="make a new one"):
        run.system = SYSTEM.replace(load=0.9)
    with pytest.warns(rq.ReplicaqWarning, match="seed=2 is ignored"):
        run.seed = 2
    assert (run.system, run.seed) == (SYSTEM, 1)


def test_a_flag_that_is_given_twice():
    words = ["run", "--servers", "5", "--load", "0.3", "--load=0.5", "--seed", "1"]
    done = CliRunner().invoke(main, [*words, "--quantile", "0.5", "--quantile", "0.9"])
    assert done.stderr == "Warning: --load is given 2 times, and only the last one counts.\n"
    assert "load=0.5" in done.stdout


def test_a_trace_is_not_asked_for_more_jobs():
    trace = rq.Trace(ARRIVALS, SECONDS)
    result = rq.simulate(rq.System(servers=6), trace=trace, precision=0.001, seed=1)
    assert "only a longer trace" in result.warnings[0]
    with pytest.warns(rq.ReplicaqWarning, match="takes a trace of"):
        result.response_time.quantile_ci(0.9999)


def test_a_bursty_trace_says_why_its_interval_is_wide():
    times = np.sort(np.concatenate([np.arange(20_000.0), np.full(150, 9_000.0)]))
    with pytest.warns(rq.ReplicaqWarning, match="a few bursts"):
        rq.simulate(rq.System(servers=1), trace=rq.Trace(times, np.full(len(times), 0.3)), seed=1)
