"""Joins the records of the replications into the arrays of a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._results.snapshots import Snapshots
from ..output.replication import REPLICA, ReplicationOutput, Table, columns_of
from ..plan.plan import Plan

# In the order of Fate in csrc/measure/records.hpp.
_FATES = np.array(["needed", "surplus", "cancelled", "expired", "rejected", "abandoned"])


def _column(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    dtype = np.int64 if parts[0].dtype.kind in "iu" else np.float64
    if len(parts) == 1:
        return np.ascontiguousarray(parts[0], dtype)  # the engine's own memory, if it fits
    return np.concatenate(parts, dtype=dtype)


def _table(parts: Sequence[Table]) -> Table:
    table = {name: _column([part[name] for part in parts]) for name in parts[0]}
    lengths = [len(part["arrival"]) for part in parts]
    # Zeros take no memory until they are written.
    table["replication"] = (
        np.zeros(lengths[0], np.int64)
        if len(parts) == 1
        else np.repeat(np.arange(len(parts)), lengths)
    )
    return table


def job_table(plan: Plan, outputs: Sequence[ReplicationOutput]) -> Table | None:
    if "jobs" not in plan.record:
        return None
    table = _table([each.jobs for each in outputs])
    if plan.system.job_types is None:
        del table["type"]
    return table


def replica_table(plan: Plan, outputs: Sequence[ReplicationOutput]) -> Table | None:
    if "hyperedges" not in plan.record:
        return None
    # Stored tasks of version 1 have no retries, and two more bytes for the fate.
    table = _table([columns_of(each.replicas.view(REPLICA)) for each in outputs])
    if not plan.system._uses("retries"):
        del table["retry"]
    return table | {"fate": _FATES[table["fate"]]}


def snapshots(plan: Plan, outputs: Sequence[ReplicationOutput]) -> Snapshots | None:
    if plan.snapshots is None:
        return None
    # An overloaded run may stop before its last snapshots.
    taken = min(len(each.workload) for each in outputs)
    return Snapshots(
        times=plan.snapshots[:taken],
        servers=np.arange(plan.system.servers) if plan.watch is None else plan.watch,
        queue_length=np.stack([each.queue_length[:taken] for each in outputs]),
        workload=np.stack([each.workload[:taken] for each in outputs]),
        _members=tuple(each.members for each in outputs),
        _whole=tuple(each.whole_snapshots for each in outputs),
    )
