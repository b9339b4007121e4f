"""The autocorrelation likelihood, and the question that it answers: one time scale or several?"""

import arviz as az
import numpy as np
import pytest
from intervals import agrees
from matplotlib import pyplot
from prwv_infer.assessment.time_scales import time_scales
from prwv_infer.inference.summarised.autocorrelation import autocorrelation_summary
from scipy import integrate, stats

import prwv_infer as prwv

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
DESIGN = {"v0": 3.7, "noise": 0.5, "frames": 100, "dt": 2}


@pytest.fixture(scope="module")
def varied():
    return prwv.simulate(**DESIGN, tau_p=16, b=2, speed_spread=0.3, cells=300, seed=1)


@pytest.fixture(scope="module")
def fits(varied):
    return [
        prwv.fit(varied, name, likelihood="autocorrelation", seed=1, progress=False, draws=500)
        for name in ("prw", "prw-v")
    ]


def test_the_prediction_is_the_papers_curve_averaged_over_both_frames(varied):
    summary = autocorrelation_summary(varied, [4, 6, 10, 16, 30])
    values = {"v0": np.array(3.7), "tau_p": np.array(16.0), "b": np.array(2.0), "noise": np.array(5.0)}

    def covariance(lag):
        return 2 * 3.7**2 * integrate.dblquad(lambda s, t: (1 + (lag + t - s) / 16) ** -2, 0, 2, 0, 2)[0]

    bins = ([4], [6, 8], [10, 12, 14], range(16, 30, 2))
    expected = [np.mean([covariance(lag) for lag in lags]) for lags in bins]
    np.testing.assert_allclose(summary.statistic.expected(np, values), expected, rtol=1e-6)


def test_what_is_measured_is_the_weighted_mean_product_of_steps(varied):
    steps = varied.steps()[2].reshape(len(varied), -1, 2)
    squares = (steps**2).sum(axis=2).mean(axis=1)
    products = [(steps[:, k:] * steps[:, :-k]).sum(axis=2).mean(axis=1) for k in range(2, 6)]
    expected = np.average(products, axis=1, weights=1 / np.hypot(squares, 2 * np.median(squares)))
    np.testing.assert_allclose(autocorrelation_summary(varied, [4, 6, 8, 10, 12]).measured, expected, rtol=0.01)


def test_b_is_found_although_speeds_vary_and_the_quick_route_agrees_with_nuts(varied, fits):
    row, quick = fits[1].summary().loc["b"], time_scales(varied)
    assert agrees(row, 2)
    assert row["high"] < 3 * row["low"]
    assert quick["outcome"] == "several"
    for name, value in quick["curves"]["prw-v"]["parameters"]["b"].items():
        assert value == pytest.approx(row[name], rel=0.1)
    comparison = prwv.compare(fits)
    assert (comparison.best, comparison.persistence_varies) == ("prw-v", None)
    assert comparison.table.loc["prw", "p"] < 0.01 < comparison.table.loc["prw-v", "p"]
    assert "cannot tell whether they lie between cells or within each" in comparison.text


def test_cells_that_differ_only_in_speed_have_one_time_scale_and_honest_p_values():
    found = [
        time_scales(prwv.simulate(**DESIGN | {"frames": 60}, tau_p=10, speed_spread=0.3, cells=30, seed=seed))
        for seed in range(12)
    ]
    assert [each["outcome"] for each in found].count("one") >= 11
    assert stats.kstest([each["curves"]["prw"]["p"] for each in found], "uniform").pvalue > 0.01


def test_brownian_cells_and_too_few_cells_get_no_curve():
    assert time_scales(prwv.simulate(**DESIGN, tau_p=0.05, cells=60, seed=1))["outcome"] == "unresolved"
    few = prwv.simulate(**DESIGN, tau_p=10, cells=6, seed=1)
    assert time_scales(few)["outcome"] == "unfitted"
    with pytest.raises(prwv.InputError, match="needs 12 moving cells"):
        prwv.fit(few, "prw", likelihood="autocorrelation")


@pytest.mark.parametrize("lags", [[2, 4, 6, 8, 10], [4, 8, 16]])
def test_lags_within_reach_of_noise_or_too_few_are_refused(varied, lags):
    with pytest.raises(prwv.InputError, match="from 4 min on"):
        prwv.fit(varied, "prw", likelihood="autocorrelation", lags=lags)


def test_a_saved_fit_keeps_its_test_of_fit_and_arviz_draws_it(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    opened = prwv.load(tmp_path / "fit.nc")
    assert opened.run["fit_test"] == fits[1].run["fit_test"]
    tree = opened.with_predictive(draws=5)
    assert list(az.plot_ppc_dist(tree, num_samples=5).viz["plot"]) == ["steps"]
    np.testing.assert_array_equal(tree["fitted_summary"]["lag"], opened.idata["observed_data"]["lag"])
    pyplot.close("all")


def test_the_figure_fits_the_missing_model_over_the_same_lags(fits):
    given, found = (prwv.plot.theory(each, "A").axes[0] for each in (fits, fits[1]))
    curves = [{line.get_label(): line.get_ydata() for line in ax.lines}["PRW"] for ax in (given, found)]
    np.testing.assert_allclose(*curves, atol=0.02)
    pyplot.close("all")
