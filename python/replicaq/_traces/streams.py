"""Finds the requests in a program's output, behind prefixes and among the program's messages."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from .._checks import shown
from .._errors import warn
from . import lines
from .columns import Column, Request, Table
from .lines import Picker

# A proxy may write several hundred lines as it starts, before its first request.
_HEAD_LINES = 2000
_COLOUR = r"(?:\x1b\[[\d;]*m)?"
_ISO_STAMP = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+]\d\d:?\d\d)"
_PREFIX = re.compile(
    rf"""
    # docker compose logs, or kubectl logs --prefix
    (?:{_COLOUR}(?P<service>[A-Za-z][\w.-]*)\ +\|{_COLOUR}\ ?{_COLOUR}|\[pod/\S+\]\ )?
    (?:
        # syslog and journalctl
        (?:<\d+>)?(?:[A-Z][a-z][a-z]\ +\d\d?\ [\d:.]+|{_ISO_STAMP})
        \ (?:\S+\ )?(?P<program>[A-Za-z][\w./-]*)(?:\[\d+\])?:\ +
        # --timestamps, and the files that Kubernetes keeps on a node
        |{_ISO_STAMP}\ (?:std(?:out|err)\ F\ )?
    )?
    """,
    re.VERBOSE | re.ASCII,
)
# These are messages even if they quote a request.
_MESSAGE = re.compile(
    r"""
    [IWEF]\d{4}\ [\d:.]+\ +\d+\ \S+:\d+\]                   # Kubernetes' controllers
    |-{10,}\s*$|NGINX\ Ingress\ |\ +(?:Release|Build|Repository|nginx\ version):\ # their banner
    |\d{4}/\d\d/\d\d\ [\d:]{8}\ \[[a-z]+\]\ |nginx:\ \[     # nginx's error log
    |\[[-\d\ :.]+\]\[\d+\]\[[a-z]+\]|[-\dT:.]+Z\t[a-z]+\t   # Envoy and Istio
    |\[(?:NOTICE|WARNING|ALERT)\]\ |time="[^"]*"\ level=    # HAProxy, and Go's loggers
    |[\w/.-]+\.(?:env)?sh:\                                 # an image's start-up scripts
    |Attaching\ to\ |\S+\ exited\ with\ code\ |Gracefully\ [Ss]topping  # docker compose
    |==>\ .*\ <==\s*$                                       # tail, between files
    """,
    re.VERBOSE | re.ASCII,
)
_LEVEL = re.compile(
    r"(?:.{0,60}?[\s\[=])?(?:debug|info|notice|warn|warning|error|critical|fatal)[\]:\s]",
    re.IGNORECASE,
)
# A line with one of these may be a damaged request, so it is never passed over on a guess.
_SIGN_OF_REQUEST = re.compile(
    r"""
    HTTP/\d|\[\d\d/\w{3}/\d{4}|^\[\d{4}-\d\d-\d\dT[^]]*\]\ "   # a request line or its stamp
    |^[a-z0-9]+\ \d{4}-\d\d-\d\dT[\d:.]+Z\ app/                # the start of an ALB's entry
    |^\d+\.\d+\.\d+\.\d|(?<![\w.:])\d+\.\d{3}(?![\w.])         # a client, or a time in seconds
    |^\s*[\[{]\s*(?:["{]|$)|":|\}\s*$                          # JSON
    """,
    re.VERBOSE | re.ASCII,
)


def _parts(line: str) -> tuple[re.Match[str], str]:
    """Split a line into its prefix, which may be empty, and what the program wrote."""
    prefix = _PREFIX.match(line)
    assert prefix is not None
    return prefix, line[prefix.end() :]


def _is_message(line: str) -> bool:
    """Whether a line is certainly a program's message about itself."""
    prefix, text = _parts(line)
    if not text.strip() or _MESSAGE.match(line) or _MESSAGE.match(text):
        return True
    return bool(prefix["program"] or _LEVEL.match(text)) and not _SIGN_OF_REQUEST.search(text)


def _head(data: bytes) -> Iterator[str]:
    return itertools.islice(lines.lines_of(data), _HEAD_LINES)


def texts(data: bytes) -> Iterator[str]:
    """Yield each line without its prefix."""
    return (_parts(line)[1] for line in lines.lines_of(data))


def first_request(data: bytes, *, below_title: bool = True) -> str:
    """Return the first line that may be a request, without its prefix, or "" if there is none."""
    for line in _head(data):
        if lines.is_blank(line) or _is_message(line):
            continue
        prefix, text = _parts(line)
        if _SIGN_OF_REQUEST.search(text) or not (below_title or prefix["service"]):
            return text.strip()
    return ""


class _Stream:
    """One reading of a program's output, which notes the services of docker compose in it."""

    def __init__(self, data: bytes, is_own_message: Callable[[str], object]) -> None:
        self._has_prefixes = any(_parts(line)[0].end() for line in _head(data))
        self._is_own_message = is_own_message
        self._services_with_requests: set[str | None] = set()
        self._unknown_lines: dict[str, str] = {}

    def behind_prefix(self, pick: Picker) -> Picker:
        """Return a picker that takes a line with or without a prefix."""

        def pick_text(line: str) -> Sequence[str | None] | None:
            prefix, text = _parts(line)
            if (cells := pick(text)) is None:
                # A stated format may itself start as a prefix does.
                return pick(line) if prefix.end() else None
            self._services_with_requests.add(prefix["service"])
            return cells

        if self._has_prefixes:
            return pick_text
        return pick

    def passes_over(self, line: str) -> bool:
        """Whether a line that is no request can be left out."""
        prefix, text = _parts(line)
        if _is_message(line) or self._is_own_message(text):
            return True
        if prefix["service"] and not _SIGN_OF_REQUEST.search(text):
            self._unknown_lines.setdefault(prefix["service"], text.strip())
            return True
        return False

    def warn_of_doubts(self, source: str) -> None:
        """Warn if requests may have been left out, or counted twice."""
        services = sorted(filter(None, self._services_with_requests))
        if unknown := [name for name in services if name in self._unknown_lines]:
            warn(
                f"{source} has lines of {unknown[0]} that do not look like requests, such as "
                f"{shown(self._unknown_lines[unknown[0]])}; they were left out"
            )
        # The containers of one service are numbered.
        if len({re.sub(r"[-_]\d+$", "", name) for name in services}) > 1:
            warn(
                f"{source} has requests of the services {shown(services)}, and one that passed "
                "through two counts twice; give docker compose logs the name of one service"
            )


def _title_lines(data: bytes, pick: Picker) -> int:
    """Count the lines above the first request, unless one of them may be a damaged request."""
    for count, line in enumerate(_head(data)):
        if lines.is_blank(line):
            continue
        may_be_request = _SIGN_OF_REQUEST.search(_parts(line)[1]) and not _is_message(line)
        if may_be_request or pick(line) is not None:
            return count
    return 0


def table(
    data: bytes,
    source: str,
    names: Sequence[str],
    picker: Callable[[Sequence[int]], Picker],
    problem: str,
    *,
    is_own_message: Callable[[str], object] = lambda text: False,
    if_empty: Mapping[str, str] | None = None,
) -> Table:
    """Return the requests as a table. Any other line that is not a message has this `problem`."""
    stream = _Stream(data, is_own_message)
    requests = lines.table(
        data,
        source,
        names,
        lambda positions: stream.behind_prefix(picker(positions)),
        problem,
        passed_over=stream.passes_over,
        below=_title_lines(data, stream.behind_prefix(picker([0, 0]))),
        if_empty=if_empty,
    )

    def cut(request: Request) -> list[Column]:
        columns = requests.cut(request)
        stream.warn_of_doubts(source)
        return columns

    return replace(requests, cut=cut)
