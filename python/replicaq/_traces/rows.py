"""Keeps the rows of a table that are jobs, by `where` and by what the format knows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._errors import warn
from .columns import Column, Mask, Table
from .formats import Format
from .where import Condition


class Rows:
    """The columns that were read, from which rows are left out step by step."""

    def __init__(
        self, table: Table, kind: Format, columns: dict[int, Column], telling: Mapping[str, int]
    ) -> None:
        self._table, self._kind, self._telling = table, kind, telling
        self.columns = columns
        self._count_read = len(self)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).cells)

    def telling(self) -> dict[str, Column]:
        """Return the columns that the format looks at, by its names for them."""
        return {name: self.columns[at] for name, at in self._telling.items()}

    def _keep(self, kept: Mask | bool) -> None:
        if not np.any(kept):
            raise ValueError(
                f"{self._table.source} has {self._count_read:,} row(s), but no job among them: "
                f"{self._kind.left_out} are left out; give at least one job"
            )
        if not np.all(kept):
            rows = np.flatnonzero(kept)
            self.columns = {at: column.only(rows) for at, column in self.columns.items()}

    def _matching(self, at: int, condition: Condition) -> Mask:
        column = self.columns[at]
        if not (kept := self._kind.matching(condition, column)).any():
            raise condition.none_left(column, self._table.source)
        condition.warn_of_near_misses(column.only(np.flatnonzero(~kept)))
        return kept

    def keep_jobs(self, conditions: Sequence[tuple[int, Condition]], stamp: str | None) -> None:
        """Keep the rows that meet the conditions and are jobs."""
        if not len(self):
            raise ValueError(
                f"{self._table.source} has only comments and rows that where rejects; "
                "give at least one job"
            )
        # Who names a part or a total wants it. Any other condition must not hide from a part
        # that its whole is in the file, so it comes second.
        naming = self._telling.get(self._kind.naming_column)
        for at, condition in conditions:
            if at == naming:
                self._keep(self._matching(at, condition))
        self._keep(np.logical_not(self._kind.counted_twice(self.telling(), stamp)))
        for at, condition in conditions:
            if at != naming:
                self._keep(self._matching(at, condition))
        self._keep(self._kind.jobs(self.telling(), self._table.source))

    def keep_measured(self, sizes: Sequence[int]) -> None:
        """Leave out, with a warning, the rows for which the program measured no size."""
        for at in sizes:
            name = self._table.names[at] if self._table.names else ""
            column, missing = self.columns[at], self._kind.unmeasured(name, self.columns[at])
            if np.any(missing):
                self._keep(np.logical_not(missing))
                warn(
                    f"{column.place(int(np.argmax(missing)))}: column {column.label} has no time "
                    f"for this request, so {np.sum(missing):,} such row(s) are left out"
                )

    def warn_of_connections(self) -> bool:
        """Warn of rows that are whole connections, and return whether there are any."""
        columns = self.telling()
        found = np.zeros(len(self), dtype=bool)
        where: dict[str, list[str | int]] = {}
        for name, marks in self._kind.connections(columns).items():
            if name not in columns or not (marked := columns[name].test(marks.__contains__)).any():
                continue
            found |= marked
            others = sorted(pd.unique(columns[name].as_text().cells[~marked]))
            where[name] = [int(cell) if _is_small_number(cell) else cell for cell in others]
        if not where:
            return False
        remedy = f"to leave them out, give where={where}"
        if found.all():
            remedy = "for requests, give a log of HTTP"
        warn(
            f"{columns[next(iter(where))].place(int(np.argmax(found)))}: this is a TCP connection "
            f"or a WebSocket, which may stay open and idle for hours. {found.sum():,} such "
            f"connection(s) count as jobs; {remedy}"
        )
        return True


def _is_small_number(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 10
