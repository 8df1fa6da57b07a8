"""Columns of a table: finding them by name or position, and pointing at a bad cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import shown, suggestion

Key = str | int
Mask = NDArray[np.bool_]
# This many rows show what a column holds.
SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Column:
    """The cells of one column, as numbers, dates or text."""

    cells: NDArray[Any]
    label: str
    # Names the place of a row, such as "trace.csv, line 12".
    place: Callable[[int], str]
    # Whether its dates are already on the clock of UTC.
    zoned: bool = False
    # What to do about an empty cell, where the kind of file says more than the usual message.
    if_empty: str | None = None

    def error(self, row: int, problem: str) -> ValueError:
        """The error for one cell."""
        cell = self.cells[row]
        text = str(cell) if self.cells.dtype.kind in "mM" else shown(cell)
        if isinstance(cell, str) and not cell.strip():
            text, problem = "an empty cell", self.if_empty or problem
        return ValueError(f"{self.place(int(row))}: {text} in column {self.label} {problem}")

    def only(self, rows: NDArray[np.intp]) -> Column:
        """These rows, each still knowing its place."""
        return replace(self, cells=self.cells[rows], place=lambda row: self.place(int(rows[row])))

    def as_text(self) -> Column:
        """With numbers and dates spelled out."""
        if self.cells.dtype == object:
            return self
        if self.cells.dtype.kind == "M":
            texts = np.datetime_as_string(self.cells, timezone="UTC" if self.zoned else "naive")
        else:
            texts = self.cells.astype(str)
        return replace(self, cells=texts.astype(object), zoned=False)

    def test(self, holds: Callable[[str], object]) -> Mask:
        """Which rows pass a test of their text. Each distinct cell is tested once."""
        codes, distinct = pd.factorize(self.as_text().cells)
        return np.array([bool(holds(cell.strip())) for cell in distinct], dtype=bool)[codes]


@dataclass(frozen=True)
class Request:
    """What the reader wants of a table."""

    # The first holds the times.
    positions: Sequence[int]
    # Those that must come as they are written, and not as numbers or dates.
    verbatim: Sequence[int] = ()
    # For each column of `where`, whether a cell lets its row be kept.
    tests: Mapping[int, Callable[[str], bool]] = field(default_factory=dict)
    # Those that a short row may lack, which then has an empty cell.
    optional: Sequence[int] = ()


@dataclass(frozen=True)
class Table:
    """A file whose columns are known, but not yet read. Without a header it has no `names`."""

    source: str
    names: Sequence[str] | None
    width: int
    cut: Callable[[Request], list[Column]]
    separator: str | None = None
    # Further spellings of the names, as `plain` gives them.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # The first rows as text, where the columns are not known in advance.
    sample: Sequence[Sequence[str]] = ()

    def find(self, argument: str, key: Key) -> int:
        """The position of the column that `argument` names."""
        if isinstance(key, str):
            key = self.aliases.get(plain(key), key)
        return _find(argument, key, self.names, self.width, self.source)

    def first_of(self, *names: str) -> int | None:
        """The position of the first of these names that the table has."""
        known = [plain(name) for name in self.names or ()]
        return next((known.index(name) for name in map(plain, names) if name in known), None)


def no_rows(source: str) -> ValueError:
    """The error for a file that has nothing below its header."""
    return ValueError(f"{source} has no rows of data, so the trace is empty; give at least one job")


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def is_position(key: Key) -> bool:
    """Whether `key` counts columns. On a command line a position arrives as digits."""
    return isinstance(key, int) or key.isdecimal()


def _find(argument: str, key: Key, names: Sequence[str] | None, width: int, source: str) -> int:
    if isinstance(key, str):
        spellings: tuple[Callable[[str], str], ...] = (str.strip, plain)
        for spelling in spellings:
            found = [i for i, name in enumerate(names or ()) if spelling(name) == spelling(key)]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"{argument}={key!r} fits {len(found)} columns of {source}; "
                    f"give a position instead, such as {argument}={found[0]}"
                )
    if is_position(key):
        if 0 <= int(key) < width:
            return int(key)
        raise ValueError(
            f"{argument}={key} is not a column of {source}, which has {width}; "
            f"positions count from 0 to {width - 1}"
        )
    if names is None:
        raise ValueError(
            f"{argument}={shown(key)} is a name, but {source} has no header; "
            "give the columns by position, such as time=0 and size=1"
        )
    known = [name.strip()[:60] for name in names if name.strip()]
    raise ValueError(
        f"{argument}={shown(key)} is not a column of {source}; {suggestion(key, known)}"
    )


def label(position: int, names: Sequence[str] | None) -> str:
    """What messages call a column."""
    return shown(names[position].strip()) if names and names[position].strip() else str(position)
