"""The paper's parameters and the corrected speed in the quick answer."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scenes import scene
from scipy import special, stats

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.report.sentences import answer, theory
from prwv_infer.results.whole import Run

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def joined(**parts):
    return prwv.read_tracks(pd.concat(tracks.to_frame().assign(condition=name) for name, tracks in parts.items()))


def results_of(tracks):
    return Experiment.of(tracks, Options()).results(Run("", 0, {}))


def ratios(results):
    return {each.quantity: vars(each) for each in results.asked}


def differs(results):
    return [each.condition for each in results.diagnostics if each.code == "noise_differs"]


@pytest.fixture(scope="module")
def tracks():
    varied = scene("b2+speeds+outliers+swaps", 1, cells=500)
    return joined(control=scene("speeds", 2, cells=200), varied=varied, few=scene("plain", 3, cells=6))


@pytest.fixture(scope="module")
def result(tracks, tmp_path_factory):
    return prwv.analyse(tracks, tmp_path_factory.mktemp("theory"), exact=False, cores=1, progress=False)


def test_each_condition_gets_both_models_and_its_true_parameters(result):
    rows = {(x["condition"], x["model"]): x for x in json.loads((result.folder / "results.json").read_text())["theory"]}
    assert set(rows) == {(name, model) for name in ("control", "varied") for model in ("prw", "prw-v")}
    varied, control, tau_p = rows["varied", "prw-v"], rows["control", "prw-v"], 10 * special.gammaincinv(2, 0.5)
    truths = {"v0": np.exp(0.3**2), "correlation_time": tau_p * np.expm1(0.5), "tau_p": tau_p, "b": 2}
    assert all(agrees(varied["parameters"][name], truth) for name, truth in truths.items())
    assert (varied["preferred"], varied["bounds"], varied["lags"]) == (True, {}, [2, 48])
    assert varied["msd_miss"] < 1.1
    assert (rows["varied", "prw"]["preferred"], rows["varied", "prw"]["describes"]) == (False, False)
    assert all(agrees(control["parameters"][x], truth) for x, truth in {"correlation_time": 10, "noise": 0.3}.items())
    assert control["bounds"] == ({} if control["preferred"] else {"tau_p": "low", "b": "low"})
    table = result.tables["theory"].set_index(["condition", "model", "parameter"])
    assert table.loc[("varied", "prw-v", "b"), "median"] == pytest.approx(varied["parameters"]["b"]["median"])
    assert (result.folder / "figures" / "theory.pdf").is_file()


def test_the_same_cells_give_the_same_parameters_in_a_report_and_from_fit(tracks, result):
    fit = prwv.fit(tracks.select(condition="varied"), likelihood="autocorrelation", seed=1, progress=False).summary()
    table = result.tables["theory"].query("condition == 'varied' and model == 'prw-v'").set_index("parameter")
    for name in ("v0", "correlation_time", "b", "diffusion"):
        own = fit.loc["running_diffusion" if name == "diffusion" else name, ["median", "low", "high"]]
        np.testing.assert_allclose(table.loc[name, own.index].astype(float), own, atol=0.06 * (own.high - own.low))


def test_too_few_cells_get_a_sentence_and_the_results_open_again(result):
    opened = prwv.Analysis(result.folder)._results
    assert [(each.condition, each.outcome) for each in opened.theory if not each.curves] == [("few", "unfitted")]
    assert opened.theory[-1].reason in (result.folder / "report.html").read_text("utf-8")
    assert [each.curves for each in opened.theory] == [each.curves for each in result._results.theory]


def test_cells_that_differ_only_in_speed_have_one_time_scale_and_honest_p_values():
    found = [results_of(scene("speeds", seed, cells=40, frames=60)).theory[0] for seed in range(30)]
    assert [each.outcome for each in found].count("several") <= 4
    assert stats.kstest([each.curves["prw"].test.p for each in found], "uniform").pvalue > 1e-4


def test_motion_that_neither_model_contains_is_not_said_to_be_described():
    tracks = scene("plain", 1, cells=200)
    phase = tracks.t / 3 + np.random.default_rng(1).uniform(0, 2 * np.pi, len(tracks))[tracks.cell]
    results = results_of(replace(tracks, positions=tracks.positions + 4 * np.c_[np.cos(phase), np.sin(phase)]))
    assert not any(curve.describes for curve in results.theory[0].curves.values())
    assert list(theory.remarks(results))


def test_brownian_cells_get_their_diffusion_coefficient_and_no_speed():
    (found,) = results_of(prwv.simulate(v0=4, tau_p=0.05, noise=0.3, cells=200, frames=60, dt=2, seed=1)).theory
    assert {"v0", "correlation_time", "b"} <= set(found.quoted.bounds)
    assert agrees(found.quoted.parameters["diffusion"]._asdict(), 4**2 * 0.05)


def test_conditions_share_their_last_lag_unless_it_passes_half_of_their_tracks():
    sizes = {"control": (200, 101), "shorter": (40, 71), "brief": (40, 31)}
    results = results_of(joined(**{x: scene("plain", 1, cells=n, frames=frames) for x, (n, frames) in sizes.items()}))
    assert {each.condition: each.lags[1] for each in results.theory} == {"control": 50, "shorter": 50, "brief": 30}


def test_the_quick_answer_does_not_import_pymc(tmp_path):
    code = (
        "import sys, prwv_infer as prwv; tracks = prwv.simulate(v0=1, tau_p=9, cells=30, frames=40, dt=2, seed=1);"
        f"assert len(prwv.analyse(tracks, {str(tmp_path)!r}, exact=False, cores=1).tables['theory']);"
        "prwv.fit(tracks, likelihood='autocorrelation'); sys.exit(bool({'pymc', 'pytensor'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_corrected_speed_is_free_of_localisation_error():
    tracks = scene("plain", 1, noise=2, cells=300)
    row = prwv.measure(tracks).set_index("quantity").loc["corrected_speed"]
    steps = np.diff(tracks.positions.reshape(300, -1, 2), axis=1)
    c0, c1 = (steps**2).sum(axis=2).mean(), (steps[:, 1:] * steps[:, :-1]).sum(axis=2).mean()
    assert row["value"] == pytest.approx(np.sqrt((c0 + 2 * c1) / 3) / 2)
    assert agrees(row, np.sqrt(np.diff(prwv.theory.msd([2, 4], v0=1, tau_p=10))[0] / 3) / 2)


def test_more_localisation_error_is_said_to_be_in_the_tracking_and_not_in_the_speed():
    results = results_of(
        joined(control=scene("plain", 1, v0=0.3, noise=0.2), noisy=scene("plain", 2, v0=0.3, noise=0.5))
    )
    assert ratios(results)["speed"]["low"] > 1.3
    assert agrees(ratios(results)["corrected_speed"], 1)
    assert differs(results) == ["noisy"]
    first, *others = answer.findings(results)
    assert "in the tracking" in first
    assert not any("speed" in each.lower() for each in others)


def test_the_same_error_in_slower_cells_is_said_to_hide_part_of_the_difference():
    results = results_of(joined(control=scene("plain", 1), drug=scene("plain", 2, v0=0.15)))
    assert ratios(results)["speed"]["low"] > 0.2
    assert agrees(ratios(results)["corrected_speed"], 0.15)
    assert differs(results) == ["drug"]
    assert "hides part" in answer.findings(results)[0]


@pytest.mark.parametrize("change", [{"dead": 0.5, "noise": 0.1}, {"persistence": 0.7}])
def test_a_real_change_that_parts_the_two_ratios_is_not_put_down_to_the_tracking(change):
    control = scene("plain", 1, cells=200, noise=change.get("noise", 0.3))
    results = results_of(joined(control=control, drug=scene("plain", 2, cells=200, **change)))
    found = ratios(results)
    assert abs(np.log(found["speed"]["estimate"] / found["corrected_speed"]["estimate"])) > np.log(1.1)
    assert differs(results) == []
