"""The period with which rates and pulses repeat."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.system import Floats, Indices, System

# Enough for weeks and years of 365.25 days, which fall back into step after 1,461 weeks.
_MOST_CYCLES = 1500


def periods_of(system: System, inputs: Inputs, given: float | None) -> Iterator[tuple[Indices, float, float]]:
    """Groups of members, each with the time from which it repeats and its period, which is NaN if it has none.

    A `given` period serves where the model has none of its own, or is no whole number of the model's.
    """
    parts = system.routines["periods"](inputs.p) if "periods" in system.routines else {}
    rows = {key: np.reshape(value, (-1, np.shape(value)[-1] if np.ndim(value) else 1)) for key, value in parts.items()}
    kinds = np.array([key.split()[0] for key, own in rows.items() for _ in own], dtype=str)
    table = np.concatenate([np.zeros((0, inputs.width)), *(own + np.zeros(inputs.width) for own in rows.values())])
    groups: dict[tuple[float, float], list[int]] = {}
    for column in np.unique(table, axis=1).T if len(table) else np.zeros((1, 0)):
        period = (
            math.nan
            if (np.abs(column[kinds == "drift"]) > 1e-15).any()
            else _common_period(column[kinds == "frequency"])
        )
        onset = float(column[kinds == "onset"].max(initial=system.start))
        if given is not None and not abs(given / period - max(1, np.rint(given / period))) < 1e-9:
            onset, period = system.start, given
        groups.setdefault((onset, period), []).extend(np.flatnonzero((table == column[:, None]).all(axis=0)))
    for (onset, period), members in groups.items():
        yield np.array(members, dtype=np.intp), onset, period


def _common_period(frequencies: Floats) -> float:
    distinct = np.unique(np.abs(frequencies[frequencies != 0])).tolist()
    if not distinct or not math.isfinite(distinct[-1]):
        return math.nan
    ratios = [Fraction(each / distinct[-1]).limit_denominator(_MOST_CYCLES) for each in distinct]
    cycles = math.lcm(*(ratio.denominator for ratio in ratios))
    is_exact = np.allclose(np.array(ratios, dtype=float) * distinct[-1], distinct, rtol=1e-12, atol=0)
    return float(f"{cycles / distinct[-1]:.15g}") if is_exact and cycles <= _MOST_CYCLES else math.nan
