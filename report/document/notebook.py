"""What a model shows of itself in Jupyter: its diagram and equations."""

from cmpc.dsl.graph import FlowGraph
from cmpc.report.document.blocks import Display, Picture, display
from cmpc.report.document.formulation import diagram
from cmpc.report.document.html import block_html, inline_svg
from cmpc.report.maths import notation as n
from cmpc.report.maths.derived import LINE
from cmpc.report.maths.formulas import differential_equations
from cmpc.report.maths.markup import escaped, mathml
from cmpc.report.maths.typesetter import Typesetter

_MOST_EQUATIONS = 40


def notebook_html(graph: FlowGraph) -> str:
    """It brings no style sheet, which would restyle the whole notebook."""
    parts = [f"<p><strong>{escaped(graph.description or graph.name)}</strong></p>"]
    for block in [*diagram(graph, "svg"), *display(*differential_equations(Typesetter(graph)), _MOST_EQUATIONS)]:
        if isinstance(block, Picture):
            parts.append(
                inline_svg(block.content.decode(), block.summary).replace('style="', 'style="max-width:100%;', 1)
            )
        elif isinstance(block, Display):
            parts += [
                f'<div style="margin:0.5em {4 if place else 1}em">{mathml(line, True, place > 0)}</div>'
                for left, right in block.equations
                for place, line in enumerate(n.lines(n.row(left, "=", right), LINE))
            ]
        else:
            parts.append(block_html(block))
    return f"<div>{''.join(parts)}</div>"
