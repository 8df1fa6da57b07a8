"""Bad input, warnings, memory, progress and Ctrl-C."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import replicaq as rq
from replicaq import _machine

X = np.arange(10.0)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ([X, X[:9]], {}, r"variables\[1\] has 9 rows but variables\[0\] has 10.*same length"),
        ([X, [*X[:9], np.nan]], {}, r"variables\[1\] has nan in row 9; drop"),
        ([X, [*X[:9], None]], {}, r"variables\[1\] has None in row 9; drop"),
        ([X, ["a"] * 9 + [np.nan]], {"kernel": "discrete"}, "nan in row 9; drop"),
        (pd.DataFrame({"a": X, "b": X - np.inf}), {}, r"variables\['b'\] has -inf in row 0"),
        ([X, np.ma.masked_less(X, 1)], {}, "masked values"),
        ([X, X * 1e200], {}, "rescale"),
        ([X], {}, "two or more"),
        (X, {}, "two or more"),
        (X[:, None], {}, "two or more"),
        ([[], []], {}, "0 row"),
        ([[1], [2]], {}, "1 row"),
        ([X, [[1, 2], [3]]], {}, "unequal lengths"),
        ([X, np.zeros((10, 2, 2))], {}, r"shape \(10, 2, 2\)"),
        ([X, np.zeros((10, 0))], {}, r"shape \(10, 0\)"),
        ([range(10**12), X], {}, "too long"),
        ([X, X, X, X], {"method": "gamma"}, "10 rows.*needs 14.*permutation"),
        ([X, X - 1], {"kernel": "chi2"}, r"variables\[1\] has -1.0 in row 0.*'gaussian'"),
        ([X, X], {"kernel": "gausian"}, "did you mean 'gaussian'"),
        ([X, X], {"bandwidth": 0}, "bandwidth=0"),
        ([X, X], {"bandwidth": "mean"}, "did you mean 'median'"),
        ([X, X], {"bandwidth": [1, 2, 3]}, "one for each of the 2"),
        ([X, X], {"method": "exact"}, "method='exact'"),
        ([X, X], {"resamples": 0}, "resamples=0"),
        ([X, X], {"resamples": 10**12}, "resamples="),
        ([X, X], {"alpha": 5}, "alpha=5"),
        ([X, X], {"threads": 0}, "threads=0"),
        ([X, X], {"seed": -1}, "seed=-1"),
        ([range(50_000)] * 2, {}, "too many distinct rows.*lower resamples"),
        ([np.arange(60_000) % 1000] * 2, {}, "too many distinct rows"),
        ([range(100_001)] * 2, {"method": "gamma"}, r"limit is 100,000 \(variables\[0\].*sample"),
    ],
)
def test_bad_values(variables, options, message):
    with pytest.raises(ValueError, match=message):
        rq.dhsic_test(variables, **options)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (None, "variables=None"),
        ("ab", "variables='ab'"),
        ([1, 2, 3], r"variables\[0\]=1 is not an array"),
        ([X, list("abcdefghij")], r"variables\[1\].*kernel='discrete'"),
        ([X, X * 1j], "real numbers"),
        ([X, [10**400] * 10], r"variables\[1\] cannot be read"),
    ],
)
def test_bad_types(variables, message):
    with pytest.raises(TypeError, match=message):
        rq.dhsic(variables)


def test_data_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(_machine, "memory_budget", lambda: 10**6)
    with pytest.raises(ValueError, match=r"variables\[1\].*memory.*sample of the rows"):
        rq.dhsic([np.zeros(1000), np.zeros((1000, 100))])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gamma"}, "too often with 5 variables"),
        ({"resamples": 10}, "cannot reject at alpha=0.05; give at least 19"),
        ({"kernel": "discrete"}, "almost no two rows alike"),
        ({"bandwidth": 1e12}, "no power"),
    ],
)
def test_misleading_settings_get_a_warning(options, message):
    data = np.random.default_rng(1).normal(size=(30, 5))
    with pytest.warns(rq.ReplicaqWarning, match=message):
        rq.dhsic_test(data, seed=1, **options)


def test_gamma_warns_of_a_small_sample():
    data = np.random.default_rng(1).normal(size=(100, 3))
    assert rq.dhsic_test(data, method="gamma").pvalue > 0
    with pytest.warns(rq.ReplicaqWarning, match="3 variables and 40 observations"):
        rq.dhsic_test(data[:40], method="gamma")


@pytest.mark.unsanitized
def test_twenty_thousand_counts_need_a_few_megabytes():
    data = np.random.default_rng(1).geometric(0.4, (20_000, 5))
    tracemalloc.start()
    try:
        result = rq.dhsic_test(data, resamples=3, alpha=0.25, seed=1, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.statistic > 0
    assert peak < 10e6


def test_progress_goes_to_stderr(capsys):
    rq.dhsic_test(np.random.default_rng(1).normal(size=(300, 3)), seed=1, progress=True)
    shown = capsys.readouterr()
    assert "/999" in shown.err
    assert not shown.out


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 1000), {"resamples": 10**6, "threads": 1}),
        ((2, 1000), {"resamples": 10**6, "threads": 2}),
        ((2, 40_000), {}),
        ((2, 20_000, 3), {}),
    ],
)
def test_ctrl_c_stops_a_long_test(shape, options, interrupted):
    variables = list(np.random.default_rng(1).normal(size=shape))
    with interrupted():
        rq.dhsic_test(variables, **options)
