"""The default analysis of scenes that are simulated apart from the package: what it corrects for, and what it says."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scenes import scene, truth
from stages import codes, prepared

import prwv_infer as prwv
from prwv_infer.assessment.lasting import lasting
from prwv_infer.cli import main
from prwv_infer.measurement.inspection import Inspection

QUICK = {"seed": 1, "draws": 500, "cores": 1, "progress": False}


@pytest.fixture(scope="module", autouse=True)
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("prwv_infer.report._draw", lambda results, folder: {})
        yield


def saved(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def corrected(tracks, without=()):
    return list(prepared(tracks, without=without).recipe.corrections)


def holds_the_truth(verdict, name):
    """Within twice the 95% interval, so that one seed seldom fails by chance."""
    rows = (verdict["headline"][key] for key in ("v0", "median_persistence"))
    return all(abs(x - r["median"]) < r["high"] - r["low"] for r, x in zip(rows, truth(name), strict=False))


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "plain": [],
        "b2+speeds": [],
        "persistent": [],
        "pauses": [],
        "outliers": [],
        "dead": ["stuck"],
        "pixels": ["pixels"],
        "shake": ["stage"],
        "drift": ["drift"],
        "dead+creep": ["creep", "stuck"],
        "slab": ["z-noise", "in-view"],
        "shared_axis": [],
    }.items(),
)
def test_each_scene_gets_its_own_correction(name, expected):
    assert corrected(scene(name, 1, frames=80)) == expected


def test_clicks_are_named_and_corrections_can_be_refused():
    clicked = scene("clicks+pauses", 1, pixel=1)
    assert corrected(clicked) == ["pixels"]
    assert "hand_tracked" in codes(clicked)
    assert "Clicks or whole pixels" in repr(prwv.check(prwv.fit(clicked, "prw+pixels", **QUICK), replicates=60))
    assert corrected(scene("dead+drift", 1), ["stuck", "states", "outliers", "axis"]) == ["drift"]


@pytest.mark.parametrize(
    ("name", "lasts"),
    {"moods": [], "bursts": [], "cycles": [], "b2": ["persistence"], "pauses+speeds": ["speed"]}.items(),
)
def test_only_differences_for_life_are_seen_to_last(name, lasts):
    # The test has a level of 1%, so two of three experiments decide.
    seen = [lasting(prwv.fit(scene(name, seed), "prw", **QUICK)) for seed in range(3)]
    assert [what for what in ("speed", "persistence") if sum(each[what].clear for each in seen) >= 2] == lasts


def test_a_fit_in_which_cells_differ_keeps_the_three_quantities_apart():
    tracks = prwv.simulate(v0=3.7, tau_p=16, b=2, noise=0.5, cells=70, frames=80, dt=2, seed=1)
    seen = lasting(prwv.fit(tracks, "prw-v", **QUICK))
    assert [what for what in seen if seen[what].clear] == ["persistence"]
    assert seen["persistence"].correlation > 0.4


def test_identical_cells_that_pause_change_and_do_not_differ(tmp_path):
    result = prwv.analyse(scene("pauses", 1, cells=60, frames=80), tmp_path, **QUICK)
    (verdict,) = saved(tmp_path)["verdicts"]
    assert (verdict["model"], verdict["changes_in_time"]) == ("full", True)
    assert not verdict["persistence_varies"]
    assert not verdict["speed_varies"]
    assert "PRW-V" in verdict["text"]
    # The shape of the steps is beyond the model. That is told as a finding, and is no warning.
    assert result.checks().table.loc["change", ["result", "descriptive"]].tolist() == ["beyond", True]
    features = [each["text"] for each in verdict["findings"] if each["kind"] == "feature"]
    assert features
    assert not any(text in " ".join(result.warnings) for text in features)


def test_states_describe_pauses_when_they_are_asked_for(tmp_path):
    result = prwv.analyse(scene("pauses", 1, cells=60, frames=80), tmp_path, models=["prw", "prw+states"], **QUICK)
    (verdict,) = saved(tmp_path)["verdicts"]
    assert (verdict["model"], verdict["changes_in_time"], verdict["adequate"]) == ("prw+states", True, True)
    assert any("somewhat too narrow" in text for text in result.warnings)
    assert holds_the_truth(verdict, "pauses")
    assert "In the slow state" in verdict["text"]
    assert "A typical cell keeps its direction" not in verdict["text"]

    # A long step is never made at rest, and the points at rest add up to the scene's share of time.
    fit = result.fit()
    states, steps = fit.states(), np.linalg.norm(np.diff(fit.tracks.positions, axis=0), axis=1)
    within = np.diff(fit.tracks.cell) == 0
    assert states["slow"].mean() == pytest.approx(1 / 3, abs=0.06)
    assert np.minimum(states["slow"][1:].to_numpy(), states["slow"][:-1])[within & (steps > 2.5)].max() < 0.5
    with pytest.raises(prwv.InputError, match=r"prw\+states"):
        result.fit(model="prw").states()


def test_states_that_were_found_under_each_others_names_are_set_right():
    # The usual starts end where both states get equally far, with the winding one taken for the fast one.
    fit = prwv.fit(scene("moods", 1005), "prw+states", **QUICK)
    assert np.median(fit.draws("slow_reach")) == pytest.approx(0.1**0.5, rel=0.2)
    assert np.median(fit.draws("slow_memory")) == pytest.approx(0.1, rel=0.4)


def test_the_slower_state_is_called_slow_even_if_it_gets_further():
    # Brief jerks at three times the speed of a steady crawl, which they do not get half as far as.
    jerks = {"slow_share": 0.2, "switch_time": 15, "slow_reach": 0.42, "slow_memory": 0.02, "slow_noise": 1}
    tracks = prwv.simulate(v0=1, tau_p=6, noise=0.1, cells=40, frames=100, dt=1, seed=1, **jerks)
    fit = prwv.fit(tracks, "prw+states", **QUICK)
    found = fit.summary()["median"]
    assert found["fast_v0"] / found["slow_v0"] == pytest.approx(3, rel=0.2)
    assert found["slow_persistence"] > 20 * found["fast_persistence"]
    assert found["slow_share"] == pytest.approx(0.8, abs=0.06)
    assert fit.states()["slow"].mean() == pytest.approx(0.8, abs=0.06)
    # Both namings are the same motion.
    reported, sampled = ({k: v[k][0, 0] for k in fit.model.parameters} for v in (fit._values, fit._sampled))
    np.testing.assert_allclose(
        prwv.log_likelihood(tracks, **reported), prwv.log_likelihood(tracks, **sampled), atol=0.01
    )


def test_stuck_cells_in_one_movie_do_not_make_it_speak_for_the_others():
    movies = [scene(name, 1, cells=50).to_frame().assign(replicate=name) for name in ("dead+creep", "drift")]
    heading = Inspection(prwv.read_tracks(pd.concat(movies))).heading
    assert not heading.creeps
    assert heading.whole.cells == pytest.approx(90)


def test_short_tracks_cannot_show_that_a_difference_lasts():
    tracks = scene("speeds", 1, cells=200, frames=8, speed_sd=0.6)
    found = prwv.compare([prwv.fit(tracks, model, **QUICK) for model in ("prw", "prw-v", "prw-s", "prw-vs")], cores=1)
    assert found.speed_varies is None
    assert "too short" in found.text


def test_stuck_cells_are_marked_and_left_out_of_the_headline(tmp_path):
    result = prwv.analyse(tracks := scene("dead", 1, cells=60, frames=60), tmp_path, **QUICK)
    (verdict,) = saved(tmp_path)["verdicts"]
    assert (result.tables["cells"]["stuck"] < 0.5).tolist() == tracks.truth["moving"].tolist()
    assert "% of the cells are dead or stuck" in verdict["text"]
    assert holds_the_truth(verdict, "dead")


def test_speed_is_that_of_the_cells_in_view():
    tracks = scene("slab", 1, cells=150, frames=80)
    by_track, in_view = (prwv.fit(tracks, name, **QUICK).summary().loc["v0"] for name in ("prw-s", "prw-s+in-view"))
    assert agrees(in_view, truth("slab").v0)
    assert in_view["high"] < by_track["low"]


def test_the_exposure_takes_the_bias_out_of_persistence(tmp_path):
    (blurred := scene("blur", 1)).to_frame().to_csv(source := tmp_path / "blur.csv", index=False)
    assert (
        main(["fit", str(source), "--out", str(tmp_path / "out"), "--models=prw", "--seed=1", "--exposure=120s"]) == 0
    )
    mended = saved(tmp_path / "out")["verdicts"][0]["headline"]["median_persistence"]["median"]
    # One seed gives both scenes the same underlying walk.
    sharp, biased = (np.median(prwv.fit(x, "prw", **QUICK).draws("tau_p")) for x in (scene("plain", 1), blurred))
    assert mended == pytest.approx(sharp, rel=0.025)
    assert biased > 1.05 * sharp


@pytest.mark.parametrize(("name", "words"), {"axis": "axis of its own", "shared_axis": "share a preferred"}.items())
def test_both_kinds_of_axis_are_told_apart(name, words):
    tracks = scene(name, 1, cells=60, frames=60)
    models = ("prw", "prw+axis" + "+aligned" * (name == "shared_axis"))
    fits = [prwv.fit(tracks, model, **QUICK) for model in models]
    found = prwv.compare(fits, cores=1)
    assert (found.best, found.anisotropic) == (models[1], True)
    assert words in found.text
    assert fits[1].summary().loc["axis_ratio", "median"] == pytest.approx(2, rel=0.08)


def test_a_stage_that_shakes_along_x_is_not_taken_for_an_axis():
    tracks = scene("plain", 1, cells=40, frames=60)
    shake = np.random.default_rng(1).normal(size=(60, 2)) * [3, 0]
    found = prwv.compare([prwv.fit(replace(tracks, positions=tracks.positions + shake[tracks.frame]), "prw", **QUICK)])
    assert found.anisotropic is None
    assert "stage is unsteady" in found.text


def test_taxis_is_found_corrected_for_and_contrasted_along_the_stimulus(tmp_path):
    points = pd.concat(
        scene(name, 10 * side + day, cells=30, frames=60).to_frame().assign(condition=condition, replicate=str(day))
        for side, (condition, name) in enumerate({"control": "plain", "gradient": "drift"}.items())
        for day in range(3)
    )
    result = prwv.analyse(points, tmp_path, direction=45, **QUICK)
    results = saved(tmp_path)
    control, gradient = results["verdicts"]
    assert [each["directed"]["clear"] for each in (control, gradient)] == [False, True]
    assert control["anisotropic"] is False
    assert holds_the_truth(gradient, "drift")
    assert result.findings[0].startswith("Compared with control, velocity towards the stimulus is higher in gradient")
    expected = {"along": 0.4 * np.sqrt(2), "across": 0}
    for value, own, row in zip(
        expected.values(), gradient["directed"]["velocity"], results["directed_contrasts"], strict=True
    ):
        assert agrees(own, value)
        assert agrees(row, value)
    assert [row["axis"] for row in results["directed_contrasts"]] == list(expected)
    assert results["directed_contrasts"][0]["p_increase"] > 0.975
