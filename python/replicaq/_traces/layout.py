"""Finds the separator, the header and the first row of a table in a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._checks import shown
from . import separators
from .cells import Row, has_names, is_comment, is_value, split_rows
from .columns import no_rows

_SAMPLE_BYTES = 1 << 20
_SAMPLE_ROWS = 100


class Layout(NamedTuple):
    """Where the table is. Lines count from 1, and `names` is None without a header."""

    separator: str
    names: list[str] | None
    width: int
    first_line: int
    sample: list[list[str]]


def _first_data(rows: list[Row]) -> int:
    """The index of the first row that belongs to the data, be it good or bad."""
    shapes = [
        frozenset(() if row.comment else (i for i, c in enumerate(row.cells) if is_value(c)))
        for row in rows
    ]
    counts = Counter(shape for shape in reversed(shapes[-30:]) if shape)
    if not counts:
        return len(rows)
    usual = max(counts, key=lambda shape: (len(shape) > 1, counts[shape]))
    first = next(index for index, shape in enumerate(shapes) if shape >= usual)
    width = len(rows[first].cells)
    # Damaged rows at the top must be reported, not passed over as a title.
    for index in reversed(range(first)):
        row, shape = rows[index], shapes[index]
        if shape & usual and len(row.cells) in (width, len(shape)):
            first = index
        elif not row.comment:
            break
    return first


def _is_job(row: Row, positions: Sequence[int]) -> bool:
    return not row.comment and all(
        at < len(row.cells) and is_value(row.cells[at]) for at in positions
    )


def _first_job(rows: list[Row], first: int, positions: Sequence[int], separator: str) -> int:
    """Moves `first` up over jobs that have other cells than most, as they are not a title."""
    for index in reversed(range(first)):
        row = rows[index]
        values = [is_value(cell) for cell in row.cells if cell.strip()]
        # Between spaces, any title with a number in it has a cell that is a value.
        mostly = 2 * sum(values) >= len(values) or (separator != " " and len(values) > 1)
        if _is_job(row, positions) or (mostly and _is_job(row, positions[:1])):
            first = index
        elif not row.comment:
            break
    return first


def _filled(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _header(rows: list[Row], first: int, names: Sequence[str], header: bool | None) -> int | None:
    """The index of the header among the rows."""
    if header is False:
        return None
    if names:
        named = [i for i, row in enumerate(rows) if has_names(row, names)]
        uncommented = [i for i in named if not rows[i].comment]
        if uncommented:
            return uncommented[0]
    width = _filled(rows[first].cells) if first < len(rows) else 2
    for index in reversed(range(first)):
        row = rows[index]
        if not row.comment:
            if sum(bool(cell.strip()) for cell in row.cells) > 1:
                fits = _filled(row.cells) == width or len(row.cells) == len(rows[-1].cells)
                return index if fits or names or header or first == len(rows) else None
            break
    # numpy.savetxt writes its header as a comment.
    if first and rows[first - 1].comment and _filled(rows[first - 1].cells) == width:
        return first - 1
    return first if header and first < len(rows) else None


def _no_table(source: str, rows: list[Row], top: int | None, is_whole: bool) -> ValueError:
    """Return the error for text in which no row of jobs was found."""
    others = [row for index, row in enumerate(rows) if index != top and not row.comment]
    # A line with a time or an address in it is no header, and a comment may be a row.
    others += [row for row in rows if re.search(r"\d[:.]\d|^\d+ \d", " ".join(row.cells))]
    if is_whole and not others:
        return no_rows(source)
    line = others[0].line if others else 1
    return ValueError(
        f"{source}, line {line:,}: no cells with a time and a size were found here or in the "
        "lines that follow, outside comments; give the format of a log, or the separator of a table"
    )


def find_layout(
    data: bytes,
    source: str,
    names: Sequence[str],
    positions: Sequence[int],
    separator: str | None,
    header: bool | None,
) -> Layout:
    """The layout of UTF-8 text, whose header should hold `names`, and its jobs `positions`."""
    texts = data[:_SAMPLE_BYTES].decode(errors="ignore").replace("\r", "").split("\n")
    if len(data) > _SAMPLE_BYTES:
        texts.pop()
    lines, count = [], 0
    for line, text in enumerate(texts, 1):
        if hint := re.fullmatch(r'"?sep=(.)"?', text, re.IGNORECASE):
            separator = separator or hint[1]
        elif text.strip():
            lines.append((line, text))
            count += not is_comment(text)
            if count == _SAMPLE_ROWS:
                break
    separator = separator or separators.choose(lines, source, names, positions)
    rows = split_rows(lines, separator)
    first = _first_data(rows)
    if not names:
        first = _first_job(rows, first, positions or (0, 1), separator)
    top = _header(rows, first, names, header)
    if not names and (top is None or (positions and not header)):
        jobs = (i for i, row in enumerate(rows[:first]) if _is_job(row, positions or (0, 1)))
        first = next(jobs, first)
    if top is not None:
        if first < top:
            raise ValueError(
                f"{source}, line {rows[first].line:,}: this looks like a job, but stands above the "
                f"header in line {rows[top].line:,}; move the header up, "
                "or start the line with '# '"
            )
        first = top + 1
    body = [row for row in rows[first:] if not row.comment]
    if not body:
        raise _no_table(source, rows, top, is_whole=len(data) <= _SAMPLE_BYTES)
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if usual < 2 and (top is None or len(rows[top].cells) < 2):
        raise ValueError(
            f"{source}, line {body[0].line:,}: {shown(body[0].cells[0])} is a single column; a "
            "trace needs times and sizes, so give the separator if there is one"
        )
    sample = [row.cells for row in body]
    if top is None:
        width = min(usual, max(map(_filled, sample)))
        return Layout(separator, None, width, body[0].line, sample)
    found = rows[top].cells[: _filled(rows[top].cells)]
    return Layout(separator, found, len(found), body[0].line, sample)


def uneven_rows(layout: Layout, needed: int) -> Callable[[list[str]], bool]:
    """A test of whether a row of another length still has its first `needed` cells in place.

    Only a table without a header may have such rows, as when each ends in a list.
    """
    sample = layout.sample
    if layout.names is not None or min(map(len, sample)) < needed:
        return lambda cells: False
    widths = Counter(map(len, sample))
    if layout.separator != "," and len(widths) > 2 and 3 * max(widths.values()) <= 2 * len(sample):
        return lambda cells: len(cells) >= needed

    def before_list(cells: list[str], at: int) -> int:
        """The cells before the last n, if the cell `at` is that count."""
        count = cells[at].strip() if at < len(cells) else ""
        return len(cells) - int(count) if count.isdecimal() and len(count) < 10 else -1

    def first_word(cells: list[str]) -> int | None:
        """Where a word ends the values that follow the needed cells."""
        for at in range(needed - 1, len(cells)):
            if not is_value(cells[at]):
                return at if at >= needed and cells[at].strip() else None
        return None

    for at in range(min(*widths, 10)):
        start, *others = {before_list(cells, at) for cells in sample}
        if not others and start >= max(needed, at + 1):
            return lambda cells: before_list(cells, at) == start
    word, count = Counter(map(first_word, sample)).most_common(1)[0]
    anchored = word is not None and 2 * count > len(sample)
    return lambda cells: anchored and first_word(cells) == word
