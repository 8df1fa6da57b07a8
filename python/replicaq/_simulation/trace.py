"""Recorded arrivals to replay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Floats, Integers
from .._model.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Value):
    """Jobs to replay. They are sorted by time, and equal times keep their order.

    Args:
        times: The arrival time of each job, 0 or more.
        sizes: One size for each job, or d: column i is the size at candidate i, whichever
            candidates get a replica.
        servers: The d candidates of each job, in order. By default they are drawn.
    """

    times: Floats
    sizes: Floats
    servers: Integers | None = None

    def __post_init__(self) -> None:
        if np.shape(self.times) == (0,):
            raise ValueError("times=[] makes an empty trace; give at least one job")
        columns = {
            "times": _checks.reals("times", self.times),
            "sizes": _checks.reals("sizes", self.sizes, dimensions=(1, 2)),
        }
        if self.servers is not None:
            flat = np.ndim(
                self.servers[0] if isinstance(self.servers, list) and self.servers else 0
            )
            table = self.servers if flat else np.asarray(self.servers)
            if isinstance(table, np.ndarray) and table.ndim == 1:
                table = table[:, None]
            columns["servers"] = _checks.indices("servers", table, dimensions=(2,))  # type: ignore[assignment]
        times = columns["times"]
        for name, column in columns.items():
            if len(column) != len(times):
                raise ValueError(
                    f"{name} has {len(column):,} rows and times has {len(times):,}; "
                    "give one row for each job"
                )
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            columns = {name: column[order] for name, column in columns.items()}
            for column in columns.values():
                column.flags.writeable = False
        self._set(**columns)

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Trace of {len(self):,} jobs, from time {self.times[0]:g} to {self.times[-1]:g}>"
