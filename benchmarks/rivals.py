"""Each peer, driven as fast as its documented interface allows.

A rival maps each of its methods to `run(values, times, rtol, threads)`, which gives (members, times, states).
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import numpy as np
from problems import Problem
from timing import Floats

_CYRK_METHODS = ("RK45", "Tsit5", "DOP853", "Vern7", "LSODA", "RADAU")
Runner = Callable[[Floats, Floats, float, int], Floats]


@lru_cache(maxsize=4)
def _room(shape: tuple[int, ...]) -> Floats:
    """cmpc reuses the memory of a dropped result, so its rivals do too."""
    return np.empty(shape)


def _on_threads(
    work: Callable[[int, Floats, Floats], None], values: Floats, shape: tuple[int, int], threads: int
) -> Floats:
    out = _room((len(values), *shape))
    if threads == 1:
        work(0, values, out)
        return out
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads), np.array_split(values, threads), np.array_split(out, threads)))
    return out


def scipy(problem: Problem) -> dict[str, Runner]:
    from scipy.integrate import odeint

    def run(values: Floats, times: Floats, rtol: float, threads: int) -> Floats:
        """It holds Python's lock, so it has only one thread."""
        solve = partial(odeint, problem.rates, problem.start, times, rtol=rtol, atol=rtol / 100, mxstep=100_000)
        return np.array([solve(args=(value,)) for value in values.tolist()])

    return {"LSODA": run}


def numbalsoda(problem: Problem) -> dict[str, Runner]:
    import numba
    import numbalsoda as peer

    rates, start = numba.njit(problem.in_place, fastmath=True, error_model="numpy"), problem.start
    callback = numba.cfunc(peer.lsoda_sig)(lambda t, y, out, data: rates(t, y, out, data[0]))

    def runner(solver: Any) -> Runner:
        @numba.njit(nogil=True)
        def loop(address: int, y: Floats, values: Floats, times: Floats, rtol: float, out: Floats) -> None:
            for member in range(len(values)):
                out[member] = solver(address, y, times, values[member : member + 1], rtol, rtol / 100, 100_000)[0]

        def run(values: Floats, times: Floats, rtol: float, threads: int) -> Floats:
            def work(_: int, part: Floats, out: Floats) -> None:
                loop(callback.address, start, part, times, rtol, out)

            return _on_threads(work, values, (len(times), len(start)), threads)

        return run

    # On a stiff model its DOP853 only gives up, loudly.
    return {"LSODA": runner(peer.lsoda)} | ({} if problem.is_stiff else {"DOP853": runner(peer.dop853)})


def cyrk(problem: Problem) -> dict[str, Runner]:
    import numba
    from CyRK import cyjit, nbsolve2_ivp

    rates, start = numba.njit(problem.in_place, fastmath=True, error_model="numpy"), problem.start
    callback = cyjit(lambda out, t, y, data: rates(t, y, out, data[0]))

    @numba.njit(nogil=True)
    def loop(address: int, choice: int, y: Floats, values: Floats, times: Floats, rtol: float, out: Floats) -> None:
        for member in range(len(values)):
            found = nbsolve2_ivp(
                address, (times[0], times[-1]), y, _CYRK_METHODS[choice], times, False, values[member : member + 1],
                rtol, rtol / 100, expected_size=len(times), max_num_steps=100_000, force_retain_solver=False,
            )  # fmt: skip
            if found.success:
                out[member] = found.y.T
            else:
                out[member] = np.nan
            found.free()

    def run(choice: int, values: Floats, times: Floats, rtol: float, threads: int) -> Floats:
        def work(_: int, part: Floats, out: Floats) -> None:
            loop(callback.address, choice, start, part, times, rtol, out)

        return _on_threads(work, values, (len(times), len(start)), threads)

    return {method: partial(run, choice) for choice, method in enumerate(_CYRK_METHODS)}


def sbml(
    start: dict[str, float], values: dict[str, float], rules: dict[str, str], reactions: list[tuple[str, str, str]]
) -> str:
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    space = model.createCompartment()
    space.setId("space"), space.setSize(1), space.setConstant(True)
    for name, amount in start.items():
        species = model.createSpecies()
        species.setId(name), species.setCompartment("space"), species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True), species.setBoundaryCondition(False), species.setConstant(False)
    for name in (*values, *rules):
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(values.get(name, 0)), parameter.setConstant(name in values)
    for name, formula in rules.items():
        rule = model.createAssignmentRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(formula))
    for number, (source, target, formula) in enumerate(reactions):
        reaction = model.createReaction()
        reaction.setId(f"flow{number}"), reaction.setReversible(False)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(formula))
        for name, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
            if name:
                end = create()
                end.setSpecies(name), end.setStoichiometry(1), end.setConstant(True)
    return libsbml.writeSBMLToString(document)


def roadrunner(problem: Problem) -> dict[str, Runner]:
    import os

    import roadrunner as peer

    peer.Logger.setLevel(peer.Logger.LOG_FATAL)
    start = dict(zip(problem.columns, problem.start.tolist(), strict=True))
    text = sbml(start, {problem.parameter: problem.default}, problem.rules, problem.reactions)
    copies = [peer.RoadRunner(text) for _ in range(os.cpu_count() or 1 if len(start) < 10 else 1)]

    def run(is_stiff: bool, values: Floats, times: Floats, rtol: float, threads: int) -> Floats:
        def work(thread: int, part: Floats, out: Floats) -> None:
            model, solver = copies[thread], copies[thread].integrator
            if (solver.stiff, solver.relative_tolerance) != (is_stiff, rtol):
                solver.stiff, solver.relative_tolerance, solver.absolute_tolerance = is_stiff, rtol, rtol / 1e5
                model.selections = problem.columns
            for member, value in enumerate(part.tolist()):
                model.model.setFloatingSpeciesAmounts(problem.start)
                model.model[problem.parameter] = value
                out[member] = model.simulate(times[0], times[-1], len(times))

        return _on_threads(work, values, (len(times), len(start)), threads)

    return {"CVODE Adams": partial(run, False), "CVODE BDF": partial(run, True)}


RIVALS = {"SciPy": scipy, "libRoadRunner": roadrunner, "numbalsoda": numbalsoda, "CyRK": cyrk}
