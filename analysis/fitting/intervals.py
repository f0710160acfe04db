"""Profile-likelihood intervals. An end stands only where the best fit at that value has the threshold's deviance."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from cmpc.analysis.fitting.differences import with_differences
from cmpc.analysis.fitting.problem import Effort, Point, Problem
from cmpc.analysis.fitting.ridges import flat_directions
from cmpc.compiler.runtime.system import Floats

_MOST_STEPS, _MOST_PASSES, _RIVAL_STARTS = 150, 4, 3
# On the root of the deviance's rise
_CLOSE = 1e-4
_THOROUGH, _GLANCE = Effort(runs=100, gain=3e-6), Effort(runs=15, gain=1e-2, rounds=1)
# Past this factor from its estimate, R0 is taken to have no limit.
_R0_REACH = 1e5


class Better(Exception):
    """A profile came upon a point that fits better than the optimum."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Status(enum.StrEnum):
    """Why an interval ends where it does."""

    THRESHOLD = "threshold"
    BOUND = "bound"
    NO_LIMIT = "no limit"
    NOT_FOUND = "not found"


@dataclass(frozen=True)
class End:
    """`place` is on the scale that the profile walks along, and `value` on the model's."""

    place: float
    value: float
    status: Status


def threshold(problem: Problem) -> float:
    """How far the deviance may rise. Where spreads are estimated too, F takes the place of chi-squared."""
    if not problem.spread_count:
        return float(chdtri(1, 0.05))
    freedom = problem.count - len(problem.unknowns) - problem.spread_count + 1
    return problem.count * math.log1p(float(fdtri(1, freedom, 0.95)) / freedom)


class Profiler:
    """`optima` are the other points that the search ended at."""

    def __init__(self, problem: Problem, best: Point, optima: list[Point]) -> None:
        self.problem, self.best, self.most_rise = problem, best, threshold(problem)
        self.goal, self.coordinates = math.sqrt(self.most_rise), problem.coordinates_at(best)
        self.rivals = [best]
        for point in sorted(optima, key=lambda point: point.deviance):
            is_new = self.rivals[-1].deviance + 1e-2 < point.deviance < best.deviance + 2 * self.most_rise
            self.rivals += [point] * (is_new and len(self.rivals) <= _RIVAL_STARTS)
        # Every point that was found to fit well enough
        self.within = [best, *(point for point in optima if self.root(point) < self.goal)]
        _, by_values = problem.linearised(best.values, best.spreads, self.coordinates)
        # A ridge such as a * b = c is straight in logarithms, as far as the coordinates are like them.
        ridges = [
            d for d in flat_directions(by_values * self.coordinates.stretch(best.values)) if np.count_nonzero(d) > 1
        ]
        if ridges:
            self.coordinates = self.coordinates.finer(np.any(ridges, axis=0) & (self.coordinates.of(best.values) > 5))
        self.jacobian = by_values * self.coordinates.stretch(best.values)
        information = self.jacobian.T @ self.jacobian
        self.covariance = np.linalg.inv(information + np.diag(1e-10 * np.diag(information) + 1e-2))

    def root(self, point: Point) -> float:
        return math.sqrt(max(0.0, point.deviance - self.best.deviance))

    def intervals(self, profiles: list["Profile"], advance: Callable[[float], None]) -> list[list[End]]:
        """One profile may come upon a good fit beyond another's end, which then goes on from there."""
        ends: list[list[End | None]] = [[None, None] for _ in profiles]
        for attempt in range(_MOST_PASSES + 1):
            is_settled = True
            for number, (profile, own) in enumerate(zip(profiles, ends, strict=True)):
                for index, side in enumerate((-1, 1)):
                    end = own[index]
                    place, point = profile.outermost(side) if end else profile.first_start(side)
                    if end is None or (
                        end.status is Status.THRESHOLD and side * (place - end.place) > profile.slack(end)
                    ):
                        is_settled = False
                        own[index] = (
                            profile.walk(side, place, point)
                            if attempt < _MOST_PASSES
                            else profile.end(place, Status.NOT_FOUND)
                        )
                advance((number + 1) / len(profiles))
            if is_settled:
                break
        return [[end for end in own if end] for own in ends]


