"""A `Rule` or a `Custom` as the plain values that csrc/bindings/rule.cpp reads."""

from __future__ import annotations

import functools
import json
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._extras import import_extra
from .._model import code
from .._model.behaviour import Behaviour
from .._model.policy import Dispatch, Route
from .._model.rule import Rule
from .._model.seal import Seal
from .._model.value import Value
from . import faults
from .interpreted import MOST_LISTED, QUEUE_LENGTH, WORKLOAD, Interpreted

if TYPE_CHECKING:
    from .._core import JobView
    from .compiled import Compiled

# By all that the function depends on, since numba takes the values of outer variables for good.
_compiled: dict[str, Compiled | str] = {}
_lock = threading.Lock()


class Units(NamedTuple):
    """How the engine's numbers become the user's."""

    start: float = 0.0  # the user's time when the engine's is 0
    ticks: float = 1.0  # of the engine, in one unit of the user's time
    speed: float = 1.0  # the user's speed where the engine's is 1


class Prepared(NamedTuple):
    """Either `address` or `function` is set."""

    address: int
    function: Callable[[JobView], list[int]] | None
    fail: Callable[[int, int, int, float, int], NoReturn] | None
    uses: frozenset[str]
    listed: int = 0
    parameters: ArrayLike = ()
    memory: ArrayLike = ()
    sizes_by_position: bool = False
    units: Units = Units()
    compiled: Compiled | None = None  # which owns the code at `address`


def _compile(function: Any) -> Compiled | str:
    """Return the function's machine code, or why there is none."""
    from .compiled import Compiled, NotCompiled

    behaviour = Behaviour(function)
    # The places are for messages.
    places = [
        (each.__code__.co_filename, each.__code__.co_firstlineno)
        for each in code.helpers_of(function)
    ]
    key = json.dumps([behaviour.identity, places])
    with _lock:
        if key not in _compiled:
            try:
                compiled = Compiled(function, behaviour, "send" in code.uses(function))
            except NotCompiled as error:
                _compiled[key] = str(error)
            else:
                if behaviour.unknown:
                    return compiled
                _compiled[key] = compiled
        return _compiled[key]


def _tried(rule: Rule, compiled: Compiled) -> Compiled | str:
    """Return the machine code if it passes its trial with the rule's numbers, or else why not."""
    from .trial import difference

    tried, found = rule.__dict__.get("_trial", (None, None))
    if tried is not compiled:
        found = difference(rule, compiled, code.uses(rule.function))
        rule._set(_trial=(compiled, found))
    return found or compiled


def _compile_and_try(rule: Rule) -> Compiled | str:
    """Return the rule's machine code, or why there is none, whatever has become of numba."""
    try:
        numba = import_extra("numba", "jit", "that")
    except Exception as error:  # A numba that does not suit its numpy can raise anything.
        return str(error)
    try:
        found = _compile(rule.function)
        return found if isinstance(found, str) else _tried(rule, found)
    except faults.Uncalled as error:
        cause, place = error.args
        raise ValueError(f"in the rule {code.name_of(rule.function)}, {cause}\n  {place}") from None
    except Exception as error:  # The compiler is built on numba's private parts, which may change.
        return (
            f"replicaq does not work with numba {numba.__version__} ({type(error).__name__}: "
            f"{error}); upgrade replicaq, or install an earlier numba"
        )


def _machine_code(rule: Rule, warns: bool) -> Compiled | None:
    if isinstance(rule.function, Value):
        rule.function(None)  # It stands in for one in a saved result, and says so.
    found = rule.compile and _compile_and_try(rule)
    if not isinstance(found, str):
        return found or None
    problem = f"the rule {code.name_of(rule.function)} cannot be compiled"
    if rule.compile is True:
        raise ValueError(
            f"{problem}: {found}\nMend that, or give compile=False to run it in Python"
        )
    if warns and (problem, found) not in (warned := rule.__dict__["_warned"]):
        warn(
            f"{problem}, so it runs as plain Python, some 100 times slower: {found}\n"
            "Mend that, or give compile=False"
        )
        warned.add((problem, found))
    return None


def check_rule(dispatch: Dispatch) -> None:
    """Compile a policy's `Rule` before any run starts, and raise or warn if that fails."""
    if rule := dispatch.placer.user_rule:
        rule._check_routing()
        _machine_code(rule, warns=True)


def seal_of_compiled(dispatch: Dispatch) -> Seal | None:
    """Seal a policy's rule if it is compiled, and so keeps what it reads as that is now."""
    rule = dispatch.placer.user_rule
    return Seal.of(rule.function) if rule and _machine_code(rule, warns=False) else None


def runs_in_python(dispatch: Dispatch) -> bool:
    """Whether each job calls Python."""
    rule, route = dispatch.placer.user_rule, dispatch.placer.route
    return route is not None if rule is None else not _machine_code(rule, warns=False)


def _fail(rule: Rule, fault: int, cause: int, detail: int, time: float, count: int) -> NoReturn:
    if fault < 0:
        raise faults.failure(rule, time, faults.refusal(rule, fault, detail))
    from .compiled import error_of

    error, place = error_of(fault, cause)
    raise faults.failure(rule, time, faults.describe(rule, error, count, detail), place)


def prepare(dispatch: Dispatch, candidates: int, units: Units) -> Prepared | None:
    """A policy's `Rule` or `Custom`, if it has one. `candidates` is the most that a job has."""
    if rule := dispatch.placer.user_rule:
        return _prepare_rule(rule, rule.d or candidates)._replace(units=units)
    return dispatch.placer.route and _prepare_route(dispatch.placer.route)


def _prepare_rule(rule: Rule, candidates: int) -> Prepared:
    compiled = _machine_code(rule, warns=False)
    uses = code.uses(rule.function)
    listed = candidates if candidates <= MOST_LISTED else 0
    return Prepared(
        address=compiled.address(listed) if compiled else 0,
        function=None if compiled else Interpreted(rule, uses),
        fail=functools.partial(_fail, rule),
        uses=uses,
        listed=listed,
        parameters=rule.parameters,
        memory=rule.memory,
        compiled=compiled,
    )


def _prepare_route(route: Route) -> Prepared:
    def call(view: JobView) -> list[int]:
        return sorted(route(view.ask_all(QUEUE_LENGTH).astype(np.int64), view.ask_all(WORKLOAD)))

    uses = frozenset({"queue_length", "workload", "send"})
    return Prepared(0, call, None, uses, sizes_by_position=True)
