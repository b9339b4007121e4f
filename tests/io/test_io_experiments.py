"""Several files, conditions and replicates, the filters, and prwv inspect."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from walks_for_io import by_track, quietly, said, save_workbook, tidy

from prwv_infer import InputError
from prwv_infer.cli import main


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(folder, *names):
    """Uncalibrated movies of three tracks each."""
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table = tidy(seed=seed).set_axis(["track", "frame", "x", "y"], axis=1)
        table.assign(frame=table["frame"] // 2).to_csv(folder / name, index=False)


def groups(tracks):
    return tracks.labels.drop(columns="track").drop_duplicates().to_numpy().tolist()


def test_ids_belong_to_their_file(tmp_path):
    save(tmp_path, "b.csv", "a.csv")
    tracks = quietly(["b.csv", "a.csv"])
    assert (len(tracks), groups(tracks)) == (6, [["a"], ["b"]])
    assert tracks.fingerprint == quietly(tmp_path.glob("*.csv")).fingerprint
    assert [file["name"] for file in json.loads(json.dumps(tracks.source))["files"]] == ["b.csv", "a.csv"]


@pytest.mark.parametrize("source", ["run", ["run/drug", "run/control/"]])
def test_folders_are_conditions_and_files_are_replicates(tmp_path, source):
    save(tmp_path, "run/control/day1.csv", "run/control/day2.csv", "run/drug/day1.csv")
    (tmp_path / "run/drug/edges.csv").write_text("TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID\n0,1,2\n")
    (tmp_path / "run/drug/movie.tif").write_bytes(b"II*\0")
    tracks = quietly(source)
    assert [group[:2] for group in groups(tracks)] == [["control", "day1"], ["control", "day2"], ["drug", "day1"]]
    assert said(tracks, "edges.csv")
    save(tmp_path, "run/earlier/figures/tracks.csv")
    (tmp_path / "run/earlier/.prwv-run.json").write_text("{}")
    assert groups(quietly(source)) == groups(tracks)
    (tmp_path / "run/drug/day2.csv").write_text("track,frame,x,y\n1,0,oops,0\n")
    with pytest.raises(InputError, match=r"day2\.csv, line 2"):
        quietly(source)


def test_sheets_are_conditions_and_can_be_picked(tmp_path):
    sheets = {name: [list(tidy()), *tidy(seed=seed).to_numpy().tolist()] for seed, name in enumerate(["wt", "ko"])}
    path = save_workbook(tmp_path / "book.xlsx", {"Read me": [["Tracked on Monday"]]} | sheets)
    assert groups(quietly(path)) == [["ko", "ko"], ["wt", "wt"]]
    assert quietly(path, sheet="wt").fingerprint == quietly(tidy()).fingerprint
    with pytest.raises(InputError, match="The sheets are: Read me, wt, ko"):
        quietly(path, sheet="KO2")


def test_sample_sheet_calibrates_each_movie(tmp_path):
    save(tmp_path, "run/a.csv", "run/more/b.csv")
    text = "File;Condition;Replicate;dt;Pixel size (µm)\na.csv;None;1;30 s;0,5\n\nmore\\b.csv;drug;1;;2\n"
    (tmp_path / "run/samples.csv").write_text(text, "cp1252")
    tracks = quietly("run/samples.csv", dt="3 min")
    for condition, file, dt, size in (("None", "run/a.csv", 0.5, 0.5), ("drug", "run/more/b.csv", 3, 2)):
        part, table = tracks.select(condition=condition, replicate="1"), pd.read_csv(file)
        np.testing.assert_allclose(part.t, table["frame"] * dt)
        np.testing.assert_allclose(part.positions, table[["x", "y"]] * size)
    assert list(quietly(tracks.to_frame().drop(columns="frame")).frame) == list(tracks.frame)
    with pytest.raises(InputError, match="Calibrate them"):
        quietly("run/samples.csv")


def test_sample_sheet_gives_one_file_its_columns_and_takes_the_guard_off_a_label(tmp_path):
    save(tmp_path, "a.csv")
    (table := pd.read_csv("a.csv")).iloc[:, ::-1].to_csv("b.csv", index=False, header=False)
    sheet = "file,condition,column roles\na.csv,'+FGF,\nb.csv,'-FGF,{}\n"
    (tmp_path / "samples.csv").write_text(sheet.format("track=4 frame=3 x=2 y=1 z="))
    for condition in ("+FGF", "-FGF"):
        np.testing.assert_allclose(quietly("samples.csv").select(condition=condition).positions, table[["x", "y"]])
    (tmp_path / "samples.csv").write_text(sheet.format("cell=4"))
    with pytest.raises(InputError, match=r"line 3: the column roles are .* Give column numbers"):
        quietly("samples.csv")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.csv,x,2", "line 2: dt .* with its unit"),
        ("b.csv,x,", "line 2: there is no file"),
        ("a.csv,x,\na.csv,y,", "given twice"),
        ("a.csv,x,\na.csv,,", "line 3: condition is empty"),
        ("samples.csv,x,", "no column of positions"),
        ("", "lists no files"),
    ],
)
def test_bad_sample_sheets(tmp_path, rows, message):
    save(tmp_path, "a.csv")
    (tmp_path / "samples.csv").write_text(f"file,condition,dt\n{rows}")
    with pytest.raises(InputError, match=message):
        quietly("samples.csv")


def test_movies_that_do_not_go_together():
    with pytest.raises(InputError, match="2-D, but DataFrame 2 is 3-D"):
        quietly([tidy(), tidy(dims=3)])
    with pytest.raises(InputError, match="Some files have a condition, but not DataFrame 2"):
        quietly([tidy().assign(condition="a"), tidy(seed=1)])
    assert said(quietly([tidy(), tidy()]), "seem to hold the same tracks")


def test_window_and_thinning_go_by_time_not_by_row():
    tracks = quietly(tidy(2, 12).drop([2, 3]), start="120 s", end=20, every=2)
    assert [[point[0] for point in points] for points in by_track(tracks).values()] == [
        [2, 10, 14, 18],
        [2, 6, 10, 14, 18],
    ]
    assert tracks.source["filters"].items() >= {"start": "120 s", "end": 20, "every": 2, "min_points": 3}.items()


@pytest.mark.parametrize("option", [{"cut_jumps": True}, {"max_step": "0.1 mm"}])
def test_cutting_at_jumps(option):
    table = tidy(5, 20)
    table.loc[8:19, "x [um]"] += 300
    tracks = quietly(table, **option)
    assert dict(zip(tracks.labels["track"], tracks.lengths, strict=True)) == {"1#1": 8, "1#2": 12} | dict.fromkeys(
        "2345", 20
    )
    assert said(tracks, "Cut the tracks at 1 step")


def test_min_extent():
    table = tidy(3, 20)
    table.loc[table["track"] == 2, ["x [um]", "y [um]"]] *= 0.001
    assert list(quietly(table, min_extent=3).labels["track"]) == ["1", "3"]


def test_random_subset_is_per_condition_and_seeded():
    table = tidy(30)
    table["condition"] = np.where(table["track"] > 3, "many", "few")
    first, again, other = (
        quietly(source, max_tracks=5, subset_seed=seed) for source, seed in ((table, 1), (table[::-1], 1), (table, 2))
    )
    assert first.labels["condition"].value_counts().to_dict() == {"many": 5, "few": 3}
    assert first.fingerprint == again.fingerprint != other.fingerprint


def test_inspect_describes_warns_and_writes(tmp_path, capsys):
    table = tidy(4, 30).drop([5, *range(91, 120)]).rename(columns={"x [um]": "u", "y [um]": "y"})
    (table.assign(u=table["u"] // 20, y=table["y"] // 20)).to_csv("in.csv")
    command = ["inspect", "in.csv", "--column", "x=u", "--pixel-size", "20um", "--to", "out.csv"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    for words in ("tidy table", "x = u", "3 in 2-D", "um and min", "29 to 30", "1 in 1 of the tracks", "1 of 4 tracks"):
        assert words in out
    assert "of the steps are zero" in err
    assert (tmp_path / "out.csv").read_text().startswith("track,frame,t [min],x [um],y [um]\n")
    assert main(command) == 2
    assert main([*command, "--overwrite"]) == 0
    assert main([*command[:-1], "in.csv", "--overwrite"]) == 2
    assert "u" in pd.read_csv("in.csv")


def test_inspect_loads_neither_pymc_nor_matplotlib(tmp_path):
    save(tmp_path, "a.csv")
    script = (
        "import sys, prwv_infer.cli as c; c.main(['inspect', 'a.csv']); print({'pymc', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("set()\n")
