"""The autocorrelation likelihood: what it measures, what it predicts, and its two samplers."""

from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from matplotlib import pyplot
from scenes import scene
from scipy import integrate, optimize, special, stats

import prwv_infer as prwv
from prwv_infer.inference.autocorrelation import law
from prwv_infer.inference.autocorrelation.posterior import Posterior
from prwv_infer.inference.autocorrelation.shape import Shape, Steps
from prwv_infer.statistics.moves import Moves

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
DESIGN = {"v0": 3.7, "noise": 0.5, "frames": 100, "dt": 2}
EDGES = np.array([1, 2, 3, 5, 8, 15])


def fitted(tracks, model="prw-v", **options):
    return prwv.fit(tracks, model, likelihood="autocorrelation", seed=1, progress=False, **options)


def shape_of(tracks):
    return Shape.of(Steps(Moves(tracks, 2, 14), 2, EDGES))


@pytest.fixture(scope="module")
def varied():
    return prwv.simulate(**DESIGN, tau_p=16, b=2, speed_spread=0.3, cells=500, seed=1)


@pytest.fixture(scope="module")
def fits(varied):
    return [fitted(varied, name) for name in ("prw", "prw-v")]


@pytest.mark.parametrize("b", [0.6, 1.0, 2.0])
def test_the_prediction_is_the_papers_curve_averaged_over_both_steps(varied, b):
    def covariance(k):
        return 2 * 3.7**2 * integrate.dblquad(lambda s, t: (1 + abs(2 * k + t - s) / 16) ** -b, 0, 2, 0, 2)[0]

    noise, jitter, walk = 0.7, 0.4, np.array([covariance(k) for k in range(15)])
    curve = walk + np.pad([4 * noise**2 + 8 * jitter, -2 * noise**2], (0, 13))
    values = {"v0": 3.7, "tau_p": 16, "b": b, "walk_share": walk[0] / curve[0], "noise_share": 4 * noise**2 / curve[0]}
    values = {name: np.array([x], dtype=float) for name, x in values.items()}
    expected = [each.mean() / curve[0] for each in np.split(curve, EDGES)[1:-1]]
    np.testing.assert_allclose(law.ratios(values, shape_of(varied).averaging, 2)[0], expected, rtol=1e-5)
    same, lags = {"v0": 3.7, "tau_p": 16, "b": b, "noise": noise, "jitter": jitter}, np.array([2.0, 6, 28])
    np.testing.assert_allclose(law.msd(values, lags, 2, 2)[0], prwv.theory.msd(lags, **same), rtol=1e-5)
    found = {name: x[0] for name, x in law.physical(np, values, 2, 28).items()}
    assert (found["noise"], found["jitter"]) == pytest.approx((noise, jitter), rel=1e-4)
    assert found["running_diffusion"] == pytest.approx(prwv.theory.diffusion(28, **same), rel=1e-5)
    assert prwv.theory.autocorrelation(found["correlation_time"], tau_p=16, b=b) == pytest.approx(np.exp(-1))


def test_every_move_counts_equally_with_gaps_and_with_two_frame_intervals():
    # Each cell is a movie of its own and has a mirror image, so that no motion is shared.
    parts = [prwv.simulate(**DESIGN | {"dt": dt}, tau_p=16, cells=12, missing=0.1, seed=dt).to_frame() for dt in (1, 2)]
    table = pd.concat(parts, keys=["a", "b"], names=["movie"]).reset_index("movie").drop(columns="frame")
    t, x, y = (next(name for name in table if name.split()[0] == key) for key in "txy")
    table["movie"] += table["track"]
    table = pd.concat([table, table.assign(track=table["track"] + "m", **{x: -table[x], y: -table[y]})])
    tracks = prwv.read_tracks(table.rename(columns={"movie": "replicate"}))
    places = table.set_index(["movie", "track", t])[[x, y]]

    def later(frame, lag):
        return frame.rename(lambda time: time - lag, level=t)

    steps = later(places, 2) - places
    curve = np.array([(steps * later(steps, 2 * k)).sum(axis=1, skipna=False).mean() for k in range(15)])
    expected = [each.mean() / curve[0] for each in np.split(curve, EDGES)[1:-1]]
    np.testing.assert_allclose(shape_of(tracks).measured, expected, rtol=1e-9)
    squares, counts = Moves(tracks, 2, 14).own_squares(np.array([1, 7])).sum(axis=1)
    msd = [((later(places, lag) - places) ** 2).sum(axis=1, skipna=False).mean() for lag in (2, 14)]
    np.testing.assert_allclose(squares / counts, msd, rtol=1e-9)


