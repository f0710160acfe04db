"""Routines that point at rows of the state vector: what events and `r0_at` assign, and where infections come from."""

import itertools
import math
from dataclasses import replace

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Loops, Routine
from cmpc.compiler.lowering.statements import Lowering, loops_of
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import Assignment


class RowRoutines:
    """`sizes` gives the number of rows of each state's array, in order."""

    def __init__(self, direct: Lowering, sizes: dict[str, int]) -> None:
        self.direct, self.constants, self.graph = direct, direct.constants, direct.graph
        self.first_rows = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))

    def _row(self, ref: e.Ref, axes: e.Axes, condition: e.Expr | None) -> Formula:
        """The row of the state vector that a reference points at, or -1 where the condition fails."""
        quantity, place = self.graph.quantities[ref.name], sp.S.Zero
        for subscript, along in zip(ref.subscripts, quantity.axes, strict=True):
            place = place * len(along.members) + self.direct.position(subscript, along, axes)
        row = self.first_rows[self.constants.identifiers[ref.name]] + place
        return row if condition is None else algebra.Select(self.direct.lower(condition, axes), row, -1)

    def _constant_block(self, formula: Formula, loops: Loops, comment: str) -> Block:
        """A block with an entry for every turn of its loops."""
        if not loops:
            return Block(formula, loops, comment)
        name, is_new = self.constants.name_for((formula, loops, "rows"), "rows")
        if is_new:
            self.constants.add(pr.Statement(name, formula, loops))
        return Block(pr.each(name, loops), loops, comment)

    def assigned(self, assignment: Assignment, comment: str) -> tuple[Block, Block]:
        self.direct.subject, loops = (
            f"new_{self.constants.identifiers[assignment.target.name]}",
            loops_of(assignment.axes),
        )
        value = Block(
            self.direct.lower(assignment.value, assignment.axes), loops, f"{assignment.target.name}, {comment}"
        )
        return value, self._constant_block(
            self._row(assignment.target, assignment.axes, assignment.condition), loops, "its row"
        )

    def jumps(self) -> Routine:
        values, rows, triggers = [], [], []
        first_trigger = 0
        for event in self.graph.events:
            place = sp.S.Zero
            for loop in loops_of(event.axes):
                place = place * loop.length + self.constants.members(loop, 0)
            for assignment in event.assignments:
                value, row = self.assigned(assignment, event.title)
                values.append(value)
                rows.append(replace(row, comment=f"row of {value.comment}"))
                triggers.append(self._constant_block(first_trigger + place, value.loops, f"trigger of {value.comment}"))
            first_trigger += math.prod(e.shape_of(event.axes))
        return pr.routine(self.direct.statements, values + rows + triggers)

    def links(self) -> list[Block]:
        blocks = []
        for flow in self.graph.flows:
            loops = loops_of(flow.rate.axes)
            for source, target in itertools.product(flow.sources, flow.targets):
                if target.name in self.graph.infected_names:
                    for word, end in (("from", source), ("to", target)):
                        row = self._row(end, flow.rate.axes, flow.condition)
                        blocks.append(self._constant_block(row, loops, f"{word} {end.name}"))
                    blocks.append(Block(pr.each(self.constants.identifiers[flow.rate.name], loops), loops))
        return blocks
