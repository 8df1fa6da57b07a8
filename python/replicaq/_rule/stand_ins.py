"""Python's builtins as plain loops, which are compiled within a rule in place of numba's own.

numba's `min` and `max` take no key and treat NaN otherwise, its `sum` wraps around, and its sort
does not keep the order of ties.
"""

from __future__ import annotations

from typing import Any


def _least(items: Any) -> Any:
    rest = iter(items)
    best = next(rest)
    for item in rest:
        if item < best:
            best = item
    return best


def _greatest(items: Any) -> Any:
    rest = iter(items)
    best = next(rest)
    for item in rest:
        if item > best:
            best = item
    return best


def _least_by(items: Any, key: Any) -> Any:
    rest = iter(items)
    best = next(rest)
    record = key(best)
    for item in rest:
        value = key(item)
        if value < record:
            best, record = item, value
    return best


def _greatest_by(items: Any, key: Any) -> Any:
    rest = iter(items)
    best = next(rest)
    record = key(best)
    for item in rest:
        value = key(item)
        if value > record:
            best, record = item, value
    return best


def _sum(items: Any) -> Any:
    total = 0
    for item in items:
        total = total + item
    return total


def _sum_from(items: Any, start: Any) -> Any:
    total = start
    for item in items:
        total = total + item
    return total


def _sorted_by(items: Any, key: Any) -> Any:
    given = list(items)
    ranks = []
    for position, item in enumerate(given):
        ranks.append((key(item), position))
    ranks.sort()
    ordered = []
    for _, position in ranks:
        ordered.append(given[position])
    return ordered


# By the builtin, its number of positional arguments, and its keywords.
STAND_INS: dict[tuple[Any, ...], Any] = {
    (min, 1): _least,
    (max, 1): _greatest,
    (min, 1, "key"): _least_by,
    (max, 1, "key"): _greatest_by,
    (sum, 1): _sum,
    (sum, 2): _sum_from,
    (sorted, 1, "key"): _sorted_by,
}
