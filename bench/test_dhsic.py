"""dhsic_test beside hyppo, in CPU time on one thread."""

import tracemalloc

import numpy as np
import pytest
from hyppo.d_variate import dHsic
from threadpoolctl import threadpool_limits

import replicaq as rq

SHAPE = (5, 500, 1)
RESAMPLES = 500


def queue_lengths(rng, shape):
    """Those of M/M/1 queues at load 0.8, which take about 25 values in 500 draws."""
    return rng.geometric(0.2, shape) - 1.0


@pytest.mark.filterwarnings("ignore:The number of replications is low")
@pytest.mark.parametrize(
    ("data", "draw", "must", "aim"),
    [
        ("counts", queue_lengths, 50, 300),
        ("continuous", lambda rng, shape: rng.normal(size=shape), 20, 100),
    ],
    ids=["counts", "continuous"],
)
def test_beside_hyppo(race, goal, data, draw, must, aim):
    variables = list(draw(np.random.default_rng(1), SHAPE))
    with threadpool_limits(1):
        ours, peer = race(
            lambda: rq.dhsic_test(variables, resamples=RESAMPLES, seed=1, threads=1),
            lambda: dHsic().test(*variables, reps=RESAMPLES, workers=1),
            rounds=3,
        )
    detail = f"{ours * 1e3:.0f} ms against {peer:.1f} s"
    goal(f"dHSIC, {data}, against hyppo", peer / ours, must=must, aim=aim, detail=detail)


def test_memory_of_many_counts(benchmark, goal):
    variables = list(queue_lengths(np.random.default_rng(1), (5, 20_000)))
    tracemalloc.start()
    benchmark.pedantic(lambda: rq.dhsic_test(variables, resamples=19, seed=1, threads=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    goal("dHSIC, 20,000 × 5 counts, allocated", peak / 1e6, must=1000, at_most=True, unit="MB")
