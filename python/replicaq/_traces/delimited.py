"""Cuts the wanted columns out of a table in text."""

from __future__ import annotations

import array
import csv
import io
import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _machine
from . import iso
from .cells import is_clock, is_comment, is_day, split
from .columns import SAMPLE_ROWS, Column, Request, Table, label, plain
from .layout import Layout, uneven_rows

_PIECE_BYTES = 1 << 23
_MOST_THREADS = 4
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
# Before pandas 3.1, the default parser may be off in the last digit.
_RELEASE = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _RELEASE < (3, 1) else {}


def _body(data: bytes, layout: Layout) -> io.BytesIO:
    file = io.BytesIO(data)
    for _ in range(layout.first_line - 1):
        file.readline()
    return file


def _marks_outside_quotes(codes: NDArray[np.uint8], separator: int) -> bytes:
    """Return the line ends, and the separators that no quotes enclose.

    Nothing is returned if a quote opens inside a cell, where it is only a character.
    """
    quote, end = ord('"'), ord("\n")
    places = np.flatnonzero((codes == separator) | (codes == end) | (codes == quote))
    marks = codes[places]
    is_quote = marks == quote
    inside = np.logical_xor.accumulate(is_quote)
    opening = places[is_quote & inside]
    if not np.isin(codes[opening[opening > 0] - 1], (separator, end, quote)).all():
        return b""
    if inside[-1] or (marks[inside] == end).any():
        return b""
    return marks[~inside & ~is_quote].tobytes() + b"\n"


