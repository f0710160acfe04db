"""What names mean at one place in a model: declarations, indices and the loops around it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cmpc.dsl import limits
from cmpc.dsl.diagnostics import AlreadyReported, Mistake, Reporter, Span, suggest
from cmpc.dsl.expressions import Axes, Axis, Index, shape_of
from cmpc.dsl.graph import Kind, Quantity
from cmpc.dsl.tables.timeline import Clock


@dataclass(frozen=True)
class Declared:
    """A name of the model. A flow's name stands for one quantity per source, listed in `parts`."""

    kind: Kind
    axes: Axes
    span: Span
    parts: tuple[str, ...] = ()


@dataclass
class Names:
    """Everything that a file declares."""

    reporter: Reporter
    folder: Path
    declared: dict[str, Declared] = field(default_factory=dict)
    indices: dict[str, Index] = field(default_factory=dict)
    spoilt: set[str] = field(default_factory=set)
    tables: list[Path] = field(default_factory=list)
    integrals: list[Quantity] = field(default_factory=list)
    clock: Clock = field(default_factory=lambda: Clock(0, 100, None))

    def unknown(self, name: str, span: Span, what: str, known: Iterable[str], hint: str = "") -> Exception:
        if name in self.spoilt:
            return AlreadyReported()
        return Mistake("E201", f"unknown {what} '{name}'", span, suggest(name, known) or hint)

    def find(self, name: str, span: Span, kinds: tuple[Kind, ...], purpose: str) -> Declared:
        """Look up a name that has to be of one of these kinds."""
        declared = self.declared.get(name)
        if declared is None:
            known = [other for other, entry in self.declared.items() if entry.kind in kinds]
            what = kinds[0].value if kinds[0] is Kind.COMPARTMENT and len(kinds) < 3 else "name"
            raise self.unknown(name, span, what, known, f"declare it under '{kinds[0]}s'")
        if declared.kind not in kinds:
            article = "an" if declared.kind is Kind.OUTPUT else "a"
            raise Mistake(
                "E204",
                f"'{name}' is {article} {declared.kind}, and {purpose}",
                span,
                f"it is declared on line {declared.span.line}",
            )
        return declared


@dataclass(frozen=True)
class Scope:
    """The loops around an expression.

    `own_axes` are those of the declaration being written, which a bare array name or a list takes.
    `active` marks the passes of the loops that reach this branch.
    """

    axes: Axes = ()
    own_axes: Axes = ()
    active: NDArray[np.bool_] = field(default_factory=lambda: np.ones((), dtype=bool))

    def axis(self, variable: str) -> Axis | None:
        return next((axis for axis in self.axes if axis.variable == variable), None)

    def within(self, axis: Axis, span: Span) -> "Scope":
        if self.axis(axis.variable):
            raise Mistake("E202", f"'{axis.variable}' is already a loop variable here", span, "rename one")
        axes = (*self.axes, axis)
        if math.prod(shape_of(axes)) > limits.LOOP_CELLS or len(axes) > limits.LOOP_DEPTH:
            message = f"these loops pass the limit of {limits.LOOP_CELLS:,} turns or {limits.LOOP_DEPTH} levels"
            raise Mistake("E002", message, span, "give an inner sum a name with 'let'")
        return replace(self, axes=axes, active=self.active[..., None])

    def where(self, condition: NDArray[np.bool_]) -> "Scope":
        return replace(self, active=self.active & condition)

    def describe_pass(self, faulty: NDArray[np.bool_]) -> str:
        """Words such as " when k = 20" for the first pass that is marked."""
        place = np.argwhere(faulty)[0]
        parts = [
            f"{axis.variable} = {axis.labels[position]}"
            for axis, position, length in zip(self.axes, place, faulty.shape, strict=True)
            if length > 1
        ]
        return f" when {', '.join(parts)}" if parts else ""
