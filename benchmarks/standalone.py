"""Runs with no compiler, against odeint on equations written by hand: python benchmarks/standalone.py"""

import runpy
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import sympy as sp
from run import scipy_run, single_run
from timing import print_table

import cmpc

SWITCH = """
time 0..200
compartments
  S = 999_990
  E
  I = 10
  R
flows
  S -> E : (if t > 60 then 0.25 else 0.5) * S * I / 1_000_000
  E -> I @ 0.25
  I -> R @ 0.2
"""


def seir(y, t, beta):
    s, e, i, _ = y.tolist()
    infection = beta * s * i / 1e6
    return [-infection, infection - 0.25 * e, 0.25 * e - 0.2 * i, 0.2 * i]


def rows(folder):
    urban, switch, days = cmpc.load("smoking_urban"), cmpc.loads(SWITCH), np.arange(201.0)
    names, times = list(urban.compartments), np.linspace(*urban.time, 101)
    numbers = {sp.Symbol(name): float(value) for name, value in urban.parameters.items()}
    rates = sp.lambdify(sp.symbols(names), list(urban.odes.xreplace(numbers)), "math", cse=True)
    start = [urban.simulate([times[0]], backend="numpy")[name][0] for name in names]
    alone, with_scipy = (runpy.run_path(str(model.compile(folder)))["simulate"] for model in (urban, switch))
    with mock.patch.dict(sys.modules, {"scipy.integrate": None}):
        alone()  # it looks for SciPy once

    def urban_rival(rtol):
        return scipy_run(lambda y, t: rates(*y.tolist()), start, times, rtol=rtol)

    def switch_rival(rtol):
        before = scipy_run(seir, [999_990, 0, 10, 0], days[:61], 0.5, rtol=rtol)
        return np.hstack([before[:, :-1], scipy_run(seir, before[:, -1], days[60:], 0.25, rtol=rtol)])

    yield single_run("smoking_urban, generated module on numpy alone", alone, names, urban_rival, times, 1 / 10)
    yield single_run(
        "SEIR with one switch, generated module with SciPy", with_scipy, list("SEIR"), switch_rival, days, 1 / 3
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(list(rows(Path(scratch))))
