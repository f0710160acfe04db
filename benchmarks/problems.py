"""The work that is timed, each as cmpc's model and as its rivals' users would write it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import by_hand
import numpy as np
from timing import Floats

import cmpc

CONTACTS = np.random.default_rng(0).uniform(0, 0.3, (100, 100))


@dataclass
class Problem:
    """`rates(y, t, value)` takes the one parameter that a batch varies. `reactions` are (from, to, rate) for SBML."""

    model: cmpc.Model
    columns: list[str]
    start: Floats
    parameter: str
    default: float
    rates: Callable[..., Any]
    in_place: Callable[..., None]
    reactions: list[tuple[str, str, str]]
    rules: dict[str, str] = field(default_factory=dict)
    is_stiff: bool = False


def seir_text(members: int, force: str, table: str = "") -> str:
    return f"""
        time 0..200
        index age = 1..{members}
        compartments
          S[age] = 10_000
          E[age]
          I[a in age] = if a == 1 then 10 else 0
          R[age]
        infected E, I
        parameters
          beta = 0.03
          sigma = 0.25
          gamma = 0.2
          {table}
        let N[a in age] = S[a] + E[a] + I[a] + R[a]
        let force[a in age] = beta * {force}
        flows
          S[a] -> E[a] @ force[a] for a in age
          E[a] -> I[a] @ sigma for a in age
          I[a] -> R[a] @ gamma for a in age
    """


BY_MATRIX = ("sum(C[a, b] * I[b] / N[b] for b in age)", 'C[age, age] = "contacts.csv"')


def _relapse(t: float, y: Any, out: Any, beta: float) -> None:
    force = beta * y[1] / (y[0] + y[1] + y[2])
    out[0] = 100 - (force + 0.2135) * y[0]
    out[1] = force * (y[0] + y[2]) - 0.0835 * y[1]
    out[2] = 0.02 * y[1] - (force + 0.1335) * y[2]


def relapse() -> Problem:
    reactions = [
        *(("", "E1", "100"), ("E1", "I", "force * E1"), ("E2", "I", "force * E2"), ("I", "E2", "0.02 * I")),
        *(("E1", "", "0.2135 * E1"), ("I", "", "0.0635 * I"), ("E2", "", "0.1335 * E2")),
    ]
    model, rules = cmpc.load("smoking_relapse"), {"force": "beta * I / (E1 + I + E2)"}
    start = np.array([850.0, 100, 50])
    return Problem(model, ["E1", "I", "E2"], start, "beta", 0.5, by_hand.relapse, _relapse, reactions, rules)


def _social(t: float, y: Any, out: Any, beta1: float) -> None:
    starting, progressing = (beta1 + 0.05) * y[0] * y[1], 0.45 * y[1] * y[2]
    out[0] = 108.9 - starting - 0.0125 * y[0]
    out[1] = starting + 0.025 * y[3] - progressing - 0.01271 * y[1]
    out[2] = progressing - 0.07287 * y[2]
    out[3] = 0.05862 * y[2] - 0.0375 * y[3]
    out[4] = 0.00138 * y[2] - 0.0125 * y[4]


def social() -> Problem:
    reactions = [
        *(("", "P", "108.9"), ("P", "S_l", "(beta1 + 0.05) * P * S_l"), ("S_l", "S_c", "0.45 * S_l * S_c")),
        *(("S_c", "Q_t", "0.05862 * S_c"), ("S_c", "Q_p", "0.00138 * S_c"), ("Q_t", "S_l", "0.025 * Q_t")),
        *(("S_l", "", "0.01271 * S_l"), ("S_c", "", "0.01287 * S_c")),
        *((name, "", f"0.0125 * {name}") for name in ("P", "Q_t", "Q_p")),
    ]
    model, start = cmpc.load("smoking_social"), np.array([2000.0, 1900, 1800, 1700, 1600])
    return Problem(
        model, list(model.compartments), start, "beta1", 0.038, by_hand.social, _social, reactions, is_stiff=True
    )


def _ages(t: float, y: Any, out: Any, beta: float) -> None:
    share = np.empty(100)
    for b in range(100):
        share[b] = y[200 + b] / (y[b] + y[100 + b] + y[200 + b] + y[300 + b])
    pressure = np.dot(CONTACTS, share)
    for a in range(100):
        infection, onset, recovery = beta * y[a] * pressure[a], 0.25 * y[100 + a], 0.2 * y[200 + a]
        out[a], out[100 + a], out[200 + a], out[300 + a] = -infection, infection - onset, onset - recovery, recovery


def ages(folder: Path) -> Problem:
    np.savetxt(folder / "contacts.csv", CONTACTS, delimiter=",")
    model, groups = cmpc.loads(seir_text(100, *BY_MATRIX), folder=folder), range(100)
    rules = {f"x{b}": f"I{b} / (S{b} + E{b} + I{b} + R{b})" for b in groups}
    reactions = []
    for a in groups:
        pressure = " + ".join(f"{CONTACTS[a, b].item()!r} * x{b}" for b in groups)
        reactions += [(f"S{a}", f"E{a}", f"beta * S{a} * ({pressure})"), (f"E{a}", f"I{a}", f"0.25 * E{a}")]
        reactions += [(f"I{a}", f"R{a}", f"0.2 * I{a}")]
    start = np.concatenate([np.full(100, 1e4), np.zeros(100), np.eye(100)[0] * 10, np.zeros(100)])
    names = [f"{letter}{a}" for letter in "SEIR" for a in groups]
    return Problem(
        model, names, start, "beta", 0.03, lambda y, t, _: by_hand.seir_by_age(y, t, CONTACTS), _ages, reactions, rules
    )
