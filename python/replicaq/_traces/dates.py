"""Dates and times of day, in ISO and local spellings."""

from __future__ import annotations

import datetime
import re
import unicodedata
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import Integers, shown
from .._errors import warn
from . import iso
from .columns import Column

Instants = NDArray[np.datetime64]
Texts = NDArray[np.object_]

_SECOND = 10**9
_DAY = 86_400 * _SECOND
_STAMP = re.compile(
    r"(?:(?P<day>.*?)(?:[T:_]|,?\s+(?:at\s+)?))??"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,5})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?: utc)?(?: (?P<year>\d{4}))?",
    re.IGNORECASE | re.ASCII,
)
# The starts of month names in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = [
    re.compile(starts)
    for starts in (
        "jan|jän|ene|gen",
        "feb|f[eé]v",
        "mar|mär|mrz|mrt|maa",
        "apr|avr|abr",
        "may|mai|mag|mei",
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|ao[uû]|ago",
        "sep|set",
        "o[ckut]t",
        "nov",
        "d[eéi][cz]",
    )
]
# Hours east of Greenwich: the names of RFC 5322, and the European ones.
_ZONES = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_NOT_A_DATE = "is not a date or a time; correct it, or give date_format, such as '%d/%m/%Y %H:%M'"

_AMBIGUOUS = (
    "is ambiguous: the day or the month may come first; give day_first=True or "
    "day_first=False, or else date_format"
)
# By the largest unit that a format has: the time after which it starts again, and the problem.
_PAST_MIDNIGHT = (
    _DAY,
    "may lie past midnight; add the dates, or give their column too, as in time=['date', 'time']",
)
_CYCLES = {
    "mbBj": (365 * _DAY, "may lie in another year; add the years"),
    "d": (28 * _DAY, "may lie in another month; add the months"),
    "HIX": _PAST_MIDNIGHT,
    "M": (3600 * _SECOND, "may lie in another hour; add the hours"),
    "S": (60 * _SECOND, "may lie in another minute; add the minutes"),
}
_WEEKDAY = re.compile("mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE)


class _NotADate(ValueError):
    """A spelling that is not known here, as against one that is ambiguous."""


@dataclass(frozen=True)
class _Stack(Column):
    """Columns end to end, so that all get the same order of day and month, and the same clock."""

    parts: Sequence[Column] = ()

    def error(self, row: int, problem: str) -> ValueError:
        part, row = divmod(int(row), len(self.parts[0].cells))
        error = self.parts[part].error(row, problem)
        return _NotADate(*error.args) if problem == _NOT_A_DATE else error


def check_time_zone(name: object) -> zoneinfo.ZoneInfo | None:
    """The checked `time_zone` argument."""
    try:
        return None if name is None else zoneinfo.ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"time_zone={shown(name)} is unknown; give one such as 'UTC' or 'Europe/Berlin'"
        ) from None


