"""A page as Markdown, with mathematics as GitHub reads it."""

import re
from urllib.parse import quote

from cmpc.dsl.diagnostics import printable
from cmpc.report.document import blocks as b
from cmpc.report.maths.derived import LINE
from cmpc.report.maths.tex import aligned, tex
from cmpc.report.plots.figures import MARK

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "$": "<span>$</span>"}


def markdown(page: b.Page, folder: str) -> str:
    """Its pictures are expected in `folder`."""
    parts = [f"<!-- {MARK} -->", f"# {_text(page.title)}", *(_block(block, folder) for block in page.blocks)]
    return "\n\n".join(parts) + "\n"


def _block(block: b.Block, folder: str) -> str:
    match block:
        case b.Heading():
            return f"{'#' * (block.level + 1)} {_text(block.text)}"
        case b.Paragraph():
            return _paragraph(block.phrase)
        case b.Display():
            lines = " \\\\[4pt]\n".join(aligned(block.equations, LINE, "github"))
            return f"```math\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n```"
        case b.Table():
            rows = [[_phrase(cell).replace("|", r"\|") for cell in row] for row in (block.header, *block.rows)]
            return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]))
    return f"![{_text(block.summary)}]({quote(folder)}/{block.file})\n\n{_paragraph(block.caption)}"


def _text(text: str) -> str:
    """An underscore inside a word means nothing to Markdown, and is left as it is."""
    return re.sub(
        r"[\\`*\[\]#~<>&$]|(?<![^\W_])_|_(?![^\W_])", lambda m: _ENTITIES.get(m[0], f"\\{m[0]}"), printable(text)
    )


def _paragraph(phrase: b.Phrase) -> str:
    # What would start a list or a rule
    return re.sub(r"^(\d*)((?<=\d)[.)]|(?<!\d)[-+=|])", r"\1\\\2", _phrase(phrase))


def _phrase(phrase: b.Phrase) -> str:
    return "".join(map(_inline, phrase)).strip()


def _inline(part: b.Inline) -> str:
    match part:
        case str():
            return _text(part)
        case b.Code():
            fence = "`" * (1 + max(map(len, re.findall("`+", part.text)), default=0))
            space = " " * (len(fence) > 1)
            return f"{fence}{space}{printable(part.text)}{space}{fence}"
        case b.Strong():
            return f"**{_text(part.text)}**"
        case b.Link():
            return f"[{_text(part.text)}]({quote(part.file)})"
    return f"$`{tex(part, 'github')}`$"
