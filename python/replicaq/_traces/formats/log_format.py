"""Turns nginx's log_format directive into a pattern for the lines that it writes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._checks import shown
from ..lines import Picker, single_spaced

# nginx reads a directive through a buffer of 4 kB for each piece, so real formats are far shorter.
_LONGEST_FORMAT = 20_000
# A header of a request has at most 8 kB by default.
_LONGEST_TEXT = 8192
# Finding the end of unquoted text takes a time that grows as its length times the line's.
_LONGEST_LOOSE_LINE = 1 << 16

_TOKEN = re.compile(
    r"""\s+|#.*|'(?P<single>(?:[^'\\]|\\.)*)'|"(?P<double>(?:[^"\\]|\\.)*)"|(?P<end>;)"""
    r"""|(?P<bare>[^\s;'"][^\s;]*)|(?P<unclosed>['"])"""
)
_DIRECTIVE = re.compile(r"(?:\s|#.*\n)*log_format\s")
# The directive without its first word, or only its quoted pieces.
_PIECES = re.compile(r"""\s*(?:(?P<name>\w+)\s+)?(?:escape=\w+\s+)?'.*'[\s;]*$""", re.DOTALL)
_ONE_PIECE = re.compile(r'\s*"(?:[^"\\]|\\.)*"[\s;]*$')
_ESCAPES = {"t": "\t", "n": "\n", "r": "\r"}
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)

_SECONDS = r"\d{1,15}\.\d{3}"
# A program that wrote a JSON log again may have dropped the zeros at the end of a number.
_JSON_SECONDS = r"\d{1,15}(?:\.\d+)?"
_SHAPES = {
    "time_local": r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4}",
    "time_iso8601": r"\d{4}-\d\d-\d\dT[\d:.]{8,18}(?:Z|[-+]\d\d:\d\d)",
    "status": r"\d{3}",
    "is_args": r"\??",
    **dict.fromkeys(("body_bytes_sent", "bytes_sent", "request_length"), r"(?:\d{1,20}|-)"),
}
_IN_SECONDS = ("msec", "request_time", "session_time")
# Where nothing stands between these and the next variable, as in $host$request_uri.
_NEXT_STARTS_WITH = {"host": "/", "http_host": "/", "server_name": "/", "uri": "?"}
# What a client or an upstream wrote, which may hold any character.
_FREE_TEXT = re.compile(
    r"(?:sent_|upstream_)?(?:http|cookie)_(?!host$).*|arg_.*|geoip.*|ssl_client_._dn"
    r"|request|request_body|remote_user|uri|content_type"
)
_REQUEST_PARTS = ("request_method", "request_uri", "server_protocol")
UPSTREAM_TIME = re.compile(r"upstream_\w+_time")
# Commas part the servers of one upstream, and colons the upstreams of an internal redirect.
LIST_SEPARATOR = r"(?:, | : )"


class _Field(NamedTuple):
    """A variable, and the text between it and the next."""

    name: str
    after: str


def _unescaped(text: str) -> str:
    return re.sub(r"""\\([tnr"'\\])""", lambda match: _ESCAPES.get(match[1], match[1]), text)


def _words(directive: str) -> list[str]:
    """Split one directive into its words, as nginx does."""
    words, has_ended = [], False
    for token in _TOKEN.finditer(directive):
        if token.lastgroup == "unclosed":
            raise ValueError(f"log_format={shown(directive)} has a quote that is not closed")
        if token.lastgroup == "end":
            has_ended = True
        elif token.lastgroup and has_ended:
            raise ValueError(
                f"log_format={shown(directive)} goes on after its semicolon; give one directive"
            )
        elif token.lastgroup:
            words.append(_unescaped(token[token.lastgroup]))
    return words


def _template(given: str) -> tuple[str, bool]:
    """Return the format string, and whether a quote in a value is escaped."""
    if _DIRECTIVE.match(given):
        words = _words(given)[2:]
    elif pieces := _PIECES.match(given):
        words = _words(given[max(pieces.end("name"), 0) :])
    elif _ONE_PIECE.match(given):
        words = _words(given)
    else:
        words = [_unescaped(given)]
    escape = words.pop(0) if words and words[0].startswith("escape=") else ""
    # A long format may have been folded over several lines.
    template = " ".join(line.strip(" \r") for line in "".join(words).split("\n"))
    return template.strip(), escape != "escape=none"


