"""Any valid system gets a sane answer from each call of the theory, or a clear refusal."""

import math
import pickle
import warnings

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import replicaq as rq
from replicaq import theory

one_of = st.sampled_from
SLOWDOWNS = [
    rq.Exponential(),
    rq.Deterministic(2),
    rq.Discrete([0, 2], [0.5, 0.5]),
    rq.Discrete([1, 10], [0.9, 0.1]),
    rq.Pareto(1.5, 1),
]


def sizes(u):
    return [
        rq.Exponential(u),
        rq.Deterministic(u),
        rq.Deterministic(0),
        rq.Discrete([0, u], [0.5, 0.5]),
        rq.Discrete([0, u], [0.999, 0.001]),
        rq.Discrete([0, u, 3 * u], [0, 1, 0]),
        rq.Empirical([0, u, u, 10 * u]),
        rq.ScaledBernoulli(4, rq.Exponential(u)),
        rq.Mixture([rq.Deterministic(0), rq.Uniform(u, 2 * u)], [0.3, 0.7]),
        rq.Mixture([rq.Exponential(u), rq.Pareto(0.5, u)], [1, 0]),
        rq.Uniform(0, u),
        rq.Uniform(u, u * (1 + 1e-9)),
        rq.ShiftedExponential(u, 2 * u),
        rq.Erlang(3, u),
        rq.Gamma(0.1, u),
        rq.HyperExponential(1, u),
        rq.HyperExponential(50, u),
        rq.Pareto(1, u),
        rq.Pareto(2, u),
        rq.Pareto(3.5, u),
        rq.BoundedPareto(u, 100 * u, 1),
        rq.FromQuantiles({0.5: u, 0.9: 2 * u, 0.99: 10 * u}),
    ]


@st.composite
def policies(draw, u):
    d = draw(one_of([2, 1, 3, 8]))
    time = one_of([0, math.inf, u, u / 2, 1e-12 * u, 1e12 * u])
    first, second, needed = draw(time), draw(time), draw(st.integers(1, d))
    makers = [
        lambda: rq.ReplicateSmall(d, first),
        rq.Random,
        lambda: rq.JSQ(d),
        lambda: rq.JSW(d),
        lambda: rq.JTQ(d, first),
        lambda: rq.RIQ(d),
        lambda: rq.Threshold(first, d),
        lambda: rq.Threshold(first, d, cancel_delay=second),
        lambda: rq.Redundancy(d, needed=needed, cancel=draw(one_of(["start", "never"]))),
        lambda: rq.Redundancy(d, needed=needed),
        lambda: rq.Redundancy(d, needed=needed, cancel_delay=first),
        lambda: rq.TimedReplicas(d, max(first, second), min(first, second)),
        lambda: rq.Hedged(d, first),
        lambda: rq.Hedged(d, draw(one_of(["p95", "p50", "p1", "p99.99"]))),
        lambda: rq.Redundancy(d, needed=needed, cancel_cost=first, cancel_delay=second),
        lambda: rq.Threshold(first, d, cancel_cost=second),
        lambda: rq.SED(d),
        rq.RoundRobin,
    ]
    return draw(one_of(makers))


@st.composite
def systems(draw):
    u = draw(one_of([1, 0.1, 1e-9, 3e7, 1e-60, 1e60]))
    servers = draw(one_of([8, 1, 2, 3, 1000]))
    options = {
        "service": draw(one_of(sizes(u))),
        "replicas": draw(one_of(["iid", "identical"] * 4 + [*map(rq.Slowdown, SLOWDOWNS)])),
        "load": draw(one_of([0.5, 1e-9, 0.01, 0.3, 0.9, 1, 3, 1e6])),
    }
    rare = [
        {"discipline": draw(one_of(["ps", "srpt", "las", "lcfs", "plcfs", "ros"]))},
        {"speeds": [1e-3] * servers},
        {"speeds": [2] + [1] * (servers - 1)},
        {"speeds": [1, 1 + 1e-12, 3, 1e3, 1e-3, 1, 1, 1][:servers] + [3] * (servers - 8)},
        {"workers": draw(one_of([2, 300])), "capacity": draw(one_of([None, 300, 10**9]))},
        {"capacity": draw(one_of([1, 3])), "speeds": [2] + [1] * (servers - 1)},
        {"pauses": rq.Pauses(rq.Exponential(10 * u), draw(one_of([u, rq.Pareto(1.5, u)])))},
        {"job_types": [rq.JobType(range(servers), 1)]},
    ]
    options |= draw(one_of([{}] * 8 + rare))
    try:
        return rq.System(servers=servers, policy=draw(policies(u))(), **options)
    except (ValueError, TypeError):
        assume(False)


def assert_sane_tail(figure):
    if hasattr(figure, "quantile"):
        quantiles = [figure.quantile(p) for p in (0.1, 0.5, 0.99)]
        assert 0 <= quantiles[0] <= quantiles[1] <= quantiles[2]
        assert 0 <= figure.sf(quantiles[1]) <= 0.51


def assert_sane(prediction):
    means = {name: figure.mean for name, figure in prediction._metrics().items()}
    assert all(mean >= 0 for mean in means.values()), means
    for share in ("utilization", "wasted_work", "loss"):
        assert means.get(share, 0) <= 1 + 1e-3, means
    assert means.get("waiting_time", 0) <= means["response_time"] * (1 + 1e-3), means
    assert_sane_tail(prediction.response_time)
    assert str(pickle.loads(pickle.dumps(prediction))) == str(prediction)
    assert prediction.to_dict()


def check_mean_field(system):
    assert_sane(theory.mean_field(system, tolerance=1e-2))


def check_exact(system):
    assert_sane(theory.exact(system))


def check_refined(system):
    assert_sane(theory.refined(system))


def check_max_load(system):
    assert theory.max_load(system, tolerance=1e-2) > 0


def check_stability(system):
    found = theory.stability(system)
    assert 0 <= found.lower <= found.upper * (1 + 1e-6), found
    assert str(found)


def check_transient(system):
    for initial in (None, system.service):
        path = theory.transient(system, [0, system.service.mean], initial, tolerance=1e-2)
        for instant in path:
            assert instant.workload.mean >= 0
        assert str(path)


CHECKS = [
    check_mean_field,
    check_exact,
    check_refined,
    check_max_load,
    check_stability,
    check_transient,
]


def answers_or_refuses(check, system):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rq.ReplicaqWarning)
            check(system)
    except (ValueError, theory.NotConverged) as error:
        # Ours end in a remedy, unlike those that escape from numpy or math.
        if "; " not in str(error):
            raise


@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=12)
@given(system=systems())
def test_an_answer_or_a_refusal(check, system):
    answers_or_refuses(check, system)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=300)
@given(system=systems())
def test_an_answer_or_a_refusal_at_length(check, system):
    answers_or_refuses(check, system)
