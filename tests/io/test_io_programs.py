"""Layouts in which the obvious column is the wrong one, or in which a track takes two files."""

import numpy as np
import pandas as pd
import pytest
from walks_for_io import by_track, quietly, said, save_workbook, tidy

from prwv_infer import InputError

TABLE = tidy().set_axis(["cell", "frame", "x", "y"], axis=1).eval("frame = frame // 2").astype({"frame": int})
# The first cell divides into the second and the third.
FAMILY = TABLE.assign(frame=TABLE["frame"] + 6 * (TABLE["cell"] > 1))


def assert_tracks(tracks, table, scale=1.0):
    np.testing.assert_allclose(tracks.positions, scale * table[["x", "y"]])
    np.testing.assert_array_equal(tracks.t, table["frame"])
    assert list(tracks.lengths) == [6, 6, 6]


@pytest.mark.parametrize("order", ["cell", "frame"])
def test_mastodon_follows_branches_in_any_order_of_rows(order):
    names = ["Branch spot ID", "Spot frame", "Spot position X", "Spot position Y"]
    table = FAMILY.sort_values(order, kind="stable").set_axis(names, axis=1).assign(**{"Spot track ID": 0})
    assert_tracks(quietly(table), FAMILY)
    assert said(quietly(table.drop(columns="Branch spot ID")), 'whole lineage. The feature "Branch spot ID"')


@pytest.mark.parametrize(
    ("names", "further"),
    [
        (["CellName", "ImageID", "Xpos", "Ypos"], {"CellID": 3, "CyclePhase": ["G1", "G1", "S"] * 6}),
        (["CellName", "ImageNum", "X", "Y"], {"TiffFileName": "a.tif"}),
    ],
)
def test_cellmaptracer_names_each_cell_of_a_lineage(names, further):
    table = FAMILY.assign(cell=np.repeat(["C3", "C3.1", "C3.2"], 6)).set_axis(names, axis=1).assign(**further)
    tracks = quietly(table.sort_values(names[1]))
    assert_tracks(tracks, FAMILY)
    assert list(tracks.labels["track"]) == ["C3", "C3.1", "C3.2"]


@pytest.mark.parametrize("parent", ["PARENT_ID // Tracks", "PARENT_Nuclear tracks_ID"])
@pytest.mark.parametrize("centroid", ["SPOT_DETECT // {}_CENTROID_({})", "CENTROID // MEAN_{}_({})"])
@pytest.mark.parametrize(("scales", "unit"), [({"PX": 1}, "pixel"), ({"PX": 1, "µm": 0.5}, "um")])
def test_mia_has_the_track_as_a_parent_and_may_be_calibrated(tmp_path, parent, centroid, scales, unit):
    columns = {"OBJECT_ID": range(18), "PARENT_ID // Cells": 1, parent: TABLE["cell"], "TIMEPOINT": TABLE["frame"]}
    columns |= {centroid.format(a.upper(), u): k * TABLE[a] for a in "xy" for u, k in scales.items()}
    objects = pd.DataFrame(columns).sort_values("TIMEPOINT")
    sheets = {
        "Tracks": [["OBJECT_ID", "TIMEPOINT", "COUNT // Nuclei"], [1, 0, 6], [2, 0, 6], [3, 0, 6]],
        "Nuclei": [list(objects), *objects.to_numpy().tolist()],
    }
    tracks = quietly(save_workbook(tmp_path / "mia.xlsx", sheets))
    assert_tracks(tracks, TABLE, min(scales.values()))
    assert tracks.units.space == unit


def boxes():
    width, height = np.random.default_rng(0).uniform(5, 30, (2, 18))
    left, top = TABLE["x"] - width / 2, TABLE["y"] - height / 2
    edges = {"left": left, "top": top, "right": left + width, "bottom": top + height}
    return pd.DataFrame({"timestep": TABLE["frame"], "id": TABLE["cell"], "img_width": 640} | edges).assign(
        height=height, width=width
    )


@pytest.mark.parametrize("dropped", [["right", "bottom"], ["width", "height"]])
@pytest.mark.parametrize("names", [{}, {"left": "bb_left", "top": "bb_top"}, {"left": "x_min", "top": "y_min"}])
def test_a_box_is_followed_by_its_centre(dropped, names):
    assert_tracks(quietly(boxes().drop(columns=dropped).rename(columns=names)), TABLE)


