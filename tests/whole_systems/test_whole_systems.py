"""What must hold of any system, on drawn ones of 1 to 100,000 servers.

For a longer search, name a range of seeds: `REPLICAQ_SEEDS=1000:5000 pytest tests/whole_systems`.
"""

import math
import os
import pickle
import warnings

import numpy as np
import pytest

import replicaq as rq
from replicaq._model.policy import Policy
from replicaq._report.printing import as_values
from replicaq._results.result import DISTRIBUTIONS, ESTIMATES
from replicaq._simulation.clock.lattice import atoms
from replicaq._simulation.plan import limits
from replicaq._simulation.run import runner
from replicaq.plot import _inputs
from whole_systems.drawing import FEATURES, draw

pytestmark = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")

SEEDS = range(*map(int, os.environ.get("REPLICAQ_SEEDS", "0:48").split(":")))
UNITS = [0.1, 1e-6, 3, 7e8, 1 / 3, 1e-30, 2.0**40]
TARGETS = ["mean", "p99", "waiting_time_p90", "loss_probability", "queue_length", "p50"]
TIMES = ("response_time", "waiting_time", "workload")


@pytest.fixture(autouse=True)
def short_ends(monkeypatch):
    """Following starved jobs out can take far longer than the run itself."""
    services = limits.extra_services
    monkeypatch.setattr(limits, "extra_services", lambda plan: services(plan) / 50)


def run(case, **changes):
    return rq.simulate(case.system, horizon=case.horizon, **case.options | changes)


def means(result, unit=1):
    scales = dict.fromkeys(TIMES, unit) | {"throughput": 1 / unit}
    found = {name: getattr(result, name).mean / scales.get(name, 1) for name in ESTIMATES}
    return found | {"arrivals": result.arrivals}


def alike(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-7, nan_ok=True)


def check_metrics(result):
    for name in ESTIMATES:
        estimate = getattr(result, name)
        assert not estimate.mean < 0, name
        assert estimate.mean != math.inf, name
        assert not estimate.ci.low > estimate.mean * (1 + 1e-12), name
        assert not estimate.ci.high < estimate.mean * (1 - 1e-12), name
    for name in DISTRIBUTIONS:
        assert not (np.diff(getattr(result, name).quantile([0.1, 0.5, 0.99])) < 0).any(), name
    for times in (result.response_time, result.waiting_time):
        (low, high), value = times.quantile_ci([0.5, 0.99]), times.quantile([0.5, 0.99])
        assert not ((low < 0) | (low > value * (1 + 1e-12)) | (high < value * (1 - 1e-12))).any()
    assert not result.waiting_time.mean > result.response_time.mean * (1 + 1e-9)
    if result.server_utilization is not None:
        assert not (result.server_utilization > 1 + 1e-6).any()


def check_records(result):
    """The metrics again, from the logs."""
    arrival, departure = result.jobs["arrival"], result.jobs["departure"]
    assert len(arrival) == result.arrivals
    assert not (departure < arrival).any()
    if result.hyperedges is not None and result.provenance["counted_in_window"]:
        start, end, log = result.warmup, result.horizon, result.hyperedges
        stays = np.clip(log["end"], start, end) - np.clip(log["arrival"], start, end)
        area = result.queue_length.mean * result.system.servers * (end - start)
        assert area == pytest.approx(stays.sum(), rel=1e-6, abs=0)
    # A job at the very end of a warm-up that was found may be on either side of it.
    if result.warmup and np.isclose(arrival, result.warmup, rtol=1e-9, atol=0).any():
        return
    response = (departure - arrival)[(arrival >= result.warmup) & ~np.isnan(departure)]
    mean = response.mean() if len(response) else math.nan
    rounding = 1e-9 * result.horizon
    assert result.response_time.mean == pytest.approx(mean, rel=1e-6, abs=rounding, nan_ok=True)


