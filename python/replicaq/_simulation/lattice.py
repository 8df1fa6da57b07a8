"""Finds the unit of which a run's fixed times are all multiples.

Such times tie, and 0.1 + 0.2 misses its tie with 0.3. Counted in that unit they are whole numbers,
which floats add exactly.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .._model.law import Law, Sampler
from .._model.system import Slowdown, System
from .._model.timeout import Timeout
from .traffic import Traffic

# The fields of Dispatch that set an event so much later.
TIMERS = ("cancel_delay", "cancel_cost", "first_patience", "other_patience", "hedge_delay")

_SAMPLE = 512  # of a long array's values
# The most units in a typical time. Among many distinct sizes, ties on a finer lattice are rare.
_FINEST, _FINEST_OF_MANY, _MANY = 2**16, 256, 64
_NOTHING = np.empty(0)


def atoms(sampler: Sampler) -> Floats:
    """The values that have a probability of their own, or a sample of them."""
    if sampler.kind == "mixture":
        values = np.concatenate([atoms(part) for part in sampler.parts])
    elif sampler.kind in ("discrete", "empirical"):
        values = _sample(sampler.parameters)
    elif sampler.kind == "constant":
        values = np.ones(1)
    else:
        return _NOTHING
    return values * sampler.scale + sampler.shift


def _sample(values: ArrayLike) -> Floats:
    flat = np.ravel(values)
    return np.concatenate([flat[:_SAMPLE], flat[_SAMPLE :: 1 + len(flat) // _SAMPLE]])


def _distinct(values: ArrayLike) -> Floats:
    found = np.unique(_sample(values))
    return found[(found > 0) & (found < math.inf)]


def slack(ticks: Floats, rounding: float) -> Floats:
    """How far instants may lie off the lattice: they were rounded, and may be long sums."""
    return np.minimum(1e-10 * np.abs(ticks), 1e-3) + min(4 * rounding, 0.01)


def _refined(unit: float, values: Floats, finest: float, ulp: float | None = None) -> float | None:
    """The largest whole fraction of `unit` that divides `values`, if it is `finest` or more.

    `ulp` marks instants, and is their rounding.
    """
    while unit >= finest:
        ticks = values / unit
        allowed = ticks * 2.0**-46 if ulp is None else slack(ticks, ulp / unit)
        off = np.flatnonzero(np.abs(ticks - np.rint(ticks)) > allowed)
        if not len(off):
            return unit
        tick = float(ticks[off[0]])
        # The coarsest lattice comes first, as a fine one fits any rounded instant.
        fits = (Fraction(tick).limit_denominator(most) for most in _steps(unit / finest))
        fit = next((each for each in fits if abs(each - tick) <= allowed[off[0]]), None)
        if fit is None or fit.denominator == 1:
            return None
        unit /= fit.denominator
    return None


def _steps(most: float) -> list[int]:
    return [int(min(most, 16.0**power)) for power in range(1, 9) if 16.0 ** (power - 1) <= most]


def grain(values: ArrayLike | None) -> float:
    """The greatest common divisor of speeds or other factors, or 1 if they have none."""
    found = _distinct(_NOTHING if values is None else values)
    return (len(found) and _refined(found[0], found, found[0] / _FINEST)) or 1.0


def type_speeds(system: System) -> Floats:
    """The speeds of all job types, one type after another; empty if all are 1."""
    if not system._has_type_speeds:
        return _NOTHING
    types = system.job_types or ()
    return np.concatenate(
        [np.ones(len(each.servers)) if each.speeds is None else each.speeds for each in types]
    )


def _is_round(values: ArrayLike) -> bool:
    """Whether the values have so few binary digits that their sums are exact."""
    return not (np.asarray(values, dtype=np.float64).view(np.uint64) & np.uint64(2**20 - 1)).any()


def _fixed_gaps(traffic: Traffic) -> Floats:
    arrivals = traffic.system.arrivals
    if traffic.trace is not None or arrivals == "poisson":
        return _NOTHING
    if isinstance(arrivals, Law):
        return _distinct(atoms(arrivals._sampler().times(1 / (traffic.rate * arrivals.mean))))
    return np.ones(1)


def _fixed_services(traffic: Traffic) -> Floats:
    """Times on whose lattice the fixed service times lie."""
    system = traffic.system
    given = _distinct(
        atoms(system.service._sampler()) if traffic.trace is None else traffic.trace.sizes
    )
    speeds = [_distinct(each) for each in (system.speeds, type_speeds(system)) if each is not None]
    factors = [1 / each for each in speeds if len(each)]
    if isinstance(system.replicas, Slowdown):
        factors.append(_distinct(atoms(system.replicas.law._sampler())))
    sizes = given if all(map(len, factors)) else _NOTHING
    if len(sizes) and factors:
        unit = math.prod(map(grain, factors))
        # One more, to show that a single size makes several times; unless they have no lattice.
        longest = sizes[0] * math.prod(each[-1] for each in factors)
        fits = _refined(sizes[0] * unit, np.array([longest]), sizes[0] * unit)
        sizes = np.append(sizes * unit, [longest] if fits else [])
    return sizes


def _fixed_timers(traffic: Traffic, with_timers: bool) -> Floats:
    """All other fixed durations, or only those of the pauses and the initial workloads."""
    system, dispatch = traffic.system, traffic.system.policy._dispatch()
    durations: list[float | Law] = []
    if with_timers:
        durations += [getattr(dispatch, name) or 0.0 for name in TIMERS]
    if with_timers and isinstance(system.timeout, Timeout):
        durations += [system.timeout.after, system.timeout.backoff]
    if system.pauses is not None:
        durations += [system.pauses.every, system.pauses.length]
    found = [atoms(each._sampler()) if isinstance(each, Law) else [each] for each in durations]
    initial = _NOTHING if traffic.initial is None else _sample(traffic.initial)
    refresh = [system.refresh] if with_timers and system.refresh else []
    return _distinct(np.concatenate([*found, refresh, initial]))


def start_of(traffic: Traffic) -> float:
    """The latest time from which the run can be counted, as nothing happens earlier."""
    first = traffic.trace_span[0] if traffic.initial is None else 0.0
    # Refreshes fall on multiples of their period.
    return first - math.fmod(first, period) if (period := traffic.system.refresh) else first


def since(start: float, traffic: Traffic, times: Floats) -> Floats:
    """Times of the trace, stretched and counted from `start`."""
    assert traffic.trace is not None
    if start == 0:
        return times * traffic.stretch
    return (times - traffic.trace.times[0]) * traffic.stretch + (traffic.trace_span[0] - start)


def _common(kinds: tuple[Floats, ...], finest: float) -> tuple[float | None, Floats]:
    """A unit, and the times that it divides. Each kind of time joins in turn, if it fits."""
    unit, held = None, _NOTHING
    for values in kinds:
        if len(values) and (finer := _refined(unit or values[0], values, finest)):
            unit, held = finer, np.append(held, values)
    return unit, held


def find_unit(traffic: Traffic, with_timers: bool = True) -> float | None:
    """The unit, or None if nothing ties or the times are exact as they are.

    Without timers, it ignores the fixed times of the policy, the timeout and `refresh`.
    """
    system, trace = traffic.system, traffic.trace
    gaps = _fixed_gaps(traffic)
    # Where arrivals are on no lattice, only times that are counted from one instant can tie.
    timed = system._uses("timeout") or system._uses("pauses")
    forks = timed or (traffic.candidates != 1 and not system.policy._dispatch().routing.sends_one)
    # Service that goes on from time 0 ties with the times asked for, such as the horizon.
    from_0 = traffic.initial is not None
    may_tie = len(gaps) or timed or trace is not None
    if not (may_tie or ((forks or from_0) and len(atoms(system.service._sampler())))):
        return None
    sizes, timers = _fixed_services(traffic), _fixed_timers(traffic, with_timers)

    typical = min(traffic.service_time, 1 / traffic.rate) if len(gaps) else traffic.service_time
    finest = typical / (_FINEST if max(len(sizes), len(gaps)) <= _MANY else _FINEST_OF_MANY)
    unit, held = _common((sizes, timers, gaps), finest)
    ties = bool(forks and (timed or len(sizes)) and len(held) and np.ptp(held))
    if len(gaps) and not ties:
        (unit, held), ties = _common((gaps, sizes, timers), finest), True
    ties |= from_0 and len(sizes) > 0
    if unit is None:
        return None
    if trace is not None:
        times = since(start_of(traffic), traffic, _sample(trace.times))
        finest = max(finest, typical / _FINEST_OF_MANY) if len(times) > _MANY else finest
        if finer := _refined(unit, times, min(finest, unit), math.ulp(traffic.trace_span[1])):
            unit, held, ties = finer, np.append(held, times), True
    # Sharing gives thirds and fifths, which round differently in each unit.
    shares = {"ps", "las"} & set(system._disciplines) and math.frexp(unit)[0] != 0.5
    speeds = [_sample(each) for each in (system.speeds, type_speeds(system)) if each is not None]
    exact = _is_round(np.concatenate([[unit], held, *speeds])) and not shares
    return float(unit) if ties and not exact else None
