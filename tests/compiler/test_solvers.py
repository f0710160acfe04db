"""The solvers' mathematics, and how runs fail."""

import math

import numpy as np
import pytest
from scipy.special import i0e
from support import SIR, bundled, model, reference, state

import cmpc
from cmpc.compiler.runtime.ode.runge_kutta import TSITOURAS

# x = 1 / (1 / x(0) - sin t), which is nonlinear and depends on time.
SMOOTH = "variables; x = 0.5; x' = x^2 * cos(t)"
ROBERTSON = "compartments; A = 1; B; C; parameters; k = 3e7; flows; A -> B @ 0.04; B -> A @ 1e4 * C; B -> C : k * B^2"
BLOW_UP = "compartments; X = 1; parameters; k = 1; flows; -> X : k * X^2"


@pytest.mark.filterwarnings("ignore:a fixed step")
@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("explicit", 5), ("stiff", 5)])
def test_order_of_convergence(simulate, method, order):
    def errors(step):
        between = 1 + step * np.array([0.3, 0.6])
        times = np.array([*between, 1.25])
        error = np.abs(
            simulate(model(SMOOTH), times, initial={"x": 0.8}, method=method, step=step)["x"]
            - 1 / (1.25 - np.sin(times))
        )
        return np.array([error[:2].max(), error[2]])

    observed = np.log2(errors(1 / 64) / errors(1 / 128))
    assert observed == pytest.approx([order, order], abs=0.3)


def test_the_explicit_pair_meets_its_order_conditions_to_rounding():
    a, c = TSITOURAS.a, TSITOURAS.a.sum(axis=1)
    trees = [(c**0, 1, 1), (c, 2, 2), (c**2, 3, 3), (a @ c, 3, 6), (c**3, 4, 4), (c * (a @ c), 4, 8), (a @ c**2, 4, 12)]
    for weights, order, density in [*trees, (a @ a @ c, 4, 24)]:
        assert (a[-1] @ weights, TSITOURAS.error @ weights) == pytest.approx((1 / density, 0), abs=1e-13)
        assert TSITOURAS.dense @ weights == pytest.approx(np.eye(4)[order - 1] / density, abs=1e-12)
    assert (a[-1] @ c**4, a[-1] @ a @ a @ a @ c) == pytest.approx((1 / 5, 1 / 120), abs=1e-13)


def test_rk4_is_the_textbook_method(simulate):
    h = 0.125
    growth = 1 - h + h**2 / 2 - h**3 / 6 + h**4 / 24
    assert simulate(model("compartments; X = 1; flows; X -> @ 1"), [1], method="rk4", step=h)["X"][0] == pytest.approx(
        growth**8, rel=1e-14
    )


def test_a_fixed_step_that_is_too_long_is_never_silent(simulate):
    with pytest.warns(cmpc.ModelWarning, match="too coarse"):
        simulate(model(SIR), [100], method="rk4", step=5)
    with pytest.raises(cmpc.SimulationError, match="smaller step"):
        simulate(bundled("smoking_social"), [1], method="rk4", step=0.01)


@pytest.mark.parametrize("method", ["explicit", "stiff", "auto"])
@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance(simulate, method, rtol):
    times = np.linspace(0, 10, 77)
    run = simulate(model(SMOOTH), times, rtol=rtol, atol=rtol / 100, method=method)
    assert np.abs(run["x"] - 1 / (2 - np.sin(times))).max() < 30 * rtol


def test_a_stiff_model_needs_few_steps(simulate):
    def rates(t, y):
        a, b, c = y
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    times = np.array([0, 0.4, 40, 4e3, 4e5])
    run = simulate(model(ROBERTSON), times, max_steps=1500)
    np.testing.assert_allclose([run[name] for name in "ABC"], reference(rates, [1, 0, 0], times, atol=1e-18), rtol=1e-6)
    with pytest.raises(cmpc.SimulationError, match="1,500 steps"):
        simulate(model(ROBERTSON), times, max_steps=1500, method="explicit")


