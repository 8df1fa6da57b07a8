"""C++ draws what this interpreter's `random` draws, and leaves the generator in the same state."""

import random
import sys
from functools import partial

import pytest

from replicaq import _core
from replicaq.parallelqueue._distributions import recognize
from replicaq.parallelqueue.base_models import RedundancyQueueSystem
from replicaq.parallelqueue.monitors import ReplicaSets

CALLS = [
    ("expovariate", 0.37),
    ("expovariate", 3),
    ("uniform", 0.1, 7),
    ("uniform", 5, 2),
    ("triangular", 0.3),
    ("triangular", 1, 9),
    ("triangular", 0.1, 4.7, 0.9),
    ("triangular", 4, 1, 2),
    ("normalvariate", 3.3, 0.7),
    ("gauss", 3.3, 0.7),
    ("lognormvariate", -0.2, 1.3),
    ("vonmisesvariate", 0.4, 2.5),
    ("vonmisesvariate", -9, 0.01),
    ("vonmisesvariate", 1, 0),
    ("gammavariate", 0.3, 1.7),
    ("gammavariate", 1, 1.7),
    ("gammavariate", 1.01, 0.3),
    ("gammavariate", 40, 0.3),
    ("betavariate", 0.001, 2),
    ("betavariate", 2.5, 1),
    ("paretovariate", 1.3),
    ("weibullvariate", 2.2, 0.6),
    ("weibullvariate", 1, 2),
    ("randrange", 1),
    ("randrange", 2**32 - 1),
    ("randrange", 50, 3, -7),
    ("randint", 1, 8),
    ("choice", [0.5, 2, 3.25]),
    ("choice", range(4, 40, 3)),
]
if sys.version_info >= (3, 11):
    CALLS += [("gauss", 9), ("normalvariate", 9)]
if sys.version_info >= (3, 12):
    CALLS += [("binomialvariate", 12)]
    CALLS += [("binomialvariate", n, p) for n in (0, 1, 30, 5000) for p in (0, 0.1, 0.55, 1)]


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_distribution(call):
    name, *arguments = call
    law = getattr(random, name)
    variate = recognize(partial(law, *arguments[:-1]), arguments[-1])
    assert variate is not None
    random.seed(name)
    random.gauss(0, 1)
    drawn = _core.python_variates(variate, random.getstate(), 10_000)
    expected = [law(*arguments) for _ in range(10_000)]
    assert drawn == (expected, random.getstate())
    assert variate.whole == all(isinstance(value, int) for value in expected)


def test_keywords_of_a_partial_are_bound():
    assert recognize(partial(random.gammavariate, beta=3), 2).arguments == (2, 3)


@pytest.mark.parametrize(
    ("law", "argument"),
    [
        (random.Random(1).expovariate, 1),
        (lambda rate: random.expovariate(rate), 1),
        (random.expovariate, 0),
        (random.expovariate, "1"),
        (random.expovariate, None),
        (random.uniform, (0, 1)),
        (random.choice, []),
        (random.choice, [None]),
        (random.randrange, 2**32),
        (random.randrange, 10**30),
        (random.seed, 1),
    ],
)
def test_anything_else_is_left_to_python(law, argument):
    assert recognize(law, argument) is None


# Python changes method above 21, 85, 277 and 1,045 servers, according to d.
@pytest.mark.parametrize("d", [1, 2, 5, 6, 21, 22, 85, 86])
def test_sample(d):
    for servers in (d + 1, 21, 22, 85, 86, 128, 277, 278, 1045, 1046, 70_000):
        if servers <= d:
            continue
        laws = (random.expovariate, 1, random.expovariate, 1e-9)
        sim = RedundancyQueueSystem(
            servers, 7, d, *laws, [ReplicaSets], maxTime=1e-12, infiniteJobs=False, numberJobs=1
        )
        sim.RunSim()
        random.seed(7)
        random.random()
        expected = random.sample(range(servers), d)
        assert sim.MonitorOutput["ReplicaSets"]["Job01"]["choices"] == expected
