import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from intervals import agrees

import prwv_infer as prwv
from prwv_infer.inference import diagnostics, fitting
from prwv_infer.inference.sampling import exact
from prwv_infer.inference.sampling.posterior import SamplingError
from prwv_infer.inference.storage import FORMAT
from prwv_infer.tracks import Units

TRUTH = {"v0": 3.7, "tau_p": 9.49, "b": 2, "noise": 0.5}
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def tracks():
    return prwv.simulate(**TRUTH, cells=60, frames=50, dt=2, missing=0.1, seed=1)


@pytest.fixture(scope="module")
def fitted(tracks):
    return prwv.fit(tracks, "prw-v", seed=1)


def assert_recovers(fit, truth):
    assert fit.converged
    for name, value in truth.items():
        low, high = np.quantile(fit.draws(name), [0.025, 0.975], axis=0)
        assert np.all(agrees({"low": low, "high": high}, value)), name


def test_the_truth_is_recovered(fitted):
    assert_recovers(fitted, TRUTH)
    assert fitted.summary().loc["v0", "unit"] == "um/min"
    assert fitted.summary().loc["v0", "high"] < 1.15 * fitted.summary().loc["v0", "low"]


def test_each_cell_gets_an_honest_interval(fitted, tracks):
    cells, truth = fitted.cells(), tracks.truth["persistence"]
    assert ((cells["persistence_low"] < truth) & (truth < cells["persistence_high"])).mean() > 0.85
    assert np.corrcoef(np.log(cells["persistence"]), np.log(truth))[0, 1] > 0.9


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize(("term", "value"), [("confinement", 40), ("jitter", 4), ("drift", None), ("z-noise", 2)])
def test_each_term_is_recovered(term, value, dims):
    if term == "z-noise":
        dims, truth = 3, {"noise_z": value + dims}
    else:
        truth = {term: value or np.array([[1, -0.5, 0.3], [0, 0.8, -1]])[:, :dims]}
    truth |= {"v0": 3.7, "tau_p": 9.49, "noise": 0.5}
    tracks = prwv.simulate(**truth, cells=80, frames=100, dt=2, dims=dims, seed=2)
    fit = prwv.fit(tracks, f"prw+{term}", seed=1)
    assert_recovers(fit, truth)
    name = next(iter(truth))
    assert fit.draws(name).std(axis=0).max() < 0.2 * np.max(truth[name])


def test_the_result_depends_on_the_seed_and_not_on_the_cores(tracks, fitted):
    np.testing.assert_array_equal(prwv.fit(tracks, "prw-v", seed=1, cores=1).draws("b"), fitted.draws("b"))
    unseeded = prwv.fit(tracks, "prw")
    np.testing.assert_array_equal(prwv.fit(tracks, "prw", seed=unseeded.run["seed"]).draws("v0"), unseeded.draws("v0"))


def test_other_units_give_the_same_answer(tracks, fitted):
    other = replace(tracks, t=tracks.t * 60, positions=tracks.positions * 1e3, units=Units("nm", "s"))
    fit = prwv.fit(other, "prw-v", seed=1)
    for name, factor in {"v0": 1e3 / 60, "tau_p": 60, "b": 1, "noise": 1e3, "diffusion": 1e6 / 60}.items():
        here = fitted.draws(name)
        sd = np.ptp(np.quantile(here, [0.16, 0.84])) / 2  # Some draws of diffusion can be infinite.
        assert np.median(fit.draws(name)) / factor == pytest.approx(np.median(here), abs=0.15 * sd)
    assert fit.summary().loc["diffusion", "unit"] == "nm^2/s"


