"""A run as a plot."""

from typing import TYPE_CHECKING

import numpy as np

from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.graph import FlowGraph, Kind, Quantity
from cmpc.report.maths.notation import Maths, width, words
from cmpc.report.maths.typesetter import Typesetter
from cmpc.report.text.runs import shows_extinction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cmpc.report.plots.canvas import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_MOST_PANELS, _MOST_STRATA_SHOWN = 5, 7
Curve = tuple[Maths, str, Floats]


def plot(run: Run, graph: FlowGraph, names: list[str] | None, titled: bool = True) -> "Figure":
    """The compartments share a panel, with strata added up. Each variable and output has its own."""
    from cmpc.report.plots.canvas import Figure
    from cmpc.report.plots.fonts import lettered

    symbols = Typesetter(graph).symbols

    def strata(name: str) -> list[Curve]:
        elements = graph.quantities[name].element_names[:100] if name in graph.quantities else [name]
        return [(symbols.element(element), "", run[element]) for element in elements]

    panels = [
        (quantity.description, strata(quantity.name))
        for quantity in graph.of_kind(Kind.VARIABLE, Kind.OUTPUT)
        if quantity.name in run
    ]
    totals = [
        (symbols.element(q.name), _remark(q), _total(run[q.name], q))
        for q in graph.of_kind(Kind.COMPARTMENT)
        if q.name in run
    ]
    panels = ([("", totals)] if totals else []) + panels[:_MOST_PANELS]
    is_batch = run[run.columns[0]].size > len(run.t)
    if run.seed is not None and run[run.columns[0]].ndim == 2 and shows_extinction(run, graph):
        panels.append(("Share of runs in which the infection is extinct", [(words("extinct"), "", run.extinction())]))
    if names:
        panels = [("", [curve for name in names for curve in strata(name)])]
    heights = [2.6] + [1.1] * (len(panels) - 1)
    # Margins in inches, set by hand: matplotlib's own layout takes longer than drawing the figure.
    legend = 0.75 + max(
        0.13 * width(symbol) + 0.07 * len(remark) for _, curves in panels for symbol, remark, _ in curves
    )
    across, down, gap = 5.6 + legend, sum(heights) + 0.42 * len(panels) + 0.35 + 0.25 * titled, 0.42 / np.mean(heights)
    margins = {
        "left": 0.8 / across,
        "right": 5.6 / across,
        "bottom": 0.52 / down,
        "top": 1 - (0.25 + 0.25 * titled) / down,
        "hspace": gap,
    }
    figure = Figure(figsize=(across, down), dpi=150)
    grid = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False, gridspec_kw=margins)[:, 0]
    for axes, (title, curves) in zip(grid, panels, strict=True):
        _draw(axes, run.t, curves)
        axes.set_title("", loc="right", fontsize=9, y=1).set(**lettered(None, title[:100]))
    if titled:
        figure.text(0.8 / across, 1 - 0.06 / down, "", fontsize=11, va="top").set(
            **lettered(None, (graph.description or graph.name)[:90])
        )
    if is_batch:
        grid[0].set_title("Median, with the middle 50% and 90% of the runs", loc="right", fontsize=9, y=1)
    grid[-1].xaxis.label.set(**lettered(None, f"Time ({graph.time_unit})" if graph.time_unit else "Time"))
    return figure


def _remark(quantity: Quantity) -> str:
    remark = " (all strata)" * bool(quantity.axes) + (f": {quantity.description}" if quantity.description else "")
    return remark if len(remark) <= 38 else f"{remark[:37]}…"


def _total(values: Floats, quantity: Quantity) -> Floats:
    return np.asarray(values.sum(axis=tuple(range(-1 - len(quantity.axes), -1))))


def _draw(axes: "Axes", t: Floats, curves: list[Curve]) -> None:
    from cmpc.report.plots.fonts import lettered

    handles = []
    for number, (_, _, values) in enumerate(curves):
        colour, dashes = COLOURS[number % len(COLOURS)], _DASHES[number // len(COLOURS) % len(_DASHES)]
        members = values.reshape(-1, len(t))
        for band in ((5, 95), (25, 75)) if len(members) > 1 else ():
            axes.fill_between(t, *np.nanpercentile(members, band, axis=0), color=colour, alpha=0.16, linewidth=0)
        handles += axes.plot(
            t, np.nanmedian(members, axis=0) if len(members) > 1 else members[0], dashes, color=colour, linewidth=1.8
        )
    if len(curves) <= 2 * _MOST_STRATA_SHOWN:
        blanks = [" "] * len(curves)
        legend = axes.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        for text, (symbol, remark, _) in zip(legend.get_texts(), curves, strict=True):
            text.set(**lettered(symbol, remark))
    if axes.dataLim.y0 >= 0:
        axes.set_ylim(bottom=0)
    axes.margins(x=0)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
