"""The one place where a model's names and text become safe for Python, C and file names."""

import json
import keyword
import re
import unicodedata

from cmpc.dsl.diagnostics import printable

# What the equations of a generated module refer to besides the model's own names.
_RESERVED = frozenset(
    {
        *("np", "t", "y", "p", "held", "dt", "dy", "fired", "given", "_", "None", "__debug__"),
        *("table", "sparse", "spread", "stack", "position", "scatter", "contract", "segment", "pick"),
    }
)


class PythonNames:
    """Hands out distinct identifiers, leaving the model's own names as they are wherever Python allows."""

    def __init__(self, own_names: list[str]) -> None:
        self._own = {name: name for name in own_names if _identifier(name) == name}
        self._taken = set(self._own)
        for name in own_names:
            if name not in self._own:
                self._own[name] = self.fresh(name)

    def __getitem__(self, name: str) -> str:
        return self._own[name]

    def branch(self) -> "PythonNames":
        """Names for one routine's own use, which another routine may use too."""
        branch = PythonNames([])
        branch._taken = set(self._taken)
        return branch

    def fresh(self, hint: str) -> str:
        name = stem = _identifier(hint)
        count = 1
        while name in self._taken:
            count += 1
            name = f"{stem.rstrip('_') or 'x'}_{count}"
        self._taken.add(name)
        return name


def _identifier(name: str) -> str:
    # Python reads identifiers in NFKC form, in which µ and μ, or ϑ and θ, are one name.
    plain = "".join(char if f"_{char}".isidentifier() else "_" for char in unicodedata.normalize("NFKC", name))
    plain = plain if plain.isidentifier() and not plain.startswith("_") else f"x{plain}"
    return f"{plain}_" if keyword.iskeyword(plain) or plain in _RESERVED else plain


def c_name(identifier: str) -> str:
    """Distinct for distinct identifiers, and prefixed so as to meet no keyword, macro or kernel name."""
    scope, _, name = identifier.rpartition(".")
    if name.isascii():
        return f"{scope or 'v'}_{name}"
    return f"{scope or 'v'}x_{name.encode().hex()}"


def module_name(model_name: str) -> str:
    """A name for the model's files that cannot lead out of a folder."""
    name = re.sub(r"[^\w-]+", "_", model_name).strip("_") or "model"
    return name.encode()[:120].decode(errors="ignore")


def python_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


def python_comment(text: str) -> str:
    # A second # could start a directive for a linter or type checker, and so could these words.
    return re.sub(
        r"\b(noqa|type|ruff|fmt|isort|flake8)(?=:|$)", r"(\1)", printable(text).replace("#", "No."), flags=re.IGNORECASE
    ).strip()


def python_docstring(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"').rstrip()
