"""The native `System` that describes the same model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks import shown
from .._errors import UnsupportedModel, warn
from .._model.composite import as_distribution
from .._model.continuous import Exponential, Gamma, LogNormal, Pareto, Uniform, Weibull
from .._model.discrete import AtomicLaw, Deterministic, Empirical
from .._model.distribution import InputDistribution
from .._model.policies import JSQ, Random, Redundancy, Threshold
from .._model.policy import Policy
from .._model.system import System
from ._attributes import Attributes
from ._distributions import Variate, recognize
from ._plan import Plan, check_laws, make_plan

_MOST_VALUES = 10**7


def equivalent_system(model: Attributes, arrivals: Any, service: Any) -> System:
    """See `ParallelQueueSystem.to_system`."""
    plan = make_plan(model)
    check_laws(model.kwargs)
    gaps = _law("arrivals", arrivals, model.kwargs, "Arrival", "AArgs")
    sizes = _law("service", service, model.kwargs, "Service", "SArgs")
    if not 0 < gaps.mean < math.inf:
        raise UnsupportedModel(
            f"Arrival has mean gap {gaps.mean:g}, so no System has its rate; "
            "RunSim covers it, and so does replicaq.simulate with a Trace"
        )
    if isinstance(gaps, AtomicLaw) and isinstance(sizes, AtomicLaw):
        warn(
            "With these discrete distributions an arrival can tie with a departure. A System then "
            "takes the departure first, and RunSim whichever was drawn first, so results may differ"
        )
    return System(
        servers=plan.servers,
        arrival_rate=1 / gaps.mean,
        policy=_policy(plan),
        service=sizes,
        arrivals="poisson" if isinstance(gaps, Exponential) else gaps,
    )


def _policy(plan: Plan) -> Policy:
    if not plan.replicates:
        return JSQ(plan.candidates)
    if plan.threshold == math.inf:
        return Redundancy(plan.candidates)
    if plan.threshold < 0:
        return Random()
    return Threshold(math.floor(plan.threshold), plan.candidates, on="queue")


def _law(
    keyword: str, given: Any, kwargs: dict[str, Any], name: str, argument: str
) -> InputDistribution:
    if given is not None:
        return as_distribution(keyword, given)
    variate = recognize(kwargs[name], kwargs[argument])
    try:
        law = None if variate is None else _native(variate)
        if law is not None:
            return as_distribution(keyword, law)
    except (ValueError, ArithmeticError):
        pass  # Its parameters are outside those of the native law.
    raise UnsupportedModel(
        f"{name}={shown(kwargs[name])} with {argument}={shown(kwargs[argument])} matches no "
        "distribution of replicaq; name it, "
        f"as in to_system({keyword}=replicaq.Erlang(2, mean=1.0))"
    )


def _native(variate: Variate) -> Any:
    match variate.name, *variate.arguments:
        case "expovariate", float(rate):
            return Exponential(1 / rate)
        case "gammavariate", float(shape), float(scale):
            return Gamma(shape, shape * scale)
        case "lognormvariate", float(mu), float(sigma):
            return LogNormal(math.expm1(sigma**2), math.exp(mu + sigma**2 / 2))
        case "paretovariate", float(shape):
            return Pareto(shape, 1)
        case "weibullvariate", float(scale), float(shape):
            return Weibull(shape, scale)
        case "uniform", float(a), float(b):
            return Deterministic(a) if a == b else Uniform(min(a, b), max(a, b))
        case "choice", *_:
            return Empirical(np.array(variate.arguments))
        case "randrange", int(start), int(step), int(count) if count <= _MOST_VALUES:
            return Empirical(start + step * np.arange(float(count)))
    return _from_scipy(variate)


def _from_scipy(variate: Variate) -> Any:
    from scipy import stats

    match variate.name, *variate.arguments:
        case "betavariate", a, b:
            return stats.beta(a, b)
        case "binomialvariate", float(trials), chance:
            return stats.binom(int(trials), chance)
        case "triangular", float(a), float(b), float(share):
            return stats.triang(share if a < b else 1 - share, min(a, b), abs(b - a))
    return None
