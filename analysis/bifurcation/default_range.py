"""Choosing the parameter and range for a bifurcation diagram when nobody has named them."""

from collections.abc import Mapping

import numpy as np

from cmpc.analysis.bifurcation.threshold import r0_along
from cmpc.analysis.setting import Setting
from cmpc.dsl.graph import FlowGraph, Kind, reached

_MOST_TRIED = 8


def default_range(
    graph: FlowGraph, setting: Setting, elasticities: Mapping[str, float | None]
) -> tuple[str, float, float] | None:
    """One that takes R0 through 1, preferably a declared one, or one of infection; or else the first declared range."""
    scalars = [parameter for parameter in graph.of_kind(Kind.PARAMETER) if not parameter.axes]
    infections = [flow.rate.value for flow in graph.flows if flow.is_new_infection]
    infecting = {ref.name for ref in reached(infections, graph.quantities)}
    ranked = sorted(
        (parameter for parameter in scalars if abs(elasticities.get(parameter.name) or 0) > 1e-9),
        key=lambda q: (
            q.bounds is None,
            q.name not in infecting,
            -round(min(1, abs(elasticities[q.name] or 0)), 1),
            (elasticities[q.name] or 0) < 0,
        ),
    )
    for parameter in ranked[:_MOST_TRIED]:
        value = float(setting.system.parameter_value(setting.inputs.p, parameter.name))
        low, high = parameter.bounds or (0, np.inf)
        grid = np.unique(np.clip(value * np.geomspace(1e-7, 1e4, 89), low, high))
        excess = r0_along(setting, parameter.name, grid) - 1
        crossings = np.flatnonzero(excess[:-1] * excess[1:] <= 0)
        if value > 0 and crossings.size:
            beyond = float(grid[crossings[0] + 1])
            if high <= 20 * beyond:
                return parameter.name, low, high
            end = max(2.5 * beyond, 1.2 * value if value < 10 * beyond else 0)
            return parameter.name, low, min(high, float(f"{end:.1e}"))
    return next(((q.name, *q.bounds) for q in [*ranked, *scalars] if q.bounds and q.bounds[0] < q.bounds[1]), None)
