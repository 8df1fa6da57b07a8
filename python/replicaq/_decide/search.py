"""Chooses which points to try and which runs to lengthen, one key inside another.

Each stage works to a tolerance, half that of the stage before. Within it, a run is lengthened only
while it might still be the answer, and a point is added only where a gap might hide a gain above
the tolerance. docs/background/statistics.md says what this assumes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from .candidate import Candidate, Excess, Goal
from .space import Axis, Ranged

# Beside a plateau, a dip is looked for down to this share of the range.
_NARROWEST_DIP = 1 / 12


class Line:
    """The best over one key, of points or of the lines along the next key.

    Attributes:
        slack: The share by which a point that it has not tried might beat its best.
    """

    def __init__(
        self,
        goal: Goal,
        axes: list[Axis],
        places: dict[str, float],
        make: Callable[[dict[str, float]], Candidate],
        indifference: float,
    ) -> None:
        self._goal, self._axes, self._places, self._make = goal, axes, places, make
        self._axis, self._indifference = axes[0], indifference
        self._children: dict[float, Line | Candidate] = {}
        self.slack = math.inf
        for place in self._axis.first():
            self._add(place)

    def _add(self, place: float) -> None:
        places, rest = self._places | {self._axis.key: place}, self._axes[1:]
        self._children[place] = (
            Line(self._goal, rest, places, self._make, self._indifference)
            if rest
            else self._make(places)
        )

    @property
    def best(self) -> Candidate:
        return min((child.best for child in self._children.values()), key=lambda each: each.rank)

    def unseen(self) -> dict[Candidate, float]:
        """The first lengths of the points that have not been run."""
        found: dict[Candidate, float] = {}
        for child in self._children.values():
            if isinstance(child, Line):
                found |= child.unseen()
            elif not child.observed:
                found |= child.wanted(1.0, 1.0)
        return found

    def wanted(self, tolerance: float, sharpness: float) -> dict[Candidate, float]:
        """The runs to lengthen next; none once the best is known to `tolerance`.

        `sharpness` is the relative error that an outer line needs in the best's objective.
        """
        while not (unseen := self.unseen()):
            bests = {place: child.best for place, child in sorted(self._children.items())}
            waiting = self._share_doubts(bests, tolerance)
            leader = min(bests, key=lambda place: bests[place].rank)
            rivals = [
                place
                for place, child in self._children.items()
                if place != leader and self._may_beat(bests[place], bests[leader], child.slack)
            ]
            errors = [bests[place].score_error for place in rivals if bests[place].settled]
            needed = math.inf
            if errors and bests[leader].settled and bests[leader].is_feasible:
                # A difference gains most from the noisier of its two runs.
                needed = max(tolerance, min(0.7 * max(*errors, bests[leader].score_error), 1.0))
            lengths = self._children[leader].wanted(tolerance, min(needed, sharpness))
            for place in rivals:
                lengths |= self._children[place].wanted(tolerance, needed)
            if lengths and waiting:
                return {each: lengths[each] for each in lengths if each not in waiting} or lengths
            if lengths:
                return lengths
            if (new := self._next_place(bests, leader, tolerance)) is None:
                self.slack = tolerance
                return {}
            self._add(new)
        return unseen

    def _share_doubts(self, bests: dict[float, Candidate], tolerance: float) -> list[Candidate]:
        """Of neighbours that may all lie on a limit, one long run places the rest by the slope.

        Gives those that are to wait for that run.
        """
        if len(self._axes) > 1 or not isinstance(self._axis, Ranged):
            return []
        places, waiting = list(bests), []
        for each in bests.values():
            each.borrowed = {}
        for target in self._goal.limits:
            known = {p: bests[p].excesses()[target] for p in places if _is_sound(bests[p])}
            doubtful = [p in known and known[p].in_doubt for p in places]
            for in_doubt, run in itertools.groupby(range(len(places)), doubtful.__getitem__):
                group = list(run)
                sides = [places[i] for i in (group[0] - 1, group[-1] + 1) if 0 <= i < len(places)]
                safe = [p for p in sides if p in known and known[p].high <= 0]
                if not in_doubt or len(safe) != 1:
                    continue
                anchor, *others = sorted(
                    (places[i] for i in group), key=lambda p: known[p].half_width
                )
                on = known[anchor]
                if on.half_width > tolerance:
                    waiting += [bests[place] for place in others]
                    continue
                slope = (known[safe[0]].value - on.value) / (safe[0] - anchor)
                for place in others:
                    step = slope * (place - anchor)
                    moved = Excess(on.value + step, on.low + step, on.high + step, on.half_width)
                    bests[place].borrowed[target] = moved
        return waiting

    def _may_beat(self, rival: Candidate, leader: Candidate, slack: float) -> bool:
        if rival.is_hopeless or rival.excess.low > slack:
            return False
        if not leader.is_feasible:
            return True
        if isinstance(self._goal.objective, str):
            lag = rival.score - leader.score
            return lag < 0 or (lag == 0 and leader.excess.in_doubt)
        if leader.score == 0 and self._goal.sign > 0:
            return False  # no metric is negative
        gain = self._indifference - min(slack, 1e9)
        return rival.least_lag(leader) < -gain * abs(leader.score)

    def _next_place(
        self, bests: dict[float, Candidate], leader: float, tolerance: float
    ) -> float | None:
        axis, best = self._axis, bests[leader]
        if not isinstance(axis, Ranged) or best.is_hopeless:
            return None
        places = list(bests)
        at = places.index(leader)
        beside = [places[i] for i in (at - 1, at + 1) if 0 <= i < len(places)]
        fenced = [p for p in beside if best.is_feasible and self._is_fenced(best, bests[p])]
        for place in fenced:
            if (found := _on_the_limit(axis, bests, leader, place, tolerance)) is not None:
                return found
        if best.is_feasible and isinstance(self._goal.objective, str):
            return None

        def lag(place: float) -> float:
            """How much worse a point surely is, in tolerances."""
            other = bests[place]
            if not best.is_feasible:
                allowed = max(tolerance, best.excess.value / 2)
                return (other.excess.value - best.excess.value) / allowed
            gap = other.least_lag(best, 0.5) if other.settled else other.score - best.score
            return gap / (tolerance * abs(best.score)) if best.score else 0.0

        def halved(start: float, end: float, least: float) -> float | None:
            return axis.within(start, end, 0.5) if axis.width(start, end) > least else None

        lags = {place: lag(place) for place in places}
        gaps = []
        for place in sorted(set(beside) - set(fenced), key=lambda each: (-lags[each], each)):
            # Next to overload, runs are long and gains are small.
            least = tolerance / (1 if bests[place].is_hopeless else 8)
            if lags[place] > 2:
                gaps.append((leader, place, least))
            elif len(places) > 2:
                # If the curve is convex, the slope on the far side bounds the gain in this gap.
                behind = next((p for p in beside if p != place), places[2 if at == 0 else -3])
                if lags[behind] * axis.width(leader, place) > 3 * axis.width(leader, behind):
                    gaps.append((leader, place, least))
        for left, right in itertools.pairwise(places):
            near, far = sorted((lags[left], lags[right]))
            if near < 1 and far > max(2, 0.1 / tolerance) and best.is_feasible:
                feasible = bests[left].is_feasible or bests[right].is_feasible
                gaps += [(left, right, _NARROWEST_DIP)] * feasible
        return next((found for gap in gaps if (found := halved(*gap)) is not None), None)

    def _is_fenced(self, best: Candidate, neighbour: Candidate) -> bool:
        """Whether only a limit, or overload, keeps the neighbour from being better."""
        return not neighbour.is_feasible and neighbour.score < best.score


def _is_sound(candidate: Candidate) -> bool:
    return candidate.settled and not candidate.is_hopeless


def _on_the_limit(
    axis: Ranged, bests: dict[float, Candidate], inside: float, outside: float, tolerance: float
) -> float | None:
    """A point between a feasible one and a better one that is not, if it could gain enough."""
    best, beyond = bests[inside], bests[outside]
    excess = best.excess
    close = excess.value >= -excess.half_width
    if close and not axis.whole:
        return None
    # Congestion has a pole at overload, and its reciprocal is about linear.
    here, there, aim = (
        1 - 1 / max(1 + each, 0.5)
        for each in (excess.value, beyond.excess.value, 0 if axis.whole else -excess.half_width / 2)
    )
    share = min(max((aim - here) / (there - here), 0.0), 1.0)
    if axis.whole:
        steps = abs(axis.at(inside, outside, share) - inside)
        if close and steps < max(1, abs(inside) * tolerance / 2):
            return None
    else:
        by_key = isinstance(best.goal.objective, str)
        enough = abs(best.score) * tolerance / (10 if by_key else 2)
        if share * (best.score - beyond.score) <= enough and excess.value > -2 * tolerance:
            return None
        if axis.width(inside, outside) < tolerance / (2 if beyond.is_hopeless else 100):
            return None
    return axis.within(inside, outside, min(max(share, 0.05), 0.9))
