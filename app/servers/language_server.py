"""`cmpc lsp`: the Language Server Protocol over an `Outline` of each open file."""

import asyncio
import contextlib
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lsprotocol import types as lsp
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

import cmpc
from cmpc.dsl.diagnostics import Diagnostic, ModelError, Span
from cmpc.dsl.editing.outline import Entry, Outline
from cmpc.dsl.graph import FlowGraph

# Seconds without a keystroke before the text is checked, and then before R0 is
_PAUSE, _LONGER_PAUSE = 0.1, 0.3
_ICONS = {
    "compartment": lsp.CompletionItemKind.Class,
    "parameter": lsp.CompletionItemKind.Constant,
    "function": lsp.CompletionItemKind.Function,
    "index": lsp.CompletionItemKind.Enum,
    "label": lsp.CompletionItemKind.EnumMember,
    "word": lsp.CompletionItemKind.Keyword,
}

# Whole texts are sent, because pygls would count a form feed as a line's end in a partial edit.
server = LanguageServer("cmpc", cmpc.__version__, text_document_sync_kind=lsp.TextDocumentSyncKind.Full)
_outlines: dict[str, Outline] = {}
_checks: dict[str, asyncio.Task[None]] = {}
_algebra = ThreadPoolExecutor(1)


def _outline(uri: str) -> Outline:
    if uri not in _outlines:
        _outlines[uri] = Outline(server.workspace.get_text_document(uri).source, Path(to_fs_path(uri) or "model.cmp"))
    return _outlines[uri]


def _range(outline: Outline, span: Span) -> lsp.Range:
    ends = lsp.Position(span.line - 1, span.column - 1), lsp.Position(span.end_line - 1, span.end_column - 1)
    return lsp.Range(*(server.workspace.position_codec.position_to_client_units(outline.lines, end) for end in ends))


def _place(outline: Outline, position: lsp.Position) -> tuple[int, int]:
    found = server.workspace.position_codec.position_from_client_units(outline.lines, position)
    return found.line + 1, found.character + 1


def _publish(uri: str, outline: Outline, diagnostics: Iterable[Diagnostic]) -> None:
    shown = [
        lsp.Diagnostic(
            _range(outline, found.span),
            f"{found.message}\n{found.hint}",
            lsp.DiagnosticSeverity.Error if found.severity == "error" else lsp.DiagnosticSeverity.Warning,
            code=found.code,
            source="cmpc",
        )
        for found in diagnostics
    ]
    version = server.workspace.get_text_document(uri).version
    server.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(uri, shown, version))


def _check_with_r0(graph: FlowGraph) -> list[Diagnostic]:
    return cmpc.Model(graph).check()


async def _check(uri: str) -> None:
    await asyncio.sleep(_PAUSE)
    outline = _outline(uri)
    _publish(uri, outline, outline.diagnostics)
    if outline.graph and outline.graph.infected and not outline.graph.reporter.has_errors:
        await asyncio.sleep(_LONGER_PAUSE)
        found = await asyncio.get_running_loop().run_in_executor(_algebra, _check_with_r0, outline.graph)
        if found != list(outline.diagnostics):
            _publish(uri, outline, found)


def _forget(uri: str) -> None:
    _outlines.pop(uri, None)
    if uri in _checks:
        _checks.pop(uri).cancel()


def _refresh(uri: str) -> None:
    _forget(uri)
    _checks[uri] = asyncio.ensure_future(_check(uri))


@server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)
def opened(params: lsp.DidOpenTextDocumentParams) -> None:
    _refresh(params.text_document.uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)
def changed(params: lsp.DidChangeTextDocumentParams) -> None:
    _refresh(params.text_document.uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_SAVE)
def saved(params: lsp.DidSaveTextDocumentParams) -> None:
    """Its tables may have changed meanwhile."""
    _refresh(params.text_document.uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)
def closed(params: lsp.DidCloseTextDocumentParams) -> None:
    _forget(params.text_document.uri)
    server.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))


def _markdown(outline: Outline, entry: Entry) -> lsp.MarkupContent:
    written = entry.written if len(entry.written) <= 300 else f"{entry.written[:300]} …"
    sign = ":" if entry.kind == "flow" else " ="
    code = written if entry.kind == "function" else entry.name + f"{sign} {written}" * bool(written)
    facts = [entry.kind.capitalize(), *(f"{title}: {fact}" for title, fact in outline.facts(entry).items())]
    texts = (re.sub(r"([!#&()*<>\[\\\]_`|~$])", r"\\\1", text) for text in (entry.description, " · ".join(facts)))
    return lsp.MarkupContent(lsp.MarkupKind.Markdown, "\n\n".join([f"```cmp\n{code}\n```", *filter(None, texts)]))


@server.feature(lsp.TEXT_DOCUMENT_HOVER)
def hover(params: lsp.HoverParams) -> lsp.Hover | None:
    outline = _outline(params.text_document.uri)
    found = outline.entry_at(*_place(outline, params.position))
    return lsp.Hover(_markdown(outline, found[0]), _range(outline, found[1])) if found else None


@server.feature(lsp.TEXT_DOCUMENT_DEFINITION)
def definition(params: lsp.DefinitionParams) -> lsp.Location | None:
    outline = _outline(params.text_document.uri)
    found = outline.entry_at(*_place(outline, params.position))
    return lsp.Location(params.text_document.uri, _range(outline, found[0].span)) if found and found[0].span else None


@server.feature(lsp.TEXT_DOCUMENT_COMPLETION, lsp.CompletionOptions(trigger_characters=["["]))
def completion(params: lsp.CompletionParams) -> list[lsp.CompletionItem]:
    outline = _outline(params.text_document.uri)
    return [
        lsp.CompletionItem(
            entry.name,
            kind=_ICONS.get(entry.kind, lsp.CompletionItemKind.Variable),
            detail=entry.description or entry.written[:100] or entry.kind,
        )
        for entry in outline.completions(*_place(outline, params.position))
    ]


@server.feature(lsp.TEXT_DOCUMENT_FORMATTING)
def formatting(params: lsp.DocumentFormattingParams) -> list[lsp.TextEdit]:
    lines = _outline(params.text_document.uri).lines
    with contextlib.suppress(ModelError):  # the syntax errors are on show already
        if (text := cmpc.format_model("\n".join(lines))) != "\n".join(lines):
            whole = Span(1, 1, len(lines), len(lines[-1]) + 1)
            return [lsp.TextEdit(_range(_outline(params.text_document.uri), whole), text)]
    return []
