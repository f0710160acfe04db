"""Global sensitivity of R0 or of a run: partial rank correlations, and Sobol indices."""

import importlib.util
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpc.analysis.equilibria.dynamics import AnalysisError, Setting
from cmpc.analysis.ranges import Range
from cmpc.compiler.runtime.inputs import find_element
from cmpc.compiler.runtime.reproduction.next_generation import r0_of_each
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.simulation import run_model, solver_options
from cmpc.compiler.runtime.system import Floats, ModelWarning

Progress = Callable[[int, int], None]
_PEAK_POINTS = 1001
_ATOL = 1e-10
_MOST_EVALUATIONS = 10_000_000


@dataclass(frozen=True)
class Target:
    """R0; or a name's value at a time, or at its peak up to that time. An array counts as its total."""

    name: str
    time: float
    is_peak: bool
    backend: str

    def __str__(self) -> str:
        if self.name == "R0":
            return "R0"
        return f"the peak of {self.name}" if self.is_peak else f"{self.name} at t = {self.time:g}"


@dataclass
class Sensitivity:
    """`indices` maps each varied name to `prcc`, or to `first` and `total`: each a value and its 95% interval."""

    of: str
    method: str
    evaluations: int
    seed: int
    ranges: dict[str, Range]
    indices: dict[str, dict[str, dict[str, float]]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass
class R0Grid:
    """`r0[i, j]` is at the i-th value of the first name and the j-th of the second; NaN where there is none."""

    values: dict[str, Floats]
    r0: Floats

    def to_dict(self) -> dict[str, Any]:
        r0 = np.where(np.isfinite(self.r0), self.r0.astype(object), np.array(None))
        return {"values": {name: values.tolist() for name, values in self.values.items()}, "r0": r0.tolist()}


def r0_grid(setting: Setting, ranges: dict[str, Range], points: int) -> R0Grid:
    if len(ranges) != 2 or not 2 <= points <= 1000:
        raise ValueError("a contour of R0 takes two names to vary, and 2 to 1,000 points for each")
    values = {name: np.linspace(low, high, points) for name, (low, high) in ranges.items()}
    mesh = dict(zip(values, np.meshgrid(*values.values(), indexing="ij"), strict=True))
    r0, errors, _ = r0_of_each(setting.system, setting.changed(mesh).inputs)
    if len(errors) == r0.size:
        raise errors[0]
    return R0Grid(values, r0.reshape(points, points))


def study(
    setting: Setting,
    target: Target,
    ranges: dict[str, Range],
    method: str,
    samples: int | None,
    seed: int,
    progress: Progress | None,
) -> Sensitivity:
    setting.require_single()
    if method not in ("prcc", "sobol"):
        raise ValueError(f"unknown method '{method}'; choose from prcc, sobol")
    if seed < 0:
        raise ValueError("the seed must be 0 or more")
    samples = (2000 if method == "prcc" else 2048) if samples is None else samples
    if not len(ranges) + 10 <= samples <= _MOST_EVALUATIONS // (len(ranges) + 2):
        raise ValueError(f"samples must lie between {len(ranges) + 10} and {_MOST_EVALUATIONS // (len(ranges) + 2):,}")
    evaluator = _Evaluator(setting, target, list(ranges), progress)
    indices = (_prcc if method == "prcc" else _sobol)(evaluator, ranges, samples, seed)
    return Sensitivity(str(target), method, evaluator.count, seed, ranges, indices, list(evaluator.notes.values()))


class _Evaluator:
    def __init__(self, setting: Setting, target: Target, names: list[str], progress: Progress | None) -> None:
        self.setting, self.target, self.names, self.progress = setting, target, names, progress
        self.count = 0
        self.notes: dict[str, str] = {}
        self.failure: Exception | str = "its value is not a finite number"
        if target.name != "R0":
            find_element(setting.system, target.name)

    def __call__(self, samples: Floats) -> Floats:
        self.count = len(samples)
        piece = max(
            1, min(2500, 20_000_000 // (self.setting.system.size * (_PEAK_POINTS if self.target.is_peak else 1)))
        )
        values = np.empty(len(samples))
        for first in range(0, len(samples), piece):
            setting = self.setting.changed(dict(zip(self.names, samples[first : first + piece].T, strict=True)))
            values[first : first + piece] = self._r0(setting) if self.target.name == "R0" else self._run(setting)
            if self.progress:
                self.progress(min(first + piece, len(samples)), len(samples))
        if self.target.name != "R0":
            self._flatten_noise(values)
        finite = values[np.isfinite(values)]
        if not finite.size:
            raise (
                self.failure
                if isinstance(self.failure, Exception)
                else AnalysisError(f"no sample gives {self.target}: {self.failure}")
            )
        if np.ptp(finite) <= (1e-11 if self.target.name == "R0" else 1e-6) * np.abs(finite).max():
            raise AnalysisError(
                f"{self.target} is {finite[0]:.7g} in every sample, so nothing that is varied affects it"
            )
        return values

    def _flatten_noise(self, values: Floats) -> None:
        """Ranks would treat the solver's noise as an effect."""
        is_noise = np.abs(values) < _ATOL
        problem = (
            f"{self.target} is below the solver's tolerance, {_ATOL:g}, in {is_noise.sum()} of {len(values)} samples"
        )
        if is_noise.mean() > 0.5 and values[is_noise].any():
            raise AnalysisError(f"{problem}; read it at an earlier time or at its peak, or use a running total")
        if values[is_noise].any():
            self.notes["noise"] = f"{problem}, which count as 0."
        values[is_noise] = 0

    def _r0(self, setting: Setting) -> Floats:
        values, errors, notes = r0_of_each(setting.system, setting.inputs)
        self.failure = next(iter(errors.values()), self.failure)
        self.notes |= {note: note for note in notes}
        return values

    def _run(self, setting: Setting) -> Floats:
        system, target = setting.system, self.target
        times = np.linspace(system.start, target.time, _PEAK_POINTS) if target.is_peak else np.array([target.time])
        options = solver_options(atol=_ATOL)
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            run = run_model(system, times, *setting.arguments, options, target.backend, Run)
            values = run[target.name]
        self.failure = next(iter(run.failures.values()), self.failure)
        doubts = [note for note in run.warnings if "outside its range" not in note and "members failed" not in note]
        self.notes |= {note[-40:]: f"In one batch of the samples: {note}" for note in doubts}
        totals: Floats = values.reshape(len(values), -1, len(times)).sum(axis=1)
        return self._peaks(totals) if target.is_peak else totals.ravel()

    def _peaks(self, values: Floats) -> Floats:
        """The top of a parabola through the highest row and its neighbours."""
        top = np.clip(values.argmax(axis=1), 1, values.shape[1] - 2)
        before, at, after = (np.take_along_axis(values, top[:, None] + offset, axis=1)[:, 0] for offset in (-1, 0, 1))
        highest, bend = values.max(axis=1), 2 * at - before - after
        is_smooth = (at == highest) & (bend > 0) & (bend < 0.05 * np.abs(at))
        if ((at == highest) & (bend >= 0.05 * np.abs(at)) & (at != 0)).any():
            self.notes["peak"] = (
                f"Some peaks are sharp beside the {_PEAK_POINTS} times that they are read from, and may be too low."
            )
        return np.asarray(highest + is_smooth * (after - before) ** 2 / (8 * np.where(is_smooth, bend, 1)))


def _ranks(values: Floats) -> Floats:
    """Equal values share their mean rank."""
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(sizes) - (sizes - 1) / 2)[groups])


