"""The limit of many servers with its term in 1/N. The manual has the derivations."""

from __future__ import annotations

import math

import numpy as np

from .._errors import warn
from .._model.system import System, check_system
from .._results.estimates import Estimate
from ._coverage import covering
from ._mean_field import mean_field
from ._model import common_speed, load_of, unsupported
from ._prediction import Prediction, value
from ._queue_lengths import Queues
from ._queue_times import queues_of
from ._round_robin import chance_to_wait

# The next term is about the square of this one, or a few times that.
_TRUSTED = 0.15
_MOST_LENGTHS = 1500


def refined(system: System) -> Prediction:
    """The mean-field means with their 1/N term, at the system's own number of servers N.

    The error left falls as 1/N². The table in the manual says which models are covered.

    Returns:
        Means only. Their `ci` does not include the error that is left.

    Warns:
        ReplicaqWarning: The term is over 15% of the mean response time, so that the next counts.

    Raises:
        ValueError: The load is at or above the limit, which the message gives.
        UnsupportedModel: The term is not known for the system.
    """
    load, solver = load_of(check_system(system)), covering(system, "refined")
    limit = mean_field(system)
    size, d = system._mean_size / (common_speed(system) or 1.0), system.policy.d or 1
    terms = dict.fromkeys(limit._metrics(), 0.0)
    if solver == "queues":
        terms = _shortest_queue(queues_of(system, load), size)
    elif solver == "round_robin":
        waits = chance_to_wait(load, math.inf)[0]
        terms = _of_wait(waits / (2 * load * (load - waits)), load, size, 1)
    elif solver == "cavity" and system.policy._dispatch().cancel == "start":
        terms = _of_wait(_least_workload(load, d), load, size, d)
    elif solver == "cavity" and system.policy._dispatch().routing.sends_one:
        terms = _of_wait(_least_workload(load, d), load, size, 1)
    elif solver == "cavity":
        term = _waiting_jobs(load, d, 1.0) / load
        terms = {"response_time": term * size, "queue_length": load * d * term, "utilization": 0}

    figures: dict[str, Estimate] = {}
    for name, term in terms.items():
        figure = getattr(limit, name)
        figures[name] = value(figure.mean + term / system.servers, figure.ci.high - figure.mean)
    if "loss_probability" in figures:
        served = 1 - figures["loss_probability"].mean
        figures["throughput"] = value(served * (system._rate or 0))
    share = abs(terms["response_time"]) / system.servers / limit.response_time.mean
    if share > _TRUSTED:
        warn(
            f"the 1/N term is {share:.0%} of the mean response time with servers={system.servers}, "
            "which is too large to trust; use simulate"
        )
    return Prediction(system, "Mean field with its 1/N term", figures, limit.error)


def _of_wait(term: float, load: float, size: float, waiting: int) -> dict[str, float]:
    """The terms that follow from that of the wait, if a job waits at so many servers."""
    times = dict.fromkeys(("response_time", "waiting_time"), term * size)
    return times | {"queue_length": load * waiting * term, "utilization": 0, "wasted_work": 0}


def _waiting_jobs(load: float, d: int, top: float) -> float:
    """The term of Σ x / (1 − x) over i up to `top` N, for x = load × C(i−1, d−1) / C(N−1, d−1)."""
    from scipy.integrate import quad

    def lost(log_gap: float) -> float:
        x = -math.expm1(log_gap)
        return load * x ** (d - 2) * (1 - x) ** 2 / (1 - load * x ** (d - 1)) ** 2

    # Near load 1 the integrand has a narrow peak below x = 1.
    integral = quad(lost, math.log(max(1 - top, 1e-20)), 0, epsabs=0, epsrel=1e-9, limit=200)[0]
    last = load * top ** (d - 1)
    return last / (1 - last) / 2 - d * (d - 1) / 2 * integral


def _least_workload(load: float, d: int) -> float:
    """The wait's term under JSW(d). The sum ends at the number of busy servers, which varies."""
    return (_waiting_jobs(load, d, load) + (d - 1) * load**d / (1 - load**d) / 2) / load


def _shortest_queue(queues: Queues, size: float) -> dict[str, float]:
    """The terms of JSQ(d), by the method of Gast and Van Houdt."""
    from scipy.linalg import solve_continuous_lyapunov

    (kind,), (lengths,), d = queues.kinds, queues.lengths(), queues.d
    rate, shares = queues.rate / kind.speed, lengths.shares
    # x[i] is the share of queues of length k[i] or more. Shares of 1 do not fluctuate.
    k = np.arange(max(int(np.argmax(np.cumsum(shares) > 1e-18)), 0) + 1, len(shares))
    if len(k) > _MOST_LENGTHS:
        raise unsupported("refined", f"queues with over {_MOST_LENGTHS:,} likely lengths")
    tails, served = np.cumsum(shares[::-1])[::-1], np.minimum(k, kind.workers)
    x, pull = tails[k], rate * d * tails[k] ** (d - 1)
    jacobian = np.diag(pull[:-1], -1) - np.diag(pull + served) + np.diag(served[:-1], 1)
    spread = np.diag(solve_continuous_lyapunov(jacobian, -np.diag(2 * served * shares[k])))
    # What fluctuations add to x^d, less what drawing without replacement takes.
    bend = d * (d - 1) / 2 * x ** (d - 2) * (spread - x * (1 - x))
    shift = np.linalg.solve(jacobian, rate * np.diff(bend, prepend=0))
    full = len(shares) > kind.capacity
    loss, lost = (x[-1] ** d, pull[-1] * shift[-1] / rate + bend[-1]) if full else (0.0, 0.0)
    time = (shift.sum() + tails[1:].sum() * lost / (1 - loss)) / (rate * (1 - loss))
    return _of_wait(time, 0, size, 0) | {
        "queue_length": shift.sum(),
        "utilization": -rate * lost / kind.workers,
        "loss_probability": lost,
    }
