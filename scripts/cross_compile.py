"""Build the kernel for Windows and macOS with zig. That shows that it compiles and links there, not that it runs."""

import concurrent.futures
import itertools
import subprocess
import tempfile
from pathlib import Path

import ziglang

import cmpc
from cmpc.compiler.runtime.native.kernel import VARIANT_FLAGS
from cmpc.compiler.runtime.native.toolchain import FLAGS, build_commands

# Zig's target and processor, Python's names for that system and machine, and how a library there begins.
TARGETS = [
    ("x86_64-windows-gnu", "x86_64_v3", "win32", "AMD64", b"MZ"),
    ("aarch64-windows-gnu", "baseline", "win32", "ARM64", b"MZ"),
    ("x86_64-macos", "x86_64_v3", "darwin", "x86_64", b"\xcf\xfa\xed\xfe"),
    ("aarch64-macos", "apple_m1", "darwin", "arm64", b"\xcf\xfa\xed\xfe"),
]
# Between them, these use every part of the kernel.
KERNELS = [
    ("smoking_tax", {"BATCH"}),
    ("smoking_relapse", {"BATCH", "TAYLOR"}),
    ("school_closure", {"PEAKS", "FIXED_STEP_RK4"}),
    ("school_closure", {"STOCHASTIC", "LEAPS"}),
    ("sir", {"STOCHASTIC"}),
    ("patches", {"BATCH"}),
    ("patches", {"STOCHASTIC"}),
]
PATCHES = """index x = 1..200
compartments
  U[x] = 1
flows
  U[p] -> U[p + 1] @ 1 + cos(t) for p in 1..199
  U[p] -> @ sum(U) for p in x"""


def build(target: tuple[str, str, str, str, bytes], kernel: tuple[str, set[str]]) -> str:
    (triple, processor, system, machine, magic), (name, variant) = target, kernel
    compiler = [str(Path(ziglang.__file__).with_name("zig")), "cc", "-target", triple, f"-mcpu={processor}", *FLAGS]
    compiler += [f"-D{flag}={flag in variant:d}" for flag in VARIANT_FLAGS]
    _, command = build_commands(compiler, system, machine)
    model = cmpc.loads(PATCHES) if name == "patches" else cmpc.load(name)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(model._compiled.kernel_source.text, encoding="utf-8")
        subprocess.run(command, cwd=folder, check=True)
        library = Path(folder, command[-1]).read_bytes()
    if not library.startswith(magic) or b"cmpc_run" not in library:
        raise SystemExit(f"{name} for {triple} is no library that exports cmpc_run")
    return f"{triple}: built {name} with {', '.join(sorted(variant))}"


if __name__ == "__main__":
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for line in pool.map(lambda pair: build(*pair[::-1]), itertools.product(KERNELS, TARGETS)):
            print(line, flush=True)
