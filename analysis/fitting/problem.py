"""A fit as the optimiser sees it: a box of coordinates, and residuals with their derivatives."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.optimize import least_squares

from cmpc.analysis.fitting.noise import Noise
from cmpc.analysis.fitting.series import Series
from cmpc.analysis.ranges import Range, settable_number
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.outcome import Options, Outcome
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.simulation import solve, solver_options
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import STATE_KINDS, FlowGraph, Kind, Quantity, reached

# With the solver this tight, differences over this step give derivatives to about seven digits.
_STEP, _RTOL, _ATOL, _MOST_STEPS = 1e-4, 1e-11, 1e-12, 100_000
# How far from its default, as a factor, a value with no declared range is looked for
_REACH = 1e6
_MOST_ROUNDS = 30


def with_tallies(graph: FlowGraph, names: list[str]) -> tuple[FlowGraph, dict[str, str]]:
    """The model with a running total of each of these names that is a flow, and the name that then reads it."""
    added, readers = dict[str, Quantity](), {}
    for name in dict.fromkeys(names):
        array, bracket, labels = name.partition("[")
        rates = [flow.rate for flow in graph.flows if flow.name == array]
        if rates:
            span, axes, key = rates[0].span, rates[0].axes, f"total of {array}"
            rate = e.operation("+", *(e.whole(span, part.name, axes) for part in rates))
            tally = Quantity(
                f"cumulative #{array}",
                Kind.INTEGRAL,
                axes,
                e.Number(span, Fraction(0)),
                span,
                f"cumulative({array}) to fit",
                rate,
            )
            added |= {tally.name: tally, key: Quantity(key, Kind.LET, axes, e.whole(span, tally.name, axes), span)}
            readers[name] = key + bracket + labels
        elif not _is_running_total(graph, array):
            named = [flow.name for flow in graph.flows if flow.name and array in (ref.name for ref in flow.targets)]
            remedy = f"as in new({named[0]})" if named else "which 'as' can name, or an output with cumulative(...)"
            raise ValueError(f"'{array}' is no running total; new(...) takes a flow, {remedy}")
    defaults = {name: np.zeros(quantity.shape) for name, quantity in added.items()}
    grown = replace(
        graph,
        quantities={**graph.quantities, **added},
        order=(*graph.order, *added),
        defaults={**graph.defaults, **defaults},
    )
    return grown if added else graph, readers


def _is_running_total(graph: FlowGraph, name: str) -> bool:
    """Whether it is made of integrals, variables, and compartments that nobody leaves."""
    quantity = graph.quantities[name]
    parts = [graph.quantities[ref.name] for ref in reached([e.Ref(quantity.span, name)], graph.quantities)]
    drained = {source.name for flow in graph.flows for source in flow.sources}
    kinds = {part.kind for part in parts}
    is_counted = Kind.FLOW not in kinds and not kinds.isdisjoint(STATE_KINDS)
    return Kind.INTEGRAL in kinds or (is_counted and drained.isdisjoint(part.name for part in parts))


@dataclass(frozen=True)
class Unknown:
    """Its coordinate is asinh(value / scale): like a logarithm, but it reaches 0. An open end was never declared."""

    name: str
    default: float
    scale: float
    low: float
    high: float
    open_ends: tuple[bool, bool]


def unknown_of(setting: Setting, name: str, given: Range | None) -> Unknown:
    term, element = settable_number(setting.system, name, "estimate")
    default = float(setting.value_of(term.name).flat[element or 0])
    ends, size = given or term.bounds, abs(default) or 1.0
    is_signed = default < 0 or term.kind == "variable"
    low, high = ends or (-_REACH * size * is_signed, _REACH * size)
    if not low < high or not np.isfinite(high - low) or (term.kind == "compartment" and low < 0):
        raise ValueError(
            f"the range of '{name}' must run from a smaller number to a larger one, "
            "and for a compartment from 0 or more"
        )
    default = default if low <= default <= high else (low + high) / 2
    size = abs(default) or min(1.0, high - low)
    open_ends = (ends is None and is_signed, ends is None)
    return Unknown(
        term.element_names[element or 0], default, size * (1 if low < 0 else 1e-3), low + 0.0, high, open_ends
    )


@dataclass(frozen=True)
class Point:
    """`deviance` is -2 times the log-likelihood, with each series' spread at its best."""

    x: Floats
    deviance: float
    spreads: list[float]


