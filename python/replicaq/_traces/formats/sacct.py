"""Slurm's accounts, as sacct prints them: in columns of fixed width, or with -p or -P."""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._errors import warn
from .. import lines
from ..columns import Column, Mask, Table
from ..lines import Picker
from ..where import Condition
from .base import Format
from .sacct_bars import certain_cells

_FIELDS = {"jobid", "jobidraw", "submit", "start", "end", "elapsed", "elapsedraw", "state"}
_RULE = re.compile(r"-[- ]*$")
_NO_TIME = ("Unknown", "None", "NaT", "nan")
_UNFINISHED = ("PENDING", "RUNNING", "SUSPENDED", "CONFIGUR", "COMPLETING")
# Without -a, -S and -D, sacct lists one user's jobs, since midnight, and only their last runs.
_COMMAND = "sacct -a -D -S now-7days -P --format=JobID,Submit,Start,End,Elapsed,State"
_WIDEN = "is cut short; run sacct with -P"


def _header(data: bytes) -> tuple[int, str, str] | None:
    """The header's line number, the header, and the line below it."""
    top = [line.rstrip("\n") for line in itertools.islice(lines.lines_of(data), 101)]
    for number, (line, below) in enumerate(itertools.pairwise([*top, ""]), 1):
        words = set(re.findall(r"\w+", line.lower()))
        # The command may have been copied with its output.
        if len(words & _FIELDS) > 1 and "sacct" not in words and not lines.is_blank(line):
            return number, line, below
    return None


def _fixed_width(rule: str) -> Callable[[str], list[str] | None]:
    widths = [len(dashes) for dashes in rule.split()]
    row = re.compile(" ".join(f"(.{{{width}}})" for width in widths) + r"\s*$")

    def split(line: str) -> list[str] | None:
        line = line.rstrip().ljust(len(rule))
        if line.isascii():
            return (match := row.match(line)) and list(match.groups())
        # sacct pads by bytes, and an editor by characters.
        if match := row.match(line.encode().decode("latin-1")):
            return [cell.encode("latin-1").decode(errors="replace") for cell in match.groups()]
        return (match := row.match(line)) and list(match.groups())

    return split


def _fixed_picker(rule: str, header: str, positions: Sequence[int], any_row: Picker) -> Picker:
    """Lines as sacct padded them are cut by one pattern, which captures only the wanted cells."""
    fields = [f".{{{len(dashes)}}}" for dashes in rule.split()]
    for at in set(positions):
        fields[at] = f"(?P<column{at}>{fields[at]})"
    not_a_row = rf"(?! *(?:{re.escape(header.strip())}|-|$))"
    usual = re.compile(not_a_row + " ".join(fields) + r"\s*$").match
    names = [f"column{at}" for at in positions]
    return lambda line: (
        match.group(*names) if line.isascii() and (match := usual(line)) else any_row(line)
    )


def _delimited_picker(header: str, delimiter: str, positions: Sequence[int]) -> Picker:
    # sacct quotes nothing, so a quote in a job's name is only a character.
    names, get = header.split(delimiter), operator.itemgetter(*positions)

    def pick(line: str) -> Sequence[str | None] | None:
        cells = line.split(delimiter)
        if len(cells) == len(names):
            return get(cells)
        if len(cells) < len(names):
            return None
        wanted = get(certain_cells(names, cells, delimiter))
        return None if None in wanted else wanted

    return pick


def _listed_again(columns: Mapping[str, Column], is_job: Mask) -> Mask:
    """Find the earlier rows of a job that several calls of sacct have listed."""
    again = np.zeros(len(is_job), dtype=bool)
    rows = np.flatnonzero(is_job)
    ids = [name for name in ("JobID", "JobIDRaw") if name in columns]
    if pd.Index(columns[ids[0]].cells[rows], dtype=object).is_unique:
        return again
    # A job that was requeued keeps its number, but each run has its own Submit and Start.
    job = [name for name in (*ids, "Cluster", "Submit") if name in columns]
    run = [name for name in ("Start", "End", "Elapsed", "ElapsedRaw") if name in columns][:1]
    frame = pd.DataFrame({name: columns[name].cells[rows] for name in job + run})
    again[rows] = frame.duplicated(keep="last")
    if {"Submit", "Start", "End"} <= columns.keys():
        frame = frame.assign(End=columns["End"].cells[rows], row=rows)[~again[rows]]
        pieces = frame.merge(frame, left_on=[*job, "End"], right_on=[*job, "Start"])
        if len(later := pieces["row_y"][pieces["row_x"] != pieces["row_y"]]):
            problem = "starts as it ended in another row, so it counts twice"
            warn(f"{columns[ids[0]].error(later.iloc[0], problem)}; run sacct without -T")
    return again


def _state(cell: str) -> str:
    return cell.upper().partition(" BY ")[0].rstrip("+")


