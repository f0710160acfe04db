"""The jinja2 environment for generated source."""

from collections.abc import Callable, Mapping
from importlib.resources import files

import jinja2


def environment(filters: Mapping[str, Callable[..., str]]) -> jinja2.Environment:
    def load(name: str) -> str:
        return files("cmpc.compiler.emit").joinpath("templates", name).read_text(encoding="utf-8")

    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(load),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(filters)
    return templates
