"""A run as a short summary, and as a plot."""

from typing import TYPE_CHECKING

import numpy as np

from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.diagnostics import printable
from cmpc.dsl.graph import FlowGraph, Kind, Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_MOST_PANELS, _MOST_SUMMARY_LINES, _MOST_STRATA_SHOWN = 5, 40, 7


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


def plot(run: Run, graph: FlowGraph, names: list[str] | None) -> "Figure":
    """The compartments share a panel, with strata added up. Each variable and output has its own."""
    from matplotlib.figure import Figure

    panels = [
        (f"{quantity.description or quantity.name}", _strata(run, quantity))
        for quantity in graph.of_kind(Kind.VARIABLE, Kind.OUTPUT)
    ]
    totals = {_label(quantity): _total(run[quantity.name], quantity) for quantity in graph.of_kind(Kind.COMPARTMENT)}
    panels = ([("", totals)] if totals else []) + panels[:_MOST_PANELS]
    if names:
        panels = [
            (
                "",
                {
                    label: v
                    for name in names
                    for label, v in (
                        _strata(run, graph.quantities[name]) if name in graph.quantities else {name: run[name]}
                    ).items()
                },
            )
        ]
    heights = [3.4] + [1.5] * (len(panels) - 1)
    figure = Figure(figsize=(8.5, sum(heights) + 0.8), layout="constrained", dpi=150)
    grid = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (title, curves) in zip(grid, panels, strict=True):
        _draw(axes, run.t, curves, title)
    grid[0].set_title(printable(graph.description or graph.name)[:90], loc="left", parse_math=False)
    grid[-1].set_xlabel(f"Time ({graph.time_unit})" if graph.time_unit else "Time", parse_math=False)
    return figure


def _label(quantity: Quantity) -> str:
    name = f"{quantity.name} (all strata)" if quantity.axes else quantity.name
    return f"{name}: {quantity.description}" if quantity.description else name


def _total(values: Floats, quantity: Quantity) -> Floats:
    return np.asarray(values.sum(axis=tuple(range(-1 - len(quantity.axes), -1))))


def _strata(run: Run, quantity: Quantity) -> dict[str, Floats]:
    return {name: run[name] for name in quantity.element_names[:100]}


def _draw(axes: "Axes", t: Floats, curves: dict[str, Floats], title: str) -> None:
    handles = []
    for number, values in enumerate(curves.values()):
        colour, dashes = COLOURS[number % len(COLOURS)], _DASHES[number // len(COLOURS) % len(_DASHES)]
        members = values.reshape(-1, len(t))
        if len(members) > 1:
            axes.fill_between(t, *np.nanpercentile(members, [5, 95], axis=0), color=colour, alpha=0.18, linewidth=0)
        handles += axes.plot(
            t, np.nanmedian(members, axis=0) if len(members) > 1 else members[0], dashes, color=colour, linewidth=1.8
        )
    if len(curves) <= 2 * _MOST_STRATA_SHOWN:
        labels = [printable(label if len(label) <= 40 else f"{label[:39]}…") for label in curves]
        legend = axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if title and title not in curves:
        axes.set_title(printable(title)[:100], loc="left", fontsize=9, parse_math=False)
    if axes.dataLim.y0 >= 0:
        axes.set_ylim(bottom=0)
    axes.margins(x=0)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
