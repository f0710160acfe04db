"""The rivals: right-hand sides as a modeller would write them for SciPy."""

import numpy as np
from timing import Floats


def relapse(y: Floats, t: float, beta: float = 0.5) -> list[float]:
    delta, mu, v1, v2, omega, epsilon, theta = 100, 0.0135, 0.2, 0.1, 0.02, 0.05, 0.02
    at_risk, smokers, quitters = y
    force = beta * smokers / (at_risk + smokers + quitters)
    return [
        delta - (force + mu + v1) * at_risk,
        force * (at_risk + quitters) - (mu + epsilon + theta) * smokers,
        theta * smokers - (force + mu + v2 + omega) * quitters,
    ]


def social(y: Floats, t: float, beta1: float = 0.038) -> list[float]:
    b, mu, mu_l, mu_c, beta, alpha = 0.0121, 1 / 80, 0.00021, 0.00037, beta1 + 0.05, 0.45
    phi, xi, delta, population = 0.06, 0.023, 0.025, 9000
    potential, light, chain, temporary, permanent = y
    starting, progressing = beta * potential * light, alpha * light * chain
    return [
        b * population - starting - mu * potential,
        starting + delta * temporary - progressing - (mu + mu_l) * light,
        progressing - (phi + mu + mu_c) * chain,
        phi * (1 - xi) * chain - (delta + mu) * temporary,
        phi * xi * chain - mu * permanent,
    ]


def seir_by_age(y: Floats, t: float, contacts: Floats) -> Floats:
    beta, sigma, gamma = 0.03, 0.25, 0.2
    s, e, i, r = y.reshape(4, -1)
    infection = beta * s * (contacts @ (i / (s + e + i + r)))
    return np.concatenate([-infection, infection - sigma * e, sigma * e - gamma * i, gamma * i])
