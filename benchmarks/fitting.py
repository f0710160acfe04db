"""How good fits are on simulated data, and what a gradient costs.

python benchmarks/fitting.py [REPEATS]
"""

import sys
import time
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

import cmpc
from cmpc.analysis.fitting.predictions import Predictor
from cmpc.analysis.fitting.unknowns import Coordinates, unknowns_of

SEIR = """
time 0..{end}
compartments
  S = N
  E = I0
  I = I0
parameters
  {parameters}
let beta_now = {beta}
flows
  S -> E : beta_now * S * I / N
  E -> I @ sigma as onset
  I -> @ gamma
output cases = rho * cumulative(onset) + background * t
"""
FIXED = {"N": 1e6, "I0": 100, "sigma": 0.25, "gamma": 0.2, "rho": 1, "background": 0}


@dataclass(frozen=True)
class Case:
    """The search starts from `defaults`. Counts are Poisson, or negative binomial with this `size`."""

    beta: str
    end: int
    defaults: dict[str, float]
    truth: dict[str, float]
    size: float | None = None

    def model(self) -> cmpc.Model:
        lines = (f"{name} = {value}" + " in 0..1" * (name == "rho") for name, value in (FIXED | self.defaults).items())
        return cmpc.loads(SEIR.format(end=self.end, parameters="\n  ".join(lines), beta=self.beta))


RATES = [0.5, 0.45, 0.3, 0.2, 0.15, 0.2, 0.3, 0.35, 0.25, 0.15]
CASES = {
    "two change points": Case(
        "if t < t1 then b1 else if t < t2 then b2 else b3",
        90,
        {"I0": 10, "b1": 1, "b2": 0.5, "b3": 0.5, "t1": 10, "t2": 20},
        {"I0": 40, "b1": 0.5, "b2": 0.25, "b3": 0.12, "t1": 24.4, "t2": 52.7},
        size=50,
    ),
    "a ridge": Case(
        "beta",
        120,
        {"I0": 1, "beta": 500, "sigma": 1, "gamma": 1e-4, "rho": 0.9, "background": 1},
        {"I0": 200, "beta": 0.5, "sigma": 0.25, "gamma": 0.2, "rho": 0.3, "background": 5},
    ),
    "ten rates": Case(
        " ".join(f"if t < {18 * (k + 1)} then b{k} else" for k in range(9)) + " b9",
        180,
        {f"b{k}": 0.3 for k in range(10)},
        {f"b{k}": rate for k, rate in enumerate(RATES)},
    ),
}


def log_likelihood(counts, mean, size):
    if size is None:
        return stats.poisson.logpmf(counts, mean).sum()

    def loss(log_size):
        return -stats.nbinom.logpmf(counts, np.exp(log_size), 1 / (1 + mean / np.exp(log_size))).sum()

    return -optimize.minimize_scalar(loss, bounds=(-5, 15), method="bounded").fun


def coverage(title, case, repeats):
    model, times = case.model(), np.arange(case.end + 1.0)
    mean = np.diff(model.simulate(times, case.truth, rtol=1e-11)["cases"])
    covered = ends_not_found = worse = 0
    began = time.perf_counter()
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        counts = generator.poisson(mean * (generator.gamma(case.size, 1 / case.size, len(mean)) if case.size else 1))
        noise = "negbin" if case.size else "poisson"
        fit = model.fit({"t": times[1:], "n": counts}, list(case.truth), {"new(cases)": "n"}, noise=noise)
        worse += fit.log_likelihood < log_likelihood(counts, mean, case.size) - 1e-6
        for name, each in fit.estimates.items():
            ends_not_found += [each.low_status, each.high_status].count("not found")
            covered += (each.low or 0) <= case.truth[name] <= (np.inf if each.high is None else each.high)
    share, seconds = covered / repeats / len(case.truth), (time.perf_counter() - began) / repeats
    print(f"| {title} | {len(case.truth)} | {worse} of {repeats} | {share:.1%} | {ends_not_found} | {seconds:.1f} s |")


def least_time(call):
    times = []
    for _ in range(300):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def gradient_cost(case):
    """Both at the tolerance of a fit, with the same output."""
    model, times = case.model(), np.arange(case.end + 1.0)
    setting = model._setting(case.truth, None, None)
    unknowns, values = unknowns_of(setting, list(case.truth)), np.array(list(case.truth.values()))
    predictor = Predictor(model._graph, [("cases", True)], setting, unknowns, "native")
    coordinates, options = Coordinates(unknowns, values), predictor.options
    gradient = least_time(lambda: predictor.with_jacobian(values, times, coordinates))
    run = least_time(lambda: model.simulate(times, case.truth, rtol=options.rtol, atol=options.atol)["cases"])
    print(f"A run with its gradient takes {1e6 * gradient:.0f} µs, as long as {gradient / run:.1f} runs.\n")


if __name__ == "__main__":
    gradient_cost(CASES["ten rates"])
    print(
        "| Problem | Unknowns | Worse than the truth | Coverage | Ends not found | Each fit |",
        "|---" * 6 + "|",
        sep="\n",
    )
    for name, problem in CASES.items():
        coverage(name, problem, int(sys.argv[1]) if sys.argv[1:] else 100)