def test_numbers_fix_and_priors_replace(tracks):
    tight = pm.LogNormal.dist(mu=np.log(5), sigma=0.001)
    fit = prwv.fit(tracks, "prw-v", b=2, priors={"noise": 0.5, "v0": tight}, seed=1)
    assert fit.priors["v0"] == prwv.Prior("LogNormal", mu=np.log(5), sigma=0.001)
    assert np.median(fit.draws("v0")) == pytest.approx(5, rel=0.01)
    assert set(fit.draws("b")) == {2}
    assert "b" not in fit.idata["posterior"]
    assert "b = 2.0 (fixed)" in repr(fit.priors)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (prwv.Prior("Gamma", alpha=2, beta=4), lambda: pm.Gamma.dist(alpha=2, beta=4)),
        (prwv.Prior("InverseGamma", alpha=2, beta=4), lambda: pm.InverseGamma.dist(alpha=2, beta=4)),
        (prwv.Prior("Exponential", lam=4), lambda: pm.Exponential.dist(lam=4)),
        (prwv.Prior("HalfNormal", sigma=2), lambda: pm.HalfNormal.dist(sigma=2)),
        (prwv.Prior("Normal", mu=1, sigma=2), lambda: pm.Normal.dist(1, 2)),
        (prwv.Prior("Uniform", lower=0, upper=3), lambda: pm.Uniform.dist(0, 3)),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
def test_priors_mean_what_they_do_in_pymc(ours, theirs, tracks):
    priors = fitting.resolve_priors(prwv.Model(), fitting.Scales.of(tracks), tracks.units, {"noise": theirs()})
    assert priors["noise"] == ours
    x = np.array([0.2, 1.0, 2.5])
    assert np.ptp(priors.logpdf("noise", x) - pm.logp(theirs(), x).eval(mode="FAST_COMPILE")) < 1e-6


def test_a_failed_fit_says_so_everywhere(tracks):
    with pytest.warns(prwv.PrwvWarning, match="did NOT converge"):
        fit = prwv.fit(tracks, "prw", draws=30, chains=2, seed=1)
    assert not fit.converged
    assert not fit.summary()["converged"].any()
    for text in (repr(fit), fit._repr_html_(), prwv.compare([fit]).text):
        assert "did NOT converge" in text


def test_a_failed_self_check_is_reported_and_no_other_sampler_is_tried(tracks, monkeypatch):
    def refuse(*_, **__):
        raise SamplingError("no start")

    def inexact(*arguments, sample=exact.sample_integrated, **options):
        idata, run = sample(*arguments, **options)
        return idata, run | {"quadrature_error": 1.01 * diagnostics.MOST_QUADRATURE_ERROR}

    monkeypatch.setattr(exact, "sample_integrated", inexact)
    with pytest.warns(prwv.PrwvWarning, match='NOT converge.*too inexact.*sampler="nuts"'):
        fit = prwv.fit(tracks.select(np.arange(20)), "prw-v", seed=1, cores=1, progress=False)
    assert (fit.run["sampler"], fit.converged) == ("integrated", False)
    monkeypatch.setattr(exact, "sample_integrated", refuse)
    with pytest.raises(prwv.InputError, match="Sampling failed: no start"):
        prwv.fit(tracks, "prw-v", seed=1, progress=False)


def test_importance_sampling_shows_its_weights_and_no_r_hat(tracks):
    fit = prwv.fit(tracks, "prw", seed=1, cores=1, progress=False)
    weights = fit.run["importance"]
    assert fit.summary()["r_hat"].isna().all()
    assert "r_hat" not in repr(fit)
    assert f"of {weights['points']:,} points are effective" in repr(fit)
    # Kish's size of the weights and ArviZ's size of the resample are two routes to one number.
    assert fit.summary().loc["v0", "ess"] == pytest.approx(weights["effective_points"], rel=0.3)


def test_a_fit_that_starts_from_another_reaches_its_own_posterior(tracks):
    other = prwv.fit(replace(tracks, positions=1.6 * tracks.positions), "prw-v", seed=1, cores=1, progress=False)
    cold, warm = (
        prwv.fit(tracks, "prw-v", seed=2, cores=1, progress=False, _start=start).summary().drop("diffusion")
        for start in (None, other._typical)
    )
    for end in ("median", "low", "high"):
        assert ((warm[end] - cold[end]).abs() < 0.12 * (cold["high"] - cold["low"])).all()


