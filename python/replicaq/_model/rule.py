"""`Rule`: a policy that the user writes as a Python function."""

from __future__ import annotations

import functools
import importlib.util
import inspect
import pickle
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import shown
from .behaviour import Behaviour
from .code import name_of, uses
from .policy import Dispatch, Policy
from .routing import DROPPING_RULE, USER_RULE, Routing
from .value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Rule(Policy):
    """Your own policy: `function(job)` is compiled with numba, and decides where each job goes.

    The function reads `job.count`, `job.time`, `job.size` and `job.type`, and of candidate i
    `job.server(i)`, `job.queue_length(i)`, `job.workload(i)` and `job.speed(i)`. It may use
    `job.random()`, `job.parameters` and `job.memory`. It returns the candidate that gets the job,
    or calls `job.send(i)` for each replica, or calls `job.drop()`.

    Args:
        function: A function of one argument. It may call other functions of yours.
        d: Candidates for each job, in random order. None means every server that the job may
            use, in index order.
        parameters: Numbers that the function reads. Changing them compiles nothing.
        memory: Numbers that the function may change, and that last from job to job. Each
            replication starts from a copy.
        compile: "auto" warns and runs plain Python if the function cannot be compiled. True
            makes that an error. False never compiles, so a debugger works.
        cancel: As in `Redundancy`, like `needed`, `cancel_delay` and `cancel_cost`.
    """

    function: Callable[[Any], Any]
    d: int | None
    _: KW_ONLY
    parameters: ArrayLike = ()
    memory: ArrayLike = ()
    compile: bool | Literal["auto"] = "auto"
    cancel: str = "complete"
    needed: int = 1
    cancel_delay: float = 0.0
    cancel_cost: float = 0.0
    _positional = 2

    def __post_init__(self) -> None:
        _check_function(self.function)
        self._check_cancelling()
        given: Any = self.parameters
        self._set(
            parameters=_floats("parameters", [given] if isinstance(given, int | float) else given),
            memory=_floats("memory", self.memory),
            compile=_checked_compile(self.compile),
            _warned=set(),
        )

    def replace(self, **changes: Any) -> Rule:
        """A copy with some arguments changed, checked like a new one."""
        copy = super().replace(**changes)
        # The points of a sweep give one warning between them.
        copy._set(_warned=self.__dict__["_warned"])
        return copy

    @functools.cached_property
    def _uses(self) -> frozenset[str]:
        return uses(self.function)

    @functools.cached_property
    def _routing(self) -> Routing:
        used = self._uses
        return Routing(
            DROPPING_RULE if "drop" in used else USER_RULE,
            sends_one=None if used & {"send", "drop"} else True,
            reads_queues="queue_length" in used,
        )

    def _check_routing(self) -> None:
        """Refuse a function that has come to need more than the rule's systems allow for."""
        if new := (uses(self.function) - self._uses) & {"queue_length", "send", "drop"}:
            raise ValueError(
                f"the rule {name_of(self.function)} has changed since it was made, and now uses "
                f"job.{min(new)}; make the Rule and its System again"
            )

    def _dispatch(self) -> Dispatch:
        cancelling = self.cancel, self.needed, self.cancel_delay, self.cancel_cost
        return Dispatch(self._routing, 0.0, *cancelling, user_rule=self)

    # A function that was pickled by value comes back as another object, and is still the same rule.
    def _key(self) -> tuple[object, ...]:
        return (name_of(self.function), *super()._key()[1:])

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Rule) and super().__eq__(other)):
            return False
        if self.function == other.function:
            return True
        ours, theirs = Behaviour(self.function), Behaviour(other.function)
        return ours.identity == theirs.identity and ours.is_whole

    __hash__ = Value.__hash__

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments() | {"function": _packed(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"function": _unpacked(state["function"])})


def _check_function(function: Any) -> None:
    remedy = "give a function of one argument, such as lambda job: 0"
    if not callable(function):
        raise TypeError(f"function={shown(function)} is not callable; {remedy}")
    try:
        inspect.signature(function).bind(None)
    except ValueError:
        pass  # Some built-in callables show no signature.
    except TypeError:
        raise TypeError(
            f"function={name_of(function)}{inspect.signature(function)} cannot be called with a "
            f"job alone; {remedy}, and pass numbers to it as parameters=[...]"
        ) from None


def _checked_compile(value: object) -> bool | str:
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if not (isinstance(value, str) and value.lower() == "auto"):
        raise ValueError(f"compile={shown(value)} is not allowed; give 'auto', True or False")
    return "auto"


def _floats(name: str, value: Any) -> Any:
    """A read-only array, or () for none."""
    if isinstance(value, int | float):
        raise TypeError(f"{name}={value} is not a list; give its first values, as [0] * {value}")
    if isinstance(value, (tuple, list, range, np.ndarray)) and np.shape(value[:1]) == (0,):
        return ()
    array = np.array(_checks._numbers(name, value, (1,)), dtype=np.float64)
    if np.isnan(array).any():
        raise ValueError(f"{name}[{np.isnan(array).argmax()}]=nan is not allowed; give a number")
    array.flags.writeable = False
    return array


def _packed(function: Any) -> Any:
    """A closure, or a function from a script or a notebook, goes by value: no name finds it."""
    try:
        import cloudpickle

        pickled = cloudpickle.dumps(function, protocol=4)
    except Exception:  # Then the outer pickler goes by name, or says why it cannot.
        return function
    if b"cloudpickle" not in pickled:
        return function
    return {"bytecode": importlib.util.MAGIC_NUMBER, "pickle": pickled}


def _unpacked(packed: Any) -> Any:
    if not isinstance(packed, dict):
        return packed
    if packed["bytecode"] != importlib.util.MAGIC_NUMBER:
        raise ValueError(
            "this Rule's function was pickled as bytecode by another version of Python; use that "
            "version, or define the function in a module that can be imported"
        )
    return pickle.loads(packed["pickle"])
