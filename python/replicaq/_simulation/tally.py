"""What one replication measured, as plain arrays. The layouts are those of csrc/measure/."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._checks import Floats, Integers
from .._core import MARK_COLUMNS, TYPE_BATCH_COLUMNS
from .._statistics.columns import COLUMNS, RESPONSE, SERVED, TIME_POWERS
from .clock import Clock
from .plan import Plan

# The columns of a job type's batch.
_in_type_batch = list(TYPE_BATCH_COLUMNS).index
TYPE_SERVED = _in_type_batch("served")
TYPE_RESPONSE = _in_type_batch("response")
TYPE_RESPONSE_SQUARED = _in_type_batch("response_squared")
TYPE_STAY = _in_type_batch("stay")
# The columns of a mark.
_in_mark = list(MARK_COLUMNS).index
TICK = _in_mark("tick")
BUSY_CARRY = _in_mark("busy_carry")
AREA_CARRY = _in_mark("area_carry")
FASTEST = _in_mark("fastest")
SLOWEST = _in_mark("slowest")

_TAILS = ("response_tails", "waiting_tails")
Table = dict[str, NDArray[Any]]
REPLICA = np.dtype(
    [("job", "i8")]
    + [(name, "f8") for name in ("arrival", "start", "end", "service")]
    + [("server", "i4"), ("fate", "u2"), ("retry", "u2")]
)
MEMBER = np.dtype([("job", "i8")] + [(name, "u4") for name in ("server", "first", "last", "type")])


class Tally(NamedTuple):
    """One finished replication. A tick is the width of the plan's first batches."""

    horizon: float
    arrivals: int
    ticks: float  # in each batch
    batches: Floats  # (batch, column)
    type_batches: Floats  # (batch, job type, column)
    marks: Floats  # (epoch, column), and a last row for the horizon
    server_busy: Floats  # (mark, server): busy time since time 0
    histograms: Floats  # rows of (epoch's tick, law, bin, weight)
    jobs: Table
    replicas: NDArray[Any]
    members: NDArray[Any]  # of the snapshots' hypergraphs
    queue_length: Integers  # (snapshot, server)
    workload: Floats
    whole_snapshots: int  # the first so many have all their members
    queues_sampled: bool
    cut_short: bool  # arrivals stopped before the measured jobs had left
    ending: str  # "" if as asked; else "crowded", "log_full", "overloaded" or "capped"
    # Rows of (mark's tick, jobs done, integral of the queue lengths) since time 0, if counted.
    flow: Floats | None = None
    # Release 0.1.0 stored neither of these.
    tails: Floats | None = None  # (batch, response or waiting time, all jobs and then each cell)
    drawn: Floats | None = None  # (batch, power) for the sizes, or no rows if none are summed


def columns_of(rows: NDArray[Any]) -> Table:
    """Views of the fields of a record array."""
    return {name: rows[name] for name in rows.dtype.names or ()}


def _type_shape(plan: Plan, batches: Floats) -> tuple[int, int, int]:
    return len(batches), len(plan.system.job_types or ()), len(TYPE_BATCH_COLUMNS)


def take_tally(plan: Plan, run: _core.Run, ending: str) -> Tally:
    """Empty a finished run into a tally."""
    raw = run.tally()
    batches = raw["batches"].reshape(-1, COLUMNS)
    marks = raw["marks"].reshape(-1, len(MARK_COLUMNS))
    columns = plan.system.servers if plan.watch is None else len(plan.watch)
    tally = Tally(
        horizon=run.now,
        arrivals=run.arrivals,
        ticks=run.ticks,
        batches=batches,
        type_batches=raw["type_batches"].reshape(_type_shape(plan, batches)),
        marks=marks,
        server_busy=raw["server_busy"].reshape(len(marks), -1),
        histograms=raw["histograms"].reshape(-1, 4),
        jobs=raw["jobs"],
        replicas=raw["replicas"].view(REPLICA),
        members=raw["members"].view(MEMBER),
        queue_length=raw["queue_length"].reshape(-1, columns)[: raw["snapshots"]],
        workload=raw["workload"].reshape(-1, columns)[: raw["snapshots"]],
        whole_snapshots=raw["whole_snapshots"],
        queues_sampled=raw["queues_sampled"],
        cut_short=raw["cut_short"],
        ending="crowded" if raw["crowded"] else ending,
        flow=flow_of(plan, raw),
        tails=None if plan.lean else _tails(raw, batches, run.ticks),
        drawn=run.drawn().reshape(-1, 3),
    )
    return _in_users_time(tally, plan.clock) if plan.clock.differs else tally


