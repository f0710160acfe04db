"""A fit as the optimiser sees it: the likelihood of trial values, and the way downhill from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from cmpc.analysis.fitting.noise import Noise, Spread
from cmpc.analysis.fitting.predictions import Predictor
from cmpc.analysis.fitting.series import Series
from cmpc.analysis.fitting.unknowns import Coordinates
from cmpc.compiler.runtime.system import Floats

# A further residual at some values, with its gradient
Pull = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Effort:
    """A descent stops after so many `runs`, or at a step that gains less deviance than `gain`.

    The spreads are held during a descent, and then set anew for another, for at most so many `rounds`.
    """

    runs: int = 200
    gain: float = 1e-9
    rounds: int = 30


@dataclass(frozen=True)
class Point:
    """`deviance` is -2 times the log-likelihood, with each series' spread at its best."""

    values: Floats
    deviance: float
    spreads: list[float]
    has_converged: bool = False


_FULL = Effort()


class Problem:
    def __init__(self, predictor: Predictor, series: list[Series], noise: Noise) -> None:
        self.predictor, self.unknowns, self.series, self.noise = predictor, predictor.unknowns, series, noise
        self.times = np.unique(
            np.concatenate([part for s in series for part in (s.times, s.since) if part is not None])
        )
        self.count = sum(len(each.values) for each in series)
        # A series that could be fitted exactly would have an sd of 0, and outweigh all the rest.
        shortest = min(len(each.values) for each in series)
        self.shares_spread = noise.is_continuous and len(series) > 1 and shortest <= len(self.unknowns) + 2
        self.spread_count = 1 if self.shares_spread else len(series) * bool(noise.spread_name)
        self._places = [
            [
                number * len(self.times) + np.searchsorted(self.times, part)
                for part in (s.times, s.since)
                if part is not None
            ]
            for number, s in enumerate(series)
        ]

    def by_series(self, results: Floats) -> list[Floats]:
        """From the predictor's results at `times`, which run along the last axis."""
        return [
            results[..., ends] - results[..., starts[0]] if starts else results[..., ends]
            for ends, *starts in self._places
        ]

    def _likelihood(self, means: list[Floats]) -> tuple[Floats, list[Spread]]:
        pairs = [(series.values, mean) for series, mean in zip(self.series, means, strict=True)]
        if self.shares_spread:
            spreads = [self.noise.best_spread(*map(np.hstack, zip(*pairs, strict=True)))] * len(pairs)
        else:
            spreads = [self.noise.best_spread(*pair) for pair in pairs]
        parts = zip(self.series, means, spreads, strict=True)
        deviance = -2 * sum(self.noise.log_densities(*part).sum(axis=-1) for part in parts)
        return np.where(np.isfinite(deviance + np.hstack(means).sum(axis=-1)), deviance, np.inf), spreads

    def deviances(self, points: Floats) -> Floats:
        """Roughly, for ranking many rows of values."""
        quick = replace(self.predictor.options, rtol=1e-6, max_steps=20_000)
        return self._likelihood(self.by_series(self.predictor.results(points, self.times, quick)))[0]

    def evaluate(self, values: Floats) -> Point:
        means = self.by_series(self.predictor.result(values, self.times))
        if not all(np.isfinite(mean).all() for mean in means):
            return Point(values, np.inf, [])
        deviance, spreads = self._likelihood(means)
        return Point(values, float(deviance), list(map(float, spreads)))

    def linearised(self, values: Floats, spreads: list[float], coordinates: Coordinates) -> tuple[Floats, Floats]:
        """The residuals, and their Jacobian by the values."""
        results, jacobian = self.predictor.with_jacobian(values, self.times, coordinates)
        residuals, columns = [], []
        for series, mean, gradients, spread in zip(
            self.series, self.by_series(results), self.by_series(jacobian.T), spreads, strict=True
        ):
            residuals.append(self.noise.residuals(series, mean, spread))
            columns.append(gradients * self.noise.slopes(series, mean, spread, residuals[-1]))
        return np.concatenate(residuals), np.concatenate(columns, axis=1).T

    def coordinates_at(self, point: Point) -> Coordinates:
        _, jacobian = self.linearised(point.values, point.spreads, Coordinates(self.unknowns, point.values))
        return Coordinates(self.unknowns, point.values, 1 / np.linalg.norm(jacobian, axis=0))

    def polish(self, point: Point, effort: Effort = _FULL) -> Point:
        """Optimise in coordinates that suit the point, until that gains nothing."""
        for _ in range(5 * (point.deviance < np.inf)):
            coordinates = self.coordinates_at(point)
            earlier, point = (
                point,
                self._at_near_bounds(self.optimise(point.values, coordinates, effort=effort), coordinates),
            )
            has_stayed = np.abs(coordinates.of(point.values) - coordinates.of(earlier.values)).max() < 1
            if earlier.deviance - point.deviance < max(1e-4, 300 * effort.gain) or (has_stayed and point.has_converged):
                break
        return point

    def _at_near_bounds(self, point: Point, coordinates: Coordinates) -> Point:
        """The optimiser only nears a bound, and R0 would make much of a rate of 1e-25."""
        x, ends = coordinates.of(point.values), coordinates.ends
        for side, place in np.argwhere(
            (np.abs(x - [coordinates.low, coordinates.high]) < 1e-3) & (point.values != ends)
        ):
            moved = self.evaluate(np.where(np.arange(len(x)) == place, ends[side], point.values))
            point = (
                replace(moved, has_converged=point.has_converged) if moved.deviance < point.deviance + 1e-7 else point
            )
        return point

    def optimise(
        self,
        start: Floats,
        coordinates: Coordinates | None = None,
        fixed: int | None = None,
        pull: Pull | None = None,
        effort: Effort = _FULL,
    ) -> Point:
        """The best point near `start`, with one value `fixed`, or with `pull` as a further residual."""
        coordinates = coordinates or Coordinates(self.unknowns, start)
        point, is_free = self.evaluate(np.clip(start, *coordinates.ends)), np.arange(len(start)) != fixed
        if not is_free.any() or point.deviance == np.inf:
            return replace(point, has_converged=True)
        is_scale_only = self.noise.is_continuous and pull is None
        for _ in range(effort.rounds):
            earlier, point = point, self._least_squares(point, coordinates, is_free, pull, effort)
            if not self.spread_count or point is earlier:
                break
            changes = np.log(np.divide(point.spreads, earlier.spreads))
            if np.ptp(changes if is_scale_only else [*changes, 0]) < (3 * effort.gain**0.5 if pull is None else 0.05):
                break
        return point

    def _least_squares(
        self,
        start: Point,
        coordinates: Coordinates,
        is_free: np.ndarray,
        pull: Pull | None,
        effort: Effort,
    ) -> Point:
        origin, known = coordinates.of(start.values), dict[bytes, tuple[Floats, Floats]]()
        failures: list[bool] = []

        def values_at(step: Floats) -> Floats:
            x = origin.copy()
            x[is_free] += step - 1
            return np.where(is_free, coordinates.values(x), start.values)

        def both(step: Floats) -> tuple[Floats, Floats]:
            if step.tobytes() not in known:
                values = values_at(step)
                residuals, jacobian = self.linearised(values, start.spreads, coordinates)
                if pull:
                    residual, gradient = pull(values)
                    residuals, jacobian = np.append(residuals, residual), np.vstack([jacobian, gradient])
                failures.append(not np.isfinite(residuals.sum()))
                known.clear()
                known[step.tobytes()] = residuals, (jacobian * coordinates.stretch(values))[:, is_free]
            return known[step.tobytes()]

        def misfit(step: Floats) -> Floats:
            return both(step)[0]

        def jacobian(step: Floats) -> Floats:
            return both(step)[1]

        # SciPy's first trust region is as large as the start is far from 0, so the start is put at 1.
        low, high = (coordinates.low - origin)[is_free], (coordinates.high - origin)[is_free]
        bounds = np.minimum(low, 0) + 1, np.maximum(high, 0) + 1
        try:
            found = least_squares(
                misfit,
                np.ones(len(low)),
                jacobian,
                bounds,
                ftol=max(effort.gain / self.count, 1e-15),
                xtol=1e-11,
                gtol=1e-10,
                max_nfev=effort.runs,
            )
        except (ValueError, np.linalg.LinAlgError):  # there is no number at the start itself
            return start
        reached = self.evaluate(values_at(found.x))
        # Steps shrink to nothing against values at which the model fails, which looks like convergence.
        has_converged = found.status > 0 and not any(failures[-6:])
        return replace(reached, has_converged=has_converged) if reached.deviance < np.inf else start
