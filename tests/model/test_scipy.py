"""scipy's distributions in all their forms: their draws, their moments and their uses."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import replicaq as rq
from replicaq import theory
from replicaq._model.composite import as_distribution
from replicaq._model.parse import parse
from replicaq._sweep.revision import _CORRECTIONS

DRAWS = 400_000
QUICK = {"geom", "lomax", "truncnorm"}
# scipy takes many minutes for the quantiles of these, or of its own example of them.
CHEAPER = {"ksone": (10,), "studentized_range": None}
# In scipy's examples, as P(size > x) falls like x^-index.
INDICES = {
    "alpha": 1,
    "betanbinom": 9.3,
    "betaprime": 6,
    "burr": 10.5,
    "burr12": 40,
    "dpareto_lognorm": 1.5,
    "fisk": 3.086,
    "foldcauchy": 1,
    "halfcauchy": 1,
    "invgamma": 4.067,
    "invweibull": 10.58,
    "kappa3": 1,
    "levy": 0.5,
    "loglaplace": 3.251,
    "lomax": 1.877,
    "mielke": 4.6,
    "pareto": 2.622,
    "yulesimon": 11,
    "zipf": 5.6,
}


def families():
    for name, shapes in distcont + distdiscrete:
        family = getattr(stats, name) if isinstance(name, str) else None
        shapes = CHEAPER.get(name, shapes)
        if family and shapes is not None and family.support(*shapes)[0] > -math.inf:
            marks = () if name in QUICK else pytest.mark.slow
            yield pytest.param(family, shapes, id=name, marks=marks)


def assert_consistent(law):
    """The draws have the tail and the moments that the distribution tells."""
    draws = law.sample(DRAWS, seed=1)
    assert draws.min() >= 0
    points = np.quantile(draws, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999], method="lower")
    for x, tail in zip(points, law.sf(points), strict=True):
        assert abs(np.mean(draws > x) - tail) <= 4.5 * math.sqrt(tail * (1 - tail) / DRAWS)
    for k in (1, 2, 3, 4):
        assert (law._moment(k) == math.inf) == (k >= law._tail_index())
        if 2 * k < law._tail_index():
            error = np.std(draws**k) / math.sqrt(DRAWS)
            assert abs(np.mean(draws**k) - law._moment(k)) <= 4.5 * error
    if law._tail_index() > 2:
        assert law.scv == pytest.approx(law._moment(2) / law.mean**2 - 1)
    return draws


@pytest.mark.parametrize(("family", "shapes"), list(families()))
def test_each_family_with_loc_and_scale(family, shapes):
    standard, discrete = family(*shapes), hasattr(family, "pmf")
    scale = 1 if discrete else 1.7
    for shift in (0, 0.3, 0.7, 1000.1) if discrete else (0.3,):
        loc = shift - scale * min(standard.support()[0], 0)
        law = as_distribution(
            "service", family(*shapes, loc=loc, **({} if discrete else {"scale": scale}))
        )
        draws = assert_consistent(law)
        # scipy's own tail is sure only at the atoms of the unshifted form.
        unshifted = np.round(draws - loc) if discrete else (draws - loc) / scale
        for x in np.quantile(unshifted, [0.2, 0.5, 0.9], method="lower"):
            assert abs(np.mean(unshifted > x) - standard.sf(x)) < 2.25 / math.sqrt(DRAWS)
        if family.name in INDICES:
            assert law._tail_index() == pytest.approx(INDICES[family.name], rel=0.11)


def test_a_shift_keeps_the_tail_index():
    assert as_distribution("law", stats.lomax(2.5, loc=1e6))._tail_index() == pytest.approx(
        2.5, abs=0.02
    )
    assert as_distribution("law", stats.halfnorm(loc=1e3))._tail_index() == math.inf


def test_a_shifted_geometric_meets_pollaczek_khinchine():
    mean, variance = 1 / 0.3 + 0.3, 0.7 / 0.3**2
    exact = mean + 0.8 / 0.2 * (variance + mean**2) / (2 * mean)
    system = rq.System(servers=1, load=0.8, service=stats.geom(0.3, loc=0.3))
    assert theory.exact(system).response_time.mean == pytest.approx(exact)
    low, high = rq.simulate(system, jobs=10**7, seed=1).response_time.ci
    assert abs((low + high) / 2 - exact) < high - low < 0.02 * exact


GAPPED = stats.rv_histogram(([300, 0, 100, 1], [0, 1, 2, 3, 30]), density=False)


@pytest.mark.parametrize(
    ("frozen", "corrected"),
    [
        (stats.geom(0.3, loc=0.3), True),
        (stats.geom(0.3, loc=0.5), False),
        (stats.poisson(2), False),
        (stats.halfnorm(0.3), False),
        (stats.rv_discrete(values=([1, 3], [0.5, 0.5]))(loc=0.3), False),
        (stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)(), False),
        (stats.rv_histogram(([4000, 0, 1], [0, 1, 1.5, 2]), density=False)(), True),
        (GAPPED(), False),  # It was refused.
    ],
)
def test_stores_compute_the_corrected_ones_again(frozen, corrected):
    assert_consistent(as_distribution("service", frozen))
    mixed = rq.Mixture([frozen, rq.Exponential()], [0.5, 0.5])
    for part in ({"service": frozen}, {"arrivals": frozen}, {"replicas": rq.Slowdown(mixed)}):
        plan = SimpleNamespace(system=rq.System(servers=2, load=0.5, **part))
        assert _CORRECTIONS["scipy"](plan) is corrected


class Leaky(stats.rv_discrete):
    def _pmf(self, k):
        return np.full_like(k, 0.1, dtype=float)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (stats.lomax(1.05), "cannot be sampled accurately"),
        (Leaky(a=1, b=3), "sum to 0.3"),
        (stats.randint(0, 10**8), "likely values"),
        (stats.uniform(-1e-6, 1), "support from -1e-06"),
        (stats.uniform(-1e-20, 1e-20), "support from -1e-20"),
        (stats.rv_histogram(([1, 2], [-1, 0, 1])), "support from -1"),
        (stats.gamma, "frozen distribution"),
    ],
)
def test_refusals(value, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_distribution("service", value).sample(1)


class Wedge:
    """A distribution for make_distribution, whose density rises evenly from 0 to `top`."""

    __make_distribution_version__ = "1.16.0"
    parameters = {"top": (0, math.inf)}  # noqa: RUF012
    support = (0, "top")

    def pdf(self, x, top):
        return 2 * x / top**2

    def cdf(self, x, top):
        return (x / top) ** 2


def made(family, **shapes):
    return stats.make_distribution(family)(**shapes)


def newer(make, mean, needs="Binomial"):
    return pytest.param(
        make, mean, marks=pytest.mark.skipif(not hasattr(stats, needs), reason="scipy is too old")
    )


HALF_NORMAL = math.sqrt(2 / math.pi)
ROUNDED = stats.truncnorm(-0.7 / 0.3, math.inf, loc=0.7, scale=0.3)
# One of each form that they take, then the rest.
FORMS = [
    (lambda: GAPPED, (150 + 250 + 16.5) / 401),
    (lambda: stats.rv_discrete(values=([0.5, 3], [0.2, 0.8])), 2.5),
    newer(lambda: stats.truncate(made(stats.expon), ub=2), 1 - 2 / math.expm1(2)),
    (lambda: GAPPED(loc=1, scale=2), 1 + 2 * (150 + 250 + 16.5) / 401),
    (lambda: stats.rv_histogram(([1, 1], [0, 1, 3]), density=True), 1.5),
    (lambda: stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)(), 7 / 6),
    (lambda: ROUNDED, ROUNDED.mean()),
    (lambda: stats.uniform(0.3 - 0.1 * 3, 2), 1),
    newer(lambda: 2 * made(stats.gamma, a=3) + 1, 7),
    newer(lambda: 3 - stats.Uniform(a=1, b=2), 1.5),
    newer(lambda: stats.truncate(stats.Normal(mu=1, sigma=2), lb=1), 1 + 2 * HALF_NORMAL),
    newer(lambda: stats.exp(stats.Normal()), math.exp(0.5)),
    newer(lambda: abs(stats.Normal()), HALF_NORMAL),
    newer(lambda: made(stats.pareto, b=9) ** 2, 9 / 7),
    newer(lambda: made(Wedge(), top=1), 2 / 3),
    newer(lambda: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=4, b=5)]), 2.5),
    newer(lambda: stats.Binomial(n=10, p=0.3), 3),
    newer(lambda: made(stats.poisson, mu=2), 2),
]


def slow_after(count):
    """The forms, of which only the first `count` are quick tests."""
    for index, case in enumerate(FORMS):
        values, marks = (case.values, case.marks) if hasattr(case, "marks") else (case, ())
        yield pytest.param(*values, marks=[*marks, *[pytest.mark.slow] * (index >= count)])


@pytest.mark.parametrize(("make", "mean"), list(slow_after(8)))
def test_each_form_is_a_value_with_the_right_draws(make, mean):
    law = as_distribution("service", make())
    assert law.mean == pytest.approx(mean, rel=1e-6)
    assert_consistent(law)
    assert law == as_distribution("service", make()) == pickle.loads(pickle.dumps(law))
    assert hash(law) == hash(pickle.loads(pickle.dumps(law)))
    assert " at 0x" not in repr(law)
    if repr(law).startswith("scipy"):
        assert as_distribution("service", eval(repr(law), {"scipy": scipy})) == law


def test_own_distributions_on_the_command_line():
    text = "scipy.stats.rv_histogram(([300, 0, 100, 1], [0, 1, 2, 3, 30]), density=False)"
    assert as_distribution("service", parse("service", text)) == as_distribution("service", GAPPED)


@pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")
@pytest.mark.parametrize(("make", "mean"), list(slow_after(1)))
def test_each_form_works_everywhere(make, mean, tmp_path):
    system = rq.System(servers=500, load=0.4, policy=rq.Redundancy(2), service=make())
    result = rq.simulate(system, jobs=10**6, seed=1)
    low, high = result.response_time.ci
    limit = theory.mean_field(system).response_time.mean
    assert abs(result.response_time.mean - limit) < high - low + limit / system.servers
    assert theory.stability(system).upper > 0.4

    mixed = rq.Mixture([make(), rq.Exponential()], [0.5, 0.5])
    system = system.replace(servers=4, service=mixed, arrivals=make(), replicas=rq.Slowdown(make()))
    result = rq.simulate(system.replace(load=0.05), jobs=2000, seed=1)
    result.save(tmp_path / "result.npz")
    again = rq.simulate(rq.load(tmp_path / "result.npz").system, jobs=2000, seed=1)
    assert again.response_time.mean == pytest.approx(result.response_time.mean, rel=1e-9)
    assert pickle.loads(pickle.dumps(rq.Simulation(system, seed=1))).system == system

    options = {"jobs": 2000, "seed": 1, "store": tmp_path / "store"}
    with ProcessPoolExecutor(1) as pool:
        rq.sweep(result.system, {"service": [make(), mixed]}, executor=pool, **options)
    stored = sorted(tmp_path.glob("store/*/*"))
    rq.sweep(result.system, {"service": [make(), mixed]}, **options)
    assert len(stored) >= 2
    assert sorted(tmp_path.glob("store/*/*")) == stored
