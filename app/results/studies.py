"""The results of analyses as the library returns them: the same data, with text, plots and data frames."""

from typing import TYPE_CHECKING

from cmpc.analysis.bifurcation import branches
from cmpc.analysis.equilibria import listing
from cmpc.analysis.sensitivity import indices, r0_grid
from cmpc.dsl.graph import FlowGraph
from cmpc.files import pandas
from cmpc.report.plots import charts
from cmpc.report.text import studies
from cmpc.results.plotting import PathLike, Plotted, saved_or_shown

if TYPE_CHECKING:
    import pandas as pd

    from cmpc.report.plots.canvas import Figure


class Equilibria(listing.Equilibria):
    _graph: FlowGraph

    def __str__(self) -> str:
        return studies.equilibria_text(self)

    def _repr_html_(self) -> str:
        from cmpc.report.document import findings
        from cmpc.report.document.notebook import notebook_html
        from cmpc.report.maths.typesetter import Typesetter

        return notebook_html(findings.equilibria(self, Typesetter(self._graph)))

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each equilibrium, under the index (`stability`, `dimension`)."""
        index = [(found.stability, found.dimension) for found in self.equilibria]
        rows = pandas().MultiIndex.from_tuples(index, names=["stability", "dimension"])
        frame: pd.DataFrame = pandas().DataFrame([found.state for found in self.equilibria], index=rows)
        return frame


class Bifurcation(branches.Bifurcation, Plotted):
    def __str__(self) -> str:
        return studies.bifurcation_text(self)

    def _figure(self, names: list[str] | None = None) -> "Figure":
        return charts.bifurcation_plot(self, names)

    def plot(self, path: PathLike | None = None, names: list[str] | None = None) -> "Figure":
        """Draw the sum of `names`, or of the infected, against the parameter."""
        return saved_or_shown(self._figure(names), path)

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each point of each branch, under the index (`branch`, `stability`, the parameter)."""
        index = [
            (n, *point)
            for n, branch in enumerate(self.branches)
            for point in zip(branch.stability, branch.values, strict=True)
        ]
        rows = [
            dict(zip(b.states, state, strict=True))
            for b in self.branches
            for state in zip(*b.states.values(), strict=True)
        ]
        frame: pd.DataFrame = pandas().DataFrame(
            rows, pandas().MultiIndex.from_tuples(index, names=["branch", "stability", self.parameter])
        )
        return frame


class Sensitivity(indices.Sensitivity, Plotted):
    def __str__(self) -> str:
        return studies.sensitivity_text(self)

    def _figure(self) -> "Figure":
        return charts.tornado_plot(self)

    def plot(self, path: PathLike | None = None) -> "Figure":
        return saved_or_shown(self._figure(), path)

    def to_pandas(self) -> "pd.DataFrame":
        rows = [
            {"name": name, "index": kind, **index}
            for name, indices in self.indices.items()
            for kind, index in indices.items()
        ]
        frame: pd.DataFrame = pandas().DataFrame(rows)
        return frame


class R0Grid(r0_grid.R0Grid, Plotted):
    def __str__(self) -> str:
        return studies.grid_text(self)

    def _figure(self) -> "Figure":
        return charts.contour_plot(self)

    def plot(self, path: PathLike | None = None) -> "Figure":
        return saved_or_shown(self._figure(), path)

    def to_pandas(self) -> "pd.DataFrame":
        frame: pd.DataFrame = pandas().DataFrame(
            self.r0, *(pandas().Index(values, name=name) for name, values in self.values.items())
        )
        return frame
