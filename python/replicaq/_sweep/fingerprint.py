"""Hashes of what determines a task: equal across processes, different when anything changes."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

from .._errors import warn
from .._model.behaviour import Behaviour, array_digest, digest
from .._model.code import name_of
from .._model.policy import Policy
from .._model.seal import function_in
from .._storage.values import Encoder
from .defaults import keyed


class Hasher(Encoder):
    """Hashes plain values and models. Each array and rule is read once, `policies` at once."""

    def __init__(self, policies: Iterable[Policy] = ()) -> None:
        # With the object itself, so that its id is not used again.
        self._known: dict[int, tuple[Any, str]] = {}
        self._uncovered: set[int] = set()
        self._warned: set[str] = set()
        for policy in policies:
            self.encode(policy)

    def covers(self, policy: Policy) -> bool:
        """Tell whether a hash would change with all that one of `policies` depends on."""
        return id(function_in(policy)) not in self._uncovered

    def _give_up(self, function: Callable[..., Any], behaviour: Behaviour) -> None:
        problem = (
            f"a store cannot tell when the function {name_of(function)} changes, because it "
            f"{behaviour.unknown[0]}"
        )
        if not behaviour.is_whole:
            raise ValueError(f"{problem}; let it use only functions and data, or leave out store")
        self._uncovered.add(id(function))
        if problem not in self._warned:
            self._warned.add(problem)
            warn(
                f"{problem}. Its tasks are computed, and none is stored; read what it needs into a "
                "variable or into parameters before the sweep"
            )

    def digest(self, value: Any) -> str:
        return digest(json.dumps(self.encode(value), sort_keys=True).encode())

    def _fields(self, value: Any) -> dict[str, Any]:
        return keyed(value)

    def _array(self, array: NDArray[Any], path: str) -> str:
        if id(array) not in self._known:
            self._known[id(array)] = array, array_digest(array)
        return self._known[id(array)][1]

    def _function(self, function: Callable[..., Any], path: str) -> str:
        if id(function) not in self._known:
            behaviour = Behaviour(function, for_store=True)
            if behaviour.unknown:
                self._give_up(function, behaviour)
            self._known[id(function)] = function, self.digest(behaviour.store_key)
        return self._known[id(function)][1]
