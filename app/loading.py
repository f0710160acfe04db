"""Reading a model. One that is at fault is refused before sympy is imported."""

import filecmp
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from cmpc.bundled import examples
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.dsl.checking.checker import check_file, check_text
from cmpc.dsl.diagnostics import ModelError, Reporter, Span, suggest
from cmpc.dsl.graph import FlowGraph

if TYPE_CHECKING:
    from cmpc.model import Model


def _model(graph: FlowGraph) -> "Model":
    from cmpc.model import Model

    return Model(graph)


def load(path: str | os.PathLike[str]) -> "Model":
    """Read a `.cmp` file, or the bundled model of that name. Raises `ModelError`."""
    name, bundled = os.fspath(path), examples()
    if not os.path.isfile(name) and name in bundled:
        own = Path(f"{name}.cmp")
        if own.is_file() and not filecmp.cmp(own, bundled[name], shallow=False):
            warn(f"this is the bundled '{name}'; for your own file, write {own}")
        return _model(check_file(bundled[name]))
    if not os.path.exists(name):
        hint = (
            suggest(name, [*bundled, *map(str, Path(name).parent.glob("*.cmp"))])
            or f"the bundled ones are {', '.join(bundled)}"
        )
        raise ModelError(
            [Reporter(name, "").locate("E001", f"there is no file or bundled model '{name}'", Span(), hint)]
        )
    return _model(check_file(Path(name)))


def loads(text: str, *, name: str = "model", folder: str | os.PathLike[str] = ".") -> "Model":
    """Read model text. `name` serves if it has no `model` line; its tables are looked for in `folder`."""
    return _model(check_text(text, "<text>", name, Path(folder)))


def import_sbml(path: str | os.PathLike[str], *, infected: Iterable[str] = (), until: float | None = None) -> str:
    """An SBML file as `.cmp` text, for `loads` or for a file. Raises `ModelError` for what cannot be expressed."""
    from cmpc.exchange import imported_text

    return imported_text(Path(path), [infected] if isinstance(infected, str) else infected, until)
