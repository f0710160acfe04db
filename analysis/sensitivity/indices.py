"""Global sensitivity of R0 or of a run: partial rank correlations, and Sobol indices."""

from dataclasses import dataclass

from cmpc.analysis.ranges import Range
from cmpc.analysis.sensitivity.prcc import prcc
from cmpc.analysis.sensitivity.sobol import sobol_indices
from cmpc.analysis.sensitivity.target import Evaluator, IndicesByName, Progress, Target
from cmpc.analysis.setting import Setting

_MOST_EVALUATIONS = 10_000_000


@dataclass
class Sensitivity:
    """`indices` maps each varied name to `prcc`, or to `first` and `total`: each a value and its 95% interval."""

    of: str
    method: str
    evaluations: int
    seed: int
    ranges: dict[str, Range]
    indices: IndicesByName
    notes: list[str]

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc sensitivity --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> found.to_dict()["evaluations"]
        50
        """
        return dict(vars(self))


def study(
    setting: Setting,
    target: Target,
    ranges: dict[str, Range],
    method: str,
    samples: int | None,
    seed: int,
    progress: Progress | None,
) -> Sensitivity:
    setting.require_single()
    if method not in ("prcc", "sobol"):
        raise ValueError(f"unknown method '{method}'; choose from prcc, sobol")
    if seed < 0:
        raise ValueError("the seed must be 0 or more")
    samples = (2000 if method == "prcc" else 2048) if samples is None else samples
    if not len(ranges) + 10 <= samples <= _MOST_EVALUATIONS // (len(ranges) + 2):
        raise ValueError(f"samples must lie between {len(ranges) + 10} and {_MOST_EVALUATIONS // (len(ranges) + 2):,}")
    evaluator = Evaluator(setting, target, list(ranges), progress)
    indices = (prcc if method == "prcc" else sobol_indices)(evaluator, ranges, samples, seed)
    return Sensitivity(str(target), method, evaluator.count, seed, ranges, indices, list(evaluator.notes.values()))
