"""A model's differential equations and Jacobian, as text and as LaTeX."""

import contextlib
from functools import cached_property

import sympy as sp

from cmpc.compiler.runtime.model_warnings import warn
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import ModelError
from cmpc.report.maths.derived import LINE
from cmpc.report.maths.formulas import differential_equations, jacobian_equations
from cmpc.report.maths.tex import aligned
from cmpc.report.maths.typesetter import Typesetter


class Equations:
    """The equations with lets kept by name. `str()` gives them as text."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._states = expansion.states
        self._rates = [grouped(rate, state) for state, rate in zip(self._states, expansion.rates, strict=True)]

    @cached_property
    def _jacobian(self) -> dict[tuple[int, int], Formula] | None:
        if len(self._states) ** 2 <= limits.EXPANDED_NODES:
            with contextlib.suppress(ModelError):
                return self._expansion.jacobian
        message = f"the Jacobian is left out, since it passes the limit of {limits.EXPANDED_NODES:,} terms"
        warn(message)
        return None

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc equations --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> equations.to_dict()["odes"]["R"]
        'gamma*I'
        """
        printer, jacobian, size = ModelPrinter(), self._jacobian, len(self._states)
        return {
            "states": [state.name for state in self._states],
            "odes": {state.name: printer(rate) for state, rate in zip(self._states, self._rates, strict=True)},
            "lets": {name.name: printer(value) for name, value in self._expansion.definitions.items()},
            "jacobian": None
            if jacobian is None
            else [[printer(jacobian.get((row, column), sp.S.Zero)) for column in range(size)] for row in range(size)],
        }

    def __str__(self) -> str:
        printer, states = ModelPrinter(), self._states
        sections = {
            "Equations": {f"{state.name}'": rate for state, rate in zip(states, self._rates, strict=True)},
            "where": {name.name: value for name, value in self._expansion.definitions.items()},
            "Jacobian (the entries that are not 0)": {
                f"d {states[row].name}' / d {states[column].name}": entry
                for (row, column), entry in (self._jacobian or {}).items()
            },
        }
        blocks = []
        for title, lines in sections.items():
            width = max(map(len, lines), default=0)
            blocks += (
                ["\n".join([title, *(f"  {left:<{width}} = {printer(right)}" for left, right in lines.items())])]
                if lines
                else []
            )
        return "\n\n".join(blocks)

    def latex(self) -> str:
        """Typeset them, with their strata folded.

        Returns
        -------
        str
            LaTeX for a document that loads amsmath.

        Examples
        --------
        >>> r"\\frac" in equations.latex()
        True
        """
        typeset = Typesetter(self._expansion.graph)
        groups = [*differential_equations(typeset)]
        groups += [] if self._jacobian is None else jacobian_equations(self._expansion, typeset)
        bodies = (" \\\\\n".join(f"  {line}" for line in aligned(group, LINE)) for group in groups if group)
        return "\n\n".join(f"\\begin{{align*}}\n{body}\n\\end{{align*}}" for body in bodies)


def grouped(rate: Formula, state: Formula) -> Formula:
    """Gather a state's plain losses, as in -(gamma + mu) I."""
    losses: list[Formula] = []
    others: list[Formula] = []
    for term in sp.Add.make_args(rate):
        per_head = -algebra.derivative(term, state)
        is_loss = (
            term.as_coeff_Mul()[0] < 0
            and per_head * state == -term
            and len(per_head.free_symbols) <= len(sp.Add.make_args(per_head))
        )
        (losses if is_loss else others).append(per_head if is_loss else term)
    return sp.Add(*others, sp.Mul(-1, sp.Add(*losses), state)) if len(losses) > 1 else rate
