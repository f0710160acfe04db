"""Printing a program's routines as numpy functions."""

import math
import string
import textwrap

import numpy as np
import sympy as sp

from cmpc.compiler.emit.code_printing import CodePrinter
from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Element, Loops, Routine, Shape, Statement, Subscript
from cmpc.compiler.lowering.routines import Program
from cmpc.compiler.names import python_comment, python_string
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.printing import Binding, Piece
from cmpc.dsl.expressions import Array

WIDTH = 120
_NUMPY_NAMES = {
    **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan")},
    "min": "np.minimum",
    "max": "np.maximum",
    "segment": "segment",
    "pick": "pick",
}


class _NumpyPrinter(CodePrinter):
    """Lines each array's axes up with `loops`, so that broadcasting does the looping."""

    negation = "np.logical_not"

    def __init__(self, loops: Loops, shapes: dict[str, Shape]) -> None:
        super().__init__()
        self.loops, self.shapes = loops, shapes

    def symbol(self, symbol: Formula) -> str:
        if not isinstance(symbol, Element) or not symbol.subscripts:
            return str(symbol.name)
        parts = self.index(symbol.subscripts, self.shapes[symbol.array])
        own = [part.variable for part in symbol.subscripts if part.variable]
        if any(part.table for part in symbol.subscripts) or not own:
            return f"{symbol.array}[{', '.join(parts)}]"
        order = [loop.variable for loop in self.loops]
        wanted = order[min(map(order.index, own)) :]
        aligned = [":" if variable in own else "None" for variable in wanted]
        text = symbol.array + _brackets(parts)
        if own != sorted(own, key=order.index):
            text += f".transpose({', '.join(str(own.index(v)) for v in wanted if v in own)}, {len(own)})"
        return text + _brackets(aligned)

    def index(self, subscripts: tuple[Subscript, ...], shape: Shape) -> list[str]:
        lengths = dict(self.loops)
        parts = []
        for part, size in zip(subscripts, shape, strict=True):
            if part.table:
                parts.append(f"position({self.symbol(part.table)})")
            elif part.variable:
                end = part.offset + lengths[part.variable]
                parts.append(f"{part.offset or ''}:{end if end < size else ''}")
            else:
                parts.append(str(part.offset))
        return parts

    def not_a_number(self) -> str:
        return "np.nan"

    def pi(self) -> str:
        return "np.pi"

    def call(self, name: str, operands: tuple[Formula, ...]) -> Piece:
        return super().call(_NUMPY_NAMES.get(name, f"np.{name}"), operands)

    def power(self, base: Formula, exponent: Formula) -> Piece:
        # Python's own ** gives complex numbers and exceptions where numpy gives NaN and infinity.
        if not exponent.is_Integer or not base.free_symbols:
            return self.call("float_power", (base, exponent))
        return f"{self.operand(base, Binding.ATOM)} ** {self.operand(exponent, Binding.ATOM)}", Binding.POWER

    def select(self, condition: Formula, yes: Formula, no: Formula) -> Piece:
        branches = [
            f"{self(part)}.0" if part.is_Integer and self(part).lstrip("-").isdigit() else self(part)
            for part in (yes, no)
        ]
        test = self.condition(condition) if isinstance(condition, algebra.Truth) else self(condition)
        return f"np.where({test}, {', '.join(branches)})", Binding.ATOM

    def simple_condition(self, formula: Formula) -> str:
        if isinstance(formula, algebra.Truth):
            return self.comparison(formula)
        return f"{self.operand(formula, Binding.SUM)} != 0" if formula.free_symbols else f"np.bool_({self(formula)})"


def scalar_expression(formula: Formula) -> str:
    return _NumpyPrinter((), {})(formula)


def _brackets(parts: list[str]) -> str:
    while parts and parts[-1] == ":":
        parts = parts[:-1]
    return f"[{', '.join(parts)}]" if parts else ""


def contraction(term: Formula, loops: Loops) -> list[Element]:
    """The factors of a term that can be summed over strata without forming their product."""
    factors = list(sp.Mul.make_args(term))
    is_plain = all(
        isinstance(f, Element) and pr.variables_in(f) and not any(part.table for part in f.subscripts) for f in factors
    )
    is_full = is_plain and pr.loops_used(term, loops) == loops
    return (
        sorted(factors, key=lambda factor: (-len(factor.subscripts), factor.name))
        if is_full and len(factors) > 1
        else []
    )


def largest_array(program: Program) -> int:
    """The most numbers that one of numpy's intermediate arrays holds for each member."""
    sizes = [program.size]
    for name, routine in program.routines.items():
        for statement in routine.statements if name != "setup" else ():
            is_contracted = isinstance(statement, pr.Reduction) and all(
                contraction(term, statement.loops + statement.summed) for term in sp.Add.make_args(statement.formula)
            )
            sizes.append(math.prod(statement.shape) if is_contracted else statement.turns)
    return max(sizes)


def is_sparse(values: Array) -> bool:
    return bool(values.size > 100 and 0 < np.count_nonzero(values) < values.size / 4)


def literal(values: Array) -> str:
    """An array as Python text, with its zeros left out if it has little else."""
    if values.size > 8 and values.min() == values.max():
        return f"np.full({values.shape}, {values.flat[0].item()!r})"
    if is_sparse(values):
        places = np.flatnonzero(values)
        entries = ", ".join(
            f"{place}: {value!r}" for place, value in zip(places.tolist(), values.ravel()[places].tolist(), strict=True)
        )
        return f"sparse({values.shape}, {{{entries}}})"
    return repr(values.tolist())


