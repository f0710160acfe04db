"""The sparse ways for large models, held against the dense ones and against mathematics."""

import os
import sys

import numpy as np
import pytest
from support import import_module, model, reference

import cmpc
from cmpc.compiler.lowering import contractions, routines
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.compiler.runtime.simulation import evaluate_at

PATCHES = 200
SEEDS = range(int(os.environ.get("CMPC_FUZZ", "0")) or 3)
FORCES = [
    "b[p] * I[p] / N[p]",
    "b[p] * I[p] / N[p] + 0.1 * sum(I[q] for q in patch) / everyone",
    "b[p] * sum(M[p, q] * I[q] / N[q] for q in patch)",
    "b[p] * sum(w[q] * (I[q] + 0.3 * E[q]) for q in patch) / everyone",
    "if N[p] > 0 then b[p] * (I[p] + I[mod(7 * p, 200) + 1]) / (N[p] + I[p]) else 0",
]
MOVES = [
    "{X}[p] -> {X}[p + 1] @ m for p in 1..199; {X}[p] -> {X}[p - 1] @ m * w[p] for p in 2..200",
    "{X}[p] -> {X}[mod(p, 200) + 1] @ m * w[p] for p in patch",
    "{X}[p] -> {X}[q] @ m * M[p, q] for p in patch, q in patch if p != q",
    "{X}[p] -> {X}[q] : m * M[p, q] * {X}[p] / (1 + M[p, q] * N[q] / 5000) for p in patch, q in patch",
]
DEATHS = "S[p], E[p], I[p], R[p] -> @ mu for p in patch"
BIRTHS = [
    f"-> S[p] : mu * 1000 * w[p] for p in patch; {DEATHS}",
    f"-> S[p] : mu * everyone / 200 for p in patch; {DEATHS}",
    f"-> S[p] : 3 * mu * N[p] / (1 + N[p] / (500 * w[p])) for p in patch; {DEATHS}",
    "R[p] -> S[p] @ mu for p in patch",
]


