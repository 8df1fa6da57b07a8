"""From the queue lengths that jobs find to their waiting and response times."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from .._checks import Floats
from .._model import routing
from .._model.system import System
from .._results.estimates import Estimate
from ._model import kinds_of, pooled_limit, sizes_of, unstable, unsupported
from ._prediction import Prediction, counts, law, value
from ._queue_lengths import Lengths, Queues, Servers

# Lengths × phases. With phase-type sizes, the times take dense powers of a matrix of this order.
_MOST_STATES = 1500
_POINTS = 1024
_TIMES = ("response_time", "waiting_time", "workload")


def queues_of(system: System, load: float) -> Queues:
    """The queues of a system, with the mean size as the unit of time."""
    kinds, model = tuple(Servers(*kind) for kind in kinds_of(system)), sizes_of(system)
    d = system.policy.d or 1
    # Under processor sharing, the lengths depend on the sizes only through their mean.
    phases = None if model.exponential or system._disciplines == ("ps",) else model.phases
    by_delay = system.policy._dispatch().rule == routing.SHORTEST_DELAY
    return Queues(kinds, load * system._total_speed / system.servers, d, by_delay, phases)


def largest_load(system: System) -> float:
    """Of a policy that sends one replica to a candidate with little to do."""
    if system.capacity is not None:
        return math.inf
    mean = system._total_speed / system.servers
    kinds = [(share, speed * workers / mean) for share, speed, workers, _ in kinds_of(system)]
    return pooled_limit(kinds, system.policy.d or 1)


def balanced_queues(system: System, load: float) -> Prediction:
    """The metrics of JSQ(d), SED(d), and M/M/c/K queues."""
    if load >= (limit := largest_load(system)):
        raise unstable(load, limit)
    queues, unit = queues_of(system, load), system._mean_size
    found = list(zip(queues.kinds, queues.lengths(), strict=True))
    shares = np.zeros(max(len(lengths.shares) for _, lengths in found))
    busy = workers = loss = served = 0.0
    for kind, lengths in found:
        shares[: len(lengths.shares)] += kind.share * lengths.shares
        joining = kind.share * _joining(kind, lengths).sum()
        busy, workers = busy + joining / kind.speed, workers + kind.share * kind.workers
        served += joining
        if len(lengths.shares) > kind.capacity:
            loss += kind.share * lengths.shares[-1] * lengths.rates[-1] / queues.rate
    figures: dict[str, Estimate] = {
        "queue_length": counts(np.cumsum(shares[::-1])[::-1][1:]),
        "utilization": value(busy / workers),
        "wasted_work": value(0),
        "loss_probability": value(loss),
        "throughput": value(served * system.servers / unit),
    }
    if system._disciplines == ("fcfs",):
        figures |= (_memoryless if queues.phases is None else _phased)(queues, found, served, unit)
    else:
        response = figures["queue_length"].mean / served
        waiting = 0.0 if system._disciplines == ("ps",) else response - busy / served
        figures |= {"response_time": value(response * unit), "waiting_time": value(waiting * unit)}
    method = (
        "Mean field by balance equations" if queues.d > 1 else "Balance equations of each queue"
    )
    return Prediction(system, method, figures)


def _joining(kind: Servers, lengths: Lengths) -> Floats:
    """The rate at which one server accepts replicas at each length."""
    return lengths.shares * lengths.rates * (np.arange(len(lengths.shares)) < kind.capacity)


def _memoryless(
    queues: Queues, found: list[tuple[Servers, Lengths]], served: float, unit: float
) -> dict[str, Estimate]:
    """One who finds q at c workers waits for q − c + 1 departures."""

    def time(name: str) -> Estimate:
        mean = second = 0.0
        parts: list[tuple[Floats, float, float]] = []
        for kind, lengths in found:
            seen = lengths.shares if name == "workload" else _joining(kind, lengths) / served
            ahead = np.maximum(np.arange(len(seen)) - kind.workers + 1, 0)
            weights, rate = kind.share * np.bincount(ahead, seen), kind.speed * kind.workers
            n, own = np.arange(len(weights)), 1 / kind.speed if name == "response_time" else 0.0
            mean += float(weights @ (n / rate + own))
            second += float(weights @ ((n / rate + own) ** 2 + n / rate**2 + own**2))
            parts.append((weights.astype(np.float64), rate, own))
        return law(mean * unit, second * unit**2, lambda: _erlang_mixtures(parts, unit))

    return {name: time(name) for name in _TIMES}


def _erlang_mixtures(
    parts: list[tuple[Floats, float, float]], unit: float
) -> tuple[Floats, Floats]:
    """Points and a tail. Each part has weights by stages, their rate, and one more stage's mean."""
    even = np.linspace(0, 1, 4 * _POINTS)
    spans = [(len(w) + 8 * math.sqrt(len(w)) + 30) / rate for w, rate, _ in parts]
    x = np.unique(np.outer([*spans, *(36 * own for _, _, own in parts)], even**1.5))
    total = np.zeros_like(x)
    for weights, rate, own in parts:
        tail = _after_poisson(np.cumsum(weights[::-1])[::-1][1:], rate * x)
        if own > 0:
            # The convolution of an exponential density with a broken line.
            steps = np.maximum(np.diff(x) / own, 1e-300)
            kept, mean = np.exp(-steps), -np.expm1(-steps) / steps
            gains = tail[1:] * (1 - mean) + tail[:-1] * (mean - kept)
            pairs = zip(kept.tolist(), gains.tolist(), strict=True)
            sums = itertools.accumulate(pairs, lambda y, p: y * p[0] + p[1], initial=weights.sum())
            tail = np.array(list(sums))
        total += tail
    return x * unit, total