class Sacct(Format):
    description = "the output of sacct"
    times = ("Submit",)
    sizes = ("Elapsed", "ElapsedRaw")
    span = ("Start", "End")
    units: ClassVar[Mapping[str, Sequence[str]]] = {
        "s": (
            *(*times, *sizes, *span, "Eligible", "CPUTime", "CPUTimeRAW"),
            *("TotalCPU", "UserCPU", "SystemCPU", "Timelimit"),
        ),
        "min": ("TimelimitRaw",),
    }
    advice = f", or run {_COMMAND}"
    telling = ("JobID", "JobIDRaw", "Start", "End", "State", "NodeList", "Cluster", *times, *sizes)
    left_out = "steps, and jobs that never started or have not ended,"

    def fits(self, data: bytes) -> bool:
        return bool((found := _header(data)) and "JobID" in found[1])

    def table(self, data: bytes, source: str, separator: str | None) -> Table | None:
        if (found := _header(data)) is None:
            raise ValueError(
                f"{source} has no header of sacct; run it without --noheader, as in {_COMMAND}"
            )
        number, header, below = found
        # The output of several calls, joined, repeats the header. A spreadsheet adds empty rows.
        again = {header.strip(), re.sub(r"[\w ]", "", header), ""}
        if _RULE.match(below):
            again.add(below.strip())
            split = _fixed_width(below)
            problem = "does not fit the columns of the header; correct it, or run sacct with -P"
            if (names := split(header)) is None:
                raise ValueError(f"{source}, line {number:,}: the header {problem}")
            any_row = lines.by_splitting(
                lambda line: None if line.strip() in again else split(line)
            )

            def picker(positions: Sequence[int]) -> Picker:
                return _fixed_picker(below, header, positions, any_row(positions))

        else:
            delimiter = separator or re.findall(r"\W+|$", header.strip())[0]
            if '"' in header or delimiter.strip() in ("", ",", ";"):
                return None  # A spreadsheet may have saved it, with quotes.
            delimiter = delimiter.strip()
            names = header.split(delimiter)
            problem = (
                f"does not have the header's {len(names)} cells; if free text holds "
                f"{delimiter!r}, leave those fields out, or run sacct with another --delimiter"
            )

            def picker(positions: Sequence[int]) -> Picker:
                pick = _delimited_picker(header, delimiter, positions)
                return lambda line: None if line.strip() in again else pick(line)

        return lines.table(
            data,
            source,
            [name.strip() for name in names],
            picker,
            problem,
            passed_over=lambda line: line.strip() in again,
            below=number,
            trim=True,
        )

    def header(self, data: bytes) -> Sequence[str]:
        words = re.findall(r"\w+", found[1]) if (found := _header(data)) else []
        return [word for word in words if word.lower() in _FIELDS]

    def jobs(self, columns: Mapping[str, Column], source: str) -> Mask | bool:
        if not columns:
            return True
        columns = {name: column.as_text() for name, column in columns.items()}
        nothing = np.zeros(len(next(iter(columns.values())).cells), dtype=bool)

        def test(name: str, holds: Callable[[str], object]) -> Mask:
            return columns[name].test(holds) if name in columns else nothing

        def among(name: str, words: Sequence[str]) -> Mask:
            cells = columns[name].cells if name in columns else None
            return nothing if cells is None else np.logical_or.reduce([cells == w for w in words])

        if "State" not in columns and "End" not in columns:
            warn(f"{source} has no State or End, so waiting and running jobs count too; add them")
        out = among("Start", _NO_TIME) | among("End", _NO_TIME)
        out |= test("State", lambda state: state.upper().startswith(_UNFINISHED))
        out |= test("NodeList", lambda nodes: nodes.startswith("None assi"))
        # Older releases give a job that was cancelled in the queue a start, equal to its end.
        instant = among("Elapsed", ("00:00:00", "00:00")) | among("ElapsedRaw", ("0",))
        if "Start" in columns and "End" in columns:
            instant = instant | (columns["Start"].cells == columns["End"].cells)
        out |= instant & test("State", lambda state: _state(state) in ("CANCELLED", "DEADLINE"))
        ids = [columns[name] for name in ("JobID", "JobIDRaw") if name in columns]
        if not ids:
            warn(f"{source} has no JobID, so any steps count as jobs; add it, or run sacct with -X")
            return ~out
        unsure = ~nothing
        for column in ids:
            out |= np.array(["." in cell for cell in column.cells])
            unsure &= np.array([cell[-1:] == "+" for cell in column.cells])
        if (unsure := unsure & ~out).any():
            raise ids[0].error(int(np.argmax(unsure)), f"may be a job or a step, as it {_WIDEN}")
        return ~out & ~_listed_again(columns, ~out)

    def matching(self, condition: Condition, column: Column) -> Mask:
        def is_cut(cell: str) -> bool:
            return cell[-1:] == "+" and any(text.startswith(cell[:-1]) for text in condition.texts)

        rows = condition.rows(column)
        if column.label.lower() == "'state'":
            return rows | column.test(lambda cell: condition.accepts(_state(cell)) or is_cut(cell))
        if (cut := column.test(is_cut) & ~rows).any():
            raise column.error(int(np.argmax(cut)), f"may or may not match, as it {_WIDEN}")
        return rows
