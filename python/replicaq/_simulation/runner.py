"""Runs replications, in short slices so that they can be interrupted and watched."""

from __future__ import annotations

import collections
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar, cast

from .. import _core
from .._checks import Floats
from .._progress import Progress
from .._rule.prepare import runs_in_python
from .._statistics.steady_state import grows_linearly
from . import cautions, limits
from .clock import ClockedRun
from .plan import Plan
from .pool import Pool
from .reading import Reading
from .spec import make_setup
from .stopping import PrecisionRule
from .tally import TICK, Tally, flow_of, peek, take_tally

SLICE = 0.02  # seconds, so that Ctrl-C is seen
# A run with up to so many workers is built within a slice, even if they pause.
_QUICK_WORKERS = 10**4
_LONG_JOBS = 10**5
# Milliseconds of work: far more than it takes to start a thread, or than is drawn ahead.
_TURN_JOBS = 1 << 19
NO_LIMIT = 2**64 - 1
_Item = TypeVar("_Item")
_Made = TypeVar("_Made")


class Stopped(Exception):
    """The run's `stop` event was set."""


class Runner:
    """Runs the replications of one plan. Setting `stop` ends them within a slice.

    Up to `together` of them, or else all, run at once. They share the threads that are left over.
    """

    def __init__(
        self,
        plan: Plan,
        threads: int = 1,
        progress: Progress | None = None,
        stop: threading.Event | None = None,
        together: int | None = None,
    ) -> None:
        self._plan = plan
        self._threads = min(threads, together or plan.replications)
        if self._threads > 1:
            self._threads = min(self._threads, limits.most_threads(plan))
        self._threads_each = threads // self._threads
        if runs_in_python(plan.system.policy._dispatch()):
            # Threads would only fight over the GIL.
            self._threads = self._threads_each = 1
        self._setup = make_setup(plan, self._threads)
        self._progress = progress
        self._stop = stop
        self._abandoned = False
        self._jobs_done: collections.Counter[int] = collections.Counter()  # by thread
        self._total: float | None = None

    def report_to(self, progress: Progress | None) -> None:
        """Count jobs from 0 again, on another bar."""
        self._progress = progress
        self._jobs_done.clear()

    def start(self, index: int) -> _core.Run:
        run, clock = self._new_run(index), self._plan.clock
        run.use_threads(self._threads_each, _TURN_JOBS)
        return cast("_core.Run", ClockedRun(run, clock)) if clock.differs else run

    def _new_run(self, index: int) -> _core.Run:
        arguments = self._setup, self._plan.seed, index
        if self._plan.system._total_workers <= _QUICK_WORKERS:
            return _core.Run(*arguments)
        from concurrent.futures import ThreadPoolExecutor, wait

        # Building so many servers takes too long for Ctrl-C to wait.
        aside = ThreadPoolExecutor(1, "replicaq")
        started = aside.submit(_core.Run, *arguments)
        aside.shutdown(wait=False)
        # A signal that reaches the other thread does not wake this one, so it wakes by itself.
        while not wait([started], timeout=SLICE).done:
            pass
        return started.result()

    def advance(self, run: _core.Run, time: float) -> str:
        """Run to `time` or to the plan's count of jobs, and say why the run stopped."""
        while True:
            before = run.arrivals
            status = run.advance(time, self._plan.jobs or NO_LIMIT, SLICE)
            self._jobs_done[threading.get_ident()] += run.arrivals - before
            self._pause()
            if status != "paused":
                return status

    def finish(self, run: _core.Run, ending: str = "") -> Tally:
        """Make now the horizon, and follow the measured jobs out. This uses the run up."""
        extra = limits.extra_time(self._plan, run.now)
        while not run.finish(extra, SLICE):
            self._pause()
        return take_tally(self._plan, run, ending)

    def replicate(self, index: int) -> Tally:
        """One replication, to the plan's horizon or count of jobs."""
        run = self.start(index)
        status = self.advance(run, self._plan.horizon or math.inf)
        return self._counted(index, self.finish(run, status if status == "log_full" else ""))

    def count_flow(self, index: int, horizon: float, ticks: Floats) -> Floats:
        """Run a replication again, for a tally's `flow`. The workload engine keeps no jobs."""
        run, told = self.start(index), ticks if self._plan.engine == "workload" else None
        if told is not None:
            run.count_flow(told, horizon)
        while run.advance(horizon, self._plan.jobs or NO_LIMIT, SLICE) == "paused":
            self._pause()
        while not run.finish(0, SLICE):
            self._pause()
        flow = flow_of(self._plan, run.tally(), told)
        assert flow is not None
        return flow

    def _counted(self, index: int, tally: Tally) -> Tally:
        """With its flow if it is long and looks overloaded, to spare the one who reads it."""
        plan = self._plan
        if tally.flow is not None or plan.lean or tally.arrivals < _LONG_JOBS:
            return tally
        if not (cautions.surely_overloaded(plan) or grows_linearly(tally.batches)):
            return tally
        return tally._replace(flow=self.count_flow(index, tally.horizon, tally.marks[:-1, TICK]))

    def tallies(self) -> Iterable[Tally]:
        """Every replication, in order."""
        if self._plan.precision is None:
            return self._map(self.replicate, range(self._plan.replications))
        return self._to_precision()

    def _to_precision(self) -> list[Tally]:
        plan = self._plan
        rule = PrecisionRule(plan)
        runs = list(self._map(self.start, range(self._plan.replications)))
        while True:
            self._total = rule.expected_jobs
            statuses = set(self._map(lambda run: self.advance(run, rule.time), runs))
            reading = Reading(plan, Pool(plan, (peek(plan, run) for run in runs)))
            if ending := rule.forced_ending(reading, statuses):
                ended = list(self._map(lambda run: self.finish(run, ending), runs))
                return list(self._map(lambda each: self._counted(*each), enumerate(ended)))
            if rule.may_be_done(reading):
                # Jobs still in the system can change the interval, so the originals are kept.
                tallies = list(self._map(lambda run: self.finish(run.copy()), runs))
                reading = Reading(plan, Pool(plan, tallies))
                if rule.is_done(reading):
                    return tallies
            rule.go_on(reading)

    def _pause(self) -> None:
        if self._abandoned or (self._stop is not None and self._stop.is_set()):
            raise Stopped
        if self._threads == 1:
            self._show()

    def _show(self) -> None:
        if self._progress is not None:
            self._progress.show(sum(list(self._jobs_done.values())), self._total)

    def _map(self, work: Callable[[_Item], _Made], items: Iterable[_Item]) -> Iterator[_Made]:
        """Like `map`, on threads, with few results waiting at a time."""
        if self._threads == 1:
            yield from map(work, items)
            return
        from concurrent.futures import Future, ThreadPoolExecutor, wait

        waiting: collections.deque[Future[_Made]] = collections.deque()

        def oldest() -> _Made:
            while not wait([waiting[0]], timeout=0.05).done:
                self._show()
            self._show()
            return waiting.popleft().result()

        with ThreadPoolExecutor(self._threads, "replicaq") as pool:
            try:
                for item in items:
                    waiting.append(pool.submit(work, item))
                    if len(waiting) > 2 * self._threads:
                        yield oldest()
                while waiting:
                    yield oldest()
            except BaseException:
                self._abandoned = True
                pool.shutdown(cancel_futures=True)
                raise


def run_replication(
    plan: Plan, index: int, stop: threading.Event | None = None, threads: int = 1
) -> Tally:
    """One replication of a plan with no precision. It does not depend on how many there are."""
    return Runner(plan, threads, stop=stop, together=1).replicate(index)
