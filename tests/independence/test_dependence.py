"""The estimators behind `independence` and `convergence`, on data whose answers are known."""

import math

import numpy as np
import pytest

from replicaq._independence.dependence import Correlation, LogEstimate, Spread, autocorrelation
from replicaq._independence.power_law import fit_correlation, fit_positive


def correlation_of(runs):
    estimator = Correlation(servers=runs.shape[2], times=runs.shape[1])
    for run in runs:
        estimator.add(run)
    return estimator.result()


def spread_of(runs):
    estimator = Spread()
    for run in runs:
        estimator.add(run)
    return estimator.result()


def shared_counts(rng, shape, correlation):
    return rng.poisson(1 - correlation, shape) + rng.poisson(correlation, (*shape[:2], 1))


def assert_covers(intervals, truth):
    covered = np.mean([low <= truth <= high for low, high in intervals])
    assert abs(covered - 0.95) <= 3.5 * math.sqrt(0.95 * 0.05 / len(intervals))


def test_correlation_is_that_of_the_covariance_matrix_even_with_unequal_means():
    runs = shared_counts(np.random.default_rng(1), (30, 2, 6), 0.3) + 5 * np.arange(6)
    matrix = np.cov(runs[:, 0].T) + np.cov(runs[:, 1].T)
    expected = matrix[~np.eye(6, dtype=bool)].mean() / matrix.diagonal().mean()
    assert correlation_of(runs)[0].mean == pytest.approx(expected, rel=1e-12)


def test_copies_and_constants():
    copies = np.random.default_rng(1).normal(size=(10, 1, 1)).repeat(3, axis=2)
    assert correlation_of(copies)[0].ci == pytest.approx((1, 1))
    constant, log_f = correlation_of(np.full((10, 1, 3), 0.1))
    assert (constant.mean, constant.ci, log_f) == (0, (-0.5, 1), None)
    assert spread_of(np.ones((10, 1, 3), dtype=int))[0].mean == 0
    flat = autocorrelation(np.arange(3.0), np.full((10, 3), 0.1))
    assert flat.mean.tolist() == [1, 0, 0]


def test_spread_follows_its_definition():
    runs = np.random.default_rng(1).geometric(0.3, (25, 2, 8))
    laws = (runs[..., None] == np.arange(runs.max() + 1)).mean(axis=2)
    expected = math.sqrt(((laws - laws.mean(axis=0)) ** 2).sum(axis=2).mean())
    assert spread_of(runs)[0].mean == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "truth"), [((100, 1, 2), 0.5), ((20, 1, 50), 0.0), ((100, 3, 20), 0.1)]
)
def test_the_correlations_interval_covers(shape, truth):
    rng = np.random.default_rng(1)
    assert_covers(
        [correlation_of(shared_counts(rng, shape, truth))[0].ci for _ in range(500)], truth
    )


@pytest.mark.slow
def test_the_spreads_interval_covers():
    rng, law = np.random.default_rng(1), np.array([0.4, 0.3, 0.2, 0.1])
    intervals = [spread_of(rng.choice(4, (100, 1, 30), p=law))[0].ci for _ in range(500)]
    assert_covers(intervals, math.sqrt((1 - law @ law) / 30))


def test_autocorrelation_of_an_autoregression_with_a_drift():
    rng, times = np.random.default_rng(1), 10 + np.arange(8) / 2
    covariance = 0.7 ** np.abs(np.subtract.outer(range(8), range(8)))
    paths = rng.multivariate_normal(times**2, covariance, (500, 200))
    pooled = autocorrelation(times, paths.reshape(-1, 8))
    assert pooled.lags.tolist() == (np.arange(8) / 2).tolist()
    assert (np.abs(pooled.mean - covariance[0]) <= pooled.ci[1] - pooled.ci[0]).all()
    estimates = [autocorrelation(times, each) for each in paths]
    for lag in (1, 7):
        assert_covers([(each.ci[0][lag], each.ci[1][lag]) for each in estimates], 0.7**lag)


SIZES = np.array([10, 100, 1000, 10_000])


def log_f(correlations, error, noise=0):
    values = np.log((1 + (SIZES - 1) * correlations) / (1 - correlations)) + error * noise
    return [LogEstimate(value, error) for value in values]


@pytest.mark.parametrize(("coefficient", "power"), [(2, -1), (0.3, 0), (-0.5, -1.234), (1, -0.5)])
def test_an_exact_power_is_recovered(coefficient, power):
    exact = coefficient * SIZES ** float(power)
    logs = [LogEstimate(value, 0.01) for value in np.log(np.abs(exact))]
    fit = fit_correlation(SIZES, log_f(exact, 0.01))
    assert fit.mean == pytest.approx(power, abs=1e-3)
    assert fit(SIZES) == pytest.approx(exact, rel=1e-2)
    assert fit_positive(SIZES, logs)(SIZES) == pytest.approx(np.abs(exact))


def test_no_dependence_leaves_the_power_open():
    noise = np.random.default_rng(1).normal(size=4)
    assert fit_correlation(SIZES, log_f(np.zeros(4), 0.1, noise)).ci == (-math.inf, math.inf)
    assert math.isnan(fit_positive([2, 3], [None, LogEstimate(0, 1)]).mean)


def test_points_off_the_line_widen_the_interval():
    straight = fit_positive(SIZES, [LogEstimate(y, 0.01) for y in (3, 2, 1, 0)])
    bent = fit_positive(SIZES, [LogEstimate(y, 0.01) for y in (3, 1, 0, 0)])
    assert bent.ci.high - bent.mean > 10 * (straight.ci.high - straight.mean)


@pytest.mark.slow
def test_the_powers_intervals_cover():
    noises = np.random.default_rng(1).normal(size=(200, 4))
    assert_covers([fit_correlation(SIZES, log_f(2 / SIZES, 0.1, z)).ci for z in noises], -1)
    lines = ([LogEstimate(y, 0.1) for y in 0.1 * z - np.log(SIZES) / 2] for z in noises)
    assert_covers([fit_positive(SIZES, line).ci for line in lines], -0.5)
