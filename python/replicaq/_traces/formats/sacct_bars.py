"""Rows of sacct -P in which free text, such as a job's name, holds the delimiter."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..columns import plain

# The fields whose text a user or an administrator writes.
_FREE_TEXT = {
    *("jobname", "constraints", "comment", "admincomment", "systemcomment", "extra", "wckey"),
    *("workdir", "submitline", "container", "licenses", "stdin", "stdout", "stderr"),
}
_SHAPES = {
    name: re.compile(shape)
    for names, shape in {
        "jobid jobidraw": r"\d\S*",
        "submit eligible start end": r".*\d:\d\d.*|\d{9,}|Unknown|None",
        "elapsed elapsedraw": r"[-\d:.]+",
        "state": r"[A-Z_]+\+?(?: by \d+)?",
    }.items()
    for name in names.split()
}
# More than this is no job's name, and would take long to place.
_MOST_EXTRA_CELLS = 1000


def _shifts(names: Sequence[str], cells: Sequence[str]) -> list[set[int]]:
    """For each boundary between columns, find how many extra cells may lie before it."""
    extra = len(cells) - len(names)
    shifts = [{0}]
    for at, name in enumerate(names):
        possible = shifts[-1]
        if name in _FREE_TEXT and possible:
            possible = set(range(min(possible), extra + 1))
        elif shape := _SHAPES.get(name):
            possible = {shift for shift in possible if shape.fullmatch(cells[at + shift].strip())}
        shifts.append(possible)
    return shifts


def certain_cells(names: Sequence[str], cells: Sequence[str], delimiter: str) -> list[str | None]:
    """Fit a row with too many cells to the columns. A cell that could be another is None."""
    extra = len(cells) - len(names)
    if extra > _MOST_EXTRA_CELLS:
        return [None] * len(names)
    names = [plain(name) for name in names]
    from_left, from_right = _shifts(names, cells), _shifts(names[::-1], cells[::-1])[::-1]
    shifts = [
        {shift for shift in left if extra - shift in right}
        for left, right in zip(from_left, from_right, strict=True)
    ]
    found: list[str | None] = []
    for at, name in enumerate(names):
        before, after = shifts[at], shifts[at + 1]
        if name not in _FREE_TEXT:
            readings = {cells[at + shift] for shift in before}
            found.append(readings.pop() if len(readings) == 1 else None)
        elif len(before) == len(after) == 1:
            found.append(delimiter.join(cells[at + min(before) : at + min(after) + 1]))
        else:
            found.append(None)
    return found
