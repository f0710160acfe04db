"""What follows from a model: its equations, R0, equilibria and the verdicts on its claims."""

from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from cmpc.analysis.ranges import Vary, ranges_of
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.compiler.runtime.reproduction.next_generation import reproduction_number
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import to_standard
from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import Diagnostic, ModelError
from cmpc.results.equations import Equations
from cmpc.results.reproduction import R0

# These bring in much of SciPy, so they wait until a method needs them.
if TYPE_CHECKING:
    from cmpc.results import studies
    from cmpc.results.verdicts import Verdicts
from cmpc.model.declarations import Declarations


class Derivations(Declarations):
    def check(self) -> list[Diagnostic]:
        """The `warnings`, and whatever stands in the way of R0 at the default values or qualifies it."""
        found = list(self.warnings)
        if self._graph.infected and self._graph.size <= limits.DENSE_STATES:
            try:
                # That rates change in time is worth saying beside R0, but is no fault in a model.
                found += [warning for warning in self._default_r0.warnings if warning.code != "W603"]
            except ModelError as error:
                found += error.diagnostics
        return sorted(found, key=lambda diagnostic: diagnostic.span)

    @cached_property
    def _default_r0(self) -> R0:
        return R0(self._graph, self._compiled.system, None, None, None)

    @cached_property
    def _written_out(self) -> Expansion:
        self._require_small(inline=True)
        return Expansion(self._graph, inline=True)

    @cached_property
    def odes(self) -> sp.ImmutableMatrix:
        """The rate of each of `compartments`, as a column, with lets written out. Symbols have no assumptions."""
        return sp.ImmutableMatrix(list(map(to_standard, self._written_out.rates)))

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        entries, size = self._written_out.jacobian, len(self.compartments)
        return sp.ImmutableMatrix(
            sp.SparseMatrix(size, size, {place: to_standard(entry) for place, entry in entries.items()})
        )

    @property
    def r0(self) -> sp.Expr:
        """The formula for R0. Where there is none, a warning says why, and this is the number."""
        result = self._default_r0
        for warning in result.warnings:
            warn(f"{warning.message}; {warning.hint}")
        if result.expression is None:
            warn(f"R0 is a plain number, with no formula: {result.why_no_formula}")
            return sp.Float(result.value)
        return result.expression

    def equations(self) -> Equations:
        """The equations and Jacobian for reading: `str()`, `.latex()` and `.to_dict()`."""
        self._require_small(inline=False)
        return Equations(self._graph)

    def derive_r0(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> R0:
        """R0 with its formula, disease-free state, F, V and elasticities. Raises `ModelError` where there is none."""
        if not params and not initial and scenario is None:
            return self._default_r0
        return R0(self._graph, self._compiled.system, params, initial, scenario)

    def r0_value(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> float | Floats:
        """R0 as a number, or as an array for arrays of values, like a generated module's `r0`."""
        with self._locating_r0_errors():
            return reproduction_number(self._compiled.system, params, initial, scenario)

    def equilibria(
        self, params: Values = None, initial: Values = None, scenario: str | None = None
    ) -> "studies.Equilibria":
        """Each non-negative equilibrium with its stability, and whether the list is `complete`."""
        from cmpc.analysis.equilibria.listing import find_equilibria
        from cmpc.results import studies

        found = studies.Equilibria(**vars(find_equilibria(self._graph, self._setting(params, initial, scenario))))
        found._graph = self._graph
        return found

    def bifurcate(
        self, vary: Vary, params: Values = None, initial: Values = None, scenario: str | None = None
    ) -> "studies.Bifurcation":
        """Follow the equilibria along one parameter: `{"beta": (0, 1)}`, or `"beta"` for its declared range."""
        from cmpc.analysis.bifurcation.branches import bifurcate
        from cmpc.results import studies

        ranges = ranges_of(self._compiled.system, vary)
        if len(ranges) != 1:
            raise ValueError("a bifurcation diagram varies one parameter")
        ((name, (low, high)),) = ranges.items()
        return studies.Bifurcation(**vars(bifurcate(self._setting(params, initial, scenario), name, low, high)))

    def verify(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> "Verdicts":
        """A verdict on each of the model's claims."""
        from cmpc.results.verdicts import verdicts_on

        return verdicts_on(self._graph, self._setting(params, initial, scenario))