def ties_off_the_lattice(case):
    """Equal sizes that are cut into pieces at random times tie, but for rounding in any unit."""
    system = case.system
    equal = system.replicas not in (None, "iid") or "trace" in case.options
    cutting = {"ps", "las", "srpt"} & set(system._disciplines)
    return cutting and (equal or len(atoms(system.service._sampler())))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_agrees_with_its_records_steps_engines_and_units(seed):
    unit = UNITS[seed % len(UNITS)]
    case = draw(seed, unit)
    print(case)
    result = run(case)
    check_metrics(result)
    if result.jobs is not None:
        check_records(result)

    stepped = rq.Simulation(case.system, **case.options)
    for share in (0.3, 0.5, 1):
        stepped = pickle.loads(pickle.dumps(stepped.run_until(share * case.horizon)))
    np.testing.assert_equal(means(stepped.result()), means(result))
    if result.snapshots is not None:
        np.testing.assert_array_equal(stepped.queue_length, result.snapshots.queue_length[0, -1])

    # The first pauses are rounded to a binary grid, which depends on the unit.
    if not (ties_off_the_lattice(case) or case.system.pauses):
        assert means(run(draw(seed))) == alike(means(result, unit))
    if result.engine == "workload":
        expected, actual = means(result, unit), means(run(case, engine="event"), unit)
        # The engines may credit a job to different replicas if one of size 0 ends with another.
        sizes = case.options["trace"].sizes if "trace" in case.options else [1]
        slowdown = getattr(case.system.replicas, "law", case.system.service)
        if min(case.system.service.sf(0), slowdown.sf(0)) < 1 or 0 in sizes:
            actual["wasted_work"] = expected["wasted_work"]
        assert actual == alike(expected)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_threads_change_no_bit(seed, monkeypatch):
    """Turns are short here, so that threads join a short run, and come and go."""
    case = draw(f"threads {seed}", UNITS[seed % len(UNITS)], most_servers=100_000)
    print(case)
    monkeypatch.setattr(runner, "_TURN_JOBS", case.jobs // 16)
    alone, helped = (run(case, threads=threads) for threads in (1, 2 + seed // 2 % 2))
    np.testing.assert_equal(means(helped), means(alone))
    np.testing.assert_equal(helped.jobs, alone.jobs)
    for name in DISTRIBUTIONS:
        np.testing.assert_equal(*(getattr(each, name).quantile(0.9) for each in (helped, alone)))


@pytest.mark.parametrize("seed", SEEDS[::4])
@pytest.mark.unsanitized
def test_pooled_runs_to_a_precision_end(seed):
    case = draw(-seed, UNITS[seed % len(UNITS)], most_servers=2_000)
    print(case)
    options = case.options | {"precision": 0.05, "jobs": 2 * case.jobs, "replications": 3}
    target = TARGETS[seed // 4 % len(TARGETS)]
    check_metrics(rq.simulate(case.system, target=target, **options))


@pytest.mark.parametrize("seed", SEEDS[::8])
def test_a_system_does_not_differ_from_itself(seed):
    case = draw(f"compare {seed}", UNITS[seed % len(UNITS)], most_servers=100)
    print(case)
    twins, target = dict.fromkeys("ab", case.system), TARGETS[seed // 8 % len(TARGETS)]
    found = rq.compare(twins, target=target, precision=0.1, jobs=case.jobs, **case.options)
    check_metrics(found.results["a"])
    np.testing.assert_equal(means(found.results["a"]), means(found.results["b"]))
    gap = found.difference("a", "b")
    assert not any([gap.ci.low > 0, gap.ci.high < 0, abs(gap.mean) > 0])
    assert found.contenders in (["a", "b"], [])
    assert "jobs in all" in str(found)


def warned(call, *arguments, **options):
    """What the call returns, and whether it warned that something is not stationary."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = call(*arguments, **options)
    return answer, any(each.category is rq.NotStationaryWarning for each in caught)


def check_state(result, raised):
    """Whether the run is overloaded, by all that show it."""
    values, text = as_values(result), str(result)
    overloaded = result.provenance["overloaded"]
    assert values["stationary"] == result.stationary == (not raised)
    assert not (overloaded and result.stationary)
    assert values["overloaded"] == text.startswith("Overloaded") == overloaded
    assert ("<b>Overloaded" in result._repr_html_()) == _inputs.overloaded(result) == overloaded
    assert ("overloaded" in " ".join(result.warnings)) == overloaded
    assert len(result.provenance["causes"]) == len(result.warnings)
    return overloaded


@pytest.mark.parametrize("seed", SEEDS[::3])
@pytest.mark.unsanitized
def test_all_that_shows_a_run_gives_one_diagnosis(seed):
    case = draw(f"diagnosis {seed}", UNITS[seed % len(UNITS)], most_servers=3_000)
    print(case)
    system, options = case.system, case.options | {"jobs": case.jobs}
    result, raised = warned(rq.simulate, system, **options)
    overloaded = check_state(result, raised)

    swept, raised = warned(rq.sweep, system, {}, **options)
    assert swept[0].warnings == result.warnings
    assert (check_state(swept[0], raised), "overloaded" in str(swept)) == (overloaded, overloaded)

    compared, raised = warned(rq.compare, dict.fromkeys("ab", system), precision=0.1, **options)
    overloaded = check_state(compared.results["a"], raised)
    row = str(compared).splitlines()[1]
    assert ("overloaded" in row) == overloaded
    assert ("overloaded" in row or "not settled" in row) == raised
    assert not (overloaded and compared.contenders)

    over = {"servers": [system.servers]}
    found, raised = warned(rq.optimize, system, over, minimize="mean", precision=0.1, **options)
    assert not (check_state(found.result, raised) and found.feasible)


@pytest.mark.parametrize("seed", SEEDS[::16])
def test_the_largest_load_respects_the_proven_bounds(seed):
    case = draw(f"load {seed}", UNITS[seed % len(UNITS)], most_servers=300)
    print(case)
    system = case.system
    cost = (system.policy._candidates or system.servers) + 100 * (
        system._uses("route") or system._uses("user_rule")
    )
    try:
        found = rq.max_load(system, seed=seed, precision=0.05, jobs=6e6 // max(cost, 3))
    except rq.UnsupportedModel:
        return
    except ValueError as error:
        assert "before it had an estimate" in str(error)  # noqa: PT017
        return
    proven, slack = rq.theory.stability(system), 3 * (found.ci.high - found.mean) + 0.005
    assert proven.lower <= found.mean + slack or found.mean == math.inf
    assert found.mean - slack <= proven.upper or found.mean == proven.upper


def test_every_policy_and_argument_is_drawn():
    systems = [draw(seed, most_servers=20).system for seed in range(150)]
    exported = [getattr(rq, name) for name in rq.__all__]
    policies = {each for each in exported if Policy in getattr(each, "__mro__", ())[1:]}
    assert {type(system.policy) for system in systems} == policies
    assert {"servers", "load", "arrival_rate", *FEATURES} == set(rq.System.__dataclass_fields__)
