"""The description of a whole system."""

from __future__ import annotations

# ruff: noqa: RUF009 (`argument` makes a field)
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats, Integers, shown
from .arguments import argument, declared
from .arrivals import ArrivalProcess, checked_arrivals, process_of
from .composite import as_distribution
from .continuous import Exponential
from .distribution import Frozen, InputDistribution
from .job_types import JobType as JobType
from .job_types import Priority as Priority
from .needs import Need, feature
from .pauses import Pauses
from .policies import Random
from .policy import Policy
from .quantities import Declared, declared_in
from .servers import checked_capacity, checked_speeds, checked_workers
from .timeout import Timeout, as_timeout
from .value import Quantity, Value, at_default, literal

MOST_SERVERS = 10**9
DISCIPLINES = ("fcfs", "lcfs", "ros", "ps", "las", "plcfs", "srpt", "lrf", "mrf")


@dataclass(frozen=True, eq=False, repr=False)
class Slowdown(Value):
    """Replicas whose size is the job's size times an independent draw from `law`."""

    law: InputDistribution
    _positional = 1

    def __post_init__(self) -> None:
        self._set(law=as_distribution("law", self.law))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class System(Value):
    """A model, for the simulator, the theory and the sweeps alike.

    It is frozen and picklable, and its `repr` is a call that rebuilds it.

    Args:
        servers: The number of servers, N.
        load: Total arrival rate × mean size of one replica ÷ the total speed of all workers.
            Replication and retries do not count in it, and it may pass 1.
        arrival_rate: The total rate, instead of `load`.
        policy: The dispatch policy.
        service: The distribution of job sizes.
        replicas: "iid" (independent and identically distributed), "identical" or `Slowdown(law)`.
            None means "iid", or "identical" with a trace of one size column.
        arrivals: "poisson", "slotted" (at most one job at each whole time), or a distribution
            for the gaps, which is scaled to the rate.
        speeds: One for each server; all 1 by default.
        discipline: "fcfs" or "lcfs" (first or last come, first served), "plcfs" (the latter, with
            preemption), "ros" (random order of service), "ps" (processor sharing), "las" (least
            attained service), "srpt" (shortest remaining processing time), "lrf" or "mrf" (least
            or most redundant first) or `Priority(order)`; or a list with one for each server.
        job_types: A list of `JobType`, for jobs that may use only some servers.
        workers: The replicas that a server serves at once, each at the server's speed. One
            number, or one for each server; at most 10^6.
        capacity: The most replicas at a server, those in service included; further ones are
            rejected. One number, or one for each server.
        timeout: A time after which a job is given up, or a `Timeout` with retries.
        pauses: `Pauses(every, length)`, during which a server serves nothing.
        refresh: The dispatcher sees the servers as they were at the latest multiple of this time.
    """

    servers: int = argument(MISSING, "The number of servers.", form="number", feature=False)
    load: float | None = argument(
        None, "Arrival rate × mean size ÷ total speed.", form="number", feature=False
    )
    arrival_rate: float | None = argument(
        None, "The total arrival rate, instead of --load.", form="number", feature=False
    )
    policy: Policy = argument(
        Random(),
        'Such as "JSQ(2)" or "Redundancy(2, cancel=start)". Default: Random.',
        base=Policy,
        feature=False,
    )
    service: InputDistribution = argument(
        Exponential(),
        'The size distribution, such as "Erlang(2)". Default: Exponential.',
        base=InputDistribution,
        feature=False,
        holds=Quantity.SIZE,
    )
    replicas: str | Slowdown | None = argument(
        None, 'iid, identical, or such as "Slowdown(Erlang(2))".', feature=False
    )
    arrivals: str | InputDistribution = argument(
        "poisson", "poisson (default), slotted, or a distribution for the gaps."
    )
    speeds: Floats | None = argument(None, "One for each server, such as 1,1,2.", form="list")
    discipline: str | Priority | Sequence[str | Priority] = argument(
        "fcfs",
        f'{", ".join(DISCIPLINES)}, "Priority([1, 0])", or one for each server. Default: fcfs.',
        form="each",
        feature=False,
    )
    job_types: Sequence[JobType] | None = argument(
        None, 'Such as "JobType([1], 0.5), JobType([0, 1], 0.5)".', form="list"
    )
    workers: int | Integers = argument(
        1,
        "The replicas that a server serves at once: one number, or one for each. Default: 1.",
        form="each",
        feature=False,  # its needs depend on the disciplines
    )
    capacity: int | Integers | None = argument(
        None, "The most replicas at a server: one number, or one for each.", form="each"
    )
    timeout: Timeout | None = argument(
        None, 'A time, or such as "Timeout(2, retries=1)".', expand=as_timeout
    )
    pauses: Pauses | None = argument(None, 'Such as "Pauses(Exponential(50), 8)".')
    refresh: float | None = argument(
        None,
        "The time between updates of the dispatcher's view.",
        form="number",
        holds=Quantity.DURATION,
    )

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            servers: int,
            load: float | None = None,
            arrival_rate: float | None = None,
            policy: Policy = ...,
            service: InputDistribution | Frozen = ...,
            replicas: str | Slowdown | None = None,
            arrivals: str | InputDistribution | Frozen = "poisson",
            speeds: ArrayLike | None = None,
            discipline: str | Priority | Sequence[str | Priority] = "fcfs",
            job_types: Sequence[JobType] | None = None,
            workers: ArrayLike = 1,
            capacity: ArrayLike | None = None,
            timeout: float | Timeout | None = None,
            pauses: Pauses | None = None,
            refresh: float | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._set(servers=_checks.integer("servers", self.servers, most=MOST_SERVERS))
        self._set(
            service=as_distribution("service", self.service),
            speeds=checked_speeds(self.speeds, self.servers),
            workers=checked_workers(self.workers, self.servers),
            timeout=as_timeout(self.timeout),
        )
        self._set(capacity=checked_capacity(self.capacity, self.workers, self.servers))
        if not (self.pauses is None or isinstance(self.pauses, Pauses)):
            raise TypeError(
                f"pauses={shown(self.pauses)} is not allowed; give Pauses(every, length), or None"
            )
        self._check_refresh()
        if not (self.replicas is None or isinstance(self.replicas, Slowdown)):
            if not isinstance(self.replicas, str):
                raise TypeError(
                    f"replicas={shown(self.replicas)} is not allowed; give 'iid', 'identical' "
                    "or Slowdown(law). The number of replicas is the policy's d"
                )
            self._set(replicas=_checks.choice("replicas", self.replicas, ("iid", "identical")))
        self._check_job_types()
        self._check_policy()
        self._check_discipline()
        self._check_arrivals()

    def replace(self, **changes: Any) -> System:
        """A copy with some arguments changed. A new `load` or `arrival_rate` drops the other."""
        if changes.get("load") is not None or changes.get("arrival_rate") is not None:
            changes = {"load": None, "arrival_rate": None} | changes
        return super().replace(**changes)

    @functools.cached_property
    def _needs(self) -> dict[Need, str]:
        """What an engine or a solver must support, each with the argument that asks for it."""
        needs = dict.fromkeys(self.policy._dispatch().needs(), self._shown("policy"))
        for each in self._disciplines:
            needs[Need("disciplines", _name(each))] = f"discipline={literal(each, brief=True)}"
        for each in self._disciplines if np.max(self.workers) > 1 else ():
            needs[feature("workers")] = self._shown("workers")
            if each != "fcfs":
                both = f"{self._shown('workers')} under discipline={literal(each, brief=True)}"
                needs[feature(f"workers under {_name(each)}")] = both
        unused = at_default(self)
        for name, declaration in declared(type(self)).items():
            if declaration.feature and name not in unused:
                # A value with options of its own names them, and none if it changes nothing.
                value = self._arrival_process if name == "arrivals" else getattr(self, name)
                names = value._features() if hasattr(value, "_features") else [name]
                needs |= dict.fromkeys(map(feature, names), self._shown(name))
        return needs

    def _quantities(self) -> dict[str, Quantity]:
        arguments = declared(type(self)).items()
        return {name: each.holds for name, each in arguments if each.holds is not None}

    @functools.cached_property
    def _times_and_sizes(self) -> tuple[Declared, ...]:
        """Every time and size that the system and its parts declare."""
        return tuple(declared_in(self))

    def _uses(self, name: str) -> bool:
        """Whether the system needs a feature. An argument that changes nothing needs none."""
        return ("features", name) in self._needs

    def _shown(self, name: str) -> str:
        """An argument, as messages name it."""
        return f"{name}={literal(getattr(self, name), brief=True)}"

    @functools.cached_property
    def _by_server(self) -> list[str]:
        """The arguments that list servers, and so may tell them apart."""
        given = self._arguments().items()
        return [name for name, value in given if isinstance(value, (tuple, np.ndarray))]

    @property
    def _arrival_process(self) -> ArrivalProcess:
        return process_of(self.arrivals)

    @property
    def _has_type_speeds(self) -> bool:
        return any(t.speeds is not None and (t.speeds != 1).any() for t in self.job_types or ())

    @functools.cached_property
    def _total_workers(self) -> int:
        workers = self.workers
        return self.servers * workers if isinstance(workers, int) else int(workers.sum())

    @functools.cached_property
    def _total_speed(self) -> float:
        """Of all workers."""
        speeds = self.speeds
        return float(self._total_workers if speeds is None else (speeds * self.workers).sum())

    @property
    def _mean_slowdown(self) -> float:
        return self.replicas.law.mean if isinstance(self.replicas, Slowdown) else 1.0

    @property
    def _mean_size(self) -> float:
        """The mean size of one replica."""
        return self.service.mean * self._mean_slowdown

    @property
    def _rate(self) -> float | None:
        """The total arrival rate, however it was given."""
        if self.load is None:
            return self.arrival_rate
        return self.load * self._total_speed / self._mean_size

    @functools.cached_property
    def _disciplines(self) -> tuple[str | Priority, ...]:
        """The distinct disciplines, in order of first use."""
        if isinstance(self.discipline, (str, Priority)):
            return (self.discipline,)
        return tuple(dict.fromkeys(self.discipline))

    def _check_refresh(self) -> None:
        if self.refresh is not None:
            if _checks.real("refresh", self.refresh) == 0:
                raise ValueError(
                    "refresh=0 is not allowed; give a time above 0, or None for a current view"
                )
            self._set(refresh=_checks.real("refresh", self.refresh, positive=True))

    def _check_job_types(self) -> None:
        if self.job_types is None:
            return
        types = tuple(self.job_types) if isinstance(self.job_types, Iterable) else (None,)
        if not all(isinstance(job_type, JobType) for job_type in types):
            raise TypeError(
                f"job_types={shown(self.job_types)} is not allowed; give a list such as "
                "[JobType([0], 0.5), JobType([0, 1], 0.5)]"
            )
        self._set(job_types=types or None)
        if types:
            shares = [job_type.probability for job_type in types]
            _checks.probabilities("the job_types' probabilities", shares)
        for index, job_type in enumerate(types):
            if job_type.servers.max() >= self.servers:
                raise ValueError(
                    f"job_types[{index}] uses server {job_type.servers.max()}, but "
                    f"servers={self.servers}; servers count from 0 to {self.servers - 1}"
                )

    def _check_policy(self) -> None:
        if not isinstance(self.policy, Policy):
            hint = ""
            if isinstance(self.policy, type):
                hint = ", with its brackets"
            elif isinstance(self.policy, str):
                names = [policy.__name__ for policy in Policy.__subclasses__()]
                word = self.policy.partition("(")[0]
                hint = ", with no quotes"
                hint += "" if word in names else f"; {_checks.suggestion(word, names)}"
            raise TypeError(
                f"policy={shown(self.policy)} is not a policy; "
                f"give one such as JSQ(2) or Redundancy(2){hint}"
            )
        usable, where = self.servers, f"servers={self.servers}"
        for index, job_type in enumerate(self.job_types or ()):
            if len(job_type.servers) < usable:
                usable = len(job_type.servers)
                where = f"the {usable} server(s) of job_types[{index}]"
        self.policy._check_fits(usable, where)

    def _check_discipline(self) -> None:
        def checked(value: object) -> str | Priority:
            if not isinstance(value, Priority):
                return _checks.choice("discipline", value, DISCIPLINES)
            if value.order.max() >= len(self.job_types or ()):
                raise ValueError(
                    f"discipline={literal(value, brief=True)} names job type {value.order.max()}, "
                    f"but job_types has {len(self.job_types or ())}; list indices of job_types"
                )
            return value

        if isinstance(self.discipline, str) or not isinstance(self.discipline, Iterable):
            self._set(discipline=checked(self.discipline))
            return
        each = tuple(checked(value) for value in self.discipline)
        if len(each) != self.servers:
            raise ValueError(
                f"discipline={shown(self.discipline)} has {len(each):,} entries; "
                f"give one discipline, or one for each of the {self.servers:,} servers"
            )
        self._set(discipline=each)

    def _check_arrivals(self) -> None:
        if self.load is not None and self.arrival_rate is not None:
            raise ValueError(
                f"load={shown(self.load)} and arrival_rate={shown(self.arrival_rate)} "
                "were both given; give only one, as each fixes the other"
            )
        for name in ("load", "arrival_rate"):
            if getattr(self, name) is not None:
                self._set(**{name: _checks.real(name, getattr(self, name), positive=True)})
        if self.load is not None and not _checks.SMALLEST <= self._mean_size < math.inf:
            slowed = isinstance(self.replicas, Slowdown)
            sizes = f"service={literal(self.service, brief=True)}" + (
                f" with replicas={literal(self.replicas, brief=True)}" if slowed else ""
            )
            raise ValueError(
                f"load={self.load:g} needs sizes with a finite mean above 0, but {sizes} has "
                f"mean {self._mean_size:g}; give arrival_rate instead, or another distribution"
            )
        self._set(arrivals=checked_arrivals(self.arrivals))
        self._arrival_process.check_rate(self._rate or 0.0)


ARGUMENTS = declared(System)


def _name(discipline: str | Priority) -> str:
    return discipline if isinstance(discipline, str) else type(discipline).__name__.lower()


def check_system(system: object) -> System:
    """The checked `system` argument."""
    if not isinstance(system, System):
        raise TypeError(
            f"system={shown(system)} is not a System; give one such as "
            "System(servers=10, load=0.7, policy=JSQ(2))"
        )
    return system
