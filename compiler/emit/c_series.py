"""Printing the C that gives one more term of each state's Taylor series, for a small model without strata."""

from dataclasses import dataclass

import sympy as sp

from cmpc.compiler.emit.c_printing import CellPrinter
from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Element, Shape
from cmpc.compiler.lowering.routines import Program
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula

# Each is a sum over earlier terms. With more of them, building takes long and little is gained.
_MOST_RECURRENCES, _MOST_STATEMENTS, _LONGEST_CONSTANT = 16, 100, 2000


@dataclass(frozen=True)
class SeriesSource:
    """`body` works out term `k` of the rates, and keeps `rows` series."""

    body: str
    rows: int


class _NoSeries(Exception):
    """The rates have a kink, or a function that has no recurrence here."""


def series_source(program: Program, shapes: dict[str, Shape], homes: dict[str, tuple[str, int]]) -> SeriesSource | None:
    if "jacobian" not in program.routines or len(program.routines["rates"].statements) > _MOST_STATEMENTS:
        return None
    try:
        return _SeriesWriter(program, CellPrinter((), shapes, homes)).source()
    except (_NoSeries, RecursionError):
        return None


class _SeriesWriter:
    def __init__(self, program: Program, printer: CellPrinter) -> None:
        self.rates, self.printer, self.lines, self.recurrences = program.routines["rates"], printer, list[str](), 0
        self.definitions = {Element(statement.name): statement.formula for statement in self.rates.statements}
        # The first rows are the states'. One whose rate is 0 is as good as a constant.
        self.rows: dict[object, str] = {
            Element(state.array) if rate.formula != 0 else place: f"series[{place}]"
            for place, (state, rate) in enumerate(zip(program.states, self.rates.results, strict=True))
        }
        self.terms = {formula: f"{row}[k]" for formula, row in self.rows.items()} | {TIME: "time_term(t, h, k)"}
        self.moving, self.still = set(self.terms), dict[Formula, Formula]()

    def source(self) -> SeriesSource:
        for name, formula in self.definitions.items():
            if self._moves(formula):
                self.moving.add(name)
            else:
                self.still[name] = formula.xreplace(self.still)
                if len(self._constant(name)) > _LONGEST_CONSTANT:
                    raise _NoSeries
        terms = [self._term(block.formula) for block in self.rates.results]
        lines = [*self.lines, *(f"out[{place}] = {term};" for place, term in enumerate(terms))]
        return SeriesSource("\n".join(f"    {line}" for line in lines), len(self.rows))

    def _moves(self, formula: Formula) -> bool:
        return not self.moving.isdisjoint(formula.free_symbols)

    def _constant(self, formula: Formula) -> str:
        return f"({self.printer.vector(formula.xreplace(self.still))})"

    def _term(self, formula: Formula) -> str:
        """Term k of its series."""
        if not self._moves(formula):
            return f"(k ? ALL(-0.0) : {self._constant(formula)})"
        if formula not in self.terms:
            value = self._term(self.definitions[formula]) if formula in self.definitions else self._worked_out(formula)
            self.terms[formula] = f"term_{len(self.lines)}"
            self.lines.append(f"const vec {self.terms[formula]} = {value};")
        return self.terms[formula]

    def _row(self, formula: Formula) -> str:
        """Its series so far."""
        while formula in self.definitions and self._moves(formula):
            formula = self.definitions[formula]
        term = self._term(formula)
        if formula not in self.rows:
            self.lines.append(f"{self._new_row(formula)}[k] = {term};")
        return self.rows[formula]

    def _new_row(self, key: object) -> str:
        return self.rows.setdefault(key, f"series[{len(self.rows)}]")

    def _worked_out(self, formula: Formula) -> str:
        if formula.is_Add:
            return " + ".join(map(self._term, formula.args))
        if isinstance(formula, algebra.Select) and not self._moves(formula.args[0]):
            condition = self.printer.condition(formula.args[0].xreplace(self.still))
            return f"choose({condition}, {self._term(formula.args[1])}, {self._term(formula.args[2])})"
        moving, still = sp.sift(sp.Mul.make_args(formula), self._moves, binary=True)
        if still:
            return f"{self._constant(sp.Mul(*still))} * {self._term(sp.Mul(*moving))}"
        self.recurrences += 1
        if self.recurrences > _MOST_RECURRENCES:
            raise _NoSeries
        below, above = sp.sift(
            moving, lambda part: bool(part.is_Pow and part.exp.is_Integer and part.exp < 0), binary=True
        )
        if below and above[1:]:
            # Several flows may share a ratio such as I / N.
            ratio = max(
                above, key=lambda part: sum({part, *below} <= set(other.args) for other in self.definitions.values())
            )
            rest = sp.Mul(*(part for part in above if part != ratio))
            return f"product_term({self._row(sp.Mul(ratio, *below))}, {self._row(rest)}, k)"
        if below:
            top, bottom = self._term(sp.Mul(*above)), self._row(1 / sp.Mul(*below))
            return f"quotient_term({self._new_row(formula)}, {top}, {bottom}, k)"
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer):
            first = formula.args[0] ** (1 if formula.is_Mul else formula.exp // 2)
            second = sp.Mul(*formula.args[1:]) if formula.is_Mul else formula / first
            return f"product_term({self._row(first)}, {self._row(second)}, k)"
        return self._function(formula)

    def _function(self, formula: Formula) -> str:
        argument, is_power = formula.args[0], isinstance(formula, sp.Pow | algebra.Power)
        if is_power and not self._moves(formula.args[1]):
            # The guard against a negative count can go: the series of its power is no number at 0 already.
            base = self._row(
                argument.args[0] if isinstance(argument, algebra.Larger) and argument.args[1] == 0 else argument
            )
            return f"power_term({self._new_row(formula)}, {base}, {self._constant(formula.args[1])}, k)"
        if not isinstance(formula, sp.exp | sp.log | sp.sin | sp.cos):
            raise _NoSeries
        row, own = self._row(argument), self._new_row(formula)
        if isinstance(formula, sp.log):
            return f"log_term({own}, {row}, k)"
        is_linear = not any(map(self._moves, (*pr.elements_in(argument), algebra.derivative(argument, TIME))))
        degree = "1" if is_linear else "ORDER"
        if isinstance(formula, sp.exp):
            return f"exp_term({own}, {row}, {degree}, k)"
        twin = self._new_row((formula, "twin"))
        sines, cosines = (own, twin) if isinstance(formula, sp.sin) else (twin, own)
        return f"(add_sine_terms({sines}, {cosines}, {row}, {degree}, k), {own}[k])"
