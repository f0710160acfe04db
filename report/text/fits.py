"""A fit as text, as a scenario, and as a plot."""

from typing import TYPE_CHECKING

import numpy as np

from cmpc.analysis.fitting.estimation import Estimate, Fit
from cmpc.analysis.fitting.noise import NOISES
from cmpc.compiler.symbolic.printing import spelled_name
from cmpc.dsl.diagnostics import printable
from cmpc.report.plots.runs import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOISE_NAMES = {"poisson": "Poisson", "negbin": "negative-binomial", "lognormal": "log-normal"}


def _title(fit: Fit) -> str:
    count = sum(len(series.times) for series in fit.series)
    return f"Fitted to {count} observations, with {_NOISE_NAMES.get(fit.noise, fit.noise)} noise"


def _row(name: str, estimate: Estimate) -> list[str]:
    low, high = ("no limit" if end is None else f"{end:.5g}" for end in (estimate.low, estimate.high))
    return [name, f"{estimate.value:.6g}", f"{low} to {high}", "" if estimate.determined else "not determined"]


def fit_text(fit: Fit, scenario: str) -> str:
    rows = [["", "estimate", "95% interval", ""], *(_row(*item) for item in fit.estimates.items())]
    rows += [_row("R0 (derived)" if "R0" in fit.estimates else "R0", fit.r0)] if fit.r0 else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [_title(fit), "", *("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows), ""]
    lines.append(f"Log-likelihood {fit.log_likelihood:.6g}, AIC {fit.aic:.6g}")
    lines += [
        f"Noise of '{s.column}': {NOISES[fit.noise].spread_name} {s.spread:.4g}"
        for s in fit.series
        if s.spread is not None
    ]
    return "\n".join(map(printable, [*lines, *[""] * bool(fit.notes), *fit.notes, "", *scenario.splitlines()]))


def scenario_text(fit: Fit, name: str) -> str:
    width = max(len(spelled_name(key)) for key in fit.values)
    lines = [f'scenario {name} "{_title(fit)}"']
    for key, value in fit.values.items():
        text = f"{float(value):.9g}" if not np.ndim(value) else str(np.asarray(value).tolist())
        own = [each for other, each in fit.estimates.items() if key in (other, other.partition("[")[0])]
        remark = "  # not determined by the data" * any(not each.determined for each in own)
        lines.append(f"  {spelled_name(key):<{width}} = {text}{remark}")
    return "\n".join([*lines, ""])


def fit_plot(fit: Fit, unit: str | None) -> "Figure":
    from matplotlib.figure import Figure

    from cmpc.report.plots.fonts import lettered

    figure = Figure(figsize=(7, 0.4 + 3.9 * len(fit.series)), layout="constrained", dpi=150)
    grid = figure.subplots(2 * len(fit.series), sharex=True, height_ratios=[3, 1] * len(fit.series))
    for series, above, below in zip(fit.series, grid[::2], grid[1::2], strict=True):
        (curve,) = above.plot(*series.curve, color=COLOURS[0], linewidth=2)
        (points,) = above.plot(series.times, series.observed, "o", color="black", markersize=4.5, clip_on=False)
        legend = above.legend([points, curve], [" ", " "], frameon=False)
        for text, words in zip(
            legend.get_texts(), (f"{series.column[:40]}, observed", f"{series.subject[:40]}, fitted"), strict=True
        ):
            text.set(**lettered(None, words))
        above.set_yscale("log" if fit.noise == "lognormal" else "linear")
        below.axhspan(-1.96, 1.96, color="0.93", linewidth=0)
        below.axhline(0, color="0.5", linewidth=0.8)
        below.plot(series.times, series.residuals, "o", color=COLOURS[1], markersize=4, clip_on=False)
        below.set_ylabel("Residual")
        for axes in (above, below):
            axes.spines[["top", "right"]].set_visible(False)
    grid[0].set_title(_title(fit), loc="left")
    grid[-1].xaxis.label.set(**lettered(None, f"Time ({unit})" if unit else "Time"))
    return figure
