"""Sweeps: their members, their summaries, and surviving interruptions and dead workers."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import SIR, bundled, model, run_cmpc

import cmpc
from cmpc.results import sweep_files

DECAY = "time 0..2; compartments; X = 10; parameters; k = 1 in 0..4; flows; X -> @ k"


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited for a minute")


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_summaries_against_the_sir_formulas(backend):
    sweep = model(SIR).sweep({"beta": [0.05, 0.3, 900], "gamma": [0.1, 0.2]}, times=[1000], backend=backend)
    assert sweep["beta"].tolist() == [0.05, 0.05, 0.3, 0.3, 900, 900] and set(sweep["status"]) == {"ok"}
    r0 = sweep["beta"] / sweep["gamma"]
    np.testing.assert_allclose(sweep["R0"], r0)
    # The last two peak within a fiftieth of a day, which no grid of rows would show.
    peaks = np.where(r0 > 1, 1000 - 1000 / r0 * (1 + np.log(0.99 * r0)), 10)
    np.testing.assert_allclose(sweep["I_peak"], peaks, rtol=1e-6)
    np.testing.assert_allclose(sweep["S_final"], 990 * np.exp(-r0 * sweep["R_final"] / 1000), atol=1e-4)


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_peaks_of_outputs_and_at_events(backend):
    loaded = model("""time 0..10; compartments; A = 1; B; C; parameters; k = 1; flows; A -> B @ k; B -> @ 2; -> C : 1
        events; at 3.3 : C = 0; at 6 : C = 0; at 8 : C = 0; output wave = t * exp(-t / 4); output both = A * B""")
    sweep = loaded.sweep({"k": [1, 1]}, keep="peak,peak_time", backend=backend)
    expected = {"B": (1 / 4, math.log(2)), "C": (3.3, 3.3), "wave": (4 / math.e, 4), "both": (4 / 27, math.log(1.5))}
    for name, (height, when) in expected.items():
        assert sweep[f"{name}_peak"] == pytest.approx([height] * 2, rel=1e-6)
        assert sweep[f"{name}_peak_time"] == pytest.approx([when] * 2, rel=1e-3)


def test_a_hypercube_a_table_and_a_grid_combine(tmp_path):
    (tmp_path / "sets.csv").write_text("X\n1\n2\n")
    sweep = model(DECAY).sweep("k", samples=50, sets=tmp_path / "sets.csv", keep="final")
    assert sorted((sweep["k"][:50] / 4 * 50).astype(int)) == list(range(50))
    assert sweep["initial(X)"].tolist() == [1] * 50 + [2] * 50
    np.testing.assert_allclose(sweep["X_final"], sweep["initial(X)"] * np.exp(-2 * sweep["k"]), rtol=1e-6)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_whole_runs_in_a_file(ending, tmp_path):
    sweep = model(DECAY).sweep({"k": np.linspace(0, 1, 40)}, tmp_path / f"out.{ending}", keep="runs", times=[0, 1, 2])
    frame = sweep.to_pandas()
    assert list(frame) == ["member", "k", "t", "X", "status", "message"] and len(frame) == 120
    np.testing.assert_allclose(frame["X"], 10 * np.exp(-frame["k"] * frame["t"]), rtol=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == [f"out.{ending}"]


def test_a_member_that_fails_is_marked_and_names_do_not_clash():
    loaded = model("time 0..2; compartments; X = 1; parameters; status = 1; flows; -> X : status * X^2")
    with pytest.warns(cmpc.ModelWarning, match="1 of 2 runs"):
        sweep = loaded.sweep({"status": [0.25, 1]})
    assert sweep["status_"].tolist() == ["ok", "failed"] and "grows without bound" in sweep["message"][1]
    assert sweep["X_final"][0] == pytest.approx(2) and np.isnan([sweep["X_final"][1], sweep["X_peak"][1]]).all()


def test_stochastic_members_are_the_runs_of_one_batch():
    loaded, options = bundled("sir"), {"stochastic": True, "runs": 30, "seed": 5}
    sweep = loaded.sweep({"beta": [0.2, 0.3]}, of="I", **options)
    run = loaded.simulate(np.linspace(0, 160, 4001), {"beta": [0.2, 0.3]}, **options)
    assert sweep["run"].tolist() == list(range(30)) * 2
    np.testing.assert_array_equal(sweep["I_final"], run["I"][..., -1].ravel())
    assert np.isin(sweep["I_peak"] - run["I"].max(axis=-1).ravel(), range(6)).all()


def test_an_interrupted_sweep_resumes_and_another_does_not_take_its_place(tmp_path):
    loaded, grid, path = model(DECAY), {"k": np.linspace(0, 1, 100)}, tmp_path / "out.csv"

    def stop(done, total):
        if done >= 48:
            raise KeyboardInterrupt

    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        loaded.sweep(grid, path, progress=stop)
    assert path.read_text() == "earlier"
    with pytest.raises(FileExistsError, match="another sweep"):
        loaded.sweep(grid, path, rtol=1e-6)
    torn = max(tmp_path.glob("*.partial/*.part"))
    torn.write_bytes(torn.read_bytes()[:-9])
    assert loaded.sweep(grid, path).resumed == 32
    assert path.read_bytes() == loaded.sweep(grid, tmp_path / "whole.csv").path.read_bytes()


def stopped_sweep(path, **options):
    def stop(done, total):
        if done >= 48:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model(DECAY).sweep({"k": np.linspace(0, 1, 100)}, path, progress=stop, **options)
    return sorted(path.parent.glob("*.partial/*.part"))


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, _: bytes(len(own)),
        lambda own, _: own[:-40] + bytes(40),
        lambda own, _: own.replace(b'"failed": 0', b'"failed": 1'),
        lambda _, other: other,
    ],
)
def test_a_damaged_part_is_run_again(damage, tmp_path):
    first, second, _ = stopped_sweep(tmp_path / "out.csv")
    second.write_bytes(damage(second.read_bytes(), first.read_bytes()))
    sweep = model(DECAY).sweep({"k": np.linspace(0, 1, 100)}, tmp_path / "out.csv")
    assert (sweep.resumed, sweep.failed, sweep["member"].tolist()) == (32, 0, list(range(100)))


@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(bytes(99)), lambda path: path.unlink()])
def test_a_part_that_is_damaged_during_the_sweep_is_not_accepted(damage, tmp_path):
    def progress(done, total):
        if done == total:
            damage(max(tmp_path.glob("*.partial/*.part")))

    with pytest.raises(cmpc.AnalysisError, match="damaged or lost"):
        model(DECAY).sweep({"k": np.linspace(0, 1, 100)}, tmp_path / "out.csv", progress=progress)
    assert not (tmp_path / "out.csv").exists()


def test_resuming_without_the_compiler_names_the_cause(tmp_path, monkeypatch):
    stopped_sweep(tmp_path / "out.csv")
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(FileExistsError, match="no C compiler works"):
        cmpc.loads(DECAY.replace(";", "\n")).sweep({"k": np.linspace(0, 1, 100)}, tmp_path / "out.csv")


def test_a_sweep_takes_a_lock_on_windows(tmp_path, monkeypatch):
    def locking(descriptor, mode, length):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(sweep_files, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with pytest.raises(FileExistsError, match="at this moment"), sweep_files.resumable(tmp_path / "out.csv", {}, False):
        pass


def test_a_killed_command_resumes(tmp_path):
    arguments = ["sweep", "sir", "--vary", "beta=0.1..1:3000", "--keep", "runs", "--points", "31", "--json", "-o"]
    with subprocess.Popen([sys.executable, "-m", "cmpc", *arguments, tmp_path / "out.csv"]) as process:
        wait_until(lambda: any(tmp_path.glob("*.partial/*.part")))
        process.kill()
    assert 0 < json.loads(run_cmpc(*arguments, tmp_path / "out.csv").stdout)["resumed"] < 3000
    run_cmpc(*arguments, tmp_path / "whole.csv")
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.parametrize("options", ["step=1e-11", "step=1e-11, initial={'X': [1, 2]}", "stochastic=True"])
def test_ctrl_c_reaches_into_a_kernel_that_would_run_for_hours(options):
    script = f"""import cmpc, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
