"""A diagram as Mermaid and TikZ source."""

import re

from cmpc.compiler.runtime.system import Floats
from cmpc.dsl.diagnostics import printable
from cmpc.report.diagram.chart import Chart
from cmpc.report.diagram.scene import ALARM, CORNER, INK, NODE_INKS, QUIET, Ink, Label, Scene, ink_of
from cmpc.report.maths import notation as n
from cmpc.report.maths.markup import tagged
from cmpc.report.maths.tex import tex
from cmpc.report.plots.figures import MARK

_MERMAID_SHAPES = {"variable": "([{}])", "reaction": "{{{{{}}}}}"}
_TIKZ_COLOURS = {
    INK: "cmpcInk",
    QUIET: "cmpcQuiet",
    ALARM: "cmpcAlarm",
    **{ink.fill: f"cmpc{kind.capitalize()}" for kind, ink in NODE_INKS.items() if ink.fill},
}


def _mermaid_label(maths: n.Maths) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\"#$%&*:;<>\\_`|~]", lambda found: f"#{ord(found[0])};", printable(text))

    return f'"{tagged(maths, escape)}"'


def mermaid(chart: Chart) -> str:
    # Mermaid reserves words such as `end`, so each id has a prefix.
    ids = {
        name: f"c_{name}" if re.fullmatch(r"[A-Za-z0-9_]+", name) else f"n{number}"
        for number, name in enumerate(chart.nodes, 1)
    }
    lines, styles = ["flowchart LR", f"%% {MARK}"], []
    for name, node in chart.nodes.items():
        shape = "[[{}]]" if node.is_folded else _MERMAID_SHAPES.get(node.kind, "({})")
        lines.append(f"{ids[name]}{shape.format(_mermaid_label(node.label))}:::{node.kind}")
    for number, arrow in enumerate(chart.arrows):
        source, target = (
            ids[end] if end else f'outside{number}[" "]:::outside' for end in (arrow.source, arrow.target)
        )
        link = {"flow": "-->", "infection": "==>", "driver": "-.->"}[arrow.kind]
        lines.append(f"{source} {link}{f'|{_mermaid_label(arrow.label)}|' if arrow.label else ''} {target}")
        styles.append(f"linkStyle {number} stroke:{ink_of(arrow).colour}")
    lines += [
        f"key{number}[{_mermaid_label(n.row(name, '=', formula))}]:::outside"
        for number, (name, formula) in enumerate(chart.key)
    ]
    styles += [
        f"classDef {kind} fill:{ink.fill},stroke:{ink.colour},stroke-width:{ink.width:g}px,color:{INK}"
        for kind, ink in NODE_INKS.items()
        if any(node.kind == kind for node in chart.nodes.values())
    ]
    return "\n  ".join([*lines, *styles, "classDef outside fill:none,stroke:none"]) + "\n"


def tikz(scene: Scene) -> str:
    """A document that compiles to the picture alone."""
    bounds = scene.bounds(margin=4)
    corner = bounds.centre - bounds.half

    def at(point: Floats) -> str:
        return "({:.1f}, {:.1f})".format(*(point - corner))

    def paint(ink: Ink) -> str:
        fill = f", fill={_TIKZ_COLOURS[ink.fill]}" if ink.fill else ""
        return f"{_TIKZ_COLOURS[ink.colour]}, line width={ink.width:g}pt{fill}{', dashed' * ink.is_dashed}"

    def text(label: Label) -> str:
        options = f"{_TIKZ_COLOURS[label.colour]}, scale={label.size / 10:g}"
        return rf"\node[{options}] at {at(label.rect.centre)} {{${tex(label.maths)}$}};"

    lines = [rf"\useasboundingbox (0, 0) rectangle {at(bounds.centre + bounds.half)};"]
    for box in scene.boxes.values():
        options = f"{paint(NODE_INKS[box.node.kind])}, rounded corners={CORNER:g}pt"
        lines += [rf"\draw[{options}] {at(r.centre - r.half)} rectangle {at(r.centre + r.half)};" for r in box.layers]
        lines.append(text(box.label))
    for stroke in scene.strokes:
        points = list(map(at, stroke.curve))
        bends = "".join(" .. controls {} and {} .. {}".format(*points[k : k + 3]) for k in range(1, len(points), 3))
        lines.append(rf"\draw[-stealth, {paint(ink_of(stroke.arrow))}] {points[0]}{bends};")
        lines += [text(stroke.label)] if stroke.label else []
    colours = [rf"\definecolor{{{name}}}{{HTML}}{{{colour[1:]}}}" for colour, name in _TIKZ_COLOURS.items()]
    return "\n".join(
        [
            f"% {MARK} To use the picture in a paper, load amsmath and tikz and copy the tikzpicture.",
            r"\documentclass{article}",
            rf"\usepackage[margin=0pt, papersize={{{bounds.width:.1f}pt, {bounds.height + 1:.1f}pt}}]{{geometry}}",
            r"\usepackage{amsmath, tikz}",
            r"\pagestyle{empty}",
            r"\begin{document}\noindent",
            r"\begin{tikzpicture}[x=1pt, y=1pt, inner sep=0pt]",
            *(f"  {line}" for line in [*colours, *lines, *map(text, scene.key)]),
            r"\end{tikzpicture}%",
            r"\end{document}",
            "",
        ]
    )
