"""The PyMC model is exactly prior × likelihood, and NUTS on it agrees with the integrated sampler."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from dense import dense_logp
from pytensor.graph import rewrite_graph
from scipy import special, stats

import prwv_infer as prwv
from prwv_infer.inference.pymc_model.tracks import build_track_model
from prwv_infer.inference.pymc_model.variables import log_gamma_median
from prwv_infer.inference.sampling.arc import Arc
from prwv_infer.model.gamma_law import log_gamma_quantile
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Prior, Scales, resolve_priors

TRACKS = prwv.simulate(
    v0=2, tau_p=9, b=3, noise=0.4, cells=3, frames=[6, 15, 9], dt=1.5, dims=3, missing=0.2, drift=np.eye(3)[:2], seed=1
)


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def independent_logp(priors, values):
    """The log posterior, up to a constant, as a density in the free parameters."""
    prior = sum(priors.logpdf(name, values[name]).sum() for name in priors.free)
    given = {name: np.asarray(x).tolist() for name, x in values.items() if name != "median_persistence"}
    return prior + prwv.log_likelihood(TRACKS, **given).sum()


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("name", "given"),
    [
        (
            "prw+jitter",
            {"noise": 0, "v0": Prior("Normal", mu=1, sigma=2), "tau_p": Prior("Uniform", lower=-3, upper=40)},
        ),
        ("prw-v+confinement", {"tau_p": Prior("Gamma", alpha=2, beta=0.2), "b": Prior("Exponential", lam=0.3)}),
        ("prw-s+confinement+drift", {"confinement": 30, "drift": [0.1, 0.2, 0.3]}),
        ("prw-vs+log-normal+correlation", {"correlation": Prior("Normal", mu=0.5, sigma=1), "speed_spread": 0.3}),
        ("prw-s+gamma-speed", {}),
        ("full", {}),
        ("full+cell-jitter+z-noise+drift+confinement", {}),
    ],
)
def test_the_density_is_prior_times_likelihood(name, given):
    model = prwv.Model.named(name)
    priors = resolve_priors(model, Scales.of(TRACKS), TRACKS.units, given)
    built = build_track_model(TRACKS, model, priors, detail=8)
    start = built.initial_point()
    names = [variable.name for variable in built.unobserved_RVs if variable.name in (*priors, "tau_p")]
    outputs = [built.logp(), *built.replace_rvs_by_values([built[name] for name in names])]
    function = pm.compile(built.value_vars, outputs, mode=pytensor.compile.Mode("py", "merge"))
    ends = np.cumsum([value.size for value in start.values()])[:-1]
    fixed = {name: priors[name] for name in priors if name not in priors.free}
    if "drift" in fixed:
        fixed["drift"] = np.tile(fixed["drift"], (2, 1))

    def at(x):
        pieces = zip(np.split(x, ends), start.values(), strict=True)
        logp, *found = function(*(piece.reshape(value.shape) for piece, value in pieces))
        values = fixed | dict(zip(names, found, strict=True))
        return logp, values, np.concatenate([np.ravel(values[name]) for name in priors.free])

    rng, centre, gaps = np.random.default_rng(1), np.concatenate([np.ravel(value) for value in start.values()]), []
    for sign in (1, 1, -1):  # Some coordinates are folded about 0, so the other side is tried too.
        folded = np.concatenate([np.full(value.size, "folded" in key) for key, value in start.items()])
        x = (centre + rng.uniform(-0.4, 0.4, len(centre))) * np.where(folded, sign, 1)
        logp, values, _ = at(x)
        jacobian = [(at(x + nudge)[2] - at(x - nudge)[2]) / 2e-5 for nudge in 1e-5 * np.eye(len(x))]
        gaps.append(logp - np.linalg.slogdet(jacobian)[1] - independent_logp(priors, values))
        median = median_persistence(values["tau_p"], values.get("b"))
        assert values.get("median_persistence", median) == pytest.approx(median, rel=1e-9)
        assert values.get("confinement", np.inf) > median
    assert np.ptp(gaps) < (1e-5 if len(model.varying) < 2 else 2e-3)  # Beyond one dimension, the rules err by more.


@pytest.mark.usefixtures("uncompiled")
def test_cells_own_values_are_draws_given_their_tracks():
    built = prwv.build_model(TRACKS, "prw-v", tau_p=9, b=3, noise=0.4)
    function = pytensor.function([built["v0"]], [built["cell_persistence"][1], built["persistence_deviation"][1]])
    draws, deviations = np.array([function(v0) for v0 in 2 + 1e-9 * np.arange(400)]).T
    track, grid = TRACKS.select(1), np.geomspace(0.3, 100, 400)
    logs = [dense_logp(track.t, track.positions, persistence=x, v0=2, noise=0.4) for x in grid]
    weights = special.softmax(logs + stats.invgamma(3, scale=9).logpdf(grid) + np.log(grid))
    assert stats.kstest(draws, lambda x: np.interp(x, grid, np.cumsum(weights) - weights / 2)).pvalue > 0.01
    np.testing.assert_allclose(deviations, np.sqrt(3) * np.log(draws / 3))


@pytest.mark.usefixtures("uncompiled")
def test_the_gradient_of_full_survives_the_rewrites_that_samplers_make():
    model = prwv.Model.named("full")
    built = build_track_model(TRACKS, model, prwv.default_priors(TRACKS, model), detail=8)
    logp = rewrite_graph(built.logp(), include=["canonicalize", "stabilize"])
    outputs = [logp, *pt.grad(logp, built.value_vars)]
    function = pytensor.function(built.value_vars, outputs, mode=pytensor.compile.Mode("py", "merge"))
    rng = np.random.default_rng(1)
    point = [value + rng.uniform(-0.3, 0.3, value.shape) for value in built.initial_point().values()]
    for index, slope in enumerate(function(*point)[1:]):
        above, below = (function(*(x + h * (i == index) for i, x in enumerate(point)))[0] for h in (1e-5, -1e-5))
        # With the quadrature this coarse, the two differ by up to 0.2% however small the step.
        assert slope == pytest.approx((above - below) / 2e-5, rel=5e-3, abs=5e-3)


@pytest.mark.usefixtures("uncompiled")
def test_the_gamma_median_stays_accurate_from_tiny_to_huge_shapes():
    b = np.geomspace(0.05, 1e8, 40)
    np.testing.assert_allclose(log_gamma_median(pt.as_tensor(b)).eval(), log_gamma_quantile(b, 0.0), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("prw", {"b": 2}, 'no parameter "b"'),
        ("prw-v", {"b": 2, "priors": {"b": 3}}, "both a prior and a fixed value"),
        ("prw+drift", {"drift": [1, 2]}, "one velocity per axis"),
        ("prw+confinement", {"tau_p": 5, "confinement": 4}, "longer than the median"),
        ("prw", {"likelihood": "track"}, "no likelihood"),
    ],
)
def test_impossible_models_are_refused(model, options, message):
    with pytest.raises(prwv.InputError, match=message):
        prwv.build_model(TRACKS, model, **options)


def test_nuts_agrees_with_the_integrated_sampler_in_any_units():
    tracks = prwv.simulate(v0=3.7, tau_p=9.49, b=2, noise=0.8, cells=24, frames=30, dt=2, missing=0.1, seed=3)
    other = replace(tracks, t=tracks.t * 60, positions=tracks.positions * 1000)
    nuts = prwv.fit(other, "prw-v", sampler="nuts", seed=1, chains=2, cores=1, progress=False)
    integrated = prwv.fit(tracks, "prw-v", sampler="integrated", seed=1, progress=False)
    assert nuts.converged
    assert nuts.divergences == 0
    assert nuts.idata["posterior"]["cell_persistence"].dims == ("chain", "draw", "cell")
    for name, unit in {"v0": 1000 / 60, "tau_p": 60, "b": 1, "noise": 1000}.items():
        # With over 1000 effective draws on each side, a gap of 0.07 between the distribution functions is very rare.
        assert stats.ks_2samp(nuts.draws(name).ravel() / unit, integrated.draws(name).ravel()).statistic < 0.07
    with prwv.build_model(other, "prw-v"):
        few = nuts.idata.sel(draw=slice(5))
        scored = pm.compute_log_likelihood(few, extend_inferencedata=False, progressbar=False)["steps"]
        predicted = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)["posterior_predictive"]
    np.testing.assert_allclose(scored, few["log_likelihood"]["track"], atol=0.05)
    assert predicted["steps"].std() == pytest.approx(other.steps()[2].std(), rel=0.15)


def test_the_arc_carries_a_density_and_its_gradient_over():
    arc, x, widths = Arc(2, 0), np.array([0.7, -0.4, 1.1]), np.array([0.5, 1.0, 2.0])

    def at(x):
        point = arc.to_model(x)
        return arc.pulled_back(x, -np.sum((point / widths) ** 2) / 2, -point / widths**2)

    def slopes(function, x):
        return np.array([(function(x + nudge) - function(x - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(3)])

    np.testing.assert_allclose(arc.from_model(arc.to_model(x)), x)
    np.testing.assert_allclose(at(x)[1], slopes(lambda x: at(x)[0], x), rtol=1e-6)
    gaps = [arc.pulled_back(y, 0.0, y)[0] - np.linalg.slogdet(slopes(arc.to_model, y))[1] for y in (x, -x / 3, 2 * x)]
    assert np.ptp(gaps) < 1e-6
