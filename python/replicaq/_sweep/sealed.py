"""Making a worker run a user's function as the caller has it.

A function that can be imported is sent by name, and a worker may hold an older copy of its module.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from .._model.seal import Seal, function_in
from .._simulation import Plan
from .tasks import Task

_STALE = (
    "or what it reads is not the same on a worker as here, and could not be sent in full; "
    "restart the workers, and give them the same files"
)


def _plan_in(first: Any) -> Any:
    return first.plan if isinstance(first, Task) else first


def _call_sealed(seal: Seal, call: Callable[..., Any], first: Task | Plan, *others: Any) -> Any:
    plan = _plan_in(first)
    system = seal.restored(plan.system, _STALE)
    if system is not plan.system:
        plan = dataclasses.replace(plan, system=system)
    return call(first._replace(plan=plan) if isinstance(first, Task) else plan, *others)


class Seals:
    """The seals of the functions in one sweep, comparison or search, each made once."""

    def __init__(self) -> None:
        # With the function itself, so that its id is not used again.
        self._known: dict[int, tuple[Any, Seal]] = {}

    def around(self, call: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """Return what a worker should call, if the first argument may be a task or a plan."""
        plan = _plan_in(arguments[0]) if arguments else None
        function = function_in(plan.system.policy) if isinstance(plan, Plan) else None
        if function is None:
            return call
        if id(function) not in self._known:
            self._known[id(function)] = function, Seal.of(function)
        return functools.partial(_call_sealed, self._known[id(function)][1], call)
