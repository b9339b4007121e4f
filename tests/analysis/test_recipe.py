"""One recipe for a whole experiment: the same models, frame interval and sample for every condition."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scenes import scene
from stages import prepared

import prwv_infer as prwv
from prwv_infer.analysis.models import FitOptions
from prwv_infer.analysis.pipeline import condition_jobs
from prwv_infer.inference import fitting
from prwv_infer.inference.cells import all_cells
from prwv_infer.statistics import subsets

QUICK = {"seed": 1, "draws": 500, "cores": 1, "progress": False}
WALK = {"v0": 3, "tau_p": 9, "noise": 0.5, "dt": 2}


@pytest.fixture(scope="module", autouse=True)
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("prwv_infer.report._draw", lambda results, folder: {})
        yield


def joined(label="condition", **parts):
    return prwv.read_tracks(pd.concat(tracks.to_frame().assign(**{label: name}) for name, tracks in parts.items()))


def two_time_scales(dt, seed):
    """Identical cells whose velocity is a quick wobble on top of a slow course."""
    size = {"cells": 60, "frames": 200 // dt + 1, "dt": dt}
    quick = prwv.simulate(v0=1.5, tau_p=1.5, noise=0.1, seed=seed, **size)
    return replace(quick, positions=quick.positions + prwv.simulate(v0=0.7, tau_p=30, seed=seed + 1, **size).positions)


def test_what_one_condition_needs_every_condition_gets():
    tracks = joined(control=scene("plain", 1, cells=40), dying=scene("dead", 2), pulled=scene("drift", 3, cells=40))
    jobs = condition_jobs(prepared(tracks), 1)
    models = ["prw+drift+stuck", "prw-v+drift+stuck", "full+drift+stuck"]
    assert list(jobs) == [(name, model) for name in tracks.conditions for model in models]
    held = {name: jobs[name, models[-1]].options["priors"]["drift"][0] for name in ("control", "pulled")}
    assert held["control"] == pytest.approx([0, 0], abs=0.15)
    assert held["pulled"] == pytest.approx([0.4, 0.4], abs=0.15)


def test_a_value_for_a_parameter_that_the_defaults_lack_adds_its_model():
    assert [model.name for model in FitOptions(fitting={"speed_spread": 0.3}).settings()][3:] == ["prw-s"]


def test_cells_with_two_time_scales_do_not_change_with_the_frame_interval(tmp_path):
    tracks = joined(control=two_time_scales(1, 1), coarse=two_time_scales(5, 3))
    result = prwv.analyse(tracks, tmp_path / "common", **QUICK)
    assert all(agrees(row, 1) for row in result.contrast.table.to_dict("records"))
    assert "over 5 min" in result._repr_html_()
    assert "All movies were analysed at an interval of 5 min" in result.methods
    table = result.headline.pivot(index="parameter", columns="condition", values="median")
    ratios = result.contrast.table.set_index("parameter")["ratio"][table.index]
    np.testing.assert_allclose(ratios, table["coarse"] / table["control"], rtol=0.002)
    assert set(result.headline["model"]) == set(result.tables["cells"]["model"]) == {"full"}

    # The frame interval alone does make an effect in these cells.
    as_filmed = prwv.analyse(tracks, tmp_path / "own", models="prw", without="interval", **QUICK).contrast
    assert as_filmed.changes == {"coarse": "both"}
    assert "different frame intervals" in as_filmed.text


@pytest.mark.parametrize(
    ("intervals", "common"), [([2, 2.1], 2.1), ([10, 20], 20), ([2, 3], 6), ([1, 2, 5], 10), ([1, 1.3], 3.9)]
)
def test_the_common_interval_is_nearly_whole_frames_of_each_movie(intervals, common):
    assert subsets.common_interval(np.array(intervals, float)) == pytest.approx(common)


@pytest.mark.filterwarnings("ignore::prwv_infer.errors.PrwvWarning")
def test_thinning_keeps_the_frames_that_the_filter_keeps():
    points = prwv.simulate(**WALK, cells=30, frames=range(4, 64, 2), missing=0.2, seed=1).to_frame()
    late = points["track"].astype(int) % 4
    points = points.assign(frame=points["frame"] + late, **{"t [min]": points["t [min]"] + 2 * late})
    thinned, filtered = subsets.at_interval(prwv.read_tracks(points), 6), prwv.read_tracks(points, every=3)
    assert len(thinned) < 30
    pd.testing.assert_frame_equal(thinned.to_frame(), filtered.to_frame())


def test_a_condition_too_short_for_the_common_interval_is_refused():
    tracks = joined(brief=prwv.simulate(**WALK, cells=9, frames=9, seed=1), slow=scene("plain", 1, cells=9, dt=60))
    with pytest.raises(prwv.InputError, match=r"no track of brief is long enough.*--without interval"):
        prepared(tracks)


@pytest.mark.parametrize(
    ("sizes", "taken"),
    [([499], [499]), ([900], [500]), ([40, 400, 900], [40, 230, 230]), ([150] * 7, [100] * 7)],
)
def test_the_sample_is_even_over_replicates(sizes, taken):
    tracks = joined(
        "replicate", **{str(i): prwv.simulate(**WALK, cells=n, frames=3, seed=i) for i, n in enumerate(sizes)}
    )
    assert tracks.labels[subsets.even_sample(tracks)].groupby("replicate").size().tolist() == taken


def test_a_large_experiment_is_sampled_and_every_cell_keeps_its_estimates(tmp_path, monkeypatch):
    monkeypatch.setattr(subsets, "MOST_PER_CONDITION", 40)
    monkeypatch.setattr(subsets, "LEAST_PER_REPLICATE", 10)
    tracks = prwv.simulate(**WALK, speed_spread=0.4, cells=120, frames=40, seed=1)
    result = prwv.analyse(tracks, tmp_path / "some", models="prw-s", **QUICK)
    assert "A random sample of 40 of the tracks was also fitted" in result.methods
    assert (len(result.fit().tracks), result.tables["movies"]["cells"].tolist()) == (40, [120])
    whole = prwv.analyse(tracks, tmp_path / "all", models="prw-s", all_cells=True, **QUICK)
    assert len(whole.fit().tracks) == 120
    assert "random sample" not in whole.methods
    speeds = [each.tables["cells"]["v0 [um/min]"] for each in (result, whole)]
    np.testing.assert_allclose(*speeds, rtol=0.08, equal_nan=False)


def test_cells_outside_the_sample_get_the_estimates_that_they_would_get_inside():
    values = WALK | {"b": 2, "speed_spread": 0.3, "stuck_share": 0.2, "cells": 20, "frames": 40}
    flows = {"a": (3, 0), "b": (0, -3)}
    tracks = joined("movie", **{k: prwv.simulate(**values, drift=v, seed=ord(k)) for k, v in flows.items()})
    fit = prwv.fit(tracks, "prw-vs+drift+stuck", drift=np.array(list(flows.values())), **QUICK)
    # The same tracks under other names, and with their movies in the other order.
    twins = tracks.select(np.arange(len(tracks))[::-1])
    both = pd.concat([tracks.to_frame(), twins.to_frame().assign(track=lambda table: table["track"] + " twin")])
    table = all_cells(fit, prwv.read_tracks(both), 1).set_index(["movie", "track"])
    inside = fit.cells().set_index(["movie", "track"])
    outside = table.loc[[(movie, f"{track} twin") for movie, track in inside.index]]
    np.testing.assert_allclose(outside["stuck"], inside["stuck"], atol=0.03)
    moving = (inside["stuck"] < 0.5).to_numpy()
    for name in ("v0", "persistence"):
        width = np.log(inside[f"{name}_high"] / inside[f"{name}_low"]).to_numpy()
        for end, share in (("", 0.08), ("_low", 0.2), ("_high", 0.2)):
            gap = np.abs(np.log(outside[name + end].to_numpy() / inside[name + end].to_numpy()))
            assert (gap < share * width)[moving].all()


def test_no_model_stands_in_for_one_that_failed(tmp_path, monkeypatch):
    def fit(data, model, real=fitting.fit, **options):
        if (model.name, data.conditions) == ("prw-s", ["broken"]):
            raise RuntimeError("no luck")
        found = real(data, model, **options)
        spoilt = (model.name, data.conditions) == ("prw-s", ["unsettled"])
        return replace(found, run=found.run | {"heavy_weights": spoilt})

    monkeypatch.setattr(fitting, "fit", fit)
    parts = {name: prwv.simulate(**WALK, cells=10, frames=30, seed=1) for name in ("control", "broken", "unsettled")}
    with pytest.warns(prwv.PrwvWarning):
        result = prwv.analyse(joined(**parts), tmp_path, models=["prw", "prw-s"], **QUICK)
    saved = json.loads((tmp_path / "results.json").read_text("utf-8"))
    assert [(each["condition"], each["model"]) for each in saved["failures"]] == [("broken", "prw-s")]
    quoted = result.headline.groupby("condition")[["model", "converged"]].first()
    assert quoted.to_dict("split")["data"] == [["prw-s", True], ["prw-s", False]]
    assert result.contrast.changes == {"unsettled": "unknown"}
    assert "The prw-s fit did not converge, so there is no verdict." in saved["verdicts"][1]["text"]
