"""Ordinary files that could give a wrong number: their times, merged movies and rejected rows."""

import numpy as np
import pandas as pd
import pytest
from walks_for_io import by_track, quietly, said, tidy

from prwv_infer import InputError
from prwv_infer.measurement.quality import diagnose


def spots(interval=1.0, space="micron", time="sec", seed=0):
    table = tidy(seed=seed).set_axis(["TRACK_ID", "FRAME", f"POSITION_X ({space})", f"POSITION_Y ({space})"], axis=1)
    table["FRAME"] //= 2
    return table.assign(**{f"POSITION_T ({time})": table["FRAME"] * interval})


def warned(tracks, words):
    return any(words in each.details[0].text for each in diagnose(tracks) if each.code == "file_in_doubt")


def paths(tracks):
    return sorted(piece.tolist() for piece in np.split(tracks.positions, tracks.offsets[1:-1]))


@pytest.mark.parametrize("interval", [600, 599.98])
@pytest.mark.parametrize("dropped", [[], ["FRAME"]])
def test_seconds_called_frames_are_not_multiplied(interval, dropped):
    table = spots(interval, time="frame").drop(columns=dropped)
    tracks = quietly(table, dt="10 min")
    assert tracks.interval == 10
    assert said(tracks, "calls its times frames")
    assert not warned(tracks, "frame interval")
    assert quietly(table, time_unit="s").interval == pytest.approx(interval / 60)


def test_a_file_that_disagrees_with_dt_says_so_in_the_report():
    assert warned(quietly(spots(600, time="frame")), "calls its times frames")
    for unit, words in (("frame", "600 in an unknown unit"), ("sec", "600 s")):
        tracks = quietly(spots(600, time=unit), dt="3 min")
        assert tracks.interval == 3
        assert warned(tracks, f"frame interval of {words}, but your 3 min")
    assert warned(quietly(spots().drop(columns="POSITION_T (sec)").eval("FRAME = 3 * FRAME"), dt="2min"), "6 min apart")


@pytest.mark.parametrize("space", ["micron", "pixel"])
def test_one_second_a_frame_is_a_warning_until_dt_is_given(space):
    assert warned(quietly(spots(space=space)), "exactly 1 s a frame")
    for dt, minutes in (("1 s", 1 / 60), ("5 min", 5)):
        tracks = quietly(spots(space=space), dt=dt)
        assert (tracks.interval, tracks.source["warnings"]) == (pytest.approx(minutes), [])


@pytest.mark.parametrize("counter", [[3, 5, 6, 9, 11], [0, 2, 4, 6, 8]])
@pytest.mark.parametrize("time", ["time", "time [s]"])
def test_a_counter_that_only_looks_like_frames(counter, time):
    tracks = quietly(pd.DataFrame({"cell": 1, "frameID": counter, time: range(8, 48, 8), "x": range(5)}), dt="8 s")
    np.testing.assert_allclose(np.diff(tracks.t), 8 / 60)
    assert said(tracks, '"frameID" skips')


def test_frames_that_were_thinned_keep_their_interval():
    thinned = quietly(tidy(2, 12), every=2).to_frame()
    assert quietly(thinned, dt="2 min").interval == quietly(thinned, dt="4 min").interval == 4


def test_remedies_for_times_that_do_not_match_dt():
    table = pd.DataFrame({"cell": 1, "t [frame]": [0, 3, 6], "x": range(3)})
    with pytest.raises(InputError, match=r"--time-unit instead.*--time-unit frame"):
        quietly(table, dt="2 min")
    assert quietly(table, time_unit="min").interval == 3
    assert quietly(table, dt="2 min", time_unit="frame").interval == 6


def merged(column, later=0):
    first, second = spots(30), spots(30, seed=1)
    second[["FRAME", "POSITION_T (sec)"]] += [later, 30 * later]
    return pd.concat([first.assign(**{column: "a"}), second.assign(**{column: "b"})]), quietly([first, second])


@pytest.mark.parametrize("later", [0, 3, 6])
@pytest.mark.parametrize("column", ["SOURCE_IMAGE", "File name", "Metadata_Well", "fov"])
def test_merged_movies_are_told_apart_in_any_order_even_if_their_frames_differ(column, later):
    table, apart = merged(column, later)
    tracks = quietly(table.sample(frac=1, random_state=0))
    assert (tracks.fingerprint, list(tracks.labels["movie"])) == (apart.fingerprint, list("aaabbb"))


def test_movies_under_any_header_or_unique_ids():
    table, apart = merged("Aufnahme")
    assert quietly(table).fingerprint == apart.fingerprint
    table["Unique_ID"] = table.pop("Aufnahme") + table["TRACK_ID"].astype(str)
    tracks = quietly(table)
    assert (tracks.fingerprint, list(tracks.labels)) == (apart.fingerprint, ["track"])


def test_merged_movies_that_cannot_be_told_apart_are_refused():
    table, apart = merged("Aufnahme")
    table = table.sort_values("FRAME")
    with pytest.raises(InputError, match=r"merged from several movies.*--column movie="):
        quietly(table)
    assert quietly(table, columns={"movie": "Aufnahme"}).fingerprint == apart.fingerprint


def test_columns_that_change_within_a_movie_do_not_split_it():
    table = spots(30)
    assert list(quietly(table.assign(file=table["FRAME"].astype(str) + ".tif")).lengths) == [6] * 3
    table["treatment"] = np.where(table["FRAME"] < 3, "before", "after")
    assert list(quietly(table).lengths) == [3] * 6
    assert list(quietly(table, columns={"movie": None}).lengths) == [6] * 3


def test_ids_that_restart_from_the_origin():
    table = tidy(4).assign(track=np.repeat([1, 2, 1, 2], 6))
    table.iloc[::6, 2:] = 0
    assert paths(quietly(table)) == sorted(table.iloc[:, 2:].to_numpy().reshape(4, 6, 2).tolist())
    # Rows pasted twice are still one cell.
    assert list(quietly(pd.concat([table[:4], table[:6]])).lengths) == [6]


def test_tracks_hidden_in_trackmate_are_left_out():
    table = spots(30)
    tracks = quietly(table.assign(TRACK_VISIBLE=(table["TRACK_ID"] != 2).astype(int)))
    assert tracks.fingerprint == quietly(table[table["TRACK_ID"] != 2]).fingerprint
    assert said(tracks, "6 points in tracks that are filtered out")


def test_objects_that_cellprofiler_rejected_are_left_out():
    rows = [(f, k, 10 * k + f, f, (1, np.nan)[k - 1], f - 1, k * (f > 1)) for f in (1, 2, 3) for k in (1, 2)]
    header = ["ImageNumber", "ObjectNumber", "Location_Center_X", "Location_Center_Y"]
    header += [f"TrackObjects_{name}_50" for name in ("Label", "ParentImageNumber", "ParentObjectNumber")]
    tracks = quietly(pd.DataFrame(rows, columns=header))
    assert by_track(tracks) == {"1": [(1, 11, 1), (2, 12, 2), (3, 13, 3)]}
    assert said(tracks, "3 points that CellProfiler's lifetime filter")


def test_the_exact_centre_from_ilastik_is_preferred():
    exact = np.array([[0.5, 1.5], [2.25, 3.75], [4.5, 5.5]])
    table = pd.DataFrame({"frame": range(3), "labelimageId": 1, "trackId": 2})
    table[["Center_of_the_object_0", "Center_of_the_object_1"]] = exact // 1
    table[["Object_Center_0", "Object_Center_1"]] = exact
    np.testing.assert_array_equal(quietly(table).positions, exact)
