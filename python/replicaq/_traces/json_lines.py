"""JSON Lines: an object on each line. Keys inside an object are joined by points, as in a.b."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from . import lines, streams
from .columns import SAMPLE_ROWS, Table, plain

# More than the lines within which `fits` finds the first object.
_SAMPLE_LINES = 3000
# A text with no object this near its start is not searched line by line.
_HEAD_BYTES = 1 << 20
_DEEPEST = 8
_MOST_KEYS = 10_000
_LONGEST_MODEL = 10_000
# Numbers stay text, so that a time stamp in nanoseconds keeps every digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_PROBLEM = "is not a JSON object; write one whole object on each line, as jq -c does"
_BARE = r"(?:-?\d[-+.\deE]*|true|false)"
_MESSAGE_KEYS = {"msg", "message"}
_LEVEL_KEYS = {"level", "severity"}
_Path = tuple[str, ...]


def fits(data: bytes, is_log: bool) -> bool:
    """Whether the text starts as JSON objects do, be they on one line each or not.

    They may follow a program's messages, and in a log of a named format also a title.
    """
    if re.match(r'(\[\s*)?\{\s*("|\}?$)|\[$', lines.first_line(data)):
        return True
    if b'{"' not in data[:_HEAD_BYTES] and b'{ "' not in data[:_HEAD_BYTES]:
        return False
    return bool(_record(streams.first_request(data, below_title=is_log)))


def _record(line: str) -> dict[str, Any] | None:
    line = line.strip()
    try:
        record, end = _DECODER.raw_decode(line)
    except (ValueError, RecursionError):
        return None
    return record if end == len(line) and isinstance(record, dict) else None


def _paths(record: dict[str, Any], above: _Path = ()) -> Iterator[_Path]:
    for key, value in record.items():
        if isinstance(value, dict) and len(above) < _DEEPEST:
            yield from _paths(value, (*above, key))
        else:
            yield (*above, key)


def _keys(texts: Iterable[str]) -> list[_Path]:
    found: dict[_Path, None] = {}
    for line in texts:
        found |= dict.fromkeys(_paths(_record(line) or {}))
        if len(found) > _MOST_KEYS:
            break
    return list(found)


def _cell(value: Any, path: _Path) -> str | None:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    if value is None or isinstance(value, str):
        return value
    return str(value).lower() if isinstance(value, bool) else "[...]"


def _shape(record: dict[str, Any], groups: Mapping[_Path, str], above: _Path = ()) -> str:
    """A pattern for objects with the same keys in the same order, and with plain values."""
    members = []
    for key, value in record.items():
        path = (*above, key)
        if isinstance(value, dict) and len(above) < _DEEPEST:
            pattern = _shape(value, groups, path)
        elif name := groups.get(path):
            # The group starts after the quote, if there is one.
            pattern = rf'(?:"|(?!"))(?P<{name}>(?<=")[^"\\]*(?=")|(?<!"){_BARE}(?!"))"?'
        else:
            pattern = rf'(?:"[^"\\]*"|{_BARE}|null|\[[^]]*\])'
        members.append(f"{re.escape(json.dumps(key, ensure_ascii=False))}: ?{pattern}")
    return rf"\{{{', ?'.join(members)}\}}"


def _usual_line(data: bytes, groups: Mapping[_Path, str]) -> re.Pattern[str]:
    """Most lines of a log are alike, and a pattern reads them faster than a parser does."""
    for line in itertools.islice(streams.texts(data), _SAMPLE_LINES):
        record = _record(line) if len(line) < _LONGEST_MODEL else None
        if record and groups.keys() <= set(_paths(record)):
            return re.compile(_shape(record, groups) + "$", re.ASCII)
    return re.compile("(?!)")


def _is_message(record: dict[str, Any] | None) -> bool:
    """Whether an object has the keys of a program's message about itself."""
    if record is None:
        return False
    return not _MESSAGE_KEYS.isdisjoint(record) and not _LEVEL_KEYS.isdisjoint(record)


def table(data: bytes, source: str, wanted: Sequence[str], sizes: Sequence[str]) -> Table:
    """The objects as a table. A key that an object lacks is an empty cell.

    With the names of a format's `sizes`, a message that has none of them is passed over.
    """
    head = list(itertools.islice(streams.texts(data), _SAMPLE_LINES))
    paths = _keys(head)
    if not paths:
        raise ValueError(f"{source} is not JSON Lines: its first line {_PROBLEM}")
    if not set(map(plain, wanted)) <= {plain(".".join(path)) for path in paths}:
        paths = _keys(streams.texts(data))
    size_paths = [path for path in paths if plain(".".join(path)) in map(plain, sizes)]

    def is_own_message(record: dict[str, Any] | None) -> bool:
        has_size = any(_cell(record, path) is not None for path in size_paths)
        return bool(size_paths) and not has_size and _is_message(record)

    def picker(positions: Sequence[int]) -> lines.Picker:
        chosen = [paths[at] for at in positions]
        names = [f"column{at}" for at in positions]
        usual = _usual_line(data, dict(zip(chosen, names, strict=True))).match

        def pick(line: str) -> Sequence[str | None] | None:
            if match := usual(line):
                return match.group(*names)
            if (record := _record(line)) is None or is_own_message(record):
                return None
            return [_cell(record, path) for path in chosen]

        return pick

    objects = streams.table(
        data,
        source,
        [".".join(path) for path in paths],
        picker,
        _PROBLEM,
        is_own_message=lambda text: is_own_message(_record(text)),
    )
    records = itertools.islice(filter(None, map(_record, head)), SAMPLE_ROWS)
    return replace(
        objects, sample=[[_cell(each, path) or "" for path in paths] for each in records]
    )
