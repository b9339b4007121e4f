"""The integrated sampler against posteriors known by other routes."""

import numpy as np
import pytest
from scipy import special, stats

import prwv_infer as prwv
from prwv_infer.inference import diagnostics
from prwv_infer.inference.sampling import integrated, search
from prwv_infer.inference.sampling.coordinates import Coordinates
from prwv_infer.inference.sampling.modes import Peak, climb
from prwv_infer.inference.sampling.posterior import Posterior
from prwv_infer.inference.sampling.proposal import Mixture
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Prior, Scales, resolve_priors
from prwv_infer.tracks import Units


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("full+cell-jitter+z-noise+drift+confinement", {}),
        ("prw-v+jitter", {"tau_p": Prior("Gamma", alpha=2, beta=0.2), "noise": Prior("Uniform", lower=-1, upper=2)}),
        ("prw-s", {"v0": Prior("Normal", mu=1, sigma=2), "speed_spread": Prior("Exponential", lam=3), "noise": 0}),
    ],
)
def test_coordinates_carry_the_prior_with_the_right_jacobian(name, given):
    scales = Scales(2.0, 3.0, 100.0)
    priors = resolve_priors(prwv.Model.named(name), scales, Units(), given)
    coordinates = Coordinates(priors, scales, (2, 3))
    wanted = priors.draw(6, np.random.default_rng(1), (2, 3))

    def free(x):
        draws = coordinates.draws(x[None])[0]
        draws["median_persistence"] = median_persistence(draws["tau_p"], draws.get("b"))
        return {name: draws[name].ravel() for name in priors.free}

    points, gaps = coordinates.locate(wanted), []
    for name, value in coordinates.draws(points)[0].items():
        np.testing.assert_allclose(value, wanted[name], rtol=1e-8)
    for x in points:
        nudged = [
            np.concatenate(list(free(x + h).values())) for h in 1e-6 * np.vstack([np.eye(len(x)), -np.eye(len(x))])
        ]
        jacobian = np.linalg.slogdet(np.subtract(*np.split(np.array(nudged), 2)))[1]
        density = sum(priors[name]._law.logpdf(value).sum() for name, value in free(x).items())
        gaps.append(coordinates.draws(x[None])[1][0] - jacobian - density)
    assert np.ptp(gaps) < 1e-4


def test_the_proposal_draws_from_the_density_it_reports():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((2000, 2))
    x[:, 1] = x[:, 0] ** 2 + 0.5 * x[:, 1]
    mixture = Mixture.fitted(x, np.zeros(len(x)), rng)
    new = mixture.draw(40_000, rng)
    target = stats.norm.logpdf(new[:, 0]) + stats.norm.logpdf(new[:, 1], new[:, 0] ** 2, 0.5)
    weights = np.exp(target - mixture.logpdf(new))
    assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))
    assert weights.std() < 1


@pytest.mark.parametrize("name", ["prw-v", "full"])
def test_a_small_experiment_matches_importance_sampling_from_the_prior(name):
    tracks = prwv.simulate(v0=3, tau_p=6, b=2, noise=0.5, cells=3, frames=4, dt=2, dims=1, seed=1)
    fit = prwv.fit(tracks, name, seed=1, sampler="integrated")
    draws = fit.priors.draw(40_000, np.random.default_rng(2))
    marginal = Marginal(tracks, fit.model)
    marginal.levels[:] = 1
    weights = special.softmax(marginal(draws).sum(axis=1))
    for parameter in fit.model.parameters:
        error = 0.5 * np.sqrt(1 / fit.summary().loc[parameter, "ess"] + weights @ weights)
        for level in (0.1, 0.5, 0.9):
            below = weights @ (draws[parameter] < np.quantile(fit.draws(parameter), level))
            assert below == pytest.approx(level, abs=4 * error), parameter


def test_diagnostics_catch_chains_that_disagree_or_barely_move():
    good = np.random.default_rng(1).standard_normal((4, 1000))

    def problems(draws):
        return " ".join(diagnostics.mixing_problems(diagnostics.mixing({"v0": draws})))

    assert not problems(good)
    assert "R-hat of v0" in problems(good + 0.3 * np.arange(4)[:, None])
    assert "effective draws" in problems(np.repeat(good[:, :50], 20, axis=1))