def test_boxes_without_a_size_in_two_units_or_with_a_stated_position():
    corners = quietly(boxes().drop(columns=["right", "bottom", "width", "height"]))
    np.testing.assert_array_equal(corners.positions, boxes()[["left", "top"]])
    assert said(corners, "changes of size count as motion")
    with pytest.raises(InputError, match="differ in unit"):
        quietly(boxes().rename(columns={"left": "left (px)", "right": "right (um)"}))
    stated = boxes().rename(columns={"timestep": "frame"}).assign(x=2 * TABLE["x"], y=2 * TABLE["y"])
    assert_tracks(quietly(stated), TABLE, 2)


def package(folder, shift=0):
    """As biotracks writes a division: the mother's last object is in the link of each daughter too."""
    folder.mkdir(parents=True)
    objects = FAMILY.assign(cell=range(100, 118), x=FAMILY["x"] + shift)
    objects.columns = ["cmso_object_id", "cmso_frame_id", "cmso_x_coord", "cmso_y_coord"]
    objects.loc[18] = [7, 0, 1, 1]  # In no link.
    objects.sample(frac=1, random_state=0).to_csv(folder / "objects.csv", index=False)
    links = pd.DataFrame({"cmso_link_id": [*FAMILY["cell"], 2, 3], "cmso_object_id": [*range(100, 118), 105, 105]})
    links.sample(frac=1, random_state=0).to_csv(folder / "links.csv", index=False)
    (folder / "tracks.csv").write_text("cmso_track_id,cmso_link_id\n0,1\n0,2\n0,3\n")
    return folder


@pytest.mark.parametrize("given", ["", "objects.csv"])
def test_biotracks_joins_objects_and_links_and_cuts_at_a_division(tmp_path, given):
    tracks = quietly(package(tmp_path / "dp") / given)
    assert sorted(by_track(tracks).values()) == sorted(by_track(quietly(FAMILY)).values())
    assert said(tracks, "1 split")
    assert said(tracks, "1 point that belong to no track")
    assert not said(tracks, "links.csv")


def test_a_package_in_a_folder_is_one_replicate(tmp_path):
    package(tmp_path / "a")
    package(tmp_path / "b", shift=5)
    assert list(quietly(tmp_path).labels["replicate"]) == list("aaabbb")


@pytest.mark.parametrize(
    ("links", "given", "message"),
    [
        (None, "objects.csv", "in one folder with its links.csv"),
        ("cmso_link_id,cmso_object_id\n1,100\n1,101\n", "links.csv", "table of links.*objects.csv"),
        ("cmso_link_id,cmso_object_id\n1,100\n1,999\n", "", "links do not match"),
        ("cmso_link_id,cmso_object_id\n1,100\n,101\n", "", "links.csv, line 3: an ID is missing"),
        ("cmso_link_id,cmso_object_id\n", "", "links.csv: it lists no links"),
        ("", "", "links.csv: it lacks the columns"),
    ],
)
def test_an_incomplete_package_is_refused(tmp_path, links, given, message):
    folder = package(tmp_path / "dp")
    (folder / "links.csv").unlink()
    if links is not None:
        (folder / "links.csv").write_text(links)
    with pytest.raises(InputError, match=message):
        quietly(folder / given)


@pytest.mark.parametrize("separator", [", ", ",", "; ", "\t", " | "])
@pytest.mark.parametrize("title", ["", "Dishes of 5 March\n"])
def test_spaces_in_a_sample_sheet_do_not_divide_its_columns(tmp_path, separator, title):
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    rows = [["file", "condition", "dt", "pixel size"], ["a.csv", "EGF 10 nM", "2 min", "0.5 um"]]
    (tmp_path / "samples.csv").write_text(title + "\n".join(map(separator.join, rows)))
    tracks = quietly(tmp_path / "samples.csv")
    assert_tracks(tracks, TABLE.eval("frame = 2 * frame"), 0.5)
    assert tracks.conditions == ["EGF 10 nM"]


def test_a_well_stays_a_variable_and_is_not_advised_as_the_replicate():
    table = tidy(4).assign(**{name: np.repeat(["a", "b"], 12) for name in ("well", "plate", "dish")})
    tracks = quietly(table)
    assert {"well", "plate"} <= set(tracks.variables)
    assert said(tracks, "replicate=dish")
    assert not said(tracks, "replicate=well")
