"""A rule that runs as plain Python."""

from __future__ import annotations

import operator
import sys
import traceback
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Floats, shown
from .._model.code import in_python
from .._model.rule import Rule
from . import faults
from .faults import Misuse, NoCandidate, Place
from .methods import Method, method, not_called

if TYPE_CHECKING:
    from .._core import JobView

# As in JobView, in csrc/model/user_rule.hpp.
MOST_LISTED = 8
SERVER, QUEUE_LENGTH, WORKLOAD, SPEED = range(4)
_NOTHING = np.empty(0)
_NOTHING.flags.writeable = False


class Numbers(np.ndarray):  # type: ignore[type-arg]
    """`job.parameters` or `job.memory`: an array whose items are Python's own floats.

    numpy's floats differ from them. Their comparisons, for one, add up as `or`.
    """

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int and self.ndim == 1:  # This is quicker, for the usual case.
            return self.item(index)
        item = super().__getitem__(index)
        return item.item() if isinstance(item, np.generic) else item

    def __iter__(self) -> Iterator[Any]:
        # Not from a list, since a loop may change the items that it has yet to reach.
        return map(self.__getitem__, range(len(self)))

    def __array_wrap__(self, array: Any, *details: Any) -> Any:
        """Leave what numpy computes from it as numpy's own array or number."""
        return array[()] if array.ndim == 0 else array

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


class Job:
    """What the function of a `Rule` is given. `_rule.view` is its compiled twin."""

    __slots__ = ("_dropped", "_facts", "_index", "_parameters", "_sent", "_view")

    def __init__(self, view: JobView, parameters: Floats) -> None:
        self._view, self._facts, self._parameters = view, view.facts(), parameters
        self._sent: list[int] = []
        self._dropped = False
        self._index = 0  # the latest that was outside the candidates

    count = property(lambda self: self._facts[0])
    time = property(lambda self: self._facts[1])
    size = property(lambda self: self._facts[2])
    type = property(lambda self: self._facts[3])
    parameters = property(lambda self: self._parameters)
    memory = property(lambda self: self._view.memory().view(Numbers))

    def _candidate(self, i: int, call: str) -> int:
        i = operator.index(i)
        if not 0 <= i < self._facts[0]:
            self._index = i
            raise NoCandidate(call)
        return i

    @method
    def server(self, i: int, /) -> int:
        return int(self._view.ask(SERVER, self._candidate(i, "job.server({})")))

    @method
    def queue_length(self, i: int, /) -> int:
        return int(self._view.ask(QUEUE_LENGTH, self._candidate(i, "job.queue_length({})")))

    @method
    def workload(self, i: int, /) -> float:
        return self._view.ask(WORKLOAD, self._candidate(i, "job.workload({})"))

    @method
    def speed(self, i: int, /) -> float:
        return self._view.ask(SPEED, self._candidate(i, "job.speed({})"))

    @method
    def random(self) -> float:
        return self._view.random()

    @method
    def send(self, i: int, /) -> None:
        # One more than can be distinct is enough to fail on.
        i = self._candidate(i, "job.send({})")
        if len(self._sent) <= self._facts[0]:
            self._sent.append(i)

    @method
    def drop(self) -> None:
        self._dropped = True

    def __repr__(self) -> str:
        return "<job with {} candidates, at time {:g}, of size {:g} and type {}>".format(
            *self._facts
        )


class _Division:
    """Makes numpy's numbers, such as job.memory.sum(), refuse a division by zero as Python's do."""

    @staticmethod
    def write(message: str) -> None:
        if any(f"scalar {name}" in message for name in ("divide", "floor_divide", "remainder")):
            raise ZeroDivisionError


def _decision(job: Job, returned: Any, uses: frozenset[str]) -> list[int]:
    if isinstance(returned, Method):
        raise Misuse(not_called(returned.__name__))
    if returned is not None:
        if isinstance(returned, bool) or not isinstance(returned, (int, np.integer)):
            raise Misuse(faults.bad_return(shown(returned)))
        job._sent.append(job._candidate(int(returned), "the returned {}"))
    if job._dropped == bool(job._sent):
        raise Misuse(faults.CONTRADICTED if job._dropped else faults.UNDECIDED)
    # An engine prepares only for what the code shows.
    if (job._dropped and "drop" not in uses) or (len(job._sent) > 1 and "send" not in uses):
        raise Misuse("it uses the job in a way that its code does not show")
    return job._sent


def _place(error: Exception) -> Place | None:
    """The innermost line that is the user's."""
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    others = ("replicaq", "numpy", "scipy", "numba", *sys.stdlib_module_names)
    for frame, line in frames:
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in others:
            return Place(frame.f_code.co_filename, line)
    return None


class Interpreted:
    """Returns the positions that a rule sends a job to."""

    def __init__(self, rule: Rule, uses: frozenset[str]) -> None:
        self._rule, self._function, self._uses = rule, in_python(rule.function), uses
        parameters = rule.parameters if isinstance(rule.parameters, np.ndarray) else _NOTHING
        self._parameters = parameters.view(Numbers)

    def __call__(self, view: JobView) -> list[int]:
        job = Job(view, self._parameters)
        try:
            with np.errstate(divide="log", invalid="log", over="ignore", call=_Division):
                sent = _decision(job, self._function(job), self._uses)
        except Exception as error:
            if type(error).__name__ == "BdbQuit":  # the user left the debugger
                raise
            cause = faults.describe(self._rule, error, job.count, job._index)
            raise faults.failure(self._rule, job.time, cause, _place(error)) from error
        if len(sent) > job.count:
            cause = faults.refusal(self._rule, faults.REPEATED, -1)
            raise faults.failure(self._rule, job.time, cause)
        return sent
