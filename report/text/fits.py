"""A fit as text, and as a scenario."""

import numpy as np

from cmpc.analysis.fitting.estimation import Estimate, Fit
from cmpc.analysis.fitting.noise import NOISES
from cmpc.compiler.symbolic.printing import spelled_name
from cmpc.dsl.diagnostics import printable

_NOISE_NAMES = {"poisson": "Poisson", "negbin": "negative-binomial", "lognormal": "log-normal"}


def fit_title(fit: Fit) -> str:
    count = sum(len(series.times) for series in fit.series)
    return f"Fitted to {count} observations, with {_NOISE_NAMES.get(fit.noise, fit.noise)} noise"


def estimate_cells(estimate: Estimate) -> list[str]:
    ends = ((estimate.low, estimate.low_status), (estimate.high, estimate.high_status))
    low, high = (status if end is None else f"{end:.5g}" for end, status in ends)
    return [f"{estimate.value:.6g}", f"{low} to {high}", "" if estimate.determined else "not determined"]


def fit_text(fit: Fit, scenario: str) -> str:
    rows = [
        ["", "estimate", "95% interval", ""],
        *([name, *estimate_cells(each)] for name, each in fit.estimates.items()),
    ]
    rows += [["R0 (derived)" if "R0" in fit.estimates else "R0", *estimate_cells(fit.r0)]] if fit.r0 else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [*fit.read, "", fit_title(fit), "", *("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows), ""]
    lines.append(f"Log-likelihood {fit.log_likelihood:.6g}, AIC {fit.aic:.6g}")
    lines += [
        f"Noise of '{s.column}': {NOISES[fit.noise].spread_name} {s.spread:.4g}"
        for s in fit.series
        if s.spread is not None
    ]
    return "\n".join(map(printable, [*lines, *[""] * bool(fit.notes), *fit.notes, "", *scenario.splitlines()]))


def scenario_text(fit: Fit, name: str) -> str:
    width = max(len(spelled_name(key)) for key in fit.values)
    lines = [f'scenario {name} "{fit_title(fit)}"']
    for key, value in fit.values.items():
        text = f"{float(value):.9g}" if not np.ndim(value) else str(np.asarray(value).tolist())
        own = [each for other, each in fit.estimates.items() if key in (other, other.partition("[")[0])]
        remark = "  # not determined by the data" * any(not each.determined for each in own)
        lines.append(f"  {spelled_name(key):<{width}} = {text}{remark}")
    return "\n".join([*lines, ""])
