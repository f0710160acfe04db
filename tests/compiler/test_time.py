"""Switches, tables in time, and events."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import model, state

import cmpc

PULSE = "compartments; S = 1000; V; parameters; on = 100; flows; S -> V @ if t >= on and t < on + 0.5 then 2 else 0"


@pytest.mark.parametrize("times", [[365], [0, 100.25, 365], np.linspace(0, 365, 366), np.linspace(0, 365, 8)])
def test_a_pulse_is_found_on_any_grid(simulate, times):
    assert simulate(model(PULSE), times)["V"][-1] == pytest.approx(632.1206, rel=1e-6)


def test_each_member_of_a_batch_has_its_own_pulse(simulate):
    run = simulate(model(PULSE), [150, 365], {"on": [10, 149.75, 200, 400]})
    np.testing.assert_allclose(run["S"], 1000 * np.exp(-np.array([[1, 1], [0.5, 1], [0, 1], [0, 0]])), rtol=1e-7)


INTEGRALS = {
    "if t > 50 and t <= 50.000001 then 1e6 else 0": 1,
    "floor(t / 7)": 7 * 91 + 2 * 14,
    "ceil(t / 40)": 40 + 80 + 60,
    "floor(-t / 40)": -180,
    "mod(t, 30)": 3 * 450 + 50,
    "if mod(t, 7) < 0.01 then 100 else 0": 15,
    "if floor(mod(t, 7)) == 5 then 1 else 0": 14,
    "if abs(t - 33.3) < 0.005 then 100 else 0": 1,
    "max(0, 1 - abs(t - 61) / 0.01) * 100": 1,
    "min(t, 10, 105 - t)": 50 + 850 + 37.5,
    "if (t - 77.7)^2 < 1e-6 then 500 else 0": 1,
    "if sin(t) > 0.99999 then 1 else 0": 16 * 2 * math.acos(0.99999),
    "if late > 0 then 1 else 0": 20,
    "if t > 0 then 1 else 0": 100,
}


def test_no_switch_is_stepped_over(simulate):
    lines = [f"x{n}; x{n}' = {rate}" for n, rate in enumerate(INTEGRALS)]
    run = simulate(model(f"let late = 2 * t - 160; variables; {';'.join(lines)}"), [100])
    for n, (rate, expected) in enumerate(INTEGRALS.items()):
        assert run[f"x{n}"][0] == pytest.approx(expected, rel=1e-6), rate


def test_a_fast_oscillation_is_not_aliased(simulate):
    loaded = model("compartments; X; flows; -> X : if sin(2 * pi * t) > 0.999 then 1 else 0")
    assert simulate(loaded, [50], max_step=50, rtol=1e-6)["X"][0] == pytest.approx(
        50 * math.acos(0.999) / math.pi, rel=1e-6
    )


def test_a_threshold_that_the_state_barely_crosses_is_found(simulate):
    # x = t (10 - t) peaks at 25, and a polynomial lets the solver take very long steps.
    loaded = model(
        "variables; v = 10; v' = -2; x; x' = v; above; above' = if x > 25 - margin then 1 else 0;parameters; margin = 1"
    )
    run = simulate(loaded, [30], {"margin": [1e-6, 1, -1e-6]})
    np.testing.assert_allclose(run["above"][:, 0], [2e-3, 2, 0], rtol=1e-5)


def test_tables_in_time(simulate, tmp_path):
    (tmp_path / "rate.csv").write_text("year,rate\n10,1\n20,3\n20.01,1000\n20.02,3\n40,0\n")
    text = """variables; a; a' = interpolate("rate.csv", t); b; b' = interpolate("rate.csv", t, "step")
        c; c' = interpolate("rate.csv", 50 - t, "step"); x = 0; x' = 1; d; d' = interpolate("rate.csv", x, "step")
        output line = interpolate("rate.csv", t); output held = interpolate("rate.csv", t, "step")"""
    run = simulate(model(text, tmp_path), [0, 15, 20, 50])
    stepped = 20 + 0.03 + 10 + 3 * 19.98
    assert state(run, "abcd") == pytest.approx([10 + 20 + 10.03 + 1.5 * 19.98, stepped, stepped, stepped], rel=1e-7)
    np.testing.assert_allclose([run["line"], run["held"]], [[1, 2, 3, 0], [1, 1, 3, 0]])


STILL = "compartments; S = 100; V = 0; parameters; k = 0; flows; S -> V @ k; events;"


@pytest.mark.parametrize(
    ("events", "times", "expected"),
    [
        ("at 10 : S = 0.7 * S, V = V + 0.3 * S", [9.999, 10, 11], [0, 30, 30]),
        ("at 0 : V = 5; at -1 : V = 50; at 10 : V = V + 1; at 10.001 : V = 0", [0, 10], [5, 6]),
        ("at 0.3 : V = V + 1; every 0.1 from 0.3 : V = 10 * V; at 3 * 0.1 : V = V + 2", [0.29, 0.3, 0.4], [0, 12, 120]),
        ("every 365 from 30 : V = V + 1", [29, 30, 394, 395, 3650], [0, 1, 1, 2, 10]),
        ("every 7 : V = V + 1", [0, 7, 70], [0, 1, 10]),
        ("every 7 from -14 : V = V + 1", [0, 6, 7], [1, 1, 2]),
        ("every 0.1 from 0 : V = V + 1", np.linspace(0, 3, 31), np.arange(1, 32)),
        ("when S > 50 : V = 1; when t > 0 : V = V + 2; when t >= 0 : V = 9", [0, 5], [2, 2]),
        ("when mod(t, 10) >= 5 : V = V + 1", [4, 5, 30], [0, 1, 3]),
        ("when S < 50 : V = V + 1; at 5 : S = 0; at 6 : S = 99; at 7 : S = 0", [4, 5, 6, 7], [0, 1, 1, 2]),
    ],
)
def test_events(simulate, events, times, expected):
    np.testing.assert_allclose(simulate(model(STILL + events), times)["V"], expected)


def test_an_event_may_change_a_parameter(simulate):
    text = """compartments; I = 1; parameters; contact = 1; limit = 500; growth = contact - 0.75
        flows; -> I : growth * I; events; when I > limit : contact = contact / 2; output now = contact"""
    limits = np.array([500, 20, 1e9])
    run = simulate(model(text), [0, 40], {"limit": limits})
    turn = np.minimum(4 * np.log(limits), 40)
    np.testing.assert_allclose(run["I"][:, 1], np.exp(0.25 * turn - 0.25 * (40 - turn)), rtol=1e-6)
    np.testing.assert_array_equal(run["now"], [[1, 0.5], [1, 0.5], [1, 1]])
    np.testing.assert_array_equal(run["contact"], run["now"])


def test_switching_at_two_levels(simulate):
    text = (
        "variables; x = 0; x' = speed; parameters; speed = 1; events; when x > 3 : speed = -2; when x < -1 : speed = 1"
    )
    times = np.linspace(0, 60, 41)
    expected = np.interp((times + 1) % 6, [0, 4, 6], [-1, 3, -1])
    np.testing.assert_allclose(simulate(model(text), times)["x"], expected, atol=1e-9)


def test_events_in_a_stiff_model(simulate):
    text = """compartments; A = 1; B; flows; A -> B @ 1e6; B -> A @ 1e6; A, B -> @ 0.1
        events; when A + B < 0.5 : A = A + 0.5"""
    run = simulate(model(text), [30], max_steps=3000)
    assert run["A"][0] == pytest.approx(math.exp(-0.1 * (30 % (10 * math.log(2)))) / 2, rel=1e-6)


def test_an_event_may_watch_a_running_total(simulate):
    text = """compartments; S = 100; V; parameters; k = 1; flows; S -> V @ k as dose
        events; when cumulative(dose) >= 40 : k = 0"""
    assert simulate(model(text), [9])["V"][0] == pytest.approx(40)


def test_events_over_strata(simulate):
    text = """index g = 1..3; compartments; X[g] = [1, 2, 4]; Y[g]; parameters; r[g] = 1; day[g] = [1, 2, 30]
        flows; -> X[i] : r[i] * X[i] for i in g
        events; when X[i] > 8 : r[i] = 0, Y[i] = t for i in g; at day[i] + 10 : X[i] = i for i in g if i > 1
        at 20 : Y = 2 * Y; at 20 : Y[1] = Y[1] + 100"""
    run = simulate(model(text), [25])
    np.testing.assert_allclose(run["X"][:, 0], [8, 2, 8], rtol=1e-7)
    np.testing.assert_allclose(run["Y"][:, 0], 2 * np.log([8, 4, 2]) + [100, 0, 0], rtol=1e-7)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (
            "at 1 : V = 1; when V == 1 : V = 2 as up; when V == 2 : V = 1 as down",
            r"the event '(up|down)' \(line \d+\) fires without end",
        ),
        ("every 1e-12 from 1 : V = V + 1", "the event 'every 1e-12 from 1' .* fires without end"),
        ("at 1 : S = S - 101", r"the event 'at 1' \(line 9\) sets 'S' to -1"),
        ("at 1 : k = 1 / V", "sets 'k' to inf"),
    ],
)
def test_an_event_at_fault_is_named(simulate, events, message):
    with pytest.raises(cmpc.SimulationError, match=message) as caught:
        simulate(model(STILL + events), [5])
    assert caught.value.time == pytest.approx(1)


def test_a_period_that_is_set_to_zero_is_refused(simulate):
    with pytest.raises(cmpc.SimulationError, match="fires without end"):
        simulate(model(STILL + "every gap from 1 : V = V + 1; parameters; gap = 1"), [5], {"gap": 0})


def test_a_rate_that_holds_the_state_on_its_threshold_slides_along_it(simulate):
    # Above 100 the infection shrinks and below it grows, so I rests there until too few are left to infect.
    text = """compartments; S = 990; I = 10; R; parameters; cap = 100; let beta = if I > cap then 0.05 else 0.3
        flows; S -> I : beta * S * I / 1000; I -> R @ 0.1"""
    with pytest.warns(cmpc.ModelWarning, match="from t = 12.598.* rests on the threshold"):
        run = simulate(model(text), [20, 40, 500])
    np.testing.assert_allclose(run["I"][:2], 100, rtol=1e-7)
    assert run["R"][1] - run["R"][0] == pytest.approx(200, rel=1e-6)
    final = brentq(lambda s: s - 1000 / 3 * math.log(s) - (100 + 1000 / 3 - 1000 / 3 * math.log(1000 / 3)), 1, 333)
    assert run["S"][2] == pytest.approx(final, rel=1e-5)


def test_a_fixed_supply_takes_what_there_is(simulate):
    text = """index g = 1..2; compartments; S[g] = [500, 90]; V[g]
        flows; -> S[i] : (if t < 20 then 10 else 150) for i in g
        S[i] -> V[i] : (if S[i] > 0 then 100 else 0) for i in g"""
    with pytest.warns(cmpc.ModelWarning, match="rests on the threshold"):
        run = simulate(model(text), [3, 10, 22])
    np.testing.assert_allclose(run["S"], [[230, 0, 100], [0, 0, 100]], atol=1e-6)
    np.testing.assert_allclose(run["V"], [[300, 600, 900], [120, 190, 490]], rtol=1e-7)


def test_only_some_members_of_a_batch_slide(simulate):
    text = """variables; x = 0; x' = (if x > cap then -1 else 0) + (if x <= cap then 3 else 0)
        off; off' = x > cap; parameters; cap = 1; events; at 2 : cap = cap - 1"""
    with pytest.warns(cmpc.ModelWarning, match="in 1 of 2 members"):
        run = simulate(model(text), [2, 2.5, 4], {"cap": [3, 100]})
    np.testing.assert_allclose(run["x"], [[3, 2.5, 2], [6, 7.5, 12]], rtol=1e-8)
    np.testing.assert_allclose(run["off"], [[0.75, 1.25, 2.5], [0, 0, 0]], atol=1e-8)


def test_an_event_on_a_threshold_that_holds_the_state_is_endless(simulate):
    text = "variables; x = 0; x' = if x > 1 then -1 else 1; n; n' = 0; events; when x > 1 : n = n + 1"
    with pytest.raises(cmpc.SimulationError, match=r"without end"):
        simulate(model(text), [3])
