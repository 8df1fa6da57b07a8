"""Logs whose columns are named in a line such as "#Fields: date time", as in W3C's format."""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Sequence
from dataclasses import replace

from . import lines
from .columns import SAMPLE_ROWS, Table

# The line stands among a few other directives, at the top.
_HEAD_LINES = 100
_FIELDS = re.compile(r"^\ufeff?# ?Fields(?::|\t)(.*)", re.IGNORECASE | re.MULTILINE)
_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


def _cells(line: str) -> list[str]:
    if "\t" in line:
        return line.strip("\n").split("\t")
    if '"' in line:
        return [quoted or bare for quoted, bare in _CELL.findall(line)]
    return line.split()


def _top(data: bytes) -> tuple[list[str], list[list[str]]]:
    """Return the first names, and the first rows that follow them."""
    names: list[str] = []
    rows: list[list[str]] = []
    for line in itertools.islice(lines.lines_of(data), _HEAD_LINES):
        if fields := _FIELDS.match(line):
            if rows:
                break
            names = fields[1].split()
        elif names and not lines.is_blank(line):
            rows.append(_cells(line))
    return names, rows[:SAMPLE_ROWS]


def fits(data: bytes) -> bool:
    """Whether such a line names the cells of the rows below it, which have no other header."""
    names, rows = _top(data)
    if len(names) < 2 or not rows or re.search("[,;|]", "".join(names)):
        return False
    return any(map(str.isdigit, "".join(rows[0]))) and any(len(row) == len(names) for row in rows)


def table(data: bytes, source: str) -> Table:
    """Return the rows as a table. A server that restarts may name other columns further down."""
    first_names, sample = _top(data)
    every_name = (name for fields in _FIELDS.findall(data.decode()) for name in fields.split())
    names = list(dict.fromkeys([*first_names, *every_name]))
    current: list[str] = []

    def note_names(line: str) -> None:
        if fields := _FIELDS.match(line):
            current[:] = fields[1].split()

    def picker(positions: Sequence[int]) -> lines.Picker:
        get_first = operator.itemgetter(*positions)
        all_in_first = max(positions) < len(first_names) == len(set(first_names))

        def pick(line: str) -> Sequence[str | None] | None:
            cells = _cells(line)
            if len(cells) != len(current) or not line.strip():
                return None
            if all_in_first and current == first_names:
                return get_first(cells)
            by_name = dict(zip(current, cells, strict=True))
            return [by_name.get(names[at]) for at in positions]

        return pick

    rows = lines.table(
        data,
        source,
        names,
        picker,
        "does not have a cell for each name in the #Fields line above it; correct it or remove it",
        # Lines above the first names are a title.
        passed_over=lambda line: not current,
        on_comment=note_names,
    )
    return replace(rows, sample=sample)
