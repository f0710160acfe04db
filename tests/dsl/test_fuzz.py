"""Any input gives a result or a diagnostic. CMPC_FUZZ=50 tries fifty times as many, and new ones each time."""

import contextlib
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT, bundled

import cmpc
from cmpc.analysis.fitting.observations import Request, read_observations
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.dsl.checking.resolve import FUNCTIONS
from cmpc.dsl.codes import codes
from cmpc.dsl.diagnostics import Reporter
from cmpc.dsl.editing.outline import Outline
from cmpc.dsl.parsing.parser import tokens_of
from cmpc.dsl.parsing.statements import HEADS, RESERVED_WORDS, SECTIONS
from cmpc.dsl.tables.timeline import TimeOptions
from cmpc.dsl.text import plain_newlines

EFFORT, FOLDER = int(os.environ.get("CMPC_FUZZ", "1")), ROOT / "model_specs" / "examples"
SAMPLES = [path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("model_specs/*/*.cmp"))]
SIGNS = [*"()[],:=@^'\"~-+*/#<→×“”\\\t\n\r\f\u00a0\u200b\0", "->", "=>", "..", "==", "\n\n"]
NUMBERS = ["0", "1", "2", "3", "0.5", "1.", "1e308", "1e-320", "1_0", "(1/0)", "(0-1)"]
WORDS = [
    *SECTIONS,
    *HEADS,
    *sorted(RESERVED_WORDS),
    *FUNCTIONS,
    *["at", "every", "when", "from", "t", "pi", "a", "age", "child", "S", "I", "N", "beta", "R0"],
]
LINES = sorted(
    {line for text in [*SAMPLES, *(f"{c.wrong}\n{c.right}" for c in codes().values())] for line in text.split("\n")}
)
STRATIFIED = """index g = a, b\nindex k = 1..3\ntime 0..2 day\ncompartments\nS: person = 9\nI = 1\nX[g] = 1\nK[k] = 1
infected I\nparameters\np: 1/day = 0.5\nw[g] = [1, 2]\nflows\nS -> I : p * S * I / 9 as f\nI -> S @ p\n"""


def fuzzing(count):
    quiet = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    return settings(max_examples=count * EFFORT, derandomize=EFFORT == 1, **quiet)


@st.composite
def damaged(draw):
    pieces = re.findall(r'"[^"\n]*"|[\w.]+|->|\s+|.', re.sub(r"#.*", "#", draw(st.sampled_from(SAMPLES))))
    own = st.sampled_from([piece for piece in pieces if piece.strip()])
    new = st.one_of(
        *map(st.sampled_from, (SIGNS, NUMBERS, WORDS, [f"\n{line}\n" for line in LINES])), own, st.text(max_size=2)
    )
    generator = draw(st.randoms(use_true_random=False))
    for piece in draw(st.lists(new, min_size=1, max_size=3)):
        start = generator.randrange(len(pieces))
        pieces[start : start + generator.choice((0, 1, 1, 1, 3))] = [piece]
    return "".join(pieces)


def compound(parts):
    forms = [
        *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "^", "<", "==", "and")),
        *(f"{name}({{}}{', {}' * (',' in arguments)})" for name, arguments in FUNCTIONS.items()),
        *("-{}", "(not {})", "(if {} then {} else {})", "K[{}]", "X[{}]", "[{}, {}]"),
        *("sum({} for j in k)", "sum({} for x in g if {})", "sum({} for j in {}..{})"),
    ]
    return st.builds(str.format, st.sampled_from(forms), parts, parts, parts)


EXPRESSIONS = st.recursive(st.sampled_from([*NUMBERS, *"SIXKpwftjxaz", "K[j]", "w[x]"]), compound, max_leaves=4)
FORMS = [
    *("flows\nS -> I : {}", "flows\nI -> @ {}", "flows\nK[j] -> K[{}] @ {} for j in k", "flows\n=> I : {} * I"),
    *("let z = {}", "output z[x in g] = {}", "parameters\nz: 1/day = {} in {}..{}", "compartments\nz[j in k] = {}"),
    *("variables\nz = {}\nz' = {}", "events\nat {} : S = {}", "events\nwhen {} : p = {}", "r0_at S = {}"),
    *(
        "events\nevery {} from {} : X[x] = {} for x in g",
        "scenario s\np = {}\nX = {}",
        "claims\nR0 = {}",
        "index h = {}..{}",
    ),
]
STATEMENTS = st.builds(str.format, st.sampled_from(FORMS), EXPRESSIONS, EXPRESSIONS, EXPRESSIONS)
WELL_FORMED = st.lists(STATEMENTS, min_size=1, max_size=2).map(lambda lines: STRATIFIED + "\n".join(lines))
SOUP = st.lists(st.sampled_from([*SIGNS, *NUMBERS, *WORDS]), max_size=30).map(" ".join)


