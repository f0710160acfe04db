"""Profile-likelihood intervals, and telling which values the data cannot determine."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from cmpc.analysis.fitting.problem import Point, Problem
from cmpc.compiler.runtime.system import Floats

_MOST_STEPS = 60
# A direction is flat if the residuals change this much less along it than along a coordinate.
_FLAT = 1e-5
# Past this factor from its estimate, R0 is taken to have no limit.
_R0_REACH = 1e5


class Better(Exception):
    """A profile came upon a point that fits better than the optimum."""

    def __init__(self, point: Point) -> None:
        self.point = point


@dataclass(frozen=True)
class End:
    """One end of an interval. It `is_reached` if the likelihood falls far enough before the range ends."""

    place: float
    is_reached: bool


def threshold(problem: Problem) -> float:
    """How far the deviance may rise. Where spreads are estimated too, F takes the place of chi-squared."""
    if not problem.noise.spread_name:
        return float(chdtri(1, 0.05))
    count = sum(len(series.values) for series in problem.series)
    freedom = count - len(problem.unknowns) - problem.spread_count + 1
    return count * math.log1p(float(fdtri(1, freedom, 0.95)) / freedom)


class Profiler:
    def __init__(self, problem: Problem, best: Point) -> None:
        self.problem, self.best, self.most_rise = problem, best, threshold(problem)
        # Every point that was found to fit well enough
        self.within = [best.x]
        self._goal = math.sqrt(self.most_rise)
        _, self.jacobian = problem.with_jacobian(best.x, lambda points: problem.residuals(points, best.spreads))
        information = self.jacobian.T @ self.jacobian
        self._covariance = np.linalg.inv(information + np.diag(1e-10 * np.diag(information) + 1e-2))

    def interval(self, place: int) -> tuple[End, End]:
        problem, spread = self.problem, self._covariance[place]

        def at(target: float, start: Floats) -> tuple[Point, float]:
            return problem.optimise(np.where(np.arange(len(start)) == place, target, start), fixed=place), target

        limits = problem.low[place], problem.high[place]
        low, high = (
            self._walk(at, self.best.x[place], limit, spread / spread[place], spread[place] ** 0.5) for limit in limits
        )
        return low, high

    def log_r0_interval(self) -> tuple[End, End]:
        """A stiff pull towards each value of R0 finds the best point that has about that value."""
        problem = self.problem
        (centre,), (gradient,) = problem.with_jacobian(self.best.x, problem.log_r0)
        if np.abs(gradient).max() < 1e-7:
            return End(centre, True), End(centre, True)
        spread = self._covariance @ gradient
        width = float(gradient @ spread) ** 0.5

        def at(target: float, start: Floats) -> tuple[Point, float]:
            point = problem.optimise(
                start, pull=lambda points: (problem.log_r0(points) - target) * 10 / min(width, 0.1)
            )
            return point, float(problem.log_r0(point.x[None])[0, 0])

        low, high = (
            self._walk(at, centre, centre + side * math.log(_R0_REACH), spread / width**2, width) for side in (-1, 1)
        )
        return low, high

    def _walk(
        self,
        at: Callable[[float, Floats], tuple[Point, float]],
        centre: float,
        limit: float,
        drift: Floats,
        width: float,
    ) -> End:
        """Step from the optimum towards `limit` until the root of the deviance's rise is at its goal.

        `at` gives the best point for a target and what it achieved. `drift` is how the point moves with the target.
        """
        side, reach = math.copysign(1, limit - centre), abs(limit - centre)
        # Distances from the centre, with the root of the rise at each
        inner, outer, point, achieved = (0.0, 0.0), (math.inf, math.inf), self.best, centre
        distance = min(self._goal * width, 0.5, reach)
        for _ in range(_MOST_STEPS):
            target = centre + side * distance
            found, place = at(target, point.x + drift * side * (distance - inner[0]))
            if not found.deviance - self.best.deviance < 4 * self._goal**2:  # the guess may have led astray
                found, place = min((found, place), at(target, point.x), key=lambda pair: pair[0].deviance)
            if found.deviance < self.best.deviance - 1e-3:
                raise Better(found)
            root = math.sqrt(max(0.0, found.deviance - self.best.deviance)) if math.isfinite(place) else math.inf
            self.within += [found.x] * (root < self._goal + 1e-4)
            if abs(root - self._goal) < 1e-4:
                return End(place, True)
            if root < self._goal:
                if distance > inner[0]:
                    drift = (found.x - point.x) * side / (distance - inner[0])
                inner, point, achieved = (distance, root), found, place
            else:
                outer = (distance, root)
            if inner[0] >= reach or abs(achieved - centre) < inner[0] - 1:
                return End(achieved if abs(achieved - limit) > 0.01 else limit, False)
            if outer[0] - inner[0] < 1e-7 * inner[0] + 1e-13:
                return End(achieved, outer[1] < math.inf)
            distance = min(self._next_distance(inner, outer), reach)
        return End(achieved, outer[1] < math.inf)

    def _next_distance(self, inner: tuple[float, float], outer: tuple[float, float]) -> float:
        if outer[0] == math.inf:
            return min(inner[0] * self._goal / max(inner[1], 1e-9) * 1.001, 4 * inner[0], inner[0] + 2)
        share = (self._goal - inner[1]) / (outer[1] - inner[1])
        is_steep = outer[1] > 2 * self._goal
        return inner[0] + (outer[0] - inner[0]) * (0.5 if is_steep else min(max(share, 0.002), 0.998))

    def flat_directions(self) -> list[Floats]:
        """Ways to move the coordinates that leave every residual as it is, each through as few of them as it can."""
        sizes = np.linalg.norm(self.jacobian, axis=0)
        is_idle = sizes < 1e-6 * min(1.0, sizes.max()) + 1e-12
        found, kept = list(np.eye(len(sizes))[is_idle]), list[int]()
        for place in np.flatnonzero(~is_idle).tolist():
            basis, column = self.jacobian[:, kept] / sizes[kept], self.jacobian[:, place] / sizes[place]
            weights = np.linalg.lstsq(basis, column, rcond=None)[0]
            if np.linalg.norm(column - basis @ weights) > _FLAT:
                kept.append(place)
            else:
                found.append(np.zeros(len(sizes)))
                found[-1][[*kept, place]] = np.r_[-weights * (np.abs(weights) > 100 * _FLAT), 1] / sizes[[*kept, place]]
        return found
