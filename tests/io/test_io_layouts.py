"""The same three cells, arranged as people and programs arrange them, and the way out of each refusal."""

import bz2
import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat
from walks_for_io import quietly, said, save_workbook, walks

from prwv_infer import InputError
from prwv_infer.cli import main
from prwv_infer.io import reading, sources, workbook_worker, workbooks

CELLS = walks(3, 9).round(2)
HEADER = ["track", "frame", "x", "y"]
ROWS = [[k + 1, f, *point] for k, cell in enumerate(CELLS.tolist()) for f, point in enumerate(cell)]
TABLE = pd.DataFrame(ROWS, columns=HEADER)
WIDE = np.hstack(list(CELLS)).tolist()
BLOCKS = [ROWS[:9], ROWS[9:18], ROWS[18:]]


def assert_cells(tracks, interval=1):
    np.testing.assert_array_equal(tracks.positions, CELLS.reshape(-1, 2))
    np.testing.assert_allclose(tracks.steps()[1], np.full(24, interval))


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def read(rows, **options):
        if request.param == "xlsx":
            return quietly(save_workbook(tmp_path / "t.xlsx", {"Sheet1": rows}), **options)
        lines = [",".join("" if cell is None else str(cell) for cell in row) for row in rows]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return quietly(tmp_path / "t.csv", **options)

    return read


def stacked(heading, cells):
    return [row for k, block in enumerate(BLOCKS) for row in [*heading(k), *map(cells, block), []]]


