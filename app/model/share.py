"""Making files for others from a model: modules, diagrams, pages and SBML."""

import keyword
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from cmpc.compiler.names import module_name
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.files import replacing, require_generated
from cmpc.results.plotting import PathLike

# These bring in much of SciPy, so they wait until a method needs them.
if TYPE_CHECKING:
    from cmpc.report.document.page import ModelPage
    from cmpc.results.documents import Diagram
from cmpc.model.declarations import Declarations


class Exports(Declarations):
    def compile(self, folder: PathLike = ".", *, native: bool = False) -> Path:
        """Write the standalone module `folder/<name>.py`. With `native`, it carries its C kernel too."""
        path = Path(folder) / f"{module_name(self.name)}.py"
        require_generated(path)
        if path.stem in (*sys.stdlib_module_names, "numpy", "scipy") or keyword.iskeyword(path.stem):
            message = f"Python has a '{path.stem}' of its own, so {path.name} may not import or run; rename the model"
            warn(message)
        source = self._compiled.module_source(native)
        with replacing(path) as file:
            file.write(source)
        return path

    def diagram(self, *, strata: bool = False, drivers: bool = False, totals: bool = False) -> "Diagram":
        """The flow diagram. It can have a box for each stratum, dashes from who drives infection, and total rates."""
        from cmpc.results.documents import Diagram

        return Diagram(self._graph, strata, drivers, totals)

    def docs(
        self,
        folder: PathLike = ".",
        *,
        format: str = "html",
        time_limit: float | None = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
    ) -> Path:
        """Write `folder/<name>.<format>`, in `html`, `md` or `tex`. A slow part gets `time_limit` seconds."""
        from cmpc.results.documents import write_pages

        return write_pages([self._page(time_limit, params, initial, scenario)], Path(folder), format)[0]

    def _page(self, time_limit: float | None, params: Values, initial: Values, scenario: str | None) -> "ModelPage":
        from cmpc.report.document.page import ModelPage

        return ModelPage(self._graph, self._setting(params, initial, scenario), time_limit)

    def to_sbml(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> str:
        """The model as SBML Level 3 Version 2, at these values."""
        from cmpc.exchange import exported_text

        self._require_small(inline=False)
        return exported_text(self._graph, self._setting(params, initial, scenario))
