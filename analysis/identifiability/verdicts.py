"""Which parameters, initial values and combinations perfect data would determine, and whether R0."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cmpc.analysis.fitting.unknowns import Unknown
from cmpc.analysis.identifiability.combinations import combinations
from cmpc.analysis.identifiability.power_series import NoSeries
from cmpc.analysis.identifiability.probes import NumericalProbe, Probe, Question, exact_probes
from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.inputs import find_element, require_settable
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.expansion import initial_symbol
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl.checking.observed import Subjects
from cmpc.dsl.diagnostics import ModelError
from cmpc.dsl.graph import FlowGraph, Kind
from cmpc.dsl.tables.rows import counted

_MOST_UNKNOWNS = 300


@dataclass
class Identifiability:
    observed: list[str]
    parameters: dict[str, bool]
    initial: dict[str, bool]
    r0: bool | None
    combinations: list[str]
    exact: bool
    notes: list[str]


def question_of(
    graph: FlowGraph, setting: Setting, subjects: Subjects, known: Iterable[str], unknown_initial: bool
) -> Question:
    system, given = setting.system, set[str]()
    for name in known:
        term, element = find_element(system, name, ("parameter", "compartment", "variable"))
        require_settable(term, is_initial=term.kind != "parameter")
        given.update(term.element_names if element is None else [term.element_names[element]])
    unknowns = [
        Unknown(name, quantity.name, element, value, *(quantity.bounds or (-np.inf if value < 0 else 0.0, np.inf)))
        for quantity in (*graph.of_kind(Kind.PARAMETER), *graph.states * unknown_initial)
        for element, (name, value) in enumerate(
            zip(quantity.element_names, setting.value_of(quantity.name).ravel().tolist(), strict=True)
        )
        if name not in given
    ]
    if not unknowns:
        raise ValueError("every parameter is known, so there is nothing to identify")
    if len(unknowns) > _MOST_UNKNOWNS:
        raise AnalysisError(
            f"{len(unknowns):,} values are unknown, and the limit is {_MOST_UNKNOWNS}; name tables with --known"
        )
    # An initial value that is known is a number, whatever formula the model has for it.
    fixed = {
        name: setting.inputs.y[row, 0] for row, name in enumerate(system.row_names[: system.visible]) if name in given
    }
    return Question(graph, setting.changed(fixed), subjects, unknowns)


def identify(question: Question) -> Identifiability:
    system, notes = question.setting.system, list[str]()
    states = system.row_names[: system.visible]
    starts, (has_r0, r0_formula) = list(map(initial_symbol, states)), _r0(question, notes)
    probes: Sequence[Probe]
    try:
        probes = exact = exact_probes(question, starts + [r0_formula] * (r0_formula is not None))
        initial = [all(probe.is_still(start) for probe in exact) for start in starts]
        answers = {probe.is_still(r0_formula) if r0_formula is not None else None for probe in exact}
        r0 = True if not exact[0].freedoms else None if None in answers else all(answers)
        if not exact[0].is_rational:
            notes.append(
                "Different calls of exp, log and the like are taken to be unrelated, except through their derivatives."
            )
    except NoSeries as reason:
        probes = numerical = [NumericalProbe(question, seed) for seed in (0, 1)]
        exact, r0 = [], None
        initial = np.all(
            [p.is_still(lambda rows: question.at(rows).inputs.y[: system.visible].T) for p in numerical], axis=0
        ).tolist()
        notes.append(
            f"The test is numerical, since {reason}. It looks at runs over the model's time, near its default values, "
            "and takes an effect below a ten-millionth for none."
        )
    if has_r0 and r0 is None:
        r0 = _r0_numerically(question, probes, bool(exact), notes)
    tied = _tied(probes)
    formulas = combinations(list(map(question.symbol, question.unknowns)), probes, tied)
    if missing := len(tied) - probes[0].freedoms - len(formulas):
        some = counted(missing, f"{'more ' * bool(formulas)}combination")
        notes.append(f"No short formula was found for {some} that can be determined.")
    parameters = {
        each.name: place not in tied for place, each in enumerate(question.unknowns) if each.name not in states
    }
    observed = [f"new({text})" if is_counted else text for text, is_counted in question.subjects]
    texts = list(map(ModelPrinter(), formulas))
    return Identifiability(
        observed, parameters, dict(zip(states, initial, strict=True)), r0 if has_r0 else None, texts, bool(exact), notes
    )


def _tied(probes: Sequence[Probe]) -> list[int]:
    return [place for place in range(len(probes[0].moves)) if any(probe.moves[place] != 0 for probe in probes)]


def _r0(question: Question, notes: list[str]) -> tuple[bool, Formula | None]:
    """Whether there is one, and its formula. It is derived where no unknown is 0, so that it leaves none out."""
    system = question.setting.system
    if system.r0_refusal:
        return False, None
    try:
        return True, R0Result(question.graph, system, *question.at(question.random_values(0)).arguments).closed_form
    except ModelError as error:
        notes.append(f"There is no R0 where no unknown is 0: {error.diagnostics[0].message}.")
        return False, None


def _r0_numerically(question: Question, probes: Sequence[Probe], is_exact: bool, notes: list[str]) -> bool:
    def r0_at(rows: Floats) -> Floats:
        return r0_of_each(question.setting.system, question.at(rows).inputs)[0]

    if not is_exact:
        return all(isinstance(probe, NumericalProbe) and probe.is_still(r0_at) for probe in probes)
    values = question.random_values(0)
    here, *moved = r0_at(np.vstack([values, (values * (1 - 0.01 * np.eye(len(values))))[_tied(probes)]]))
    if np.allclose(moved, here, rtol=1e-9, atol=0):
        return True
    notes.append("R0 has no one smooth formula here, so its verdict is numerical.")
    return all(NumericalProbe(question, seed).is_still(r0_at) for seed in (0, 1))


def structural_note(question: Question) -> tuple[list[str], list[str]]:
    """For a fit: the unknowns that no data of its kind could determine, and a note. Only the exact test is used."""
    with contextlib.suppress(NoSeries):
        probes = exact_probes(question, [])
        if tied := _tied(probes):
            names = [question.unknowns[place].name for place in tied]
            formulas = combinations(list(map(question.symbol, question.unknowns)), probes, tied)
            only = f"; they would determine {', '.join(map(ModelPrinter(), formulas))}" * bool(formulas)
            return names, [f"Even perfect data of this kind could not determine {', '.join(names)}{only}."]
    return [], []
