"""Building and caching the kernel."""

import concurrent.futures
import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from support import SIR

import cmpc
from cmpc.compiler.runtime.native import toolchain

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
