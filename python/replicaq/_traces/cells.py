"""Splits lines into cells, and tells values from names and comments."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from . import durations
from .columns import plain
from .numbers import is_number

_NUMBER = r"[-+−]?(?:\d[\d.,'’\u00a0\u202f]*|[.,]\d+)(?:e[-+]?\d+)?"
_DAY = (
    r"(?:\d{1,4}[-/.年] ?(?:\d\d?|[^\W\d]{3,9})[-/.月] ?\d{1,4}日?"
    r"|\d\d?\.? [^\W\d]{3,9}\.? \d{4}|[^\W\d]{3,9}\.? \d\d?,? \d{4})"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt))?(?: ?[-+]\d\d:?\d\d)?"
_VALUE = re.compile(
    rf"{_NUMBER}|(?:[^\W\d]{{2,9}},? )?{_DAY}(?:(?:[T:]|,? +){_CLOCK}(?: \w+|[-+]\d\d)?)?"
    rf"|{_CLOCK}|\d{{8}}T\d{{6}}\S*",
    re.IGNORECASE,
)
_ONLY_DAY = re.compile(rf"(?:[^\W\d]{{2,9}},? )?{_DAY}|(?:19|20)\d\d[01]\d[0-3]\d")
_ONLY_CLOCK = re.compile(rf"{_CLOCK}(?: [a-z]{{1,5}})?", re.IGNORECASE)
_MISSING = re.compile(r"-?inf|nan?|nat|n/a|null|none|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
# Between spaces, a date and its time of day are still one cell.
_WORD = re.compile(rf'"([^"]*)"|((?:{_DAY}|\d+ days?),? {_CLOCK}(?!\S)|[^ \t]+)', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool


def split(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells. A quoted cell may go on over several lines."""
    if separator == " ":
        for line, text in enumerate(lines, first):
            yield line, [quoted or bare for quoted, bare in _WORD.findall(text.rstrip("\n"))]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise csv.Error(f"line {line:,}: {error}; look for a quote that is not closed") from None


def is_comment(text: str) -> bool:
    """Whether a line starts a comment, and not a spreadsheet error such as #N/A."""
    return text.lstrip().startswith(("#", "%", "//", "```")) and not (
        _MISSING.match(text.lstrip()) and re.match(r"\s*#[A-Z]", text)
    )


def is_value(cell: str) -> bool:
    """Whether a cell holds, or stands for, a number, a date or a duration."""
    cell = cell.strip()
    return len(cell) < 100 and bool(
        _VALUE.fullmatch(cell) or _MISSING.fullmatch(cell) or durations.is_duration(cell)
    )


def is_day(cell: str) -> bool:
    """Whether a cell is a date without a time of day."""
    return bool(_ONLY_DAY.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return bool(_ONLY_CLOCK.fullmatch(cell))


def is_one_value(cell: str) -> bool:
    """As `is_value`, but not for a list such as 1,2,3."""
    cell = cell.strip()
    return is_value(cell) and (
        "," not in cell or not re.fullmatch(_NUMBER, cell) or is_number(cell)
    )


def cells_of(text: str, separator: str) -> list[str]:
    """The cells of a single line."""
    try:
        return next(split([text], separator), (0, []))[1]
    except csv.Error:
        return [text]


def split_rows(lines: Sequence[tuple[int, str]], separator: str) -> list[Row]:
    """Line by line, so that a stray quote in a title does not swallow the header."""
    rows = []
    for line, text in lines:
        cells = cells_of(text, separator)
        # A row of data may start with a name such as #17.
        comment = is_comment(text) and (
            text.lstrip()[1:2] == " " or not any(map(is_value, cells[1:]))
        )
        if separator != " " and cells[0] in ("#", "%"):
            comment = False  # the name of a column
        if comment:
            cells = cells_of(re.sub(r"(?i)^[#%/ ]*(?:fields: *)?", "", text), separator)
        if any(cell.strip() for cell in cells):
            rows.append(Row(line, cells, comment))
    return rows


def has_names(row: Row, names: Sequence[str]) -> bool:
    """Whether a row holds all these names."""
    return {plain(name) for name in names} <= {plain(cell) for cell in row.cells}
