"""Units are inferred where they are not declared, and only a contradiction is an error."""

import pytest
from support import diagnostics, marked, the_diagnostic

BASE = """time 0..10 year; compartments; S: person = 9; I = 1; V: mosquito = 5
    parameters; beta: 1/year = 1; fast: 1/day = 1; D: year = 2; share: 1 = 0.5; free = 1; N: people = 10
    output all = beta * D * share * N * free + fast * other; let other = free2; parameters; free2 = 1
    flows; S -> I : beta * S * I / N; V -> @ beta;"""


@pytest.mark.parametrize(
    "statement",
    [
        "I -> S @ 0.1",
        "I -> S : 0.1 * I",
        "I -> S @ 1 / D",
        "I -> S @ (1 - share) * beta",
        "I -> S @ 365 * fast",
        "I -> S @ 0.5 * 365.25 * fast",
        "I -> S : 0.3 * I / (1 + I / 50)",
        "I -> S @ free",
        "I -> S @ beta * exp(-beta * t)",
        "I -> S @ beta * (1 + 0.2 * cos(2 * pi * t))",
        "I -> S @ if t > D and I > N / 2 then beta else 0",
        "I -> S : sqrt(beta^2 * I * S)",
        "I -> S : free * I^share",
        "S + V -> I : free * S * V",
        "variables; M: person*year = 0; M' = I",
        "events; at D : S = share * S + I",
        "output years: person*years = cumulative(I)",
    ],
)
def test_consistent(statement):
    assert diagnostics(BASE + statement) == []


@pytest.mark.parametrize(
    ("statement", "term", "words"),
    [
        ("I -> S @ fast", "fast", ["1/day", "1/year", "multiply it by 365.25"]),
        ("I -> S : fast * I", "fast * I", ["person/day", "person/year", "365.25"]),
        ("I -> S @ beta + fast", "fast", ["1/day", "1/year", "365.25"]),
        ("I -> S @ 0.5 * fast", "0.5 * fast", ["day", "year", "365.25"]),
        ("I -> S @ fast / 365", "fast / 365", ["multiply it by 365.25"]),
        ("S -> I : beta * S * I", "beta * S * I", ["person^2/year", "person/year"]),
        ("I -> S @ D", "D", ["is in year", "1/year"]),
        ("I -> S : beta", "beta", ["1/year", "person/year"]),
        ("I -> V @ beta", "V", ["mosquito", "person"]),
        ("let total = S + V", "V", ["mosquito", "person"]),
        ("let late = exp(-beta)", "beta", ["exp()", "1/year"]),
        ("let over = if I > D then 1 else 0", "D", ["year", "person"]),
        ("let rate: 1/day = beta", "beta", ["divide it by 365.25"]),
        ("compartments; W: mosquito = N", "N", ["person", "mosquito"]),
        ("variables; M: person = 0; M' = I", "I", ["person/year"]),
        ("events; at N : S = 0", "N", ["person", "year"]),
        ("events; at 1 : beta = fast", "fast", ["1/day", "1/year"]),
        ("scenario quick; beta = fast", "fast", ["1/day", "1/year"]),
        ("I -> S @ free; I -> S : free", "free", ["1/year", "person/year"]),
    ],
)
def test_contradiction(statement, term, words):
    found = the_diagnostic(BASE + statement)
    assert (found.code, marked(found)) == ("E501", term)
    assert all(word in f"{found.message} {found.hint}" for word in words), found


def test_the_unit_of_time_is_inferred_where_it_is_not_given():
    text = "compartments; S = 1; parameters; a: 1/day = 1; b: 1/week = 1; flows; S -> @ a; S -> @ b"
    assert "divide it by 7" in the_diagnostic(text).hint
