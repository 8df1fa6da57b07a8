"""Handing tasks to a `concurrent.futures.Executor`, and the executors of the command line."""

from __future__ import annotations

import contextlib
import itertools
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, Generic, TypeVar

from .._checks import shown
from .._extras import import_extra

_Tag = TypeVar("_Tag")
_TICK_SECONDS = 0.1
_CONNECT_SECONDS = 60


def as_executor(executor: Any) -> Executor:
    """The checked `executor` argument. A Dask client or cluster stands for its executor."""
    if hasattr(executor, "get_client"):
        executor = executor.get_client()
    if hasattr(executor, "get_executor"):
        # Otherwise Dask hashes every argument, to merge calls that look equal.
        executor = executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            f"executor={shown(executor)} is not an executor; give a concurrent.futures.Executor "
            "such as ProcessPoolExecutor(), or a Dask Client, or None for local threads"
        )
    return executor


class InFlight(Generic[_Tag]):
    """The calls that have been submitted and not yet collected, each with a tag."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._tags: dict[Future[Any], _Tag] = {}
        # concurrent.futures.wait would visit every pending call each time that one ends.
        self._ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._tags)

    def submit(self, tag: _Tag, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call. An executor that refuses it makes it a call that failed."""
        try:
            future = self._executor.submit(function, *arguments)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._tags[future] = tag
        future.add_done_callback(self._ended.put)

    def ended(self, wait: bool) -> Iterator[tuple[_Tag, Future[Any]]]:
        """The calls that have ended. With `wait`, the first is given a moment to do so."""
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


@contextlib.contextmanager
def dask_executor(scheduler: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler, given by its address or its scheduler file."""
    distributed = import_extra("distributed", "dask", "--dask")
    where = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    with distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        yield as_executor(client)


@contextlib.contextmanager
def mpi_executor() -> Iterator[Executor | None]:
    """On rank 0, the other ranks. They work until rank 0 is done, and then get None."""
    try:
        import_extra("mpi4py.MPI", "mpi", "--mpi")
    except RuntimeError as error:
        raise ImportError(
            f"--mpi found no MPI library ({str(error).splitlines()[0]}); "
            "load your cluster's MPI module, or run pip install mpich"
        ) from None
    with import_extra("mpi4py.futures", "mpi", "--mpi").MPICommExecutor() as executor:
        yield executor
