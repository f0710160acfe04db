"""Trying a claim at other parameter values, and reading its two sides there."""

from collections.abc import Iterator

import numpy as np

from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl import expressions as e
from cmpc.dsl.evaluate import Evaluator
from cmpc.dsl.graph import STATE_KINDS, FlowGraph, Kind, Quantity

_NEAR_TRIALS = 120


def other_values(
    graph: FlowGraph, setting: Setting, count: int, initials: frozenset[str]
) -> Iterator[dict[str, Floats]]:
    """Random values for the parameters and for these initial values, but for what the scenario sets.

    Some lie near the values in use, so that the claim's subject tends to exist. The rest have every small parameter
    of the order of 1, where no term is too small to show; or, later on, anywhere over several orders of magnitude.
    """
    system, generator = setting.system, np.random.default_rng(0)
    fixed = set(system.scenarios[setting.scenario]) if setting.scenario else set()
    fixed |= {name for (own, _), names in system.scenario_inputs.items() if own == setting.scenario for name in names}
    currents = {parameter.name: parameter_value(setting, parameter) for parameter in graph.of_kind(Kind.PARAMETER)}
    currents |= {
        state.name: _rows_of(state, setting, setting.inputs.y[:, 0]) for state in graph.states if state.name in initials
    }
    for trial in range(count):
        values, is_wide = {}, trial >= _NEAR_TRIALS
        for name, current in currents.items():
            quantity = graph.quantities[name]
            spread = generator.uniform(-1, 1, current.shape)
            plain = 10 ** generator.uniform(-3 if is_wide else -1.5, 2 if is_wide else 0, current.shape)
            near = np.where(current == 0, 0.1 * plain, current * (1.5, 4, 30)[trial % 3] ** (spread * (1 + is_wide)))
            value = rounded(np.where(current > 10, near, plain) if trial % 2 else near)
            if quantity.bounds:
                low, high = quantity.bounds
                anywhere = np.clip(rounded(generator.uniform(low, high, current.shape)), low, high)
                value = np.where((low < value) & (value < high) & (trial % 4 < 3), value, anywhere)
            if name not in fixed:
                is_fixed = np.reshape([element in fixed for element in quantity.element_names], current.shape)
                values[name] = np.where(is_fixed, current, value)
        yield values


def rounded(values: Floats, digits: int = 4) -> Floats:
    """So that a counterexample is short, and is the very one that was tried."""
    return np.reshape([float(f"{value:.{digits}g}") for value in np.ravel(values)], np.shape(values))


def backward_flows(setting: Setting) -> set[str]:
    """Those that are negative where every compartment is all but empty, which is the parameters' doing."""
    system, inputs = setting.system, setting.inputs
    y = np.where(system.is_compartment[:, None], 1e-9 * (inputs.y + 1e-3 * (np.abs(inputs.y).max() or 1)), inputs.y)
    shares = np.arange(24 if system.depends_on_time else 1) * 0.6180339887 % 1
    with np.errstate(all="ignore"):
        return {
            name
            for t in system.start + (system.end - system.start) * shares
            for name, values in system.quantities(t, y, inputs.p).items()
            if system.by_name[name].kind == "flow" and (values < 0).any()
        }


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


def set_values(setting: Setting) -> dict[str, float]:
    """What differs from the model's own values, by the names that `--set` takes."""
    values: dict[str, float] = {}
    for name, value in (setting.params | setting.initial).items():
        term = setting.system.by_name.get(name)
        names = term.element_names if term else [name]
        values |= dict(zip(names, np.broadcast_to(value, term.shape if term else ()).ravel().tolist(), strict=True))
    return values
