"""Walks the times and sizes that the values of a model declare, in `Value._quantities`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from .distribution import InputDistribution
from .value import Quantity, Value

_Part = TypeVar("_Part", bound=Value)


class Declared(NamedTuple):
    """One time or size in a model.

    Attributes:
        path: The way to it from the system, such as "timeout.after".
        owner: The value of which it is a field.
        field: The name of that field.
        quantity: What kind of time or size it is.
        value: A number or a distribution, in the user's unit.
    """

    path: str
    owner: Value
    field: str
    quantity: Quantity
    value: float | InputDistribution


def declared_in(owner: Value, prefix: str = "") -> Iterator[Declared]:
    """Yield the times and sizes in a value and in all its parts, in the order of the fields.

    A declared field that holds None, or a word such as "p95", is passed over.
    """
    quantities = owner._quantities()
    for field, value in owner._arguments().items():
        if isinstance(value, (int, float, InputDistribution)):
            if field in quantities:
                yield Declared(prefix + field, owner, field, quantities[field], value)
        elif isinstance(value, Value):
            yield from declared_in(value, f"{prefix}{field}.")
        elif isinstance(value, tuple):
            for index, item in enumerate(value):
                if isinstance(item, Value):
                    yield from declared_in(item, f"{prefix}{field}.{index}.")


def with_converted(
    owner: _Part, convert: Callable[[Quantity, float | InputDistribution], object]
) -> _Part:
    """Copy a value, passing the times and sizes in it and in its parts through `convert`.

    The copy is not checked again, as the checks are meant for the user's unit.
    """
    copy = object.__new__(type(owner))
    copy._set(**vars(owner))
    quantities = owner._quantities()
    for field, value in owner._arguments().items():
        if isinstance(value, (int, float, InputDistribution)):
            if field in quantities:
                copy._set(**{field: convert(quantities[field], value)})
        elif isinstance(value, Value):
            copy._set(**{field: with_converted(value, convert)})
    return copy
