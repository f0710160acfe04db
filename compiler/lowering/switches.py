"""Lowering for the solvers: whatever makes a rate jump becomes a switch that is held during a step."""

import enum
from dataclasses import dataclass

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Element, Loops, Statement
from cmpc.compiler.lowering.statements import Constants, Lowering, loops_of
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import STATE_KINDS, Event

ABOVE_ZERO, AT_LEAST_ZERO, FLOOR = "ABOVE_ZERO", "AT_LEAST_ZERO", "FLOOR"


class Motion(enum.IntEnum):
    """How a value changes between two stops of the solver."""

    STILL = 0
    LINEAR_IN_TIME = 1
    WITH_TIME = 2
    WITH_STATE = 3


@dataclass(frozen=True)
class Switch:
    """`knots` is one of the three words above, or the name of a table's knots."""

    name: str
    argument: Formula
    loops: Loops
    knots: str
    timed: bool
    line: int


@dataclass(frozen=True)
class PartRef(e.Ref):
    """A reference to one of `HeldLowering.parts` of a let."""

    part: str = ""


class HeldLowering(Lowering):
    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.switches: dict[tuple[Formula, Loops, str], Switch] = {}
        self._motions = {constants.identifiers[q.name]: Motion.WITH_STATE for q in self.graph.of_kind(*STATE_KINDS)}
        self._timed_arrays: set[str] = set()
        self.parts: dict[tuple[str, str], str] = {}

    def array_of(self, ref: e.Ref) -> str:
        return self.parts[ref.name, ref.part] if isinstance(ref, PartRef) else super().array_of(ref)

    def add(self, statement: Statement) -> None:
        super().add(statement)
        self._motions[statement.name] = self.motion(statement.formula)
        if self.reads_time(statement.formula):
            self._timed_arrays.add(statement.name)

    def reads_time(self, formula: Formula) -> bool:
        return TIME in formula.free_symbols or any(
            element.array in self._timed_arrays for element in pr.elements_in(formula)
        )

    def motion(self, formula: Formula) -> Motion:
        if isinstance(formula, Element):
            return self._motions.get(formula.array, Motion.STILL)
        if formula == TIME:
            return Motion.LINEAR_IN_TIME
        motions = list(map(self.motion, formula.args))
        greatest = max(motions, default=Motion.STILL)
        stays_linear = (
            isinstance(formula, sp.Add | sp.Tuple)
            or (isinstance(formula, sp.Mul) and motions.count(Motion.LINEAR_IN_TIME) == 1)
            or (isinstance(formula, algebra.Select) and motions[0] is Motion.STILL)
        )
        return Motion.WITH_TIME if greatest is Motion.LINEAR_IN_TIME and not stays_linear else greatest

    def hold(self, x: Formula, knots: str, loops: Loops, line: int) -> Element:
        loops = pr.loops_used(x, loops)
        if (x, loops, knots) not in self.switches:
            name = self.constants.names.fresh(f"switch_{len(self.switches) + 1}")
            timed = self.motion(x) <= Motion.LINEAR_IN_TIME
            self.switches[x, loops, knots] = Switch(name, x, loops, knots, timed, line)
        return pr.each(self.switches[x, loops, knots].name, loops)

    def apply(self, expr: e.Operation, operands: list[Formula], loops: Loops) -> Formula:
        name, motion = expr.name, max(map(self.motion, operands), default=Motion.STILL)

        def hold(x: Formula, knots: str) -> Formula:
            return self.hold(x, knots, loops, expr.span.line)

        if motion is Motion.STILL:
            return super().apply(expr, operands, loops)
        if name in ("<", "<=", ">", ">="):
            excess = operands[0] - operands[1] if name[0] == ">" else operands[1] - operands[0]
            knots, opposite = (AT_LEAST_ZERO, ABOVE_ZERO) if name[-1] == "=" else (ABOVE_ZERO, AT_LEAST_ZERO)
            # `I <= 100` shares the switch of `I > 100`, so that the two can never disagree.
            if (-excess, pr.loops_used(excess, loops), opposite) in self.switches:
                return 1 - hold(-excess, opposite)
            return hold(excess, knots)
        if name in ("floor", "ceil"):
            sign = 1 if name == "floor" else -1
            return sign * hold(sign * operands[0], FLOOR)
        if name == "mod":
            return operands[0] - operands[1] * hold(operands[0] / operands[1], FLOOR)
        # A kink that depends on the state is no jump, and an equilibrium may rest on it; error control copes.
        if name == "abs" and motion < Motion.WITH_STATE:
            return algebra.Select(hold(operands[0], AT_LEAST_ZERO), operands[0], -operands[0])
        if name in ("min", "max") and motion < Motion.WITH_STATE:
            best, sign = operands[0], 1 if name == "max" else -1
            for other in operands[1:]:
                best = algebra.Select(hold(sign * (best - other), AT_LEAST_ZERO), best, other)
                best = self.named(best, pr.loops_used(best, loops), name) if len(operands) > 2 else best
            return best
        return super().apply(expr, operands, loops)

    def segment(self, expr: e.Lookup, knots: str, x: Formula, loops: Loops) -> Formula:
        motion = self.motion(x)
        if motion is Motion.STILL or (motion is Motion.WITH_STATE and not expr.series.stepwise):
            return super().segment(expr, knots, x, loops)
        return self.hold(x, knots, loops, expr.span.line)


def event_count(held: HeldLowering, event: Event) -> Block:
    """A count that rises when the event is due."""
    loops, line = loops_of(event.axes), event.span.line
    held.subject = "event"
    trigger = held.lower(event.trigger, event.axes)
    count: Formula
    if event.keyword == "at":
        count = held.hold(algebra.TIME - trigger, AT_LEAST_ZERO, loops, line)
    elif event.keyword == "every":
        first = held.lower(event.first, event.axes) if event.first else algebra.exact(held.graph.start) + trigger
        # Periods are counted only once the first is due, so that the solver does not stop before it.
        started = held.hold(algebra.TIME - first, AT_LEAST_ZERO, loops, line)
        # A period that is set to 0 or less becomes so short that the event is reported as endless.
        period = algebra.Larger(trigger, algebra.exact(held.graph.end - held.graph.start) / 10**15)
        count = started * (1 + held.hold(started * (algebra.TIME - first) / period, FLOOR, loops, line))
    else:
        is_truth = isinstance(trigger, algebra.Truth) or (
            isinstance(event.trigger, e.Operation) and event.trigger.name in e.COMPARISONS
        )
        count = trigger if is_truth else algebra.Not(algebra.Equal(trigger, 0))
    # An event with no switch of its own still needs the solver to look at it after other events.
    if not held.switches:
        held.hold(algebra.TIME - algebra.exact(held.graph.start), AT_LEAST_ZERO, (), line)
    return Block(count, loops, event.title)
