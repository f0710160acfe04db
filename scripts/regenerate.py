"""Rewrite the files that are made from the bundled models and from the index of codes."""

from pathlib import Path

import cmpc
from cmpc.dsl.codes import CODES

ROOT = Path(__file__).parent.parent


def diagnostics_page() -> str:
    rows = [f"| `{code}` | {title} | {text} |" for code, (title, text) in CODES.items()]
    introduction = (
        "An `E` is an error and a `W` a warning. E6xx codes stand in the way of R0 alone: the model still runs."
    )
    return "\n".join(
        ["# Errors and warnings", "", introduction, "", "| Code | Title | Meaning |", "|---|---|---|", *rows, ""]
    )


def pages() -> dict[Path, str]:
    return {ROOT / "docs" / "diagnostics.md": diagnostics_page()}


if __name__ == "__main__":
    for model in sorted(ROOT.glob("model_specs/*.cmp")):
        cmpc.load(model).compile(ROOT / "generated")
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
