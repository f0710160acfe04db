"""What holding a claim against a model finds."""

import math
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Finding:
    """`holds` is None where it could not be decided.

    `method` is `proved`, `sampled`, or `computed` for a claim about one set of values. `condition` is what was found
    to be needed for the subject to exist.
    """

    holds: bool | None
    derived: str
    detail: str = ""
    method: str = "computed"
    condition: str | None = None
    counterexample: dict[str, float] | None = None


def spelled(value: float) -> str:
    return f"{value + 0.0:.7g}"


def matches_digits(value: float, printed: str) -> bool | None:
    number = Decimal(printed.replace("_", "").replace("−", "-"))
    unit = 10.0 ** int(number.as_tuple().exponent)
    return None if math.isnan(value) else bool(abs(value - float(number)) <= unit * (1 + 1e-9))
