"""Fits as the library runs and returns them."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from cmpc.analysis.fitting import estimation
from cmpc.analysis.fitting.noise import NOISES
from cmpc.analysis.fitting.problem import Problem, unknown_of, with_tallies
from cmpc.analysis.fitting.series import Observations
from cmpc.analysis.ranges import Vary, by_name
from cmpc.analysis.setting import Setting
from cmpc.compiler.compiled import Compiled
from cmpc.compiler.runtime.inputs import find_element
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.dsl.graph import FlowGraph
from cmpc.files import pandas
from cmpc.report.plots.figures import picture_bytes
from cmpc.report.plots.fits import fit_plot
from cmpc.report.text import fits
from cmpc.results.plotting import PathLike, Plotted, saved_or_shown

if TYPE_CHECKING:
    import pandas as pd

    from cmpc.report.plots.canvas import Figure


class Fit(estimation.Fit, Plotted):
    """A model fitted to observations.

    Attributes
    ----------
    estimates : dict
        For each name, its `value`, the `low` and `high` ends of its 95% interval (None for no limit), and
        whether the data have `determined` it.
    r0 : Estimate or None
        The same for R0.
    noise : str
        The kind that was assumed.
    log_likelihood, aic : float
        At the optimum.
    series : list of Fitted
        Each with its `times`, `observed`, `fitted` and `residuals`.
    values : dict
        All that the fitted run sets.
    read : list of str
        Which rows, columns and times were taken from the table, and what was skipped.
    notes : list of str
        What a reader should know.

    Examples
    --------
    >>> data = {"t": [0, 10, 20, 30], "I": [1000, 500, 250, 125]}
    >>> fit = cmpc.load("sir").fit(data, "gamma", noise="poisson", initial={"S": 0, "I": 1000})
    >>> fit.series[0].fitted.round()
    array([1000.,  500.,  250.,  125.])
    """

    _graph: FlowGraph

    def __str__(self) -> str:
        return fits.fit_text(self, self.scenario())

    def _repr_html_(self) -> str:
        from cmpc.report.document.blocks import Picture
        from cmpc.report.document.notebook import fit_blocks, notebook_html

        picture = Picture("fit.svg", picture_bytes(self._figure(), "svg"), [], "The data and the fitted curve")
        return notebook_html([*fit_blocks(self), picture])

    def scenario(self, name: str = "fitted") -> str:
        """Write the fitted values as a scenario.

        Parameters
        ----------
        name : str, optional
            Its name. One that the model's scenarios have taken gets a number.

        Returns
        -------
        str
            Text to paste into the model.

        Examples
        --------
        >>> print(fit.scenario("school"))
        scenario school ...
        """
        taken = {scenario.name for scenario in self._graph.scenarios}
        free = (f"{name}_{count}" if count > 1 else name for count in range(1, len(taken) + 2))
        return fits.scenario_text(self, next(choice for choice in free if choice not in taken))

    def _figure(self) -> "Figure":
        return fit_plot(self, self._graph.time_unit)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each series with the model's curve, over its residuals.

        Parameters
        ----------
        path : path, optional
            A .png, .pdf or .svg file to save it to. Without one, it shows in Jupyter.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.

        Examples
        --------
        >>> figure = fit.plot("plot.png")
        """
        return saved_or_shown(self._figure(), path)

    def to_pandas(self) -> "pd.DataFrame":
        """Give it as a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each estimate.

        Examples
        --------
        >>> list(fit.to_pandas().index)
        ['gamma']
        """
        frame: pd.DataFrame = pandas().DataFrame(map(asdict, self.estimates.values()), index=list(self.estimates))
        return frame

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc fit --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> fit.to_dict()["noise"]
        'poisson'
        """
        series = [
            {key: np.asarray(value).tolist() for key, value in vars(each).items() if key != "curve"}
            for each in self.series
        ]
        return {
            "estimates": {name: asdict(estimate) for name, estimate in self.estimates.items()},
            "r0": self.r0 and asdict(self.r0),
            **{key: getattr(self, key) for key in ("noise", "log_likelihood", "aic", "read", "notes")},
            "series": series,
            "scenario": self.scenario(),
        }


def run_fit(
    graph: FlowGraph,
    setting: Setting,
    observations: Observations,
    estimate: Vary,
    noise: str,
    starts: int,
    seed: int,
    backend: str,
) -> Fit:
    setting.require_single()
    if noise not in NOISES:
        raise ValueError(f"unknown noise '{noise}'; choose from {', '.join(NOISES)}")
    unknowns = [unknown_of(setting, name, ends) for name, ends in by_name(estimate).items()]
    if not unknowns or len({unknown.name for unknown in unknowns}) < len(unknowns) or starts < 1:
        raise ValueError("a fit needs at least one start, and names to estimate that are all different")
    for series in observations.series:
        find_element(setting.system, series.name)
    counted, readers = with_tallies(graph, [series.name for series in observations.series if series.since is not None])
    if readers:
        setting = Setting(Compiled(counted).system, *setting.arguments)
    problem = Problem(setting, unknowns, observations.series, readers, NOISES[noise], backend)
    # Trial values far from the optimum may well overflow, or leave an output without a value.
    with np.errstate(all="ignore"), muted_warnings():
        fit = Fit(**vars(estimation.estimate(problem, noise, starts, seed, observations)))
    fit._graph = graph
    return fit
