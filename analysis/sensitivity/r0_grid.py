"""R0 over a grid of two values."""

from dataclasses import dataclass

import numpy as np

from cmpc.analysis.ranges import Range
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.system import Floats


@dataclass
class R0Grid:
    """`r0[i, j]` is at the i-th value of the first name and the j-th of the second; NaN where there is none."""

    values: dict[str, Floats]
    r0: Floats

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc sensitivity --method contour --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> grid.to_dict()["values"]["beta"]
        [1.0, 2.0]
        """
        r0 = np.where(np.isfinite(self.r0), self.r0.astype(object), np.array(None))
        return {"values": {name: values.tolist() for name, values in self.values.items()}, "r0": r0.tolist()}


def r0_grid(setting: Setting, ranges: dict[str, Range], points: int) -> R0Grid:
    if len(ranges) != 2 or not 2 <= points <= 1000:
        raise ValueError("a contour of R0 takes two names to vary, and 2 to 1,000 points for each")
    values = {name: np.linspace(low, high, points) for name, (low, high) in ranges.items()}
    mesh = dict(zip(values, np.meshgrid(*values.values(), indexing="ij"), strict=True))
    r0, errors, _ = r0_of_each(setting.system, setting.changed(mesh).inputs)
    if len(errors) == r0.size:
        raise errors[0]
    return R0Grid(values, r0.reshape(points, points))
