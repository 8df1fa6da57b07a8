"""A safety net: before a compiled rule is used, it must decide as plain Python on a few jobs.

The jobs are made up, and each way has its own copy of the memory, so no run is touched.
"""

from __future__ import annotations

import ctypes
import itertools
import random
import sys
from typing import Any, NamedTuple

import numpy as np

from .._checks import Floats
from .._model.rule import Rule
from . import faults, view
from .compiled import Compiled, error_of
from .interpreted import MOST_LISTED, Interpreted

# Enough to take the common branches, in about a millisecond: each point of a sweep has a trial.
_JOBS = 24
# For a rule over all servers, or very many. It is above MOST_LISTED, as those are.
_MANY_CANDIDATES = 12
# A rule may never end on made-up jobs, as when it waits for a faster server than they have.
_MOST_LINES = 20_000
# The last digits of functions such as np.sum may differ.
_TOLERANCE = 1e-9
_DRAWN = random.Random(0)
_UNIFORMS = np.array([_DRAWN.random() for _ in range(509)])
_ASK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_DRAW = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class _Job(NamedTuple):
    time: float
    size: float
    answers: list[list[float]]  # for each of the four questions, by candidate


def _made_up_jobs(count: int) -> list[_Job]:
    drawn, jobs, time = random.Random(1), [], 0.0
    for _ in range(_JOBS):
        time += drawn.expovariate(1)
        lengths = [int(drawn.expovariate(0.6)) for _ in range(count)]
        workloads = [length * drawn.expovariate(1) for length in lengths]
        speeds = [drawn.choice([1.0, 2.0]) for _ in range(count)]
        answers: list[Any] = [list(range(count)), lengths, workloads, speeds]
        jobs.append(_Job(time, drawn.expovariate(1), answers))
    return jobs


class _TooLong(BaseException):
    """Ends a trial. It is no `Exception`, so it is not taken for a fault of the rule."""


class _Plain:
    """Runs a rule as plain Python, and stands in for the engine's view of a job."""

    def __init__(self, rule: Rule, uses: frozenset[str]) -> None:
        self._rule, self._lines = Interpreted(rule, uses), 0
        self._uniforms = itertools.cycle(_UNIFORMS.tolist())
        self._memory = np.array(rule.memory, dtype=float)

    def facts(self) -> tuple[int, float, float, int]:
        return len(self._job.answers[0]), self._job.time, self._job.size, 0

    def ask(self, question: int, i: int) -> float:
        return self._job.answers[question][i]

    def random(self) -> float:
        return next(self._uniforms)

    def memory(self) -> Floats:
        return self._memory

    def _count_line(self, frame: Any, event: str, argument: Any) -> Any:
        self._lines += 1
        if self._lines > _MOST_LINES:
            raise _TooLong
        return None if frame.f_globals.get("__package__") == __package__ else self._count_line

    def decide(self, job: _Job) -> list[int] | str:
        """Return the candidates that get a replica, or why the rule failed."""
        self._job, tracer = job, sys.gettrace()
        sys.settrace(self._count_line)
        try:
            return self._rule(self)  # type: ignore[arg-type]
        except ValueError as error:
            return str(error).partition(": ")[2]
        finally:
            sys.settrace(tracer)


class _View(ctypes.Structure):
    """The engine's JobView. A pointer is held as its address."""

    _fields_ = (
        *(
            (name, ctypes.c_double if kind == view.FLOAT else ctypes.c_int64)
            for name, kind in view.FIELDS.items()
            if name != "answers"
        ),
        ("whole_answers", ctypes.c_int64 * MOST_LISTED * 2),
        ("float_answers", ctypes.c_double * MOST_LISTED * 2),
    )


class _Machine:
    """Runs a rule's machine code as an engine would."""

    def __init__(self, rule: Rule, compiled: Compiled, count: int) -> None:
        self._rule, self._listed = rule, count if count <= MOST_LISTED else 0
        self._entry = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(compiled.address(self._listed))
        self.memory = np.array(rule.memory, dtype=float)
        self._parameters = np.array(rule.parameters, dtype=float)
        self._sent = np.zeros(count, np.uint32)
        self._ask = _ASK(lambda _, question, i: self._job.answers[question][i])
        self._draw = _DRAW(lambda _: setattr(self._view, "uniform", _UNIFORMS.ctypes.data))
        self._view: _View = _View(
            count=count,
            ask=ctypes.cast(self._ask, ctypes.c_void_p).value,
            uniform=_UNIFORMS.ctypes.data,
            uniforms_end=_UNIFORMS.ctypes.data + _UNIFORMS.nbytes,
            draw=ctypes.cast(self._draw, ctypes.c_void_p).value,
            parameters=self._parameters.ctypes.data,
            parameter_count=self._parameters.size,
            memory=self.memory.ctypes.data,
            memory_count=self.memory.size,
            sent=self._sent.ctypes.data,
        )

    def decide(self, job: _Job) -> list[int] | str:
        """Return the candidates that get a replica, or why the rule failed."""
        self._job, seen = job, self._view
        seen.time, seen.size, seen.fault = job.time, job.size, 0
        if self._listed:
            rows = [*seen.whole_answers, *seen.float_answers]
            for row, answers in zip(rows, job.answers, strict=True):
                row[: self._listed] = answers
        self._entry(ctypes.addressof(seen))
        if seen.fault < 0:
            return faults.refusal(self._rule, seen.fault, seen.detail)
        if seen.fault:
            error, place = error_of(seen.fault, seen.cause)
            cause = faults.describe(self._rule, error, seen.count, seen.detail)
            return f"{cause}\n  {place}" if place else cause
        return self._sent[: seen.sent_count].tolist()


def difference(rule: Rule, compiled: Compiled, uses: frozenset[str]) -> str | None:
    """Return how a rule's machine code departs from its Python, or None if no job shows it to."""
    count = min(rule.d or _MANY_CANDIDATES, _MANY_CANDIDATES)
    plain, machine = _Plain(rule, uses), _Machine(rule, compiled, count)
    if compiled.prints:
        return None
    for job in _made_up_jobs(count):
        try:
            expected = plain.decide(job)
        except _TooLong:
            return None
        found = machine.decide(job)
        if isinstance(expected, str) and isinstance(found, str):
            return None  # The run will tell, if real jobs make it fail too.
        if isinstance(found, str):
            return found
        if isinstance(expected, str):
            return f"on a trial job only plain Python failed: {expected}"
        if found != expected:
            return f"a trial job went to the candidates {found}, and to {expected} in plain Python"
    if not np.allclose(machine.memory, plain.memory(), _TOLERANCE, _TOLERANCE, equal_nan=True):
        return "after some trial jobs its memory was not as in plain Python"
    return None