class LogFormat:
    """The columns of an nginx log, from the format that wrote it."""

    def __init__(self, given: object) -> None:
        if not isinstance(given, str):
            raise TypeError(
                f"log_format={shown(given)} is not allowed; give nginx's directive as text"
            )
        if len(given) > _LONGEST_FORMAT:
            raise ValueError(f"log_format={shown(given)} is too long; give only the one directive")
        self._template, self._escapes_quotes = _template(given)
        self._is_json = self._template.startswith("{")
        variables = [field.name for field in self._fields(self._template)[1]]
        if not variables:
            raise ValueError(
                f"log_format={shown(given)} has no variable such as $request_time; give the "
                "directive's text, and in a shell put it in single quotes"
            )
        self._parts = []
        if "request" in variables:
            self._parts = [name for name in _REQUEST_PARTS if name not in variables]
        self.names = [*dict.fromkeys(variables), *self._parts]

    @staticmethod
    def _fields(template: str) -> tuple[str, list[_Field]]:
        """Return the text before the first variable, and the fields."""
        start, *rest = _VARIABLE.split(template)
        triples = zip(rest[::3], rest[1::3], rest[2::3], strict=True)
        return start, [_Field((braced or bare).lower(), after) for braced, bare, after in triples]

    def _literal(self, text: str) -> str:
        if not self._is_json:
            return re.escape(text)
        # Spaces around JSON's punctuation mean nothing.
        pieces = re.split(r"([{}:,])", text)
        if len(pieces) == 1:
            return re.escape(text)
        return " ?".join(re.escape(piece.strip(" ")) for piece in pieces if piece.strip(" ")) + " ?"

    def _value(self, field: _Field, is_last: bool) -> tuple[str, bool]:
        """Return the pattern of a variable, and whether only later fields show where it ends."""
        seconds = _JSON_SECONDS if self._is_json else _SECONDS
        stop = field.after[:1]
        if field.name in _IN_SECONDS:
            return seconds, False
        if field.name in _SHAPES:
            return _SHAPES[field.name], False
        if not stop and not is_last:
            if field.name in _NEXT_STARTS_WITH:
                return rf'[^\s"{_NEXT_STARTS_WITH[field.name]}]*', False
            return rf"\S{{0,{_LONGEST_TEXT}}}?", True
        if stop == '"' and self._escapes_quotes:
            return r'[^"\\]*(?:\\.[^"\\]*)*', False
        if UPSTREAM_TIME.fullmatch(field.name):
            item = rf"(?:{seconds}|-|)"
        elif _FREE_TEXT.fullmatch(field.name) or stop == '"':
            return rf".{{0,{_LONGEST_TEXT}}}?", True
        elif stop in ("", " ", ",", ":"):
            item = rf"[^\s,{re.escape(stop)}]*"
        else:
            return rf"[^{re.escape(stop)}]*", False
        is_list = field.name.startswith("upstream_") or field.name.endswith("forwarded_for")
        if not is_list and stop in (",", ":"):
            # An address of IPv6 holds colons, and a query may hold commas.
            return rf"\S{{0,{_LONGEST_TEXT}}}?", True
        if not is_list:
            return r"\S*", False
        if field.after.startswith((",", ":", " :")):
            return rf"{item}(?:{LIST_SEPARATOR}{item}){{0,100}}?", True
        return rf"{item}(?:{LIST_SEPARATOR}{item}){{0,100}}", False

    def _pattern(self, template: str, wanted: set[str]) -> re.Pattern[str]:
        """Compile a pattern that never goes back over a field, so no format can make it hang.

        A field of loose length takes the first end at which the firm fields after it fit.
        """
        start, fields = self._fields(template)
        runs, seen, has_loose = [self._literal(start)], set(), False
        for index, field in enumerate(fields):
            value, is_loose = self._value(field, is_last=index == len(fields) - 1)
            if field.name not in seen:
                if field.name in wanted:
                    value = f"(?P<_{field.name}>{value})"
                if field.name == "request" and wanted.intersection(self._parts):
                    words = (rf'(?P<part_{name}>[^\s"]*)' for name in _REQUEST_PARTS)
                    value = f"(?={' ?'.join(words)}){value}"
            seen.add(field.name)
            step = value + self._literal(field.after)
            if is_loose:
                runs.append(step)
                has_loose = True
            else:
                runs[-1] += _atomic(step, f"field{index}")
        runs[-1] += r"\s*$"
        limit = f"(?!.{{{_LONGEST_LOOSE_LINE}}})" if has_loose else ""
        later = (_atomic(run, f"run{index}") for index, run in enumerate(runs[1:]))
        return re.compile(limit + runs[0] + "".join(later), re.ASCII)

    def picker(self, positions: Sequence[int]) -> Picker:
        """Return a picker of these columns."""
        names = [self.names[at] for at in positions]
        groups = [f"part_{name}" if name in self._parts else f"_{name}" for name in names]
        exact = self._pattern(self._template, set(names)).match
        spaced = self._pattern(single_spaced(self._template), set(names)).match

        def pick(line: str) -> Sequence[str | None] | None:
            match = exact(line) or spaced(single_spaced(line))
            return match.group(*groups) if match else None

        return pick


def _atomic(pattern: str, name: str) -> str:
    """Spell (?>pattern) in the way that Python 3.10 also understands."""
    return f"(?=(?P<{name}>{pattern}))(?P={name})"
