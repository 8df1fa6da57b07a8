"""Making sure that a user's function is the same in another process, or at a later time."""

from __future__ import annotations

import contextlib
import importlib.util
import pickle
from typing import Any, NamedTuple

from .._errors import warn
from . import by_value
from .behaviour import Behaviour
from .code import name_of
from .policies import Custom
from .policy import Policy
from .rule import Rule
from .system import System

# A copy goes with every task of a sweep, so one with a large table would slow it.
_MOST_COPIED_BYTES = 2**20
_FUNCTION_ARGUMENTS: dict[type, str] = {Rule: "function", Custom: "route"}


def _place_in(policy: Policy) -> list[str]:
    """Return the names of the arguments that lead to the user's function, or [] for none."""
    for cls, name in _FUNCTION_ARGUMENTS.items():
        if isinstance(policy, cls):
            return [name]
    for name, part in policy._arguments().items():
        if isinstance(part, Policy) and (place := _place_in(part)):
            return [name, *place]
    return []


def function_in(policy: Policy) -> Any:
    """Return the function of a `Rule` or a `Custom` within a policy, or None if there is none."""
    place = _place_in(policy)
    if not place:
        return None
    part = getattr(policy, place[0])
    return part if len(place) == 1 else function_in(part)


def _with_function(policy: Policy, function: Any) -> Policy:
    name, *further = _place_in(policy)
    part = _with_function(getattr(policy, name), function) if further else function
    return policy.replace(**{name: part})


class Seal(NamedTuple):
    """A function as it was at one moment.

    Attributes:
        identity: The hash of its `Behaviour`.
        copy: Its pickle by value, unless that is too large or cannot be made.
        bytecode: The version of Python's bytecode, on which both depend.
    """

    identity: str
    copy: bytes | None
    bytecode: bytes

    @classmethod
    def of(cls, function: Any) -> Seal:
        """Seal a function as it is now."""
        behaviour, copy = Behaviour(function), None
        with contextlib.suppress(Exception):  # Pickling an unknown object can raise anything.
            copy = by_value.dumps(function, behaviour, _MOST_COPIED_BYTES)
        return cls(behaviour.identity, copy, importlib.util.MAGIC_NUMBER)

    def fits(self, function: Any) -> bool:
        """Tell whether a function, with all that it reads, is the one that was sealed."""
        return Behaviour(function).identity == self.identity

    def restored(self, system: System, refusal: str) -> System:
        """Return the system, with the copy in place of its function if that has changed.

        Raises:
            ValueError: The copy will not do either. `refusal` follows the function's name.
        """
        function = function_in(system.policy)
        if self.bytecode != importlib.util.MAGIC_NUMBER:
            warn(
                f"the function {name_of(function)} comes from another version of Python, so a "
                "change to it would go unnoticed; make sure that there is none, or use that version"
            )
            return system
        if self.fits(function):
            return system
        copy = None
        with contextlib.suppress(Exception):  # There is none, or a class that it names is gone.
            copy = pickle.loads(self.copy or b"")
        if copy is None or not self.fits(copy):
            raise ValueError(f"the function {name_of(function)} {refusal}")
        return system.replace(policy=_with_function(system.policy, copy))
