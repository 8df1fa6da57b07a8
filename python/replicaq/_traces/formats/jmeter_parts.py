"""The rows of JMeter's results that count a sample again: transactions and sub-results."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._checks import Floats
from ..._errors import warn
from .. import dates
from ..columns import Column, Mask

# JMeter itself knows a Transaction Controller's row by this message.
_TRANSACTION = "Number of samples in transaction"
# A redirect or an embedded resource is labelled as its sample, with a number.
_NUMBERED = re.compile(r"-\d+$")
# A start and a duration are each rounded to a millisecond.
_ROUNDING_MS = 2


def _numbers(column: Column) -> Floats:
    return pd.to_numeric(pd.Series(column.cells), errors="coerce").to_numpy(dtype=float)


def _milliseconds(stamps: Column) -> Floats:
    """Read the stamps, with NaN where one cannot be read. The reader reports those later."""
    numbers = _numbers(stamps)
    if stamps.cells.dtype.kind != "M" and not np.isnan(numbers).all():
        return numbers
    try:
        (instants,) = dates.to_instants([stamps])
    except ValueError:
        return np.full(len(numbers), np.nan)
    return (instants - instants.min()) / np.timedelta64(1, "ms")


class _Samples:
    """The thread and the interval of each row."""

    def __init__(self, columns: Mapping[str, Column], stamp: str | None, count: int) -> None:
        self.threads = [""] * count
        if "threadName" in columns:
            self.threads = columns["threadName"].as_text().cells.tolist()
        starts = lengths = np.full(count, np.nan)
        if "timeStamp" in columns and "elapsed" in columns:
            starts, lengths = _milliseconds(columns["timeStamp"]), _numbers(columns["elapsed"])
        if stamp == "end":
            starts = starts - lengths
        self.starts, self.ends = starts.tolist(), (starts + lengths).tolist()

    def lies_outside(self, row: int, whole: int) -> bool:
        """Whether a row certainly is no part of another. Unknown times show nothing."""
        start, end = self.starts[whole], self.ends[whole]
        return (
            self.starts[row] < start - _ROUNDING_MS
            or self.ends[row] > end + _ROUNDING_MS
            or self.ends[row] > self.starts[row] >= end
        )


def _sub_results(labels: list[str], is_transaction: Mask, samples: _Samples) -> Mask:
    """Find the rows that follow their sample, bear its label with a number, and lie within it."""
    found = np.zeros(len(labels), dtype=bool)
    parent_labels = {label: _NUMBERED.sub("", label) for label in set(labels)}
    latest: dict[tuple[str, str], int] = {}
    for row, (label, thread) in enumerate(zip(labels, samples.threads, strict=True)):
        if is_transaction[row]:
            continue
        parent = latest.get((parent_labels[label], thread))
        if parent is not None and parent_labels[label] != label:
            found[row] = not samples.lies_outside(row, parent)
        # Resources that were fetched in parallel may lack the name of their thread.
        latest[label, thread] = latest[label, ""] = row
    return found


def _totals(labels: list[str], is_transaction: Mask, is_sample: Mask, samples: _Samples) -> Mask:
    """Find the transactions whose samples have rows of their own.

    A transaction's elapsed time leaves out its pauses, so its samples need not lie within it.
    """
    with_samples = set()
    last_sample: dict[str, int] = {}
    waiting: dict[str, list[int]] = {}
    for row in np.flatnonzero(is_transaction | is_sample).tolist():
        thread, start = samples.threads[row], samples.starts[row]
        if is_sample[row]:
            # Under "Generate parent sample", a transaction comes before its samples.
            for total in waiting.pop(thread, ()):
                if not start >= samples.ends[total]:
                    with_samples.add(labels[total])
            last_sample[thread] = row
            continue
        waiting.setdefault(thread, []).append(row)
        if thread in last_sample and not samples.starts[last_sample[thread]] < start - _ROUNDING_MS:
            with_samples.add(labels[row])
    return is_transaction & np.array([label in with_samples for label in labels])


def counted_twice(columns: Mapping[str, Column], stamp: str | None) -> Mask | bool:
    """Find the rows whose time is also in the rows of samples."""
    if not columns:
        return False
    count = len(next(iter(columns.values())).cells)
    is_transaction = np.zeros(count, dtype=bool)
    if "responseMessage" in columns:
        is_transaction = columns["responseMessage"].test(lambda text: text.startswith(_TRANSACTION))
    labels = [""] * count
    if "label" in columns:
        labels = columns["label"].as_text().cells.tolist()
    distinct = set(labels)
    has_parts = any(
        _NUMBERED.sub("", each) in distinct for each in filter(_NUMBERED.search, distinct)
    )
    if not (has_parts or is_transaction.any()):
        return False
    samples = _Samples(columns, stamp, count)
    is_part = _sub_results(labels, is_transaction, samples)
    is_sample = ~is_transaction & ~is_part
    is_total = _totals(labels, is_transaction, is_sample, samples)
    if is_sample.any() and (kept := is_transaction & ~is_total).any():
        warn(
            f"{columns['responseMessage'].place(int(np.argmax(kept)))}: no samples of this "
            f"transaction were found, so {kept.sum():,} such row(s) count as jobs; if they are "
            "totals of other rows, give the labels of the samples in where"
        )
    return is_part | is_total
