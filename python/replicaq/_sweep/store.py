"""A folder of finished tasks, each in a file named by the hash of what determined it."""

from __future__ import annotations

import glob
import json
import os
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from .. import _checks, _machine
from .._errors import warn
from .._simulation import Ending, ReplicationOutput, columns_of
from .._statistics.columns import COLUMNS
from .._storage import archive, atomic
from .._storage.values import Arrays, Encoder, decode
from .tasks import Outcome

_STORE, _VERSION = "replicaq store", 1
_TASK, _TASK_VERSION = "replicaq task", 3


def _packed(arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """An index of the arrays, and their bytes as one compressed entry.

    The first byte of every row comes first, then the second, and so on. Neighbouring rows are
    alike, so this compresses several times better than their own order.
    """
    index, planes = {}, []
    for name, array in arrays.items():
        index[name] = [dtype_to_descr(array.dtype), array.shape]
        if array.size:
            planes.append(np.ravel(array).view(np.uint8).reshape(len(array), -1).T.tobytes())
    return index, {"data": np.frombuffer(zlib.compress(b"".join(planes), 1), np.uint8)}


def _unpacked(index: dict[str, Any], packed: NDArray[np.uint8]) -> Arrays:
    arrays = {name: np.empty(shape, descr_to_dtype(kind)) for name, (kind, shape) in index.items()}
    size, start = sum(array.nbytes for array in arrays.values()), 0
    _machine.require_memory(2 * size, "it", "use a larger machine")
    data = zlib.decompressobj().decompress(packed.data, size + 1)
    for array in arrays.values():
        if array.size:
            planes = np.frombuffer(data, np.uint8, array.nbytes, start).reshape(-1, len(array))
            array.reshape(-1).view(np.uint8).reshape(len(array), -1)[:] = planes.T
            start += array.nbytes
    return arrays


def _upgraded(output: ReplicationOutput) -> ReplicationOutput:
    """Bring a stored output up to date: sums added since are NaN, and new fields have defaults."""
    missing = COLUMNS - output.batches.shape[1]
    jobs: Any = output.jobs
    return output._replace(
        batches=np.pad(output.batches, [(0, 0), (0, missing)], constant_values=np.nan),
        ending=Ending(output.ending),
        jobs=jobs if isinstance(jobs, dict) else columns_of(jobs),
    )


class Store:
    """Files are only ever added whole, so any number of jobs may share a store without locks."""

    def __init__(self, folder: Any) -> None:
        self.folder = atomic.check_path(folder, "store")
        if os.path.exists(self.folder) and not os.path.isdir(self.folder):
            raise ValueError(f"store={self.folder!r} is a file; give a folder, which may be new")
        self.damaged: list[str] = []
        self._writable: set[str] = set()

    def seed(self, given: int | None) -> int:
        """The given seed, or else the store's own: the one that it was first used with."""
        path = os.path.join(self.folder, "store.json")
        if not os.path.exists(path):
            atomic.prepare_folder(self.folder)
            self._keep_seed(path, self._seed_in_use(given), replace=False)
        try:
            kept = self._kept_seed(path)
        except archive.DamagedFile:
            self._keep_seed(path, kept := self._seed_in_use(given), replace=True)
            warn(f"{path} was damaged, and was written again with seed={kept}")
        return kept if given is None else given

    def _kept_seed(self, path: str) -> int:
        with open(path, "rb") as file:
            content = file.read(1 << 16)
        try:
            header = json.loads(content)
            if header["format_version"] <= _VERSION:
                return _checks.integer("seed", header["seed"], least=0)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise archive.DamagedFile from None
        raise archive.too_new(path, header, _VERSION)

    def _keep_seed(self, path: str, seed: int, replace: bool) -> None:
        with atomic.writing(path, replace=replace) as file:
            file.write(json.dumps(archive.stamp(_STORE, _VERSION) | {"seed": seed}).encode())

    def _seed_in_use(self, given: int | None) -> int:
        """The seed for a store that has none on record. Its tasks, if any, remember theirs."""
        seeds = set() if given is not None else set(self._task_seeds())
        if len(seeds) > 1:
            raise ValueError(
                f"store={self.folder!r} has lost its store.json and holds tasks of the seeds "
                f"{_checks.shown(sorted(seeds))}; give one of them as seed"
            )
        return seeds.pop() if seeds else _checks.seed(given)

    def _task_seeds(self) -> Iterator[int]:
        for path in glob.iglob(os.path.join(glob.escape(self.folder), "??", "*.npz")):
            try:
                yield archive.read(
                    path, _TASK, _TASK_VERSION, lambda header, _: int(header["seed"])
                )
            except archive.DamagedFile:
                continue

    def _path(self, key: str) -> str:
        # Cluster file systems are slow in folders of very many files.
        return os.path.join(self.folder, key[:2], f"{key}.npz")

    def get(self, key: str) -> Outcome | None:
        """The task's outcome, or None if it is missing or damaged."""

        def build(header: dict[str, Any], arrays: Arrays) -> Outcome:
            if header["key"] != key:
                raise ValueError("it holds another task")
            outputs = decode(
                header["tallies"], _unpacked(header["arrays"], arrays["data"]), [ReplicationOutput]
            )
            return tuple(map(_upgraded, outputs))

        try:
            return archive.read(self._path(key), _TASK, _TASK_VERSION, build)
        except FileNotFoundError:
            return None
        except archive.DamagedFile:
            self.damaged.append(self._path(key))
            return None

    def check_writable(self, key: str) -> None:
        """Fail before a task is run if it could not be kept. A complete store may be read-only."""
        folder = os.path.dirname(self._path(key))
        # In a shared store, another user may have made the task's folder.
        folder = folder if os.path.exists(folder) else self.folder
        if folder not in self._writable:
            atomic.prepare_folder(folder)
            self._writable.add(folder)

    def put(self, key: str, seed: int, outcome: Outcome) -> None:
        """Keep a task's outcome."""
        encoder, path = Encoder(), self._path(key)
        header = {"key": key, "seed": seed, "tallies": encoder.encode(outcome)}
        header["arrays"], arrays = _packed(encoder.arrays)
        with atomic.explained(path):
            os.makedirs(os.path.dirname(path), exist_ok=True)
        # Waiting for the disk would cost more than a small task. What a power cut spoils fails
        # its checksum, and is computed again.
        archive.write(path, archive.stamp(_TASK, _TASK_VERSION) | header, arrays, sync=False)
