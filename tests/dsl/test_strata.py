"""Indices, sums, matrices and loops."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from support import bundled, import_module, model, numerical_jacobian, outside_data, reference

import cmpc

AGES = """
    index age = child, adult, senior
    compartments; S[age] = [2000, 5000, 3000]; I[age] = 1; R[age]
    infected I
    parameters; C[age, age] = [[9, 4, 1], [3, 7, 2], [1, 3, 4]]; beta = 0.03; gamma = 0.2
    let N[a in age] = S[a] + I[a] + R[a]
    let force[a in age] = beta * sum(C[a, b] * I[b] / N[b] for b in age)
    flows
      S[a] -> I[a] @ force[a]  for a in age  as infection
      I[a] -> R[a] @ gamma     for a in age
      R[senior] -> S[senior] @ 1 / 365
"""
TWO_GROUPS = """index g = x, y; compartments; S[g] = [99, 25]; I[g] = [1, 0]; infected I
    parameters; C[g, g] = [[2, 1], [4, 3]]; beta = 0.1; let N[a in g] = S[a] + I[a]
    output force[a in g] = beta * sum(C[a, b] * I[b] / N[b] for b in g)
    flows; S[a] -> I[a] @ force[a] for a in g; I[a] -> S[a] @ 0.1 for a in g"""


def test_the_age_model(simulate):
    contacts = np.array([[9, 4, 1], [3, 7, 2], [1, 3, 4]])

    def rates(t, y):
        s, i, r = y.reshape(3, 3)
        infection, waning = 0.03 * s * (contacts @ (i / (s + i + r))), r * [0, 0, 1 / 365]
        return np.concatenate([waning - infection, infection - 0.2 * i, 0.2 * i - waning])

    times = np.linspace(0, 100, 11)
    run = simulate(model(AGES), times)
    expected = reference(rates, [2000, 5000, 3000, 1, 1, 1, 0, 0, 0], times)
    np.testing.assert_allclose([run[name] for name in run.columns], expected, rtol=1e-6)
    assert run.columns[:4] == ["S[child]", "S[adult]", "S[senior]", "I[child]"]
    assert model(AGES).r0_value() == pytest.approx(0.15 * max(abs(np.linalg.eigvals(contacts))))
    assert round(model(AGES).r0_value(), 3) == 1.837


def test_the_first_index_of_a_matrix_is_its_row(simulate):
    run = simulate(model(TWO_GROUPS), [0, 1e-6])
    np.testing.assert_allclose(run["force"][:, 0], [0.002, 0.004])
    assert run["I[y]"][1] == pytest.approx(25 * 0.004 * 1e-6, rel=1e-4)


def test_an_empty_group_is_a_located_error(simulate):
    with pytest.raises(cmpc.SimulationError, match=r"'force\[x\]' \(line 10\) is nan"):
        simulate(model(TWO_GROUPS), [1], initial={"S[y]": 0})


def test_an_empty_group_gives_no_r0():
    with pytest.raises(cmpc.ModelError, match=r"'force\[x\]' .* divides by an empty group"):
        model(TWO_GROUPS).r0_value(initial={"S[y]": 0})


def test_a_guarded_empty_group_gives_the_one_group_result(simulate):
    loaded = model(TWO_GROUPS.replace("I[b] / N[b]", "(if N[b] > 0 then I[b] / N[b] else 0)"))
    assert loaded.derive_r0(initial={"S[y]": 0}).value == pytest.approx(2)
    for method in ("auto", "stiff"):
        run = simulate(loaded, [30], initial={"S[y]": 0}, method=method)
        assert run["I[x]"][0] == pytest.approx(50 / (1 + 49 * math.exp(-3)), rel=1e-6)


def test_a_flow_between_unstratified_compartments_is_not_repeated():
    text = """index age = 1..4; compartments; S[age] = 1; I[age] = 1; H; R; parameters; h = 1; rho = 1
        flows; S[a] -> I[a] @ sum(I) for a in age; I[a] -> H @ h for a in age; H -> R @ rho"""
    h, rho, hospital = sp.symbols("h rho H")
    infected = sum(sp.Symbol(f"I[{a}]") for a in range(1, 5))
    assert [sp.expand(rate) for rate in model(text).odes[-2:]] == [
        sp.expand(h * infected - rho * hospital),
        rho * hospital,
    ]


SHAPES = """
    index k = 0..3; index r = north, south, "far east"
    compartments
      X[i in k, q in r] = 1 + i + (if q == south then 10 else 0)
      Y[r] = [2, pool, 2 * pool]
      Z[i in 2..3] = 5
      T = sum(initial(Y))
    variables
      M[r] = 1
      M[q]' = sum(X[i, q] for i in k) / 50 - M[q] * sum(M[w] for w in r if w != q)
    parameters
      pool = 3
      move[r, r] = [[0, 0.1, 0.2], [0.3, 0, 0.4], [0.5, 0.6, 0]]
      weight[r, k] = [[1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11, 12]]
      speed[i in k] = 0.1 * (i + 1)
    let mix[q in r] = [Y[south], 1, T]
    let share[r] = Y / sum(Y)
    flows
      X[i, q] -> X[i + 1, q] @ speed[i]                    for i in 0..2, q in r as ageing
      X[i, q] -> X[i, w] @ move[q, w]                      for w in r, i in k, q in r if q != w
      X[i, north] -> X[mod(i + 2, 4), south] @ 0.05        for i in k
      X[3 - i, q] -> Y[q] @ weight[q, i] / 100             for q in r, i in k
      X[i, "far east"] -> Z[2 + floor(i / 2)] @ 0.01 * M[north] for i in k
      Y[q] -> Y[q + 1] @ move[q, q + 1] * share[q]         for q in north..south
      Y[q] -> T @ 0.001 * mix[q] + move[q, q]              for q in r
      Z[i] -> T @ 0.002 * sum(X[j, south] for j in 0..i)   for i in 2..3
      X[i, south] -> T @ (if i > 0 then X[i - 1, north] else 0) / 90 for i in k
      T -> : 0.001 * T * ageing + 0.002 * T * ageing[1, south]
