"""How a model's equilibria change with one parameter."""

import itertools
from dataclasses import dataclass

import numpy as np

from cmpc.analysis.bifurcation.continuation import Continuation, Point, Trace
from cmpc.analysis.bifurcation.threshold import Threshold, find_thresholds
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import describe
from cmpc.analysis.equilibria.search import is_same, search
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.disease_free import find_disease_free
from cmpc.compiler.runtime.system import Floats

# Uneven, so that no seed falls on a round value, where a bifurcation is likeliest to be.
_SEED_PLACES = (0.5137, 0.9871, 0.7591, 0.3719, 0.2473, 0.1229, 0.0317, 0.0013)
_MOST_BRANCHES = 24


@dataclass(frozen=True)
class Branch:
    """`states` and `stability` have one entry for each of `values`."""

    values: Floats
    states: dict[str, Floats]
    stability: list[str]


@dataclass(frozen=True)
class SpecialPoint:
    """`kind` is `transcritical`, `fold` or `hopf`. A Hopf point has the `period` of the cycles born there."""

    kind: str
    value: float
    state: dict[str, float]
    period: float | None = None


@dataclass
class Bifurcation:
    parameter: str
    range: tuple[float, float]
    infected: list[str]
    branches: list[Branch]
    points: list[SpecialPoint]
    thresholds: list[Threshold]
    notes: list[str]

    @property
    def direction(self) -> str | None:
        """`forward` or `backward` where R0 first passes 1; None if it does not, or no single branch leaves there."""
        return self.thresholds[0].direction if self.thresholds else None

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc bifurcate --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> found.to_dict()["direction"]
        'forward'
        """
        return {
            "parameter": self.parameter,
            "range": list(self.range),
            "direction": self.direction,
            "points": [vars(point) for point in self.points],
            "thresholds": [vars(threshold) | {"direction": threshold.direction} for threshold in self.thresholds],
            "branches": [
                {
                    "values": branch.values.tolist(),
                    "states": {name: values.tolist() for name, values in branch.states.items()},
                    "stability": branch.stability,
                }
                for branch in self.branches
            ],
            "notes": self.notes,
        }


def bifurcate(setting: Setting, name: str, low: float, high: float) -> Bifurcation:
    setting.require_single()
    middle, other = (setting.changed({name: low + place * (high - low)}) for place in _SEED_PLACES[:2])
    dynamics, notes = Dynamics(middle, (other,)), list(setting.time_note)
    thresholds: list[Threshold] = []
    if not setting.system.r0_refusal:
        thresholds, remarks = find_thresholds(dynamics, name, low, high)
        notes += remarks
    atlas = _Atlas(dynamics, name, low, high)
    with np.errstate(all="ignore"):
        atlas.explore([threshold.value for threshold in thresholds])
    atlas.join_at_kinks()
    points = atlas.special_points(thresholds)
    if any(threshold.direction is None for threshold in thresholds):
        notes.append("At R0 = 1 no single endemic branch leaves at an angle, so it is neither forward nor backward.")
    if atlas.has_continuum:
        notes.append("The model has a continuum of equilibria, which is not followed.")
    if any(trace.loose_ends for trace in atlas.traces):
        notes.append("A branch could not be followed to its end, perhaps at a kink in a rate; points may be missing.")
    branches = [
        Branch(
            np.array([point.z[-1] for point in trace.points]),
            dict(zip(dynamics.names, np.array([point.z[:-1] for point in trace.points]).T, strict=True)),
            [point.linear.verdict for point in trace.points],
        )
        for trace in atlas.traces
        if trace.points
    ]
    infected = [state for state, is_infected in zip(dynamics.names, dynamics.is_infected, strict=True) if is_infected]
    return Bifurcation(name, (low, high), infected, branches, points, thresholds, notes)


class _Atlas:
    """Finds branches from the equilibria at several values, and on both sides of every crossing that it meets."""

    def __init__(self, dynamics: Dynamics, name: str, low: float, high: float) -> None:
        self.dynamics, self.name, self.low, self.high = dynamics, name, low, high
        self.traces: list[Trace] = []
        self.followers: list[Continuation] = []
        self.has_continuum = False

    def explore(self, crossings: list[float]) -> None:
        values = [self.low + place * (self.high - self.low) for place in _SEED_PLACES]
        visited: list[float] = []
        while values and len(self.traces) < _MOST_BRANCHES:
            self._start_branches_at(values.pop(0))
            for crossing in crossings + [
                p.z[-1] for trace in self.traces for kind, p in trace.special if kind == "transcritical"
            ]:
                if not np.isclose(crossing, visited, rtol=1e-5, atol=0).any():
                    visited.append(crossing)
                    offset = 0.01 * min(abs(crossing) or np.inf, self.high - self.low)
                    values += [
                        value for value in (crossing - offset, crossing + offset) if self.low < value < self.high
                    ]

    def _start_branches_at(self, value: float) -> None:
        inputs = self.dynamics.setting.changed({self.name: value}).inputs
        for state in search(self.dynamics, inputs):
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
        names, points = self.dynamics.names, []
        for threshold in thresholds:
            with np.errstate(all="ignore"):
                state = find_disease_free(
                    self.dynamics.system, self.dynamics.setting.changed({self.name: threshold.value}).inputs
                ).y
            values = np.where(self.dynamics.is_infected, 0, state[self.dynamics.rows, 0]).tolist()
            points.append(SpecialPoint("transcritical", threshold.value, dict(zip(names, values, strict=True))))
        found = [special for trace in self.traces for special in trace.special]
        # At a fold an eigenvalue passes zero too, a hair away from where the branch turns.
        for kind, point in sorted(found, key=lambda special: special[0] != "fold"):
            if not any(_is_at(point, other) for other in points):
                values = point.linear.eigenvalues
                period = float(2 * np.pi / abs(values[np.abs(values.real).argmin()].imag)) if kind == "hopf" else None
                points.append(
                    SpecialPoint(kind, float(point.z[-1]), dict(zip(names, point.z[:-1].tolist(), strict=True)), period)
                )
        return sorted(points, key=lambda point: point.value)


def _is_at(point: Point, other: SpecialPoint) -> bool:
    state = np.array(list(other.state.values()))
    return bool(
        np.isclose(point.z[-1], other.value, rtol=1e-5, atol=1e-300)
        and np.allclose(point.z[:-1], state, atol=1e-4 * np.abs(state).max())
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