class Profile(ABC):
    """The best fits along one quantity. `drift` is how the coordinates move with it near the optimum."""

    centre: float
    limits: tuple[float, float]
    is_open: tuple[bool, bool]
    width: float
    drift: Floats

    def __init__(self, profiler: Profiler) -> None:
        self.profiler, self.problem, self.coordinates = profiler, profiler.problem, profiler.coordinates
        self.is_free = np.ones(len(profiler.best.values), dtype=bool)

    @abstractmethod
    def places(self, values: Floats) -> Floats:
        """Of each row of values."""

    @abstractmethod
    def value_at(self, place: float) -> float: ...

    @abstractmethod
    def best_at(self, target: float, start: Floats, effort: Effort) -> tuple[Point, float]:
        """The best point near `start` whose place is about `target`, and its place."""

    def end(self, place: float, status: Status) -> End:
        return End(place, self.value_at(place), status)

    def slack(self, end: End) -> float:
        return 2e-3 * abs(end.place - self.centre) + 1e-12

    def first_start(self, side: int) -> tuple[float, Point]:
        return self.centre, self.profiler.best

    def outermost(self, side: int) -> tuple[float, Point]:
        within = self.profiler.within
        places = np.nan_to_num(side * self.places(np.array([point.values for point in within])), nan=-np.inf)
        return side * float(places.max()), within[int(places.argmax())]

    def _tried(self, target: float, start: Floats, effort: Effort = _THOROUGH) -> tuple[Point, float, float]:
        profiler, (point, place) = self.profiler, self.best_at(target, start, effort)
        if point.deviance < profiler.best.deviance - 1e-3:
            raise Better(point)
        root = profiler.root(point) if math.isfinite(place) else math.inf
        profiler.within += [point] * (root < profiler.goal + _CLOSE)
        return point, place, root

    def _better_start(self, target: float, point: Point, reached: float) -> tuple[Point, float, float] | None:
        """A clearly better fit than `point` that is as far out, from an optimum or the good fit least like it."""
        profiler, of = self.profiler, self.coordinates.of
        distances = [np.abs(of(other.values) - of(point.values)).sum() for other in profiler.within]
        starts = [profiler.within[int(np.argmax(distances))], *profiler.rivals]
        for start in starts * (len(point.values) > 1):
            found, place, root = self._tried(target, start.values, _GLANCE)
            if root < profiler.goal - 50 * _CLOSE and (place - self.centre) / (reached - self.centre) > 0.999:
                return found, place, root
        return None

    def walk(self, side: int, place: float, point: Point) -> End:
        """Step outwards from a good fit until the root of the deviance's rise is at its goal.

        A search that went astray looks like a steep rise, so no bracket is trusted until a point in it is at the goal.
        """
        goal, index, of = self.profiler.goal, side > 0, self.coordinates.of
        limit, root, aim = self.limits[index], self.profiler.root(point), place
        drift, step = self.drift * (point is self.profiler.best), min(max(goal - root, 0.05) * self.width, 0.5)
        beyond: tuple[float, float] | None = None
        for _ in range(_MOST_STEPS):
            if side * (limit - aim) <= 0 or side * (aim - place) > 1:
                return self._out_of_room(side, place)
            target = aim + side * step if step < side * (limit - aim) else limit
            step = abs(target - aim)
            found, reached, rise = self._tried(target, self.coordinates.values(of(point.values) + drift * side * step))
            if rise > goal + 0.5 * (goal - root) and drift.any():
                found, reached, rise = min(
                    (found, reached, rise), self._tried(target, point.values), key=lambda t: t[2]
                )
            if rise < 10 * goal and self._is_held_back(found):
                return self._without_end(side, reached if rise < goal else place)
            if abs(rise - goal) < _CLOSE:
                if not found.has_converged:
                    found, reached, rise = self._tried(target, found.values)
                better = self._better_start(target, found, reached) if rise > goal - _CLOSE else (found, reached, rise)
                if better is None:
                    return self.end(reached, Status.THRESHOLD if found.has_converged else Status.NOT_FOUND)
                (point, place, root), drift, beyond = better, 0 * drift, None
                aim, step = target, max(goal - root, 0.01) * abs(place - self.centre) / goal
            elif rise < goal:
                slope, has_neared = (rise - root) / step, goal - rise < 0.6 * (goal - root)
                # Over a tiny step, the move is mostly the optimiser's own noise.
                drift = (of(found.values) - of(point.values)) * side / step if step > 0.02 * self.width else 0 * drift
                point, place, root, aim, beyond = found, reached, rise, target, beyond if has_neared else None
                step = (
                    _secant(aim, root, beyond, goal) if beyond else min((goal - root) / max(slope, 1e-9), 3 * step, 2)
                )
            elif step < 1e-9 * max(abs(aim - self.centre), self.width) + 1e-14:
                # The likelihood itself jumps here, unless the model just cannot be run any further.
                return self.end(
                    place, Status.THRESHOLD if rise < math.inf and found.has_converged else Status.NOT_FOUND
                )
            else:
                beyond = (target, rise) if rise < 1.5 * goal else None
                step = (
                    _secant(aim, root, beyond, goal)
                    if beyond
                    else step * max(0.25, min(0.6, (goal - root) / (rise - root)))
                )
        return self.end(place, Status.NOT_FOUND)

    def _is_held_back(self, point: Point) -> bool:
        """Whether the fit would be better if some unknown could go beyond where it is followed to."""
        coordinates, declared = self.coordinates, [[each.low, each.high] for each in self.problem.unknowns]
        gaps = np.abs(coordinates.of(point.values) - [coordinates.low, coordinates.high])
        is_at_the_end = ((gaps < 1e-2) & np.isinf(declared).T).any(axis=0) & self.is_free
        if not is_at_the_end.any():
            return False
        residuals, jacobian = self.problem.linearised(point.values, point.spreads, coordinates)
        return bool((np.abs(residuals @ jacobian * point.values)[is_at_the_end] > 0.02).any())

    def _without_end(self, side: int, place: float) -> End:
        """For a profile that is still good where another unknown has grown a millionfold."""
        limit, value, estimate = (self.value_at(each) for each in (self.limits[side > 0], place, self.centre))
        if self.is_open[side > 0]:
            return self.end(place, Status.NO_LIMIT if abs(value) > 100 * abs(estimate) else Status.NOT_FOUND)
        is_there = abs(value - limit) < 1e-3 * abs(estimate - limit)
        return self.end(self.limits[side > 0], Status.BOUND) if is_there else self.end(place, Status.NOT_FOUND)

    def _out_of_room(self, side: int, place: float) -> End:
        index = side > 0
        if abs(place - self.limits[index]) > 1e-2:  # the unknowns' own ranges hold it back
            return self.end(
                place, Status.NO_LIMIT if side > 0 and self.is_open[1] and place > self.centre + 7 else Status.BOUND
            )
        return self.end(self.limits[index], Status.NO_LIMIT if self.is_open[index] else Status.BOUND)