def test_a_batch_of_stiff_and_mild_members_matches_single_runs(simulate):
    loaded, times = bundled("smoking_social"), np.linspace(0, 100, 23)
    sizes = np.geomspace(1, 9000, 19)
    starts = dict.fromkeys(loaded.compartments, sizes / 5)
    batch = simulate(loaded, times, {"N": sizes}, starts)
    assert batch["S_c"].shape == (19, 23)
    for member in (0, 7, 8, 18):
        single = loaded.simulate(
            times, {"N": sizes[member]}, dict.fromkeys(starts, sizes[member] / 5), rtol=1e-11, backend="numpy"
        )
        np.testing.assert_allclose(batch["S_c"][member], single["S_c"], rtol=1e-6)


def test_a_large_batch_keeps_its_members_in_order(simulate):
    rates, times = np.random.default_rng(0).uniform(0.01, 2, (61, 100)), np.linspace(0, 5, 37)
    loaded = model("compartments; X = 1; parameters; k = 1; flows; X -> @ k; output flux = k * X")
    run = simulate(loaded, times, {"k": rates}, {"X": np.arange(100)})
    expected = np.arange(100)[:, None] * np.exp(-rates[..., None] * times)
    np.testing.assert_allclose(run["X"], expected, rtol=1e-6)
    np.testing.assert_allclose(run["flux"], rates[..., None] * expected, rtol=1e-6)


def test_native_results_do_not_depend_on_threads(monkeypatch):
    def run(threads):
        monkeypatch.setenv("CMPC_THREADS", str(threads))
        return bundled("smoking_social").simulate(params={"beta1": np.linspace(0, 1, 300)}, backend="native")["S_l"]

    np.testing.assert_array_equal(run(1), run(7))


def test_blow_up_names_the_time_and_the_compartment(simulate):
    with pytest.raises(cmpc.SimulationError, match="'X' grows without bound") as caught:
        simulate(model(BLOW_UP), [0, 2])
    assert caught.value.time == pytest.approx(1, abs=1e-5)


def test_overflow_is_an_error(simulate):
    with pytest.raises(cmpc.SimulationError, match="'X' grows without bound"):
        simulate(model("compartments; X = 1e290; flows; -> X : X"), [100])


def test_in_a_batch_only_the_member_at_fault_fails(simulate):
    with pytest.warns(cmpc.ModelWarning, match="1 of 3 members failed.*member 1.*'X' grows"):
        run = simulate(model(BLOW_UP), [0, 0.5, 2], {"k": [0.1, 1, 0.25]})
    np.testing.assert_allclose(run["X"], [[1, 1 / 0.95, 1.25], [1, 2, np.nan], [1, 1 / 0.875, 2]], rtol=1e-6)
    assert list(run.failures) == [1]
    assert run.failures[1].time == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("flows", "params", "time"),
    [
        ("S -> V : 100", {}, 5),
        ("S -> V : 100; -> S : 9.5 * t", {}, (100 - math.sqrt(500)) / 9.5),  # it would have refilled unseen
        ("-> S : k; parameters; k = 1", {"k": -100}, 5),
    ],
)
def test_running_out_is_an_error_and_nobody_is_invented(simulate, flows, params, time):
    with pytest.raises(cmpc.SimulationError, match="'S' ran out") as caught:
        simulate(model(f"compartments; S = 500; V = 1; flows; {flows}"), [0, 100], params)
    assert caught.value.time == pytest.approx(time, rel=1e-6)


@pytest.mark.parametrize("rate", ["if S > 0 then 100 else 0", "20 * sqrt(S)", "min(100, 1000 * S)", "1e6 * S"])
def test_compartments_that_empty_stay_at_zero(simulate, rate):
    run = simulate(model(f"compartments; S = 500; V; flows; S -> V : {rate}"), np.linspace(0, 50, 501))
    assert run["S"].min() >= 0
    assert run["S"][-1] < 1e-10
    np.testing.assert_allclose(run["S"] + run["V"], 500, rtol=1e-8)


