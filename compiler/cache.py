"""Keeping a model's generated sources between commands, so that running it again needs no algebra."""

import contextlib
import importlib.util
import io
import json
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from cmpc.compiler.runtime.native.toolchain import cache_folder, digest
from cmpc.dsl.graph import FlowGraph

# The Python, the C, and the constants that the C reads
Sources = tuple[str, str, tuple[str, ...]]
_MOST_KEPT = 200


class _Fingerprinter(pickle.Pickler):
    def persistent_id(self, part: object) -> str | None:
        """The order of a set differs from one process to the next."""
        return repr(sorted(map(repr, part))) if isinstance(part, set | frozenset) else None


def _key(graph: FlowGraph) -> str:
    """It covers all that was read, tables included, and the code that would turn it into sources."""
    whole = io.BytesIO()
    _Fingerprinter(whole).dump(graph)
    packages = [importlib.util.find_spec(name) for name in ("cmpc.compiler", "cmpc.dsl", "sympy", "jinja2")]
    origins = [Path(package.origin) for package in packages if package and package.origin]
    own = (path for origin in origins[:2] for path in origin.parent.rglob("*") if path.suffix in (".py", ".h", ".j2"))
    states = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in (*own, *origins))
    return digest(whole.getvalue() + repr((states, sys.version)).encode())


def remembered(graph: FlowGraph, generate: Callable[[], Sources]) -> Sources:
    folder = cache_folder()
    if folder is None:
        return generate()
    key = _key(graph)
    for path in folder.glob(f"{key}-*.json"):
        with contextlib.suppress(OSError):
            # As with a kernel, the name carries the digest of the contents.
            if path.stem.endswith(digest(stored := path.read_bytes())):
                python, c, constants = json.loads(stored)
                return python, c, tuple(constants)
    sources = generate()
    stored = json.dumps(sources).encode()
    with contextlib.suppress(OSError):
        for old in sorted(folder.glob("*-*.json"), key=os.path.getmtime)[:-_MOST_KEPT]:
            old.unlink()
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as own:
            Path(own, key).write_bytes(stored)
            Path(own, key).replace(folder / f"{key}-{digest(stored)}.json")
    return sources
