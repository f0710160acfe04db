"""Sobol's first-order and total indices, through SALib."""

import importlib.util

import numpy as np

from cmpc.analysis.ranges import Range
from cmpc.analysis.sensitivity.target import Evaluator, IndicesByName, interval
from cmpc.analysis.setting import AnalysisError


def sobol_indices(evaluate: Evaluator, ranges: dict[str, Range], count: int, seed: int) -> IndicesByName:
    if importlib.util.find_spec("SALib") is None:
        raise AnalysisError("Sobol indices need SALib; install it, or cmpc's 'sobol' extra")
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(map(list, ranges.values()))}
    # Sobol points are balanced only in powers of two. SALib takes a seed of 0 for none.
    values = evaluate(sampling.sample(problem, 1 << (count - 1).bit_length(), calc_second_order=False, seed=seed + 1))
    if not np.isfinite(values).all():
        failed = int((~np.isfinite(values)).sum())
        raise AnalysisError(
            f"Sobol indices need every sample, but {failed} failed, such as one where {evaluate.failure}"
        )
    found = analysis.analyze(problem, values, calc_second_order=False, conf_level=0.95, seed=seed + 1)
    return {
        name: {
            title: interval(
                found[key][place], *(found[key][place] + sign * found[f"{key}_conf"][place] for sign in (-1, 1))
            )
            for title, key in (("first", "S1"), ("total", "ST"))
        }
        for place, name in enumerate(ranges)
    }
