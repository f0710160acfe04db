"""The explicit Runge-Kutta methods: Tsitouras's 5(4) pair, and the classical one of order 4."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmpc.compiler.runtime.step import Step, combine_stages, lower_triangle
from cmpc.compiler.runtime.system import Floats


@dataclass(frozen=True)
class RungeKutta:
    """An explicit method whose last stage is the derivative at the new state."""

    a: Floats
    error: Floats
    dense: Floats

    @functools.cached_property
    def times(self) -> list[float]:
        return [round(float(weights.sum()), 14) for weights in self.a]


# Tsitouras's 5(4) pair, which needs fewer steps than Dormand and Prince's for the same error.
# fmt: off
TSITOURAS = RungeKutta(
    a=lower_triangle(
        [], [0.161], [-0.008480655492356989, 0.335480655492357],
        [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
        [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
        [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
        [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
    ),
    error=np.array([-0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
                    0.5823571654525552, -0.45808210592918697, 1 / 66]),
    dense=np.array([
        [1, -2.763706197274826, 2.9132554618219126, -1.0530884977290216],
        [0, 0.1317, -0.2234, 0.1017],
        [0, 3.9302962368947516, -5.941033872131505, 2.490627285651253],
        [0, -12.411077166933676, 30.33818863028232, -16.548102889244902],
        [0, 37.50931341651104, -88.1789048947664, 47.37952196281928],
        [0, -27.896526289197286, 65.09189467479366, -34.87065786149661],
        [0, 1.5, -4, 2.5],
    ]).T,
)
# fmt: on

# The classical method, with a cubic Hermite interpolant and a third-order estimate of the error.
CLASSICAL_RK4 = RungeKutta(
    a=lower_triangle([], [1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    error=np.array([0, 0, 0, 1 / 6, -1 / 6]),
    dense=np.array([[1, 0, 0, 0, 0], [-3 / 2, 1, 1, 1 / 2, -1], [2 / 3, -2 / 3, -2 / 3, -1 / 3, 1], [0, 0, 0, 0, 0]]),
)


def explicit_step(
    method: RungeKutta, rates: Callable[[float, Floats, Floats], object], y: Floats, f: Floats, h: Floats | float
) -> Step:
    """`rates(fraction of the step, state, out)` fills in one stage."""
    stages = np.empty((len(method.a), *y.shape))
    stages[0] = f
    before = point = y
    for stage in range(1, len(stages)):
        before, point = point, combine_stages(method.a[stage, :stage], stages, h)
        point += y
        rates(method.times[stage], point, stages[stage])

    def stiffness(tolerances: Floats) -> Floats:
        # The last two stages share a time, so their difference measures the Jacobian. Each state counts by its
        # tolerance, or a small and fast one would be lost beside the rest.
        rise, run = ((np.abs(change) / tolerances).sum(axis=0) for change in (stages[-1] - stages[-2], point - before))
        return np.asarray(h * rise / (run + 1e-300))

    return Step(
        point,
        stages[-1],
        combine_stages(method.error, stages, h),
        stiffness,
        lambda: combine_stages(method.dense, stages, h),
    )
