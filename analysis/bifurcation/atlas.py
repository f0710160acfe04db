"""Finding every branch of equilibria in a range, and the points where they turn, cross or change."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cmpc.analysis.bifurcation.continuation import Continuation, Point, Trace
from cmpc.analysis.bifurcation.normal_forms import NormalForm
from cmpc.analysis.bifurcation.threshold import Threshold
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import describe, find_equilibria
from cmpc.analysis.equilibria.search import is_same, search
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.reproduction.next_generation import next_generation
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.graph import FlowGraph

# Uneven, so that no seed falls on a round value, where a bifurcation is likeliest to be.
SEED_PLACES = (0.5137, 0.9871, 0.7591, 0.3719, 0.2473, 0.1229, 0.0317, 0.0013)
_CHECKED_PLACES = (0.99993, 0.4261, 0.00007)
_MOST_BRANCHES = 24


@dataclass(frozen=True)
class Stretch:
    """Part of a branch, from one value of the parameter to another, with one stability."""

    stability: str
    start: float
    end: float


@dataclass(frozen=True)
class Branch:
    """`states` and `stability` have one entry for each of `values`. Where stability changes, the point stands twice."""

    values: Floats
    states: dict[str, Floats]
    stability: list[str]
    stretches: list[Stretch]


@dataclass(frozen=True)
class SpecialPoint:
    """`kind` is `transcritical`, `pitchfork`, `fold` or `hopf`.

    A Hopf point has the `period` of the cycles born there, and a `criticality`: `supercritical` or `subcritical`.
    """

    kind: str
    value: float
    state: dict[str, float]
    period: float | None = None
    criticality: str | None = None


class Atlas:
    """Finds branches from the equilibria at several values, and on both sides of every crossing that it meets."""

    def __init__(self, dynamics: Dynamics, name: str, low: float, high: float) -> None:
        self.dynamics, self.name, self.low, self.high = dynamics, name, low, high
        self.traces: list[Trace] = []
        self.followers: list[Continuation] = []
        self.has_continuum = self.is_cut_short = False

    def explore(self, graph: FlowGraph, crossings: list[float]) -> None:
        width, visited = self.high - self.low, list[float]()
        values, checks = ([self.low + place * width for place in places] for places in (SEED_PLACES, _CHECKED_PLACES))
        while (values or checks) and len(self.traces) < _MOST_BRANCHES:
            if values:
                value = values.pop(0)
                self._start_branches(value, search(self.dynamics, self._inputs(value)))
            else:
                self._check_against_the_list(graph, checks.pop(0))
            met = [p.z[-1] for trace in self.traces for kind, p in trace.special if kind == "transcritical"]
            for crossing in crossings + met:
                if not np.isclose(crossing, visited, rtol=1e-5, atol=0).any():
                    visited.append(crossing)
                    offset = 0.01 * min(abs(crossing) or np.inf, width)
                    below, above = min(offset, (crossing - self.low) / 2), min(offset, (self.high - crossing) / 2)
                    values += [crossing + step for step in (-below, above) if abs(step) > 1e-7 * offset]
        self.is_cut_short = bool(values or checks)

    def _inputs(self, value: float) -> Inputs:
        return self.dynamics.setting.changed({self.name: value}).inputs

    def _check_against_the_list(self, graph: FlowGraph, value: float) -> None:
        found = find_equilibria(graph, self.dynamics.setting.changed({self.name: value}), with_formulas=False)
        states = [[each.state[name] for name in self.dynamics.names] for each in found.equilibria if not each.dimension]
        # So near an end of the range, a rate may be too small to tell from 0; that is no continuum.
        had_continuum = self.has_continuum
        self._start_branches(value, [x for x in np.array(states, dtype=float) if np.isfinite(x).all()])
        self.has_continuum = had_continuum

    def _start_branches(self, value: float, states: list[Floats]) -> None:
        inputs = self._inputs(value)
        for state in states:
            seed = np.r_[state, value]
            if 0 in describe(self.dynamics, state, inputs).eigenvalues:
                self.has_continuum = True
            elif not any(_passes_through(*known, seed) for known in zip(self.followers, self.traces, strict=True)):
                self.followers.append(Continuation(self.dynamics, self.name, self.low, self.high, seed))
                self.traces.append(self.followers[-1].trace())

    def join_at_kinks(self) -> None:
        """Two branches that stop at one point meet at a kink in a rate. It is a fold if they come from one side."""
        ends = [(trace, end) for trace in self.traces for end in trace.loose_ends]
        for (first_trace, first), (second_trace, second) in itertools.combinations(ends, 2):
            is_loose = first in first_trace.loose_ends and second in second_trace.loose_ends
            if is_loose and np.allclose(first.z, second.z, rtol=1e-5, atol=0):
                first_trace.loose_ends.remove(first)
                second_trace.loose_ends.remove(second)
                if first.tangent[-1] * second.tangent[-1] > 0:
                    first_trace.special.append(("fold", first))

    def special_points(self, thresholds: list[Threshold]) -> list[SpecialPoint]:
        dynamics, points = self.dynamics, list[SpecialPoint]()
        for threshold in thresholds:
            state = next_generation(dynamics.system, self._inputs(threshold.value)).state
            values = np.where(dynamics.is_infected, 0, state.y[dynamics.rows, 0]).tolist()
            if not state.growth.any() and not any(np.isclose(threshold.value, x.value, 1e-9, 0) for x in points):
                points.append(
                    SpecialPoint("transcritical", threshold.value, dict(zip(dynamics.names, values, strict=True)))
                )
        found = [(self._classified(kind, point), point) for trace in self.traces for kind, point in trace.special]
        # At a fold an eigenvalue passes zero too, a hair away from where the branch turns; at a pitchfork one turns.
        found.sort(key=lambda pair: -abs(pair[1].tangent[-1]))
        for special, point in sorted(found, key=lambda pair: (pair[0].kind != "pitchfork", pair[0].kind != "fold")):
            if not any(_is_at(point, other) for other in points):
                points.append(special)
        return sorted(points, key=lambda point: point.value)

    def _classified(self, kind: str, point: Point) -> SpecialPoint:
        value, state = float(point.z[-1]), dict(zip(self.dynamics.names, point.z[:-1].tolist(), strict=True))
        with np.errstate(all="ignore"):
            form = NormalForm(self.dynamics, point.z[:-1], self._inputs(value))
            if kind == "hopf":
                values = point.linear.eigenvalues
                period = float(2 * np.pi / abs(values[np.abs(values.real).argmin()].imag))
                return SpecialPoint(kind, value, state, period, form.criticality)
            return SpecialPoint("pitchfork" if kind == "transcritical" and form.is_pitchfork else kind, value, state)

    def branch(self, trace: Trace, specials: list[SpecialPoint]) -> Branch:
        """Cut at its bifurcation points, where the eigenvalues say nothing; those between them name each stretch."""
        marked = {id(point) for _, point in trace.special}
        z = np.array([point.z for point in trace.points])
        for place, point in enumerate(trace.points):
            if id(point) in marked:
                near = [special.value for special in specials if _is_at(point, special)]
                z[place, -1] = min(near, key=lambda value: abs(value - point.z[-1]), default=point.z[-1])
        last = len(z) - 1
        cuts = [0, *(place for place in range(1, last) if id(trace.points[place]) in marked), last]
        places, words, stretches = list[int](), list[str](), list[Stretch]()
        for first, end in itertools.pairwise(cuts):
            if z[first, -1] == z[end, -1] and not np.ptp(z[first : end + 1, -1]) > 1e-7 * abs(z[end, -1]) and cuts[2:]:
                continue
            word = self._stability(trace, first, end, marked)
            is_joined = bool(words) and words[-1] == word
            stretch = Stretch(word, float(z[first, -1]), float(z[end, -1]))
            if is_joined and (stretches[-1].end > stretches[-1].start) == (stretch.end > stretch.start):
                stretch = Stretch(word, stretches.pop().start, stretch.end)
            stretches.append(stretch)
            places += range(first + is_joined, end + 1)
            words += [word] * (end + 1 - first - is_joined)
        rows = z[places]
        # A bifurcation point is not stable itself, so the stable stretch stops a hair short of it.
        for twin in np.flatnonzero(np.diff(places) == 0).tolist():
            own, neighbour = (twin, twin - 1) if words[twin] == "stable" else (twin + 1, twin + 2)
            rows[own] += 1e-7 * (rows[neighbour] - rows[own])
        return Branch(rows[:, -1], dict(zip(self.dynamics.names, rows[:, :-1].T, strict=True)), words, stretches)

    def _stability(self, trace: Trace, first: int, end: int, marked: set[int]) -> str:
        points = [point for point in trace.points[first : end + 1] if id(point) not in marked]
        start, finish = trace.points[first].z, trace.points[end].z
        if not points and (start != finish).any():
            follower = self.followers[[each is trace for each in self.traces].index(True)]
            points = [middle] if (middle := follower.correct((start + finish) / 2, finish - start)) else []
        counts = Counter(point.linear.verdict for point in points)
        decided = [word for word in ("stable", "unstable") if counts[word]]
        return max(decided, key=counts.__getitem__, default="undecided")


def _is_at(point: Point, other: SpecialPoint) -> bool:
    # The sides of a pitchfork part as the square root of the distance, so they are placed less sharply.
    state, slack = np.array(list(other.state.values())), 100 if other.kind == "pitchfork" else 1
    size = max(np.abs(state).max(), np.abs(point.tangent[:-1]).max() * slack)
    return bool(
        np.isclose(point.z[-1], other.value, rtol=1e-5, atol=1e-6 * abs(point.tangent[-1]) + 1e-300)
        and np.allclose(point.z[:-1], state, atol=1e-4 * slack * size)
    )


def _passes_through(follower: Continuation, trace: Trace, seed: Floats) -> bool:
    for first, second in zip(trace.points, trace.points[1:], strict=False):
        (start, end), value = (first.z[-1], second.z[-1]), seed[-1]
        if min(start, end) <= value <= max(start, end) and start != end:
            guess = first.z + (second.z - first.z) * (value - start) / (end - start)
            point = follower.correct(guess, np.eye(len(seed))[-1])
            if point is not None and is_same(point.z[:-1], seed[:-1]):
                return True
    return False
