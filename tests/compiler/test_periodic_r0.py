"""R0 where rates repeat or the population grows."""

import math
import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cmpc

SEASONAL = """
time 0..20
compartments
  S = 1
  E
  I = 0.001
infected E, I
parameters
  b = 13
  a = 0.9
  sigma = 12
  gamma = 12
flows
  -> S : 0.02
  S -> E : b * (1 + a * cos(2 * pi * t)) * S * I
  E -> I @ sigma
  I -> @ gamma
  S, E, I -> @ 0.02
"""


def test_seasons_can_bring_r0_below_1():
    found = cmpc.loads(SEASONAL).derive_r0()
    assert (found.value, found.period, found.at_start) == pytest.approx((0.95819329, 1, 13 * 1.9 * 12 / 12.02**2))


def test_flat_forcing_gives_the_ordinary_r0():
    assert cmpc.loads(SEASONAL).r0_value({"a": 0}) == pytest.approx(13 * 12 / 12.02**2, rel=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_it_is_the_threshold_for_growth_over_a_period(seed):
    generator = random.Random(seed)
    a, sigma, gamma = generator.random(), generator.uniform(1, 30), generator.uniform(1, 30)
    b = gamma * generator.uniform(0.8, 1.4)
    r0 = cmpc.loads(SEASONAL).r0_value({"a": a, "b": b, "sigma": sigma, "gamma": gamma})

    def multiplier(scale):
        def rates(t, x):
            beta = scale * b * (1 + a * math.cos(2 * math.pi * t))
            return (np.array([[-sigma - 0.02, beta], [sigma, -gamma - 0.02]]) @ x.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()

    assert (multiplier(1) > 1) == (r0 > 1)
    assert multiplier(1 / r0) == pytest.approx(1, abs=1e-6)


def test_a_growing_population():
    text = "compartments\n S = 99\n I = 1\ninfected I\nlet N = S + I\nflows\n -> S : 0.03 * N\n"
    found = cmpc.loads(text + " S -> I : 0.5 * S * I / N\n I -> @ 0.1\n S, I -> @ 0.01").derive_r0()
    assert (found.value, found.share_threshold) == pytest.approx((0.5 / 0.11, 0.5 / 0.13))


def test_a_rate_may_count_the_infected_through_a_total():
    text = "compartments\n S = 99\n I = 1\ninfected I\nparameters\n N = 100\nflows\n"
    assert cmpc.loads(text + " S -> I @ 0.5 * (N - S) / N\n I -> S @ 0.2").r0_value() == pytest.approx(2.5)
