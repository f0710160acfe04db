"""The models that come with cmpc."""

from importlib.resources import files
from pathlib import Path


def bundled_models() -> dict[str, Path]:
    folder = Path(str(files("cmpc.model_specs")))
    return {path.stem: path for path in [*sorted(folder.glob("*.cmp")), *sorted(folder.glob("examples/*.cmp"))]}
