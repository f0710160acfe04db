"""Models of a thousand patches and more: python benchmarks/large.py [stiff|growing|analyses ...]"""

import os
import statistics
import warnings
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numba
import numpy as np
import patches
from patches import BETA, END, GAMMA, MU, PEOPLE, SIGMA
from scipy.integrate import solve_ivp
from sksundae.cvode import CVODE
from timing import Row, cold, duration, growth, race, run_groups, tuned

import cmpc

TIMES, ALLOWED = np.linspace(0, END, 101), 1e-5


@numba.njit(fastmath=True)
def compiled_rates(y, out, starts, columns, weights):
    for p in range(len(starts) - 1):
        s, e, i, r = y[4 * p], y[4 * p + 1], y[4 * p + 2], y[4 * p + 3]
        infection = BETA * s * i / (s + e + i + r)
        ds, de = MU * (PEOPLE - s) - infection, infection - (SIGMA + MU) * e
        di, dr = SIGMA * e - (GAMMA + MU) * i, GAMMA * i - MU * r
        for k in range(starts[p], starts[p + 1]):
            q, weight = 4 * np.uint64(columns[k]), weights[k]
            ds, de, di, dr = ds + weight * y[q], de + weight * y[q + 1], di + weight * y[q + 2], dr + weight * y[q + 3]
        out[4 * p], out[4 * p + 1], out[4 * p + 2], out[4 * p + 3] = ds, de, di, dr


def cvode(problem, solver, rtol, atol):
    mixing, options = (problem.mixing.indptr, problem.mixing.indices, problem.mixing.data), {}
    if solver == "band":
        options["lband"] = options["uband"] = 4 * int(np.abs(np.subtract(*problem.moves.nonzero())).max())
    elif solver == "sparse":
        pattern = problem.jacobian(problem.start + 1)
        pattern.indices, pattern.indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        options = {"sparsity": pattern, "jacfn": lambda t, y, f, out: np.copyto(out, problem.jacobian(y + 1e-9).data)}
    else:
        options["krylov_dim"] = 30
    run = CVODE(
        lambda t, y, out: compiled_rates(y, out, *mixing),
        linsolver=solver,
        rtol=rtol,
        atol=atol,
        max_num_steps=100_000,
        **options,
    )
    return run.solve(TIMES, problem.start).y.T


def scipy_bdf(problem, rtol, atol):
    if rtol > 1e-5:
        return np.empty(0)  # It goes unstable, and takes minutes to give up.
    rates, jacobian = (lambda t, y: problem.rates(y)), (lambda t, y: problem.jacobian(y))
    return solve_ivp(rates, (0, END), problem.start, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=atol).y


def ours(model, rtol, atol):
    run = model.simulate(TIMES, rtol=rtol, atol=atol, backend="native")
    return np.stack([run[name].reshape(-1, len(TIMES)) for name in "SEIR"], axis=1).reshape(-1, len(TIMES))


def stiff(folder):
    for work, problem, solvers in (
        ("in a line", patches.chain(1000), ["band"]),
        ("on a lattice", patches.lattice(32), ["band", "sparse", "gmres"]),
        ("commuting to near ones", patches.commuting(1000, folder), ["sparse", "gmres"]),
    ):
        tune = partial(tuned, reference=cvode(problem, solvers[0], 1e-10, 1e-12), allowed=ALLOWED, scale=PEOPLE)
        rivals = [tune(f"CVODE {solver}", partial(cvode, problem, solver)) for solver in solvers]
        rivals.append(tune("SciPy BDF", partial(scipy_bdf, problem)))
        own = tune("cmpc", partial(ours, cmpc.loads(problem.text, folder=folder)))
        yield race(f"Stiff, 1,000 patches {work}", own, rivals, 1, rounds=9 if len(solvers) == 1 else 3)


def growing(folder):
    models = [cmpc.loads(patches.lattice(side).text) for side in (20, 63)]
    runs = [partial(model.simulate, TIMES, rtol=1e-6, atol=1e-6, backend="native") for model in models]
    for run in runs:
        run()
    yield growth("Stiff, a lattice of 3,969 patches against one of 400", *runs, most=40, rounds=3)
    models = [cmpc.loads(patches.lattice(side).text) for side in (32, 101)]
    yield growth("R0, a lattice of 10,201 patches against one of 1,024", *(each.r0_value for each in models), most=25)


def analyses(folder):
    for command, count, most_seconds in (
        ("check", 1000, 1.5),
        ("r0", 1000, 1.5),
        ("r0", 10_000, 5),
        ("equilibria", 1000, 5),
    ):
        (path := folder / "patches.cmp").write_text(patches.chain(count).text)
        seconds, megabytes = map(statistics.median, zip(*(cold(command, path) for _ in range(3)), strict=True))
        measured, is_met = f"{duration(seconds)}, {megabytes:.0f} MB", seconds <= most_seconds and megabytes <= 500
        yield Row(f"cmpc {command}, {count:,} patches, cold", measured, f"under {most_seconds:g} s and 500 MB", is_met)


if __name__ == "__main__":
    # The loosest tolerances that are tried bring warnings.
    warnings.simplefilter("ignore")
    run_groups({"stiff": stiff, "growing": growing, "analyses": analyses})