def _interval(value: float, low: float, high: float) -> dict[str, float]:
    return {"value": float(value), "low": float(low), "high": float(high)}


def _prcc(
    evaluate: _Evaluator, ranges: dict[str, Range], count: int, seed: int
) -> dict[str, dict[str, dict[str, float]]]:
    # Importing scipy.stats for these few lines would take longer than ten thousand runs.
    generator, (lows, highs) = np.random.default_rng(seed), np.array(list(ranges.values())).T
    slices = np.column_stack([generator.permutation(count) for _ in ranges])
    samples = lows + (highs - lows) * (slices + generator.random(slices.shape)) / count
    values = evaluate(samples)
    is_kept = np.isfinite(values)
    if is_kept.sum() < max(count / 2, len(ranges) + 10):
        raise AnalysisError(f"{(~is_kept).sum()} of {count} samples failed, such as one where {evaluate.failure}")
    if not is_kept.all():
        evaluate.notes["failed"] = (
            f"{(~is_kept).sum()} of {count} samples are left out, such as one where {evaluate.failure}."
        )
    ranks = np.column_stack([_ranks(column[is_kept]) for column in (*samples.T, values)])
    ranks -= ranks.mean(axis=0)
    # Fisher's transformation, with the variance that suits rank correlations.
    margin = 1.959964 * np.sqrt(1.06 / (len(ranks) - 2 - len(ranges)))
    indices = {}
    for column, name in enumerate(ranges):
        others, pair = np.delete(ranks[:, :-1], column, axis=1), ranks[:, [column, -1]]
        own, output = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
        is_explained = np.linalg.norm(output) < 1e-9 * np.linalg.norm(ranks[:, -1])
        value = 0.0 if is_explained else np.clip(own @ output / np.linalg.norm(own) / np.linalg.norm(output), -1, 1)
        centre = np.arctanh(np.clip(value, -1 + 1e-16, 1 - 1e-16))
        indices[name] = {
            "prcc": _interval(value, min(value, np.tanh(centre - margin)), max(value, np.tanh(centre + margin)))
        }
    return indices


def _sobol(
    evaluate: _Evaluator, ranges: dict[str, Range], count: int, seed: int
) -> dict[str, dict[str, dict[str, float]]]:
    if importlib.util.find_spec("SALib") is None:
        raise AnalysisError("Sobol indices need SALib; install it, or cmpc's 'sobol' extra")
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(map(list, ranges.values()))}
    # Sobol points are balanced only in powers of two. SALib takes a seed of 0 for none.
    values = evaluate(sampling.sample(problem, 1 << (count - 1).bit_length(), calc_second_order=False, seed=seed + 1))
    if not np.isfinite(values).all():
        failed = int((~np.isfinite(values)).sum())
        raise AnalysisError(
            f"Sobol indices need every sample, but {failed} failed, such as one where {evaluate.failure}"
        )
    found = analysis.analyze(problem, values, calc_second_order=False, conf_level=0.95, seed=seed + 1)
    return {
        name: {
            title: _interval(
                found[key][place], *(found[key][place] + sign * found[f"{key}_conf"][place] for sign in (-1, 1))
            )
            for title, key in (("first", "S1"), ("total", "ST"))
        }
        for place, name in enumerate(ranges)
    }
