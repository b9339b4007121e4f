"""Predictive checks: the measurements against the public statistics, the rule for failing, and whole fits."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer import statistics
from prwv_infer.assessment.checking import misses
from prwv_infer.assessment.checking.checks import simulated_positions
from prwv_infer.assessment.checking.measures import PERCENTILES, SummaryStatistics
from prwv_infer.files import strict
from prwv_infer.report.checks import Checks
from prwv_infer.report.sentences.wording import say
from prwv_infer.simulation import simulate_like

WALK = {"v0": 3.7, "tau_p": 9.49, "dt": 2, "noise": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.errors.PrwvWarning", "error::RuntimeWarning")


def fitted(tracks, model, **options):
    return prwv.fit(tracks, model, seed=1, draws=500, cores=1, progress=False, **options)


def measure_all(tracks, model, values, count, seed):
    summaries = SummaryStatistics(tracks)
    rows = [summaries(x) for x in simulated_positions(tracks, model, [values] * count, np.random.default_rng(seed))]
    return summaries, {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.fixture(scope="module")
def varied():
    tracks = prwv.simulate(**WALK, b=2, cells=100, frames=100, seed=1)
    return {model: fitted(tracks, model) for model in ("prw", "prw-v")}


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_measurements_agree_with_the_public_statistics(dims):
    tracks = prwv.simulate(**WALK, b=2, cells=12, frames=range(30, 90, 5), dims=dims, missing=0.2, seed=dims)
    summaries = SummaryStatistics(tracks)
    found, lags = summaries(tracks.positions), summaries.x["msd"]
    assert lags[-1] >= np.median(tracks.durations) / 4
    for name in ("msd", "delta", "diffusion", "alpha", "non_gaussian", "autocorrelation"):
        public = getattr(statistics, name.replace("auto", "velocity_auto"))(tracks, lags, resamples=0)
        np.testing.assert_allclose(found[name], public[name], rtol=1e-9, err_msg=name)
    for name, widths in summaries.widths.items():
        edges = np.append(0, np.cumsum(widths)) - name.startswith("component") * widths.sum() / 2
        if name == "turning_angles":
            public = statistics.turning_angles(tracks, bins=edges, resamples=0)
        else:
            public = statistics.displacements(
                tracks, summaries.lag[name], kind=name.split("_")[0], bins=edges, resamples=0
            )
        np.testing.assert_allclose(found[name][1:-1] / widths, public["density"], atol=1e-12, err_msg=name)
    cell, _, steps = tracks.steps()
    speeds = np.bincount(cell, np.linalg.norm(steps, axis=1)) / tracks.durations
    np.testing.assert_allclose(found["speed_spread"], np.percentile(speeds, PERCENTILES))


def test_replicates_are_those_of_the_public_simulator():
    values = {"v0": 2.0, "tau_p": 5.0, "b": 2.0, "noise": 0.3, "drift": np.array([[1.0, 0], [0, 1]])}
    tracks, model = prwv.simulate(**values, cells=6, frames=9, dt=2, missing=0.2, seed=0), "prw-v+drift"
    (quick,) = simulated_positions(tracks, prwv.Model.named(model), [values], np.random.default_rng(5))
    np.testing.assert_array_equal(quick, simulate_like(tracks, model, values, np.random.default_rng(5)).positions)


def test_adjusted_p_values_are_calibrated_over_all_checks():
    tracks = prwv.simulate(**WALK, b=2, cells=20, frames=30, seed=0)
    summaries, measured = measure_all(tracks, prwv.Model.named("prw-v"), WALK | {"b": 2.0}, 40, 0)
    # Each of 40 alike experiments plays the data in turn, so exactly 5% of them must reach 0.05.
    tables = [misses.score({k: np.roll(v, i, axis=0) for k, v in measured.items()}, summaries, 2) for i in range(40)]
    assert sum(table["p_adjusted"].min() <= 0.05 for table in tables) == 2
    assert sum(table["p_value"].min() <= 0.05 for table in tables) > 8


@pytest.mark.parametrize(("factor", "passes"), [(1.12, True), (3.0, False)])
def test_a_certain_miss_fails_only_if_it_is_large(factor, passes):
    tracks = prwv.simulate(**WALK, cells=1500, frames=12, seed=0)
    summaries, measured = measure_all(tracks, prwv.Model(), WALK, 60, 1)
    measured["msd"][0] = factor * np.median(measured["msd"], axis=0)
    row = misses.score(measured, summaries, 2).loc["msd"]
    assert row["p_adjusted"] <= 0.05
    assert row["miss"] == pytest.approx(factor, rel=0.005)
    assert (row["passed"], row["result"]) == (passes, "within" if passes else "beyond")


@pytest.mark.parametrize("factor", [1.0, 1.7])
def test_a_wide_band_leaves_a_check_undetermined(factor):
    tracks = prwv.simulate(**WALK, b=1, cells=5, frames=30, seed=0)
    summaries, measured = measure_all(tracks, prwv.Model.named("prw-v"), WALK | {"b": 1.0}, 200, 1)
    measured["msd"][0] = factor * np.median(measured["msd"][1:], axis=0)
    row = misses.score(measured, summaries, 2).loc["msd"]
    assert row["miss"] == pytest.approx(factor, rel=0.02)
    assert (row["passed"], row["result"]) == (True, "undetermined")


def test_checks_that_earlier_releases_saved_get_their_results(varied):
    checks = prwv.check(varied["prw"], replicates=40)
    content = strict(checks._to_json())
    content["table"] = [
        {k: v for k, v in row.items() if k not in ("result", "descriptive")} for row in content["table"]
    ]
    table = Checks._from_json(content).table
    assert table["descriptive"].equals(checks.table["descriptive"])
    assert (table["result"] == "beyond").equals(~checks.table["passed"])


def test_prw_fails_on_prw_v_data_and_prw_v_passes(varied):
    wrong, right = (prwv.check(fit) for fit in varied.values())
    assert (wrong.adequate, right.adequate) == (False, True)
    assert "Cells differ more in persistence than prw predicts." in wrong.sentences
    assert right.flags == {}
    exact = prwv.theory.msd(np.array(right.msd["lag"]), v0=3.7, tau_p=9.49, b=2, noise=0.5)
    assert np.all((right.msd["low"] < exact) & (exact < right.msd["high"]))


@pytest.mark.parametrize(
    ("term", "advice"), [({"confinement": 20}, "term confinement"), ({"drift": (2, -2)}, "term drift")]
)
def test_confinement_and_drift_are_caught_and_their_terms_mend_it(term, advice):
    tracks = prwv.simulate(**WALK, **term, cells=30, frames=80, seed=2)
    checks = prwv.check(fitted(tracks, "prw"), replicates=100)
    assert not checks.adequate
    assert any(advice in sentence for sentence in checks.sentences)
    assert prwv.check(fitted(tracks, f"prw+{advice.split()[1]}"), replicates=100).adequate


def test_a_large_msd_miss_is_named_even_if_chance_could_explain_it(varied):
    table = pd.DataFrame({"passed": True, "p_adjusted": 0.5, "miss": 2, "tolerance": 1.2, "scale": "factor"}, ["msd"])
    table = table.assign(result="undetermined", descriptive=False)
    msd = pd.DataFrame({"lag": [2.0, 10, 40], "measured": [1.0, 10, 10], "predicted": [1.0, 20, 90]})
    msd = msd.assign(low=0.45 * msd["predicted"], high=1.1 * msd["predicted"])
    found = misses.findings(table, msd, 25, varied["prw"], False)
    assert [each.kind for each in found] == ["msd_miss", "passed"]
    assert "2.0 times too high at a lag of 10 min" in say(found)[0]
    assert "too vague to decide 1 of them" in say(found)[1]


def test_checks_repeat_and_survive_json(varied):
    checks = prwv.check(varied["prw"], replicates=40)
    assert checks.msd == prwv.check(varied["prw"], replicates=40, seed=1).msd
    assert checks.msd != prwv.check(varied["prw"], replicates=40, seed=2).msd
    again = Checks._from_json(json.loads(json.dumps(strict(checks._to_json()), allow_nan=False)))
    assert (repr(again), again._repr_html_(), again.msd) == (repr(checks), checks._repr_html_(), checks.msd)


def test_prior_checks_accept_weak_priors_and_reject_absurd_ones(varied):
    fit = varied["prw-v"]
    wide = prwv.check(fit, prior=True, replicates=60)
    assert wide.adequate
    assert wide.msd["high"][0] > 100 * wide.msd["low"][0]
    absurd = replace(fit.priors, entries={**fit.priors, "v0": prwv.Prior("LogNormal", mu=6, sigma=0.1)})
    assert not prwv.check(replace(fit, priors=absurd), prior=True, replicates=60).adequate


def test_flags_name_b_in_a_small_experiment_and_v0_when_unresolved():
    small = prwv.simulate(**WALK, b=2, cells=6, frames=15, seed=3)
    assert "b" in prwv.check(fitted(small, "prw-v"), replicates=40).flags
    brief = prwv.simulate(**WALK | {"tau_p": 0.2}, cells=30, frames=40, seed=3)
    assert "shorter than a frame" in prwv.check(fitted(brief, "prw"), replicates=40).flags["v0"]


@pytest.mark.parametrize(("model", "name"), [("prw-v", "b"), ("prw-s+gamma-speed", "speed_shape")])
def test_a_shape_is_only_bounded_below_when_cells_are_alike(model, name):
    alike = prwv.simulate(**WALK, cells=30, frames=40, seed=4)
    assert f"{name} is above" in prwv.check(fitted(alike, model), replicates=40).flags[name]


@pytest.mark.parametrize("frames", [2, 3])
def test_the_shortest_tracks_get_the_checks_that_they_allow(frames):
    checks = prwv.check(fitted(prwv.simulate(**WALK, cells=4, frames=frames, seed=0), "prw", noise=0.5, tau_p=9.49))
    assert len(checks.msd["lag"]) == frames - 1
    assert "speed_spread" not in checks.table.index
    assert checks.adequate


def test_bad_input_is_refused(varied):
    with pytest.raises(prwv.InputError, match="bare MSD curve"):
        prwv.check(replace(varied["prw"], tracks=None))
    with pytest.raises(prwv.InputError, match="at least 40"):
        prwv.check(varied["prw"], replicates=10)
    with pytest.raises(prwv.InputError, match="one fit"):
        prwv.check(list(varied.values()))
