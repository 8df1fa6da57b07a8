"""Clients that give up on a slow try, and try again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

from .. import _checks
from .distribution import InputDistribution
from .durations import as_duration
from .value import Quantity, Value

MOST_RETRIES = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Timeout(Value):
    """A limit on each try at a job. A job whose last try fails is lost.

    Args:
        after: A try fails if the job is not done this long after its first replica was sent, or
            at once if nothing is left that could finish it. It may be infinite.
        retries: How often the policy dispatches the job afresh; at most 1,000.
        backoff: The time from a failed try to the next: a number or a distribution.
        cancel: Whether a failed try's replicas are removed. If not, they are served in vain.
    """

    after: float
    _: KW_ONLY
    retries: int = 0
    backoff: float | InputDistribution = 0.0
    cancel: bool = True
    _positional = 1

    def __post_init__(self) -> None:
        self._set(
            after=_checks.real("after", self.after, positive=True, infinite=True),
            retries=_checks.integer("retries", self.retries, least=0, most=MOST_RETRIES),
            backoff=as_duration("backoff", self.backoff),
            cancel=_checks.flag("cancel", self.cancel),
        )

    def _quantities(self) -> dict[str, Quantity]:
        return {"after": Quantity.DURATION, "backoff": Quantity.RANDOM_DURATION}

    def _features(self) -> Iterator[str]:
        if self.after < math.inf:
            yield "timeout"
            if not self.cancel:
                yield "timeout.cancel=False"
        if self.retries:
            yield "retries"


def as_timeout(value: object) -> Timeout | None:
    """The checked `timeout` argument."""
    if value is None or isinstance(value, Timeout):
        return value
    try:
        return Timeout(_checks.real("timeout", value, positive=True, infinite=True))
    except TypeError:
        raise TypeError(
            f"timeout={_checks.shown(value)} is not allowed; give a time, None, "
            "or such as Timeout(2, retries=1)"
        ) from None
