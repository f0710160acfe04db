"""Trying a claim at other parameter values, and reading its two sides there."""

from collections.abc import Iterator

import numpy as np

from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl import expressions as e
from cmpc.dsl.evaluate import Evaluator
from cmpc.dsl.graph import STATE_KINDS, FlowGraph, Kind, Quantity


def other_settings(graph: FlowGraph, setting: Setting, count: int, initials: frozenset[str]) -> Iterator[Setting]:
    """Random values for the parameters and for these initial values, but for what the scenario sets.

    Some lie near the values in use, so that the claim's subject tends to exist. The rest have every small parameter
    of the order of 1, where no term is too small to show.
    """
    system, generator = setting.system, np.random.default_rng(0)
    fixed = set(system.scenarios[setting.scenario]) if setting.scenario else set()
    fixed |= {name for (own, _), names in system.scenario_inputs.items() if own == setting.scenario for name in names}
    currents = {parameter.name: parameter_value(setting, parameter) for parameter in graph.of_kind(Kind.PARAMETER)}
    currents |= {
        state.name: _rows_of(state, setting, setting.inputs.y[:, 0]) for state in graph.states if state.name in initials
    }
    for trial in range(count):
        values = {}
        for name, current in currents.items():
            quantity = graph.quantities[name]
            spread, plain = generator.uniform(-1, 1, current.shape), 10 ** generator.uniform(-1.5, 0, current.shape)
            near = np.where(current == 0, 0.1 * plain, current * (1.5, 4, 30)[trial % 3] ** spread)
            value = np.where(current > 10, near, plain) if trial % 2 else near
            if quantity.bounds:
                low, high = quantity.bounds
                value = np.where((low < value) & (value < high), value, generator.uniform(low, high, current.shape))
            if name not in fixed:
                is_fixed = np.reshape([element in fixed for element in quantity.element_names], current.shape)
                values[name] = np.where(is_fixed, current, value)
        yield setting.changed(values)


def _rows_of(state: Quantity, setting: Setting, y: Floats) -> Floats:
    first = setting.system.first_rows[state.name]
    return y[first : first + state.size].reshape(state.shape)


def parameter_value(setting: Setting, parameter: Quantity) -> Floats:
    return setting.system.parameter_value(setting.inputs.p, parameter.name)


def value_at(graph: FlowGraph, setting: Setting, expr: e.Expr, state: Floats, r0: float) -> float:
    """An expression at a state and the start time. `r0` serves unless the model has an R0 of its own."""
    start = float(graph.start)
    quantities = {"R0": Quantity("R0", Kind.PARAMETER, (), expr, expr.span), **graph.quantities}
    values: dict[str, Floats] = {"R0": np.array(r0)}
    initial: dict[str, Floats] = {}
    evaluate = Evaluator(quantities, values, start, initial)
    for quantity in map(graph.quantities.__getitem__, graph.order):
        if quantity.kind is Kind.PARAMETER:
            values[quantity.name] = parameter_value(setting, quantity)
        elif quantity.kind is Kind.INTEGRAL:
            values[quantity.name] = np.full(quantity.shape, np.nan)
        elif quantity.kind in STATE_KINDS:
            values[quantity.name] = _rows_of(quantity, setting, state)
            initial[quantity.name] = _rows_of(quantity, setting, setting.inputs.y[:, 0])
        else:
            values[quantity.name] = evaluate.full(quantity.value, quantity.axes)
    return float(evaluate(expr))


def spelled_values(graph: FlowGraph, setting: Setting) -> str:
    scalars = [parameter for parameter in graph.of_kind(Kind.PARAMETER) if not parameter.axes]
    values = {parameter.name: parameter_value(setting, parameter) for parameter in scalars}
    values |= {
        f"initial({name})": np.asarray(value, dtype=float)
        for name, value in setting.initial.items()
        if not np.ndim(value)
    }
    return ", ".join(f"{name} = {float(value):.6g}" for name, value in values.items()) or "other values"
