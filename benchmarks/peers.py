"""Run cmpc beside its peers: python benchmarks/peers.py [relapse|social|ages|stochastic ...]

The peers are the 'peers' extra. One that is not installed is left out.
"""

import math
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import problems
import rivals
from problems import Problem
from timing import Floats, duration, error, interleaved, machine, matching_rtol

import cmpc

RTOL, WORST_ERROR, MEMBERS, CORES = 1e-8, 1e-5, 10_000, os.cpu_count() or 1
# A peer this slow on a whole batch is timed on an even sample of it, and scaled up.
_MOST_SECONDS = 1.0
Line = tuple[str, dict[str, str], float, tuple[float, float]]


def installed(makers: dict[str, Callable[..., Any]], *arguments: Any) -> dict[str, Any]:
    found = {}
    for name, make in makers.items():
        try:
            found[name] = make(*arguments)
        except ImportError as problem:
            print(f"leaving out {name}: {problem}", file=sys.stderr)
    return found


def best_method(
    methods: dict[str, rivals.Runner], sample: Floats, times: Floats, reference: Floats
) -> tuple[str, float, float]:
    """The fastest of those that are accurate, its error, and about how long one member takes."""
    errors = {}
    for name, run in methods.items():
        try:
            errors[name] = error(run(sample, times, RTOL, 1).transpose(0, 2, 1), reference)
        except RuntimeError:
            errors[name] = math.inf
    calls = {name: partial(methods[name], sample, times, RTOL, 1) for name in methods if errors[name] < WORST_ERROR}
    seconds = interleaved(calls, rounds=3, seconds_each=0.02)
    best = min(seconds, key=seconds.__getitem__)
    return best, errors[best], seconds[best] / len(sample)


