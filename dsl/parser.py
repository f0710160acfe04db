"""From model text to the syntax tree, with an error for each statement that does not parse."""

from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, UnexpectedToken

from cmpc.dsl import limits, statements, syntax, syntax_errors
from cmpc.dsl.diagnostics import Mistake, Reporter
from cmpc.dsl.statements import HEADS, SECTIONS, span_of
from cmpc.dsl.tree_builder import TreeBuilder


class _KeepUnusedTerminals:
    """Lark drops terminals that no rule uses, unless a post-lexer asks for them."""

    always_accept = ("NEWLINE", "STRAY")

    def process(self, stream: Any) -> Any:
        return stream


@cache
def _lark() -> Lark:
    return Lark(
        files("cmpc.grammar").joinpath("cmp.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=sorted({*SECTIONS.values(), *HEADS.values(), "setting"}),
        transformer=TreeBuilder(),
        postlex=_KeepUnusedTerminals(),
    )


def parse(text: str, reporter: Reporter) -> syntax.File:
    file = syntax.File()
    section = None
    for tokens in statements.split(list(_lark().lex(text))):
        if opened := statements.opened_section(tokens):
            section = opened
            continue
        head = statements.head_word(tokens)
        if head == "scenario":
            section = head
        try:
            if head:
                _store(file, head, _parse_statement(tokens[1:], HEADS[head]))
            elif section == "scenario":
                settings = _parse_statement(tokens, "setting")
                if file.scenarios:
                    file.scenarios[-1][1].extend(settings)
            elif section:
                _store(file, section, _parse_statement(tokens, SECTIONS[section]))
            else:
                raise syntax_errors.outside_sections(tokens)
        except Mistake as mistake:
            reporter.add(*mistake.args)
            file.unparsed_names.update(str(token) for token in tokens if token.type == "NAME")
    return file


def _parse_statement(tokens: list[Token], rule: str) -> Any:
    parser: Any = _lark().parse_interactive(start=rule)
    position = 0
    try:
        for token in tokens:
            follows_period = token == "from" and rule == "event" and "_FROM" in parser.choices()
            parser.feed_token(token.update(type="_FROM") if follows_period else token)
            position += 1
        statement = parser.feed_eof(tokens[-1])
    except UnexpectedToken as error:
        failure = syntax_errors.Failure(tokens, rule, position, frozenset(error.expected))
        raise syntax_errors.explain(failure) from None
    span = span_of(tokens[0]).to(span_of(tokens[-1]))
    if len(tokens) > limits.NESTING and _depth(statement) > limits.NESTING:
        message = f"this statement is nested more than {limits.NESTING} deep"
        raise Mistake("E002", message, span, "name its parts with 'let'")
    return replace(statement, span=span) if isinstance(statement, syntax.Node) else statement


def _depth(statement: object) -> int:
    deepest = 0
    pending = [(statement, 0)]
    while pending:
        item, depth = pending.pop()
        deepest = max(deepest, depth)
        if isinstance(item, tuple | list):
            pending += [(part, depth) for part in item]
        elif is_dataclass(item):
            pending += [(getattr(item, part.name), depth + 1) for part in fields(item) if part.compare]
    return deepest


def _store(file: syntax.File, word: str, statement: Any) -> None:
    if word == "scenario":
        file.scenarios.append((statement, []))
    elif word == "infected":
        file.infected += statement
    elif word == "r0_at":
        file.r0_at += statement
    elif isinstance(statement, syntax.Declaration):
        file.declarations.append((word.removesuffix("s"), statement))
    else:
        lists: dict[str, list[Any]] = {
            "model": file.headings,
            "source": file.sources,
            "time": file.times,
            "index": file.indices,
            "flows": file.flows,
            "events": file.events,
            "claims": file.claims,
        }
        lists[word].append(statement)