IMARIS = ["Position X", "Position Y", "Unit", "Time", "TrackID", "Track ID", "Time(sec)", "X", 5, 0.5]
LAYOUTS = {
    "numbered pairs": [["Frame", "X1", "Y1", "X2", "Y2", "X3", "Y3"], *([f, *row] for f, row in enumerate(WIDE))],
    "all x, then all y": [[f"cell {k} {a}" for a in "xy" for k in "123"], *(row[::2] + row[1::2] for row in WIDE)],
    "titles above pairs": [["a", None, "b", None, "c"], ["X", "Y"] * 3, *WIDE],
    "blocks side by side": [[*HEADER, None] * 3, *([*a, None, *b, None, *c] for a, b, c in zip(*BLOCKS, strict=True))],
    "one ID in each block": [
        HEADER * 3,
        *([v for row in rows for v in (1, *row[1:])] for rows in zip(*BLOCKS, strict=True)),
    ],
    "Icy": stacked(lambda k: [["track #", k], [None, None, *"txyz", "virtual"]], lambda r: [None, None, *r[1:], 0, 0]),
    "a block for each cell": stacked(lambda k: [[f"Cell {k}"], HEADER[1:]], lambda row: row[1:]),
    "repeated header": stacked(lambda k: [HEADER, [None, None, "(um)", "(um)"]], list),
    "repeated header and ID": stacked(lambda k: [HEADER], lambda row: [1, *row[1:]]),
    "a header on each page": [HEADER, *ROWS[:13], [name.upper() for name in HEADER], *ROWS[13:]],
    "ID on the first row": [[*HEADER, "condition"], *([None, *r[1:]] if r[1] else [*r, "wt"] for r in ROWS)],
    "trackpy with its index": [["frame", "particle", "frame", "x", "y", "particle"], *([r[1], *r, r[0]] for r in ROWS)],
    "Imaris with helper columns": [
        ["Position", None, "interval", 0.5, 4, 1],
        IMARIS,
        *([x, y, "um", f, 10**9 + k, 4 - k, f / 2, 0, 0, 0] for k, f, x, y in ROWS),
    ],
    "inf for a lost cell": [HEADER, *ROWS, [3, 9, "inf", "inf"], [3, 10, "-Infinity", "Inf"]],
    "synonyms": [["Object ID", "Time", "x-axis", "Y Coordinate"], *ROWS],
    "rows and columns": [["ID of track", "time index", "cell row", "cell col"], *([k, f, y, x] for k, f, x, y in ROWS)],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    assert_cells(read(LAYOUTS[name]))


def test_cells_side_by_side_keep_their_names_gaps_and_clock(read):
    rows = [[None, None, *WIDE[0][2:]], *WIDE[1:4], [*WIDE[4][:4], None, None], *WIDE[5:]]
    tracks = read([["a", None, "b", None, "c"], ["X", "Y"] * 3, *rows])
    assert list(tracks.labels["track"]) == ["a", "b", "c"]
    assert list(tracks.t) == [*range(1, 9), *range(9), 0, 1, 2, 3, 5, 6, 7, 8]


def test_a_block_that_copies_another_is_not_counted_twice(read):
    rows = [HEADER * 2, *([k, f, x, y, k, f, (x - CELLS[k - 1, 0, 0]) / 2, y / 2] for k, f, x, y in ROWS)]
    with pytest.raises(InputError, match=r"count twice.*--column x=3 --column y=4"):
        read(rows)
    assert_cells(read(rows, columns={"x": 3, "y": 4}))


def test_corners_of_a_box_are_not_two_cells(read):
    rows = [["track", "frame", "x1", "y1", "x2", "y2"], *([*row, 1, 2] for row in ROWS)]
    assert_cells(read(rows))  # The second corner never moves.
    rows = [rows[0], *([*row, row[2] + 5, row[3] + 5] for row in ROWS)]
    with pytest.raises(InputError, match="--column x=x1 --column y=y1"):
        read(rows)
    assert_cells(read(rows, columns={"x": "x1", "y": "y1"}))


def test_a_second_table_in_other_units_is_refused(read):
    with pytest.raises(InputError, match=r'x is "\(nm\)"'):
        read(stacked(lambda k: [HEADER, [None, None, *["(nm)" if k else "(um)"] * 2]], list))


def test_like_columns_that_differ_need_a_choice(read):
    rows = [[*HEADER, "frame"], *([*row, 2 * row[1]] for row in ROWS)]
    with pytest.raises(InputError, match="--column frame=2"):
        read(rows)
    assert_cells(read(rows, columns={"frame": 2}))


@pytest.mark.parametrize("missing", [["track"], ["frame"], ["track", "frame"]])
def test_a_table_without_ids_or_times_is_read_on_request(missing):
    table = TABLE[: 9 if len(missing) > 1 else None].drop(columns=missing)
    with pytest.raises(InputError, match=".*".join(f"add --column {role}=|'{role}': None" for role in missing[-1:])):
        quietly(table)
    assert quietly(table, columns=dict.fromkeys(missing)).fingerprint == quietly(TABLE[: len(table)]).fingerprint


def test_spots_without_a_track_get_no_id_from_above():
    untracked = TABLE.assign(track=TABLE["track"].where(TABLE["track"] == 1))
    assert list(quietly(untracked).lengths) == [9]


def test_btrack_properties_without_a_header(tmp_path):
    lines = [f"{k}.0 {f}.0 {x} {y} 0.0 {k} {k} 5.0 0.0 0.0 51.8" for k, f, x, y in ROWS]
    text = "\n".join(["ID t x y z parent root state generation dummy", *lines])
    (tmp_path / "t.bz2").write_bytes(bz2.compress(text.encode(), 1))
    assert_cells(quietly(tmp_path / "t.bz2"))


def test_motilitylab_and_icy_particulars():
    table = TABLE.set_axis(["Tracking ID", "Timepoint", "X pos (µm)", "Y pos (µm)"], axis=1)
    assert_cells(quietly(table.assign(**{"Time (sec)": 30 * TABLE["frame"]})), 0.5)
    icy = pd.DataFrame({"t": range(4), "x": [0, 1, 2, 3], "y": [0, 2, 4, 6], "virtual": [0, 1, 0, 0]})
    assert list(quietly(icy).t) == [0, 2, 3]


def test_geff_from_laptrack_has_axes_without_types(tmp_path):
    group = pytest.importorskip("zarr").open_group(tmp_path / "g.geff", mode="w")
    group.attrs["geff"] = {"axes": [{"name": name, "type": None} for name in ("frame", "y", "x")]}
    group["nodes/ids"] = np.arange(27)
    group["edges/ids"] = np.array([[k, k + 1] for k in range(27) if k % 9 < 8])
    for name in HEADER[1:]:
        group[f"nodes/props/{name}/values"] = TABLE[name].to_numpy()
    pieces = quietly(tmp_path / "g.geff").positions.reshape(3, 9, 2)
    assert sorted(pieces.tolist()) == sorted(CELLS.tolist())


START = datetime.datetime(2025, 3, 31, 23, 54)
SPELLINGS = {
    "date": lambda time: time,
    "time of day": datetime.datetime.time,
    "duration": lambda time: time - START + datetime.timedelta(hours=23, minutes=57),
    "ISO": "{:%Y-%m-%dT%H:%M:%S.000+02:00}".format,
    "day first": "{:%d.%m.%Y %H:%M:%S}".format,
    "American": "{:%m/%d/%Y %I:%M:%S %p}".format,
}


def timed(spell, header="time"):
    return [
        ["track", header, "x", "y"],
        *([k, spell(START + datetime.timedelta(seconds=90 * f)), x, y] for k, f, x, y in ROWS),
    ]


@pytest.mark.parametrize("name", SPELLINGS)
def test_dates_and_clock_times_across_midnight(tmp_path, name):
    header, *rows = timed(SPELLINGS[name], "Timestamp")
    table = pd.DataFrame(rows[::-1], columns=header)
    table.to_csv(tmp_path / "t.csv")
    for source in (table, tmp_path / "t.csv", save_workbook(tmp_path / "t.xlsx", {"a": [header, *rows]})):
        assert_cells(quietly(source), 1.5)


def test_times_that_can_be_read_in_two_ways(read):
    def short(time):
        return "{}:{:02}".format(*divmod((time - START).seconds, 60))

    assert said(read(timed(short)), "may be h:min or min:s")
    assert_cells(read(timed(short), time_unit="min"), 1.5)
    assert_cells(read(timed(short), time_unit="h"), 90)
    assert_cells(read(timed(short, "time (mm:ss)")), 1.5)
    assert_cells(read(timed(short, "time (hh:mm)")), 90)
    with pytest.raises(InputError, match=r"order of day and month.*like 2025-03-04 23:48:00"):
        read(timed(lambda time: f"{time + datetime.timedelta(days=3):%d/%m/%Y %H:%M:%S}"))
    assert_cells(read(timed(lambda time: f"{time + datetime.timedelta(days=3):%Y-%m-%d %H:%M:%S}")), 1.5)
    with pytest.raises(InputError, match=r'29: time is "soon"'):
        read([*timed(str), [3, "soon", 0, 0]])


def test_a_matrix_of_x_is_refused_with_a_layout_that_works(read):
    with pytest.raises(InputError, match=r"matrix.*X1, Y1, X2, Y2"):
        read(CELLS[..., 0].tolist())
    assert_cells(read([["X1", "Y1", "X2", "Y2", "X3", "Y3"], *WIDE]))


def test_a_matlab_file_is_named_and_its_matrix_is_read_as_text(tmp_path):
    savemat(tmp_path / "t.mat", {"tracks": ROWS})
    with pytest.raises(InputError, match=r"a MATLAB file.*ID, frame, x and y: writematrix"):
        quietly(tmp_path / "t.mat")
    np.savetxt(tmp_path / "t.csv", loadmat(tmp_path / "t.mat")["tracks"], "%.15g", ",")
    assert_cells(quietly(tmp_path / "t.csv"))


@pytest.mark.parametrize(("kind", "save"), [("pickle", "to_pickle"), ("JSON", "to_json"), ("Feather", "to_feather")])
def test_other_files_are_named(tmp_path, kind, save):
    getattr(TABLE, save)(tmp_path / "t")
    with pytest.raises(InputError, match=f"{kind}.*(CSV|to_csv)"):
        quietly(tmp_path / "t")
    TABLE.to_csv(tmp_path / "t")
    assert_cells(quietly(tmp_path / "t"))


def test_patterns_are_expanded_without_a_shell(tmp_path):
    (folder := tmp_path / "day [1]").mkdir()
    for k, cell in TABLE.groupby("track"):
        cell.to_csv(folder / f"{k}.csv")
    (folder / "~$1.csv").write_bytes(b"\0")
    assert_cells(quietly(folder / "*.csv"))
    before = (folder / "1.csv").read_text()
    assert main(["inspect", str(folder / "?.csv"), "--to", str(folder / "1.csv"), "--overwrite"]) == 2
    assert (folder / "1.csv").read_text() == before
    with pytest.raises(InputError, match=r"\*\.tsv: there is no such file"):
        quietly(folder / "*.tsv")


def test_a_sheet_that_understates_its_size(tmp_path, monkeypatch):
    book = save_workbook(io.BytesIO(), {"a": [HEADER, *ROWS, [None] * 99 + ["stray"]]})
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:CV29"', b'ref="A1"'))
    monkeypatch.setattr(workbooks, "MAX_SHEET_CELLS", 1000)
    with pytest.raises(InputError, match=r"too large.*new workbook"):
        quietly(tmp_path / "t.xlsx")
    assert_cells(quietly(save_workbook(tmp_path / "t.xlsx", {"a": [HEADER, *ROWS]})))


def test_running_out_of_memory_is_a_message(tmp_path, monkeypatch):
    (tmp_path / "dies.py").write_text("import os; os._exit(137)")
    monkeypatch.setattr(workbook_worker, "__file__", str(tmp_path / "dies.py"))
    with pytest.raises(InputError, match="too large for the memory"):
        quietly(save_workbook(tmp_path / "t.xlsx", {"a": [HEADER, *ROWS]}))
    monkeypatch.setattr(reading, "assemble", lambda *_: np.empty(2**55))
    with pytest.raises(InputError, match="do not fit in memory"):
        quietly(TABLE)


def test_values_in_the_lists_of_a_parquet_file_count_towards_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 5000)
    TABLE.assign(outline=[[0] * 100] * 27).to_parquet(tmp_path / "t")
    with pytest.raises(InputError, match=r"more than the limit.*Export only"):
        quietly(tmp_path / "t")
    TABLE.assign(track=TABLE["track"].astype(str)).to_parquet(tmp_path / "t")
    assert_cells(quietly(tmp_path / "t"))
