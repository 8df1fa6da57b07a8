"""Breaks text into lines, but never inside something that a reader would copy."""

from __future__ import annotations

import re

# What is in quotes, a flag with its value, or an install command. An apostrophe opens no quote.
_QUOTE = r""""[^"]*"|(?<!\w)'[^']*'(?!\w)"""
_PIECE = re.compile(rf"(?:pip install |--[a-z-]+ (?=[\"'\dA-Z]|\S+=))?(?:{_QUOTE}|\S)+")
_CALL = re.compile(r"\w\(|=[(\[{]")


def pieces(text: str) -> list[str]:
    """The words of a text. A call, with all of its arguments, is one."""
    found: list[str] = []
    depth = 0
    for word in _PIECE.findall(text):
        bare = re.sub(_QUOTE, "", word)
        if depth > 0:
            found[-1] += f" {word}"
        else:
            found.append(word)
            call = _CALL.search(bare)
            bare, depth = bare[call.start() :] if call else "", 0
        depth += sum(map(bare.count, "([{")) - sum(map(bare.count, ")]}"))
    return found


def wrap(words: list[str], width: int, indent: str = "") -> list[str]:
    """Lines of at most `width`, unless one word is longer. All but the first are indented."""
    lines = words[:1]
    for word in words[1:]:
        if len(lines[-1]) + 1 + len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines


def fill(text: str, width: int = 100) -> str:
    return "\n".join(wrap(pieces(text), width))
