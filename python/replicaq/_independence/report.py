"""Short text tables for the results."""

from __future__ import annotations

from collections.abc import Sequence

from .._results.estimates import Estimate


def table(rows: Sequence[Sequence[str]]) -> str:
    """Indented rows with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def with_interval(estimate: Estimate) -> str:
    """An estimate, then its interval in brackets."""
    return "{} ({} to {})".format(*estimate._rounded())
