"""Hold the SBML import against outside models: python scripts/sbml_suite.py DATA [semantic|stochastic|biomodels ...]

DATA has the SBML Test Suite's cases in sbml-test-suite/semantic and sbml-test-suite/stochastic, and SBML files in
biomodels/. The exit status is 1 if any import is wrong, or runs into an error after it was accepted.
"""

import csv
import multiprocessing
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cmpc

RUNS = 10_000
# A correct simulator misses at the odd time point.
MOST_MISSES = 3


def settings_of(case: Path) -> dict[str, str]:
    lines = (line.partition(":") for line in next(case.glob("*-settings.txt")).read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in lines}


def listed(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def expected_of(case: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    header, *rows = (row for row in csv.reader(next(case.glob("*-results.csv")).read_text().splitlines()) if row)
    times, *columns = np.array([[float(cell) for cell in row[: len(header)]] for row in rows]).T
    return times, dict(zip(map(str.strip, header[1:]), columns, strict=True))


def imported(path: Path, until: float) -> cmpc.Model:
    return cmpc.loads(cmpc.import_sbml(path, until=until))


def column(run: object, key: str, is_concentration: bool = False) -> np.ndarray:
    names = [f"{key}_conc"] * is_concentration + [f"{key}_"] * (key == "t") + [key, f"{key}_"]
    return run[next(name for name in names if name in run)]


def semantic(case: Path, backend: str = "numpy") -> str:
    settings, (times, expected) = settings_of(case), expected_of(case)
    times = np.linspace(times[0], float(settings["start"]) + float(settings["duration"]), len(times))
    run = imported(next(case.glob("*.xml")), times[-1]).simulate(times, rtol=1e-9, atol=1e-14, backend=backend)
    for key, wanted in expected.items():
        found = column(run, key, key in listed(settings["concentration"]))
        if not np.allclose(found, wanted, float(settings["relative"]), float(settings["absolute"]), equal_nan=True):
            row = int(np.nan_to_num(np.abs(found - wanted), nan=np.inf).argmax())
            return f"wrong: {key} is {found[row]:.7g} at t = {times[row]:g}, not {wanted[row]:.7g}"
    return "passed"


def stochastic(case: Path, runs: int = RUNS) -> str:
    settings, (times, expected) = settings_of(case), expected_of(case)
    run = imported(next(case.glob("*.xml")), times[-1]).simulate(times, stochastic=True, runs=runs, seed=1)
    outcome = "passed"
    for key in listed(settings["variables"]):
        found, mean, spread = column(run, key), expected[f"{key}-mean"], expected[f"{key}-sd"]
        is_random = spread > 0
        if not np.allclose(found[:, ~is_random], mean[~is_random]):
            return f"wrong: {key} varies where it should not"
        found, mean, spread = found[:, is_random], mean[is_random], spread[is_random]
        scores = {
            "meanRange": runs**0.5 * (found.mean(axis=0) - mean) / spread,
            "sdRange": (runs / 2) ** 0.5 * (((found - mean) ** 2).mean(axis=0) / spread**2 - 1),
        }
        # The rule for variances takes the counts to be normal. This is how far its score really scatters.
        scatter = {"meanRange": 1, "sdRange": np.maximum(1, ((found - mean) ** 2).std(axis=0) / spread**2 / 2**0.5)}
        for word, score in scores.items():
            low, high = map(float, listed(settings[word].strip("()")))
            misses, fair_misses = (((value < low) | (value > high)).sum() for value in (score, score / scatter[word]))
            if fair_misses > MOST_MISSES:
                return f"wrong: {key} is outside its {word} at {misses} times"
            if misses > MOST_MISSES:
                outcome = f"passed only allowing for heavy tails: {key} is outside its {word} at {misses} times"
    return outcome


def biomodels(path: Path) -> str:
    import roadrunner

    model, peer = imported(path, 100), roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-13, 1e-20
    peer.integrator.maximum_num_steps = 10**6
    keys = [
        *peer.model.getFloatingSpeciesIds(),
        *peer.model.getBoundarySpeciesIds(),
        *peer.model.getGlobalParameterIds(),
    ]
    expected, run = peer.simulate(0, 100, 101, keys), model.simulate(backend="numpy", rtol=1e-12, atol=1e-16)
    for key, wanted in zip(keys, np.array(expected).T, strict=True):
        found, peak = column(run, key), np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        if not np.allclose(found, wanted, 1e-5, 1e-6 * peak + 1e-12, equal_nan=True):
            return f"wrong: {key} differs from libRoadRunner by {np.abs(found - wanted).max():.3g}"
    return "passed"


def verdict(judge: Callable[[Path], str], case: Path) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=cmpc.ModelWarning):
            return judge(case)
    except cmpc.ModelError as error:
        return f"refused: {error.diagnostics[0].message}"
    except cmpc.SimulationError as error:
        return f"failed: {error}"


def cases_of(data: Path, group: str) -> dict[Path, str]:
    """Each case, with the title that it is counted under."""
    if group == "biomodels":
        return dict.fromkeys(sorted(data.glob("biomodels/*.xml")), group)
    folder = data / "sbml-test-suite" / group
    index = (folder / "index.tsv").read_text().splitlines() if (folder / "index.tsv").exists() else []
    scopes = {line.split()[0]: ", in scope" if line.split()[1] == "yes" else ", out of scope" for line in index}
    return {case: group + scopes.get(case.name, "") for case in sorted(folder.iterdir()) if case.is_dir()}


if __name__ == "__main__":
    judges, counts = {judge.__name__: judge for judge in (semantic, stochastic, biomodels)}, {}
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with multiprocessing.Pool() as pool:
        for group in sys.argv[2:] or judges:
            cases = cases_of(Path(sys.argv[1]), group)
            for case, found in zip(
                cases, pool.starmap(verdict, [(judges[group], case) for case in cases], 4), strict=True
            ):
                counts.setdefault(cases[case], Counter())[found.partition(":")[0]] += 1
                if found != "passed":
                    print(f"{case.stem} ({cases[case]}) {found}")
    for title, count in counts.items():
        print(f"{title}: {', '.join(f'{number} {word}' for word, number in count.most_common())}")
    sys.exit(any(count["wrong"] + count["failed"] for count in counts.values()))
