"""The elasticity of R0 to each parameter, d log R0 / d log p, with the disease-free state moving too."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs, find_element, prepare
from cmpc.compiler.runtime.reproduction.disease_free import DiseaseFree, find_disease_free
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration
from cmpc.compiler.runtime.reproduction.number import reproduction
from cmpc.compiler.runtime.reproduction.origins import rows_with_role
from cmpc.compiler.runtime.switching import rates_at, switches_of
from cmpc.compiler.runtime.system import Floats, System, pack, unpack
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.numeric_probe import NumericProbe, mp
from cmpc.compiler.symbolic.r0.derivation import Derivation

# An array always has one elasticity, for scaling all of it. Small ones have one for each element as well.
_MOST_ELEMENTS, _MOST_STATES_FOR_ELEMENTS = 300, 100
_STEP = 1e-5


def _groups(system: System) -> list[str]:
    parameters = [term for term in system.terms if term.kind == "parameter"]
    count = sum(math.prod(term.shape) for term in parameters)
    is_small = count <= _MOST_ELEMENTS and system.size <= _MOST_STATES_FOR_ELEMENTS
    elements = [name for term in parameters for name in term.element_names] if is_small else []
    return list(dict.fromkeys([*(term.name for term in parameters), *elements]))


def from_formula(system: System, derivation: Derivation) -> dict[str, float | None]:
    """Central differences in 50 digits, which are exact to double precision however long the formula."""
    formula: Formula = derivation.formula
    probe, step = NumericProbe(derivation.values), mp.mpf(10) ** -20
    symbols = {symbol.name: symbol for symbol in formula.free_symbols}
    elasticities: dict[str, float | None] = {}
    for name in _groups(system):
        elements = system.by_name[name].element_names if name in system.by_name else [name]
        moved = [symbols[element] for element in elements if element in symbols]
        if probe(formula) == 0 or any(
            probe(symbol)
            for symbol in derivation.values
            if symbol.name in derivation.pinned and symbol.name in elements
        ):
            elasticities[name] = None
            continue
        up, down = (
            NumericProbe(probe.values | {symbol: probe(symbol) * (1 + sign * step) for symbol in moved})(formula)
            if moved
            else 0
            for sign in (1, -1)
        )
        elasticities[name] = _finite(round(float((up - down) / (2 * step * probe(formula))), 15))
    return elasticities


def from_eigenvectors(
    system: System, inputs: Inputs, found: NextGeneration, initial: Mapping[str, Any]
) -> dict[str, float | None]:
    """With w and v the left and right eigenvectors, dR0 = w (dF - R0 dV) v / (w V v)."""
    value, groups = float(found.value[0]), _groups(system)
    if value == 0:
        return dict.fromkeys(groups)
    if found.sparse:
        transitions, (left, right) = found.sparse[0].transitions, found.sparse[0].eigenvectors
    else:
        transitions = found.transitions[0]
        left, right = _eigenvectors(found.new_infections[0], transitions, value)
    elasticities: dict[str, float | None] = {}
    for name in groups:
        both = _scaled(system, inputs, [name], np.array([1 + _STEP, 1 - _STEP]))
        moved = prepare(system, both, initial, None)
        with np.errstate(all="ignore"):
            is_unmoved = bool(found.sparse) and _spares_the_uninfected(system, inputs, moved, found.state)
            state = found.state.members([0] * moved.width) if is_unmoved else find_disease_free(system, moved)
        up, down = np.resize(left @ _imbalance(system, moved, state, right, value), 2)
        elasticities[name] = _finite(round((up - down) / (2 * _STEP * value * (left @ (transitions @ right))), 8))
    return elasticities


def _scaled(system: System, inputs: Inputs, groups: list[str], factors: Floats) -> dict[str, Floats]:
    """The parameters of a batch in which each group in turn is multiplied by each factor."""
    values = {
        name: np.repeat(system.parameter_value(inputs.p, name)[None], len(groups) * len(factors), axis=0)
        for name in system.parameters
    }
    for place, name in enumerate(groups):
        array = name.partition("[")[0]
        rows = values[array].reshape(len(groups), len(factors), -1)[place]
        rows[:, np.s_[:] if name == array else [find_element(system, name)[1] or 0]] *= factors[:, None]
    return {name: own if (own != own[0]).any() else own[0] for name, own in values.items()}


def of_periodic(
    system: System, inputs: Inputs, initial: Mapping[str, Any], period: float | None
) -> dict[str, float | None]:
    """By differences of order 4. None where a change spoils the period, or R0 does not follow it smoothly."""
    groups, step = _groups(system), 2e-3
    if not groups:
        return {}
    moved = _scaled(system, inputs, groups, np.exp(step * np.array([1, -1, 2, -2])))
    found = reproduction(system, prepare(system, moved, initial, None), period)
    with np.errstate(all="ignore"):
        logs = np.log(np.resize(found.value + 0 * found.period, (len(groups), 4))).T
        near, far = (logs[0] - logs[1]) / (2 * step), (logs[2] - logs[3]) / (4 * step)
        values = np.where(np.abs(near - far) <= 1e-3 * (1 + np.abs(near)), (4 * near - far) / 3, np.nan)
    return {name: _finite(round(value, 6)) for name, value in zip(groups, values.tolist(), strict=True)}


def _eigenvectors(new: Floats, transitions: Floats, value: float) -> tuple[Floats, Floats]:
    """By inverse iteration from a positive start, which keeps both positive where eigenvalues tie."""
    inverse = np.linalg.inv(value * (1 + 1e-9) * transitions - new)
    left = right = np.ones(len(new))
    for _ in range(3):
        left, right = left @ new @ inverse, inverse @ (new @ right)
        left, right = left / np.abs(left).max(), right / np.abs(right).max()
    return left, right


def _spares_the_uninfected(system: System, inputs: Inputs, moved: Inputs, state: DiseaseFree) -> bool:
    """Whether other values leave the start as it was, and the rates without infection at an arbitrary state."""
    is_infected, t = rows_with_role(system, "infected")[:, None], np.float64(system.start)
    y = np.where(is_infected, state.y, (state.y + 1) * (1.5 + np.sin(np.arange(system.size)))[:, None])
    before, after = rates_at(system, t, y, inputs.p), rates_at(system, t, y.repeat(moved.width, 1), moved.p)
    is_same = (np.abs(after - before) < 1e-60).all() and (moved.y == inputs.y).all()
    return bool(is_same) and "r0_state" not in system.routines


def _imbalance(system: System, inputs: Inputs, state: DiseaseFree, direction: Floats, value: float) -> Floats:
    """(F - R0 V) times a direction, at each member's own disease-free state."""
    with np.errstate(all="ignore"):
        t, seeds = np.float64(system.start), np.zeros(state.y.shape)
        seeds[rows_with_role(system, "infected")] = direction[:, None]
        held, _ = switches_of(system).settle(t, state.y, inputs.p)
        blocks = system.call("infection_tangent", t, state.y, inputs.p, held, 0.0, unpack(seeds, system.state_shapes))
    shapes = [term.shape for term in system.states if term.role == "infected"] * 2
    gains, losses = np.split(pack(blocks, shapes, inputs.width), 2)
    return np.asarray(gains - value * losses + (np.nan if state.problems else 0))


def _finite(number: float) -> float | None:
    return float(number) + 0.0 if math.isfinite(number) else None
