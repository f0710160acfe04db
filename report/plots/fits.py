"""A fit as a plot."""

from typing import TYPE_CHECKING

from cmpc.analysis.fitting.estimation import Fit
from cmpc.report.plots.runs import COLOURS
from cmpc.report.text.fits import fit_title

if TYPE_CHECKING:
    from cmpc.report.plots.canvas import Figure


def fit_plot(fit: Fit, unit: str | None) -> "Figure":
    from cmpc.report.plots.canvas import Figure
    from cmpc.report.plots.fonts import lettered

    figure = Figure(figsize=(7, 0.4 + 3.9 * len(fit.series)), layout="constrained", dpi=150)
    grid = figure.subplots(2 * len(fit.series), sharex=True, height_ratios=[3, 1] * len(fit.series))
    for series, above, below in zip(fit.series, grid[::2], grid[1::2], strict=True):
        band = above.fill_between(series.curve[0], *series.band, color=COLOURS[0], alpha=0.2, linewidth=0)
        (curve,) = above.plot(*series.curve, color=COLOURS[0], linewidth=2)
        (points,) = above.plot(series.times, series.observed, "o", color="black", markersize=4.5, clip_on=False)
        legend = above.legend([points, (band, curve)], [" ", " "], frameon=False)
        for text, words in zip(
            legend.get_texts(),
            (f"{series.column[:40]}, observed", f"{series.subject[:40]}, fitted, with 95% band"),
            strict=True,
        ):
            text.set(**lettered(None, words))
        above.set_yscale("log" if fit.noise == "lognormal" else "linear")
        below.axhspan(-1.96, 1.96, color="0.93", linewidth=0)
        below.axhline(0, color="0.5", linewidth=0.8)
        below.plot(series.times, series.residuals, "o", color=COLOURS[1], markersize=4, clip_on=False)
        below.set_ylabel("Residual")
        for axes in (above, below):
            axes.spines[["top", "right"]].set_visible(False)
    grid[-1].locator_params(axis="x", steps=[1, 2, 5, 10])
    grid[0].set_title(fit_title(fit), loc="left")
    grid[-1].xaxis.label.set(**lettered(None, f"Time ({unit})" if unit else "Time"))
    return figure