model = cmpc.loads("compartments\\nX = 1\\nflows\\n-> X : 1e12")
model.simulate([1e-10], backend="native", {options})
print(flush=True)
model.simulate([100], backend="native", max_steps=1e15, {options})"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].endswith(b"KeyboardInterrupt\n")
        finally:
            process.kill()


def test_a_cluster_gives_the_same_file_though_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    loaded, grid, options = bundled("sir"), {"beta": np.linspace(0.1, 1, 200)}, {"stochastic": True, "runs": 5}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill(done, total):
            if done > total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        loaded.sweep(grid, tmp_path / "far.csv", client=client, progress=kill, **options)
        command = ("sweep", "sir", "--vary", "beta=0.2,0.3", "-o", tmp_path / "few.csv")
        assert run_cmpc(*command, "--scheduler", cluster.scheduler_address).stdout.endswith("2 runs\n")
    assert not victims
    assert (tmp_path / "far.csv").read_bytes() == loaded.sweep(grid, tmp_path / "near.csv", **options).path.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("", 2, "say what to vary"),
        ("--vary beta=0.1..1", 2, "how many values"),
        ("--vary beta=0..1:5:log", 2, "ends above 0"),
        ("--vary bet=1,2", 2, "did you mean 'beta'"),
        ("--vary I=-1,2", 2, "never negative"),
        ("--vary beta=0.2,0.3 --set beta=0.1", 2, "both set and varied"),
        ("--vary beta=0.2,0.3 --keep mean", 2, "'runs' alone"),
        ("--vary beta=0.2,0.3 --of J", 2, "no compartment"),
        ("--sets sets.csv", 1, "'high' on line 3, column 1"),
    ],
)
def test_a_wrong_sweep_writes_nothing(arguments, status, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.csv").write_text("beta,gamma\n0.3,0.1\nhigh,0.1\n")
    done = run_cmpc("sweep", "sir", "-o", "out.csv", *arguments.split())
    assert (done.exit_code, os.listdir()) == (status, ["sets.csv"]) and words in done.stderr


def test_a_pulse_is_met_wherever_it_lies():
    loaded = model(
        "time 0..365; compartments; S = 1; parameters; at = 50; flows; S -> @ 10 * exp(-((t - at) / 0.05)^2)"
    )
    run = loaded.simulate([365], {"at": np.r_[-10, np.linspace(20, 340, 99), 400]})
    np.testing.assert_allclose(run["S"][1:-1], math.exp(-0.5 * math.pi**0.5), rtol=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_stochastic_peaks_between_events(backend):
    loaded = model("""time 0..25; compartments; A = 5; variables; M = 0; M' = 1; flows; A -> @ 0
        events; every 10 : M = 0; output brief = if t >= 4 and t < 4.1 then A else 0""")
    sweep = loaded.sweep({"A": (5, 5.4)}, samples=1, stochastic=True, backend=backend)
    assert [sweep[name][0] for name in ("M_peak", "brief_peak", "initial(A)")] == pytest.approx([10, 5, 5])


def test_a_models_table_is_not_overwritten(tmp_path):
    (table := tmp_path / "rate.csv").write_text("t,k\n0,1\n100,2\n")
    (tmp_path / "m.cmp").write_text('compartments\nX = 1\nflows\nX -> @ interpolate("rate.csv", t)')
    assert run_cmpc("sweep", tmp_path / "m.cmp", "--vary", "X=1,2", "-o", table).exit_code == 2
    assert table.read_text().startswith("t,k")
