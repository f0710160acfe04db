"""`cmpc lsp`, through pygls's client over standard input and output."""

import asyncio
import sys

from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient

TEXT = """time 0..9 day
index age = young, old
compartments
  S: person = 990 "Susceptible <b>"
  I = 10
infected I
parameters
  𝛽 = 0.3 in 0..1
  gamma: 1/day = 1 / 8 "Recovery rate"
  w[age] = "w.csv"
flows
  S -> I : 𝛽 * S * I / 1000 as infection
  I -> S @ gama * w[old]
"""


def place(text, word, after=""):
    """Of a word's first letter, in UTF-16 units."""
    *above, line = text[: text.index(word, text.index(after))].split("\n")
    return lsp.Position(len(above), len(line.encode("utf-16-le")) // 2)


async def editing(uri):
    client, published, document = LanguageClient("test", "1"), asyncio.Queue(), lsp.TextDocumentIdentifier(uri)

    @client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    def receive(params):
        published.put_nowait(params)

    async def typed(text, version):
        change = lsp.TextDocumentContentChangeWholeDocument(text)
        client.text_document_did_change(
            lsp.DidChangeTextDocumentParams(lsp.VersionedTextDocumentIdentifier(version, uri), [change])
        )
        while (found := await published.get()).version != version:
            pass
        return list(found.diagnostics)

    async def hover(*words):
        found = await client.text_document_hover_async(lsp.HoverParams(document, place(TEXT, *words)))
        return found and found.contents.value

    async def offered(*words):
        items = await client.text_document_completion_async(lsp.CompletionParams(document, place(TEXT, *words)))
        return {item.label for item in items}

    await client.start_io(sys.executable, "-m", "cmpc", "lsp")
    try:
        await client.initialize_async(lsp.InitializeParams(lsp.ClientCapabilities()))
        client.initialized(lsp.InitializedParams())
        client.text_document_did_open(lsp.DidOpenTextDocumentParams(lsp.TextDocumentItem(uri, "cmp", 1, TEXT)))
        (fault,) = (await published.get()).diagnostics
        assert (fault.code, fault.severity, fault.range.start) == ("E201", 1, place(TEXT, "gama"))
        assert "did you mean 'gamma'" in fault.message

        # All of this works while the error stands.
        assert (await hover("gamma")).endswith("Recovery rate\n\nParameter · Value: 0.125 · Unit: 1/day")
        assert (await hover("infection")).endswith("At the start: 2.97 · Unit: person/day")
        assert "Unit: person" in await hover("I /") and r"Susceptible \<b\>" in await hover("S *")
        assert r"Value: \[2, 3\]" in await hover("w[old]") and await hover("990") is None
        for word, after, home in (("I / 1000", "", "I = 10"), ("old", "gama", "old"), ("𝛽", "flows", "𝛽")):
            found = await client.text_document_definition_async(
                lsp.DefinitionParams(document, place(TEXT, word, after))
            )
            assert found.range.start == place(TEXT, home)
        assert {"gamma", "exp", "infection"} <= await offered("gama")
        assert await offered("S @") == {"S", "I"} and await offered("old", "gama") == {"age", "young", "old"}
        assert await offered("rate") == set()

        fixed = TEXT.replace("gama", "gamma")
        assert await typed(fixed.replace("\n", "\r\n"), 2) == []
        (edit,) = await client.text_document_formatting_async(
            lsp.DocumentFormattingParams(document, lsp.FormattingOptions(2, True))
        )
        assert (edit.range.end, "  I         = 10\n" in edit.new_text) == (lsp.Position(13, 0), True)
        assert await typed(fixed + "-> I : 1\n", 3) == []
        assert [found.code for found in (await published.get()).diagnostics] == ["E603"]
        assert [found.code for found in await typed(fixed + "I -> : (", 4)] == ["E105"]
        client.text_document_did_close(lsp.DidCloseTextDocumentParams(document))
        assert not (await published.get()).diagnostics
    finally:
        await client.shutdown_async(None)
        client.exit(None)
        await client.stop()


def test_an_editing_session(tmp_path):
    (tmp_path / "a b").mkdir()
    (tmp_path / "a b" / "w.csv").write_text("young,2\nold,3\n")
    asyncio.run(asyncio.wait_for(editing((tmp_path / "a b" / "m.cmp").as_uri()), 120))