def test_a_compartment_too_small_to_follow_is_reported_if_it_could_regrow(simulate):
    values = {"beta": 0.999, "omega": 0.001, "d": 0.00011, "gamma": 0.0001}
    with pytest.warns(cmpc.ModelWarning, match="'L' fell below the tolerance.*could have regrown"):
        run = simulate(bundled("smoking_campaign"), [0, 500], values)
    assert min(state(run, "PLSQ")) >= 0


TROUGH = """compartments; E; I = 1; flows; -> E : (if t < 60 then 0 else 6) * I; E -> I @ 1; I -> @ 1"""


def test_regrowth_through_a_cycle_is_reported_and_a_lower_tolerance_follows_it(simulate):
    with pytest.warns(cmpc.ModelWarning, match="could have regrown"):
        simulate(model(TROUGH), [100])
    rate = math.sqrt(6) - 1
    assert simulate(model(TROUGH), [100], atol=1e-40)["I"][0] == pytest.approx(math.exp(-60 + 40 * rate) / 2, rel=1e-5)


def test_dying_out_for_good_gives_no_warning(simulate):
    run = simulate(model(SIR), [5000])
    assert (run["I"][0], run.warnings) == (pytest.approx(0, abs=1e-10), [])


def test_a_tiny_seed_is_followed_or_reported(simulate):
    loaded = model("compartments; X = 1e-9; flows; -> X : X")
    assert simulate(loaded, [20])["X"][0] == pytest.approx(1e-9 * math.exp(20), rel=1e-3)
    with pytest.warns(cmpc.ModelWarning, match="'X' fell below"):
        simulate(loaded, [60], initial={"X": 1e-25})


@pytest.mark.parametrize(
    ("rate", "message", "time"),
    [
        ("X / (X - 1) * 0.5", r"the flow 'X ->' \(line 4\) is inf", 0),
        ("sqrt(3 - t) * X", r"the flow 'X ->' \(line 4\) is nan", 3),
    ],
)
def test_a_rate_that_is_no_number_is_named(simulate, rate, message, time):
    with pytest.raises(cmpc.SimulationError, match=message) as caught:
        simulate(model(f"compartments; X = 1; flows; X -> : {rate}"), [5])
    assert (caught.value.time, caught.value.line) == (pytest.approx(time, abs=1e-6), 4)


def test_a_bad_start_is_named(simulate):
    loaded = model("compartments; S = N - 10; parameters; N = 100; flows; S -> @ 1")
    with pytest.raises(cmpc.SimulationError, match="'S' starts at -5"):
        simulate(loaded, [1], {"N": 5})


def test_an_output_that_is_no_number_is_reported():
    run = model(SIR + "output ratio = I / R").simulate([0, 1], backend="numpy")
    with pytest.warns(cmpc.ModelWarning, match="'ratio' .* is inf at t = 0"):
        assert np.isinf(run["ratio"][0])


@pytest.mark.parametrize(
    ("rate", "end", "integral"),
    [
        ("exp(-((t - 201.3) / 0.25)^2)", 365, 0.25 * math.sqrt(math.pi)),
        ("exp(-((t - 203.3) / 3)^2)", 36500, 3 * math.sqrt(math.pi)),
        ("exp(-130 * cos(pi * t)^2)", 100, 100 * i0e(65)),
        ("exp(-((mod(t, 1) - 0.37) / 0.005)^2)", 15, 15 * 0.005 * math.sqrt(math.pi)),
    ],
)
def test_a_brief_smooth_bump_is_not_stepped_over(simulate, rate, end, integral):
    run = simulate(model(f"variables; X = 1; X' = {rate}"), [end], rtol=1e-7)
    assert run["X"][0] - 1 == pytest.approx(integral, rel=1e-4)


def test_the_narrowest_bump_of_a_batch_limits_its_steps(simulate):
    widths = np.array([30, 0.02, 3])
    run = simulate(model("variables; X; X' = exp(-((t - 400) / w)^2); parameters; w = 1"), [800], {"w": widths})
    np.testing.assert_allclose(run["X"][:, 0], widths * math.sqrt(math.pi), rtol=1e-6)
