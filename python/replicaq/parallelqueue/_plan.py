"""A model's settings, checked, as the engine takes them."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from .. import _checks
from .._checks import shown
from .._errors import UnsupportedModel
from .._simulation import MOST_CANDIDATES, MOST_JOBS, MOST_SERVERS
from ._attributes import Attributes
from ._distributions import Variate
from ._host import LAW_NAMES
from .network import Network

UNLIMITED = 2**64 - 1


@dataclass
class Plan:
    """The counterpart of `Settings` in csrc/parallelqueue/run.hpp."""

    servers: int
    candidates: int
    replicates: bool
    threshold: float
    horizon: float
    jobs: int
    most_live: int = 0
    gap: Variate | None = None
    size: Variate | None = None
    rate: float = 1.0
    service_time: float = 1.0
    logs_queues: bool = False
    logs_routings: bool = False
    logs_completions: bool = False
    watched: bool = False
    printed: bool = False


def make_plan(system: Attributes) -> Plan:
    """Reads the attributes as they are now, since scripts change them between runs."""
    _check_network(system.network)
    servers = _checks.integer("parallelism", system.parallelism, most=MOST_SERVERS)
    candidates = _checks.integer("d", system.d)
    replicates = system.ReplicaDict is not None
    if candidates > servers:
        raise ValueError(
            f"d={shown(system.d)} is above parallelism={servers}; a job samples d different "
            f"queues, so give d from 1 to {servers}"
        )
    if replicates and candidates > MOST_CANDIDATES:
        raise ValueError(f"d={candidates} is too many replicas; give at most {MOST_CANDIDATES:,}")
    horizon, jobs = math.inf, UNLIMITED
    if system.maxTime is not None:
        horizon = _checks.real("maxTime", system.maxTime, positive=True, infinite=True)
    if not system.infiniteJobs:
        jobs = _checks.integer("numberJobs", system.Number, least=0, most=MOST_JOBS)
    threshold = _threshold(system.r) if replicates else math.inf
    return Plan(servers, candidates, replicates, threshold, horizon, jobs)


def check_laws(kwargs: dict[str, Any]) -> None:
    """Both distributions must be there, each with its argument."""
    for law, argument in LAW_NAMES:
        example = f"as in {law}=random.expovariate, {argument}=1.0"
        for name in (law, argument):
            if name not in kwargs:
                raise TypeError(f"{name} is missing; give a function and its argument, {example}")
        if not callable(kwargs[law]):
            raise TypeError(
                f"{law}={shown(kwargs[law])} is not a function; give one that takes {argument} "
                f"and returns a time, {example}"
            )


def _threshold(r: Any) -> float:
    if not isinstance(r, (type(None), int, float, numbers.Real)):
        raise TypeError(f"r={shown(r)} is not a number; give a queue length, or None")
    if r != r:
        raise ValueError("r=nan is not allowed; give a queue length, or None")
    if not r or not r < 2**32:
        return math.inf
    return -1.0 if r < 0 else float(r)


def _check_network(network: Any) -> None:
    name = (getattr(network, "__module__", None), getattr(network, "__qualname__", None))
    if network is not Network and name != ("parallelqueue.network", "Network"):
        raise UnsupportedModel(
            f"network={shown(network)} is not the default Network, and SimPy generators cannot "
            "run in C++; write the routing rule as replicaq.Custom(route, d), and run it with "
            "replicaq.simulate"
        )
