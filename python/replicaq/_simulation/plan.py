"""A checked request for a simulation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from .._checks import Floats, Integers
from .._figures.targets import Target, check_target
from . import lattice
from .clock import Clock, choose_clock
from .traffic import Traffic

# Up to this size, metrics by server cost next to nothing.
ITEMIZED_SERVERS = 1_000
# Even an overloaded server may be empty at one time, but hardly at so many.
_BACKLOG_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Plan(Traffic):
    """The arguments of `simulate`, checked and with their defaults filled in."""

    horizon: float | None
    jobs: int | None
    precision: float | None
    replications: int
    seed: int
    snapshots: Floats | None
    watch: Integers | None
    record: tuple[str, ...]
    engine: str
    target: str = "mean"  # its shortest name
    variance_reduction: bool = True
    # For callers within the package.
    stepped: bool = False
    lean: bool = False  # keep no hypergraphs, and no figures by server unless asked
    kept_clock: Clock | Callable[[Plan], Clock] | None = None  # a checkpoint's
    kept_shuffle: bool = False  # of job types of any size, as in a checkpoint of release 0.1.0
    paired: bool = False  # batches hold the same jobs as those of other systems

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def _shuffles_types(self) -> bool:
        return self.kept_shuffle or super()._shuffles_types

    @functools.cached_property
    def lattice_unit(self) -> float | None:
        """The unit in which ties between fixed times are exact, if the user's is not one."""
        return lattice.find_unit(self)

    @functools.cached_property
    def clock(self) -> Clock:
        kept = self.kept_clock or choose_clock(self, self.lattice_unit)
        return kept if isinstance(kept, Clock) else kept(self)

    @property
    def origin(self) -> float:
        """Where measuring starts."""
        return self.clock.origin

    @functools.cached_property
    def batch_width(self) -> float:
        """The width of the first batches: 8 jobs or more, and else a fraction of a service."""
        width = max(8 / self.rate, min(self.system.servers / self.rate, self.service_time) / 4)
        if self.trace is not None:
            width = min(width, len(self.trace) / self.rate / 64)
        width = max(width, (self.origin - self.clock.start) * 2.0**-46)
        return 2.0 ** math.frexp(width * self.rate * 0.99)[1] / self.rate if self.paired else width

    @functools.cached_property
    def targeted(self) -> Target:
        return check_target("target", self.target)

    @property
    def controlled(self) -> bool:
        """Whether control variates may be used."""
        return self.variance_reduction and self.precision is not None and self.trace is None

    @property
    def most_replicas(self) -> int:
        """The most replicas that a job has at once."""
        dispatch = self.system.policy._dispatch()
        if dispatch.balancer is not None:
            return dispatch.balancer.attempts or self.candidates or self.most_usable
        return 1 if dispatch.routing.sends_one else self.candidates or self.most_usable

    @property
    def watches_servers(self) -> bool:
        """Whether a few servers could be overloaded without the count of work showing it."""
        if self.lean or not self.work.servers_differ:
            return False
        return not (self.work.is_blind or self.work.avoids_backlogs)

    @property
    def backlog_samples(self) -> int:
        """At how many times the backlog of a watched server is read, for its mean.

        A run of fixed length reads it only at its end, as a `Simulation` can do no more.
        """
        return 1 if self.precision is None else _BACKLOG_SAMPLES

    @property
    def reports_servers(self) -> bool:
        """Whether the result has each server's utilization."""
        small = self.system.servers <= ITEMIZED_SERVERS and not self.lean
        return small or "servers" in self.record

    @property
    def by_server(self) -> bool:
        """Whether the engine keeps each server's busy time."""
        return self.reports_servers or (self.precision is not None and self.watches_servers)

    @property
    def expected_jobs(self) -> float:
        """The arrivals of one replication, or the most; infinite if nothing bounds them."""
        if self.trace is not None:
            return min(len(self.trace), self.jobs or math.inf)
        return min(self.jobs or math.inf, (self.horizon or math.inf) * self.rate)
