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
from pathlib import Path

_FLAGS = ("-O2", "-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-w")
_SUFFIX = ".dll" if os.name == "nt" else ".so"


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
    if chosen := shlex.split(os.environ.get("CC", ""), posix=os.name != "nt"):
        path = shutil.which(chosen[0])
        return [[path, *chosen[1:]]] if path else []
    found = [[path] for path in map(shutil.which, ("cc", "gcc", "clang")) if path][:1]
    zig = importlib.util.find_spec("ziglang")
    if zig and zig.origin and (path := shutil.which("zig", path=Path(zig.origin).parent)):
        found.append([path, "cc"])
    return found


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
        lines = file.read(20_000).split("\n\n")[0].splitlines()
        return "\n".join(line for line in lines if line.startswith(("model", "flags", "Features", "CPU ", "isa")))
    # Without a list of features, a folder shared between machines must not serve one's code to another.
    return f"{platform.processor()} {platform.node()}"


def _cache_folder() -> Path | None:
    """None if there is no folder that this user alone can write to; code must not be loaded from any other."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(os.environ.get("CMPC_CACHE_DIR") or Path(home) / "cmpc").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_private = os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if is_private and os.access(folder, os.W_OK) else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def load_library(source: str, definitions: list[str]) -> ctypes.CDLL:
    problem = "no C compiler was found (install one, or cmpc's 'native' extra)"
    for compiler in find_compilers():
        try:
            return _load_or_build(source, [*compiler, *_FLAGS, *definitions])
        except (OSError, subprocess.SubprocessError) as error:
            output = (getattr(error, "stderr", None) or str(error)).strip().splitlines()
            reason = next((line for line in output if "error" in line), output[0] if output else "")
            problem = f"{Path(compiler[0]).name} could not build the kernel ({reason[:200]})"
    raise NativeUnavailable(problem)


def _load_or_build(source: str, command: list[str]) -> ctypes.CDLL:
    compiler = os.stat(command[0])
    identity = (source, command, compiler.st_size, compiler.st_mtime_ns, sys.platform, platform.machine(), _processor())
    key, cache = _digest(repr(identity).encode()), _cache_folder()
    # A file's name carries the digest of its contents, because loading a damaged library can crash Python.
    for path in cache.glob(f"{key}-*{_SUFFIX}") if cache else ():
        with contextlib.suppress(OSError):
            if path.stem.endswith(_digest(path.read_bytes())):
                return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as folder:
        built = _compile(source, command, Path(folder))
        if cache:
            built = built.replace(cache / f"{key}-{_digest(built.read_bytes())}{_SUFFIX}")
        return ctypes.CDLL(str(built))


def _compile(source: str, command: list[str], folder: Path) -> Path:
    (folder / "kernel.c").write_text(source, encoding="utf-8")
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    tuning = ["-march=native", "-mprefer-vector-width=512"] if is_x86 else ["-mcpu=native"]
    rest = ["kernel.c", "-o", f"kernel{_SUFFIX}", *([] if os.name == "nt" else ["-fPIC", "-lm"])]
    run = functools.partial(subprocess.run, cwd=folder, capture_output=True, text=True, errors="replace", timeout=600)
    if run([*command, *tuning, *rest]).returncode:
        run([*command, *rest]).check_returncode()
    return folder / f"kernel{_SUFFIX}"
