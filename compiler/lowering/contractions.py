"""Summing a flow between strata as a matrix product, so that its rate for each pair is never formed."""

from dataclasses import replace

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Element, Routine, Statement
from cmpc.compiler.lowering.statements import Constants, Lowering
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula

_LEAST_PAIRS = 100


def contracted(routine: Routine, constants: Constants) -> Routine:
    """With `M[p, q] * S[p]`, the sum over p becomes a product with M, and that over q takes a constant factor."""
    lowering, products = Lowering(constants), dict[Formula, Formula]()
    defined = {statement.name for statement in routine.statements}
    for statement in routine.statements:
        if isinstance(statement, pr.Reduction) and statement.formula in products:
            lowering.subject = statement.name
            total = lowering.summed(products[statement.formula], statement.loops, statement.summed)
            lowering.add(Statement(statement.name, total, statement.loops))
            continue
        lowering.add(statement)
        is_pairwise = type(statement) is Statement and len(statement.loops) > 1 and statement.turns >= _LEAST_PAIRS
        if is_pairwise and (product := _separated(statement, defined, constants)) is not None:
            products[pr.each(statement.name, statement.loops)] = product
    return replace(routine, statements=pr.routine(lowering.statements, routine.results).statements)


def _separated(statement: Statement, defined: set[str], constants: Constants) -> Formula | None:
    """The formula as a constant table times factors that each need fewer loops, if it is that."""
    formula, condition, loops = statement.formula, sp.S.One, statement.loops
    if isinstance(formula, algebra.Select) and pr.is_constant(formula.args[0]) and formula.args[2] == 0:
        condition, formula, _ = formula.args
    whole, parts = sp.sift(sp.Mul.make_args(formula), lambda part: pr.loops_used(part, loops) == loops, binary=True)
    # A condition may be there to hide a factor that is not a number. A state or a parameter always is one.
    is_safe = condition == 1 or all(
        part.is_Number or (isinstance(part, Element) and part.array not in defined) for part in parts
    )
    table = algebra.Select(condition, sp.Mul(*whole), 0)
    if not (is_safe and pr.is_constant(table) and pr.loops_used(table, loops) == loops):
        return None
    return sp.Mul(table if isinstance(table, Element) else constants.hoisted(table, loops, "rate_table"), *parts)
