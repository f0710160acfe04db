"""One step of each method. All give the solution within the step as a quartic in the fraction of it gone."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.system import Floats, System


def _lower_triangle(*rows: list[float]) -> Floats:
    return np.array([row + [0] * (len(rows) - len(row)) for row in rows], dtype=float)


@dataclass(frozen=True)
class RungeKutta:
    """An explicit method whose last stage is the slope at the new state."""

    a: Floats
    error: Floats
    dense: Floats

    @functools.cached_property
    def times(self) -> list[float]:
        return [round(float(weights.sum()), 14) for weights in self.a]


# Tsitouras's 5(4) pair, which needs fewer steps than Dormand and Prince's for the same error.
# fmt: off
TSITOURAS = RungeKutta(
    a=_lower_triangle(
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
    a=_lower_triangle([], [1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    error=np.array([0, 0, 0, 1 / 6, -1 / 6]),
    dense=np.array([[1, 0, 0, 0, 0], [-3 / 2, 1, 1, 1 / 2, -1], [2 / 3, -2 / 3, -2 / 3, -1 / 3, 1], [0, 0, 0, 0, 0]]),
)


@dataclass(frozen=True)
class Rosenbrock:
    """Stage s solves (1 / (gamma h) - J) k = f(t + times h, y + a k) + c k / h + drift h df/dt."""

    gamma: float
    a: Floats
    c: Floats
    times: Floats
    drift: Floats
    dense: Floats


def _rodas5p() -> Rosenbrock:
    """Steinebach's Rodas5P: order 5, L-stable, with its last stage as the error."""
    # fmt: off
    sixth = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
             0.030198172008377946]
    a = _lower_triangle(
        [], [3.0], [2.849394379747939, 0.45842242204463923],
        [-6.954028509809101, 2.489845061869568, -10.358996098473584],
        [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
        sixth, [*sixth, 1], [*sixth, 1, 1],
    )
    c = _lower_triangle(
        [], [-14.155112264123755], [-17.97296035885952, -2.859693295451294],
        [147.12150275711716, -1.41221402718213, 71.68940251302358],
        [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
        [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
         -0.6610691825249471],
        [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
         -19.097331116725623, -28.087943162872662],
        [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
         -40.06618937091002, -54.66780262877968, -9.48861652309627],
    )
    times = [0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1]
    drift = [0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
             2.325825639765069, 0, 0, 0]
    first, second, third = np.array([
        [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
         0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
        [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
         20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
        [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
         -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
    ])
    # fmt: on
    whole_step = np.array([*sixth, 1, 1, 1])
    dense = np.array([whole_step + first, second - first, third - second, -third])
    return Rosenbrock(drift[0], a, c, np.array(times), np.array(drift), dense)


RODAS5P = _rodas5p()


@dataclass
class Step:
    """`f` is None if not yet known. `stiffness` estimates the step's length over the fastest time scale."""

    y: Floats
    f: Floats | None
    error: Floats
    stiffness: Callable[[Floats], Floats]
    make_polynomial: Callable[[], Floats]

    @functools.cached_property
    def polynomial(self) -> Floats:
        return self.make_polynomial()


def _combine(weights: Floats, stages: Floats, h: Floats | float = 1.0) -> Floats:
    """`h` times a weighted sum of the first stages."""
    count, shape = weights.shape[-1], weights.shape[:-1] + stages.shape[1:]
    if isinstance(h, float):
        return np.dot(h * weights, stages[:count].reshape(count, -1)).reshape(shape)  # type: ignore[no-any-return]
    return h * (weights @ stages[:count].reshape(count, -1)).reshape(shape)


def explicit_step(
    method: RungeKutta, rates: Callable[[float, Floats, Floats], object], y: Floats, f: Floats, h: Floats | float
) -> Step:
    """`rates(fraction of the step, state, out)` fills in one stage."""
    stages = np.empty((len(method.a), *y.shape))
    stages[0] = f
    before = point = y
    for stage in range(1, len(stages)):
        before, point = point, _combine(method.a[stage, :stage], stages, h)
        point += y
        rates(method.times[stage], point, stages[stage])

    def stiffness(tolerances: Floats) -> Floats:
        # The last two stages share a time, so their difference measures the Jacobian. Each state counts by its
        # tolerance, or a small and fast one would be lost beside the rest.
        rise, run = ((np.abs(change) / tolerances).sum(axis=0) for change in (stages[-1] - stages[-2], point - before))
        return np.asarray(h * rise / (run + 1e-300))

    return Step(
        point, stages[-1], _combine(method.error, stages, h), stiffness, lambda: _combine(method.dense, stages, h)
    )


def stiff_step(system: System, t: Floats, y: Floats, f: Floats, h: Floats, p: SimpleNamespace, held: Floats) -> Step:
    method = RODAS5P
    # An infinite slope, as that of sqrt(I) at 0, is left to the error control.
    slopes = np.nan_to_num(system.jacobian(t, y, p, held), copy=False, posinf=0, neginf=0)
    matrix, drift = -slopes[:, :, :-1], h * slopes[:, :, -1].T
    diagonal = np.einsum("mii->mi", matrix)
    stiffness = h * np.abs(diagonal).max(axis=1)
    diagonal += 1 / (method.gamma * h[:, None])
    inverse = solve_each(matrix, np.broadcast_to(np.eye(len(y)), matrix.shape))
    stages = np.empty((len(method.a), *y.shape))
    point, slope = y, f
    for stage in range(len(stages)):
        if stage:
            point = y + _combine(method.a[stage, :stage], stages)
            slope = system.rates(t + method.times[stage] * h, point, p, held)
            slope += _combine(method.c[stage, :stage], stages) / h
        stages[stage] = np.einsum("mij,jm->im", inverse, slope + method.drift[stage] * drift)
    return Step(point + stages[-1], None, stages[-1], lambda _: stiffness, lambda: _combine(method.dense, stages))


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives NaN, and spoils none of the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(matrices) // 2
        return np.concatenate([solve_each(matrices[:half], right[:half]), solve_each(matrices[half:], right[half:])])


def interpolate(y: Floats, polynomial: Floats, fraction: Floats | float) -> Floats:
    value: Floats = polynomial[3] * fraction
    for power in (2, 1, 0):
        value += polynomial[power]
        value *= fraction
    return y + value