def wrapped(start: str, value: str, end: str = "", comment: str = "", indent: str = "    ") -> list[str]:
    """One statement or item as lines of source, broken at spaces if it is long."""
    remark = python_comment(comment)
    line = f"{indent}{start}{value}{end}"
    if len(line) + (len(remark) + 4 if remark else 0) <= WIDTH:
        return [f"{line}  # {remark}" if remark else line]
    lines = textwrap.wrap(remark, WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
    if len(line) <= WIDTH:
        return [*lines, line]
    # An operator stays with the operand that follows it.
    glued = value
    for sign in "+-*/":
        glued = glued.replace(f" {sign} ", f" {sign}\0")
    inner, current = [], ""
    for word in glued.split(" "):
        if current and len(indent) + 5 + len(current) + len(word) > WIDTH:
            inner.append(current)
            current = ""
        current += f" {word}" if current else word
    body = [f"{indent}    {text}".replace("\0", " ") for text in (*inner, current)]
    return [*lines, f"{indent}{start}(", *body, f"{indent}){end}"]


class FunctionWriter:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.shapes = dict(program.constants.shapes)
        for state in program.states:
            self.shapes[state.array] = self.shapes[state.direction] = pr.lengths(state.loops)
        self.shapes |= {switch.name: pr.lengths(switch.loops) for switch in program.switches}
        self.shapes |= {name: pr.lengths(loops) for name, loops in program.flows}

    def body(self, routine: Routine) -> str:
        program, reads = self.program, routine.reads - {statement.name for statement in routine.statements}
        self.shapes |= {statement.name: statement.shape for statement in routine.statements}
        lines = []
        for source, names in (
            ("y", [state.array for state in program.states]),
            ("dy", [state.direction for state in program.states]),
            ("held", [switch.name for switch in program.switches]),
            ("fired", [name for name, _ in program.flows]),
        ):
            lines += _unpacking(source, names, reads)
        for statement in routine.statements:
            lines += self._statement(statement)
        return "\n".join(lines + self._results(routine.results))

    def _statement(self, statement: Statement) -> list[str]:
        if isinstance(statement, pr.InitialValue):
            start, value = (f"{statement.name} = given({python_string(statement.state)}, ", self._array(statement))
            return wrapped(start, value, ")", statement.comment)
        return wrapped(f"{statement.name} = ", self._array(statement), comment=statement.comment)

    def _array(self, statement: Statement) -> str:
        printer, formula = _NumpyPrinter(statement.loops, self.shapes), statement.formula
        if isinstance(statement, pr.Data):
            return f"table({literal(statement.values)})"
        if isinstance(statement, pr.Members):
            return f"table(np.arange({statement.first}, {statement.first + statement.turns}))"
        if isinstance(statement, pr.Stack):
            return f"stack([{', '.join(map(printer, formula))}], {statement.shape})"
        if isinstance(statement, pr.Scatter):
            where = ", ".join(printer.index(statement.where, statement.shape))
            return f"scatter({statement.shape}, np.s_[{where}], {self._whole(formula, statement.loops)})"
        if isinstance(statement, pr.Reduction):
            return self._reduction(statement)
        if not statement.loops and not formula.free_symbols and not isinstance(statement, pr.InitialValue):
            return f"np.float64({printer(formula)})"
        return self._whole(formula, statement.loops)

    def _whole(self, formula: Formula, loops: Loops, least: Binding = Binding.LOOSE) -> str:
        printer = _NumpyPrinter(loops, self.shapes)
        if pr.loops_used(formula, loops) == loops:
            return printer.operand(formula, least)
        return f"spread({printer(formula)}, {pr.lengths(loops)})"

    def _reduction(self, statement: pr.Reduction) -> str:
        loops = statement.loops + statement.summed
        letters = dict(zip((loop.variable for loop in loops), string.ascii_lowercase, strict=False))
        parts, rest = [], []
        for term in sorted(sp.Add.make_args(statement.formula), key=_NumpyPrinter(loops, self.shapes)):
            factors = contraction(term, loops)
            if not factors:
                rest.append(term)
                continue
            own = [tuple(pr.Loop(v, dict(loops)[v]) for v, _, _ in factor.subscripts if v) for factor in factors]
            pattern = ",".join("".join(letters[loop.variable] for loop in axes) for axes in own)
            operands = ", ".join(
                _NumpyPrinter(axes, self.shapes)(factor) for factor, axes in zip(factors, own, strict=True)
            )
            parts.append(f'contract("{pattern}->{string.ascii_lowercase[: len(statement.loops)]}", {operands})')
        if rest:
            axes = tuple(range(len(statement.loops), len(loops)))
            parts.append(f"{self._whole(sp.Add(*rest), loops, Binding.ATOM)}.sum(axis={axes if axes[1:] else axes[0]})")
        return " + ".join(parts)

    def _results(self, blocks: tuple[Block, ...]) -> list[str]:
        items = []
        for block in blocks:
            key = (
                ""
                if block.key is None
                else f"{python_string(block.key) if isinstance(block.key, str) else block.key}: "
            )
            items += wrapped(key, _NumpyPrinter(block.loops, self.shapes)(block.formula), ",", block.comment, " " * 8)
        opening, closing = "{}" if any(block.key is not None for block in blocks) else "[]"
        if not blocks:
            return ["    return {}"]
        short = f"    return {opening}{' '.join(item.strip() for item in items).removesuffix(',')}{closing}"
        if len(short) <= WIDTH and not any(block.comment for block in blocks):
            return [short]
        return [f"    return {opening}", *items, f"    {closing}"]


def _unpacking(source: str, names: list[str], reads: set[str]) -> list[str]:
    line = f"    {', '.join(name if name in reads else '_' for name in names)} = {source}"
    if len(names) > 1 and len(line) <= WIDTH and reads.intersection(names):
        return [line]
    return [f"    {name} = {source}[{place}]" for place, name in enumerate(names) if name in reads]