def _regular_rows(piece: bytes, layout: Layout) -> int:
    """The number of rows if every line has the table's separators, and otherwise 0."""
    separator = layout.separator.encode()
    if len(separator) > 1 or (b"#" in piece and b"\n#" in b"\n" + piece):
        return 0
    codes = np.frombuffer(piece, np.uint8)
    marks = codes.compress((codes == separator[0]) | (codes == ord("\n"))).tobytes() + b"\n"
    row = separator * (layout.width - 1) + b"\n"
    if b'"' in piece and marks != row * (len(marks) // len(row)):
        marks = _marks_outside_quotes(codes, separator[0])
    rows = len(marks) // len(row)
    return rows if marks == row * rows else 0


def _pieces(data: bytes, start: int) -> Iterator[slice]:
    """Runs of whole lines: short beside a large file, but long beside the start of a parser."""
    tail = data[-4096:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\r\n"))
    while start < end:
        stop = data.find(b"\n", start + _PIECE_BYTES, end)
        stop = end if stop < 0 else stop
        yield slice(start, stop)
        start = stop + 1


def _read_piece(
    piece: bytes, layout: Layout, kinds: dict[int, str], zoned: bool, optional: Sequence[int]
) -> dict[int, NDArray[Any]] | None:
    if not (rows := _regular_rows(piece, layout)):
        return None
    types: dict[str, Any] = {"iso": f"S{iso.WIDTH}", "text": object}
    try:
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=layout.separator,
            header=None,
            usecols=sorted(kinds),
            dtype={position: types[kind] for position, kind in kinds.items() if kind in types},
            na_filter=False,
            low_memory=False,
            skipinitialspace=layout.separator != " ",
            **_EXACT_FLOATS,
        )
    except (ValueError, OverflowError):
        return None
    if len(frame) != rows:
        return None
    columns = {}
    for position, kind in kinds.items():
        cells: Any = frame[position].to_numpy()
        if kind == "iso":
            cells = iso.parse(cells, zoned)
        if cells is None or (kind == "number" and cells.dtype.kind not in "if"):
            return None
        if kind == "text" and position not in optional and not all(map(str.strip, cells)):
            return None
        columns[position] = cells
    return columns


def read_regular(
    data: bytes, source: str, layout: Layout, request: Request, points: bool
) -> list[Column] | None:
    """The columns by pandas's C parser, or None unless each line is one whole, good row.

    ISO times are converted on the way, and with `points` so are plain numbers.
    """
    positions = request.positions
    if any(len(cells) != layout.width for cells in layout.sample):
        return None
    samples = {position: [cells[position] for cells in layout.sample] for position in positions}
    kinds = {
        position: "number" if points and all(map(_PLAIN_NUMBER.fullmatch, sample)) else "text"
        for position, sample in samples.items()
    }
    if all(map(iso.STAMP.fullmatch, samples[positions[0]])):
        kinds[positions[0]] = "iso"
    kinds |= dict.fromkeys(request.verbatim, "text")
    zoned = kinds[positions[0]] == "iso" and iso.is_zoned(samples[positions[0]][0])

    def read(piece: slice) -> dict[int, NDArray[Any]] | None:
        return _read_piece(data[piece], layout, kinds, zoned, request.optional)

    pool, parts = ThreadPoolExecutor(min(_machine.usable_cpus(), _MOST_THREADS)), []
    try:
        for part in pool.map(read, _pieces(data, _body(data, layout).tell())):
            if part is None:
                return None
            parts.append(part)
    finally:
        pool.shutdown(cancel_futures=True)

    def place(row: int) -> str:
        return f"{source}, line {layout.first_line + row:,}"

    return [
        Column(np.concatenate([part[at] for part in parts]), label(at, layout.names), place, zoned)
        for at in positions
    ]


def _is_unwanted(cells: list[str], width: int, request: Request) -> bool:
    """Whether `where` rejects a row of the wrong length, however its cells have shifted."""
    extra = len(cells) - width
    return any(
        not any(map(test, cells[max(at + min(extra, 0), 0) : at + max(extra, 0) + 1]))
        for at, test in request.tests.items()
    )


def read_any(data: bytes, source: str, layout: Layout, request: Request) -> list[Column]:
    """The columns as text, row by row. Only empty rows and comments are passed over."""
    positions = request.positions
    width, needed = layout.width, max(set(positions) - set(request.optional)) + 1
    last_wanted = max(positions)
    is_in_place = uneven_rows(layout, needed)
    # The first is taken again, as a getter of one item returns no tuple.
    get, stride = operator.itemgetter(*positions, positions[0]), len(positions) + 1
    flat: list[str] = []
    lines = array.array("q")
    file = io.TextIOWrapper(_body(data, layout), encoding="utf-8")
    # A last line of our own shows whether an open quote has swallowed the rest of the file.
    last = data.count(b"\n") + 1 + (not data.endswith(b"\n"))
    line = 0
    for line, cells in split(itertools.chain(file, ["\n"]), layout.separator, layout.first_line):
        if not (cells and cells[0][:1].isalnum()):
            if not "".join(cells).strip():
                continue
            if is_comment(cells[0]) and (len(cells) != width or cells[0].startswith("# ")):
                continue
        # Between spaces an empty cell leaves no trace, so a short row may have shifted.
        short = len(cells) < (width if layout.separator == " " else needed)
        long = len(cells) > width and "".join(cells[width:]).strip()
        if (short or long) and not is_in_place(cells):
            if _is_unwanted(cells, width, request):
                continue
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
        if len(cells) <= last_wanted:
            cells += [""] * width
        flat += get(cells)
    if line != last:
        raise csv.Error(f"line {line:,}: a quote is not closed; close it or remove it")

    def place(row: int) -> str:
        return f"{source}, line {lines[row]:,}"

    return [
        Column(np.array(flat[index::stride], dtype=object), label(at, layout.names), place)
        for index, at in enumerate(positions)
    ]


def _with_one_name_for_a_stamp(layout: Layout) -> tuple[Layout, dict[str, str]]:
    """Between spaces a date and its time of day are one cell, for which a header may have two
    names. Return the layout with the second name alone, and the first as its alias."""
    names, row = layout.names, layout.sample[0]
    if layout.separator != " " or names is None or len(names) != len(row) + 1:
        return layout, {}
    halves = [cell.rpartition(" ") for cell in row]
    stamps = [at for at, (day, _, clock) in enumerate(halves) if is_day(day) and is_clock(clock)]
    if len(stamps) != 1:
        return layout, {}
    at = stamps[0]
    shorter = layout._replace(names=names[:at] + names[at + 1 :], width=len(row))
    return shorter, {plain(names[at]): names[at + 1]}


def table(data: bytes, source: str, layout: Layout, decimal: str | None) -> Table:
    """Text with this layout as a table."""
    layout, aliases = _with_one_name_for_a_stamp(layout)
    points = decimal == "." or (decimal is None and layout.separator != ";")

    def cut(request: Request) -> list[Column]:
        regular = read_regular(data, source, layout, request, points)
        return regular or read_any(data, source, layout, request)

    sample = layout.sample[:SAMPLE_ROWS]
    return Table(source, layout.names, layout.width, cut, layout.separator, aliases, sample)
