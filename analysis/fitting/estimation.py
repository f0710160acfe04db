"""A fit from start to finish: searching, profiling, and putting what was found into words."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmpc.analysis.fitting.curves import Fitted, fitted_series, misfit_notes
from cmpc.analysis.fitting.intervals import Better, End, Profile, Profiler, R0Profile, Status, UnknownsProfile
from cmpc.analysis.fitting.problem import Point, Problem
from cmpc.analysis.fitting.ridges import flat_directions, ridge_note
from cmpc.analysis.fitting.search import search
from cmpc.analysis.fitting.series import Observations
from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.system import Floats

_MOST_FRESH_STARTS, _MOST_OPTIMA = 15, 3
# Other optima are named if their log-likelihood is within this of the best.
_WORTH_NAMING = 10


@dataclass(frozen=True)
class Estimate:
    """With its 95% interval. An end is None where its status is "no limit" or "not found".

    Otherwise it is where the likelihood falls to the "threshold", or is the "bound" of the range.
    """

    value: float
    low: float | None
    high: float | None
    determined: bool
    low_status: str = Status.THRESHOLD.value
    high_status: str = Status.THRESHOLD.value


@dataclass(frozen=True)
class Optimum:
    log_likelihood: float
    values: dict[str, float]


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
    other_optima: list[Optimum] = field(default_factory=list)


class Estimation:
    """`advance` is told the share of the work that is done."""

    def __init__(self, problem: Problem, setting: Setting, advance: Callable[[float], None]) -> None:
        self.problem, self.setting, self.advance = problem, setting, advance
        self.names = [unknown.name for unknown in problem.unknowns]
        self.notes: list[str] = []

    def run(self, noise: str, starts: int, seed: int, observations: Observations, tied: list[str]) -> Fit:
        """`tied` names the unknowns that no data of this kind could determine."""
        problem = self.problem
        estimated = len(self.names) + problem.spread_count
        if problem.count < estimated:
            raise AnalysisError(
                f"{problem.count} observations are too few to estimate {estimated} values, counting the noise's"
            )
        optima = search(problem, starts, seed, lambda share: self.advance(0.4 * share))
        profiler, ends, r0 = self._profiled(optima)
        best, stretch = profiler.best, profiler.coordinates.stretch(profiler.best.values)
        # A value that matters only far from its estimate is better described by its limits.
        is_limited = [any(end.status is Status.THRESHOLD for end in own) for own in ends]
        flat = [
            d for d in flat_directions(profiler.jacobian) if np.count_nonzero(d) > 1 or not is_limited[int(d.argmax())]
        ]
        self.notes += [ridge_note(self.names, best.values, direction * stretch) for direction in flat]
        estimates = {
            name: self._estimate(name, best.values[place], ends[place], name in tied or any(d[place] for d in flat))
            for place, name in enumerate(self.names)
        }
        others = self._other_optima(profiler, optima, bool(flat or tied))
        if problem.shares_spread:
            self.notes.append("A series is too short to have a noise of its own, so all are taken to have the same.")
        if not best.has_converged:
            self.notes.append(
                "The search was still creeping along a ridge when it stopped, so the optimum is approximate."
            )
        series = fitted_series(profiler, self.setting.system.start)
        self.notes += [f"In the fitted run, {doubt}." for doubt in problem.predictor.doubts(best.values, problem.times)]
        notes = [*observations.notes, *self.notes, *misfit_notes(problem, series)]
        values = _values_set(self._at(best.values))
        return Fit(
            estimates,
            r0,
            noise,
            -best.deviance / 2,
            best.deviance + 2 * estimated,
            series,
            notes,
            values,
            observations.read,
            others,
        )

    def _at(self, values: Floats) -> Setting:
        return self.setting.changed(dict(zip(self.names, values.T, strict=True)))

    def _r0_of(self, points: Floats) -> Floats:
        return r0_of_each(self.setting.system, self._at(points).inputs)[0]

    def _profiled(self, optima: list[Point]) -> tuple[Profiler, list[list[End]], Estimate | None]:
        """Start again from any better fit that a profile meets, and if steps were too long for a pulse."""
        problem, best, end = self.problem, optima[0], self.problem.times[-1]
        for _ in range(_MOST_FRESH_STARTS):
            if problem.predictor.shorten_steps(best.values, end):
                optima[:] = [problem.evaluate(point.values) for point in optima]
                best = problem.polish(problem.evaluate(best.values))
            profiler = Profiler(problem, best, optima)
            profiles: list[Profile] = [UnknownsProfile(profiler, place) for place in range(len(self.names))]
            r0, remarks = self._r0_at(best)
            if r0 is not None and not (r0_profile := R0Profile(profiler, self._r0_of)).is_constant:
                profiles.append(r0_profile)
            try:
                ends = profiler.intervals(profiles, lambda share: self.advance(0.4 + 0.6 * share))
            except Better as better:
                optima.append(best := problem.polish(better.point))
                continue
            self.notes += remarks
            if r0 is None or len(profiles) == len(self.names):
                return (
                    profiler,
                    ends,
                    None if r0 is None else Estimate(r0, r0, r0, True, Status.BOUND.value, Status.BOUND.value),
                )
            return profiler, ends[:-1], self._estimate("R0", r0, ends[-1], False, is_derived=True)
        raise AnalysisError("the search keeps finding better fits; narrow the ranges, or give more starts")

    def _r0_at(self, best: Point) -> tuple[float | None, list[str]]:
        if self.setting.system.r0_refusal:
            return None, []
        (value,), errors, cautions = r0_of_each(self.setting.system, self._at(best.values).inputs)
        notes = [f"There is no R0 at the estimates: {error}." for error in errors.values()]
        return None if errors else float(value), notes + [f"On R0: {caution}." for caution in cautions if value]

    def _estimate(self, name: str, value: float, ends: list[End], is_flat: bool, is_derived: bool = False) -> Estimate:
        statuses, words = [end.status for end in ends], ("lower", "upper")
        is_missing = [status in (Status.NO_LIMIT, Status.NOT_FOUND) for status in statuses]
        is_determined = not is_flat and not any(is_missing) and Status.THRESHOLD in statuses
        if Status.NOT_FOUND in statuses:
            self.notes += [
                f"The {word} end of {name}'s interval was not found: fits are good as far as {end.value:.6g}, "
                "and the profile could not be followed further."
                for end, word in zip(ends, words, strict=True)
                if end.status is Status.NOT_FOUND
            ]
        elif not is_flat and not is_determined:
            reason = f"they set no {words[is_missing[1]]} limit on it"
            reason = reason if Status.THRESHOLD in statuses else "any value in its range fits about as well"
            self.notes.append(f"The data cannot determine {name}: {reason}.")
        for end, word in zip(ends, words, strict=True):
            if is_determined and end.status is Status.BOUND and not (is_derived and end.value == 0):
                what = "estimate" if abs(value - end.value) <= 1e-6 * abs(end.value) else "interval"
                where = "the unknowns' ranges let it" if is_derived else "it may"
                self.notes.append(
                    f"The {what} of {name} stops at {end.value:.6g}, the {word} end of where {where} lie, "
                    "rather than where the data put it."
                )
        low, high = min(ends[0].value, float(value)), max(ends[1].value, float(value))
        return Estimate(
            float(value),
            None if is_missing[0] else low,
            None if is_missing[1] else high,
            is_determined,
            *map(str, statuses),
        )

    def _other_optima(self, profiler: Profiler, optima: list[Point], has_ridge: bool) -> list[Optimum]:
        """Those that converged, with worse fits between them and any better one."""
        problem, coordinates, kept = self.problem, profiler.coordinates, [profiler.best]

        def are_apart(point: Point, better: Point) -> bool:
            if has_ridge and point.deviance - better.deviance < 1e-2:
                return False
            ends = coordinates.of(point.values), coordinates.of(better.values)
            between = (coordinates.values(ends[0] + share * (ends[1] - ends[0])) for share in (0.03, 0.15, 0.5))
            return any(problem.evaluate(values).deviance > point.deviance + 1e-2 for values in between)

        for point in sorted(optima, key=lambda point: point.deviance):
            is_near = point.deviance < kept[0].deviance + 2 * _WORTH_NAMING
            is_new = len(kept) == 1 or point.deviance - kept[-1].deviance > 1e-2
            if point.has_converged and is_near and is_new and len(kept) <= _MOST_OPTIMA:
                kept += [point] * all(are_apart(point, better) for better in kept)
        others = [Optimum(-p.deviance / 2, dict(zip(self.names, p.values.tolist(), strict=True))) for p in kept[1:]]
        for point, other in zip(kept[1:], others, strict=True):
            values = ", ".join(f"{name} = {value:.5g}" for name, value in other.values.items())
            verdict = (
                "is about as good, and the intervals span both" if profiler.root(point) < profiler.goal else "is worse"
            )
            self.notes.append(f"Another optimum, with log-likelihood {other.log_likelihood:.6g}, {verdict}: {values}.")
        return others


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
