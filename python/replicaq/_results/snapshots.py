"""The state of the servers at chosen times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Floats, Integers
from .hypergraph import Hypergraph


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """Each server's state just after everything that happens at each of `times`.

    Attributes:
        times: The times, rising.
        servers: The server of each column: all of them, or those in `watch`.
        queue_length: Replicas present, shaped (replication, time, server).
        workload: Workloads, shaped likewise.
    """

    times: Floats
    servers: Integers
    queue_length: Integers
    workload: Floats
    # For each replication: the replicas in its snapshots, and how many of those are whole.
    _members: tuple[NDArray[Any], ...]
    _whole: tuple[int, ...]

    def hypergraph(self, replication: int = 0, index: int = -1) -> Hypergraph:
        """The live jobs of one replication at `times[index]`, as hyperedges over `servers`."""
        replication = _position("replication", replication, len(self._members))
        index = _position("index", index, len(self.times))
        if index >= self._whole[replication]:
            raise ValueError(
                f"index={index} has no hypergraph: by then the snapshots had held more replicas "
                "than are kept; give fewer times, a lower load, or watch=[some servers]"
            )
        members = self._members[replication]
        members = members[(members["first"] <= index) & (index < members["last"])]
        # Members are stored in queue order, which a stable sort keeps.
        members = members[np.argsort(members["server"], kind="stable")]
        server = members["server"].astype(np.int64)
        place = np.arange(len(server)) - np.searchsorted(server, server)
        order = np.lexsort((server, members["job"]))
        return Hypergraph(
            time=float(self.times[index]),
            servers=self.servers,
            job=members["job"][order],
            server=server[order],
            place=place[order],
            job_type=members["type"][order].astype(np.int64),
        )

    def __repr__(self) -> str:
        return "<Snapshots of {:,} replication(s), {:,} time(s) and {:,} server(s)>".format(
            *self.workload.shape
        )


def _position(name: str, value: int, count: int) -> int:
    return _checks.integer(name, value, least=-count, most=count - 1) % count
