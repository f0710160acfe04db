"""SEIR on many patches, which people move between: as a model for cmpc, and by hand for its rivals."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

BETA, SIGMA, GAMMA, MU, PEOPLE, END = 0.5, 0.25, 0.2, 0.001, 10_000, 200

_MODEL = """
time 0..200
{indices}
compartments
  S[{shape}] = 10_000
  E[{shape}]
  I[{loops}] = if {is_first} then 10 else 0
  R[{shape}]
infected E, I
parameters
  beta = 0.5
  sigma = 0.25
  gamma = 0.2
  mu = 0.001
  m = {m}
  {table}
let N[{loops}] = S[{at}] + E[{at}] + I[{at}] + R[{at}]
flows
  S[{at}] -> E[{at}] @ beta * I[{at}] / N[{at}] for {loops}
  E[{at}] -> I[{at}] @ sigma for {loops}
  I[{at}] -> R[{at}] @ gamma for {loops}
  -> S[{at}] : mu * 10_000 for {loops}
  S[{at}], E[{at}], I[{at}], R[{at}] -> @ mu for {loops}
"""


@dataclass
class Patches:
    """`moves[p, q]` is the rate per head from p to q."""

    text: str
    moves: sparse.csr_array

    def __post_init__(self):
        self.count = self.moves.shape[0]
        self.mixing = (self.moves.T - sparse.diags_array(self.moves.sum(axis=1))).tocsr()
        self.start = np.tile([float(PEOPLE), 0, 0, 0], self.count)
        self.start[2] = 10

    def rates(self, y):
        """The state goes patch by patch, which gives the narrowest band."""
        y = y.reshape(-1, 4)
        s, e, i, r = y.T
        infection, change = BETA * s * i / (s + e + i + r), self.mixing @ y - MU * y
        change[:, 0] += MU * PEOPLE - infection
        change[:, 1] += infection - SIGMA * e
        change[:, 2] += SIGMA * e - GAMMA * i
        change[:, 3] += GAMMA * i
        return change.ravel()

    def local_jacobians(self, y):
        s, _, i, _ = (y := y.reshape(-1, 4)).T
        total, blocks = y.sum(axis=1), np.zeros((self.count, 4, 4))
        blocks[:, 1] = (-BETA * s * i / total**2)[:, None]
        blocks[:, 1, 0] += BETA * i / total
        blocks[:, 1, 2] += BETA * s / total
        blocks[:, 0] = -blocks[:, 1]
        return (
            blocks
            + np.array([[0, 0, 0, 0], [0, -SIGMA, 0, 0], [0, SIGMA, -GAMMA, 0], [0, 0, GAMMA, 0]])
            - MU * np.eye(4)
        )

    def jacobian(self, y):
        if not hasattr(self, "_between"):
            self._between = sparse.kron(self.mixing, sparse.eye_array(4), "csc")
        places = np.arange(self.count + 1)
        return sparse.bsr_array((self.local_jacobians(y), places[:-1], places)).tocsc() + self._between


def _with_moves(moves, **blanks):
    return _MODEL.format(**blanks) + "".join(f"  {move.format(X=name)}\n" for name in "SEIR" for move in moves)


def _line(count):
    return sparse.diags_array([np.ones(count - 1)] * 2, offsets=[-1, 1], format="csr")


def _one_index(count, m, moves, table=""):
    blanks = {"indices": f"index patch = 1..{count}", "shape": "patch", "loops": "p in patch", "at": "p"}
    return _with_moves(moves, is_first="p == 1", m=m, table=table, **blanks)


def chain(count, m=1000):
    moves = [
        f"{{X}}[p] -> {{X}}[p + 1] @ m for p in 1..{count - 1}",
        f"{{X}}[p] -> {{X}}[p - 1] @ m for p in 2..{count}",
    ]
    return Patches(_one_index(count, m, moves), m * _line(count))


def lattice(side, m=1000):
    steps = [("x + 1, y", f"1..{side - 1}", "side"), ("x - 1, y", f"2..{side}", "side")]
    steps += [("x, y + 1", "side", f"1..{side - 1}"), ("x, y - 1", "side", f"2..{side}")]
    moves = [f"{{X}}[x, y] -> {{X}}[{to}] @ m for x in {xs}, y in {ys}" for to, xs, ys in steps]
    blanks = {
        "indices": f"index side = 1..{side}",
        "shape": "side, side",
        "loops": "x in side, y in side",
        "at": "x, y",
    }
    text = _with_moves(moves, is_first="x + y == 2", m=m, table="", **blanks)
    return Patches(text, m * sparse.csr_array(sparse.kronsum(_line(side), _line(side))))


def commuting(count, folder: Path, m=1000):
    """Towns at random in a square, each joined to its four nearest."""
    generator = np.random.default_rng(0)
    towns = generator.random((count, 2))
    table, near = np.zeros((count, count)), KDTree(towns).query(towns, 5)[1][:, 1:]
    table[np.arange(count)[:, None], near] = generator.integers(1, 10, near.shape) / 10
    table += table.T
    np.savetxt(folder / "commuting.csv", table, "%g", ",")
    moves = ["{X}[p] -> {X}[q] @ m * M[p, q] for p in patch, q in patch"]
    text = _one_index(count, m, moves, 'M[patch, patch] = "commuting.csv"')
    return Patches(text, m * sparse.csr_array(table))
