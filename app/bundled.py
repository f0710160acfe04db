"""The models that come with cmpc."""

from importlib.resources import files
from pathlib import Path

TEMPLATES = ("sir", "seir", "ages")


def _folder() -> Path:
    return Path(str(files("cmpc.model_specs")))


def examples() -> dict[str, Path]:
    """List the models that come with cmpc.

    Returns
    -------
    dict
        The file of each, by its name.

    Examples
    --------
    >>> cmpc.examples()["sir"].name
    'sir.cmp'
    """
    return {path.stem: path for path in [*sorted(_folder().glob("*.cmp")), *sorted(_folder().glob("examples/*.cmp"))]}


def template_text(template: str, name: str) -> str:
    return (_folder() / "templates" / f"{template}.cmp").read_text(encoding="utf-8").replace("my_model", name)
