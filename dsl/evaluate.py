"""Numeric values of checked expressions, for subscripts, defaults and scenarios."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmpc.dsl import expressions as e
from cmpc.dsl.expressions import Array, Axes, Expr
from cmpc.dsl.graph import Quantity


def _folded(function: Any) -> Callable[..., Any]:
    return lambda *operands: functools.reduce(function, operands)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _folded(np.add),
    "*": _folded(np.multiply),
    "and": _folded(np.logical_and),
    "or": _folded(np.logical_or),
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "^": np.power,
    "if": np.where,
    "not": np.logical_not,
    "pi": lambda: np.pi,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    **{name: getattr(np, name) for name in ("negative", "reciprocal", "exp", "log", "log10", "sqrt", "sin", "cos")},
    **{name: getattr(np, name) for name in ("tan", "sinh", "cosh", "tanh", "abs", "floor", "ceil", "mod")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}


@dataclass(frozen=True)
class Evaluator:
    """Values have one dimension for each axis, of length 1 where they do not depend on it."""

    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    values: Mapping[str, Array] = field(default_factory=dict)
    time: float = 0.0
    # The states at the start, where they differ from `values`.
    initial: Mapping[str, Array] = field(default_factory=dict)

    def full(self, expr: Expr, axes: Axes) -> Array:
        return np.broadcast_to(self(expr, axes), e.shape_of(axes))

    def __call__(self, expr: Expr, axes: Axes = ()) -> Array:
        with np.errstate(all="ignore"):
            value = np.asarray(self._value(expr, axes), dtype=float)
        return value if value.ndim else value.reshape((1,) * len(axes))

    def _value(self, expr: Expr, axes: Axes) -> Any:
        match expr:
            case e.Number():
                return float(expr.value)
            case e.Time():
                return self.time
            case e.Member():
                return member_grid(expr.variable, axes)
            case e.Ref():
                source = self.initial if expr.at_start and expr.name in self.initial else self.values
                return source[expr.name][positions(expr, self.quantities[expr.name].axes, axes)]
            case e.Operation(name="*"):
                return self._product(expr.operands, axes)
            case e.Operation():
                return OPERATIONS[expr.name](*(self(operand, axes) for operand in expr.operands))
            case e.Sum():
                body = self(expr.body, axes + expr.axes)
                body = np.broadcast_to(body, body.shape[: len(axes)] + e.shape_of(expr.axes))
                return body.sum(axis=tuple(range(len(axes), body.ndim)))
            case e.Cells():
                return self._cells(expr, axes)
            case e.Lookup(series=series):
                argument = self(expr.argument, axes)
                if not series.stepwise:
                    return np.interp(argument, series.knots, series.values)
                return series.values[np.maximum(np.searchsorted(series.knots, argument, "right") - 1, 0)]
        raise TypeError(expr)

    def _product(self, factors: tuple[Expr, ...], axes: Axes) -> Any:
        # Dividing outright keeps 49 / 49 whole, which multiplying by a reciprocal does not.
        result = np.ones(())
        for factor in factors:
            if isinstance(factor, e.Operation) and factor.name == "reciprocal":
                result = result / self(factor.operands[0], axes)
            else:
                result = result * self(factor, axes)
        return result

    def _cells(self, cells: e.Cells, axes: Axes) -> Array:
        place = tuple((member_grid(axis.variable, axes) - axis.members.start).astype(np.intp) for axis in cells.axes)
        if isinstance(cells.items, e.Table):
            return np.asarray(cells.items.values[place])
        return np.array([self(item) for item in cells.items]).reshape(e.shape_of(cells.axes))[place]


fixed_value = Evaluator()


def member_grid(variable: str, axes: Axes) -> Array:
    shape = [len(axis.members) if axis.variable == variable else 1 for axis in axes]
    members = next(axis.members for axis in axes if axis.variable == variable)
    return np.arange(members.start, members.stop, dtype=float).reshape(shape)


def positions(ref: e.Ref, dimensions: Axes, axes: Axes) -> tuple[NDArray[np.intp], ...]:
    """Where a reference points as `axes` run, counted from 0.

    A subscript may leave its range in a branch that is never taken; it then points at the nearest end.
    """
    return tuple(
        np.clip(np.nan_to_num(fixed_value(subscript, axes)) - along.members.start, 0, len(along.members) - 1).astype(
            np.intp
        )
        for subscript, along in zip(ref.subscripts, dimensions, strict=True)
    )


def flat_positions(ref: e.Ref, dimensions: Axes, axes: Axes) -> NDArray[np.intp]:
    """As `positions`, but into the flattened quantity, with one entry for each pass of the loops."""
    shape = e.shape_of(dimensions)
    flat = np.zeros(e.shape_of(axes), dtype=np.intp)
    for dimension, position in enumerate(positions(ref, dimensions, axes)):
        flat = flat + position * math.prod(shape[dimension + 1 :])
    return flat.ravel()
