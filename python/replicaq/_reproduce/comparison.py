"""The table of published values beside ours."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .estimates import triple

_UNEXPLAINED = "No reason is known. Chance may be the cause: try another --seed, or --full."
_EVIDENCE = "Numerical evidence on one case, not a proof."


class Row(NamedTuple):
    """`kind` is "number", "words" or "none": what the paper gives."""

    source: str
    quantity: str
    published: str
    kind: str
    ours: float
    low: float
    high: float
    verdict: str
    note: str


class Comparison:
    """In each method, `note` is always shown, and `why` only where we do not agree."""

    def __init__(self) -> None:
        self.rows: list[Row] = []

    def number(
        self,
        source: str,
        quantity: str,
        published: str,
        ours: Any,
        *,
        decimals: int = 0,
        truncated: bool = False,
        note: str = "",
        why: str = "",
    ) -> None:
        """Compare a number as printed, which is good to `decimals` even if it shows fewer.

        We agree if twice our interval reaches a value that would be printed so. A table has dozens
        of rows, and a 95% interval by itself would miss some by chance.
        """
        mean, low, high = triple(ours)
        digits = published.removeprefix("about ")
        unit = 10.0 ** -max(decimals, len(digits.partition(".")[2]))
        slack = high - low if high >= low else 0.0
        excess = mean - float(digits)
        agrees = -unit / 2 - slack <= excess <= (unit if truncated else unit / 2) + slack
        self._add(Row(source, quantity, published, "number", *triple(ours), "", note), agrees, why)

    def words(
        self,
        source: str,
        quantity: str,
        published: str,
        ours: Any,
        holds: Any,
        *,
        note: str = "",
        why: str = "",
    ) -> None:
        """Compare what the paper says only in words. `holds` is None if our result cannot tell."""
        self._add(Row(source, quantity, published, "words", *triple(ours), "", note), holds, why)

    def _add(self, row: Row, agrees: Any, why: str) -> None:
        verdict = "unclear" if agrees is None else "agrees" if agrees else "differs"
        note = row.note if agrees else f"{row.note} {why or _UNEXPLAINED}".strip()
        self.rows.append(row._replace(verdict=verdict, note=note))

    def evidence(
        self, source: str, quantity: str, claim: str, ours: Any, supports: Any, why: str = ""
    ) -> None:
        """Record a result that bears on a conjecture."""
        verdict = "evidence for" if supports else "evidence against"
        note = _EVIDENCE if supports else f"{_EVIDENCE} {why or _UNEXPLAINED}"
        self.rows.append(Row(source, quantity, claim, "words", *triple(ours), verdict, note))

    def aside(
        self, source: str, quantity: str, ours: Any, published: str = "", note: str = ""
    ) -> None:
        """Record a result that the paper does not have, or whose published value is no target."""
        kind, verdict = ("number", "not comparable") if published else ("none", "new")
        self.rows.append(Row(source, quantity, published, kind, *triple(ours), verdict, note))

    def as_markdown(self) -> str:
        """The table and its notes, aligned so that it also reads well as text."""
        notes = list(dict.fromkeys(row.note for row in self.rows if row.note))
        cells = [["source", "quantity", "published", "ours (95% interval)", "verdict"]]
        for row in self.rows:
            mark = f" [{notes.index(row.note) + 1}]" if row.note else ""
            cells.append([row.source, row.quantity, row.published, _ours(row), row.verdict + mark])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        table = [f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells]
        return "\n".join([*table, "", *(f"{index}. {note}" for index, note in enumerate(notes, 1))])


def _ours(row: Row) -> str:
    half_width = (row.high - row.low) / 2
    if not 1e-9 * abs(row.ours) < half_width < math.inf:
        return f"{row.ours:.5g}"
    decimals = min(8, max(0, 1 - math.floor(math.log10(half_width))))
    return f"{row.ours:.{decimals}f} ({row.low:.{decimals}f} to {row.high:.{decimals}f})"
