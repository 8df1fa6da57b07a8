"""JMeter's results in CSV."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from .. import lines
from ..columns import Column, Mask, Table
from . import jmeter_parts
from .base import Format

_FIRST = "timeStamp elapsed label responseCode responseMessage threadName dataType success"
# The default columns, whose count tells the releases apart.
_DEFAULTS = {
    len(names): names
    for rest in (
        "failureMessage bytes sentBytes grpThreads allThreads URL Latency IdleTime Connect",
        "failureMessage bytes sentBytes grpThreads allThreads Latency IdleTime Connect",
        "failureMessage bytes grpThreads allThreads Latency IdleTime",
        "bytes grpThreads allThreads Latency",
        "bytes Latency",
    )
    for names in [f"{_FIRST} {rest}".split()]
}
# timeStamp is the first cell of a line, or a later cell of a line that also has elapsed.
_HEADER = re.compile(
    rb'^[ "]*timestamp[ "]*\W|^(?=.*\belapsed\b).*[,;|\s][ "]*timestamp[ "]*(?:[,;|\s]|$)',
    re.IGNORECASE | re.MULTILINE,
)
# No sample takes years, so such a number of milliseconds is a Unix time.
_UNIX_TIME_MS = re.compile(r"\d{12,}(\.0*)?")


class JMeter(Format):
    description = "JMeter's results"
    times = ("timeStamp",)
    sizes = ("elapsed", "time")
    units: ClassVar[Mapping[str, Sequence[str]]] = {
        "ms": (*times, *sizes, "Latency", "IdleTime", "Connect")
    }
    optional = ("label", "responseMessage", "threadName")
    telling = ("timeStamp", "elapsed", *optional)
    naming_column = "label"
    left_out = "repeated headers"

    def fits(self, data: bytes) -> bool:
        return bool(
            re.match(r"timeStamp\Welapsed\W|\d{13},\d+,.*,(true|false),", lines.first_line(data))
        )

    def table(self, data: bytes, source: str, separator: str | None) -> Table | None:
        if lines.first_line(data).startswith("<"):
            raise ValueError(
                f"{source} is XML; save the results with jmeter.save.saveservice.output_format=csv"
            )
        return None

    def header(self, data: bytes) -> Sequence[str]:
        return self.times if _HEADER.search(data[:65536]) else ()

    def names(self, table: Table) -> Sequence[str]:
        if table.width in _DEFAULTS:
            return _DEFAULTS[table.width]
        # Any column after the second may have been switched off, which would move "success".
        known = _FIRST.split()
        successes = {"".join(row[len(known) - 1 : len(known)]).lower() for row in table.sample}
        if not successes or not successes <= {"true", "false"}:
            known = known[:2]
        return [*known, *[""] * table.width][: table.width]

    def counted_twice(self, columns: Mapping[str, Column], stamp: str | None) -> Mask | bool:
        return jmeter_parts.counted_twice(columns, stamp)

    def check_guess(self, columns: Mapping[str, Column], unit_given: bool) -> None:
        if unit_given or "elapsed" not in columns:
            return
        if _UNIX_TIME_MS.fullmatch(str(columns["elapsed"].cells[0]).strip()):
            raise columns["elapsed"].error(
                0, "is a time stamp, so the columns have moved; add a header that names them"
            )

    def jobs(self, columns: Mapping[str, Column], source: str) -> Mask | bool:
        # The results of several runs, joined, repeat the header.
        return "timeStamp" not in columns or columns["timeStamp"].as_text().cells != "timeStamp"
