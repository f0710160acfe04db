"""A loaded model: the library's way in to everything that the commands do."""

from cmpc.dsl.graph import FlowGraph
from cmpc.model.derive import Derivations
from cmpc.model.run import Runs
from cmpc.model.share import Exports


class Model(Derivations, Runs, Exports):
    def __reduce__(self) -> tuple[type["Model"], tuple[FlowGraph]]:
        return type(self), (self._graph,)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(state.name for state in self._graph.states)}>"

    def _repr_html_(self) -> str:
        from cmpc.report.document.notebook import model_blocks, notebook_html

        return notebook_html(model_blocks(self._graph))
