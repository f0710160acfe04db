"""A fit from start to finish: searching from several points, profiling, and putting what was found into words."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtri

from cmpc.analysis.fitting.intervals import Better, End, Profiler
from cmpc.analysis.fitting.noise import LARGEST_SIZE, NOISES
from cmpc.analysis.fitting.problem import Point, Problem, Unknown
from cmpc.analysis.fitting.series import Observations
from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.failures import doubts, explain_failure
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.system import Floats, select_members

_CANDIDATES_FOR_A_START, _MOST_FRESH_STARTS, _CURVE_POINTS = 24, 6, 400


@dataclass(frozen=True)
class Estimate:
    """With its 95% interval, of which an end is None where the data set no limit."""

    value: float
    low: float | None
    high: float | None
    determined: bool


@dataclass(frozen=True)
class Fitted:
    """One series beside the model. `residuals` are on the noise's scale; `curve` is the model between the times."""

    subject: str
    column: str
    times: Floats
    observed: Floats
    fitted: Floats
    residuals: Floats
    spread: float | None
    curve: tuple[Floats, Floats] = field(repr=False)


@dataclass
class Fit:
    """`values` are all that the fitted run sets: the estimates, and what was given for the rest."""

    estimates: dict[str, Estimate]
    r0: Estimate | None
    noise: str
    log_likelihood: float
    aic: float
    series: list[Fitted]
    notes: list[str]
    values: dict[str, float | Floats] = field(repr=False)
    read: list[str] = field(default_factory=list)


def estimate(problem: Problem, noise: str, starts: int, seed: int, observations: Observations) -> Fit:
    notes = observations.notes
    count = sum(len(series.values) for series in problem.series)
    estimated = len(problem.unknowns) + problem.spread_count
    if count < estimated:
        raise AnalysisError(f"{count} observations are too few to estimate {estimated} values, counting the noise's")
    optima = _search(problem, starts, seed)
    best = optima[0]
    for _ in range(_MOST_FRESH_STARTS):
        try:
            profiler = Profiler(problem, best := problem.at_near_bounds(best))
            ends = [profiler.interval(place) for place in range(len(problem.unknowns))]
            r0, remarks = _r0(profiler)
            break
        except Better as better:
            best = problem.optimise(better.point.x)
    else:
        raise AnalysisError("the search keeps finding better fits; narrow the ranges, or give more starts")
    flat = profiler.flat_directions()
    # A value that matters only far from its estimate is better described by its limits.
    flat = [d for d in flat if np.count_nonzero(d) > 1 or not any(end.is_reached for end in ends[int(d.argmax())])]
    notes = notes + remarks + [_combination(problem, best, direction) for direction in flat]
    estimates = {}
    for place, unknown in enumerate(problem.unknowns):
        limits = [
            float(problem.values(np.full(len(best.x), x))[place])
            for x in (best.x[place], *(end.place for end in ends[place]))
        ]
        estimates[unknown.name] = _estimate(
            unknown, limits, ends[place], any(direction[place] for direction in flat), notes
        )
    notes += _rivals(problem, best, optima, ends, profiler)
    if problem.shares_spread:
        notes.append("A series is too short to have a noise of its own, so all are taken to have the same.")
    series = _fitted(problem, best, notes)
    return Fit(
        estimates,
        r0,
        noise,
        -best.deviance / 2,
        best.deviance + 2 * estimated,
        series,
        notes,
        _values_set(problem.at(best.x)),
        observations.read,
    )


def _values_set(setting: Setting) -> dict[str, Any]:
    """Each once, so an array that is set whole takes in its elements."""
    scenario = setting.system.scenarios[setting.scenario] if setting.scenario else {}
    given = {**scenario, **setting.params, **setting.initial}
    wholes = {key.partition("[")[0] for key in given if "[" in key} & given.keys()
    return {
        key: setting.value_of(key) if key in wholes else value
        for key, value in given.items()
        if key in wholes or key.partition("[")[0] not in wholes
    }


