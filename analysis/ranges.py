"""Which values a study varies, and over what."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from cmpc.compiler.runtime.inputs import find_element, require_settable
from cmpc.compiler.runtime.system import System, Term

Range = tuple[float, float]
Vary = str | Iterable[str] | Mapping[str, Range | None] | None


def by_name(vary: Vary) -> Mapping[str, Any]:
    """A name that is given alone maps to None."""
    if isinstance(vary, Mapping):
        return vary
    return {} if vary is None else dict.fromkeys([vary] if isinstance(vary, str) else vary)


def settable_number(system: System, name: str, verb: str = "vary") -> tuple[Term, int | None]:
    """As `find_element`, for one number of a parameter or initial value."""
    term, element = find_element(system, name)
    require_settable(term, is_initial=term.kind != "parameter")
    if term.shape and element is None:
        raise ValueError(
            f"'{name}' is an array; {verb} an element such as {term.element_names[0]}, or a factor that scales it"
        )
    return term, element


def ranges_of(system: System, vary: Vary) -> dict[str, Range]:
    """Names alone take their declared ranges; nothing at all means every name that has one."""
    if vary is None:
        vary = [
            name
            for term in system.by_name.values()
            if term.bounds and term.kind != "let"
            for name in term.element_names
        ]
        if not vary:
            raise ValueError("the model declares no ranges; say what to vary, as in beta=0.1..1")
    ranges = {}
    for name, given in by_name(vary).items():
        term, _ = settable_number(system, name)
        ends = given or term.bounds
        if ends is None:
            raise ValueError(f"'{name}' has no declared range; give one, as in {name}=0..1")
        low, high = map(float, ends)
        if not (low < high and math.isfinite(high - low)):
            raise ValueError(f"the range of '{name}' must run from a smaller number to a larger one")
        ranges[name] = (low, high)
    return ranges
