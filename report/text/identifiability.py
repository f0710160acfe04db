"""What perfect data would determine, as text."""

from cmpc.analysis.identifiability.verdicts import Identifiability
from cmpc.dsl.diagnostics import printable

LOCAL = (
    "The verdict is local: a value that is identifiable may have a few distant twins, as when two rates can be "
    "swapped. It is for continuous data without noise, and real data determine less."
)


def identifiability_rows(found: Identifiability) -> list[tuple[str, str]]:
    def names(verdicts: dict[str, bool], wanted: bool) -> list[str]:
        return [name for name, verdict in verdicts.items() if verdict is wanted]

    starts = names(found.initial, False)
    rows = [
        ("Observed", found.observed),
        ("Identifiable", names(found.parameters, True) or ["no parameter"]),
        ("Not identifiable", names(found.parameters, False)),
        ("Initial values that are not", starts),
        ("Identifiable combinations", found.combinations),
        ("R0", [] if found.r0 is None else ["identifiable" if found.r0 else "not identifiable"]),
    ]
    return [(title, ", ".join(items)) for title, items in rows if items]


def identifiability_text(found: Identifiability) -> str:
    rows = identifiability_rows(found)
    width = max(len(title) for title, _ in rows)
    return "\n".join(map(printable, [*(f"{title:<{width}}   {text}" for title, text in rows), "", *found.notes, LOCAL]))