def test_tracks_that_never_move_are_counted_out(tracks):
    positions = np.where((tracks.cell < 3)[:, None], 1.0, tracks.positions)
    with pytest.warns(prwv.PrwvWarning, match="Left out 3 of 60"):
        assert len(prwv.fit(replace(tracks, positions=positions), "prw", seed=1).tracks) == 57


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "prwv"}, "Choose from prw, prw-v"),
        ({"model": "prw+wind"}, "no term"),
        ({"model": "prw", "b": 2}, 'no parameter "b"'),
        ({"model": "prw+z-noise"}, "3-D"),
        ({"b": -1}, "above 0"),
        ({"b": 2, "priors": {"b": 3}}, "Give only one"),
        ({"priors": {"v0": prwv.Prior("Uniform", lower=-2, upper=-1)}}, "almost no weight"),
        ({"model": "prw", "v0": 1, "tau_p": 1, "noise": 1}, "nothing to fit"),
        ({"model": "prw+confinement", "tau_p": 10, "confinement": 5}, "exceed persistence"),
        ({"draws": 0}, "at least 20"),
        ({"chains": 1}, "at least 2"),
        ({"seed": -1}, "at least 0"),
        ({"likelihood": "curve"}, "no likelihood"),
        ({"lags": [2, 4]}, "Leave"),
    ],
    ids=str,
)
def test_impossible_options_are_refused(options, message, tracks):
    with pytest.raises(prwv.InputError, match=message):
        prwv.fit(tracks, **options)


def test_unusable_data_are_refused(tracks):
    for data, message in (
        (tracks.select([0]), "only one cell"),
        (replace(tracks, positions=0 * tracks.positions), "No cell ever moves"),
        (tracks.to_frame(), "read_tracks"),
    ):
        with pytest.raises(prwv.InputError, match=message):
            prwv.fit(data)


def test_a_saved_fit_comes_back_whole_and_opens_in_arviz(fitted, tmp_path):
    path = tmp_path / "fit.nc"
    fitted.save(path)
    loaded = prwv.load(path)
    assert loaded.idata.equals(fitted.idata)
    assert (loaded.model, loaded.run, dict(loaded.priors)) == (fitted.model, fitted.run, dict(fitted.priors))
    for table in (lambda f: f.summary(), lambda f: f.cells(), lambda f: f.tracks.to_frame(), lambda f: f.tracks.truth):
        pd.testing.assert_frame_equal(table(loaded), table(fitted))
    summary = az.summary(az.from_netcdf(path), var_names=["b"], round_to="none")
    assert summary.loc["b", "mean"] == pytest.approx(fitted.draws("b").mean())


def test_saving_never_loses_an_earlier_file(fitted, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(prwv.InputError, match="already exists"):
        fitted.save(path)

    def interrupted(scratch, content):
        scratch.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted.save(path, overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.nc", "earlier")]


def test_files_that_are_not_fits_are_refused(fitted, tmp_path):
    (tmp_path / "text.nc").write_text("x")
    fitted.idata.to_netcdf(tmp_path / "plain.nc")
    xr.DataTree(xr.Dataset(attrs={"prwv_format": 99})).to_netcdf(tmp_path / "later.nc")
    for name, message in {"none": "no file", "text": "damaged", "plain": "not a fit", "later": "Upgrade"}.items():
        with pytest.raises(prwv.InputError, match=message):
            prwv.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_file_of_each_format_still_opens(version):
    fit = prwv.load(SAVED / f"format_{version}.nc")
    expected = json.loads((SAVED / f"format_{version}.json").read_text())
    assert (fit.model.name, fit.run["seed"], list(fit.tracks.labels["track"])) == tuple(expected["about"])
    assert fit.summary()["median"].to_dict() == pytest.approx(expected["medians"])
    assert fit.cells()["persistence"].tolist() == pytest.approx(expected["persistence"])
