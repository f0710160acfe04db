"""Diagrams and pages as the library returns and writes them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from cmpc.compiler.names import module_name
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.dsl.graph import FlowGraph
from cmpc.files import replacing, require_generated, write_all
from cmpc.report.diagram.chart import chart_of
from cmpc.report.diagram.drawing import Drawing
from cmpc.report.document import blocks
from cmpc.report.document.html import html
from cmpc.report.document.latex import latex
from cmpc.report.document.markdown import markdown
from cmpc.report.document.page import ModelPage, index_page

_FORMATS = ("html", "md", "tex")


class Diagram:
    """A model's flow diagram. In Jupyter it shows itself.

    Examples
    --------
    >>> diagram = cmpc.load("sir").diagram()
    """

    def __init__(self, graph: FlowGraph, strata: bool, drivers: bool, totals: bool) -> None:
        self._drawing = Drawing(chart_of(graph, strata, drivers, totals))

    def __repr__(self) -> str:
        chart = self._drawing.chart
        return f"<Diagram: {len(chart.nodes)} boxes, {len(chart.arrows)} arrows>"

    def text(self, format: str) -> str:
        """Give its source.

        Parameters
        ----------
        format : {"svg", "dot", "mmd", "tex"}
            SVG, Graphviz, Mermaid or TikZ.

        Returns
        -------
        str
            The source.

        Examples
        --------
        >>> "digraph" in diagram.text("dot")
        True
        """
        if format in ("png", "pdf"):
            raise ValueError(f"{format} is not text; save it to a file")
        return self._drawing.render(format).decode()

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Save it.

        Parameters
        ----------
        path : path
            A file that ends in .png, .pdf, or one of the formats of `text`.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> diagram.save("sir.svg").name
        'sir.svg'
        """
        content = self._drawing.render(Path(path).suffix[1:].lower())
        with replacing(Path(path), binary=True) as file:
            file.write(content)
        return Path(path)

    def _repr_svg_(self) -> str:
        return self.text("svg")


def write_pages(pages: Iterable[ModelPage], folder: Path, format: str) -> list[Path]:
    """A page for each, and an index if there are several. Nothing is written until all of it is ready."""
    if format not in _FORMATS:
        raise ValueError(f"the format is one of {', '.join(_FORMATS)}")
    named = {f"{module_name(page.graph.name)}.{format}": page for page in pages}
    for name in named:
        require_generated(folder / name)
    documents = {name: page.build("pdf" if format == "tex" else "svg") for name, page in named.items()}
    if len(named) > 1:
        stem = "index"
        while f"{stem}.{format}" in map(str.casefold, named):
            stem += "_"
        documents[f"{stem}.{format}"] = index_page(named)
    contents = {
        path: content for name, page in documents.items() for path, content in _files(page, folder / name).items()
    }
    for path in contents:
        require_generated(path)
    write_all(contents)
    return [folder / name for name in documents]


def _files(page: blocks.Page, path: Path) -> dict[Path, bytes]:
    if path.suffix == ".html":
        return {path: html(page).encode()}
    write = markdown if path.suffix == ".md" else latex
    # TeX cannot be relied on to open a file whose name is not ASCII.
    pictures = path.with_name(re.sub(r"[^\x00-\x7f]", lambda char: f"{ord(char[0]):x}", path.stem)[:200] + "_figures")
    text = write(page, pictures.name)
    if "{[}U+" in text:
        message = f"pdflatex cannot set some characters, so {path.name} shows their code points; HTML keeps them"
        warn(message)
    drawn = {pictures / b.file: b.content for b in page.blocks if isinstance(b, blocks.Picture)}
    return drawn | {path: text.encode()}
