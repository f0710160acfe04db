"""Each statement's partial derivatives by the elements that it reads, from which sparse Jacobians are put together.

Every element is a node: the states first, then the results, then what is worked out on the way.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.derivatives import partial_derivatives
from cmpc.compiler.lowering.program import Block, Element, Loops, Routine, Shape, Statement, Subscript
from cmpc.compiler.lowering.statements import Constants
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula


class Nodes:
    """Numbers the elements of arrays, in the order in which the arrays are added."""

    def __init__(self, constants: Constants) -> None:
        self.constants, self.count = constants, 0
        self.arrays: dict[str, tuple[int, Shape]] = {}

    def add(self, name: str, shape: Shape) -> None:
        self.arrays[name] = self.count, shape
        self.count += math.prod(shape)

    def number(self, element: Element, loops: Loops) -> Formula:
        (first, shape), place = self.arrays[element.array], sp.S.Zero
        for part, length in zip(element.subscripts, shape, strict=True):
            counters = [self.constants.members(loop, 0) for loop in loops if loop.variable == part.variable]
            place = place * length + sp.Add(part.table or part.offset, *counters)
        return first + place


def assignments(statement: Statement) -> Iterator[tuple[Element, Formula, Loops]]:
    """The element that each turn of the loops gives or adds a formula to."""
    if isinstance(statement, pr.Stack):
        for place, item in zip(itertools.product(*map(range, statement.shape)), statement.formula, strict=True):
            yield Element(statement.name, tuple(Subscript(offset=offset) for offset in place)), item, ()
    elif isinstance(statement, pr.Scatter):
        yield Element(statement.name, statement.where), statement.formula, statement.loops
    else:
        loops = statement.loops + getattr(statement, "summed", ())
        yield pr.each(statement.name, statement.loops), statement.formula, loops


def results_of(routine: Routine) -> list[Statement]:
    return [Statement(f"result {place}", block.formula, block.loops) for place, block in enumerate(routine.results)]


def partial_routines(routine: Routine, inputs: Mapping[str, Shape], constants: Constants) -> tuple[Routine, Routine]:
    """The partials; and for each, the node that it is of, the node that it is by, and where it can be other than 0."""
    nodes, results, sparsity = Nodes(constants), results_of(routine), Sparsity(constants)
    for name, shape in (*inputs.items(), *((result.name, result.shape) for result in results)):
        nodes.add(name, shape)
    partials = []
    for statement in (*routine.statements, *results):
        for target, formula, loops in assignments(statement):
            for source, partial in partial_derivatives(formula, nodes.arrays).items():
                if statement.name not in nodes.arrays:
                    nodes.add(statement.name, statement.shape)
                partials.append(Block(partial, loops))
                sparsity.add(nodes.number(target, loops), nodes.number(source, loops), partial, loops)
    return pr.routine(routine.statements, partials), sparsity.routine()


class Sparsity:
    """Builds a routine of constants that lists links between nodes."""

    def __init__(self, constants: Constants) -> None:
        self._names, self._masks, self._blocks = constants.names.branch(), list[Statement](), list[Block]()

    def add(self, target: Formula, source: Formula, weight: Formula, loops: Loops) -> None:
        mask: Formula = sp.S.One
        if loops:
            # Only a statement is given the whole shape of its loops.
            self._masks.append(Statement(self._names.fresh("used"), _support(weight), loops))
            mask = pr.each(self._masks[-1].name, loops)
        self._blocks += [Block(part, loops) for part in (target, source, mask)]

    def routine(self) -> Routine:
        return Routine(tuple(self._masks), tuple(self._blocks))


def _support(formula: Formula) -> Formula:
    """A constant that is 0 only where a table of two or more indices makes the formula 0."""
    if pr.is_constant(formula):
        return formula if formula == 0 or len(pr.variables_in(formula)) > 1 else sp.S.One
    if formula.is_Mul:
        return sp.Mul(*map(_support, formula.args))
    if isinstance(formula, algebra.Select) and pr.is_constant(formula.args[0]):
        return algebra.Select(formula.args[0], *map(_support, formula.args[1:]))
    if formula.is_Add or isinstance(formula, algebra.Select):
        parts = list(map(_support, formula.args[not formula.is_Add :]))
        return sp.S.One if 1 in parts else sp.Add(*map(algebra.Magnitude, parts))
    return sp.S.One
