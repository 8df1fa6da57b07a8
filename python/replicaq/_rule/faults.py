"""How a rule fails. Compiled or not, it gives the same message."""

from __future__ import annotations

import linecache
import os
from typing import NamedTuple

from .._model.code import name_of
from .._model.rule import Rule

# As JobView::Fault in csrc/model/user_rule.hpp.
REPEATED, TOO_FEW, TOO_MANY = -1, -2, -3
MOST_TURNS = 10**8

UNDECIDED = "it made no decision; return a candidate, or call job.send(i) or job.drop()"
CONTRADICTED = "it both dropped the job and sent a replica; do only one of the two"
READ_ONLY = "it writes to job.parameters or another read-only array; keep state in job.memory"
OUTER_WRITE = "it changes a list, a tuple or an array from outside; keep state in job.memory"
ENDLESS = f"its loops made {MOST_TURNS:,} turns for this one job; make sure that they end"


class Misuse(Exception):
    """The rule broke the terms of the job's interface. The argument says how."""


class Uncalled(Exception):
    """The code takes a method of the job for a value. The arguments say which, and where."""


class NoCandidate(IndexError):
    """The argument is the call, with {} for its index."""


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        text = linecache.getline(self.file, self.line).strip()[:200]
        return f"line {self.line} of {os.path.basename(self.file)}" + (text and f": {text}")


def bad_return(what: str) -> str:
    return f"it returns {what}; return a whole number, as int(x), or call job.send(i) for several"


def describe(rule: Rule, error: BaseException, count: int, index: int) -> str:
    """The cause, for an exception within a rule. `index` is that of a `NoCandidate`."""
    text = str(error)[:300]
    if isinstance(error, Misuse):
        return text
    if isinstance(error, NoCandidate):
        return f"{text.format(index)} is outside the candidates, which are 0 to {count - 1}"
    if isinstance(error, ZeroDivisionError):
        return "division by zero"
    if isinstance(error, IndexError) and "out of bounds" in text:
        memory, parameters = len(rule.memory), len(rule.parameters)  # type: ignore[arg-type]
        return (
            f"an index is out of bounds; job.memory has length {memory:,} "
            f"and job.parameters has length {parameters:,}"
        )
    if isinstance(error, ValueError) and "read-only" in text:
        return READ_ONLY
    return f"it raised {type(error).__name__}" + (text and f": {text}")


def refusal(rule: Rule, fault: int, detail: int) -> str:
    """The cause, for a decision that an engine cannot carry out."""
    return {
        REPEATED: "it sent two replicas to the same candidate"
        + (f", {detail}" if detail >= 0 else "")
        + "; send to each at most once",
        TOO_FEW: f"it sent {detail} replica(s), but needed={rule.needed}; send that many or more",
        TOO_MANY: f"it sent more replicas than the {detail:,} that a job may have here; send fewer",
    }[fault]


def failure(rule: Rule, time: float, cause: str, place: Place | None = None) -> ValueError:
    return ValueError(
        f"the rule {name_of(rule.function)} failed on the job at time {time:.10g}: {cause}"
        + (f"\n  {place}" if place else "")
    )
