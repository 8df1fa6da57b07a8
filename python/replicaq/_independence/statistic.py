"""The dHSIC of one data set, and of its resamples."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait

import numpy as np

from .. import _core, _machine
from .._checks import Floats
from . import _loops
from .kernels import Kernels, pack, scale
from .variables import Variable

# Time grows with the pairs of distinct rows. These limits keep a call from running for days.
MOST_DISTINCT_ROWS = 100_000
MOST_PAIRS = 10**12
# Starting a thread costs about as much as this many kernel values.
_WORK_PER_THREAD = 4e6
_VECTOR_WIDTHS = {"portable": 2, "avx2": 4, "avx512": 8}


def most_rows(resamples: int) -> int:
    """The limit on distinct rows."""
    return min(MOST_DISTINCT_ROWS, math.isqrt(2 * MOST_PAIRS // max(resamples, 1)))


def check_size(variables: Sequence[Variable], resamples: int) -> None:
    """Refuse data with too many distinct rows, as they stand or once shuffled."""
    most, rows = most_rows(resamples), len(variables[0].codes)
    if rows <= most:
        return
    generator = np.random.default_rng(0)
    distinct = 0
    for shuffled in {False, resamples > 0}:
        keys = np.zeros(rows, dtype=np.uint64)
        for variable in variables:
            labels = generator.integers(2**64, size=len(variable.levels), dtype=np.uint64)
            keys += labels[generator.permutation(variable.codes) if shuffled else variable.codes]
        distinct = max(distinct, len(np.unique(keys)))
    if distinct > most:
        richest = max(variables, key=lambda variable: len(variable.levels))
        fewer = distinct <= MOST_DISTINCT_ROWS
        raise ValueError(
            f"variables has too many distinct rows: {distinct:,}, where the limit is {most:,}"
            f"{f' with resamples={resamples}' if resamples else ''} ({richest.name} takes "
            f"{len(richest.levels):,} values); test a random sample of the rows, "
            f"{'lower resamples, ' if fewer else ''}or round the values so that rows repeat"
        )


def _evaluator(kernels: Kernels, pulse: _loops.Pulse) -> _loops.Evaluator:
    return _loops.Evaluator(kernels, pulse, _VECTOR_WIDTHS[_core.instruction_set()])


class Statistic:
    """The kernels of a data set and its dHSIC.

    Attributes:
        value: The V-statistic.
        rounding: Two values of dHSIC that are closer than this may be equal but for rounding.
        diagonal_share: The share of mean(∏ K) that pairs each observation with itself.
        trivial: Whether fewer than two variables vary, which makes dHSIC 0 in every resample.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        rules: Sequence[str | float],
        report: Callable[[float], None],
    ) -> None:
        self.variables, self.rows = variables, len(variables[0].codes)
        self._pulse = _loops.Pulse(report)
        self._scaled = [
            scale(variable, rule, len(variables), self._pulse)
            for variable, rule in zip(variables, rules, strict=True)
        ]
        self.bandwidths = tuple(each.bandwidth for each in self._scaled)
        self._kernels = pack(variables, self._scaled, self._pulse)
        evaluator = _evaluator(self._kernels, self._pulse)
        self._marginals = evaluator.marginals()
        joint, product, cross = evaluator.observed(*self._marginals).tolist()

        self.trivial = sum(len(variable.levels) > 1 for variable in variables) < 2
        self.value = 0.0 if self.trivial else max(joint + product - 2 * cross, 0.0)
        operations = 32 + len(variables) + 2 * math.sqrt(self.rows)
        self.rounding = operations * sys.float_info.epsilon * (joint + product + 2 * cross)
        self.diagonal_share = 1 / (self.rows * joint)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """For each variable: mean(K), mean(K²), and the mean square of K's row means."""
        row_means, means = self._marginals
        doubled = [each._replace(rate=2 * each.rate) for each in self._scaled]
        _, squares = _evaluator(pack(self.variables, doubled, self._pulse), self._pulse).marginals()
        counts = np.concatenate([variable.counts for variable in self.variables])
        rows = np.add.reduceat(counts * row_means**2, self._kernels.first_level[:-1])
        return means, squares, rows / self.rows

    def resample(
        self, count: int, bootstrap: bool, seed: int, threads: int, report: Callable[[float], None]
    ) -> Floats:
        """The dHSIC of `count` resamples. Those that tie with the data equal `value` exactly."""
        values = np.zeros(count)
        if self.trivial:
            return values
        # Each resample has its own stream, so it does not matter which thread draws it.
        seeds = np.random.PCG64(seed).random_raw(count)
        work = count * self.rows**2 * len(self.variables) / 2
        fitting = _machine.memory_budget() // (2 * self._kernels.bytes_per_thread)
        threads = max(1, min(threads, count, fitting, int(work / _WORK_PER_THREAD)))

        def run(thread: int, report: Callable[[float], None]) -> None:
            share = slice(thread, None, threads)
            evaluator = _evaluator(self._kernels, _loops.Pulse(report))
            evaluator.resample(*self._marginals, seeds[share], bootstrap, values[share])

        _on_threads(run, threads, report)
        values[np.abs(values - self.value) <= self.rounding] = self.value
        return np.maximum(values, 0.0)


def _on_threads(
    run: Callable[[int, Callable[[float], None]], None],
    threads: int,
    report: Callable[[float], None],
) -> None:
    """Call `run` on each thread and report their total progress. Ctrl-C stops them all."""
    if threads == 1:
        run(0, report)
        return
    done = [0.0] * threads
    stop = threading.Event()

    def work(thread: int) -> None:
        def note(count: float) -> None:
            done[thread] = count
            if stop.is_set():
                raise CancelledError

        run(thread, note)

    with ThreadPoolExecutor(threads) as pool:
        try:
            running = {pool.submit(work, thread) for thread in range(threads)}
            while running:
                finished, running = wait(running, timeout=0.05, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                report(sum(done))
        finally:
            stop.set()
