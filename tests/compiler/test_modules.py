"""Generated modules: their interface, and that they stand alone."""

import ast
import collections
import csv
import doctest
import io
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import EXAMPLES, FIVE, ROOT, SIR, bundled, import_module, model

import cmpc
from cmpc.compiler.emit.module import _SIGNATURES

HOSTILE = "\"\"\" */ </script> {{ x }} {% y %} \\input{x} \\N % & ''' # noqa: coding: rot13 \x0c \u2028 \\"
AT_TEN = [189.8188, 617.3558, 23.61905]


@pytest.fixture(scope="module")
def relapse():
    return import_module(ROOT / "generated" / "smoking_relapse.py")


@pytest.fixture(scope="module")
def numpy_only(tmp_path_factory):
    """A Python that has numpy and nothing else."""
    folder = tmp_path_factory.mktemp("numpy_only")
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    for part in Path(np.__file__).parent.parent.iterdir():
        if part.name in ("numpy", "numpy.libs"):
            (packages / part.name).symlink_to(part)

    def run(*arguments, **environment):
        command = [folder / "bin" / "python", "-I", "-B", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)

    probe = "import importlib.util as u; print([n for n in ('scipy', 'sympy', 'cmpc') if u.find_spec(n)])"
    assert run("-c", probe).stdout == "[]\n"
    return run


def test_the_interface(relapse):
    assert relapse.COMPARTMENTS == ("E1", "I", "E2")
    assert relapse.PARAMETERS["beta"] == 0.5
    assert (relapse.r0(), relapse.r0(scenario="fading")) == pytest.approx((5.988024, 0.7083825))
    assert relapse.r0({"beta": np.array([0.0835, 0.167])}) == pytest.approx([1, 2])
    run = relapse.simulate([0, 10], params={"beta": 0.5}, initial={"I": 100}, scenario=None, rtol=1e-8, atol=1e-10)
    assert [run[name][1] for name in relapse.COMPARTMENTS] == pytest.approx(AT_TEN)
    assert (run.t.tolist(), run["prevalence"][0]) == ([0, 10], 0.1)
    assert relapse.simulate([0, 1, 2], params={"beta": np.linspace(0.1, 1, 7)})["I"].shape == (7, 3)
    assert relapse.rhs() == pytest.approx([100 - 42.5 - 0.2135 * 850, 45 - 8.35, 2 - 2.5 - 0.1335 * 50])
    with pytest.raises(KeyError, match="did you mean 'prevalence'"):
        run["prevalance"]
    with pytest.raises(ValueError, match="--native"):
        relapse.simulate(backend="native")


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"args": ({"beta": 0.5},)}])
def test_rhs_and_jacobian_fit_solve_ivp(relapse, options):
    solution = solve_ivp(relapse.rhs, (0, 10), [850, 100, 50], "Radau", jac=relapse.jacobian, rtol=1e-9, **options)
    assert solution.y[:, -1] == pytest.approx(AT_TEN)


def test_a_change_to_the_defaults_is_never_silently_ignored(relapse):
    with pytest.raises(TypeError):
        relapse.PARAMETERS["beta"] = 0.1


@pytest.mark.parametrize("name", FIVE)
def test_the_committed_modules_are_current(name, tmp_path):
    fresh = bundled(name).compile(tmp_path).read_bytes()
    assert fresh == (ROOT / "generated" / f"{name}.py").read_bytes(), "run scripts/regenerate.py"


def test_compiling_again_gives_the_same_bytes(tmp_path):
    for seed in "12":
        command = [sys.executable, "-m", "cmpc", "compile", *EXAMPLES, "--native", "-o", tmp_path / seed]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": seed})
    for name in EXAMPLES:
        assert (tmp_path / "1" / f"{name}.py").read_bytes() == (tmp_path / "2" / f"{name}.py").read_bytes()
    for configuration in (["--isolated"], ["--config", ROOT / "pyproject.toml"]):
        linted = subprocess.run(
            [sys.executable, "-m", "ruff", "check", "--no-cache", *configuration, tmp_path / "1"],
            capture_output=True,
            text=True,
            check=False,
        )
        assert linted.returncode == 0, linted.stdout


@pytest.mark.parametrize("name", [*FIVE, "school_closure"])
def test_a_module_runs_with_numpy_alone(numpy_only, name, tmp_path):
    header, *rows = csv.reader(io.StringIO(numpy_only(bundled(name).compile(tmp_path)).stdout))
    expected = bundled(name).simulate(backend="native")
    assert header == ["t", *expected.columns]
    np.testing.assert_allclose(
        np.array(rows, dtype=float).T, [expected[column] for column in header], rtol=2e-6, atol=1e-9
    )


def test_a_native_module_needs_no_cmpc_and_falls_back_without_a_compiler(numpy_only, tmp_path):
    bundled("smoking_relapse").compile(tmp_path, native=True)
    script = f"""import sys; sys.path.append({str(tmp_path)!r}); import smoking_relapse as m
print(m.simulate().backend, m.simulate([10])["I"].round(4)[0], round(m.r0(), 6))"""
    built = numpy_only("-c", script)
    assert (built.stdout, built.stderr) == ("native 617.3558 5.988024\n", "")
    fallen = numpy_only("-c", script, CC="no-such-compiler")
    assert fallen.stdout == "numpy 617.3558 5.988024\n"
    assert fallen.stderr.startswith("note: running on numpy")
    assert fallen.stderr.count("\n") == 1