def read(text):
    """The model, or None if it has errors, which must be located and have hints."""
    try:
        model = cmpc.loads(text, folder=FOLDER)
        found = model.warnings
    except cmpc.ModelError as error:
        model, found = None, error.diagnostics
        assert any(each.severity == "error" for each in found)
    assert all(each.hint and str(each) and 1 <= each.line <= plain_newlines(text).count("\n") + 1 for each in found)
    return model


def words_and_comments(text):
    text = plain_newlines(text)
    tokens = [token for token in tokens_of(text, Reporter("", text)) if token.type != "NEWLINE"]
    return list(map(str, tokens)), re.sub(r"[\s\xad\u200b\u200e\u200f\u2060\ufeff]", "", text)


@fuzzing(300)
@given(st.one_of(damaged(), damaged(), WELL_FORMED, SOUP), st.integers(0, 10**4))
def test_the_parser_checker_formatter_and_editor_take_any_text(text, place):
    model = read(text)
    with contextlib.suppress(cmpc.ModelError):
        tidy = cmpc.format_model(text)
        assert (cmpc.format_model(tidy), words_and_comments(tidy)) == (tidy, words_and_comments(text))
        again = read(tidy)
        assert (again is None) == (model is None)
        assert model is None or (again._graph.order, again.compartments) == (model._graph.order, model.compartments)
    outline = Outline(text, FOLDER / "m.cmp")
    line = place % len(outline.lines) + 1
    column = place % (len(outline.lines[line - 1]) + 1) + 1
    found = outline.entry_at(line, column)
    assert found is None or found[1].line == line
    assert all(
        isinstance(outline.facts(entry), dict) for entry in (*outline.entries, *outline.completions(line, column))
    )


@pytest.mark.filterwarnings("ignore::cmpc.ModelWarning")
@fuzzing(60)
@given(WELL_FORMED)
def test_what_is_accepted_compiles_and_runs_or_says_why_not(text):
    if model := read(text):
        assert all(found.hint for found in model.check())
        with contextlib.suppress(cmpc.SimulationError):
            run = model.simulate([0, 1], backend="numpy", max_steps=100)
            assert all(np.isfinite(run[name]).all() for name in model.compartments)
            assert all(np.isfinite(run[name]).all() for name in run.columns) or run.warnings


CELLS = [
    "1",
    "2",
    "0",
    "-3",
    "0.5",
    "1,5",
    "1.000",
    "1e999",
    "nan",
    "",
    " ",
    "a",
    "b",
    "t",
    "I",
    '"',
    '"a,b"',
    "#",
    "sep=;",
]
CELLS += ["2020-01-02", "1/2/2020", "0001-01-01", "NA", "\0", "é", "１"]
TABLES = st.builds(
    lambda rows, sign, encoding: "\n".join(sign.join(row) for row in rows).encode(encoding, "replace"),
    st.lists(st.lists(st.sampled_from(CELLS[:5]) | st.sampled_from(CELLS), min_size=1, max_size=3), max_size=5),
    st.sampled_from(",;\t |"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
USES = [
    'X[g] = "t.csv"',
    'X[g, g] = "t.csv"',
    'X[k, g] = "t.csv"',
    'X[g, g, k] = "t.csv"',
    'X = interpolate("t.csv", 1)',
]


@fuzzing(200)
@given(TABLES | st.binary(max_size=30), st.sampled_from([b"", b"t,I\n"]))
def test_the_table_reader_takes_any_bytes(tmp_path_factory, data, header):
    folder = Path(tmp_path_factory.getbasetemp())
    (folder / "t.csv").write_bytes(header + data)
    for use in USES:
        try:
            text = f"index g = a, b\nindex k = 1..2\ncompartments\nS = 1\nflows\nS -> @ 1\nparameters\n{use}"
            assert np.isfinite(cmpc.loads(text, folder=folder).parameters.get("X", 0)).all()
        except cmpc.ModelError as error:
            assert {found.code for found in error.diagnostics} - {"W403", "W405"} == {"E403"}
    with contextlib.suppress(cmpc.ModelError), muted_warnings():
        found = read_observations(folder / "t.csv", Request(None, "normal", TimeOptions()), bundled("sir")._graph)
        assert all(np.isfinite(series.values).all() for series in found.series)
