"""Handing tasks to a `concurrent.futures.Executor`."""

from __future__ import annotations

import contextlib
import itertools
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Any, Generic, TypeVar

from .._checks import shown
from . import clusters, processes
from .sealed import Seals

_Tag = TypeVar("_Tag")
_TICK_SECONDS = 0.1


def as_executor(executor: Any) -> Executor:
    """The checked `executor` argument. A Dask client or cluster stands for its executor."""
    if hasattr(executor, "get_client"):
        executor = executor.get_client()
    if hasattr(executor, "get_executor"):
        executor = clusters.DaskExecutor(executor)
    if type(executor).__module__.startswith("mpi4py."):
        clusters.check_mpi_world(f"executor={type(executor).__name__}()")
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            f"executor={shown(executor)} is not an executor; give a concurrent.futures.Executor "
            "such as ProcessPoolExecutor(), or a Dask Client, or None for local threads"
        )
    return executor


def error_of(future: Future[Any]) -> BaseException | None:
    """Why a call that has ended gave no result."""
    error = CancelledError() if future.cancelled() else future.exception()
    return None if error is None else processes.explained(error)


class InFlight(Generic[_Tag]):
    """The calls that have been submitted and not yet collected, each with a tag."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._seals = executor, Seals()
        self._tags: dict[Future[Any], _Tag] = {}
        # concurrent.futures.wait would visit every pending call each time that one ends.
        self._ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._tags)

    def submit(self, tag: _Tag, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call. An executor that refuses it makes it a call that failed."""
        try:
            if not isinstance(self._executor, ThreadPoolExecutor):
                function = self._seals.around(function, arguments)
            if isinstance(self._executor, ProcessPoolExecutor):
                future = processes.submit(self._executor, function, *arguments)
            else:
                future = self._executor.submit(function, *arguments)
        except processes.UnguardedScript:
            raise
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._tags[future] = tag
        future.add_done_callback(self._ended.put)

    def ended(self, wait: bool) -> Iterator[tuple[_Tag, Future[Any]]]:
        """The calls that have ended. With `wait`, the first is given a moment to do so."""
        if wait and self._ended.empty() and isinstance(self._executor, clusters.DaskExecutor):
            self._executor.watch()
        with contextlib.suppress(queue.Empty):
            while True:
                future = self._ended.get(wait, _TICK_SECONDS)
                yield self._tags.pop(future), future
                wait = False

    def cancel(self) -> None:
        """Withdraw the calls that have not started."""
        for future in list(self._tags):
            future.cancel()

    def after_all(self, action: Callable[[], None]) -> None:
        """Call `action`, perhaps on another thread, once every call has ended."""
        count, ended = len(self._tags), itertools.count(1)

        def note(_: Future[Any]) -> None:
            if next(ended) == count:
                action()

        for future in list(self._tags):
            future.add_done_callback(note)