def test_the_msd_that_is_compared_is_free_of_drift_and_of_a_shaking_stage():
    lags = np.array([1, 3, 20])
    plain, moved = (
        np.divide(*Moves(scene(name, 1), 2, 20).own_squares(lags).sum(axis=1)) for name in ("plain", "creep+shake")
    )
    np.testing.assert_allclose(moved, plain, rtol=0.02)


def test_the_parameters_are_found_although_speeds_vary(fits):
    table = fits[1].summary()
    truths = {"v0": 3.7 * np.exp(0.3**2), "b": 2, "correlation_time": 16 * np.expm1(0.5), "noise": 0.5}
    assert all(agrees(table.loc[name], truth) for name, truth in truths.items())
    assert table.loc["b", "high"] < 3 * table.loc["b", "low"]
    comparison = prwv.compare(fits)
    assert (comparison.best, comparison.persistence_varies) == ("prw-v", None)
    assert comparison.table.loc["prw", "p"] < 0.01
    assert fits[1].run["log_evidence"] > fits[0].run["log_evidence"]


# The second has a walk that turns within a frame, so that the posterior lies against the limits of the shares.
@pytest.mark.parametrize("truth", [{"tau_p": 16, "b": 2}, {"tau_p": 1.2, "noise": 0}])
def test_the_quick_route_agrees_with_nuts_on_the_pymc_model(truth):
    tracks = prwv.simulate(**DESIGN | truth, cells=100, seed=2)
    quick, nuts = fitted(tracks), fitted(tracks, sampler="nuts", draws=2000)
    assert (quick.run["sampler"], nuts.run["sampler"], quick.converged) == ("integrated", "nuts", True)
    for name in ("v0", "correlation_time", "b", "running_diffusion"):
        ess = nuts.summary().loc[name, "ess"]
        for level in (0.1, 0.5, 0.9):
            share = np.mean(nuts.draws(name) < np.quantile(quick.draws(name), level))
            assert abs(share - level) < 5 * np.sqrt(level * (1 - level) * (1 / ess + 1 / 4000)), (name, level)


def test_the_evidence_and_the_test_of_fit_agree_with_brute_force():
    tracks = prwv.simulate(**DESIGN | {"frames": 40, "noise": 4}, tau_p=6, cells=20, seed=3)
    shape, priors = shape_of(tracks), prwv.default_priors(tracks, "prw")
    posterior = Posterior(shape, priors, 20_000)
    u = stats.qmc.Sobol(3, seed=0).random(2**21).T
    p = law.SIDE * (1 - np.sqrt(u[0]))
    values = {
        "walk_share": p,
        "noise_share": u[1] * (law.SIDE - p) - law.SLACK,
        "tau_p": priors.quantile("tau_p", u[2]),
    }
    ratios = law.ratios(values, shape.averaging, 2)
    density = stats.multivariate_normal(shape.measured, shape.covariance).logpdf(ratios)
    # log C(0) is normal, once the log-normal prior of v0 has been integrated out.
    per_v0 = 2 * law.walk_msd(np, values, np.array([2.0]))[:, 0] / p
    centre = 2 * priors["v0"].arguments["mu"] + np.log(per_v0) + shape.slope * (shape.measured[0] - ratios[:, 0])
    density += stats.norm(centre, np.hypot(2 * 1.5, shape.error)).logpdf(np.log(shape.mean_square))
    assert posterior.log_evidence == pytest.approx(special.logsumexp(density) - np.log(len(p)), abs=0.05)

    def misfit(x):
        point = {"walk_share": x[:1], "noise_share": x[1:2], "tau_p": np.exp(x[2:])}
        return np.sum((shape.test_whitener @ (law.ratios(point, shape.averaging, 2)[0] - shape.measured)) ** 2)

    top, within = density.argmax(), optimize.LinearConstraint([1, 1, 0], ub=1 + law.SLACK)
    start = [p[top], values["noise_share"][top], np.log(values["tau_p"][top])]
    least = optimize.minimize(misfit, start, bounds=[(0, 2), (-law.SLACK, 2), (-6, 10)], constraints=within).fun
    assert posterior.fit_test.chi_squared == pytest.approx(least, abs=0.05)


