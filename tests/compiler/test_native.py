"""Building and caching the kernel."""

import concurrent.futures
import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import SIR, bundled

import cmpc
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