def _after_poisson(values: Floats, means: Floats) -> Floats:
    """The mean of values[count] for Poisson counts with each mean, with 0 beyond the values."""
    from scipy.special import gammaln

    result, values = np.zeros_like(means), np.append(values, 0.0)
    within = np.flatnonzero(means < len(values) + 8 * math.sqrt(len(values)) + 30)
    for chunk in np.array_split(within, 8):
        mean = np.maximum(means[chunk, None], 1e-300)
        # A wide distribution is smooth, and need not be read at every count.
        stride, reach = np.maximum(np.sqrt(mean) // 8, 1), 8 * np.sqrt(mean) + 24
        taken = np.arange(int(np.max(np.minimum(2 * reach, mean + reach) / stride, initial=1)))
        count = np.maximum(np.floor(mean - reach), 0) + stride * taken
        weights = np.exp(count * np.log(mean) - mean - gammaln(count + 1))
        seen = values[np.minimum(count, len(values) - 1).astype(np.intp)]
        result[chunk] = (weights * seen).sum(axis=1) / weights.sum(axis=1)
    return result


def _phased(
    queues: Queues, found: list[tuple[Servers, Lengths]], served: float, unit: float
) -> dict[str, Estimate]:
    """Time runs down a chain of states (jobs left, phase), from (1, ·) to absorption."""
    from scipy.linalg import block_diag

    assert queues.phases is not None
    alpha, matrix = queues.phases
    if sum(len(lengths.shares) for _, lengths in found) * len(alpha) > _MOST_STATES:
        raise unsupported("mean_field", f"queues with over {_MOST_STATES:,} lengths × phases")
    restart, empty = np.outer(-matrix.sum(axis=1), alpha), np.zeros(len(alpha))
    chains, starts = [], []
    for kind, lengths in found:
        assert lengths.phases is not None
        levels, joining = len(lengths.shares), _joining(kind, lengths) / served
        steps = np.kron(np.eye(levels), matrix) + np.kron(np.eye(levels, k=-1), restart)
        joined = lengths.phases * (joining / lengths.shares)[1:, None]
        rows = [(joining[0] * alpha, joined), (joined, empty), (lengths.phases, empty)]
        chains.append(kind.speed * steps)
        starts.append(kind.share * np.array([np.append(*row) for row in rows]))
    chain, initial = block_diag(*chains), np.hstack(starts)
    left = np.linalg.solve(-chain, np.ones(len(chain)))
    second = 2 * initial @ np.linalg.solve(-chain, left)
    tails = functools.cache(lambda: _tails(initial, chain))

    def tabulated(row: int) -> tuple[Floats, Floats]:
        return tails()[0] * unit, tails()[1][row]

    return {
        name: law(initial[i] @ left * unit, second[i] * unit**2, functools.partial(tabulated, i))
        for i, name in enumerate(_TIMES)
    }


def _tails(initial: Floats, chain: Floats) -> tuple[Floats, Floats]:
    """P(not absorbed by x) for each row of `initial`, at points whose step doubles."""
    from scipy.linalg import expm

    step = 1 / (256 * float(-np.diag(chain).min()))
    jump, rows = expm(chain * step), initial[None]
    while len(rows) < _POINTS:
        rows, jump = np.concatenate([rows, rows @ jump]), jump @ jump
    points, tails = [step * np.arange(_POINTS)], [rows.sum(axis=2)]
    while (tails[-1][-1] > 1e-15 * initial.sum(axis=1)).any():
        later = rows[::2] @ jump
        points.append(step * (_POINTS + np.arange(0, _POINTS, 2)))
        tails.append(later.sum(axis=2))
        rows, jump, step = np.concatenate([rows[::2], later]), jump @ jump, 2 * step
    return np.concatenate(points), np.concatenate(tails).T