class Problem:
    """`readers` maps an observed name to the one that a run has it under."""

    def __init__(
        self,
        setting: Setting,
        unknowns: list[Unknown],
        series: list[Series],
        readers: Mapping[str, str],
        noise: Noise,
        backend: str,
    ) -> None:
        self.setting, self.unknowns, self.series, self.noise = setting, unknowns, series, noise
        self._readers, self._backend = readers, backend
        self._scales = np.array([unknown.scale for unknown in unknowns])
        self._ends = np.array([[unknown.low, unknown.high] for unknown in unknowns]).T
        self.low, self.high = self.coordinates(self._ends)
        self.times = np.unique(
            np.concatenate([part for s in series for part in (s.times, s.since) if part is not None])
        )
        self.options: Options = solver_options(_RTOL, _ATOL, max_steps=_MOST_STEPS)
        # A series that could be fitted exactly would have an sd of 0, and outweigh all the rest.
        self.shares_spread = (
            noise.is_continuous and len(series) > 1 and min(len(s.values) for s in series) <= len(unknowns) + 2
        )
        self.spread_count = 1 if self.shares_spread else len(series) * bool(noise.spread_name)
        self._last: tuple[bytes, list[Floats]] = (b"", [])

    def coordinates(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self._scales))

    def values(self, x: Floats) -> Floats:
        inside = np.clip(np.sinh(x) * self._scales, *self._ends)
        return np.asarray(np.where(x <= self.low, self._ends[0], np.where(x >= self.high, self._ends[1], inside)))

    def at(self, x: Floats) -> Setting:
        """For one point, or for a row of `x` each."""
        return self.setting.changed(
            dict(zip((unknown.name for unknown in self.unknowns), self.values(x).T, strict=True))
        )

    def run(self, x: Floats, times: Floats) -> tuple[Run, Outcome]:
        # Even one point goes as a batch, so that only one kernel is ever built.
        system, inputs = self.setting.system, self.at(np.atleast_2d(x).repeat(1 + (x.ndim == 1), axis=0)).inputs
        used, outcome = solve(system, inputs, times, self.options, self._backend)
        return Run(system, inputs, times, outcome.states, used, None), outcome

    def read(self, run: Run, series: Series) -> Floats:
        """By member and time, with any strata added up."""
        values = run[series.name if series.since is None else self._readers.get(series.name, series.name)]
        return np.asarray(values.reshape(len(values), -1, len(run.t)).sum(axis=1))

    def means(self, x: Floats) -> list[Floats]:
        """What the model gives for each series, with a row for each row of `x`; NaN where a run fails."""
        (run, _), found = self.run(x, self.times), []
        for series in self.series:
            values = self.read(run, series)
            found.append(values[:, np.searchsorted(self.times, series.times)])
            if series.since is not None:
                found[-1] -= values[:, np.searchsorted(self.times, series.since)]
        return found

    def point(self, x: Floats, means: list[Floats]) -> Point:
        if not all(np.isfinite(mean).all() for mean in means):
            return Point(x, np.inf, [])
        pairs = [(series.values, mean) for series, mean in zip(self.series, means, strict=True)]
        if self.shares_spread:
            spreads = [self.noise.best_spread(*map(np.concatenate, zip(*pairs, strict=True)))] * len(pairs)
        else:
            spreads = list(itertools.starmap(self.noise.best_spread, pairs))
        return Point(
            x,
            -2 * sum(self.noise.log_likelihood(*pair, spread) for pair, spread in zip(pairs, spreads, strict=True)),
            spreads,
        )

    def _stencil(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The point and two more along each coordinate: on both sides, or inwards from a bound."""
        step = np.minimum(_STEP, (self.high - self.low) / 4)
        near = np.where(x + step > self.high, -step, step)
        far = np.where((x + step > self.high) | (x - step < self.low), 2 * near, -near)
        return np.vstack([x, x + np.diag(near), x + np.diag(far)]), near[:, None], far[:, None]

    def with_jacobian(self, x: Floats, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """A function's values and Jacobian, from one batch. A derivative that cannot be found counts as 0."""
        points, near, far = self._stencil(x)
        here, *moved = function(points)
        first, second = np.split(np.array(moved) - here, 2)
        return here, np.nan_to_num((first * far / near - second * near / far) / (far - near), posinf=0, neginf=0).T

    def _around(self, points: Floats) -> list[Floats]:
        if self._last[0] != points.tobytes():
            self._last = points.tobytes(), self.means(points)
        return self._last[1]

    def residuals(self, points: Floats, spreads: list[float]) -> Floats:
        parts = zip(self.series, self._around(points), spreads, strict=True)
        return np.hstack([self.noise.residuals(series.values, means, spread) for series, means, spread in parts])

    def log_r0(self, points: Floats) -> Floats:
        return np.log(r0_of_each(self.setting.system, self.at(points).inputs)[0])[:, None]

    def evaluate(self, x: Floats) -> Point:
        return self.point(x, [means[0] for means in self._around(self._stencil(x)[0])])

    def at_near_bounds(self, point: Point) -> Point:
        """The optimiser only nears a bound, and R0 would make much of a rate of 1e-25."""
        for place, bound in itertools.product(range(len(point.x)), (self.low, self.high)):
            if 0 < abs(point.x[place] - bound[place]) < 1e-3:
                moved = self.evaluate(np.where(np.arange(len(bound)) == place, bound, point.x))
                point = moved if moved.deviance < point.deviance + 1e-7 else point
        return point

    def optimise(
        self, start: Floats, fixed: int | None = None, pull: Callable[[Floats], Floats] | None = None
    ) -> Point:
        """The best point near `start`, with one coordinate `fixed`, or with `pull` as a further residual.

        The spreads are held during each search by least squares, and then set anew, until they settle.
        """
        point, is_free = self.evaluate(np.clip(start, self.low, self.high)), np.arange(len(start)) != fixed
        if not is_free.any() or point.deviance == np.inf:
            return point
        for _ in range(_MOST_ROUNDS):
            earlier, point = point, self._least_squares(point, is_free, pull)
            ratios = np.nan_to_num(np.divide(point.spreads, earlier.spreads), nan=1)
            is_scale_only = self.noise.spread_name != "size" and pull is None
            if np.ptp(np.log(ratios if is_scale_only else [*ratios, 1])) < (1e-4 if pull is None else 0.05):
                break
        return point

    def _least_squares(self, start: Point, is_free: np.ndarray, pull: Callable[[Floats], Floats] | None) -> Point:
        known: dict[bytes, tuple[Floats, Floats]] = {}

        def whole(free: Floats) -> Floats:
            x = start.x.copy()
            x[is_free] = free
            return x

        def residuals(points: Floats) -> Floats:
            return np.hstack([self.residuals(points, start.spreads), *([pull(points)] if pull else [])])

        def both(free: Floats) -> tuple[Floats, Floats]:
            if free.tobytes() not in known:
                known.clear()
                known[free.tobytes()] = self.with_jacobian(whole(free), residuals)
            return known[free.tobytes()]

        def misfit(free: Floats) -> Floats:
            return both(free)[0]

        def jacobian(free: Floats) -> Floats:
            return both(free)[1][:, is_free]

        try:
            found = least_squares(
                misfit, start.x[is_free], jacobian,
                (self.low[is_free], self.high[is_free]), ftol=1e-11, xtol=1e-10, gtol=1e-10, max_nfev=200,
            )  # fmt: skip
        except ValueError:  # there is no number at the start itself
            return start
        return self.evaluate(whole(found.x))
