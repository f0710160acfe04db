"""Past a limit, a refusal that names it. benchmarks/run.py measures how soon it comes."""

import pytest
from support import SIR, diagnostics, model, run_cmpc

import cmpc

BASE = SIR.replace(";", "\n")
STRATA = """index a = 1..4000; compartments; S[a] = 9; I[a] = 1; infected I
    flows; S[k] -> I[k] @ sum(I) for k in a; I[k] -> @ 2 for k in a"""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 2_000_001, "2 MB"),
        ("1 " * 250_001, "250,000 names"),
        ("I -> R @ " + "(" * 5000, "nested more than 60"),
        ("I -> R @ " + "2^" * 5000 + "2", "nested more than 60"),
        ("I -> R @ " + "x" * 401, "400 characters"),
        ("index a = 1..50\ncompartments\nX[a, a, a]", "100,000 states"),
        ("index a = 1..4000\n" + "".join(f"let {name}[a, a] = S\n" for name in "xyz"), "40,000,000 values"),
        ("S -> I @ nothing\n" * 300, "stopped after 200 errors"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_model_past_a_limit(text, words):
    last = diagnostics(BASE + text)[-1]
    assert last.code == "E002" and words in last.message


def test_work_that_needs_a_whole_matrix_is_refused_but_a_run_is_not():
    large = model(STRATA)
    assert large.check() == [] and large.r0_value() == pytest.approx(4000 * 10 / 2)
    assert large.simulate([0], backend="numpy")["I"].sum() == 4000
    for work in (large.thresholds, large.equations, large.to_sbml):
        with pytest.raises((cmpc.ModelError, cmpc.AnalysisError), match=r"6,000 states|1,000,000 terms"):
            work()
    with pytest.raises(ValueError, match="2,000,000,000 values"):
        large.simulate(range(300_000))


def test_equations_leave_out_a_jacobian_that_is_too_long():
    text = "index k = 1..150; compartments; S[k] = 1; I[k]; let f = sum(I) / sum(S); flows; S[a] -> I[a] @ f for a in k"
    with pytest.warns(cmpc.ModelWarning, match="Jacobian is left out"):
        found = model(text).equations().to_dict()
    assert (len(found["odes"]), found["jacobian"]) == (300, None)


def test_a_table_past_its_limit(tmp_path):
    (tmp_path / "t.csv").write_text("1\n" * 2_000_001)
    (found,) = diagnostics(BASE + 'let x = interpolate("t.csv", t)', tmp_path)
    assert "2,000,000 rows" in found.message


@pytest.mark.parametrize("command", ["compile", "docs"])
def test_a_name_cannot_steer_the_output(command, tmp_path):
    model = cmpc.loads("compartments\nS = 1\nflows\nS -> @ 1", name="../../escaped")
    assert getattr(model, command)(tmp_path / "a" / "b").parent == tmp_path / "a" / "b"


def test_no_cell_starts_a_formula(tmp_path):
    text = """index g = "+1", "@SUM(1)", "-2"\ncompartments\nX[g] = 1\nparameters\nk[g] = 1
        flows\nX[a] -> : k[a] for a in g\nevents\nevery 1 : X = X - 9 "=1+1" """
    (tmp_path / "m.cmp").write_text(text)
    run_cmpc("sweep", tmp_path / "m.cmp", "--vary", "k[+1]=1,2", "--backend", "numpy", "-o", tmp_path / "s.csv")
    cells = (tmp_path / "s.csv").read_text().replace(";", ",").replace("\n", ",").replace('"', "").split(",")
    assert "failed" in cells and not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)
    with pytest.raises(cmpc.ModelError, match="cannot be a label"):
        cmpc.loads(f'index g = "a;+1", b\n{BASE}')
