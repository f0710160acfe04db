"""Trying a claim at other parameter values, and reading its two sides there."""

from collections.abc import Iterator

import numpy as np

from cmpc.analysis.dynamics import Setting
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl import expressions as e
from cmpc.dsl.evaluate import Evaluator
from cmpc.dsl.graph import STATE_KINDS, FlowGraph, Kind, Quantity


def other_settings(graph: FlowGraph, setting: Setting, count: int) -> Iterator[Setting]:
    """Random values for the parameters, but for those that the scenario sets.

    Some lie near the values in use, so that the claim's subject tends to exist. The rest have every parameter of the
    order of 1, where no term is too small to show.
    """
    system, generator = setting.system, np.random.default_rng(0)
    scenario = system.scenarios[setting.scenario] if setting.scenario else {}
    fixed = {name.partition("[")[0] for name in scenario}
    fixed |= {name for (own, _), names in system.scenario_inputs.items() if own == setting.scenario for name in names}
    for trial in range(count):
        values = {}
        for parameter in graph.of_kind(Kind.PARAMETER):
            if parameter.name not in fixed:
                current = parameter_value(setting, parameter)
                spread, plain = (
                    generator.uniform(-1, 1, parameter.shape),
                    10 ** generator.uniform(-1.5, 0, parameter.shape),
                )
                near = np.where(current == 0, 0.1 * plain, current * (1.5, 4, 30)[trial % 3] ** spread)
                value = np.where(current > 10, near, plain) if trial % 2 else near
                if parameter.bounds:
                    low, high = parameter.bounds
                    value = np.where(
                        (low < value) & (value < high), value, generator.uniform(low, high, parameter.shape)
                    )
                values[parameter.name] = value
        yield setting.changed(values)


def parameter_value(setting: Setting, parameter: Quantity) -> Floats:
    return np.reshape(getattr(setting.inputs.p, setting.system.by_name[parameter.name].attribute), parameter.shape)


def value_at(graph: FlowGraph, setting: Setting, expr: e.Expr, state: Floats, r0: float) -> float:
    """An expression at a state and the start time. `r0` serves unless the model has an R0 of its own."""
    system, start = setting.system, float(graph.start)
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
            rows = slice(system.first_rows[quantity.name], system.first_rows[quantity.name] + quantity.size)
            values[quantity.name] = state[rows].reshape(quantity.shape)
            initial[quantity.name] = setting.inputs.y[rows, 0].reshape(quantity.shape)
        else:
            values[quantity.name] = evaluate.full(quantity.value, quantity.axes)
    return float(evaluate(expr))


def spelled_values(graph: FlowGraph, setting: Setting) -> str:
    scalars = [parameter for parameter in graph.of_kind(Kind.PARAMETER) if not parameter.axes]
    return ", ".join(f"{parameter.name} = {float(parameter_value(setting, parameter)):.6g}" for parameter in scalars)