def _secant(place: float, root: float, beyond: tuple[float, float], goal: float) -> float:
    return abs(beyond[0] - place) * min(max((goal - root) / (beyond[1] - root), 0.002), 0.9999)


class UnknownsProfile(Profile):
    def __init__(self, profiler: Profiler, index: int) -> None:
        super().__init__(profiler)
        unknown, spread = self.problem.unknowns[index], profiler.covariance[index]
        self.index, self.is_open = index, (math.isinf(unknown.low), math.isinf(unknown.high))
        self.centre = float(self.places(profiler.best.values[None])[0])
        self.is_free[index] = False
        self.limits = self.coordinates.low[index], self.coordinates.high[index]
        self.width, self.drift = spread[index] ** 0.5, spread / spread[index]

    def places(self, values: Floats) -> Floats:
        return self.coordinates.of(values)[:, self.index]

    def value_at(self, place: float) -> float:
        return float(self.coordinates.values(np.full(len(self.drift), place))[self.index])

    def best_at(self, target: float, start: Floats, effort: Effort) -> tuple[Point, float]:
        start = np.where(np.arange(len(start)) == self.index, self.value_at(target), start)
        return self.problem.optimise(start, self.coordinates, self.index, effort=effort), target


class R0Profile(Profile):
    """A stiff pull towards each value of R0 finds the best point that has about that value."""

    def __init__(self, profiler: Profiler, r0_of: Callable[[Floats], Floats]) -> None:
        super().__init__(profiler)
        self._r0_of, self._known, best = r0_of, dict[bytes, float](), profiler.best.values
        (value,), (gradient,) = with_differences(lambda rows: r0_of(rows)[:, None], best, self.coordinates)
        gradient = gradient * self.coordinates.stretch(best)
        spread = profiler.covariance @ gradient
        error = float(gradient @ spread) ** 0.5
        self.is_constant = bool(np.abs(gradient).max() <= 1e-7 * value)
        self._matters = np.abs(gradient) > 1e-9 * np.abs(gradient).max()
        self._tangent: tuple[Floats, float, Floats] | None = None
        self._scale = max(1e-3 * value, min(error, value or 1.0), 1e-300)
        stretch = math.hypot(value, self._scale)
        self.centre, self.is_open = math.asinh(value / self._scale), (False, True)
        self.limits = 0.0, math.asinh(_R0_REACH * max(value, 1.0) / self._scale)
        self.width, self.drift = error / stretch, spread * stretch / max(error**2, 1e-300)

    def places(self, values: Floats) -> Floats:
        if new := [row for row in values if row.tobytes() not in self._known]:
            self._known |= zip((row.tobytes() for row in new), self._r0_of(np.array(new)).tolist(), strict=True)
        return np.asarray(np.arcsinh(np.array([self._known[row.tobytes()] for row in values]) / self._scale))

    def value_at(self, place: float) -> float:
        return math.sinh(place) * self._scale

    def _place_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        """R0 costs as much as many runs, so the last tangent serves for small steps."""
        x, stretch = self.coordinates.of(values), self.coordinates.stretch(values)
        if self._tangent is None or not np.abs(x - self._tangent[0])[self._matters].max() < 0.02 * min(self.width, 0.1):
            (place,), (gradient,) = with_differences(
                lambda rows: np.arcsinh(self._r0_of(rows) / self._scale)[:, None], values, self.coordinates
            )
            self._tangent, self._matters = (
                (x, place, gradient * stretch),
                self._matters | (np.abs(gradient * stretch) > 1e-8),
            )
        near, place, slopes = self._tangent
        return float(place + slopes @ (x - near)), slopes / stretch

    def first_start(self, side: int) -> tuple[float, Point]:
        return self.outermost(side)

    def walk(self, side: int, place: float, point: Point) -> End:
        """Where R0 has followed one unknown alone, that unknown's end is its end."""
        values = np.array([each.values for each in self.profiler.within])
        if self._matters.sum() == 1 and abs(self.profiler.root(point) - self.profiler.goal) < _CLOSE:
            steps = np.diff(self.places(values)[np.argsort(values[:, self._matters.argmax()])])
            if (steps > -1e-9).all() or (steps < 1e-9).all():
                return self.end(place, Status.THRESHOLD)
        return super().walk(side, place, point)

    def best_at(self, target: float, start: Floats, effort: Effort) -> tuple[Point, float]:
        strength = 10 / min(max(self.width, 1e-12), 0.1)

        def pull(values: Floats) -> tuple[float, Floats]:
            place, gradient = self._place_and_gradient(values)
            return strength * (place - target), strength * gradient

        point = self.problem.optimise(start, self.coordinates, pull=pull, effort=effort)
        return point, float(self.places(point.values[None])[0])
