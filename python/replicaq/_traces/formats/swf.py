"""The Standard Workload Format of the Parallel Workloads Archive."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import pandas as pd

from .. import lines
from ..columns import Column, Mask, Table, plain
from .base import Format

_NAMES = (
    "Job Number",
    "Submit Time",
    "Wait Time",
    "Run Time",
    "Number of Allocated Processors",
    "Average CPU Time Used",
    "Used Memory",
    "Requested Number of Processors",
    "Requested Time",
    "Requested Memory",
    "Status",
    "User ID",
    "Group ID",
    "Executable (Application) Number",
    "Queue Number",
    "Partition Number",
    "Preceding Job Number",
    "Think Time from Preceding Job",
)
_ALIASES = {plain(f"{word} Number"): _NAMES[13] for word in ("Executable", "Application")}
_UNKNOWN = re.compile(r"-1(\.0*)?")


def _split(line: str) -> list[str] | None:
    cells = line.partition(";")[0].split()
    return cells if len(cells) >= len(_NAMES) else None


class Swf(Format):
    description = "the Standard Workload Format"
    times = ("Submit Time",)
    sizes = ("Run Time",)
    calendar = False
    decimal = "."
    units: ClassVar[Mapping[str, Sequence[str]]] = {
        "s": [name for name in _NAMES if "Time" in name]
    }
    telling = ("Job Number", "Run Time", "Status")
    left_out = "jobs with a run time of -1"

    def fits(self, data: bytes) -> bool:
        line = lines.first_line(data)
        return bool(re.match(r";(\s*$|\s*\w+: )|(-?[\d.]+\s+){17}-?[\d.]+$", line))

    def table(self, data: bytes, source: str, separator: str | None) -> Table:
        table = lines.table(
            data,
            source,
            _NAMES,
            lines.by_splitting(_split),
            f"does not have the {len(_NAMES)} fields of a job; write -1 for those not known",
            passed_over=lambda line: line.lstrip().startswith(";"),
        )
        return replace(table, aliases=_ALIASES)

    def names(self, table: Table) -> Sequence[str] | None:
        return _NAMES if table.width == len(_NAMES) else None

    def jobs(self, columns: Mapping[str, Column], source: str) -> Mask | bool:
        if "Run Time" not in columns:
            return True
        ran = ~columns["Run Time"].test(_UNKNOWN.fullmatch)
        if len(columns) < len(self.telling):
            return ran
        # A job that was swapped out has a line for the whole, and then one for each part.
        parts = columns["Status"].test(lambda status: status in ("2", "3", "4"))
        if parts.any():
            numbers = pd.Index(columns["Job Number"].cells)
            ran &= ~(parts & numbers.isin(numbers[~parts]))
        return ran
