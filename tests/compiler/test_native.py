"""Building and caching the kernel."""

import concurrent.futures
import errno
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import SIR, bundled, model, reference, run_cmpc

import cmpc
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.compiler.runtime.native import kernel, toolchain

SOURCE = "int answer(void) { return 42; }"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CMPC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_cache_is_keyed_on_source_flags_and_processor(cache, monkeypatch):
    for source, flags in ((SOURCE, []), (SOURCE, []), (SOURCE + " ", []), (SOURCE, ["-DX"])):
        assert toolchain.load_library(source, flags).answer() == 42
    assert len(list(cache.iterdir())) == 3
    monkeypatch.setattr(toolchain, "_processor", lambda: "another")
    toolchain.load_library(SOURCE, [])
    assert len(list(cache.iterdir())) == 4
    assert cache.stat().st_mode & 0o077 == 0


def test_a_damaged_library_is_built_again(cache):
    script = (
        f"from cmpc.compiler.runtime.native.toolchain import load_library; print(load_library({SOURCE!r}, []).answer())"
    )

    def answer():
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout

    answer()
    (library,) = cache.iterdir()
    library.write_bytes(library.read_bytes()[:3000])
    assert answer() == "42\n"


def test_builds_at_the_same_time_leave_one_whole_library(cache):
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: toolchain.load_library(SOURCE, []).answer(), range(4))) == [42] * 4
    assert len(list(cache.iterdir())) == 1


def test_a_folder_that_others_can_write_to_is_not_used(cache):
    cache.mkdir()
    os.chmod(cache, 0o777)
    assert toolchain.load_library(SOURCE, []).answer() == 42
    assert list(cache.iterdir()) == []


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler(compiler, monkeypatch, capsys):
    monkeypatch.setenv("CC", compiler)
    model = cmpc.loads(SIR.replace(";", "\n"))
    assert [model.simulate().backend for _ in range(2)] == ["numpy", "numpy"]
    assert capsys.readouterr().err.count("\n") == 1
    with pytest.raises(cmpc.NativeUnavailable):
        model.simulate(backend="native")