def test_a_module_carries_its_tables(tmp_path):
    coupling = np.eye(30) + 0.5 * np.eye(30, k=1)
    np.savetxt(tmp_path / "c.csv", coupling, delimiter=",")
    (tmp_path / "r.csv").write_text("0,1\n1,3\n")
    text = """index n = 1..30; variables; x[n]; x[i]' = interpolate("r.csv", t) * sum(C[i, j] for j in n)
        parameters; C[n, n] = "c.csv"; scenario twice; C = 2 * C"""
    path = model(text, tmp_path).compile(tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.unlink()
    module = import_module(path)
    np.testing.assert_array_equal(module.PARAMETERS["C"], coupling)
    np.testing.assert_allclose(module.simulate([1], scenario="twice")["x"][:, 0], 4 * coupling.sum(axis=1))


def test_descriptions_stay_text(tmp_path):
    quoted = '"' + HOSTILE.replace("\\", "\\\\").replace('"', '\\"') + '"'
    text = f"""model m {quoted}\nsource {quoted}\nindex g = "a*/b", "\\"\\"\\"" {quoted}
        compartments\nS[g] = 1 {quoted}\nparameters\nk = 1 {quoted}\nlet r = k + 0 * t {quoted}
        flows\nS[i] -> @ r for i in g {quoted}\nS["\\"\\"\\""] -> @ 0\noutput o = sum(S) {quoted}
        scenario s {quoted}\nk = 2\nevents\nat 1 : S["a*/b"] = 5 {quoted}"""
    loaded = cmpc.loads(text)
    module = import_module(loaded.compile(tmp_path, native=True))
    assert module.__doc__.startswith(HOSTILE[: HOSTILE.index("\x0c")])
    assert module.COMPARTMENTS == ("S[a*/b]", 'S["""]')
    run = module.simulate([1], scenario="s", backend="native")
    assert (run["o"][0], run['S["""]'][0]) == pytest.approx((5 + np.exp(-2), np.exp(-2)))
    assert loaded.simulate(backend="numpy").plot(tmp_path / "plot.png").texts[0].get_text()[:30] == HOSTILE[:30]


def test_a_models_name_cannot_steer_its_file(tmp_path):
    assert cmpc.loads(SIR.replace(";", "\n"), name="../up/x.y").compile(tmp_path) == tmp_path / "up_x_y.py"


def test_a_name_that_python_has_taken_is_a_warning(tmp_path):
    with pytest.warns(cmpc.ModelWarning, match="rename the model"):
        model("model random;" + SIR).compile(tmp_path)


def test_no_name_in_a_module_hides_another(tmp_path):
    source = bundled("school_closure").compile(tmp_path, native=True).read_text(encoding="utf-8")
    names = []
    for node in ast.parse(source).body:
        targets = [part for target in getattr(node, "targets", ()) for part in getattr(target, "elts", [target])]
        names += [node.name] if hasattr(node, "name") else [part.id for part in targets if isinstance(part, ast.Name)]
    # Other models have routines that this one lacks.
    names += {"_sparse", *(f"_{routine}" for routine in _SIGNATURES)} - set(re.findall(r'": (_\w+),', source))
    assert [name for name, count in collections.Counter(names).items() if count > 1] == ["PARAMETERS"]


@pytest.mark.parametrize(
    ("more", "kept"),
    [
        ("", ""),
        ("R -> S @ if t > 5 then 1 else 0", "_cross_switches"),
        ("R -> S @ if I > 100 then 1 else 0", "_cross_switches slide"),
        ("events; every 7 : S = S + 1", "_cross_switches _trigger_owners"),
        ("events; when I > 100 : beta = 0.1", "_cross_switches _trigger_owners slide"),
        ("R -> S @ 0.1 + 0.1 * cos(t)", "longest_safe_step"),
    ],
)
def test_a_module_has_what_its_model_can_use_and_no_more(more, kept, tmp_path):
    loaded = model(f"{SIR}; {more}")
    module = import_module(loaded.compile(tmp_path))
    optional = {"_cross_switches", "_trigger_owners", "slide", "longest_safe_step", "contract", "segment", "Kernel"}
    assert optional & vars(module).keys() == set(kept.split())
    stated = ["periodic R0"] if "cos" in more else ["R0 = beta*S/(gamma*N)", "S = initial(I) + initial(S)"]
    assert all(line in module.__doc__ for line in ("I' = beta*I*S/N - gamma*I", *stated))
    for options in ({}, {"method": "stiff"}, {"method": "exact", "seed": 1}, {"method": "tau", "seed": 1}):
        found = module.simulate([20], {"gamma": [0.1, 0.2]}, **options)["I"]
        np.testing.assert_array_equal(
            found, loaded.simulate([20], {"gamma": [0.1, 0.2]}, backend="numpy", **options)["I"]
        )
    subprocess.run([sys.executable, "-m", "ruff", "check", "--no-cache", "--isolated", tmp_path], check=True)


def test_a_modules_own_examples_run(relapse):
    assert tuple(doctest.testmod(relapse)) == (0, 4)
