"""A run lasts until the slow clocks of its model have acted, or says that it did not."""

import pytest

import replicaq as rq

pytestmark = [
    pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning"),
    pytest.mark.unsanitized,
]
BASE = rq.System(servers=1000, load=0.5)
TWO_SIZES = rq.Discrete([0.5, 20], [0.95, 0.05])
# Each with the words of its warning, and a time by which it has surely settled.
SLOW = {
    "refresh": (BASE.replace(policy=rq.JSQ(2), refresh=120), "refresh=120", 1000),
    "bucket": (
        BASE.replace(load=0.3, policy=rq.Hedged(2, 0, budget=0.05, burst=60_000)),
        "burst=60000",
        400,
    ),
    # The large jobs never succeed, so no response time shows their retries.
    "backoff": (
        BASE.replace(
            load=0.01,
            policy=rq.JIQ(),
            service=TWO_SIZES,
            replicas="identical",
            timeout=rq.Timeout(5, retries=1, backoff=300),
        ),
        "backoff=300",
        700,
    ),
    "cost": (
        BASE.replace(load=0.001, policy=rq.Redundancy(2, cancel_cost=300)),
        "cancel_cost=300",
        2000,
    ),
}


@pytest.mark.parametrize("name", SLOW)
def test_a_default_run_agrees_with_a_long_one(name):
    system, _, settled = SLOW[name]
    default = rq.simulate(system, seed=1)
    long = rq.simulate(system, warmup=settled, horizon=3 * settled, seed=2)
    assert default.warnings == ()
    for metric in ("response_time", "replicas_per_job", "utilization"):
        a, b = getattr(default, metric), getattr(long, metric)
        reach = a.ci.high - a.ci.low + b.ci.high - b.ci.low
        assert abs(a.mean - b.mean) <= 0.75 * reach + 1e-4, metric


@pytest.mark.parametrize("name", SLOW)
def test_a_run_that_ends_before_the_clock_ticks_is_not_stationary(name):
    system, words, _ = SLOW[name]
    result = rq.simulate(system, horizon=100, seed=1)
    assert not result.stationary
    assert words in result.warnings[0]


def test_a_clock_out_of_reach_is_named_and_not_waited_for():
    with pytest.warns(rq.NotStationaryWarning, match="refresh=1e.09 takes until"):
        assert rq.simulate(BASE.replace(policy=rq.JSQ(2), refresh=1e9), seed=1).arrivals < 10**6


@pytest.mark.parametrize(
    "changes",
    [
        {"timeout": rq.Timeout(1e4, retries=3, backoff=1e4)},
        {"timeout": 1e4, "capacity": 3},
        {"policy": rq.Hedged(2, 1e4)},
        {"policy": rq.Hedged(2, 6, budget=0.5, burst=1e9)},
        {"policy": rq.Redundancy(2, cancel_delay=1e4), "load": 0.25},
        {"refresh": 1e4},
    ],
    ids=str,
)
def test_a_clock_that_acts_on_no_job_is_not_waited_for(changes):
    result = rq.simulate(BASE.replace(**changes), seed=1)
    assert result.warnings == ()
    assert result.horizon < 2000


def test_a_search_does_not_build_on_an_unseen_refresh():
    over, limits = {"refresh": [0.5, 200, 500]}, {"mean": 2.2}
    system = BASE.replace(servers=5000, policy=rq.JSQ(2), refresh=1)
    found = rq.optimize(system, over, maximize="refresh", limits=limits, jobs=10**6, seed=1)
    assert (found.feasible, found.values) == (True, {"refresh": 0.5})
