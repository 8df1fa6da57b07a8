"""The signal that ends tasks which an executor has already started, and so cannot cancel."""

from __future__ import annotations

import contextlib
import os
import tempfile
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any


class _FileEvent(threading.Event):
    """An event that reaches the other processes of this machine: it is set while a file exists.

    Those of multiprocessing cannot be sent to a pool that is already running.
    """

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path,)

    def is_set(self) -> bool:
        return os.path.exists(self._path)

    def set(self) -> None:
        with contextlib.suppress(OSError):
            open(self._path, "xb").close()

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._path)


def stop_event(executor: Executor) -> threading.Event | None:
    """An event that the executor's workers can see, or None if they may be on other machines."""
    if isinstance(executor, ThreadPoolExecutor):
        return threading.Event()
    if isinstance(executor, ProcessPoolExecutor):
        with contextlib.suppress(OSError):  # No folder is writable.
            folder = tempfile.gettempdir()
            return _FileEvent(os.path.join(folder, f"replicaq-stop-{os.urandom(16).hex()}"))
    return None
