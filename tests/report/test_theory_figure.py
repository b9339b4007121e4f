"""The paper's figures, ArviZ's plots, and the report's section on PRW and PRW-V."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from matplotlib import pyplot
from scipy import stats

import prwv_infer as prwv
from prwv_infer.analysis.condition import Task, assess

TRUTH = {"v0": 3.7, "tau_p": 16, "b": 2, "noise": 0.5}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return prwv.fit(prwv.simulate(**TRUTH, cells=200, frames=80, dt=2, seed=3), "prw-v", seed=1, progress=False)


def _lines(ax):
    return {line.get_label().split(",")[0]: line.get_xydata() for line in ax.lines}


def test_the_curves_of_the_true_model_lie_on_the_data_and_those_of_prw_do_not(fit):
    figure = prwv.plot.theory(fit)
    assert len(figure.axes) == 7
    msd = _lines(figure.axes[0])
    walks = fit.tracks.positions.reshape(200, 80, 2)
    for lag, value in msd["measured"]:
        k = round(lag / 2)
        assert value == pytest.approx(((walks[:, k:] - walks[:, :-k]) ** 2).sum(axis=2).mean())
    for (lag, value), (_, predicted) in zip(msd["measured"], msd["PRW-V"], strict=True):
        k = round(lag / 2)
        error = stats.sem(((walks[:, k:] - walks[:, :-k]) ** 2).sum(axis=2).mean(axis=1))
        assert predicted == pytest.approx(value, abs=4 * error)
    steps = _lines(figure.axes[3])
    assert np.abs(steps["PRW-V"] - steps["measured"]).max() < 0.04 < np.abs(steps["PRW"] - steps["measured"]).max()


@pytest.mark.parametrize("panel", ["components", "distances"])
def test_a_panel_is_drawn_alone_and_its_law_follows_the_dots(fit, panel):
    _, ax = pyplot.subplots()
    assert prwv.plot.theory(fit, panel, lags=[40], ax=ax) is ax.figure
    dots, gaussian, law = (line.get_xydata() for line in ax.lines)
    common = dots[dots[:, 1] > dots[:, 1].max() / 10]
    misses = [np.abs(np.log(np.interp(common[:, 0], *each.T) / common[:, 1])).mean() for each in (law, gaussian)]
    assert misses[0] < min(0.1, misses[1])


def test_the_scale_of_the_tails_is_that_of_a_free_fit(fit):
    walks = fit.tracks.positions.reshape(200, 80, 2)
    freedom, _, scale = stats.t.fit((walks[:, 20:] - walks[:, :-20]).ravel(), floc=0)
    row = prwv.tail_shape(fit, [40], resamples=40).iloc[0]
    assert row["s_component"] == pytest.approx(scale * np.sqrt(freedom), rel=0.01)
    assert row["s_low"] < row["predicted_s"] < row["s_high"]


def test_bad_requests_for_the_figure_name_the_remedy(fit):
    other = prwv.fit(fit.tracks.select(range(10)), "prw", seed=1, progress=False)
    for arguments, words in [((fit, "tails"), "Choose from msd"), (([fit, other],), "different tracks")]:
        with pytest.raises(prwv.InputError, match=words):
            prwv.plot.theory(*arguments)
    with pytest.raises(prwv.InputError, match="name one panel"):
        prwv.plot.theory(fit, ax=pyplot.subplots()[1])


def test_the_papers_symbols_are_names(fit):
    for symbol in ("lambda", "λ"):
        assert prwv.plot.population(fit, symbol).get_xlabel().startswith("Persistence time λ")
    assert prwv.plot.prior_posterior(fit, "σ").get_xlabel().startswith("Noise")
    with pytest.raises(prwv.InputError, match='no quantity "mu"'):
        prwv.plot.population(fit, "mu")


def test_one_call_gives_arviz_its_groups(fit):
    tree = fit.with_predictive(draws=10)
    assert "prior" not in fit.idata
    np.testing.assert_array_equal(tree["observed_data"]["steps"], fit.tracks.steps()[2])
    assert float(tree["posterior_predictive"]["steps"].std()) == pytest.approx(fit.tracks.steps()[2].std(), rel=0.05)
    quartiles = np.quantile(tree["prior"]["v0"], [0.25, 0.75])
    np.testing.assert_allclose(quartiles, fit.priors.quantile("v0", [0.25, 0.75]), rtol=0.15)
    assert {"v0", "b"} <= set(az.plot_prior_posterior(tree).viz["plot"])
    assert list(az.plot_ppc_dist(tree, num_samples=10).viz["plot"]) == ["steps"]


@pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
def test_the_report_keeps_the_two_questions_apart(fit, tmp_path):
    alike = prwv.simulate(v0=3.7, tau_p=10, speed_spread=0.3, noise=0.5, cells=80, frames=80, dt=2, seed=1)
    table = pd.concat([fit.tracks.to_frame().assign(condition="varied"), alike.to_frame().assign(condition="control")])
    result = prwv.analyse(table, out=tmp_path / "out", seed=1, cores=1, progress=False)
    verdicts = json.loads((result.folder / "results.json").read_text())["verdicts"]
    found = {each["condition"]: each["time_scales"] for each in verdicts}
    assert (found["varied"]["outcome"], found["varied"]["between"]) == ("several", "present")
    assert found["control"]["outcome"] == "one"
    assert found["control"]["between"] != "present"
    b = found["varied"]["curves"]["prw-v"]["parameters"]["b"]
    assert agrees(b, 2)
    # Plain PRW-V wins in the control too, for the wrong reason, and so the first screen must not say that it does.
    assert (
        result.comparison("control").table.loc["prw-v", "elpd"] > result.comparison("control").table.loc["prw", "elpd"]
    )
    assert not any("predicts new cells" in text for text in result.findings)
    page = (result.folder / "report.html").read_text("utf-8")
    section = page[page.index('id="theory"') :].partition("</section>")[0]
    assert section.count("yes, and the differences last") == 1
    assert "Plain prw-v" in page[page.index('id="appendix"') :]


@pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")
def test_a_spread_that_needs_a_smaller_b_than_the_curve_allows_is_not_confirmed(fit):
    fits = [prwv.fit(fit.tracks, name, seed=1, progress=False) for name in ("prw", "full")]
    allowed, denied = (assess(Task(fits, "full", fit.tracks, None, 1, least_b=b)) for b in (1.5, 12))
    assert (allowed.between, allowed.comparison.persistence_varies) == ("present", True)
    assert (denied.between, denied.comparison.persistence_varies) == ("disputed", None)
    assert "persistence" in allowed.spreads.keys() - denied.spreads.keys()
