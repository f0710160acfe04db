"""Bifurcation diagrams, tornado plots and contours of R0."""

from typing import TYPE_CHECKING

import numpy as np

from cmpc.analysis.bifurcation.branches import Bifurcation
from cmpc.analysis.sensitivity.indices import Sensitivity
from cmpc.analysis.sensitivity.r0_grid import R0Grid
from cmpc.report.maths.notation import joined
from cmpc.report.maths.symbols import Symbols
from cmpc.report.plots.runs import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cmpc.report.plots.canvas import Figure

_LINES = {"stable": ("-", COLOURS[0]), "unstable": ("--", COLOURS[1]), "undecided": (":", "0.5")}
_MARKERS = {"pitchfork": "^", "transcritical": "s", "fold": "o", "hopf": "D"}


def _canvas(title: str, height: float = 4.4) -> tuple["Figure", "Axes"]:
    from cmpc.report.plots.canvas import Figure

    figure = Figure(figsize=(7, height), layout="constrained", dpi=150)
    axes = figure.subplots()
    axes.set_title(title, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def bifurcation_plot(found: Bifurcation, names: list[str] | None, titled: bool = True) -> "Figure":
    """The sum of `names` against the parameter: by default the infected, or else the first state."""
    from cmpc.report.plots.fonts import lettered

    states = list(found.branches[0].states if found.branches else found.points[0].state if found.points else ())
    chosen = [
        state
        for state in states
        if {state, state.partition("[")[0]}.intersection(names or found.infected or states[:1])
    ]
    if names and not chosen:
        raise ValueError(f"the diagram can show {', '.join(states[:20])}")
    is_at_r0 = found.direction and found.thresholds[0].is_overall
    title = f"{str(found.direction).capitalize()} bifurcation at R0 = 1" if is_at_r0 else "Equilibria"
    figure, axes = _canvas(title * titled, 4.4 if titled else 3.4)
    handles = {}
    for branch in found.branches:
        total = sum(branch.states[state] for state in chosen)
        for word, (dashes, colour) in _LINES.items():
            is_drawn = np.array(branch.stability) == word
            if is_drawn.sum() > 1:
                (handles[word],) = axes.plot(
                    branch.values, np.where(is_drawn, total, np.nan), dashes, color=colour, linewidth=2
                )
    for point in found.points:
        height = sum(point.state[state] for state in chosen)
        (handles[point.kind.replace("hopf", "Hopf")],) = axes.plot(
            point.value, height, _MARKERS[point.kind], color="black", markerfacecolor="white", clip_on=False
        )
    axes.set_xlim(*found.range)
    axes.ticklabel_format(scilimits=(-3, 6), useMathText=True)
    symbols, summed = Symbols([found.parameter, *states]), chosen if len(chosen) <= 4 else names
    axes.xaxis.label.set(**lettered(symbols.element(found.parameter)))
    axes.yaxis.label.set(
        **lettered(joined(list(map(symbols.element, summed)), "+")) if summed else lettered(None, "All infected")
    )
    axes.grid(color="0.92")
    if handles:
        axes.legend(handles.values(), handles.keys(), frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure


def tornado_plot(found: Sensitivity) -> "Figure":
    kinds = list(next(iter(found.indices.values())))
    names = sorted(found.indices, key=lambda name: abs(found.indices[name][kinds[-1]]["value"]))
    figure, axes = _canvas(f"Sensitivity of {found.of}", 1.4 + 0.3 * len(kinds) * len(names))
    for number, kind in enumerate(kinds):
        value, low, high = (
            np.array([found.indices[name][kind][key] for name in names]) for key in ("value", "low", "high")
        )
        colours = [COLOURS[int(v > 0) if kind == "prcc" else number] for v in value]
        places = np.arange(len(names)) - 0.8 * (number - (len(kinds) - 1) / 2) / len(kinds)
        label = {"first": "First order", "total": "Total"}.get(kind)
        axes.barh(
            places, value, 0.7 / len(kinds), xerr=[value - low, high - value], color=colours, capsize=2, label=label
        )
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.axvline(0, color="black", linewidth=0.8)
    if found.method == "prcc":
        axes.set(xlim=(-1.02, 1.02), xlabel="Partial rank correlation, with 95% interval")
    else:
        axes.set_xlabel("Share of the variance, with 95% interval")
        axes.legend(frameon=False, loc="lower right")
    return figure


def contour_plot(grid: R0Grid) -> "Figure":
    (first, across), (second, up) = grid.values.items()
    figure, axes = _canvas("R0", 5)
    r0 = np.ma.masked_invalid(grid.r0.T)
    figure.colorbar(axes.contourf(across, up, r0, levels=12, cmap="viridis"), label="R0")
    if r0.min() < 1 < r0.max():
        axes.clabel(axes.contour(across, up, r0, levels=[1], colors="white", linewidths=2), fmt="R0 = %g")
    axes.set_xlabel(first, parse_math=False)
    axes.set_ylabel(second, parse_math=False)
    return figure
