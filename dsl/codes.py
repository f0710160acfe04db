"""The index of diagnostic codes, read from codes.toml."""

import textwrap
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files


@dataclass(frozen=True)
class Code:
    title: str
    meaning: str
    hint: str
    wrong: str = ""
    right: str = ""


@cache
def codes() -> dict[str, Code]:
    index = tomllib.loads(files("cmpc.dsl").joinpath("codes.toml").read_text(encoding="utf-8"))
    return {code: Code(**entry) for code, entry in index.items()}


def find_code(text: str) -> str:
    """As it is printed, such as `error[E201]`, or in any case."""
    code = text.strip().upper().rpartition("[")[2].rstrip("]:")
    if code not in codes():
        raise ValueError(f"there is no code '{text}'; 'cmpc explain' lists them")
    return code


def explain(code: str) -> str:
    """Say what an error's or warning's code means.

    Parameters
    ----------
    code : str
        Such as "E201".

    Returns
    -------
    str
        Its meaning, with an example where one helps.

    Examples
    --------
    >>> print(cmpc.explain("E601"))
    E601: ...
    """
    code = find_code(code)
    entry = codes()[code]
    parts = [f"{code}: {entry.title}", textwrap.fill(entry.meaning, 100)]
    if entry.wrong:
        parts += ["This gives it:", textwrap.indent(entry.wrong, "    ")]
        parts += ["This does not:", textwrap.indent(entry.right, "    ")]
    return "\n\n".join(parts)
