"""Building C source into a library, and keeping the result in a cache that is the user's own."""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

FLAGS = ("-O2", "-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-w")
_SECONDS_BEFORE_A_NOTE = 10


class NativeUnavailable(RuntimeError):
    """The native kernel was asked for, but cannot be built or loaded here.

    Examples
    --------
    >>> try:
    ...     run = cmpc.load("sir").simulate(backend="native")
    ... except cmpc.NativeUnavailable:
    ...     run = cmpc.load("sir").simulate(backend="numpy")
    """


def find_compilers() -> list[list[str]]:
    """`CC` if it is set; otherwise the system's compiler, then the one in the ziglang package."""
    if given := os.environ.get("CC", "").strip():
        # On Windows a backslash is part of a path, and the rules that leave it alone leave the quotes too.
        words = [given] if shutil.which(given) else shlex.split(given, posix=sys.platform != "win32")
        name, *flags = (word.strip('"') for word in words)
        return [[path, *flags]] if (path := shutil.which(name)) else []
    found = [[path] for path in map(shutil.which, ("cc", "gcc", "clang")) if path and not _is_apples_stub(path)][:1]
    zig = importlib.util.find_spec("ziglang")
    if zig and zig.origin and (path := shutil.which("zig", path=Path(zig.origin).parent)):
        found.append([path, "cc"])
    return found


def _is_apples_stub(compiler: str) -> bool:
    """Without the developer tools, macOS has a `cc` that only raises a dialog."""
    return sys.platform == "darwin" and compiler.startswith("/usr/bin/") and not _has_developer_tools()


@functools.cache
def _has_developer_tools() -> bool:
    with contextlib.suppress(OSError):
        asked = subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True, text=True, check=False)
        return asked.returncode == 0 and Path(asked.stdout.strip()).is_dir()
    return False


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
        lines = file.read(20_000).split("\n\n")[0].splitlines()
        return "\n".join(line for line in lines if line.startswith(("model", "flags", "Features", "CPU ", "isa")))
    # Without a list of features, a folder shared between machines must not serve one's code to another.
    return f"{platform.processor()} {platform.node()}"


def cache_folder() -> Path | None:
    """None if there is no folder that this user alone can write to; code must not be loaded from any other."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(os.environ.get("CMPC_CACHE_DIR") or Path(home) / "cmpc").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_private = sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if is_private and os.access(folder, os.W_OK) else None


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def load_library(source: str, definitions: list[str]) -> ctypes.CDLL:
    problem = "no C compiler was found (install one, or cmpc's 'native' extra)"
    for compiler in find_compilers():
        try:
            return _load_or_build(source, [*compiler, *FLAGS, *definitions])
        except (OSError, subprocess.SubprocessError) as error:
            output = (getattr(error, "stderr", None) or str(error)).strip().splitlines()
            reason = next((line for line in output if "error" in line), output[0] if output else "")
            problem = f"{Path(compiler[0]).name} could not build the kernel ({reason[:200]})"
    raise NativeUnavailable(problem)


def _load_or_build(source: str, command: list[str]) -> ctypes.CDLL:
    compiler = os.stat(command[0])
    identity = (source, command, compiler.st_size, compiler.st_mtime_ns, sys.platform, platform.machine(), _processor())
    key, cache = digest(repr(identity).encode()), cache_folder()
    # A file's name carries the digest of its contents, because loading a damaged library can crash Python.
    for path in cache.glob(f"{key}-*") if cache else ():
        with contextlib.suppress(OSError):
            if path.stem.endswith(digest(path.read_bytes())):
                return ctypes.CDLL(str(path))
    with _saying_if_slow(command):
        if cache:
            # The cache's disk may be full.
            with contextlib.suppress(OSError, subprocess.SubprocessError):
                return _build(source, command, cache, key)
        return _build(source, command, None, key)


def _build(source: str, command: list[str], cache: Path | None, key: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as folder:
        built = _compile(source, command, Path(folder), cache)
        if cache:
            built = built.replace(cache / f"{key}-{digest(built.read_bytes())}{built.suffix}")
        return ctypes.CDLL(str(built))


def _is_zig(command: list[str]) -> bool:
    return Path(command[0]).stem.lower() == "zig"


@contextlib.contextmanager
def _saying_if_slow(command: list[str]) -> Iterator[None]:
    why = "its first build also makes its C libraries, which can take a minute or two; " * _is_zig(command)
    note = f"note: building the native kernel with {Path(command[0]).stem}; {why}later runs will reuse it"
    timer = threading.Timer(_SECONDS_BEFORE_A_NOTE / (5 if why else 1), print, [note], {"file": sys.stderr})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def build_commands(compiler: list[str], system: str, machine: str) -> list[list[str]]:
    """Those that make `kernel.c` into a library, whose name comes last: tuned to this processor, and then plain."""
    is_x86, is_windows = machine.lower() in ("x86_64", "amd64"), system == "win32"
    tuning = ["-march=native", "-mprefer-vector-width=512"] if is_x86 else ["-mcpu=native"]
    rest = ["kernel.c", "-o", "kernel.dll"] if is_windows else ["kernel.c", "-fPIC", "-lm", "-o", "kernel.so"]
    if is_windows and is_x86 and not _is_zig(compiler) and "clang" not in Path(compiler[0]).stem.lower():
        # There gcc does not align the stack for AVX (its bug 54412), so passing a vector could crash Python.
        rest.insert(0, "-mno-avx")
    return [[*compiler, *flags, *rest] for flags in (tuning, [])]


def _compile(source: str, compiler: list[str], folder: Path, cache: Path | None) -> Path:
    (folder / "kernel.c").write_text(source, encoding="utf-8")
    # Zig keeps a cache of its own in the home folder, which may be read-only or full.
    elsewhere = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str((cache or folder) / "zig"))
    run = functools.partial(subprocess.run, cwd=folder, capture_output=True, text=True, errors="replace")
    for command in build_commands(compiler, sys.platform, platform.machine()):
        for variables in [{}, elsewhere][: 1 + _is_zig(compiler)]:
            if (done := run(command, env=os.environ | variables)).returncode == 0:
                return folder / command[-1]
    raise subprocess.CalledProcessError(done.returncode, command, done.stdout, done.stderr)
