"""Laying out an imported model as `.cmp` text."""

import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import printable
from cmpc.dsl.rewriting import per_head
from cmpc.dsl.sbml.importing import Draft, Line
from cmpc.dsl.sbml.reactions import Arrow, Side
from cmpc.dsl.sbml.terms import name, number, spelled
from cmpc.dsl.statements import RESERVED_WORDS

_WIDTH, _WIDEST_COLUMN = 120, 44


def quoted(text: str) -> str:
    return '"{}"'.format(printable(text).replace("\\", "\\\\").replace('"', '\\"')) if text else ""


def text_of(draft: Draft, source: str) -> str:
    start, end, unit = draft.time
    title = quoted(draft.name) if draft.name in RESERVED_WORDS else draft.name
    heading = [f"# {printable(remark)}" for remark in (f"Imported from {source}.", *draft.remarks)]
    heading += [f"model {title} {quoted(draft.description)}".strip()] * bool(draft.name)
    heading.append(f"time {spelled(number(start))}..{spelled(number(end))} {unit}".strip())
    variables = [
        row
        for line in draft.variables
        for row in (_row(line), (f"{line.name}'", f"= {spelled(draft.rates[line.name])}"))
    ]
    constants = {line.name for line in draft.parameters}
    events = [
        (
            f"{event.keyword} {spelled(event.trigger)}",
            f": {', '.join(f'{k} = {spelled(v)}' for k, v in event.changes.items())}",
            quoted(event.description),
        )
        for event in draft.events
    ]
    blocks = [
        heading,
        _section("compartments", map(_row, draft.compartments)),
        _section("variables", variables),
        [f"infected {', '.join(draft.infected)}"] * bool(draft.infected),
        [f"r0_at {state} = {value}" for state, value in draft.r0_at.items()],
        _section("parameters", map(_row, draft.parameters)),
        _aligned(map(_row, draft.lets), "let "),
        _section("flows", (_flow(arrow, constants) for arrow in draft.arrows)),
        _section("events", events),
        _aligned(map(_row, draft.outputs), "output "),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _row(line: Line) -> tuple[str, ...]:
    return line.name, f"= {spelled(line.value)}", quoted(line.description)


def _side(side: Side) -> str:
    return " + ".join(key if count == 1 else f"{spelled(number(count))} {key}" for key, count in side.items())


def _flow(arrow: Arrow, constants: Collection[str]) -> tuple[str, ...]:
    rate = f": {spelled(arrow.rate)}"
    if list(arrow.sources.values()) == [1] and arrow.net.get(source := next(iter(arrow.sources)), 0) < 0:
        each = per_head(arrow.rate, name(source))
        if each is not None and all(ref.name in constants for ref in e.references(each)):
            rate = f"@ {spelled(each)}"
    ends = _side(arrow.sources), f"{'=>' if arrow.is_marked else '->'} {_side(arrow.targets)}"
    return *ends, rate, f" as {arrow.name}" * bool(arrow.name), quoted(arrow.description)


def _section(title: str, rows: Iterable[Sequence[str]]) -> list[str]:
    lines = _aligned(rows, "  ")
    return [title, *lines] if lines else []


def _aligned(rows: Iterable[Sequence[str]], lead: str) -> list[str]:
    table = [[f" {cell}" if cell.startswith('"') else cell for cell in row] for row in rows]
    widths = [
        max((len(cell) for cell in column if len(cell) <= _WIDEST_COLUMN), default=0)
        for column in zip_longest(*table, fillvalue="")
    ]
    lines = []
    for row in table:
        *code, last = [cell.ljust(width) for cell, width in zip(row, widths, strict=False) if width or cell]
        is_text = last.startswith(' "')
        whole = lead + " ".join(code + [last] * (not is_text))
        lines += _wrapped(whole.rstrip() if len(whole) > _WIDTH else whole)
        lines[-1] = f"{lines[-1]} {last * is_text}".rstrip()
    return lines


def _wrapped(code: str) -> list[str]:
    """A statement goes on only after an operator, so every other space is held."""
    if len(code) <= _WIDTH:
        return [code]
    if len(assignments := re.split(r"(?<=,) (?=\w+ = )", code)) > 1:  # only a comma may precede a line with a new `=`
        return [line for k, part in enumerate(assignments) for line in _wrapped("    " * bool(k) + part)]
    held = code.replace(" ", "\0")
    for sign in ("+", "-", "*", "/", "and", "or", "then", "else"):
        held = held.replace(f"\0{sign}\0", f"\0{sign} ")
    lines = textwrap.wrap(held, _WIDTH, subsequent_indent="\0" * 6, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]
