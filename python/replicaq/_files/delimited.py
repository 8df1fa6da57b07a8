"""Cuts the wanted columns out of a table in text."""

from __future__ import annotations

import array
import csv
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import iso
from .columns import Column, label
from .layout import Layout, is_comment, split

_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
# Before pandas 3.1, the default parser may be off in the last digit.
_RELEASE = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _RELEASE < (3, 1) else {}


def _body(data: bytes, layout: Layout) -> io.BytesIO:
    file = io.BytesIO(data)
    for _ in range(layout.first_line - 1):
        file.readline()
    return file


def _regular_rows(data: bytes, start: int, layout: Layout) -> int:
    """The number of rows if every line has the table's separators, and otherwise 0."""
    separator = layout.separator.encode()
    if len(separator) > 1 or (data.find(b"#", start) >= 0 and data.find(b"\n#", start) >= 0):
        return 0
    others = bytes(set(range(256)) - {*separator, *b"\n"})
    marks = data.translate(None, others)[len(data[:start].translate(None, others)) :]
    marks = marks.rstrip(b"\n") + b"\n"
    row = separator * (layout.width - 1) + b"\n"
    rows = len(marks) // len(row)
    return rows if marks == row * rows else 0


def read_regular(
    data: bytes, source: str, layout: Layout, positions: Sequence[int], points: bool
) -> list[Column] | None:
    """The columns by pandas's C parser, or None unless each line is one whole row.

    With `points`, plain numbers need no second look and are converted on the way.
    """
    file = _body(data, layout)
    rows = _regular_rows(data, file.tell(), layout)
    if not rows or any(len(cells) != layout.width for cells in layout.sample):
        return None
    as_text: dict[Any, Any] = {}
    for position in positions:
        sample = [cells[position] for cells in layout.sample]
        if all(map(iso.STAMP.fullmatch, sample)):
            as_text[position] = f"S{iso.WIDTH}"
        elif not (points and all(map(_PLAIN_NUMBER.fullmatch, sample))):
            as_text[position] = object
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                file,
                sep=layout.separator,
                header=None,
                usecols=sorted(set(positions)),
                dtype=as_text,
                na_filter=False,
                skipinitialspace=layout.separator != " ",
                **_EXACT_FLOATS,
            )
    except (ValueError, OverflowError):
        return None
    cells = {position: frame[position].to_numpy() for position in positions}
    if len(frame) != rows or any(cells[p].dtype.kind not in "if" for p in cells.keys() - as_text):
        return None
    for position, kind in as_text.items():
        column = cells[position] = np.ascontiguousarray(cells[position], dtype=kind)
        if kind is object:
            empty_or_cut = not all(map(str.strip, column))
        else:
            text = column.view(np.uint8).reshape(rows, iso.WIDTH)
            empty_or_cut = bool(text[:, 0].min() <= ord(" ") or text[:, -1].any())
        if empty_or_cut:
            return None

    def place(row: int) -> str:
        return f"{source}, line {layout.first_line + row:,}"

    return [Column(cells[position], label(position, layout.names), place) for position in positions]


def read_any(data: bytes, source: str, layout: Layout, positions: Sequence[int]) -> list[Column]:
    """The columns as text, row by row. Only empty rows and comments are passed over."""
    width, needed = layout.width, max(positions) + 1
    texts: dict[int, list[str]] = {position: [] for position in positions}
    lines = array.array("q")
    file = io.TextIOWrapper(_body(data, layout), encoding="utf-8")
    # A last line of our own shows whether an open quote has swallowed the rest of the file.
    last = data.count(b"\n") + 1 + (not data.endswith(b"\n"))
    line = 0
    for line, cells in split(itertools.chain(file, ["\n"]), layout.separator, layout.first_line):
        if not "".join(cells).strip():
            continue
        if is_comment(cells[0]) and (len(cells) != width or cells[0].startswith("# ")):
            continue
        # Between spaces an empty cell leaves no trace, so a short row may have shifted.
        short = len(cells) < (width if layout.separator == " " else needed)
        if short or (len(cells) > width and "".join(cells[width:]).strip()):
            cause = (
                "fill it in or remove it"
                if short
                else (
                    "quote any cell that holds the separator, such as a number with a decimal comma"
                )
            )
            raise ValueError(
                f"{source}, line {line:,}: the row has {len(cells)} cell(s) between "
                f"separator={layout.separator!r}, but the table has {width} columns; {cause}"
            )
        lines.append(line)
        for position, column in texts.items():
            column.append(cells[position])
    if line != last:
        raise csv.Error(f"line {line:,}: a quote is not closed; close it or remove it")

    def place(row: int) -> str:
        return f"{source}, line {lines[row]:,}"

    return [
        Column(np.array(texts[position], dtype=object), label(position, layout.names), place)
        for position in positions
    ]