def test_a_fixed_b_stays_quick_and_any_other_value_is_honoured_by_nuts(varied, fits):
    held = fitted(varied, b=2)
    assert (held.run["sampler"], set(held.draws("b"))) == ("integrated", {2})
    assert held.run["fit_test"]["freedom"] == fits[1].run["fit_test"]["freedom"] + 1
    wrong = fitted(varied, noise=3)
    assert (wrong.run["sampler"], set(wrong.draws("noise"))) == ("nuts", {3})
    assert wrong.run["fit_test"]["p"] < 0.001
    with pytest.raises(prwv.InputError, match="no prior or value but a fixed b"):
        fitted(varied, noise=3, sampler="integrated")
    model = prwv.build_model(varied, "prw-v", likelihood="autocorrelation")
    assert {each.name for each in model.free_RVs} == {"v0", "median_persistence", "b", "shares"}


def test_checks_simulate_the_jitter_that_the_curve_implies():
    tracks = prwv.simulate(**DESIGN | {"v0": 1}, tau_p=10, jitter=1.5, cells=300, seed=4)
    fit = fitted(tracks, "prw")
    assert agrees(fit.summary().loc["jitter"], 1.5)
    assert prwv.check(fit, replicates=40).msd_miss < 1.1  # Without the jitter, the first lag would be under half.
    assert prwv.check(fit, replicates=40, prior=True).prior


def test_validation_holds_v0_to_its_root_mean_square_over_the_cells():
    truth = {"v0": 1, "tau_p": 15, "b": 2, "noise": 0.3, "speed_spread": 0.5}
    options = {"cells": 150, "frames": 60, "experiments": 10, "seed": 1, "cores": 1, "progress": False}
    found = prwv.validate("prw-v", truth=truth, likelihood="autocorrelation", **options)
    rows = found.estimates.query("quantity == 'v0'")
    np.testing.assert_allclose(rows["truth"], np.exp(0.5**2))
    assert np.log(rows["median"] / rows["truth"]).mean() == pytest.approx(0, abs=0.1)
    assert {"correlation_time", "b"} <= set(found.table.index)


def test_a_calibration_draws_the_noise_and_the_jitter_from_their_shares_and_stays_quick():
    found = prwv.validate(likelihood="autocorrelation", experiments=8, seed=1, cores=1, progress=False)
    assert set(found.experiments["sampler"].dropna()) == {"integrated"}
    assert "noise" not in found.priors
    assert found.estimates.query("quantity == 'noise'")["truth"].nunique() > 4


def test_too_few_cells_and_tracks_that_are_all_alike_are_refused():
    with pytest.raises(prwv.InputError, match="needs 12 moving cells"):
        fitted(prwv.simulate(**DESIGN, tau_p=10, cells=6, seed=1))
    tracks = prwv.simulate(**DESIGN, tau_p=10, cells=20, seed=1)
    copies = np.tile(np.vstack([tracks.positions[:100], -tracks.positions[:100]]), (10, 1))
    with pytest.raises(prwv.InputError, match="too much alike"):
        fitted(replace(tracks, positions=copies))


@pytest.mark.parametrize("lags", [[2, 4, 6, 8, 10], [4, 8, 16]])
def test_too_few_lags_are_refused(varied, lags):
    with pytest.raises(prwv.InputError, match="from 4 min on"):
        fitted(varied, lags=lags)


def test_the_first_lag_is_added_to_those_that_are_given(varied):
    assert fitted(varied, lags=[4, 6, 10, 16, 30]).run["lags"] == [2, 4, 6, 10, 16, 30]


def test_a_fit_that_left_out_the_first_lag_still_opens_and_is_checked_and_drawn():
    fit = prwv.load(Path(__file__).parents[1] / "saved" / "autocorrelation_044ca62.nc")
    assert (fit.run["lags"][0], fit.converged, "jitter" in fit.summary().index) == (4, True, False)
    assert prwv.check(fit, replicates=40).msd_miss < 1.3
    assert prwv.compare([fit]).best == "prw"
    assert len(prwv.plot.theory(fit, "A").axes) == 1
    pyplot.close("all")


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