def random_text(seed, folder):
    generator = np.random.default_rng(seed)
    table = np.zeros((PATCHES, PATCHES))
    for step in (1, -1, generator.integers(2, 9)):
        table[np.arange(PATCHES), np.roll(np.arange(PATCHES), step)] = generator.uniform(0.1, 0.6, PATCHES)
    np.savetxt(folder / "M.csv", table, delimiter=",")
    force, moves, births = (
        options[(seed + seed // turn) % len(options)] for options, turn in ((FORCES, 99), (MOVES, 20), (BIRTHS, 4))
    )
    b, w = (
        generator.uniform(*ends, PATCHES).round(3).tolist()
        for ends in ((0.1, generator.uniform(0.15, 0.9)), (0.9, 1.1))
    )
    return f"""time 0..30; index patch = 1..200
        compartments; S[patch] = 1000; E[patch]; I[p in patch] = 1 + mod(p, 3); R[patch] = 20
        infected E, I
        parameters; m = {10 ** generator.uniform(-2, 2):.3f}; mu = 0.02; gamma = 0.2
          b[patch] = {b}; w[patch] = {w}; M[patch, patch] = "M.csv"
        let N[p in patch] = S[p] + E[p] + I[p] + R[p]
        let everyone = sum(N[p] for p in patch)
        flows; S[p] -> E[p] @ {force} for p in patch
          E[p] -> I[p] @ 0.3 for p in patch; I[p] -> R[p] @ gamma for p in patch
          {births}; {"; ".join(moves.format(X=name) for name in "SEIR")}""".replace(";", "\n")


@pytest.fixture(params=SEEDS)
def pair(request, tmp_path, monkeypatch):
    """One random model, compiled with its sparse routines and without."""
    text = random_text(request.param, tmp_path)
    sparse, dense = (cmpc.loads(text, folder=tmp_path) for _ in range(2))
    assert sparse._compiled.system.is_large
    monkeypatch.setattr(routines, "_MOST_DENSE_STATES", 10**6)
    if "stiff" in request.node.name:
        monkeypatch.setattr(contractions, "_LEAST_PAIRS", 10**6)
    assert not dense._compiled.system.is_large
    return sparse, dense


def test_r0_and_equilibria_are_those_of_the_dense_matrices(pair):
    found, expected = (each.derive_r0() for each in pair)
    assert found._found.sparse and found.value == pytest.approx(expected.value, rel=1e-10)
    np.testing.assert_allclose([found.F, found.V], [expected.F, expected.V], rtol=1e-8, atol=1e-14)
    assert found.disease_free == pytest.approx(expected.disease_free, rel=1e-8, abs=1e-9)
    assert found.routes == pytest.approx(expected.routes) and found.notes == expected.notes
    sparse, dense = pair
    up, down = (sparse.r0_value({"mu": 0.02 * factor}) for factor in (1.001, 1 / 1.001))
    assert found.elasticities["mu"] == pytest.approx(np.log(up / down) / (2 * np.log(1.001)), abs=1e-5)
    listed = sparse.equilibria().equilibria
    assert [each.has_infection for each in listed if any(each.state.values())] == [False, True][: 1 + (found.value > 1)]
    for equilibrium in listed:
        y = np.array(list(equilibrium.state.values()))
        assert np.abs(evaluate_at(dense._compiled.system, "rates", None, y, None)).max() < 1e-9
        values = np.linalg.eigvals(evaluate_at(dense._compiled.system, "jacobian", None, y + 1e-30, None))
        assert equilibrium.stability == ("unstable" if values.real.max() > 1e-9 else "stable")
        assert all(np.abs(values - value).min() < 1e-6 for value in equilibrium.eigenvalues)


def test_stiff_steps_are_those_of_the_dense_matrix(pair):
    """A fixed step depends on every entry of the Jacobian, as a run under error control would not."""
    sparse, dense = pair
    options = {"times": [0.2], "method": "stiff", "step": 0.1}
    with muted_warnings():
        runs = [
            each.simulate(backend=name, **options)
            for each, name in ((dense, "numpy"), (sparse, "numpy"), (sparse, "native"))
        ]
    for run in runs[1:]:
        np.testing.assert_allclose([run[name] for name in "SEIR"], [runs[0][name] for name in "SEIR"], rtol=1e-10)


def test_a_closed_population_with_nonlinear_moves_comes_to_rest(tmp_path):
    """Long steps magnify rounding along the line of equilibria, and it must be taken out along that line."""
    loaded = cmpc.loads(random_text(3, tmp_path), folder=tmp_path)
    y = np.array(list(loaded.derive_r0().disease_free.values()))
    assert y.sum() == pytest.approx(200 * 1020 + 401, rel=1e-12)
    assert np.abs(evaluate_at(loaded._compiled.system, "rates", None, y, None)).max() < 1e-9


DIFFUSION = """time 0..50; index x = 1..300
    compartments; U[p in x] = 1 + cos(pi * (p - 0.5) / 300)
    parameters; m = 5000
    flows; U[p] -> U[p + 1] @ m for p in 1..299; U[p] -> U[p - 1] @ m for p in 2..300
      U[p] -> @ 0.01 * (1 + cos(t)) for p in x"""


def diffused(m, t):
    mode = np.cos(np.pi * (np.arange(300) + 0.5) / 300)[:, None]
    return (1 + mode * np.exp(-2 * m * (1 - np.cos(np.pi / 300)) * t)) * np.exp(-0.01 * (t + np.sin(t)))


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_a_large_model_turns_stiff_by_itself(backend):
    times = np.linspace(0, 2, 5)
    run = model(DIFFUSION).simulate(times, {"m": [5000, 50_000]}, max_steps=1000, max_step=1, backend=backend)
    np.testing.assert_allclose(run["U"], [diffused(5000, times), diffused(50_000, times)], rtol=1e-6)


def test_a_native_module_factorises_sparsely_without_scipy(tmp_path, monkeypatch):
    module, times = import_module(model(DIFFUSION).compile(tmp_path, native=True)), np.linspace(0, 50, 5)
    monkeypatch.setattr(module, "has_scipy", lambda: False)
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    first, again = (module.simulate(times, max_steps=2000, backend="native")["U"] for _ in range(2))
    np.testing.assert_allclose(first, diffused(5000, times), rtol=1e-6)
    np.testing.assert_array_equal(first, again)


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_regrowth_is_told_among_thousands_of_faint_states(backend):
    fading = model("""time 0..400; index x = 1..4200; compartments; I[x] = 1e-6; parameters; later = 0
        flows; I[p] -> @ 1 for p in x
        -> I[p] : (if t > 399 then later else 0) * sum(I[q] for q in x) / 4200 for p in x""")
    assert not fading.simulate([400], {"later": 0.9}, backend=backend).warnings
    with pytest.warns(cmpc.ModelWarning, match="could have regrown"):
        fading.simulate([400], {"later": 1.1}, backend=backend)


LINE = """index x = 1..{count}; compartments; S[x] = 100; I[p in x] = if p == 1 then 1 else 0
    infected I; parameters; beta = 0.5; m = 1
    flows; S[p] -> I[p] @ {force} for p in x; I[p] -> S[p] @ 0.2 for p in x; {more}"""


@pytest.mark.parametrize(
    ("force", "more", "expected"),
    [
        # The next eigenvalue lies within a part in a million.
        (
            "beta * I[p] / (S[p] + I[p])",
            "I[p] -> I[p + 1] @ m for p in 1..3499; I[p] -> I[p - 1] @ m for p in 2..3500",
            2.5,
        ),
        # One Jordan block, whose eigenvector overflows.
        ("beta * I[p] / (S[p] + I[p])", "I[p] -> I[p + 1] @ m for p in 1..3499; I[3500] -> @ m", 0.5 / 1.2),
        ("beta * sum(I[q] for q in x) / sum(S[q] + I[q] for q in x)", "", 2.5),
        ("if p > 1 then beta * I[max(p - 1, 1)] / 100 else 0", "", 0),
    ],
)
def test_r0_of_more_states_than_a_dense_matrix_holds(force, more, expected):
    loaded = model(LINE.format(count=3500, force=force, more=more))
    assert loaded.derive_r0().value == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_large_model_without_an_r0_says_why():
    loaded = model(LINE.format(count=3500, force="beta * sqrt(I[p])", more=""))
    (found,) = (each for each in loaded.check() if each.severity == "error")
    assert found.code == "E605" and "infinite derivative" in found.message


def test_hosts_and_vectors_in_many_patches_give_the_square_root():
    found = model("""index x = 1..300; compartments; S[x] = 100; I[x]; U[x] = 400; W[x]; infected I, W
        flows; S[p] -> I[p] @ 0.1 * W[p] / 100 for p in x; U[p] -> W[p] @ 0.2 * I[p] / 100 for p in x
          I[p] -> S[p] @ 0.05 for p in x; W[p] -> U[p] @ 0.1 for p in x
          I[p] -> I[mod(p, 300) + 1] @ 0.3 for p in x""").derive_r0()
    assert found.value == pytest.approx(4) and "square-root" in found.notes[0] and found._found.sparse


@pytest.mark.parametrize("damping", [0.003, -0.003])
def test_one_barely_unstable_oscillation_is_found_among_many_slower_modes(damping):
    """The eigenvalues nearest 0 are all stable, so they alone would give the wrong verdict."""
    (found,) = (
        model(f"""index x = 1..300; let k[p in x] = if p == 200 then {damping} else 0.01
        variables; a[x] = 1; b[x] = 1; c[x] = 1
        a[p in x]' = -k[p] * a[p] + (1 + p / 300) * b[p]
        b[p in x]' = -k[p] * b[p] - (1 + p / 300) * a[p]
        c[p in x]' = a[p] + 1 - 0.000001 * p^3 * c[p]""")
        .equilibria()
        .equilibria
    )
    assert found.stability == ("stable" if damping > 0 else "unstable") and not found.linear.has_all
    assert damping > 0 or found.eigenvalues[0] == pytest.approx(0.003 + 5j / 3)


def test_a_table_is_planned_again_when_its_zeros_change(tmp_path):
    np.savetxt(tmp_path / "M.csv", np.eye(250, k=1), delimiter=",")
    loaded = model(
        """index x = 1..250; compartments; U[p in x] = p; parameters; M[x, x] = "M.csv"
        flows; U[p] -> U[q] @ 300 * M[p, q] for p in x, q in x""",
        tmp_path,
    )
    for table in (np.eye(250, k=1), np.eye(250, k=-3) + np.eye(250, k=100)):
        matrix = 300 * (table.T - np.diag(table.sum(axis=1)))
        expected = reference(lambda t, y, matrix=matrix: matrix @ y, np.arange(1.0, 251), [0, 0.1])[:, 1:]
        run = loaded.simulate([0.1], {"M": table}, method="stiff", max_steps=1500, backend="native")
        np.testing.assert_allclose(run["U"], expected, rtol=1e-6, atol=1e-8)


def test_past_the_dense_limit_a_module_without_scipy_says_what_it_needs(monkeypatch):
    monkeypatch.setattr("cmpc.compiler.runtime.reproduction.next_generation.has_scipy", lambda: False)
    with pytest.raises(cmpc.ModelError, match="needs SciPy"):
        model(LINE.format(count=3001, force="beta * I[p]", more="")).derive_r0()