def _search(problem: Problem, starts: int, seed: int) -> list[Point]:
    """From the defaults, then from the best of many random points and from some others. The best optimum is first."""
    generator, count = np.random.default_rng(seed), _CANDIDATES_FOR_A_START * (starts - 1)
    default = problem.coordinates(np.array([unknown.default for unknown in problem.unknowns]))
    candidates = np.tile(default, (count + 2, 1))
    for place, unknown in enumerate(problem.unknowns):
        shares = (generator.permutation(count) + generator.random(count)) / max(count, 1)
        low, high = problem.low[place], problem.high[place]
        if any(unknown.open_ends):
            low, high = max(low, default[place] - 4), min(high, default[place] + 4)
        candidates[2:, place] = low + (high - low) * shares
        if not any(unknown.open_ends):  # every other one is even in the value rather than in its logarithm
            candidates[2::2, place] = np.arcsinh(
                (unknown.low + (unknown.high - unknown.low) * shares[::2]) / unknown.scale
            )
    means = problem.means(candidates)
    points = [problem.point(x, [each[row] for each in means]) for row, x in enumerate(candidates)][1:]
    sound = sorted((point for point in points[1:] if point.deviance < np.inf), key=lambda point: point.deviance)
    chosen = [
        points[0],
        *sound[: starts // 2],
        *sound[starts // 2 : len(sound) // 2 : _CANDIDATES_FOR_A_START][: (starts - 1) // 2],
    ]
    optima = sorted((problem.optimise(point.x) for point in chosen), key=lambda point: point.deviance)
    if optima[0].deviance == np.inf:
        run, outcome = problem.run(default, problem.times)
        if outcome.reports[0, 0]:
            raise explain_failure(
                problem.setting.system, select_members(run._inputs.p, [0]), outcome.reports[0], problem.options
            )
        raise AnalysisError("what is observed is not a finite number in any run that was tried")
    return optima


def _r0(profiler: Profiler) -> tuple[Estimate | None, list[str]]:
    problem = profiler.problem
    if problem.setting.system.r0_refusal:
        return None, []
    (value,), errors, cautions = r0_of_each(problem.setting.system, problem.at(profiler.best.x).inputs)
    notes = [f"There is no R0 at the estimates: {error}." for error in errors.values()]
    notes += [f"On R0: {caution}." for caution in cautions]
    if errors or not value:
        return None if errors else Estimate(0.0, 0.0, None, False), notes
    low, high = profiler.log_r0_interval()
    seen = problem.log_r0(np.array(profiler.within))[:, 0]
    least, most = np.nanmin(seen), np.nanmax(seen)
    is_lost = (low.is_reached and least < low.place - 0.01) or (high.is_reached and most > high.place + 0.01)
    low, high = End(min(low.place, least), low.is_reached), End(max(high.place, most), high.is_reached)
    notes += ["The profile of R0 did not settle, so its interval may be wider still."] * bool(is_lost)
    is_open = [not end.is_reached and abs(end.place - math.log(value)) > math.log(1e3) for end in (low, high)]
    limits = (
        0.0 if is_open[0] else min(value, math.exp(low.place)),
        None if is_open[1] else max(value, math.exp(high.place)),
    )
    return Estimate(
        float(value), *limits, determined=not (is_open[1] or is_lost) and (low.is_reached or high.is_reached)
    ), notes


def _estimate(
    unknown: Unknown, limits: list[float], ends: tuple[End, End], is_flat: bool, notes: list[str]
) -> Estimate:
    value, *found = limits
    is_open = [
        may_be and not end.is_reached and math.isclose(limit, edge, rel_tol=1e-6)
        for end, may_be, limit, edge in zip(ends, unknown.open_ends, found, (unknown.low, unknown.high), strict=True)
    ]
    is_determined = not is_flat and not any(is_open) and any(end.is_reached for end in ends)
    if not is_flat and not is_determined:
        reason = (
            "any value in its range fits about as well"
            if not any(end.is_reached for end in ends)
            else f"they set no {'upper' if is_open[1] else 'lower'} limit on it"
        )
        notes.append(f"The data cannot determine {unknown.name}: {reason}.")
    for end, limit, word in zip(ends, found, ("lower", "upper"), strict=True):
        if is_determined and not end.is_reached:
            what = "estimate" if abs(value - limit) <= 1e-6 * max(abs(limit), unknown.scale) else "interval"
            notes.append(
                f"The {what} of {unknown.name} stops at {limit:.6g}, the {word} end of where it may lie, "
                "rather than where the data put it."
            )
    return Estimate(value, None if is_open[0] else found[0], None if is_open[1] else found[1], is_determined)


def _combination(problem: Problem, best: Point, direction: Floats) -> str:
    places, values = np.flatnonzero(direction), problem.values(best.x)
    names = [problem.unknowns[place].name for place in places]
    if len(names) == 1:
        return f"The data cannot determine {names[0]}: near its estimate, nothing that is observed depends on it."
    moves = (direction * np.cosh(best.x) * [unknown.scale for unknown in problem.unknowns])[places]
    what = "only a combination of them"
    if len(names) == 2:
        (a, b), (da, db) = values[places], moves
        forms = {
            "sum": (da, db, a + b),
            "difference": (da, -db, a - b),
            "product": (b * da, a * db, a * b),
            "ratio": (b * da, -a * db, a / b),
        }
        fitting = [
            (word, total) for word, (first, second, total) in forms.items() if abs(first + second) < 1e-4 * abs(first)
        ]
        # At equal values a sum and a product look alike.
        what = f"only their {fitting[0][0]}, which is {fitting[0][1]:.6g}" if len(fitting) == 1 else what
    return f"The data cannot determine {', '.join(names[:-1])} and {names[-1]} separately: {what}."


def _rivals(
    problem: Problem, best: Point, optima: list[Point], ends: list[tuple[End, End]], profiler: Profiler
) -> list[str]:
    """Another optimum that fits about as well, outside the intervals, which are about the best one."""
    for point in optima:
        is_outside = any(
            not low.place - 1e-3 <= x <= high.place + 1e-3 for x, (low, high) in zip(point.x, ends, strict=True)
        )
        if is_outside and point.deviance < best.deviance + profiler.most_rise:
            values = ", ".join(
                f"{unknown.name} = {value:.6g}"
                for unknown, value in zip(problem.unknowns, problem.values(point.x), strict=True)
            )
            return [f"Another fit, outside these intervals, is about as good: {values}."]
    return []


def _fitted(problem: Problem, best: Point, notes: list[str]) -> list[Fitted]:
    system, noise = problem.setting.system, problem.noise
    times = np.linspace(system.start, problem.times[-1], _CURVE_POINTS)
    (run, outcome), found = problem.run(best.x, times), []
    notes += [f"In the fitted run, {doubt}." for doubt in doubts(system, outcome.reports[:1], problem.options, False)]
    for series, (mean, _), spread in zip(problem.series, problem.means(best.x), best.spreads, strict=True):
        residuals = noise.residuals(series.values, mean, spread)
        if noise is not NOISES["normal"] and (impossible := (mean <= 0) & (series.values > 0)).any():
            fault = (
                f"'{series.column}' is above 0 at t = {series.times[impossible][0]:g}, where the model has 0, "
                "which this noise cannot explain; leave that value out, or change the initial values"
            )
            if noise.is_continuous:
                raise AnalysisError(fault)
            notes.append(f"The likelihood and AIC mean nothing: {fault}.")
        curve = (times, problem.read(run, series)[0]) if series.since is None else (series.times, mean)
        found.append(
            Fitted(
                series.subject,
                series.column,
                series.times,
                series.values,
                mean,
                residuals,
                spread if noise.spread_name else None,
                curve,
            )
        )
        if noise.spread_name == "size" and spread > LARGEST_SIZE / 10:
            notes.append(f"'{series.column}' scatters no more than Poisson noise would.")
    if not noise.spread_name:
        pearson = sum(
            float(((each.observed - each.fitted) ** 2 / np.maximum(each.fitted, 1e-12)).sum()) for each in found
        )
        freedom = sum(len(each.times) for each in found) - len(problem.unknowns)
        if freedom > 0 and pearson > max(1.5 * freedom, chdtri(freedom, 0.001)):
            notes.append(
                f"The counts scatter {pearson / freedom:.3g} times as much as Poisson noise allows, "
                "so these intervals are too narrow; try negbin."
            )
    return found
