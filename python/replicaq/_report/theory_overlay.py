"""The `theory` argument of tables and plots: which solvers to try, and what they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from .. import _checks

if TYPE_CHECKING:
    from .._model.system import System
    from ..theory import Prediction

_DEFAULT = ("exact", "mean_field")
_SOLVERS = (*_DEFAULT, "refined")


def solvers(theory: object) -> tuple[str, ...]:
    """The checked argument, as the solvers to try in turn."""
    if isinstance(theory, bool):
        return _DEFAULT if theory else ()
    return (_checks.choice("theory", theory, _SOLVERS),)


def solutions(system: System, tried: Sequence[str]) -> Iterator[tuple[Prediction, str]]:
    """What each solver that covers the system gives, with its name."""
    from .. import theory

    for solver in tried:
        try:
            solution = getattr(theory, solver)(system)
        except (ValueError, theory.NotConverged):  # Not covered, or there is no steady state.
            continue
        yield solution, solver
