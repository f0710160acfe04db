"""The method for stiff equations: Rodas5P, a Rosenbrock method."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.sparse.bordered import Factors, sparse_jacobians, sparse_rule
from cmpc.compiler.runtime.sparse.chain_rule import ChainRule
from cmpc.compiler.runtime.step import Step, combine_stages, lower_triangle
from cmpc.compiler.runtime.system import Floats, System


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
    a = lower_triangle(
        [], [3.0], [2.849394379747939, 0.45842242204463923],
        [-6.954028509809101, 2.489845061869568, -10.358996098473584],
        [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
        sixth, [*sixth, 1], [*sixth, 1, 1],
    )
    c = lower_triangle(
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


# What solves (shift - J) x = b for each member; the derivatives in time; and the fastest rate
Linearised = tuple[Callable[[Floats], Floats], Floats, Floats]


def _dense_factors(system: System, t: Floats, y: Floats, shift: Floats, p: SimpleNamespace, held: Floats) -> Linearised:
    # An infinite derivative, as that of sqrt(I) at 0, is left to the error control.
    jacobian = np.nan_to_num(system.jacobian(t, y, p, held), copy=False, posinf=0, neginf=0)
    matrix = -jacobian[:, :, :-1]
    diagonal = np.einsum("mii->mi", matrix)
    fastest = np.abs(diagonal).max(axis=1)
    diagonal += shift[:, None]
    inverse = solve_each(matrix, np.broadcast_to(np.eye(len(y)), matrix.shape))
    return lambda right: np.einsum("mij,jm->im", inverse, right), jacobian[:, :, -1].T, fastest


def _sparse_factors(
    system: System, rule: ChainRule, t: Floats, y: Floats, shift: Floats, p: SimpleNamespace, held: Floats
) -> Linearised:
    jacobians = sparse_jacobians(system, rule, t, y, p, held)
    factors = list(map(Factors, jacobians, shift))
    drift = system.jacobian_columns("tangent", system.state_shapes, np.array([system.size]), t, y, p, held)[:, :, 0].T
    return (
        lambda right: np.column_stack([own.solve(column) for own, column in zip(factors, right.T, strict=True)]),
        np.nan_to_num(drift, posinf=0, neginf=0),
        np.array([np.abs(jacobian.diagonal()).max() for jacobian in jacobians]),
    )


def stiff_step(system: System, t: Floats, y: Floats, f: Floats, h: Floats, p: SimpleNamespace, held: Floats) -> Step:
    method = RODAS5P
    if system.is_large and (rule := sparse_rule(system, "rates", p, system.size)):
        solve, drift, fastest = _sparse_factors(system, rule, t, y, 1 / (method.gamma * h), p, held)
    else:
        solve, drift, fastest = _dense_factors(system, t, y, 1 / (method.gamma * h), p, held)
    stages = np.empty((len(method.a), *y.shape))
    point, f_stage = y, f
    for stage in range(len(stages)):
        if stage:
            point = y + combine_stages(method.a[stage, :stage], stages)
            f_stage = system.rates(t + method.times[stage] * h, point, p, held)
            f_stage += combine_stages(method.c[stage, :stage], stages) / h
        stages[stage] = solve(f_stage + method.drift[stage] * (h * drift))
    return Step(
        point + stages[-1], None, stages[-1], lambda _: h * fastest, lambda: combine_stages(method.dense, stages)
    )