def contest(
    work: str, problem: Problem, peers: dict[str, Any], values: Floats, times: Floats, goals: tuple[float, float]
) -> Iterator[Line]:
    sample, is_batch = values[:: max(1, len(values) // 20)].copy(), len(values) > 1
    reference = peers["SciPy"]["LSODA"](sample, times, 1e-13, 1).transpose(0, 2, 1)
    chosen = {name: best_method(methods, sample, times, reference) for name, methods in peers.items()}
    arrays = list(dict.fromkeys(name.partition("[")[0] for name in problem.model.compartments))

    def our_error(rtol: float) -> float:
        run = problem.model.simulate(times, {problem.parameter: sample}, rtol=rtol, atol=rtol / 100, backend="native")
        return error(np.concatenate([run[name].reshape(len(sample), -1, len(times)) for name in arrays], 1), reference)

    params = {problem.parameter: values if is_batch else float(values[0])}
    for threads in dict.fromkeys((1, CORES if is_batch else 1)):
        os.environ["CMPC_THREADS"] = str(threads)
        strides = {name: math.ceil(each * len(values) / _MOST_SECONDS) for name, (_, _, each) in chosen.items()}
        calls = {
            name: partial(peers[name][chosen[name][0]], values[:: strides[name]].copy(), times, RTOL, threads)
            for name in peers
        }
        scales = {name: len(values) / len(values[:: strides[name]]) for name in peers}
        fastest = min(peers, key=lambda name: chosen[name][2])
        while True:
            rtol = matching_rtol(our_error, chosen[fastest][1])
            calls["cmpc"] = partial(problem.model.simulate, times, params, rtol=rtol, atol=rtol / 100, backend="native")
            seconds = interleaved(calls, rounds=5 if is_batch else 15, seconds_each=0.2 if is_batch else 0.03)
            seconds = {name: each * scales.get(name, 1) for name, each in seconds.items()}
            winner = min(peers, key=seconds.__getitem__)
            # In a close race, cmpc is held to the more accurate of the two.
            if chosen[winner][1] >= chosen[fastest][1]:
                break
            fastest = winner
        cells = {name: f"{duration(seconds[name])} ({chosen[name][0]}, {chosen[name][1]:.0e})" for name in peers}
        cells["cmpc"] = f"{duration(seconds['cmpc'])} (rtol {rtol:g}, {our_error(rtol):.0e})"
        title = f"{work}, {threads} thread{'s' * (threads > 1)}" if is_batch else work
        yield title, cells, seconds[winner] / seconds["cmpc"], goals


def relapse() -> Iterator[Line]:
    problem, rows, betas = problems.relapse(), np.linspace(0, 500, 501), np.linspace(0.1, 1, MEMBERS)
    peers = installed(rivals.RIVALS, problem)
    yield from contest("smoking_relapse, one run", problem, peers, np.array([problem.default]), rows, (1, 2))
    yield from contest("10,000 of it, last point", problem, peers, betas, rows[::500].copy(), (4, 10))
    yield from contest("10,000 of it, 501 points", problem, peers, betas, rows, (4, 10))


def social() -> Iterator[Line]:
    problem, rows = problems.social(), np.linspace(0, 100, 101)
    peers = installed(rivals.RIVALS, problem)
    yield from contest("smoking_social, one run", problem, peers, np.array([problem.default]), rows, (1, 2))
    yield from contest("10,000 of it, 101 points", problem, peers, np.linspace(0.01, 0.1, MEMBERS), rows, (3, 8))


def ages() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        problem = problems.ages(Path(folder))
    peers = installed(rivals.RIVALS, problem)
    yield from contest("SEIR x 100 ages, one run", problem, peers, np.array([0.03]), np.linspace(0, 200, 201), (1.5, 3))


def stochastic() -> Iterator[Line]:
    """One epidemic in a million people, to its end. Its error is that of the final size, which is random."""
    people, cases, end, times = 10**6, 100, 400.0, np.linspace(0, 400, 101)
    start = {"S": people - cases, "I": cases, "R": 0}

    def ours() -> Callable[[], Any]:
        run = partial(cmpc.load("sir").simulate, times, {"N": people}, start, stochastic=True, backend="native")
        return lambda: run()["R"][-1]

    def rebop() -> Callable[[], Any]:
        import rebop as peer

        model = peer.Gillespie()
        model.add_reaction(0.3 / people, ["S", "I"], ["I", "I"])
        model.add_reaction(0.1, ["I"], ["R"])
        return lambda: model.run(start, end, 100)["R"].values[-1]

    def roadrunner() -> Callable[[], Any]:
        import roadrunner as peer

        model = peer.RoadRunner(
            rivals.sbml(start, {}, {}, [("S", "I", f"{0.3 / people} * S * I"), ("I", "R", "0.1 * I")])
        )
        model.integrator = "gillespie"
        model.integrator.variable_step_size = False
        return lambda: (model.reset(), model.simulate(0, end, 101)[-1, -1])[1]

    calls = installed({"cmpc": ours, "rebop": rebop, "libRoadRunner": roadrunner})
    recovered = {name: float(call()) for name, call in calls.items()}
    seconds = interleaved(calls, rounds=9, seconds_each=0.2)
    speeds = {name: (2 * recovered[name] - cases) / seconds[name] for name in calls}
    # The final size of an epidemic with R0 = 3 solves z = 1 - exp(-3 z).
    cells = {
        name: f"{speeds[name] / 1e6:.3g} million ({abs(recovered[name] / people / 0.94048 - 1):.0e})" for name in calls
    }
    best = max((speed for name, speed in speeds.items() if name != "cmpc"), default=math.nan)
    yield "Exact stochastic SIR, events a second", cells, speeds["cmpc"] / best, (1.5, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cmpc.ModelWarning)
    groups = {group.__name__: group for group in (relapse, social, ages, stochastic)}
    names = ["cmpc", *rivals.RIVALS, "rebop"]
    print(
        f"{machine()}\n\n| Work | {' | '.join(names)} | Against the fastest | Must, aim |\n{'|---' * (len(names) + 3)}|"
    )
    for title, cells, ratio, (must, aim) in (line for group in sys.argv[1:] or groups for line in groups[group]()):
        verdict = f"{ratio:.3g}x{' (short)' * (ratio < must)}"
        print(
            f"| {title} | {' | '.join(cells.get(name, '') for name in names)} | {verdict} | {must:g}x, {aim:g}x |",
            flush=True,
        )
