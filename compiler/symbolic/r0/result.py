"""R0 with everything that stands behind it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from cmpc.compiler.runtime.inputs import Values, prepare
from cmpc.compiler.runtime.linear import spectral_radius
from cmpc.compiler.runtime.model_warnings import warn_about
from cmpc.compiler.runtime.reproduction.next_generation import R0Error
from cmpc.compiler.runtime.reproduction.number import cautions, reproduction, zero_caution
from cmpc.compiler.runtime.sparse.bordered import Bordered
from cmpc.compiler.runtime.system import MOST_DENSE_STATES, Floats, System
from cmpc.compiler.symbolic.algebra import to_standard
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0 import elasticity
from cmpc.compiler.symbolic.r0.derivation import Attempt, Derivation, derive
from cmpc.compiler.symbolic.r0.named import Named, named_derivation
from cmpc.compiler.symbolic.r0.spectrum import longest_period
from cmpc.compiler.symbolic.tidy import length
from cmpc.dsl.diagnostics import Diagnostic, ModelError, Span
from cmpc.dsl.graph import FlowGraph

_PERIODIC = "rates or pulses are periodic, so it comes from integrating over one period"


class R0Result:
    """R0 at one set of values. The formulas and elasticities are worked out when first asked for."""

    def __init__(
        self,
        graph: FlowGraph,
        system: System,
        params: Values,
        initial: Values,
        scenario: str | None,
        period: float | None = None,
    ) -> None:
        self._graph, self._system = graph, system
        self._inputs = prepare(system, params, initial, scenario)
        if self._inputs.batch:
            raise ValueError("R0 is derived for one set of values; for arrays of values, use r0_value")
        warn_about(self._inputs.notes)
        from_scenario = system.scenarios[scenario] if scenario else {}
        self._initial: Mapping[str, Any] = {
            name: value
            for name, value in from_scenario.items()
            if system.by_name[name.partition("[")[0]].kind != "parameter"
        } | dict(initial or {})
        try:
            self._number = reproduction(system, self._inputs, period)
            if self._number.errors:
                raise self._number.errors[0]
        except R0Error as error:
            raise ModelError([locate(graph, system, *error.args)]) from None
        self._found, self._given_period = self._number.at_start, period
        self.value = float(self._number.value[0])
        self.period, self.at_start = map(_if_finite, (self._number.period[0], self._found.value[0]))
        self.warnings = tuple(
            locate(graph, system, *caution)
            for caution in cautions(system, self._number) + zero_caution(self._number.value)
        )
        self.infected = [
            name for name, term in zip(system.row_names, system.row_terms, strict=True) if term.role == "infected"
        ]

    def __getstate__(self) -> dict[str, object]:
        # Sympy would multiply some of the formulas out as it read them back.
        return {name: value for name, value in vars(self).items() if name not in ("derivation", "named")}

    @cached_property
    def derivation(self) -> Derivation:
        if self.at_start is None:
            return Derivation(why_not=_PERIODIC)
        found = derive(self._graph, self._system, self._inputs, self._found, self._initial.keys())
        return replace(found, formula=None, why_not=_PERIODIC, is_cut_short=False) if self.period else found

    @cached_property
    def named(self) -> Named | None:
        """The derivation in the model's own names."""
        derivation = self.derivation
        if derivation.new_infections is None or (derivation.is_cut_short and not self.period):
            return None
        given = (self._system, self._inputs, self._found, self._initial.keys(), derivation.assumed)
        found = named_derivation(self._graph, lambda expansion: Attempt(expansion, *given))
        if found is None or self.period:
            return found and replace(found, formula=None, routes={})
        plain = derivation.formula
        if plain is not None and found.formula is not None and length(plain) < length(found.formula):
            return replace(found, formula=plain, routes=found.routes if len(found.routes) > 1 else {})
        return found

    @property
    def short_form(self) -> sp.Expr | None:
        """The formula that is shown: by name, if there is one."""
        return self.closed_form if self.named is None or self.named.formula is None else self.named.formula

    @cached_property
    def routes(self) -> dict[str, float]:
        """What each infectious state adds to R0, where all new cases are alike, so that those parts add up."""
        if self.period or not self.value:
            return {}
        if self._found.sparse:
            parts = self._found.sparse[0].parts_by_state()
        else:
            has_rank_one = np.linalg.matrix_rank(self.F / np.abs(self.F).max(axis=0).clip(1e-300)) <= 1
            parts = np.diag(np.linalg.solve(self.V, self.F)) if has_rank_one else None
        named = () if parts is None else zip(self.infected, parts.tolist(), strict=True)
        return {name: part for name, part in named if part > 1e-15 * self.value}

    @property
    def disease_free(self) -> dict[str, float]:
        """The state at which R0 is taken. A tally that grows for ever, such as the dead, is infinite."""
        values = self._found.state.reported[: self._system.visible, 0]
        return dict(zip(self._system.row_names, values.tolist(), strict=False))

    @property
    def disease_free_formulas(self) -> dict[str, str]:
        printer = ModelPrinter()
        return {name: printer(value) for name, value in self.derivation.disease_free.items()}

    @property
    def F(self) -> Floats:
        return self._dense("F")

    @property
    def V(self) -> Floats:
        return self._dense("V")

    def _sparse(self, letter: str) -> Bordered:
        matrix: Bordered = self._found.sparse[0].new if letter == "F" else self._found.sparse[0].transitions
        return matrix

    def _dense(self, letter: str) -> Floats:
        return self._sparse(letter).dense() if self._found.sparse else self._found.dense[letter == "V"][0] + 0.0

    def _first_entries(self, letter: str, most: int) -> tuple[dict[tuple[int, int], float], int | None]:
        """Those of F or V that are not 0, row by row; and how many there are, where that is known."""
        count: int | None
        if not self._found.sparse:
            rows, count = self._dense(letter), int(np.count_nonzero(self._dense(letter)))
        else:
            matrix = self._sparse(letter)
            chosen = np.flatnonzero(abs(matrix) @ np.ones(len(matrix)))[:most]
            rows, count = matrix.block(chosen, np.s_[:]).dense(), None if matrix.gather.nnz else matrix.local.nnz
        places = np.argwhere(rows)[:most].tolist()
        return {(int(chosen[r]) if self._found.sparse else r, c): rows[r, c] for r, c in places}, count

    def _listed(self, letter: str) -> list[list[float]] | None:
        if len(self.infected) > MOST_DENSE_STATES:
            return None
        matrix = self._dense(letter)
        # The zeros share one object, or a large matrix would take four times the memory.
        rows = [[0.0] * len(matrix) for _ in matrix]
        for (row, column), value in zip(np.argwhere(matrix).tolist(), matrix[matrix != 0].tolist(), strict=True):
            rows[row][column] = value
        return rows

    @property
    def formula(self) -> str | None:
        """A `.cmp` expression, or None; `why_no_formula` then says why."""
        return None if self.derivation.formula is None else ModelPrinter()(self.derivation.formula)

    @property
    def expression(self) -> sp.Expr | None:
        return None if self.derivation.formula is None else to_standard(self.derivation.formula)

    @property
    def closed_form(self) -> sp.Expr | None:
        """The formula in cmpc's own function classes."""
        return self.derivation.formula

    @property
    def why_no_formula(self) -> str | None:
        return self.derivation.why_not or None

    @property
    def share_threshold(self) -> float | None:
        """Where the population grows: as R0, but with the growth as one more way out of each infected state."""
        if not (growth := self._found.state.growth[0]) or self.period:
            return None
        if self._found.sparse:
            return float(self._found.sparse[0].with_growth(growth).value)
        return float(spectral_radius(np.linalg.solve(self.V + growth * np.eye(len(self.V)), self.F)))

    @property
    def notes(self) -> list[str]:
        if self.period:
            frozen = (
                "there is none" if self.at_start is None else f"it would be {self.at_start:.7g}, which is no threshold"
            )
            shown = "means over a period" if self.at_start is None else "those of the start"
            lead = f"This is the periodic R0, for a period of {self.period:.7g}."
            return [f"{lead} At the rates of the start time {frozen}. F and V are {shown}."]
        notes = []
        if self.share_threshold is not None:
            formula = self.derivation.share_threshold
            notes.append(
                f"Without infection the population grows at {self._found.state.growth[0]:.7g} per head, with the "
                "shares shown. R0 is the threshold for the number infected; their share grows only if "
                f"{'' if formula is None else ModelPrinter()(formula) + ' = '}{self.share_threshold:.7g} is above 1."
            )
        if self._found.displaced:
            notes.append("A rate counts the infected through a conserved total, and is read in that way.")
        if self.derivation.conditions and self.formula:
            notes.append(f"The formula takes {'; '.join(self.derivation.conditions)}.")
        period = self._found.sparse[0].period() if self._found.sparse else longest_period(self.F, self.V)
        if period > 1:
            form, power = ("square-root", "square") if period == 2 else (f"{period}-step root", f"power {period}")
            notes.append(
                f"This is the {form} form: it counts each step of the cycle, such as host to vector, as a generation. "
                f"Its {power}, {self.value**period:.7g}, counts the whole cycle, and has the same threshold at 1."
            )
        return notes

    @cached_property
    def elasticities(self) -> dict[str, float | None]:
        """The relative change in R0 for a relative change in each parameter; None where there is none."""
        if self.period:
            return elasticity.of_periodic(self._system, self._inputs, self._initial, self._given_period)
        if self.derivation.formula is not None:
            return elasticity.from_formula(self._system, self.derivation)
        return elasticity.from_eigenvectors(self._system, self._inputs, self._found, self._initial)

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc r0 --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> r0.to_dict()["formula"]
        'beta/gamma'
        """
        derivation, printer, size = self.derivation, ModelPrinter(), len(self.infected)

        named = self.named
        routes = {self.infected[place]: route for place, route in named.routes.items()} if named else {}

        def rows(matrix: Mapping[tuple[int, int], Any] | None, places: list[int]) -> list[list[str]] | None:
            return (
                None if matrix is None else [[printer(matrix.get((r, c), sp.S.Zero)) for c in places] for r in places]
            )

        entries = sorted({row for row, _ in derivation.new_infections or {}})
        return {
            "value": self.value,
            "period": self.period,
            "at_start": self.at_start,
            "share_threshold": self.share_threshold,
            "formula": self.formula,
            "named_formula": None if self.short_form is None else printer(self.short_form),
            "where": [
                {"name": name, "formula": None if formula is None else printer(formula), "value": value}
                for name, formula, value in (named.where(named.formula) if named and named.formula is not None else ())
            ],
            "routes": [
                {"by": name, "value": value, "formula": printer(routes[name]) if name in routes else None}
                for name, value in self.routes.items()
            ],
            "why_no_formula": self.why_no_formula,
            "disease_free": {name: _if_finite(value) for name, value in self.disease_free.items()},
            "elasticities": self.elasticities,
            "infected": self.infected,
            "F": self._listed("F"),
            "V": self._listed("V"),
            "formulas": {
                "disease_free": self.disease_free_formulas,
                "F": rows(derivation.new_infections, list(range(size))),
                "V": rows(derivation.transitions, list(range(size))),
                "states_at_infection": [self.infected[place] for place in entries],
                "K": rows(derivation.next_generation, entries),
            },
            "notes": self.notes,
            "warnings": [warning.to_dict() for warning in self.warnings],
        }

    def __repr__(self) -> str:
        return f"<R0 = {self.value:.7g}>"


def _if_finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def locate(graph: FlowGraph, system: System, code: str, message: str, hint: str, subject: str | None) -> Diagnostic:
    """Place one of the runtime's messages about R0 in the model's text."""
    span = graph.infected[0].span if graph.infected else Span()
    if code == "W602":
        span = graph.r0_at[0].target.span
    elif subject is not None and subject in graph.quantities:
        span = graph.quantities[subject].span
    elif subject is not None:
        span = next(flow.rate.span for flow in graph.flows if flow.rate.span.line == system.by_name[subject].line)
    return graph.reporter.locate(code, message, span, hint)
