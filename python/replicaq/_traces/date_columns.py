"""Joins a date that has a column of its own to the time of day in another."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._errors import warn
from .cells import is_clock, is_day
from .columns import Column, Table, label, plain

# What the two columns are called, in the languages whose months `dates` knows and a few more.
_DATE_WORD = re.compile(r"datum|date|data|day|fecha|jour|tag|d[ií]a|日付|日期|дата")
_TIME_WORD = re.compile(r"timestamp|timeofday|time|clock|uhrzeit|zeit|heure|h?ora|tijd")
# A spreadsheet or pandas writes a date with its midnight.
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?Z?$")
_CLOCK_IN_CELL = re.compile(r"\d\d?:\d\d.*")
_DAY_CODE = re.compile(r"%[djxc]")


@dataclass
class DateColumns:
    """The columns of dates that belong, or may belong, to columns of times of day."""

    # From the position of a time of day to that of its date.
    joined: dict[int, int] = field(default_factory=dict)
    # Dates that are not certainly those of the arrivals.
    doubtful: list[int] = field(default_factory=list)


def _is_date(cell: str) -> bool:
    return is_day(_MIDNIGHT.sub("", cell))


def _mostly(table: Table, at: int, holds: Callable[[str], bool]) -> bool:
    """Whether most of a column's first cells pass a test."""
    cells = [row[at].strip() for row in table.sample if at < len(row) and row[at].strip()]
    return 2 * sum(map(holds, cells)) > len(cells)


def _name(table: Table, at: int) -> str:
    return plain(table.names[at]) if table.names else ""


def _named_for(table: Table, clock: int) -> list[int]:
    """Find the columns named as a clock's date: start_date for start_time, or else just date."""
    subject = _TIME_WORD.sub("", _name(table, clock))
    names = {at: _name(table, at) for at in range(table.width) if at != clock}
    dates = {at: _DATE_WORD.sub("", name) for at, name in names.items() if _DATE_WORD.search(name)}
    twins = [at for at, rest in dates.items() if rest == subject]
    return twins or [at for at, rest in dates.items() if not rest]


def _date_of(table: Table, clock: int) -> int | None:
    """Find the column that certainly holds the dates of these times of day."""
    if table.names is None:
        days = [at for at in range(table.width) if _mostly(table, at, _is_date)]
        return days[0] if days == [clock - 1] else None
    days = [at for at in _named_for(table, clock) if _mostly(table, at, _is_date)]
    return days[0] if len(days) == 1 else None


def find(
    table: Table, time: Sequence[int], end: Sequence[int], date_format: str | None
) -> DateColumns:
    """Find the dates for the columns of `time` and `end`. The clock's is the one to read."""
    found = DateColumns()
    if not time:
        return found
    clock = time[-1]
    if len(set(time)) == 2:
        found.joined[clock] = time[0]
    else:
        format_lacks_day = date_format is not None and not _DAY_CODE.search(date_format)
        if not (format_lacks_day or _mostly(table, clock, is_clock)):
            return found
        if format_lacks_day or (date := _date_of(table, clock)) is None:
            days = [at for at in range(table.width) if at != clock and _mostly(table, at, _is_date)]
            found.doubtful = days or _named_for(table, clock)
            return found
        found.joined[clock] = date
    for at in end:
        if _mostly(table, at, is_clock):
            own = _date_of(table, at)
            found.joined[at] = found.joined[clock] if own is None else own
    return found


def _joined(date: Column, clock: Column) -> Column:
    if clock.cells.dtype.kind == "m":
        stamps = np.datetime_as_string(np.datetime64(0, "ns") + clock.cells)
        # A length of a day or more is no time of day, and is refused with its row.
        clock = replace(clock, cells=np.char.replace(stamps, "1970-01-01T", ""))
    clocks = np.array([cell.strip() for cell in clock.as_text().cells], dtype=object)
    if (missing := clocks == "").any():
        raise clock.error(int(np.argmax(missing)), "is not a time of day; correct it")
    codes, distinct = pd.factorize(date.as_text().cells)
    days = np.array([_MIDNIGHT.sub("", day.strip()) + " " for day in distinct], dtype=object)
    return Column(days[codes] + clocks, f"{date.label} with {clock.label}", clock.place)


def join(
    table: Table, found: DateColumns, columns: Mapping[int, Column], clock: int
) -> dict[int, Column]:
    """Return the columns, with each time of day behind its date."""
    for at in found.doubtful:
        days = {_CLOCK_IN_CELL.sub("", cell) for cell in pd.unique(columns[at].as_text().cells)}
        if len({day.strip() for day in days} - {""}) > 1:
            warn(
                f"the times of day in {table.source} were read without column "
                f"{columns[at].label}; if it holds their dates, give "
                f"time=[{label(at, table.names)}, {label(clock, table.names)}]"
            )
    joined = {at: _joined(columns[date], columns[at]) for at, date in found.joined.items()}
    return {**columns, **joined}
