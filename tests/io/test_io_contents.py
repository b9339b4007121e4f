"""Tables whose headers do not say, or say too much."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def cells(dims=2):
    tracks = prwv.simulate(v0=1, tau_p=10, noise=0.2, cells=5, frames=12, dt=1, dims=dims, seed=1)
    positions = tracks.positions + np.random.default_rng(0).uniform(0, 500, (5, dims))[tracks.cell]
    axes = dict(zip("xyz", positions.round(3).T, strict=False))
    return pd.DataFrame({"track": tracks.cell + 1, "frame": np.tile(np.arange(12), 5), **axes})


def same(tracks, table):
    np.testing.assert_allclose(tracks.positions, table.filter(regex="^[xyz]$"))
    np.testing.assert_array_equal(tracks.lengths, table.groupby("track").size())
    np.testing.assert_array_equal(tracks.t - tracks.t.min(), table["frame"])


@pytest.fixture
def saved(tmp_path):
    def save(content, name="my cells.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return tmp_path / name

    return save


def followed(path):
    """The tracks that the command in the refusal reads."""
    with pytest.raises(prwv.InputError, match="prwv inspect") as refusal:
        prwv.read_tracks(path)
    words = shlex.split(re.search("prwv inspect .*", str(refusal.value))[0])
    tidy = path.with_name("tidy.csv")
    assert main([*words[1:], "--to", str(tidy)]) == 0
    return prwv.read_tracks(tidy)


@pytest.mark.parametrize(
    "headers",
    [
        ("label", "frame", "centroid-x", "centroid-y"),
        ("TID", "PID", "x", "y"),
        ("Track N", "Time Sample N", "X", "Y"),
        ("ROI Number", "time index", "ROI Center col", "ROI Center row"),
        ("wer", "wann", "Kern X", "Kern Y"),
        ("id", "frame", "V3", "V4"),
    ],
)
@pytest.mark.parametrize("by_frame", [False, True])
def test_the_contents_decide_where_only_one_reading_fits(saved, headers, by_frame):
    table = cells().sort_values("frame" if by_frame else "track", kind="stable").set_axis(headers, axis=1)
    tracks = prwv.read_tracks(saved(table.assign(line=range(len(table)))))
    same(tracks, cells())
    assert any("the contents decided" in note for note in tracks.notes)


@pytest.mark.parametrize(
    "headers",
    [
        ("cell", "frame", "area", "mean_intensity"),
        ("cell", "frame", "Area (µm²)", "Mean"),
        ("wer", "wann", "majorAxisLength", "AreaShape_Perimeter"),
        ("", "", "area", "intensity"),
    ],
)
def test_measurements_are_not_positions_however_smooth(saved, headers):
    with pytest.raises(prwv.InputError, match="no positions") as refusal:
        prwv.read_tracks(saved(cells().set_axis(headers, axis=1)))
    assert "prwv inspect" not in str(refusal.value)


def test_measurements_are_not_read_in_the_order_of_diper(saved):
    table = cells().assign(a=1, b=2)[["track", "a", "b", "frame", "x", "y"]]
    with pytest.raises(prwv.InputError, match="no positions"):
        prwv.read_tracks(saved(table.rename(columns={"x": "max_speed", "y": "intensity"})))


@pytest.mark.parametrize(("x", "y"), [("GFP", "mCherry"), ("rechts", "oben"), ("velocity_x", "velocity_y")])
def test_columns_of_unknown_meaning_are_positions_only_if_the_user_says_so(saved, x, y):
    path = saved(cells().rename(columns={"x": x, "y": y}))
    with pytest.raises(prwv.InputError, match=f'Unless "{x}" and "{y}" are coordinates, it holds no positions'):
        prwv.read_tracks(path)
    same(followed(path), cells())


def test_axes_follow_their_headers_and_a_size_is_not_z(saved):
    table = cells(3)[["track", "frame", "y", "x", "z"]].set_axis(["aa", "bb", "nuc_y", "nuc_x", "nuc_area"], axis=1)
    same(followed(saved(table)), cells(3).drop(columns="z"))


@pytest.mark.parametrize("headers", [("total_distance", "mean_speed"), ("aa", "bb")])
def test_a_table_of_summaries_gets_no_command(saved, headers):
    # Dishes differ far more than their cells, so that a dish looks like a track of small steps.
    dish, cell = np.indices((8, 100)).reshape(2, -1)
    rng = np.random.default_rng(0)
    values = rng.uniform(10, 90, (8, 2))[dish] + rng.normal(size=(800, 2))
    table = pd.DataFrame(values, columns=headers).assign(slide=dish, number=cell)
    with pytest.raises(prwv.InputError, match="no positions") as refusal:
        prwv.read_tracks(saved(table))
    assert "prwv inspect" not in str(refusal.value)


@pytest.mark.parametrize("headers", [("time_in_water", "timelapse_ID"), ("aa", "bb")])
def test_labels_that_rise_down_a_table_of_summaries_are_not_positions(saved, headers):
    hours, movie, _ = np.indices((4, 4, 3)).reshape(3, -1)
    table = pd.DataFrame(np.c_[2 * hours, movie], columns=headers).assign(speed=np.random.default_rng(0).random(48))
    with pytest.raises(prwv.InputError, match="seems to hold no positions"):
        prwv.read_tracks(saved(table))


def test_the_command_for_two_nameless_columns_reads_them(saved):
    walk = 100 + np.random.default_rng(0).normal(size=(150, 2)).cumsum(axis=0).round(2)
    table = pd.DataFrame(walk, columns=["x", "y"]).assign(track=1, frame=range(150))
    same(followed(saved(table[["x", "y"]].to_csv(sep="\t", header=False, index=False))), table)


def test_a_command_that_would_fail_is_not_advised(saved):
    table = cells().rename(columns={"x": "rechts", "y": "oben"})
    saved(table, "a.csv")
    samples = saved("file,condition\na.csv,a\nb.csv,b\n", "samples.csv")
    saved(table.assign(oben=table["oben"] + 9), "b.csv")
    assert followed(samples).conditions == ["a", "b"]
    saved(cells(), "b.csv")  # The columns of the first file are not in this one.
    for source, options in ((samples, {}), (table, {"time_unit": "min"})):
        with pytest.raises(prwv.InputError, match="Its columns are: track, frame, rechts, oben") as refusal:
            prwv.read_tracks(source, **options)
        assert "run it" not in str(refusal.value)


@pytest.mark.parametrize("header", ["PID", "Point ID"])
@pytest.mark.parametrize("numbered_rows", [False, True])
@pytest.mark.parametrize("ids", [[*range(1, 7), *range(30, 36)], range(12, 0, -1)])
def test_the_id_of_a_point_is_not_its_frame(saved, header, numbered_rows, ids):
    table = cells().assign(frame=np.tile(ids, 5)).set_axis(["TID", header, "x", "y"], axis=1)
    path = saved(table.assign(Nr=range(60)) if numbered_rows else table)
    with pytest.raises(prwv.InputError, match=f"{header} is a point's ID and not its frame"):
        prwv.read_tracks(path)
    same(followed(path), cells())


def test_a_count_of_points_does_not_hide_gaps(saved):
    table = cells().drop(index=[3, 4, 17, 30]).reset_index(drop=True)
    named = table.assign(point=table.groupby("track").cumcount())[["track", "point", "frame", "x", "y"]]
    same(prwv.read_tracks(saved(named.rename(columns={"frame": "bild"}))), table)


def test_labels_that_are_given_afresh_in_each_frame_are_not_tracks(saved):
    table = cells().sample(frac=1, random_state=0)
    table = table.assign(label=table.groupby("frame").cumcount()).drop(columns="track")
    with pytest.raises(prwv.InputError, match="no column for track"):
        prwv.read_tracks(saved(table))


def test_a_fault_in_a_named_column_is_told_and_a_missing_axis_is_not_replaced(saved):
    table = cells().rename(columns={"track": "label"})
    with pytest.raises(prwv.InputError, match='line 2: x is "#DIV/0!"'):
        prwv.read_tracks(saved(table.assign(x=["#DIV/0!", *table["x"][1:]])))
    with pytest.raises(prwv.InputError, match="nor for x"):
        prwv.read_tracks(saved(table.rename(columns={"x": "area"})))


def test_a_third_smooth_column_gets_a_command_and_no_guess(saved):
    same(followed(saved(cells(3).set_axis(["aa", "bb", "cc", "dd", "ee"], axis=1))), cells(3))


def test_ids_that_restart_get_a_command_with_their_group(saved):
    table = pd.concat([cells().assign(kind="a"), cells().assign(kind="b", x=lambda each: each["x"] + 40)])
    tracks = followed(saved(table.set_axis(["aa", "bb", "cc", "dd", "ee"], axis=1)))
    assert (len(tracks), tracks.conditions) == (10, ["a", "b"])


def test_row_numbers_after_nameless_columns_are_not_z(saved):
    same(prwv.read_tracks(saved(cells().assign(line=range(60)).to_csv(header=False, index=False))), cells())


def test_numbered_headers_do_not_make_a_time_a_position(saved):
    table = cells()
    table.insert(2, "t", 2.5 * table["frame"])
    tracks = prwv.read_tracks(saved(table.set_axis([f"col{k}" for k in range(5)], axis=1)))
    np.testing.assert_allclose(tracks.positions, table[["x", "y"]])


@pytest.mark.parametrize("seed", range(12))
def test_small_tables_without_a_header_keep_their_usual_order(seed):
    tracks = prwv.simulate(v0=1, tau_p=0.3, noise=1, cells=2 + seed % 3, frames=10, dt=1, dims=2 + seed % 2, seed=seed)
    found = prwv.read_tracks(pd.DataFrame(np.c_[tracks.cell, tracks.frame, tracks.positions.round(seed % 4)]))
    np.testing.assert_array_equal(found.positions, tracks.positions.round(seed % 4))


def test_a_folder_takes_no_table_for_tracks_by_its_contents_alone(saved):
    saved(cells().set_axis(["track", "frame", "area", "girth"], axis=1), "shapes.csv")
    tracks = prwv.read_tracks(saved(cells()).parent)
    same(tracks, cells())
    assert any("no tracks: shapes.csv" in note for note in tracks.notes)


@pytest.mark.parametrize("top", ["Spot position X,Spot position Y", "Spot position,Spot position", "Spot position,"])
@pytest.mark.parametrize("columns", [{}, {"track": "Spot track ID", "frame": "Spot frame"}])
def test_mastodon_has_three_header_rows(saved, top, columns):
    body = cells()[["frame", "x", "y", "track"]].to_csv(header=False)
    text = f"ID,Spot frame,{top},Spot track ID\n,,X,Y,\n,,(um),(um),\n{body}"
    tracks = prwv.read_tracks(saved(text), columns=columns)
    same(tracks, cells())
    assert tracks.units.space == "um"


def boxes(names):
    wide = cells().assign(w=30, h=20).pivot(index="frame", columns="track").swaplevel(axis=1)
    wide = wide[[(cell, part) for cell in range(1, 6) for part in "xywh"]]
    return wide.set_axis([f"{names[cell - 1]}_{part}" for cell, part in wide.columns], axis=1).reset_index()


def test_several_columns_for_each_cell(saved):
    same(prwv.read_tracks(saved(boxes([f"Box_{k}" for k in range(1, 6)]))), cells())


def test_reading_one_of_several_cells_says_so(saved):
    tracks = prwv.read_tracks(saved(boxes("ABCDE")), columns={"track": None, "x": "A_x", "y": "A_y"})
    assert len(tracks) == 1
    assert tracks.source["warnings"][0].startswith("The columns B_x, C_x, D_x, E_x were not read")


def test_the_list_of_the_cell_tracking_challenge_is_named(saved):
    with pytest.raises(prwv.InputError, match=r"Cell Tracking Challenge.*label images"):
        prwv.read_tracks(saved("1 0 4 0\n2 0 3 0\n3 5 9 1\n4 5 8 1\n", "res_track.txt"))


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_option_fills_a_blank_sheet_of_a_sample_sheet(tmp_path, ending):
    for name in "ab":
        with pd.ExcelWriter(tmp_path / f"{name}.xlsx") as book:
            cells().to_excel(book, sheet_name="raw", index=False)
            cells()[:24].to_excel(book, sheet_name="curated", index=False)
    samples = pd.DataFrame({"file": ["a.xlsx", "b.xlsx"], "condition": ["a", "b"], "sheet": ["raw", None]})
    getattr(samples, f"to_{ending.replace('xlsx', 'excel')}")(path := tmp_path / f"samples.{ending}", index=False)
    tracks = prwv.read_tracks(path, sheet="curated")
    assert tracks.labels["condition"].value_counts().to_dict() == {"a": 5, "b": 2}
    assert not any("does not apply" in note for note in tracks.notes)


def test_times_after_a_column_of_names_are_not_taken_for_the_ids(tmp_path):
    rng = np.random.default_rng(3)
    walks = rng.uniform(0, 500, (12, 1, 3)) + rng.normal(size=(12, 15, 3)).cumsum(axis=1)
    rows = [f"cell:{k},{3.0 * i},{x},{y},{z}" for k, walk in enumerate(walks) for i, (x, y, z) in enumerate(walk)]
    path = tmp_path / "nameless.csv"
    path.write_text("\n".join(["col1,col2,col3,col4,col5", *rows]))
    with pytest.raises(prwv.InputError, match="The contents suggest") as error:
        prwv.read_tracks(path)
    tracks = prwv.read_tracks(path, columns=dict(re.findall(r"--column (\w+)=(\w+)", str(error.value))))
    assert (len(tracks), tracks.dims, tracks.interval) == (12, 3, 3)
    assert tracks.positions.sum() == pytest.approx(walks.sum())
