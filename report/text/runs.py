"""A run as a short summary."""

import numpy as np

from cmpc.compiler.runtime.results import Run
from cmpc.dsl.diagnostics import printable
from cmpc.dsl.graph import FlowGraph, Kind

_MOST_SUMMARY_LINES = 40


def summary(run: Run, graph: FlowGraph) -> str:
    unit = f" {graph.time_unit}" if graph.time_unit else ""
    names = run.columns[:_MOST_SUMMARY_LINES]
    width = max(map(len, names))
    lines = [
        f"{printable(graph.name)}, t = {run.t[0]:g} to {run.t[-1]:g}{unit}",
        "",
        f"{'':<{width}}  {'start':>12}  {'end':>12}  {'highest row':>12}  {'at t':>8}",
    ]
    for name in names:
        values = run[name]
        peak = int(np.nan_to_num(values, nan=-np.inf).argmax())
        lines.append(
            f"{name:<{width}}  {values[0]:>12.7g}  {values[-1]:>12.7g}  {values[peak]:>12.7g}  {run.t[peak]:>8.5g}"
        )
    if len(run.columns) > len(names):
        lines.append(f"... and {len(run.columns) - len(names)} more")
    return "\n".join([*lines, "", "For every row, add -o FILE.csv or pipe the output."])


def shows_extinction(run: Run, graph: FlowGraph) -> bool:
    infected = [name for name in graph.infected_names if graph.quantities[name].kind is Kind.COMPARTMENT]
    return bool(infected) and all(name in run for name in infected)


def stochastic_summary(run: Run, graph: FlowGraph) -> str:
    names, unit = run.columns[:_MOST_SUMMARY_LINES], f" {graph.time_unit}" if graph.time_unit else ""
    count, room = len(run[names[0]]), max(map(len, names))
    lines = [
        f"{printable(graph.name)} at t = {run.t[-1]:g}{unit}, over {count:,} stochastic runs (seed {run.seed})",
        "",
    ]
    lines.append(" " * room + "".join(f"  {title:>12}" for title in ("mean", "5%", "median", "95%")))
    for name in names:
        last = run[name][:, -1]
        lines.append(
            f"{name:<{room}}" + "".join(f"  {v:>12.7g}" for v in (last.mean(), *np.percentile(last, [5, 50, 95])))
        )
    if shows_extinction(run, graph):
        share = float(run.extinction()[-1])
        # Wilson's interval, which stays sensible where no run or every run is extinct
        pull = 1.96**2 / count
        middle, reach = (share + pull / 2) / (1 + pull), np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
        lines += [
            "",
            (
                f"Chance that the infection is extinct by then: {share:.3g} "
                f"(95% interval {abs(middle - reach):.3f} to {middle + reach:.3f})"
            ),
        ]
    return "\n".join([*lines, "", "For every row, add -o FILE.csv or pipe the output."])
