"""What a fit estimates, and the coordinates in which it is sought."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cmpc.analysis.ranges import Range, Vary, by_name, settable_number
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.inputs import find_element
from cmpc.compiler.runtime.system import Floats

# How far above its default and its present value, as a factor, a value with no declared range is followed
_REACH = 1e6


@dataclass(frozen=True)
class Unknown:
    """One element of a parameter or of an initial value. An end that was never declared is infinite."""

    name: str
    array: str
    element: int
    default: float
    low: float
    high: float

    @property
    def size(self) -> float:
        return abs(self.default) or min(1.0, self.high - self.low)


def unknowns_of(setting: Setting, estimate: Vary) -> list[Unknown]:
    """An array stands for each of its elements."""
    unknowns = []
    for name, ends in by_name(estimate).items():
        term, element = find_element(setting.system, name)
        unknowns += [_unknown(setting, each, ends) for each in (term.element_names if element is None else [name])]
    if not unknowns or len({unknown.name for unknown in unknowns}) < len(unknowns):
        raise ValueError("a fit needs names to estimate that are all different")
    return [_where_it_can_start(setting, unknowns, place) for place in range(len(unknowns))]


def _where_it_can_start(setting: Setting, unknowns: list[Unknown], place: int) -> Unknown:
    """Narrowed to where no compartment starts below 0, as S = N - I0 would, if no other unknown moves that limit."""
    unknown, defaults = unknowns[place], {each.name: each.default for each in unknowns}

    def start(value: float, others: dict[str, float] = defaults) -> Floats:
        return np.asarray(setting.changed(others | {unknown.name: value}).inputs.y[setting.system.compartments, 0])

    moved = {each.name: min(each.default + 0.1 * each.size, (each.default + each.high) / 2) for each in unknowns}
    for side, end in (
        ("low", max(unknown.low, -_REACH * unknown.size)),
        ("high", min(unknown.high, _REACH**2 * unknown.size)),
    ):
        is_negative = start(end) < 0
        if not is_negative.any() or (start(unknown.default) < 0).any():
            continue
        inside, outside = unknown.default, end
        for _ in range(100):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if (start(middle) < 0).any() else (middle, outside)
        is_first = start(outside) < 0
        if np.array_equal(start(outside, moved)[is_first], start(outside)[is_first]):
            # Short of the very limit, so that the estimate can be rounded for print.
            unknown = replace(unknown, **{side: inside - 1e-8 * abs(inside) * np.sign(end - unknown.default)})
    return unknown


def _unknown(setting: Setting, name: str, given: Range | None) -> Unknown:
    term, element = settable_number(setting.system, name, "estimate")
    default, ends = float(setting.value_of(term.name).flat[element or 0]), given or term.bounds
    low, high = ends or (-np.inf if default < 0 or term.kind == "variable" else 0.0, np.inf)
    if ends and (not low < high or not np.isfinite(high - low) or (term.kind == "compartment" and low < 0)):
        raise ValueError(
            f"the range of '{name}' must run from a smaller number to a larger one, "
            "and for a compartment from 0 or more"
        )
    default = default if low <= default <= high else (low + high) / 2
    return Unknown(term.element_names[element or 0], term.name, element or 0, default, low + 0.0, high + 0.0)


class Coordinates:
    """asinh(value / scale), which is like a logarithm but reaches 0, with scales that suit one neighbourhood.

    With `errors`, which say how well each value is known there, a value that is 0 within its error can leave 0.
    """

    def __init__(self, unknowns: list[Unknown], values: Floats, errors: Floats | None = None) -> None:
        low, high, sizes = np.array([(each.low, each.high, each.size) for each in unknowns]).T
        own = np.abs(values) * np.where(low < 0, 1, 1e-3)
        least = np.where((low < 0) | (own == 0), sizes, 0) if errors is None else np.fmin(errors, sizes)
        self.scales = np.maximum(np.maximum(own, least), 1e-30 * sizes)
        reach = _REACH * np.maximum(sizes, np.abs(values))
        self.ends = np.array([np.where(np.isinf(low), -reach, low), np.where(np.isinf(high), reach, high)])
        self.low, self.high = self.of(self.ends)

    def finer(self, is_chosen: NDArray[np.bool_]) -> "Coordinates":
        """With these like logarithms a million times further down."""
        finer = copy.copy(self)
        finer.scales = np.where(is_chosen, self.scales / _REACH, self.scales)
        finer.low, finer.high = finer.of(self.ends)
        return finer

    def of(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self.scales))

    def values(self, x: Floats) -> Floats:
        inside = np.minimum(np.maximum(np.sinh(x) * self.scales, self.ends[0]), self.ends[1])
        return np.asarray(np.where(x <= self.low, self.ends[0], np.where(x >= self.high, self.ends[1], inside)))

    def stretch(self, values: Floats) -> Floats:
        """The derivative of each value by its coordinate."""
        return np.asarray(np.hypot(values, self.scales))
