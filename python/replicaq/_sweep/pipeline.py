"""Keeps an executor supplied with tasks, stores each as it ends, and gives them back in order."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from .. import _machine
from .._progress import Progress
from .._version import __version__
from .executors import InFlight, error_of
from .stop import stop_event
from .store import Store
from .tasks import Outcome, Task, run_task, size_of


class Pipeline:
    """An iterator over the outcomes of `tasks`. A task that fails gives its exception.

    At most `window` tasks are with the executor at once. The store is asked at the last moment,
    so that what another job has finished meanwhile is not repeated.
    """

    def __init__(
        self,
        tasks: Iterator[Task],
        executor: Executor,
        store: Store | None,
        progress: Progress,
        window: int,
        threads: int,
    ) -> None:
        self._tasks, self._store, self._progress = enumerate(tasks), store, progress
        self._window, self._threads = window, threads
        self._running: InFlight[tuple[int, Task]] = InFlight(executor)
        self._stop = stop_event(executor)
        self._ready: dict[int, Outcome | BaseException] = {}
        self._room = _machine.memory_budget() // 4  # for outcomes that wait for a slower one
        self._next = 0
        self.computed = self.reused = 0

    def __iter__(self) -> Pipeline:
        return self

    def __next__(self) -> Outcome | BaseException:
        wait = False
        while True:
            self._collect(wait)
            self._supply()
            self._progress.show(self._next + len(self._ready))
            if self._next in self._ready:
                outcome = self._ready.pop(self._next)
                self._next += 1
                self._room += size_of(outcome)
                return outcome
            if not self._running:
                raise StopIteration
            wait = True

    def _hold(self, position: int, outcome: Outcome | BaseException) -> None:
        self._ready[position] = outcome
        self._room -= size_of(outcome)

    def _supply(self) -> None:
        while len(self._running) < self._window and (self._room > 0 or not self._ready):
            if (numbered := next(self._tasks, None)) is None:
                return
            position, task = numbered
            store = self._store if task.key else None
            if store is None or (outcome := store.get(task.key)) is None:
                if store is not None:
                    store.check_writable(task.key)
                self._running.submit(
                    numbered, run_task, task, __version__, self._threads, self._stop
                )
                continue
            self._hold(position, outcome)
            self.reused += 1
            if self._next in self._ready:
                return
            self._collect(wait=False)

    def _collect(self, wait: bool) -> None:
        for (position, task), future in self._running.ended(wait):
            error = error_of(future)
            if isinstance(error, KeyboardInterrupt):
                raise error
            if error is None:
                self.computed += 1
                if self._store is not None and task.key:
                    self._store.put(task.key, task.plan.seed, future.result())
            self._hold(position, error or future.result())

    def close(self) -> None:
        """Withdraw what is still to run, and keep what has ended."""
        self._running.cancel()
        if self._stop is not None and self._running:
            self._stop.set()
            self._running.after_all(self._stop.clear)
        # Whatever ended the sweep early is already on its way to the caller.
        with contextlib.suppress(OSError):
            self._collect(wait=False)