def _day_number(text: str, order: str) -> int | None:
    """Days since 1970. `order`, such as "dmy", matters only where the text leaves it open."""
    fields = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text.casefold())
    months = [n for word in words for n, month in enumerate(_MONTHS, 1) if month.match(word)]
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if months and len(fields) == 2:
        fields.insert(1, str(months[-1]))
        order = "dmy"
    elif len(fields) != 3 or len(words) > 1:
        return None
    if len(fields[0]) == 4:
        order = "ymd"
    elif order == "ymd" and "-" not in text:
        return None
    year, month, day = (int(fields[order.index(part)]) for part in "ymd")
    if len(fields[order.index("y")]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        days = (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return None
    return days if year in iso.YEARS else None


def _days(column: Column, texts: Texts, day_first: bool | None) -> Integers:
    """The day of each row, under the one order of day and month that fits every row."""
    codes, distinct = pd.factorize(texts)
    orders = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy",)}[day_first]
    readings = [[_day_number(text, order) for text in distinct] for order in orders]
    whole = [np.array(days, dtype=np.int64) for days in readings if None not in days]
    if not whole:
        bad = max(days.index(None) for days in readings)
        problem = _NOT_A_DATE
        if any(_day_number(distinct[bad], order) is not None for order in ("dmy", "mdy")):
            cause = "the rows above" if day_first is None else f"day_first={day_first}"
            problem = f"has its day and month in another order than {cause}; use one order"
        raise column.error(int(np.argmax(codes == bad)), problem)
    for other in whole[1:]:
        # Only differences count, so a trace within one day reads the same either way.
        if (differs := other - other[0] != whole[0] - whole[0][0]).any():
            raise column.error(int(np.argmax(differs[codes])), _AMBIGUOUS)
    return whole[0][codes]


def _clock(match: re.Match[str]) -> int | None:
    """Nanoseconds since midnight."""
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if hour > (12 if match["half"] else 23) or minute > 59 or second > 60:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    fraction = int((match["fraction"] or "")[:9].ljust(9, "0"))
    return ((hour * 60 + minute) * 60 + second) * _SECOND + fraction


def _offset(zone: str) -> int | None:
    """Nanoseconds east of Greenwich, from text such as "cet", "+0530" or "utc-5"."""
    match = re.fullmatch(r"([a-z]*)(?:([-+])(\d\d??):?(\d\d)?)?", zone)
    if match is None or (match[1] not in _ZONES and not match[2]):
        return None
    if not match[2]:
        return _ZONES[match[1]] * 3600 * _SECOND
    minutes = int(match[3]) * 60 + int(match[4] or 0)
    return (-60 if match[2] == "-" else 60) * minutes * _SECOND


def _to_utc(column: Column, local: Instants, rows: Integers, zone: zoneinfo.ZoneInfo) -> Instants:
    index = pd.DatetimeIndex(local)
    try:
        placed = index.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except Exception:  # The class differs between pandas releases.
        placed = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        raise column.error(
            rows[np.argmax(placed.isna())],
            f"is skipped or repeated when the clocks change in time_zone={zone.key!r}; "
            "write its offset, such as +01:00",
        )
    return placed.tz_convert(None).to_numpy()


def _check_cycle(column: _Stack, nanoseconds: Integers, period: int, problem: str) -> None:
    """Refuse stamps that seem to start again, as times of day do at midnight."""
    rows = nanoseconds.reshape(len(column.parts), -1)
    for part, steps in enumerate(np.diff(rows)):
        small = steps[np.abs(steps) <= period // 2]
        newest_first = len(small) > 0 and small.min() < 0 and (small <= 0).all()
        if (wraps := (steps < -period // 2) | (newest_first & (steps > period // 2))).any():
            raise column.error(part * rows.shape[1] + int(np.argmax(wraps)) + 1, problem)


def _day_and_zone(match: re.Match[str]) -> tuple[str, str]:
    day = f"{match['day'] or ''} {match['year'] or ''}".strip()
    return day, f"{match['zone'] or ''}{match['offset'] or ''}".lower()


def _split_aligned(cells: Texts) -> tuple[Integers, Texts, Texts] | None:
    """As `_split`, on bytes, if every row has its clock in the same place, as in a log."""
    width = len(cells[0])
    first = _STAMP.fullmatch(cells[0]) if width <= 100 else None
    if not first or not first["second"] or len(first["hour"]) < 2 or first["half"]:
        return None
    start, stop = first.start("hour"), max(first.end("second"), first.end("fraction"))
    if set(map(len, cells)) != {width} or not all(map(str.isascii, cells)):
        return None
    text = cells.astype(f"S{width}").view(np.uint8).reshape(-1, width)
    places = [at for at in range(start, stop) if cells[0][at].isdigit()]
    digits = text[:, places] - np.uint8(48)
    if (digits > 9).any() or (digits[:, [2, 4]] > 5).any():
        return None
    weights = [seconds * _SECOND for seconds in (36_000, 3600, 600, 60, 10, 1)]
    weights += [_SECOND // 10**place for place in range(1, len(places) - 5)]
    clocks = digits @ np.array(weights, dtype=np.int64)
    # With the clock at zero, few distinct stamps are left.
    text[:, places] = ord("0")
    codes, distinct = pd.factorize(text.view(f"S{width}").ravel().astype(object))
    found = []
    for stamp in distinct:
        match = _STAMP.fullmatch(stamp.decode())
        if not match or match["half"] or match.regs[2:6] != first.regs[2:6]:
            return None
        found.append(_day_and_zone(match))
    days, zones = np.array(found, dtype=object).T
    return (clocks, days[codes], zones[codes]) if clocks.max() < _DAY else None


def _split(column: Column) -> tuple[Integers, Texts, Texts]:
    """Each row's nanoseconds since midnight, and the text of its day and of its zone."""
    days, zones = [], []
    clocks = np.zeros(len(column.cells), dtype=np.int64)
    shared: dict[str, str] = {}
    for row, cell in enumerate(column.cells):
        day, named = unicodedata.normalize("NFKC", cell).strip(), ""
        if not day or len(day) > 100:
            raise column.error(row, _NOT_A_DATE)
        if ":" not in day:
            day = re.sub(r"(?<=\d{8}T)(\d\d)(\d\d)(\d\d)", r"\1:\2:\3", day)
        if ":" in day:
            if (match := _STAMP.fullmatch(day)) is None or (clock := _clock(match)) is None:
                raise column.error(row, _NOT_A_DATE)
            clocks[row] = clock
            day, named = _day_and_zone(match)
        days.append(shared.setdefault(day, day))
        zones.append(shared.setdefault(named, named))
    return clocks, np.array(days, dtype=object), np.array(zones, dtype=object)


def _spelled(column: _Stack, day_first: bool | None, zone: zoneinfo.ZoneInfo | None) -> Instants:
    clocks, days, zones = _split_aligned(column.cells) or _split(column)
    if any(days):
        clocks += _days(column, days, day_first) * _DAY
    else:
        _check_cycle(column, clocks, *_PAST_MIDNIGHT)
    instants = clocks.view("datetime64[ns]")
    codes, distinct = pd.factorize(zones)
    for code, named in enumerate(distinct):
        rows = np.flatnonzero(codes == code)
        if (offset := _offset(named)) is not None:
            clocks[rows] -= offset
        elif zone is not None:
            instants[rows] = _to_utc(column, instants[rows], rows, zone)
        elif len(distinct) > 1:
            raise column.error(
                rows[0], "has no known time zone, unlike other rows; give time_zone for such rows"
            )
    return instants


def _respelled(column: _Stack, form: str, day_first: bool | None) -> _Stack:
    """In ISO spelling, the stamps that only pandas's "ISO8601" or "mixed" can read."""
    cells = np.empty(len(column.cells), dtype=object)
    for row, cell in enumerate(map(str.strip, column.cells)):
        orders = [True, False] if day_first is None else [day_first]
        readings = {
            pd.to_datetime(cell, format=form, dayfirst=order, errors="coerce")
            for order in ([False] if cell[:4].isdigit() else orders)
        }
        # pandas would take "now", and put a time of day on today's date.
        if pd.NaT in readings or not re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", cell):
            raise column.error(row, _NOT_A_DATE)
        if len(readings) > 1:
            raise column.error(row, _AMBIGUOUS)
        cells[row] = readings.pop().isoformat()
    return replace(column, cells=cells)


def _strptime(cells: list[str], form: str, year: str = "") -> pd.DatetimeIndex:
    texts, full = ([f"{year} {cell}" for cell in cells], f"%Y {form}") if year else (cells, form)
    try:
        return pd.to_datetime(texts, format=full, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        cause = str(error).replace(full, form)
        advice = "; for Unix time give time_unit='s' instead" if "%s" in form else ""
        raise ValueError(f"date_format={shown(form)} is not allowed: {cause}{advice}") from None


def _formatted(column: _Stack, form: str) -> Instants:
    cells = [cell.strip() for cell in column.cells]
    codes = set(re.findall("%(.)", form))
    has_year = bool(codes & set("YyGcx"))
    index = _strptime(cells, form, "" if has_year else "2001")
    if index.hasnans and not has_year:
        index = _strptime(cells, form, "2000")  # It may hold 29 February.
    # pandas takes these two words under any format.
    if (bad := index.isna() | pd.Index(cells).isin(["now", "today"])).any():
        raise column.error(int(np.argmax(bad)), f"does not fit date_format={form!r}; correct it")
    instants: Instants = index.tz_convert(None).to_numpy()
    if "I" in codes and "p" not in codes:
        nanoseconds = instants.astype("datetime64[ns]").view(np.int64)
        _check_cycle(column, nanoseconds, _DAY // 2, "may lie past noon or midnight; add %p")
    if not has_year:
        _check_without_year(column, index, codes)
    return instants


def _check_without_year(column: _Stack, index: pd.DatetimeIndex, codes: set[str]) -> None:
    nanoseconds = index.tz_convert(None).to_numpy().astype("datetime64[ns]").view(np.int64)
    for units, cycle in _CYCLES.items():
        if codes & set(units):
            _check_cycle(column, nanoseconds, *cycle)
            break
    # strptime reads the name of a day, and then ignores it.
    if codes & set("aA") and not codes & set("dj"):
        names = np.array(["".join(_WEEKDAY.findall(cell)).lower() for cell in column.cells])
        if (other := names != names[0]).any():
            raise column.error(int(np.argmax(other)), _PAST_MIDNIGHT[1])
    later = index.month > 2
    if index.year[0] == 2001 and "j" not in codes and later.any() and not later.all():
        error = column.error(int(np.argmax(later)), "may follow a 29 February; add the years")
        warn(f"{error}. It was read as in a year without one")


def _stacked(columns: Sequence[Column]) -> _Stack:
    if len({(column.cells.dtype.kind, column.zoned) for column in columns}) > 1:
        columns = [column.as_text() for column in columns]
    first = columns[0]
    cells = np.concatenate([each.cells for each in columns]) if columns[1:] else first.cells
    return _Stack(cells, first.label, first.place, first.zoned, parts=columns)


def _instants(
    column: _Stack, day_first: bool | None, date_format: str | None, zone: zoneinfo.ZoneInfo | None
) -> Instants:
    if column.cells.dtype.kind == "M":
        instants, zoned = column.cells, column.zoned
        if (missing := np.isnat(instants)).any():
            raise column.error(int(np.argmax(missing)), "is not a date; correct it")
    elif date_format in ("ISO8601", "mixed"):
        # pandas reads each row by itself under these, so it would miss what rows show together.
        try:
            return _instants(column, day_first, None, zone)
        except _NotADate:
            return _instants(_respelled(column, date_format, day_first), None, None, zone)
    elif date_format is not None:
        instants = _formatted(column, date_format)
        zoned = bool(re.search("%z|Z$|UTC|GMT|%Z", date_format))
    else:
        zoned = iso.is_zoned(column.cells[0])
        if (parsed := iso.parse(column.cells, zoned)) is None:
            return _spelled(column, day_first, zone)
        instants = parsed
    if zoned or zone is None:
        return instants
    return _to_utc(column, instants, np.arange(len(instants)), zone)


def to_instants(
    columns: Sequence[Column],
    day_first: bool | None = None,
    date_format: str | None = None,
    zone: zoneinfo.ZoneInfo | None = None,
) -> Instants:
    """A row of dates for each column, all on one clock. `zone` is for those that name none."""
    try:
        instants = _instants(_stacked(columns), day_first, date_format, zone)
    except _NotADate as error:
        raise ValueError(*error.args) from None
    return instants.reshape(len(columns), -1)
