"""Models and results among Python's other tools: pickles, threads, processes and notebooks."""

import concurrent.futures
import copy
import multiprocessing
import operator
import pickle
import sys
import warnings

import joblib
import nbclient
import nbformat
import numpy as np
import pytest
from distributed import Client
from support import bundled, import_module, model

import cmpc

RANGES = {"beta": (0.1, 1), "gamma": (0.1, 1)}
HALVING = {"data": {"t": [0, 10, 20, 30], "I": [1000, 500, 250, 125]}, "estimate": "gamma", "noise": "poisson"}
HALVING |= {"initial": {"S": 0, "I": 1000}}
RESULTS = {
    "run": lambda: bundled("school_closure").simulate([0, 50], backend="numpy"),
    "stochastic run": lambda: bundled("sir").simulate([0, 9], stochastic=True, runs=3, seed=1, backend="numpy"),
    "r0": lambda: bundled("ross_macdonald").derive_r0(),
    "equations": lambda: bundled("smoking_tax").equations(),
    "equilibria": lambda: bundled("smoking_campaign").equilibria(scenario="weak_campaign"),
    "bifurcation": lambda: bundled("ross_macdonald").bifurcate({"m": (0, 20)}),
    "sensitivity": lambda: bundled("sir").sensitivity(vary=RANGES, samples=20),
    "grid": lambda: bundled("sir").r0_grid(RANGES, points=3),
    "sweep": lambda: bundled("sir").sweep({"beta": [0.2, 0.3]}, keep="R0"),
    "fit": lambda: bundled("sir").fit(**HALVING),
    "verdict": lambda: model("compartments; X = 1; flows; X -> @ 2; claims; X' = -X").verify()[0],
}


def copies(thing):
    return pickle.loads(pickle.dumps(thing)), copy.deepcopy(thing), copy.copy(thing)


@pytest.mark.parametrize("kind", RESULTS)
def test_a_used_result_pickles_and_copies(kind):
    result = RESULTS[kind]()
    expected = result.to_dict(), str(result)
    for other in copies(result):
        assert (other.to_dict(), str(other)) == expected


def test_a_used_model_its_diagram_and_its_errors_pickle_and_copy(tmp_path):
    (tmp_path / "table.csv").write_text("x,y\n0,0\n1,4\n")
    text = """compartments; S = 1; I; infected I; parameters; k = 0.5
        flows; S -> I @ interpolate("table.csv", k) * I; I -> S @ 1"""
    loaded = model(text, tmp_path)
    assert loaded.simulate().backend and loaded.odes and loaded.r0
    for other in copies(loaded):
        assert other.r0_value({"k": 0.75}) == pytest.approx(3)
    formula = loaded.derive_r0().closed_form
    assert str(pickle.loads(pickle.dumps(formula))) == str(formula)
    diagram = loaded.diagram()
    drawn = diagram.text("svg")
    assert [other.text("svg") for other in copies(diagram)] == [drawn] * 3
    for fail in (
        lambda: cmpc.loads("flows\nX -> : 1"),
        lambda: model("compartments; X = 1; flows; X -> : 1").simulate(backend="numpy"),
    ):
        with pytest.raises((cmpc.ModelError, cmpc.SimulationError)) as caught:
            fail()
        assert [str(other) for other in copies(caught.value)] == [str(caught.value)] * 3


def test_the_run_of_a_generated_module_pickles(tmp_path, monkeypatch):
    module = import_module(bundled("sir").compile(tmp_path))
    monkeypatch.setitem(sys.modules, "sir", module)
    for other in copies(module.simulate([10], None, {"S": 0})):
        np.testing.assert_allclose(other["I"], 10 / np.e, rtol=1e-7)


DECAY = operator.methodcaller("simulate", [10], None, {"S": 0})


@pytest.mark.parametrize("tool", ["spawn", "joblib", "dask"])
def test_other_processes(tool):
    sir = bundled("sir")
    DECAY(sir)
    if tool == "spawn":
        with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            run = pool.submit(DECAY, sir).result()
    elif tool == "joblib":
        (run,) = joblib.Parallel(2)([joblib.delayed(sir.simulate)([10], None, {"S": 0})])
    else:
        with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            run = client.submit(DECAY, sir).result()
    np.testing.assert_allclose(run["I"], 10 / np.e, rtol=1e-7)


def test_threads_share_a_model_and_leave_the_warning_filters_alone():
    sir = cmpc.load("sir")
    tasks = [
        lambda: sir.fit(**HALVING, backend="numpy", starts=1).estimates["gamma"].value / np.log(2) * 10,
        lambda: sir.sweep({"beta": [0.1, 0.2]}, backend="numpy")["R0"][0],
        lambda: DECAY(sir)["I"][0] * np.e / 10,
        lambda: sir.derive_r0({"beta": 0.1}).elasticities["beta"],
    ]
    bundled("sir").fit(**HALVING)  # libraries add filters of their own as they are imported
    before = list(warnings.filters)
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        np.testing.assert_allclose(list(pool.map(operator.call, tasks * 3)), 1, rtol=1e-5)
    assert warnings.filters == before
    with pytest.raises(cmpc.ModelWarning, match="outside its range"):
        sir.simulate(params={"beta": 99})


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(cmpc.ModelWarning) as caught:
        bundled("sir").equilibria({"beta": 99})
    assert caught[0].filename == __file__


CELLS = {
    "import cmpc; m = cmpc.load('smoking_campaign'); sir = cmpc.load('sir'); run = sir.simulate(); run.plot()": ["png"],
    "for _ in range(2): run.plot()": ["png", "png"],
    "run.plot('saved.png');": [],
    "run": ["png"],
    f"sir.r0_grid({RANGES}, points=5).plot()": ["png"],
    f"sir.sensitivity(vary={RANGES}, samples=20).plot()": ["png"],
    "m.bifurcate({'omega': (0, 1)}).plot()": ["png"],
    f"fit = sir.fit(**{HALVING}); fit.plot()": ["png"],
    "fit": ["<table"],
    "m.equations()": ["<mfrac"],
    "m.derive_r0()": ["<mfrac"],
    "m.equilibria()": ["<mfrac"],
    "m.verify()": ["<table"],
    "import matplotlib.pyplot as plt; plt.close(plt.figure()); run.plot()": ["png"],
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fresh_jupyter_kernel(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.execute(notebook, cwd=tmp_path, startup_timeout=600)
    for cell, expected in zip(notebook.cells, CELLS.values(), strict=True):
        shown = [output["data"] for output in cell.outputs if "data" in output]
        assert len(shown) == len(expected), cell.source
        for data, mark in zip(shown, expected, strict=True):
            assert "image/png" in data if mark == "png" else mark in data["text/html"], cell.source
