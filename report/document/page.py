"""Putting a model's page together, with a time limit on each part that has to be worked out."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from cmpc.analysis.bifurcation.branches import bifurcate
from cmpc.analysis.bifurcation.default_range import default_range
from cmpc.analysis.claims.verdicts import verify
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import find_equilibria, searched_equilibria
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.failures import SimulationError
from cmpc.compiler.runtime.reproduction.next_generation import r0_of_each
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.simulation import run_model, solver_options
from cmpc.compiler.runtime.system import ModelWarning
from cmpc.compiler.symbolic.budget import OutOfTime, within
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl.diagnostics import ModelError
from cmpc.dsl.graph import FlowGraph, Scenario
from cmpc.report.document import findings
from cmpc.report.document.background import in_background
from cmpc.report.document.blocks import Block, Code, Heading, Inline, Link, Page, Strong, listed, say, sentence, table
from cmpc.report.document.formulation import Formulation, assignment, diagram
from cmpc.report.document.reproduction import Reproduction
from cmpc.report.maths import notation as n
from cmpc.report.maths.symbols import number
from cmpc.report.maths.typesetter import TIME, Typesetter

_POINTS, _MOST_SCENARIOS = 601, 12
# Past these, the linear algebra alone would overrun any time limit, and cannot be interrupted.
_MOST_STATES_FOR_EQUILIBRIA, _MOST_STATES_FOR_R0 = 60, 1500


class ModelPage:
    """`setting` gives the values at which everything is worked out. `seconds` is the limit for each slow part."""

    def __init__(self, graph: FlowGraph, setting: Setting, seconds: float) -> None:
        setting.require_single()
        self.graph, self.setting, self.seconds = graph, setting, seconds
        self.typeset = Typesetter(graph)
        self.r0: R0Result | None = None

    def build(self, format: str) -> Page:
        """With its pictures in `svg` or `pdf`."""
        formulation = Formulation(self.typeset)
        with (
            in_background(partial(self._timed, "Claims", "verify", self._claims)) as claims,
            in_background(partial(self._timed, "Equilibria and stability", "equilibria", self._equilibria)) as rest,
        ):
            before = [
                *self._timed(None, "diagram", partial(diagram, self.graph, format)),
                *formulation.names(),
                *formulation.flows(),
                *self._timed("Equations", "equations", formulation.equations),
                *self._timed("The basic reproduction number", "r0", self._reproduction),
                *self._timed("Elasticities", "r0", self._elasticities),
                *self._timed("Jacobian", "equations", formulation.jacobian),
            ]
            after = [*self._runs(format), *self._timed("Bifurcation", "bifurcate", partial(self._bifurcation, format))]
            blocks = [*self._introduction(), *before, *rest(), *after, *claims()]
        return Page(self.graph.description or self.graph.name, blocks)

    def _timed(self, heading: str | None, command: str, part: Callable[[], Iterable[Block]]) -> list[Block]:
        blocks: list[Block] = [Heading(heading)] if heading else []
        try:
            return blocks + within(self.seconds, lambda: list(part()))
        except OutOfTime:
            return [
                *blocks,
                say(f"This ran out of time after {self.seconds:g} s; ", Code(f"cmpc {command}"), " has no such limit."),
            ]

    def _introduction(self) -> Iterator[Block]:
        graph, setting = self.graph, self.setting
        phrase: list[Inline] = [
            "The model ",
            Code(graph.name),
            " runs from ",
            n.row(TIME, "=", number(float(graph.start), 12)),
        ]
        phrase += [
            " to ",
            number(float(graph.end), 12),
            f", with the {graph.time_unit} as its unit of time." if graph.time_unit else ".",
        ]
        if self.r0:
            phrase += [" Its basic reproduction number is ", n.row(n.R0, "=", number(self.r0.value)), "."]
        yield say(*phrase)
        yield from (say(Strong("Source:"), f" {source}") for source in graph.sources)
        changes: list[Inline] = [Code(f"--scenario {setting.scenario}")] if setting.scenario else []
        changes += [Code(f"{name} = {value}") for name, value in (setting.params | setting.initial).items()]
        if changes:
            yield say(
                Strong("Values:"), " the tables give the defaults, but every result is for ", *listed(changes), "."
            )

    def _reproduction(self) -> Iterator[Block]:
        if not self.graph.infected:
            yield say("There is none, since no compartment is listed as ", Code("infected"), ".")
        elif self.setting.system.size > _MOST_STATES_FOR_R0:
            yield say("The model is too large for this page to derive it; ", Code("cmpc r0"), " does.")
        else:
            try:
                self.r0 = R0Result(self.graph, self.setting.system, *self.setting.arguments)
            except ModelError as error:
                yield from (say(f"There is none: {found.message}; {found.hint}.") for found in error.diagnostics)
            else:
                yield from Reproduction(self.r0, self.typeset).steps()

    def _elasticities(self) -> Iterable[Block]:
        if self.r0 is None:
            return [say("There are none without ", n.R0, ".")]
        return Reproduction(self.r0, self.typeset).elasticities()

    def _equilibria(self) -> Iterable[Block]:
        if self.setting.system.visible > _MOST_STATES_FOR_EQUILIBRIA:
            return [say("The model is too large for this page to find them; ", Code("cmpc equilibria"), " does.")]
        return findings.equilibria(find_equilibria(self.graph, self.setting, seconds=0.6 * self.seconds), self.typeset)

    def _runs(self, format: str) -> Iterator[Block]:
        scenarios, setting = self.graph.scenarios, self.setting
        yield Heading("Runs")
        if setting.scenario is None:
            yield from self._timed(None, "simulate", partial(self._run, None, format))
        for scenario in (
            scenarios[:_MOST_SCENARIOS]
            if setting.scenario is None
            else [s for s in scenarios if s.name == setting.scenario]
        ):
            yield Heading(f"Scenario {scenario.name}", 2)
            yield from self._timed(None, "simulate", partial(self._run, scenario, format))
        if len(scenarios) > _MOST_SCENARIOS and setting.scenario is None:
            yield say(f"{len(scenarios) - _MOST_SCENARIOS} more scenarios are left out.")

    def _run(self, scenario: Scenario | None, format: str) -> Iterator[Block]:
        graph, system = self.graph, self.setting.system
        setting = Setting(system, self.setting.params, self.setting.initial, scenario.name if scenario else None)
        name, title = "run", "The run at the values above."
        if scenario:
            safe = re.sub(r"[^a-z0-9]+", "-", scenario.name.lower()).strip("-")[:40]
            name, title = (
                f"run-{graph.scenarios.index(scenario) + 1}-{safe}".rstrip("-"),
                f"The run in the scenario {scenario.name}.",
            )
            changes = listed(assignment(each, "=", self.typeset) for each in scenario.assignments)
            phrase = [
                f"{sentence(scenario.description)} " * bool(scenario.description),
                "It sets ",
                *(changes or ["nothing"]),
            ]
            gives = ". With this page's own values on top, " if setting.params or setting.initial else ", which gives "
            value = r0_of_each(system, setting.inputs)[0][0] if self.r0 else np.nan
            yield say(*phrase, *([gives, n.row(n.R0, "=", number(value))] if np.isfinite(value) else []), ".")
        times, options = (
            np.linspace(float(graph.start), float(graph.end), _POINTS),
            solver_options(),
        )
        try:
            # The page carries the run's warnings itself.
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                run = run_model(system, times, *setting.arguments, options, "numpy", Run)
        except SimulationError as error:
            yield say(f"The run fails: {error}.")
        else:
            yield from findings.run(run, name, title, self.typeset, format)

    def _bifurcation(self, format: str) -> Iterable[Block]:
        if self.setting.system.visible > _MOST_STATES_FOR_EQUILIBRIA:
            return [
                say("The model is too large for this page to follow its equilibria; ", Code("cmpc bifurcate"), " does.")
            ]
        dynamics = Dynamics(self.setting)
        found = searched_equilibria(dynamics) if dynamics.rows.size else []
        if all(equilibrium.dimension for equilibrium in found):
            return [say("There is no diagram, since the model has no isolated equilibrium to follow.")]
        chosen = default_range(self.graph, self.setting, self.r0.elasticities if self.r0 else {})
        if chosen is None:
            return [say("There is no diagram, since no parameter declares a range or takes ", n.R0, " through 1.")]
        return findings.bifurcation(bifurcate(self.setting, *chosen), self.typeset, format)

    def _claims(self) -> Iterable[Block]:
        if not self.graph.claims:
            return [say("The model makes none.")]
        return findings.claims(verify(self.graph, self.setting), self.typeset)


def index_page(pages: dict[str, ModelPage]) -> Page:
    """`pages` is by file name."""
    rows = [
        [
            Link(each.graph.name, file),
            each.graph.description,
            "; ".join(each.graph.sources),
            number(each.r0.value) if each.r0 else "",
        ]
        for file, each in pages.items()
    ]
    return Page("Models", table(["Model", "Description", "Source", n.R0], rows, len(rows)))
