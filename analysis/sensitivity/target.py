"""What a sensitivity study measures, and its value at each sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.inputs import find_element
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.compiler.runtime.reproduction.number import r0_of_each, zero_caution
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.simulation import run_model, solver_options
from cmpc.compiler.runtime.system import Floats

IndicesByName = dict[str, dict[str, dict[str, float]]]
Progress = Callable[[int, int], None]
_PEAK_POINTS = 1001
_ATOL = 1e-10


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


class Evaluator:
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
        else:
            self.notes |= {
                code: f"{message.replace('sets of values', 'samples')}; {hint}"
                for code, message, hint, _ in zero_caution(values)
            }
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
        self.notes |= {note: note for note in notes if not note.startswith("R0 is 0")}
        return values

    def _run(self, setting: Setting) -> Floats:
        system, target = setting.system, self.target
        times = np.linspace(system.start, target.time, _PEAK_POINTS) if target.is_peak else np.array([target.time])
        options = solver_options(atol=_ATOL)
        with muted_warnings():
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


def interval(value: float, low: float, high: float) -> dict[str, float]:
    return {"value": float(value), "low": float(low), "high": float(high)}