def flow_of(plan: Plan, raw: dict[str, Any], ticks: Floats | None = None) -> Floats | None:
    """A tally's `flow`, at the marks or else at the `ticks` that the run was told to count at."""
    flow = raw["flow"].reshape(-1, 2)
    if math.isnan(flow[0, 0]):
        return None
    ticks = raw["marks"][TICK :: len(MARK_COLUMNS)] if ticks is None else np.append(ticks, math.inf)
    return np.column_stack([ticks, flow[:, 0], plan.clock.duration(flow[:, 1])])


def peek(plan: Plan, run: _core.Run) -> Tally:
    """The complete batches of a run that goes on, which is enough for the means."""
    batches = run.batches().reshape(-1, COLUMNS)[:-1]
    if plan.engine == "event" and (served := batches[:, SERVED].sum()):
        # The slow jobs of the last batches have yet to leave.
        waiting = 6 * batches[:, RESPONSE].sum() / served / (plan.batch_width * run.ticks)
        batches = batches[: len(batches) - round(min(waiting, len(batches) / 4))]
    nothing: Any = np.empty((0, 4))
    marks = np.zeros((1, len(MARK_COLUMNS)))
    marks[0, [TICK, FASTEST]] = np.inf
    return Tally(
        horizon=run.now,
        arrivals=run.arrivals,
        ticks=run.ticks,
        batches=batches,
        type_batches=np.zeros(_type_shape(plan, batches)),
        marks=marks,
        server_busy=np.empty((1, 0)),
        histograms=nothing,
        jobs={"arrival": nothing},
        replicas=nothing,
        members=nothing,
        queue_length=nothing,
        workload=nothing,
        whole_snapshots=0,
        queues_sampled=False,
        cut_short=False,
        ending="",
        drawn=run.drawn().reshape(-1, 3)[: len(batches)],
    )


def _tails(raw: dict[str, Any], batches: Floats, ticks: float) -> Floats:
    count = len(batches)
    laws = [raw[name].reshape(count, -1 if count else 0) for name in _TAILS]
    tails = np.zeros((count, len(laws), 1 + max(cells.shape[1] for cells in laws)))
    for law, cells in enumerate(laws):
        tails[:, law, 0], tails[:, law, 1 : 1 + cells.shape[1]] = batches[:, SERVED], cells
    tails[: math.ceil(raw["tails_from"] / ticks)] = 0
    return tails


def _in_users_time(tally: Tally, clock: Clock) -> Tally:
    """Histograms need nothing: their bins are relative to the service time."""
    for table in (tally.jobs, columns_of(tally.replicas)):
        for name in {"arrival", "departure", "start", "end"} & table.keys():
            table[name][:] = clock.start + clock.duration(table[name])
    tally.replicas["service"] = clock.duration(tally.replicas["service"])
    return tally._replace(
        batches=clock.table(tally.batches, TIME_POWERS),
        type_batches=clock.table(tally.type_batches, tuple(TYPE_BATCH_COLUMNS.values())),
        marks=clock.table(tally.marks, tuple(MARK_COLUMNS.values())),
        server_busy=clock.duration(tally.server_busy),
        workload=clock.duration(tally.workload),
    )
