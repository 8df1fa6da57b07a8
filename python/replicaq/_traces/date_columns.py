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
# A date_format with an hour and no day.
_CLOCK_FORMAT = re.compile(r"(?!.*%[djxcFD]).*%[HIX]")
# In English these are no words for a date, so only their cells can show that they hold one.
_FALSE_FRIENDS = ("data", "tag")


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


def _possible_dates(table: Table, clock: int) -> list[int]:
    """Find the columns that hold dates, or else those that are named as if they did."""
    days = [at for at in range(table.width) if at != clock and _mostly(table, at, _is_date)]
    return days or [at for at in _named_for(table, clock) if _name(table, at) not in _FALSE_FRIENDS]


def find(
    table: Table, time: Sequence[int], end: Sequence[int], date_format: str | None
) -> DateColumns:
    """Find the dates for the times of day in the last column of `time`, and in `end`."""
    if not time:
        return DateColumns()
    clock = time[-1]
    if time[0] != clock:
        date = time[0]
    elif _CLOCK_FORMAT.match(date_format or ""):
        return DateColumns(doubtful=_possible_dates(table, clock))
    elif not _mostly(table, clock, is_clock):
        return DateColumns()
    elif (named := _date_of(table, clock)) is None:
        return DateColumns(doubtful=_possible_dates(table, clock))
    else:
        date = named
    joined = {clock: date}
    for at in end:
        if _mostly(table, at, is_clock):
            own = _date_of(table, at)
            joined[at] = date if own is None else own
    return DateColumns(joined)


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
