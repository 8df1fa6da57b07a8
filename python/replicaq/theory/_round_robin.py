"""Round robin: a server gets every Nth job, so its gaps are Erlang, and constant in the limit."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Floats
from .._results.estimates import Estimate
from ._closed_forms import memoryless_queue
from ._model import Model, unsupported
from ._prediction import law, value
from ._sizes import Sizes
from ._solver import Extrapolation, not_converged

_MOST_POINTS = 2**21
# The series of a logarithm is followed until its terms have fallen by this many e-folds.
_FOLDS = 25


def chance_to_wait(load: float, servers: float) -> tuple[float, float]:
    """With exponential sizes, the root σ of σ = E[exp(−(1 − σ) gap)], and 1 − σ."""
    from scipy.optimize import brentq

    def log_transform(idle: float) -> float:
        return -idle / load if servers == math.inf else -servers * math.log1p(idle / load / servers)

    idle = brentq(
        lambda x: 1 + math.expm1(log_transform(x)) / x, 1e-300, 1, xtol=1e-300, rtol=1e-15
    )
    return math.exp(log_transform(idle)), idle


def exponential_sizes(model: Model, load: float, servers: float) -> dict[str, Estimate]:
    """The metrics of the GI/M/1 queue."""
    return memoryless_queue(load, *chance_to_wait(load, servers), model.mean * model.unit)


def any_sizes(model: Model, load: float, tolerance: float) -> tuple[dict[str, Estimate], float]:
    """The metrics of the D/G/1 queue, from ever finer lattices, and their relative error."""
    if len(model.factors) > 1:
        raise unsupported("mean_field", "RoundRobin with slowdowns")
    law_of_sizes, unit = model.factors[0].law, model.mean * model.unit
    sizes, gap = Sizes(law_of_sizes, 1 / law_of_sizes.mean), 1 / load
    second, third = (law_of_sizes._moment(k) / law_of_sizes.mean**k for k in (2, 3))
    series, error = Extrapolation(aligned=not len(sizes.atoms[0])), math.inf
    if sizes.index == math.inf and gap > 2 * sizes.reach:
        # Nobody waits, and a shorter gap shows that on a finer lattice.
        gap = 2 * sizes.reach
    cells = min(max(math.ceil(4 * gap / max(min(sizes.detail, 1), 0.1)), 4), 2**11)
    while (lattice := _Lattice(sizes, gap, cells)).solve():
        best, errors = series.add(np.nan_to_num(lattice.moments(second, third), posinf=0))
        scales = np.maximum(np.abs(best), 0.01) * [1, 10]
        if (error := float(np.max(errors / scales))) <= tolerance:
            break
        cells *= 2
    else:
        raise not_converged("the solver for RoundRobin", error, tolerance, "simulate")
    wait, square = (
        max(x, 0.0) if moment < math.inf else math.inf
        for x, moment in zip(best, (second, third), strict=True)
    )
    figures: dict[str, Estimate] = {}
    for name, mean, moment, tail in (
        ("waiting_time", wait, square, lattice.waiting),
        ("response_time", wait + 1, square + 2 * wait + second, lattice.response),
    ):
        figures[name] = law(
            mean * unit,
            moment * unit * unit,
            lambda tail=tail: tail(unit),  # type: ignore[misc]
            errors[0] * unit,
            sizes.index - 1,
        )
    return figures | {
        "workload": value(load * (wait + second / 2) * unit, load * errors[0] * unit),
        "queue_length": value(load * (wait + 1), load * errors[0]),
        "utilization": value(load),
        "wasted_work": value(0),
    }, error


class _Lattice:
    """Lindley's recursion with sizes rounded, without bias, to `cells` steps for each gap.

    With φ the generating function of size − gap, (1 − φ(z)) / (1 − 1/z) factors into a series in z
    and one in 1/z (Wiener and Hopf). The first is the inverse of the wait's generating function,
    and Fourier transforms of the logarithm separate them.
    """

    def __init__(self, sizes: Sizes, gap: float, cells: int) -> None:
        self.sizes, self.cells, self.step = sizes, cells, gap / cells
        self.slack = gap - 1

    def solve(self) -> bool:
        """Sets `shares`, the wait's distribution. False if that takes too many points."""
        from scipy import fft

        m, sizes = self.cells, self.sizes
        # A long tail counts in full in the moments. The table goes as far as its quantiles do.
        far = max(2.0**9, 64 / self.slack, 16 * m * self.step)
        count = max(math.ceil(min(sizes.reach, far) / self.step), m)
        if count > _MOST_POINTS:
            return False
        self._integrals = sizes.moments(self.step * np.arange(count + 1, dtype=np.float64))
        self.tail = self._integrals[0]
        if not self.tail[m:].any() and sizes.reach <= far:
            self.shares = np.append(1.0, np.zeros(m))
            return True
        # The circle keeps clear of the zeros on both sides of it.
        radius = self._decay() / 2 if sizes.reach <= far else -_FOLDS / (3 * count)
        if not (points := max(_FOLDS / max(abs(radius), 1e-99), 3 * count)) <= _MOST_POINTS:
            return False
        n, powers = fft.next_fast_len(int(points) + 1, True), np.arange(1 - m, count + 1 - m)
        terms = np.zeros(n)
        terms[powers] = ((powers <= 0) - self.tail) * np.exp(np.minimum(radius * powers, 700))
        values = fft.rfft(terms)
        logs = fft.irfft(np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values)), n)
        kept = n // 2 if radius > 0 else count - m
        scale = np.exp(-radius * np.arange(kept))
        if radius > 0:
            at_once = math.exp(logs[1:kept] @ scale[1:])
        else:
            falling = -np.arange(n // 2)
            at_once = self.slack / self.step / math.exp(logs[falling] @ np.exp(-radius * falling))
        logs[0], logs[kept:] = 0, 0
        self.shares = at_once * fft.irfft(np.exp(-fft.rfft(logs)), n)[:kept] * scale
        return True

    def _decay(self) -> float:
        """A rate for each step, a little below that at which the wait's tail falls, or less."""
        powers = np.arange(1 - self.cells, len(self.tail) + 1 - self.cells)
        terms, rate = (powers <= 0) - self.tail, 2 * _FOLDS / (3 * len(self.tail))
        while rate > 1e-9 and terms @ np.exp(rate * powers) <= 0:
            rate /= 1.5
        return rate

    def moments(self, second: float, third: float) -> Floats:
        """The wait's first two, from the sizes' and from those of the idle time before a job."""
        m, h, gap = self.cells, self.step, self.cells * self.step
        done = _convolved(self.shares[:m], 1 - self.tail[:m])
        idle = np.arange(m, 0, -1)
        idle2, idle3 = h**2 * (2 * idle - 1) @ done, h**3 * (3 * idle * (idle - 1) + 1) @ done
        # Rounding adds to the sizes' moments.
        flat, linear, square = self._integrals
        cell = np.arange(len(flat))
        second += h**2 * np.sum(flat - 2 * linear)
        third += h**3 * np.sum(3 * cell * (flat - 2 * linear) + flat - 3 * square)
        if second == math.inf:
            return np.full(2, math.inf)
        change2 = second - 2 * gap + gap**2
        change3 = third - 3 * second * gap + 3 * gap**2 - gap**3
        wait = (change2 - idle2) / (2 * self.slack)
        return np.array([wait, (3 * wait * change2 + change3 + idle3) / (3 * self.slack)])

    def _waiting(self) -> Floats:
        """The tail half a step above each point of the lattice."""
        return np.maximum(1 - np.cumsum(self.shares), 0)

    def waiting(self, unit: float) -> tuple[Floats, Floats]:
        tail = self._waiting()
        x = self.step * np.append(0, np.arange(len(tail)) + 0.5)
        return x * unit, np.append(1.5 * tail[0] - 0.5 * tail[1], tail)

    def response(self, unit: float) -> tuple[Floats, Floats]:
        """Jobs that do not wait keep the sizes' own distribution, with its atoms."""
        count = max(len(self.shares), len(self.tail) if self.sizes.index == math.inf else 0)
        shares, tail, waits = (
            np.pad(part[:count], (0, max(count - len(part), 0)))
            for part in (self.shares, self.tail, self._waiting())
        )
        later = waits + _convolved(shares, tail) - shares[0] * tail
        centres, atoms = self.step * (np.arange(count) + 0.5), self.sizes.atoms[0][:4096]
        near = 2.0 ** (np.arange(-640, 320) / 32)
        x = np.sort(np.concatenate([[0], centres, near, atoms * (1 - 1e-13), atoms * (1 + 1e-13)]))
        x = x[x <= centres[-1]]
        later = np.interp(x, np.append(0, centres), np.append(1 - shares[0], later))
        return x * unit, shares[0] * self.sizes.sf(x) + later


def _convolved(first: Floats, second: Floats) -> Floats:
    """As long as the second."""
    n = 2 ** math.ceil(math.log2(len(first) + len(second)))
    return np.fft.irfft(np.fft.rfft(first, n) * np.fft.rfft(second, n), n)[: len(second)]