@pytest.mark.skipif(importlib.util.find_spec("ziglang") is None, reason="the native extra is not installed")
def test_the_ziglang_compiler_builds_the_kernel(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    zig = toolchain.find_compilers()[-1:]
    monkeypatch.setattr(toolchain, "find_compilers", lambda: zig)
    assert "zig" in toolchain.find_compilers()[0][0]
    run = cmpc.load("smoking_social").simulate([100], {"N": [9000] * 3}, backend="native")
    np.testing.assert_allclose(run["S_c"], 1648.179, rtol=1e-6)


def test_memory_is_reused_only_once_no_view_of_it_is_left():
    model, times = cmpc.load("sir"), np.linspace(0, 100, 1001)
    kept = model.simulate(times, {"beta": np.full(300, 0.3)}, backend="native")["I"][7]
    expected = kept.copy()
    for beta in (0.5, 0.7):
        model.simulate(times, {"beta": np.full(300, beta)}, backend="native")
    np.testing.assert_array_equal(kept, expected)


def test_a_full_cache_disk_builds_in_a_temporary_folder(cache, monkeypatch):
    write = Path.write_text

    def write_unless_full(path, *arguments, **options):
        if cache in path.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", write_unless_full)
    assert toolchain.load_library(SOURCE, []).answer() == 42
    assert list(cache.iterdir()) == []


def test_zig_builds_though_the_home_folder_cannot_be_written(tmp_path, monkeypatch, capsys):
    # A stand-in that needs a cache as zig does, and spares the test the building of zig's C libraries
    (zig := tmp_path / "zig").write_text(
        '#!/bin/sh\nmkdir -p "${ZIG_GLOBAL_CACHE_DIR:-$HOME/zig}" || exit 1\nshift; exec cc "$@"\n'
    )
    zig.chmod(0o755)
    for name in ("CMPC_CACHE_DIR", "XDG_CACHE_HOME", "ZIG_GLOBAL_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(zig / "home"))
    monkeypatch.setenv("CC", f"{zig} cc")
    monkeypatch.setattr(toolchain, "_SECONDS_BEFORE_A_NOTE", 0)
    assert toolchain.load_library(SOURCE, []).answer() == 42
    assert "building the native kernel with zig; its first build" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("compiler", "has_avx"), [("gcc.exe", False), ("cc.exe", False), ("clang.exe", True), ("zig.exe", True)]
)
def test_gcc_for_windows_is_kept_from_avx(compiler, has_avx):
    for command in toolchain.build_commands([compiler, "-march=haswell"], "win32", "AMD64"):
        choices = [word for word in command if word.startswith(("-march", "-mno-avx"))]
        assert (choices[-1] != "-mno-avx", command[-1]) == (has_avx, "kernel.dll")
    assert "-mno-avx" not in toolchain.build_commands([compiler], "linux", "x86_64")[0]


@pytest.mark.parametrize(("given", "flags"), [('"{}" -m64', ["-m64"]), ('"{}"', []), ("{}", [])])
def test_a_compilers_path_on_windows(given, flags, monkeypatch):
    path = r"C:\Program Files\LLVM\bin\clang.exe"
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(toolchain.shutil, "which", lambda name: name if name == path else None)
    monkeypatch.setenv("CC", given.format(path))
    assert toolchain.find_compilers() == [[path, *flags]]


@pytest.mark.parametrize("has_tools", [False, True])
def test_apples_stub_is_never_run(has_tools, monkeypatch, tmp_path):
    def run(command, **_):
        assert command == ["/usr/bin/xcode-select", "-p"]
        return subprocess.CompletedProcess(command, 0 if has_tools else 2, f"{tmp_path}\n" * has_tools)

    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(toolchain, "_has_developer_tools", toolchain._has_developer_tools.__wrapped__)
    monkeypatch.setattr(toolchain.subprocess, "run", run)
    monkeypatch.setattr(toolchain.shutil, "which", lambda name, path="/usr/bin": f"{path}/{name}")
    assert (toolchain.find_compilers()[0] == ["/usr/bin/cc"]) == has_tools


def test_a_batch_is_never_waited_for_without_a_timeout(monkeypatch):
    wait, timeouts = concurrent.futures.wait, []
    monkeypatch.setattr(concurrent.futures, "wait", lambda *a, timeout: timeouts.append(timeout) or wait(*a, timeout))
    cmpc.load("sir").simulate([1], {"beta": [0.2, 0.3]}, backend="native")
    assert timeouts and max(timeouts) < 1


@pytest.mark.parametrize("options", [{}, {"stochastic": True, "seed": 1}])
def test_a_small_batch_is_the_same_with_threads_or_without_and_as_a_list(options, monkeypatch):
    found = []
    for seconds, betas in ((0, [0.2, 0.3, 0.4]), (1e9, np.array([0.2, 0.3, 0.4]))):
        monkeypatch.setattr(kernel, "_SECONDS_WORTH_THREADS", seconds)
        found.append(bundled("sir").simulate([5, 40], {"gamma": 0.15, "beta": betas}, backend="native", **options)["I"])
    np.testing.assert_array_equal(*found)
    assert len({*found[0][:, 1]}) == 3


@pytest.mark.parametrize("options", [{}, {"stochastic": True, "seed": 4, "runs": 2}])
def test_a_run_can_be_cut_down_to_some_columns(options, monkeypatch):
    monkeypatch.setattr("cmpc.compiler.runtime.simulation.WORKING_CELLS", 1)
    loaded = model("""index g = 1..3; compartments; X[g] = 50; Y; parameters; k = 1
        flows; X[a] -> Y @ k * a for a in g as leaving; output left = cumulative(sum(leaving))""")
    arguments = {"times": [0.1, 0.5], "params": {"k": np.linspace(1, 2, 50)}} | options
    whole, cut = loaded.simulate(**arguments), loaded.simulate(of=["left", "X[2]", "leaving"], **arguments)
    assert cut.columns == ["left", "X[2]", "leaving[1]", "leaving[2]", "leaving[3]"] and "Y" not in cut
    for name in (*cut.columns, "leaving"):
        np.testing.assert_array_equal(cut[name], whole[name])
    with pytest.raises(KeyError, match="'X' was not kept"):
        cut["X"]


def test_the_command_keeps_the_columns_that_it_is_told(tmp_path):
    command = ("simulate", "sir", "--points", 2, "--stochastic", "--seed", 1, "--of", "cases", "--of", "S")
    assert run_cmpc(*command, "--plot", tmp_path / "s.png").stdout.startswith("run,t,cases,S\n0,0.0,0.0,990\n")
    assert json.loads(run_cmpc(*command, "--json").stdout)["extinction"] is None
    assert run_cmpc("simulate", "sir", "--points", 2, "--of", "R,I").stdout.startswith("t,R,I\n")


def test_a_second_command_needs_no_sympy_and_sees_every_change(tmp_path):
    (tmp_path / "m.cmp").write_text(
        'index g = 1..2\ncompartments\n X[g] = 1\nparameters\n k[g] = "k.csv"\nflows\n X[a] -> @ k[a] for a in g'
    )
    script = "import sys, cmpc.cli; cmpc.cli.main(standalone_mode=False); print('sympy' in sys.modules)"
    command = [sys.executable, "-c", script, "simulate", "m.cmp", "--until", "1", "--backend", "numpy"]

    def last_values(rates):
        (tmp_path / "k.csv").write_text(rates)
        environment = os.environ | {"CMPC_CACHE_DIR": str(tmp_path / "cache")}
        *_, row, has_sympy = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
        return [round(-np.log(float(cell)), 5) for cell in row.split(",")[1:]], has_sympy

    assert [last_values(rates) for rates in ("1\n2\n", "1\n2\n", "1\n3\n")] == [
        ([1, 2], "True"),
        ([1, 2], "False"),
        ([1, 3], "True"),
    ]
    for path in (tmp_path / "cache").glob("*.json"):
        path.write_text(path.read_text().replace("3.0", "4.0"))
    assert last_values("1\n3\n") == ([1, 3], "True")


def test_lanes_keep_their_own_switches_and_events(monkeypatch):
    """The system's compiler is named, so that zig cannot stand in for a build that fails."""
    monkeypatch.setenv("CC", toolchain.find_compilers()[0][0])
    loaded = model("""compartments; X = 1; Y; Z; parameters; k = 1; on = 1; late = 1
        flows; -> X : on * k * X; -> Y : (if t > late then 1 else 0) + floor(k * t); -> Z : 0
        events; when X > 2 : on = 0, Z = Z + t; every 1 / k : Z = Z + 10""")
    k, late = np.linspace(0.1, 2.9, 37), np.linspace(2.5, 0, 37)
    run = loaded.simulate([2], {"k": k, "late": late}, backend="native")
    whole, doubling = np.floor(2 * k), np.log(2) / k
    np.testing.assert_allclose(run["X"][:, 0], np.minimum(np.exp(2 * k), 2), rtol=1e-7)
    np.testing.assert_allclose(
        run["Y"][:, 0], np.maximum(2 - late, 0) + 2 * whole - whole * (whole + 1) / 2 / k, atol=1e-9
    )
    np.testing.assert_allclose(run["Z"][:, 0], 10 * whole + doubling * (doubling < 2), atol=1e-6)
    again = loaded.simulate([2], {"k": k[::-3], "late": late[::-3]}, backend="native")
    np.testing.assert_array_equal(again["Z"], run["Z"][::-3])


def test_functions_in_the_lanes_are_right_to_a_few_roundings():
    loaded = model("""variables; x = 1; x' = 0; a = 0; b = 0; c = 0; d = 0; e = 0
        a' = exp(x); b' = log(abs(x)); c' = sin(x); d' = cos(x); e' = abs(x)^0.97""")
    generator = np.random.default_rng(0)
    x = np.r_[generator.uniform(-30, 30, 2000), -(10 ** generator.uniform(-300, 9, 2000)), 705, 1e-310, 1 + 1e-9]
    run = loaded.simulate([1], initial={"x": x}, method="rk4", step=1, backend="native")
    for name, expected in zip("abcde", (np.exp(x), np.log(abs(x)), np.sin(x), np.cos(x), abs(x) ** 0.97), strict=True):
        np.testing.assert_allclose(run[name][:, 0], expected, rtol=2e-14 if name == "e" else 2e-15, atol=1e-305)


def test_taylor_series_follow_every_function_that_they_take():
    loaded = model("""time 0..3; variables; u = 1; v = 0.5; w = 2; z = 0; parameters; k = 1
        let ratio = u / (w + v^2)
        variables; u' = k * sin(v * u + t) - ratio; v' = exp(-u * t) * cos(2 * t) - ratio
        w' = log(w + u^2) - sqrt(w) * k + w^-1.5; z' = if t > k then exp(-t) else -u^-1""")
    times, k = np.linspace(0, 3, 40), np.linspace(0.5, 1.5, 5)
    assert "#define SERIES 0" not in loaded._compiled.kernel_source.text
    run = loaded.simulate(times, {"k": k}, rtol=1e-11, atol=1e-12, max_step=1, max_steps=120, backend="native")

    def rates(t, y, k):
        u, v, w, _ = y
        ratio, last = u / (w + v**2), np.exp(-t) if t > k else -1 / u
        du, dv = k * np.sin(v * u + t) - ratio, np.exp(-u * t) * np.cos(2 * t) - ratio
        return [du, dv, np.log(w + u**2) - np.sqrt(w) * k + w**-1.5, last]

    for member, own in enumerate(k):
        expected = reference(rates, [1, 0.5, 2, 0], times, args=(own,))
        np.testing.assert_allclose([run[name][member] for name in "uvwz"], expected, atol=1e-9)


def test_a_series_is_not_followed_past_where_it_holds():
    """The power of an empty count has none, and that of one which empties would rise again."""
    loaded = model("compartments; X = 1; Y; flows; X -> : sqrt(X); -> Y : 1 + 0.001 * Y^0.5")
    times, start = np.linspace(0, 4, 9), np.array([0.25, 1, 9])[:, None]
    for y in (0, 1):
        with muted_warnings():
            run = loaded.simulate(times, initial={"X": start[:, 0], "Y": y}, backend="native")
        np.testing.assert_allclose(run["X"], np.maximum(start**0.5 - times / 2, 0) ** 2, atol=1e-7)
