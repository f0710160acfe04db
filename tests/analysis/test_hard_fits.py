"""Fits with ridges, change points, poor defaults and survey noise, against profiles that SciPy finds on its own."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import model, outside_data, reference

import cmpc

SIR = """time 0..100; compartments; S = N - I0; I = I0; infected I; parameters; N = {}; I0 = {}; beta = {}; gamma = {}
    flows; S -> I : beta * S * I{} as infection; I -> @ gamma"""
TIMES = np.arange(1.0, 11)
CHI_SQUARED = stats.chi2.ppf(0.95, 1)


def ends(estimate):
    return estimate.low, estimate.value, estimate.high


@pytest.mark.parametrize("default", [0.001, 0.5])
def test_a_default_that_is_off_by_nine_orders_on_a_long_ridge(default):
    counts = np.array([45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515])
    fit = model(SIR.format(1.4e9, 45, default, 0.4, "")).fit({"t": range(12), "I": counts}, ["beta", "gamma"])
    beta = fit.estimates["beta"].high

    def squares(gamma):
        run = reference(lambda t, y: [-beta * y[0] * y[1], (beta * y[0] - gamma) * y[1]], [1.4e9 - 45, 45], range(12))
        return ((run[1] - counts) ** 2).sum()

    least = optimize.minimize_scalar(squares, bounds=(beta * 1.4e9 - 0.5, beta * 1.4e9 - 0.3)).fun
    rise = 12 * np.log(least / 12 / fit.series[0].spread ** 2)
    assert beta == pytest.approx(5.37e-8, rel=1e-3)
    assert rise == pytest.approx(12 * np.log1p(stats.f.ppf(0.95, 1, 10) / 10), abs=0.01)


def test_an_r0_of_zero_has_an_upper_end():
    fit = model(SIR.format(10000, 10, 0.3, 0.3, " / N")).fit(
        {"t": TIMES[:6], "I": [8, 6, 4, 3, 2, 1]}, "beta", noise="poisson"
    )
    assert ends(fit.r0) == pytest.approx((0, 0, 0.355), abs=5e-4)
    assert (fit.r0.low_status, fit.r0.high_status) == ("bound", "threshold")


def test_a_change_point_far_from_its_default():
    times = np.arange(1.0, 41)
    seen = np.minimum(times, 8) + np.maximum(times - 31, 0) * 0.95 + 0.3 * np.random.default_rng(0).normal(size=40)
    loaded = model("variables; X = 0; X' = if t < c then a else b; parameters; c = 35; a = 0.2; b = 1")

    def squares(c):
        return np.linalg.lstsq(np.c_[np.minimum(times, c), np.maximum(times - c, 0)], seen)[1][0]

    fit = loaded.fit({"t": times, "X": seen}, ["c", "a", "b"])
    grid = np.linspace(1.5, 39, 3751)
    deviances = 40 * np.log(list(map(squares, grid)))
    good = grid[deviances < deviances.min() + 40 * np.log1p(stats.f.ppf(0.95, 1, 37) / 37)]
    assert ends(fit.estimates["c"]) == pytest.approx((good[0], grid[deviances.argmin()], good[-1]), abs=0.011)


def test_two_optima_that_fit_alike_are_both_named():
    loaded = model(
        "compartments; A = 100; B; parameters; a = 1; b = 0.1; flows; A -> B @ a; B -> @ b; output y = B / a"
    )
    seen = 100 * (np.exp(-0.2 * TIMES) - np.exp(-0.9 * TIMES)) / 0.7 + np.random.default_rng(0).normal(0, 0.3, 10)
    fit = loaded.fit({"t": TIMES, "y": seen}, ["a", "b"])
    (other,) = fit.other_optima
    assert (other.values["a"], other.log_likelihood) == pytest.approx(
        (fit.estimates["b"].value, fit.log_likelihood), rel=1e-3
    )
    assert fit.estimates["a"].low < 0.2 and fit.estimates["a"].high > 0.9 and "intervals span both" in fit.notes[0]


def test_an_end_beyond_where_the_model_runs_is_not_found():
    loaded = model("variables; X = 0; X' = k + 0 * X + 1e-9 * sqrt(2 - k); parameters; k = 1")
    fit = loaded.fit({"t": [1, 2, 3], "X": [0, 7, 3]}, "k", errors=3, starts=1)
    assert (fit.estimates["k"].high, fit.estimates["k"].high_status) == (None, "not found")
    assert "to not found" in str(fit) and not fit.estimates["k"].determined


def test_a_start_below_zero_bounds_the_range():
    loaded = model("compartments; X = x; Y = 50 - x; parameters; x = 1; flows; X, Y -> @ 0.1")
    estimate = loaded.fit({"t": TIMES, "X": 51 * np.exp(-0.1 * TIMES)}, "x", errors=5, starts=1).estimates["x"]
    assert (estimate.value, estimate.high_status) == (pytest.approx(50), "bound")


@pytest.mark.parametrize("form", ["counts", "shares", "percentages"])
def test_binomial_noise(form):
    asked, counts = np.arange(100, 1100, 100), np.array([45, 70, 90, 110, 120, 110, 100, 95, 90, 80])
    column = {"counts": counts, "shares": counts / asked, "percentages": [f"{100 * s:.9f}%" for s in counts / asked]}[
        form
    ]
    loaded = model("compartments; X = 0.5; parameters; k = 0.5; flows; X -> @ k")
    fit = loaded.fit({"t": TIMES, "X": column, "n": asked}, "k", noise="binomial", trials="n", starts=1)
    low, best, high = (
        stats.binom.logpmf(counts, asked, 0.5 * np.exp(-k * TIMES)).sum() for k in ends(fit.estimates["k"])
    )
    assert [fit.log_likelihood, 2 * (best - low), 2 * (best - high)] == pytest.approx(
        [best, *[CHI_SQUARED] * 2], abs=1e-3
    )
    with pytest.raises(cmpc.AnalysisError, match="needs a share"):
        loaded.fit(
            {"t": TIMES, "X": column, "n": asked},
            {"k": (0, 0.1)},
            {"100 * X": "X"},
            noise="binomial",
            trials="n",
            starts=1,
        )


def test_known_errors_whole_arrays_and_bands_against_weighted_regression():
    loaded = model("index g = a, b; compartments; X[g] = 0; parameters; k[g] = 1; flows; -> X[x] : k[x] for x in g")
    errors = np.tile(np.sqrt(TIMES), 2)
    seen = np.outer([2, 5], TIMES).ravel() + errors * np.random.default_rng(0).normal(size=20)
    data = {
        "t": np.tile(TIMES, 2),
        "g": np.repeat(["a", "b"], 10),
        "X": seen,
        "l": seen - 1.959964 * errors,
        "h": seen + 1.959964 * errors,
    }
    shares = []
    fit = loaded.fit(data, "k", errors="l,h", progress=lambda done, total: shares.append(done / total))
    for estimate, series, own in zip(fit.estimates.values(), fit.series, np.split(seen, 2), strict=True):
        expected = own.sum() / TIMES.sum() + stats.norm.ppf([0.025, 0.5, 0.975]) / np.sqrt(TIMES.sum())
        assert ends(estimate) == pytest.approx(expected, rel=1e-4)
        np.testing.assert_allclose([series.low, series.high], np.outer(expected[::2], TIMES), rtol=1e-4)
    assert list(fit.estimates) == ["k[a]", "k[b]"] and shares == sorted(shares) and shares[-1] == 1


def published(name, data, estimate, observe, **options):
    path = outside_data(f"observed/{data}")
    return cmpc.load(path.parents[2] / "models" / "fitting" / f"{name}.cmp").fit(
        path, estimate.split(), observe, **options
    )


def test_measles_in_consett():
    fit = published("consett", "consett_measles.csv", "beta gamma eta rho", {"new(reports)": "cases"}, noise="negbin")
    assert fit.estimates["rho"].high == pytest.approx(0.2, abs=0.005)


def test_covid_in_italy():
    fit = published("italy", "italy_covid.csv", "I0 b1 b2 b3 t1 t2", {"new(onset)": "nuovi_positivi"})
    assert (fit.estimates["t2"].value, fit.log_likelihood) == pytest.approx(
        (53.3, -665.11), abs=0.03
    ) and fit.other_optima


def test_ebola_in_the_congo():
    fit = published("ebola_drc", "ebola_drc_2018.csv", "beta0 k tau", {"new(onset)": "Cases"}, noise="poisson")
    assert [each.value for each in fit.estimates.values()] == pytest.approx([0.4464, 0.2045, 27.29], rel=3e-4)
    assert [fit.log_likelihood, fit.other_optima[0].log_likelihood] == pytest.approx([-73.597, -74.734], abs=1e-3)


def test_a_season_of_ilinet():
    season = {"time": "YEAR,WEEK", "weeks": "mmwr", "first": "2017-W40", "last": "2018-W20"}
    fit = published("influenza", "ilinet.csv", "beta I0 k", {"ili": "% WEIGHTED ILI"}, **season)
    assert fit.log_likelihood == pytest.approx(-13.50, abs=0.005)
