"""Looking for the best fit: many cheap trials, short descents from the best of them, and long ones from fewer."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cmpc.analysis.fitting.problem import Effort, Point, Problem
from cmpc.analysis.fitting.unknowns import Unknown
from cmpc.analysis.setting import AnalysisError
from cmpc.compiler.runtime.system import Floats

_TRIALS_FOR_A_START, _DESCENTS_FOR_A_START = 64, 3
_LONG = Effort(runs=40, gain=1e-4, rounds=4)
_SHORT, _SHORTEST = Effort(runs=15, gain=1e-2, rounds=1), Effort(runs=4, gain=0.1, rounds=1)
# How many powers of ten from its default a value is tried
_DECADES = 12
_CHANGE_POINT_TRIALS, _VALLEYS, _MOST_CHANGE_POINT_ROUNDS = 16, 4, 4
_HOPELESS = 50


def search(problem: Problem, starts: int, seed: int, advance: Callable[[float], None]) -> list[Point]:
    """Where the descents ended, with the best first. `advance` is told the share that is done."""
    default = np.array([unknown.default for unknown in problem.unknowns])
    problem.predictor.shorten_steps(default, problem.times[-1])
    found = [problem.polish(problem.optimise(default, effort=_SHORT), _LONG)]
    if starts > 1:
        generator = np.random.default_rng(seed)
        advance(0.1)
        ends = [problem.optimise(start, effort=_SHORT) for start in _promising(problem, default, starts, generator)]
        advance(0.4)
        found += _finished(problem, ends, found, starts - 1)
        advance(0.6)
        found += _other_change_points(problem, found)
    if (found := _ranked(found))[0].deviance == math.inf:
        failure = problem.predictor.failure(default, problem.times)
        raise failure or AnalysisError("what is observed is not a finite number in any run that was tried")
    return [problem.polish(found[0]), *found[1:]]


def _ranked(points: Iterable[Point]) -> list[Point]:
    return sorted(points, key=lambda point: point.deviance)


def _finished(problem: Problem, points: Iterable[Point], known: list[Point], count: int) -> list[Point]:
    """All the way down from the `count` best of the points that differ from each other and from those `known`."""
    found: list[Point] = []
    for point in _ranked(points):
        least = min(other.deviance for other in (point, *known, *found))
        is_new = not any(_are_alike(problem, point, other) for other in (*known, *found))
        # What has stopped far above the best is not worth the last digits.
        if (
            point.deviance < math.inf
            and is_new
            and count
            and not (point.has_converged and point.deviance > least + _HOPELESS)
        ):
            found.append(problem.polish(point, _LONG))
            count -= 1
    return found


def _are_alike(problem: Problem, point: Point, other: Point) -> bool:
    """Twins, as where two rates can be swapped, fit equally well but lie apart."""
    sizes = np.abs(point.values) + np.abs(other.values) + [0.01 * unknown.size for unknown in problem.unknowns]
    return abs(point.deviance - other.deviance) < 3e-2 and bool(
        (np.abs(point.values - other.values) < 0.2 * sizes).all()
    )


def _promising(problem: Problem, default: Floats, starts: int, generator: np.random.Generator) -> Floats:
    count = _TRIALS_FOR_A_START * (starts - 1)
    rescaled = _scan_each(problem, default)
    groups = [_scattered(problem.unknowns, centre, count, 2, generator) for centre in (default, rescaled[-1])]
    groups.append(_scattered(problem.unknowns, default, count, _DECADES, generator))
    chosen, share = [rescaled], -(-_DESCENTS_FOR_A_START * (starts - 1) // (2 * len(groups)))
    for trials in groups:
        deviances = problem.deviances(trials)
        order = np.argsort(deviances, kind="stable")[: np.count_nonzero(deviances < np.inf)]
        # The very best often lie in one valley, so others come from further down the list.
        chosen += [trials[order[:share]], trials[order[share : len(order) // 3 : 8][:share]]]
    return np.vstack(chosen)


def _around(unknown: Unknown, centre: float, shares: Floats, decades: float) -> Floats:
    """Values from low to high as the shares run from 0 to 1, evenly in their logarithm."""
    size = abs(centre) or unknown.size
    if unknown.low < 0:
        reach = np.clip([centre - size * 10**decades, centre + size * 10**decades], unknown.low, unknown.high)
        low, high = np.arcsinh(reach / size)
        return np.asarray(np.clip(size * np.sinh(low + (high - low) * shares), unknown.low, unknown.high))
    low, high = np.log(np.clip([size / 10**decades, size * 10**decades], unknown.low, unknown.high))
    return np.asarray(np.clip(np.exp(low + (high - low) * shares), unknown.low, unknown.high))


def _scattered(
    unknowns: list[Unknown], centre: Floats, count: int, decades: float, generator: np.random.Generator
) -> Floats:
    """A Latin hypercube, of which half lies nearer the centre. Within a declared range, some are even in the value."""
    trials = np.empty((count, len(unknowns)))
    for place, unknown in enumerate(unknowns):
        shares = (generator.permutation(count) + generator.random(count)) / count
        trials[:, place] = _around(unknown, centre[place], shares, decades)
        trials[::2, place] = _around(unknown, centre[place], shares[::2], decades / 4)
        if math.isfinite(unknown.high):
            trials[::3, place] = unknown.low + (unknown.high - unknown.low) * shares[::3]
    return trials


def _scan_each(problem: Problem, default: Floats) -> Floats:
    """The best of each value alone over many powers of ten; and last, where following the best such moves leads."""
    point, shares, moves = default, np.linspace(0, 1, 4 * _DECADES + 1), list[Floats]()
    for _ in range(3):
        trials = np.tile(point, (len(point), len(shares), 1))
        for place, unknown in enumerate(problem.unknowns):
            trials[place, :, place] = _around(unknown, point[place], shares, _DECADES)
        # Of values that fit alike, the nearest is taken.
        deviances = problem.deviances(trials.reshape(-1, len(point))).reshape(len(point), -1) + np.abs(shares - 0.5)
        best = trials[np.arange(len(point)), deviances.argmin(axis=1)]
        moves, point = moves or list(best), best[deviances.min(axis=1).argmin()]
    return np.array([*moves, point])


def _other_change_points(problem: Problem, known: list[Point]) -> list[Point]:
    """The likelihood has a valley wherever a change point fits some feature, so each is tried all along the data."""
    best, found = _ranked(known)[0], list[Point]()
    for _ in range(_MOST_CHANGE_POINT_ROUNDS * (best.deviance < math.inf)):
        earlier = best
        for place in np.flatnonzero(problem.predictor.sets_a_switch).tolist():
            starts = (
                np.where(np.arange(len(best.values)) == place, v, best.values) for v in _places(problem, best, place)
            )
            along = [problem.optimise(start, fixed=place, effort=_SHORTEST) for start in starts]
            ends = (problem.optimise(point.values, effort=_SHORT) for point in _ranked(_valleys(along))[:_VALLEYS])
            found += _finished(problem, ends, [*known, *found], _VALLEYS)
            best = _ranked([best, *found])[0]
        if earlier.deviance - best.deviance < 1e-2:
            break
    return found


def _valleys(points: list[Point]) -> list[Point]:
    deviances = [math.inf, *(point.deviance for point in points), math.inf]
    return [point for k, point in enumerate(points) if deviances[k] >= point.deviance < deviances[k + 2]]


def _places(problem: Problem, best: Point, place: int) -> Floats:
    unknown, value, (first, last) = problem.unknowns[place], best.values[place], problem.times[[0, -1]]
    shares = (np.arange(_CHANGE_POINT_TRIALS) + 0.5) / _CHANGE_POINT_TRIALS
    low, high = max(unknown.low, first), min(unknown.high, last)
    if low < high and any(low <= each <= high for each in (value, unknown.default)):
        spacing = float(np.median(np.diff(problem.times)))
        nearby = np.clip(value + spacing * np.array([-4, -2, -1, 1, 2, 4]), low, high)
        return np.unique(np.hstack([low + (high - low) * shares, nearby]))
    return _around(unknown, value, shares, 1)
