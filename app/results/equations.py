"""The differential equations as the library returns them."""

from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.dsl.graph import FlowGraph
from cmpc.report.text import equations


class Equations(equations.Equations):
    """The differential equations and their Jacobian, with lets kept by name. It prints as text.

    Examples
    --------
    >>> equations = cmpc.load("sir").equations()
    >>> print(equations)
    Equations...
    """

    def __init__(self, graph: FlowGraph) -> None:
        super().__init__(Expansion(graph, inline=False))

    def __reduce__(self) -> tuple[type["Equations"], tuple[FlowGraph]]:
        return Equations, (self._expansion.graph,)

    def __repr__(self) -> str:
        return f"<Equations of {self._expansion.graph.name}>"

    def _repr_html_(self) -> str:
        from cmpc.report.document.blocks import Heading
        from cmpc.report.document.formulation import Formulation
        from cmpc.report.document.notebook import equation_blocks, notebook_html
        from cmpc.report.maths.typesetter import Typesetter

        graph = self._expansion.graph
        return notebook_html(
            [*equation_blocks(graph), Heading("Jacobian", 3), *Formulation(Typesetter(graph)).jacobian()]
        )
