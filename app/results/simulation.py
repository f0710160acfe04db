"""A run as the library returns it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.graph import FlowGraph
from cmpc.files import pandas, replacing
from cmpc.report.plots.runs import plot
from cmpc.report.text import runs
from cmpc.results.plotting import PathLike, Plotted, saved_or_shown

if TYPE_CHECKING:
    import pandas as pd

    from cmpc.report.plots.canvas import Figure


class Simulation(Run, Plotted):
    """A generated module's `Run`, with plots and data frames."""

    _graph: FlowGraph

    def _figure(self, names: list[str] | None = None) -> "Figure":
        return plot(self, self._graph, names)

    def plot(self, path: PathLike | None = None, names: list[str] | None = None) -> "Figure":
        """Draw everything or these `names`, and save to `path` if given. A batch shows its median and bands."""
        return saved_or_shown(self._figure(names), path)

    def to_csv(self, path: PathLike) -> None:
        with replacing(Path(path)) as file:
            self.write_csv(file)

    def to_pandas(self) -> "pd.DataFrame":
        """The columns of the CSV: `t` and then `columns`, after `member` for a batch or `run` if stochastic."""
        members, times = np.divmod(np.arange(self._inputs.width * len(self.t)), len(self.t))
        index = ([("run", members)] if self.seed is not None else [("member", members)] * bool(self._inputs.batch)) + [
            ("t", self.t[times])
        ]
        columns = [*index, *((name, self[name].ravel()) for name in self.columns)]
        frame: pd.DataFrame = pandas().concat([pandas().Series(values, name=name) for name, values in columns], axis=1)
        return frame

    def to_dict(self) -> dict[str, object]:
        """For JSON, with None for each value that is not a finite number."""
        columns = {name: _with_nulls(self[name]) for name in self.columns}
        return {
            "t": self.t.tolist(),
            "columns": columns,
            "backend": self.backend,
            "warnings": self.warnings,
        } | self._stochastic_keys()

    def _stochastic_keys(self) -> dict[str, Any]:
        if self.seed is None:
            return {}
        extinction = self.extinction() if runs.can_go_extinct(self._graph) else None
        return {"seed": self.seed, "extinction": None if extinction is None else _with_nulls(extinction)}

    def summary(self) -> str:
        if self.seed is not None and len(self._inputs.batch) == 1 and not self.failures:
            return runs.stochastic_summary(self, self._graph)
        return repr(self) if self._inputs.batch else runs.summary(self, self._graph)


def _with_nulls(values: Floats) -> Any:
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
