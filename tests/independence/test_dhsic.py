"""dHSIC against the R package, and against its definition written with whole matrices."""

import itertools
import json
import math
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import replicaq as rq
from replicaq import _core
from replicaq._independence import _loops, statistic

R_DATASETS = json.loads((Path(__file__).parent / "r_dhsic.json").read_text())["datasets"]
R_OPTIONS = {
    "gaussian_median": {},
    "gaussian_fixed_1": {"bandwidth": 1},
    "discrete": {"kernel": "discrete"},
}
quiet = pytest.mark.filterwarnings("ignore::replicaq.ReplicaqWarning")


def plain_kernel(values, kernel, bandwidth, variables):
    x = np.asarray(values, dtype=float).reshape(len(values), -1)
    terms = (x[:, None] - x[None]) ** 2
    if kernel == "chi2":
        terms = np.divide(terms, x[:, None] + x[None], out=np.zeros_like(terms), where=terms > 0)
    distances = terms.sum(axis=2)
    if kernel == "discrete":
        return (distances == 0) * 1.0
    if bandwidth == "median":
        pairs = np.sort(distances[np.triu_indices(len(x), 1)])
        bandwidth = math.sqrt(pairs[len(pairs) // 2] / 2) or 0.001
    elif bandwidth == "scaled":
        bandwidth = math.sqrt(variables * distances.mean() / 2) or 0.001
    return np.exp(-distances / (2 * bandwidth**2))


def from_matrices(matrices):
    return (
        np.prod(matrices, axis=0).mean()
        + np.prod([k.mean() for k in matrices])
        - 2 * np.prod([k.mean(axis=1) for k in matrices], axis=0).mean()
    )


def plain_dhsic(variables, kernel="gaussian", bandwidth="median"):
    kernels = [kernel] * len(variables) if isinstance(kernel, str) else kernel
    pairs = zip(variables, kernels, strict=True)
    return from_matrices([plain_kernel(x, k, bandwidth, len(variables)) for x, k in pairs])


def mixed_variables(rows, seed=1):
    """Scalars and vectors, with few levels and with many: some get tables and some do not."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(2, rows)
    return [
        rng.exponential(size=rows) + counts,
        counts,
        rng.poisson(0.5, (rows, 2)),
        rng.exponential(size=(rows, 3)),
        rng.exponential(size=(rows, 30)),
    ]


@quiet
@pytest.mark.parametrize("setting", R_OPTIONS)
@pytest.mark.parametrize("dataset", R_DATASETS, ids=lambda dataset: dataset["name"])
def test_matches_the_r_package(dataset, setting):
    expected, options = dataset[setting], R_OPTIONS[setting]
    result = rq.dhsic_test(dataset["variables"], method="gamma", **options)
    found = {
        "dhsic": rq.dhsic(dataset["variables"], **options),
        "statistic": result.statistic,
        "gamma_p_value": result.pvalue,
        "gamma_crit_value": result.critical_value,
        "bandwidths": list(result.bandwidths),
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-9, abs=0), name


@pytest.mark.parametrize("bandwidth", ["median", "scaled", 2.5])
@pytest.mark.parametrize(
    "kernel", ["gaussian", "chi2", "discrete", ["chi2", "discrete", "chi2", "gaussian", "gaussian"]]
)
@pytest.mark.parametrize("rows", [31, 64, 131])
def test_matches_the_definition(rows, kernel, bandwidth):
    variables = mixed_variables(rows)
    found = rq.dhsic(variables, kernel=kernel, bandwidth=bandwidth)
    assert found == pytest.approx(plain_dhsic(variables, kernel, bandwidth), rel=1e-11)


@settings(max_examples=100)
@given(
    rows=st.integers(2, 70),
    shapes=st.lists(
        st.tuples(st.sampled_from([1, 2, 5, 1000]), st.integers(1, 3)), min_size=2, max_size=4
    ),
    kernel=st.sampled_from(["gaussian", "chi2", "discrete"]),
    bandwidth=st.sampled_from(["median", "scaled", 0.01, 30.0]),
)
def test_matches_the_definition_with_ties_and_constants(rows, shapes, kernel, bandwidth):
    rng = np.random.default_rng(rows)
    variables = [rng.integers(levels, size=(rows, width)) / 3 for levels, width in shapes]
    found = rq.dhsic(variables, kernel=kernel, bandwidth=bandwidth)
    assert found == pytest.approx(plain_dhsic(variables, kernel, bandwidth), abs=1e-14)


def test_the_exponential_is_accurate_over_its_range():
    levels = np.sqrt(np.linspace(0, 1100, 400))[:, None]
    table = np.empty((400, 400))
    _loops.fill_table(table, levels, False, 1.0, _loops.Pulse(print))
    exponents = (levels - levels.T) ** 2
    np.testing.assert_allclose(table, np.exp2(-exponents) * (exponents < 1000), rtol=1e-15)


@pytest.mark.parametrize("kernel", ["gaussian", "chi2"])
@pytest.mark.parametrize("factor", [1e-250, 1e-6, 1e90])
def test_units_do_not_matter(factor, kernel):
    variables = mixed_variables(50)
    rescaled = rq.dhsic([factor * x for x in variables], kernel=kernel)
    assert rescaled == pytest.approx(rq.dhsic(variables, kernel=kernel), rel=1e-11)


def test_a_large_offset_costs_no_accuracy():
    x, y = np.random.default_rng(1).integers(1000, size=(2, 60))
    shifted = rq.dhsic([x + 10**14, y], bandwidth="scaled")
    assert shifted == pytest.approx(rq.dhsic([x, y], bandwidth="scaled"), rel=1e-11)


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
def test_resamples_follow_the_exact_null_law(method):
    x, y = np.array([0, 1, 3, 7.5]), np.array([0.5, 0, 2, 2.2])
    first, second = (plain_kernel(values, "gaussian", "median", 2) for values in (x, y))
    orders = itertools.product(range(4), repeat=4)
    orders = [order for order in orders if method == "bootstrap" or len(set(order)) == 4]
    exact = [4 * from_matrices([first, second[np.ix_(order, order)]]) for order in orders]
    values, ways = np.unique(np.round(exact, 11), return_counts=True)

    null = rq.dhsic_test([x, y], method=method, resamples=50_000, seed=1).null_distribution
    nearest = np.searchsorted(values, null - 1e-10)
    np.testing.assert_allclose(null, values[nearest], atol=1e-10)
    drawn = np.bincount(nearest, minlength=len(values))
    assert stats.chisquare(drawn, ways / len(orders) * len(null)).pvalue > 1e-3


def test_ties_count_as_in_fishers_exact_test():
    # For two binary variables, dHSIC rises with |overlap - its mean|, which is hypergeometric.
    x = np.repeat([0.1, 0.7], 15)
    y = np.repeat([0.3, 1.1, 0.3, 1.1], [8, 7, 4, 11])
    overlaps = [k for k in range(13) if abs(k - 6) >= 2]
    exact = float(
        sum(Fraction(math.comb(12, k) * math.comb(18, 15 - k), math.comb(30, 15)) for k in overlaps)
    )
    found = rq.dhsic_test([x, y], resamples=200_000, seed=1).pvalue
    assert abs(found - exact) < 4 * math.sqrt(exact * (1 - exact) / 200_000)


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
def test_the_seed_fixes_every_bit(method, monkeypatch):
    variables = mixed_variables(150)
    kernel = ["gaussian", "gaussian", "discrete", "chi2", "gaussian"]
    monkeypatch.setattr(statistic, "_WORK_PER_THREAD", 1)

    def null(seed, threads):
        options = {"method": method, "resamples": 20, "seed": seed, "threads": threads}
        result = rq.dhsic_test(variables, kernel=kernel, **options)
        return [result.statistic, *result.null_distribution]

    expected, usual = null(1, 1), _core.instruction_set()
    assert expected == null(1, 2) == null(1, 7) != null(2, 1)
    try:
        for name in ("portable", "avx2", "avx512"):
            if _core.use_instruction_set(name):
                assert null(1, 1) == expected, name
    finally:
        _core.use_instruction_set(usual)


def test_a_drawn_seed_repeats_the_test():
    variables = mixed_variables(20)
    first = rq.dhsic_test(variables, resamples=19)
    again = rq.dhsic_test(variables, resamples=19, seed=first.seed)
    assert first.null_distribution.tolist() == again.null_distribution.tolist()


@quiet
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.29, 0.5, 0.99])
def test_the_critical_value_agrees_with_the_pvalue(alpha):
    rng = np.random.default_rng(1)
    for seed in range(60):
        data = rng.integers(3, size=(12, 2))
        result = rq.dhsic_test(data, resamples=99, alpha=alpha, seed=seed)
        assert (result.statistic > result.critical_value) == (result.pvalue <= alpha)
        assert result.pvalue == (1 + (result.null_distribution >= result.statistic).sum()) / 100


INDEPENDENT = {
    "continuous": lambda rng, shape: rng.normal(size=shape),
    "counts": lambda rng, shape: rng.poisson(1, size=shape),
}


@pytest.mark.slow
@pytest.mark.parametrize("data", INDEPENDENT)
@pytest.mark.parametrize(
    ("method", "variables"), [("permutation", 3), ("bootstrap", 3), ("gamma", 2)]
)
def test_the_level_holds(method, variables, data):
    rng = np.random.default_rng(1)
    tests = [
        rq.dhsic_test(INDEPENDENT[data](rng, (40, variables)), method=method, resamples=99, seed=i)
        for i in range(1000)
    ]
    assert 30 <= sum(test.pvalue <= 0.05 for test in tests) <= 70


@pytest.mark.parametrize("method", ["permutation", "bootstrap"])
def test_identical_copies_get_the_smallest_pvalue(method):
    x = np.random.default_rng(1).poisson(2, 50)
    assert rq.dhsic_test([x, x, x], method=method, seed=1).pvalue == 1 / 1000


def test_xor_is_caught_although_each_pair_is_independent():
    x, y = np.array(list(itertools.product([0, 1], repeat=2)) * 10).T
    assert rq.dhsic_test([x, y, x ^ y], seed=1).pvalue == 1 / 1000
    assert rq.dhsic_test([x, x ^ y], seed=1).pvalue == 1


@pytest.mark.parametrize("method", ["permutation", "bootstrap", "gamma"])
@pytest.mark.parametrize("kernel", ["gaussian", "chi2", "discrete"])
@pytest.mark.parametrize("other", [np.arange(30) / 7, np.full(30, 2.0)])
def test_a_constant_is_independent_of_anything(other, kernel, method):
    result = rq.dhsic_test([np.zeros(30), other], kernel=kernel, bandwidth="scaled", method=method)
    assert (result.statistic, result.pvalue, result.critical_value) == (0, 1, 0)


def test_five_hundred_variables():
    rng = np.random.default_rng(1)
    data = rng.poisson(2, (40, 500))
    for rule in ("median", "scaled"):
        expected = plain_dhsic(data.T, bandwidth=rule)
        assert rq.dhsic(data, bandwidth=rule) == pytest.approx(expected, rel=1e-9)
    with pytest.warns(rq.ReplicaqWarning, match="bandwidth='scaled'"):
        assert rq.dhsic_test(data, resamples=19, seed=1).pvalue == 1
    shared = data + rng.poisson(0.3, (40, 1))
    assert rq.dhsic_test(shared, bandwidth="scaled", resamples=99, seed=1).pvalue == 0.01


def test_gamma_stays_finite_when_its_variance_underflows():
    data = np.random.default_rng(1).integers(10, size=(400, 100))
    with pytest.warns(rq.ReplicaqWarning):
        result = rq.dhsic_test(data, kernel="discrete", method="gamma")
    assert (result.pvalue, result.critical_value) == (1, pytest.approx(1))


def test_every_form_of_input_gives_the_same_answer():
    table = np.random.default_rng(1).poisson(2, (30, 3))
    frame = pd.DataFrame(table, columns=["a", "b", "b"])
    forms = [
        table,
        table.T.tolist(),
        tuple(table.T[:, :, None]),
        frame,
        frame.astype("Int64"),
        frame.astype(object),
        dict(zip("xyz", table.T, strict=True)),
        [frame[["a"]], pd.Series(table[:, 1]), table[:, 2].astype(np.float32)],
    ]
    assert {rq.dhsic(form) for form in forms} == {rq.dhsic(list(table.T))}


def test_the_discrete_kernel_takes_labels():
    x, y = np.random.default_rng(1).integers(2, size=(2, 30))
    expected = pytest.approx(rq.dhsic([x, y], kernel="discrete"))
    words = np.array(["idle", "busy"])[x]
    signed_zeros = np.column_stack([x, np.where(np.arange(30) % 2, 0.0, -0.0)])
    for labels in (words, words.tolist(), pd.Categorical(words), x > 0, x + 2**60, signed_zeros):
        assert rq.dhsic([labels, y], kernel="discrete") == expected


def test_the_result_reads_like_scipys():
    result = rq.dhsic_test(mixed_variables(40), seed=7)
    value, pvalue = result
    assert (value, pvalue) == (40 * result.dhsic, result.pvalue) == (result[0], result[1])
    assert "5 variables, 40 observations" in str(result)
    assert "permutation, 999 resamples, seed 7" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
