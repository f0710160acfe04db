"""The value of each parameter at which R0 is 1, with the others as they are."""

import contextlib

import numpy as np

from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.system import Floats, Indices
from cmpc.dsl.graph import FlowGraph, Kind

_MOST_ELEMENTS, _MOST_ROUNDS = 30, 60


class CriticalValues:
    """Each is the nearest found to the value in use. It keeps its sign, and may lie outside a declared range."""

    def __init__(self, graph: FlowGraph, setting: Setting, period: float | None, is_periodic: bool) -> None:
        self._setting, self._period, self._is_periodic = setting, period, is_periodic
        parameters = graph.of_kind(Kind.PARAMETER)
        has_room = sum(parameter.size for parameter in parameters if parameter.axes) <= _MOST_ELEMENTS
        self._own = {
            name: value
            for parameter in parameters
            if has_room or not parameter.axes
            for name, value in zip(
                parameter.element_names, setting.value_of(parameter.name).ravel().tolist(), strict=True
            )
        }

    def _excess(self, which: Indices, values: Floats) -> Floats:
        """R0 - 1, with one parameter changed in each member."""
        params = {
            name: np.where(which == k, values, own) for k, (name, own) in enumerate(self._own.items()) if k in which
        }
        with contextlib.suppress(ValueError), muted_warnings():
            return r0_of_each(self._setting.system, self._setting.changed(params).inputs, self._period)[0] - 1
        # Some value makes a start negative.
        if len(which) == 1:
            return np.array([np.nan])
        half = len(which) // 2
        return np.concatenate([self._excess(which[:half], values[:half]), self._excess(which[half:], values[half:])])

    def find(self, r0: float) -> dict[str, float]:
        """The search widens step by step, and only for the parameters that have no bracket yet."""
        own = np.array(list(self._own.values()))
        rings: list[list[float]] = (
            [[1.3, 2, 4, 10]] if self._is_periodic else [[1.1, 1.3, 1.7, 2.5, 4, 7], [12, 30, 100], [1e3, 1e4, 1e6]]
        )
        brackets: dict[int, tuple[float, float, float, float]] = {}
        last = {(k, side): (value, r0 - 1) for k, value in enumerate(own.tolist()) for side in (1, -1)}
        going = list(range(len(own)))
        for ring in rings:
            steps = [(k, side, factor) for k in going for factor in ring for side in (1, -1)]
            # From 0 there is one way to go.
            values = np.array([own[k] * x**side if own[k] else _from_zero(ring, x) for k, side, x in steps])
            found = self._excess(np.array([k for k, _, _ in steps]), values) if steps else values
            for (k, side, _), value, excess in zip(steps, values.tolist(), found, strict=True):
                if k not in brackets and np.isfinite(excess):
                    if last[k, side][1] * excess <= 0 and last[k, side][1] != excess:
                        brackets[k] = (*last[k, side], value, excess)
                    last[k, side] = value, excess
            going = [
                k
                for k in going
                if k not in brackets and max(abs(last[k, x][1] - r0 + 1) for x in (1, -1)) + (not own[k]) > 1e-9
            ]
        names = list(self._own)
        return {names[k]: root for k, root in sorted(self._roots(brackets).items())}

    def _roots(self, brackets: dict[int, tuple[float, float, float, float]]) -> dict[int, float]:
        """By the Anderson-Bjorck method, all at once. A jump across 1 is no root."""
        tolerance, roots = 1e-8 if self._is_periodic else 1e-13, dict[int, float]()
        which = np.array(list(brackets), dtype=int)
        a, at_a, b, at_b = np.reshape(list(brackets.values()), (-1, 4)).T
        for _ in range(_MOST_ROUNDS if brackets else 0):
            middle = (a * at_b - b * at_a) / (at_b - at_a)
            excess = self._excess(which, middle)
            is_narrow = np.abs(b - a) <= 1e-14 * np.abs(b)
            is_done = (np.abs(excess) <= tolerance) | (is_narrow & (np.abs(excess) < 1e-7))
            roots |= zip(which[is_done].tolist(), middle[is_done].tolist(), strict=True)
            with np.errstate(all="ignore"):
                shrink = np.where(excess / at_b < 1, 1 - excess / at_b, 0.5)
            is_across = excess * at_b < 0
            a, at_a = np.where(is_across, b, a), np.where(is_across, at_b, at_a * shrink)
            is_going = ~is_done & ~is_narrow & np.isfinite(excess)
            which, a, at_a, b, at_b = (values[is_going] for values in (which, a, at_a, middle, excess))
            if not which.size:
                break
        return roots


def _from_zero(ring: list[float], factor: float) -> float:
    return factor if ring[0] > 10 else float(10.0 ** (ring.index(factor) + 1 - len(ring)))