"""


def shapes_by_hand(t, y):
    x, big_y, z, total, m = y[:12].reshape(4, 3), y[12:15], y[15:17], y[17], y[18:]
    dx, dy, dz, dtotal = np.zeros((4, 3)), np.zeros(3), np.zeros(2), 0
    move = np.array([[0, 0.1, 0.2], [0.3, 0, 0.4], [0.5, 0.6, 0]])
    ageing = x[:3] * np.array([[0.1], [0.2], [0.3]])
    dx[:3] -= ageing
    dx[1:] += ageing
    dx += x @ move - x * move.sum(axis=1)
    dx[:, 0] -= 0.05 * x[:, 0]
    dx[:, 1] += np.roll(0.05 * x[:, 0], 2)
    leaving = x * (np.arange(1, 13).reshape(3, 4).T / 100)[::-1]
    dx -= leaving
    dy += leaving.sum(axis=0)
    dx[:, 2] -= 0.01 * m[0] * x[:, 2]
    dz += 0.01 * m[0] * x[:, 2].reshape(2, 2).sum(axis=1)
    onward = np.array([0.1, 0.4]) * big_y[:2] ** 2 / big_y.sum()
    dy += np.r_[0, onward] - np.r_[onward, 0]
    pooled = [
        0.001 * big_y * [big_y[1], 1, total],
        0.002 * z * np.cumsum(x[:, 1])[2:],
        x[:, 1] * np.r_[0, x[:3, 0]] / 90,
    ]
    dy -= pooled[0]
    dz -= pooled[1]
    dx[:, 1] -= pooled[2]
    dtotal = sum(map(np.sum, pooled)) - total * (0.001 * ageing.sum() + 0.002 * ageing[1, 1])
    return np.r_[dx.ravel(), dy, dz, dtotal, x.sum(axis=0) / 50 - m * (m.sum() - m)]


def shapes_start(pool=3):
    return np.r_[
        (1 + np.arange(4)[:, None] + [0, 10, 0]).ravel(), 2, pool, 2 * pool, 5, 5, 2 + 3 * pool, 1, 1, 1
    ].astype(float)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_every_kind_of_subscript(simulate, method):
    times = np.array([0, 1, 4.0])
    single, batch = (simulate(model(SHAPES), times, {"pool": pool}, method=method) for pool in (3, [3, 7]))
    assert single.columns[2] == "X[0,far east]"
    for found, pool in ((lambda name: single[name], 3), (lambda name: batch[name][1], 7)):
        np.testing.assert_allclose(
            list(map(found, single.columns)), reference(shapes_by_hand, shapes_start(pool), times), rtol=1e-6
        )


def test_every_kind_of_subscript_in_sympy_and_in_the_jacobian(tmp_path):
    loaded, y = model(SHAPES), shapes_start() + np.linspace(0, 1, 21)
    module = import_module(loaded.compile(tmp_path))
    assert loaded.compartments == module.COMPARTMENTS
    np.testing.assert_allclose(module.rhs(0, y), shapes_by_hand(0, y), rtol=1e-12)
    np.testing.assert_allclose(module.jacobian(0, y), numerical_jacobian(lambda y: shapes_by_hand(0, y), y), atol=1e-8)
    values = dict(zip(loaded.compartments, y, strict=True))
    for parameter, default in loaded.parameters.items():
        values |= zip(loaded._graph.quantities[parameter].element_names, np.ravel(default), strict=True)
    at_point = {sp.Symbol(name): sp.Float(value) for name, value in values.items()}
    np.testing.assert_allclose(
        np.array(loaded.odes.xreplace(at_point), dtype=float)[:, 0], shapes_by_hand(0, y), rtol=1e-12
    )
    np.testing.assert_allclose(
        np.array(loaded.jacobian.xreplace(at_point), dtype=float), module.jacobian(0, y), atol=1e-12
    )


def test_setting_arrays_and_their_elements():
    loaded = model(
        AGES + "scenario calm; C[child, child] = 0; I = [5, 0, 0]; scenario half; C = C / 2; S[a] = 7 for a in age"
    )

    def start(name, **values):
        return loaded.simulate([0], backend="numpy", **values)[name][..., 0].tolist()

    assert start("S", initial={"S[adult]": 1, "S": 9}) == [9, 1, 9]
    assert start("S", initial={"S": [[1, 2, 3], [4, 5, 6]], "S[child]": [0, 7]}) == [[0, 2, 3], [7, 5, 6]]
    assert start("C", scenario="calm", params={"C[adult, senior]": 8}) == [[0, 4, 1], [3, 7, 8], [1, 3, 4]]
    assert (start("I", scenario="calm"), start("S", scenario="half")) == ([5, 0, 0], [7, 7, 7])
    assert loaded.r0_value(scenario="half", initial={"S": [2000, 5000, 3000]}) == pytest.approx(loaded.r0_value() / 2)
    with pytest.raises(ValueError, match=r"shape \(2,\), but needs \(3,\)"):
        start("S", initial={"S": [1, 2]})
    with pytest.raises(ValueError, match=r"did you mean 'S\[child\]'"):
        start("S", initial={"S[chld]": 1})


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_large_matrices_either_way_round(simulate, method, tmp_path):
    generator = np.random.default_rng(1)
    matrix = generator.uniform(0, 0.1, (45, 37)) * (generator.random((45, 37)) < 0.2)
    np.savetxt(tmp_path / "m.csv", matrix, delimiter=",")
    text = """index a = 1..45; index b = 1..37; variables; x[i in a] = i; y[b] = 1; parameters; M[a, b] = "m.csv"
        variables; x[i]' = sum(M[i, j] * y[j] for j in b); y[j]' = -sum(M[i, j] * x[i] for i in a)"""
    run = simulate(model(text, tmp_path), [3], {"M": np.array([matrix, 2 * matrix])}, method=method)
    for member, scaled in enumerate((matrix, 2 * matrix)):
        whole = np.block([[np.zeros((45, 45)), scaled], [-scaled.T, np.zeros((37, 37))]])
        expected = expm(3 * whole) @ np.r_[np.arange(1, 46), np.ones(37)]
        np.testing.assert_allclose(
            np.r_[run["x"][member, :, 0], run["y"][member, :, 0]], expected, rtol=1e-6, atol=1e-7
        )


def test_code_does_not_grow_with_the_patches(tmp_path):
    def sizes(patches):
        text = f"""index patch = 1..{patches}; compartments; S[patch] = 99; I[patch] = 1; infected I
            flows; S[p] -> I[p] @ sum(I) / {100 * patches} for p in patch; I[p] -> S[p] @ 0.5 for p in patch"""
        assert model(text).r0_value() == pytest.approx(2)
        return len(model(text).compile(tmp_path, native=True).read_text(encoding="utf-8"))

    # A large model carries the sparse solvers too, which are the same whatever its size.
    for counts in ((20, 40), (160, 5000)):
        small, large = map(sizes, counts)
        assert large - small < 1000


def test_sixteen_ages_of_uk_contacts(simulate):
    folder = outside_data("contacts-uk")
    contacts = np.loadtxt(folder / "contacts_matrix_all.csv", delimiter=",")
    rows = np.loadtxt(folder / "population_16_groups.csv", delimiter=",", skiprows=1, dtype=str)
    population, labels = rows[:, 1].astype(float), ", ".join(f'"{label}"' for label in rows[:, 0])
    text = f"""index age = {labels}; compartments; S[age] = N - 10; E[age]; I[age] = 10; R[age]; infected E, I
        parameters; N[age] = "population_16_groups.csv"; C[age, age] = "contacts_matrix_all.csv"; q = 0.03
        flows; S[a] -> E[a] @ q * sum(C[a, b] * I[b] / N[b] for b in age) for a in age
        E[a] -> I[a] @ 0.25 for a in age; I[a] -> R[a] @ 0.2 for a in age"""

    def rates(t, y):
        s, e, i, _ = y.reshape(4, 16)
        infection = 0.03 * s * (contacts @ (i / population))
        return np.concatenate([-infection, infection - 0.25 * e, 0.25 * e - 0.2 * i, 0.2 * i])

    times, loaded = np.linspace(0, 300, 31), model(text, folder)
    expected = reference(
        rates, np.r_[population - 10, np.zeros(16), np.full(16, 10), np.zeros(16)], times, method="DOP853"
    )
    run = simulate(loaded, times, rtol=1e-9)
    np.testing.assert_allclose([run[name] for name in run.columns], expected, rtol=1e-6)
    result = loaded.derive_r0()
    assert result.value == pytest.approx(0.15 * 14.38089, rel=1e-6)
    assert result.value == pytest.approx(0.15 * max(abs(np.linalg.eigvals(contacts))), rel=1e-12)
    assert {name: result.elasticities[name] for name in ("q", "C", "N")} == pytest.approx(
        {"q": 1, "C": 1, "N": 0}, abs=1e-7
    )


def test_the_school_closure_example(simulate):
    community, school = (
        np.array([[3, 4.5, 0.6], [1.5, 7, 1], [0.6, 3, 2]]),
        np.array([[8, 0.9, 0], [0.3, 0.1, 0], [0, 0, 0]]),
    )
    y = np.r_[20_000, 60_000, 20_000, 0, 0, 0, 0, 10, 0, 0, 0, 0]
    for start, end, is_open in ((0, 50, 1), (50, 92, 0), (92, 240, 1)):

        def rates(t, y, contacts=community + is_open * school):
            s, e, i, r = y.reshape(4, 3)
            infection = 0.03 * s * (contacts @ (i / (s + e + i + r)))
            return np.concatenate([-infection, infection - e / 3, e / 3 - i / 5, i / 5])

        y = reference(rates, y, [start, end])[:, -1]
    run = simulate(bundled("school_closure"), [240])
    np.testing.assert_allclose(run["R"][:, 0], y[9:], rtol=1e-6)
    assert run["cases"][0] == pytest.approx(100_000 - y[:3].sum(), rel=1e-6)
