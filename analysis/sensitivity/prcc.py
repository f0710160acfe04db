"""Partial rank correlation coefficients, on a Latin hypercube."""

import numpy as np

from cmpc.analysis.ranges import Range
from cmpc.analysis.sensitivity.target import Evaluator, IndicesByName, interval
from cmpc.analysis.setting import AnalysisError
from cmpc.compiler.runtime.system import Floats


def _ranks(values: Floats) -> Floats:
    """Equal values share their mean rank."""
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(sizes) - (sizes - 1) / 2)[groups])


def prcc(evaluate: Evaluator, ranges: dict[str, Range], count: int, seed: int) -> IndicesByName:
    # Importing scipy.stats for these few lines would take longer than ten thousand runs.
    generator, (lows, highs) = np.random.default_rng(seed), np.array(list(ranges.values())).T
    slices = np.column_stack([generator.permutation(count) for _ in ranges])
    samples = lows + (highs - lows) * (slices + generator.random(slices.shape)) / count
    values = evaluate(samples)
    is_kept = np.isfinite(values)
    if is_kept.sum() < max(count / 2, len(ranges) + 10):
        raise AnalysisError(f"{(~is_kept).sum()} of {count} samples failed, such as one where {evaluate.failure}")
    if not is_kept.all():
        evaluate.notes["failed"] = (
            f"{(~is_kept).sum()} of {count} samples are left out, such as one where {evaluate.failure}."
        )
    ranks = np.column_stack([_ranks(column[is_kept]) for column in (*samples.T, values)])
    ranks -= ranks.mean(axis=0)
    # Fisher's transformation, with the variance that suits rank correlations.
    margin = 1.959964 * np.sqrt(1.06 / (len(ranks) - 2 - len(ranges)))
    indices = {}
    for column, name in enumerate(ranges):
        others, pair = np.delete(ranks[:, :-1], column, axis=1), ranks[:, [column, -1]]
        own, output = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
        is_explained = np.linalg.norm(output) < 1e-9 * np.linalg.norm(ranks[:, -1])
        value = 0.0 if is_explained else np.clip(own @ output / np.linalg.norm(own) / np.linalg.norm(output), -1, 1)
        centre = np.arctanh(np.clip(value, -1 + 1e-16, 1 - 1e-16))
        indices[name] = {
            "prcc": interval(value, min(value, np.tanh(centre - margin)), max(value, np.tanh(centre + margin)))
        }
    return indices
