"""What a model and its results show of themselves in Jupyter."""

from collections.abc import Iterable

from cmpc.analysis.fitting.estimation import Estimate, Fit
from cmpc.dsl.graph import FlowGraph
from cmpc.report.document.blocks import Block, Code, Display, Inline, Picture, Strong, display, say, table
from cmpc.report.document.formulation import diagram
from cmpc.report.document.html import block_html, inline_svg
from cmpc.report.maths import notation as n
from cmpc.report.maths.derived import LINE
from cmpc.report.maths.formulas import differential_equations
from cmpc.report.maths.markup import mathml
from cmpc.report.maths.typesetter import Typesetter
from cmpc.report.text.fits import estimate_cells, fit_title

_MOST_EQUATIONS = 40


def model_blocks(graph: FlowGraph) -> list[Block]:
    return [say(Strong(graph.description or graph.name)), *diagram(graph, "svg"), *equation_blocks(graph)]


def equation_blocks(graph: FlowGraph) -> list[Block]:
    return display(*differential_equations(Typesetter(graph)), _MOST_EQUATIONS)


def fit_blocks(fit: Fit) -> list[Block]:
    estimates: list[tuple[Inline, Estimate]] = [(Code(name), each) for name, each in fit.estimates.items()]
    rows = [[name, *estimate_cells(each)] for name, each in estimates + ([(n.R0, fit.r0)] if fit.r0 else [])]
    return [
        *map(say, fit.read),
        say(Strong(fit_title(fit))),
        *table(["", "Estimate", "95% interval", ""], rows),
        say(f"Log-likelihood {fit.log_likelihood:.6g}, AIC {fit.aic:.6g}"),
        *map(say, fit.notes),
    ]


def notebook_html(blocks: Iterable[Block]) -> str:
    """It brings no style sheet, which would restyle the whole notebook."""
    parts = []
    for block in blocks:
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