def test_a_thin_ridge_gets_its_share():
    # Persistence of half a frame under noise: the data also allow ever briefer persistence with ever less noise.
    tracks = prwv.simulate(v0=0.58, tau_p=1.28, noise=0.6, cells=30, frames=30, dt=2, seed=1)
    fit = prwv.fit(tracks, "prw", seed=1, sampler="integrated")
    axes = np.geomspace(1e-3, 4, 90), np.geomspace(0.3, 0.6, 30), np.linspace(0.005, 0.9, 90)
    tau_p, diffusion, noise = (axis.ravel() for axis in np.meshgrid(*axes))
    grid = {"v0": np.sqrt(diffusion / tau_p), "tau_p": tau_p, "noise": noise}
    logs = Marginal(tracks, fit.model)(grid).sum(axis=1) + np.log(grid["v0"] * tau_p)
    weights = special.softmax(logs + sum(fit.priors.logpdf(name, value) for name, value in grid.items()))
    share = weights @ (tau_p < 0.4)
    assert 0.005 < share < 0.7
    for each in (fit, *(prwv.fit(tracks, "prw", seed=seed, sampler="integrated") for seed in range(2, 9))):
        assert each.converged
        assert np.mean(each.draws("tau_p") < 0.4) == pytest.approx(share, abs=3 * np.sqrt(share / 1000))


@pytest.mark.parametrize(("speed_spread", "starts"), [(None, 4), (0.5, 9)])
def test_a_model_that_misfits_is_searched_from_every_start(speed_spread, starts, monkeypatch):
    tracks = prwv.simulate(v0=3.7, tau_p=9, noise=0.5, speed_spread=speed_spread, cells=100, frames=60, dt=2, seed=2)
    climbs, climb = [], search.climb
    monkeypatch.setattr(search, "climb", lambda *arguments: climbs.append(1) or climb(*arguments))
    prwv.fit(tracks, "prw", seed=1)
    assert len(climbs) == starts


def test_a_correlation_is_left_open_where_persistence_hardly_varies():
    tracks = prwv.simulate(v0=3.7, tau_p=9.49, noise=0.5, speed_spread=0.3, cells=100, frames=100, dt=2, seed=384382333)
    fit = prwv.fit(tracks, "full", seed=384382334, sampler="integrated", draws=4000)
    assert fit.converged
    # With cells this alike the likelihood ignores the correlation, which is left with its flat prior.
    alike = fit.draws("correlation")[fit.draws("b") > 20_000]
    repeats = np.unique(alike, return_counts=True)[1]
    error = np.sqrt(0.25 * 0.75 * (repeats @ repeats)) / len(alike)
    # In this corner the sampler gives the outer quarters about 0.05 less than their due.
    assert np.histogram(alike, 4, (-1, 1))[0] / len(alike) == pytest.approx([0.25] * 4, abs=0.05 + 4 * error)


def test_a_search_that_stalls_short_of_the_peak_is_taken_up_again(monkeypatch):
    tracks = prwv.simulate(v0=3.7, tau_p=9, noise=0.5, cells=100, frames=60, dt=2, seed=2)
    expected = prwv.fit(tracks, "prw", seed=1).draws("v0")

    def stalling(posterior, rng, starts=None):
        found = search.around_peaks(posterior, rng, starts)
        return found if starts is not None else Mixture(found.shares, found.centres + 1.5, found.roots / 100)

    monkeypatch.setattr(integrated, "around_peaks", stalling)
    monkeypatch.setattr(integrated, "_EXPLORING_WORK", 0)
    fit = prwv.fit(tracks, "prw", seed=1, sampler="integrated")
    assert fit.converged
    assert np.median(fit.draws("v0")) == pytest.approx(np.median(expected), abs=0.2 * expected.std())


def test_a_climb_stops_when_it_gains_only_on_the_error_of_the_quadrature():
    arrivals = []

    def terms(x):
        # Any move away from where the nodes were last put seems to gain 1.
        error = np.tanh(1e3 * np.abs(x - arrivals[-1]).sum(axis=1))
        return np.column_stack([-50 * x**2, error])

    peak = climb(terms, lambda x, thorough: arrivals.append(x), np.array([1.0, -1.0]), [], [(0.4, 1.0), (0.02, 0.1)])
    assert len(arrivals) < 30
    assert np.abs(peak.x).max() < 0.4


def test_climbs_that_all_stall_are_restarted_from_the_highest(monkeypatch):
    tracks = prwv.simulate(v0=3.7, tau_p=9, b=2, noise=0.5, cells=60, frames=60, dt=2, seed=2)
    fit = prwv.fit(tracks, "prw-v", seed=1)
    stalls, climb = [True] * search._ALL_STARTS, search.climb

    def stalling(terms, arrive, x, *more):
        if stalls and stalls.pop():
            return Peak(x, terms(x[None]).sum(), 0.02 * np.eye(len(x)))
        return climb(terms, arrive, x, *more)

    monkeypatch.setattr(search, "climb", stalling)
    monkeypatch.setattr(search, "polish", lambda density, arrive, peak, *more: peak)
    monkeypatch.setattr(search, "_from_simpler", lambda *given: [])
    posterior = Posterior(tracks, fit.model, fit.priors, 1)
    found = posterior.at(search.around_peaks(posterior, np.random.default_rng(1)).centres[:1])
    for name in ("v0", "b", "noise"):
        assert found[name][0] == pytest.approx(np.median(fit.draws(name)), abs=2 * fit.draws(name).std())
