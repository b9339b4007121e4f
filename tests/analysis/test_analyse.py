"""prwv.analyse, its result, and the tables that it writes."""

import json
import math
from itertools import pairwise

import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.io.workbook_writer import write_workbook

QUICK = {"seed": 1, "draws": 500, "cores": 1, "progress": False}
FORMULA = "=1+1"


def walks(seed=1, **given):
    return prwv.simulate(**{"v0": 3, "tau_p": 9, "noise": 0.5, "cells": 10, "frames": 30, "dt": 2} | given, seed=seed)


@pytest.fixture(scope="module", autouse=True)
def no_report():
    """The page takes longer to draw than these fits do to run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("prwv_infer.report._draw", lambda results, folder: {})
        yield


@pytest.fixture(scope="module")
def points():
    """Two conditions with gaps, and one track that never moves."""
    parts = [walks(seed).to_frame().assign(condition=name) for seed, name in enumerate(("007", FORMULA))]
    still = parts[0].query("track == track.iloc[0]").assign(track="SEPT2", **{"x [um]": 5.0, "y [um]": 5.0})
    return pd.concat([*parts, still]).query("frame % 7 != 3")


@pytest.fixture(scope="module")
def result(points, tmp_path_factory):
    return prwv.analyse(points, tmp_path_factory.mktemp("analyse"), models="prw", **QUICK)


def test_the_call_and_the_command_give_identical_results(points, tmp_path):
    points.to_csv(source := tmp_path / "tracks.csv", index=False)
    options = ["--models", "prw", "--every", "2", "--noise", "0.5", "--seed", "1", "--draws", "500", "--cores", "1"]
    assert main(["fit", str(source), "--out", str(tmp_path / "command"), *options]) == 0
    prwv.analyse(source, tmp_path / "call", models=["prw"], every=2, noise=0.5, **QUICK)

    def found(name):
        results = json.loads((tmp_path / name / "results.json").read_text("utf-8"))
        del results["run"]["command"]
        for fit in results["fits"]:
            del fit["sampling_seconds"]
        return results, {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")}

    assert found("call") == found("command")


def test_the_result_gives_its_parts_and_reopens(result):
    again = prwv.Analysis(result.folder)
    assert again.conditions == ["007", FORMULA]
    speeds = again.headline.query("parameter == 'v0'").set_index("condition")["median"]
    assert speeds["007"] == again.fit("007").summary().loc["v0", "median"] != speeds[FORMULA]
    assert (again.comparison(FORMULA).best, again.checks(FORMULA, "prw").model) == ("prw", "prw")
    assert again.contrast.reference == "007"
    pd.testing.assert_frame_equal(
        *(x.astype({"reproduces": float}) for x in (again.tables["headline"], again.headline))
    )
    for shown in (repr(again), again._repr_html_()):
        assert "Compared with 007" in shown
        assert "With one dish for each condition" in shown
    with pytest.raises(prwv.InputError, match="Name one of 007"):
        again.fit()
    with pytest.raises(prwv.InputError, match=r'no fit of "full"\. These results have: prw'):
        again.fit("007", "full")


def test_every_track_has_its_measured_values_and_its_msd(result, points):
    cells = result.tables["cells"].set_index(["condition", "track"])
    curves = result.tables["cell_msd"].set_index(["condition", "track", "lag [min]"])
    assert len(cells) == 21
    assert cells["v0 [um/min]"].isna().tolist() == [track == "SEPT2" for _, track in cells.index]
    for key, track in points.groupby(["condition", "track"]):
        at = dict(zip(track["t [min]"], track[["x [um]", "y [um]"]].to_numpy(), strict=True))
        path = sum(math.dist(at[a], at[b]) for a, b in pairwise(at))
        expected = {"path_length [um]": path, "path_speed [um/min]": path / 58, "duration [min]": 58}
        assert cells.loc[key, list(expected)].to_dict() == pytest.approx(expected)
        squares = [math.dist(at[t], at[t + 6]) ** 2 for t in at if t + 6 in at]
        assert curves.loc[(*key, 6)].tolist() == pytest.approx([np.mean(squares), len(squares)])


def test_the_workbook_holds_every_table_and_text_stays_text(result, tmp_path):
    book = openpyxl.load_workbook(result.folder / "tables.xlsx")
    assert book.sheetnames == list(result.tables)
    labels = {(cell.value, cell.data_type) for cell in book["headline"]["A"][1:]}
    assert labels == {("007", "s"), (FORMULA, "s")}
    assert [cell.value for cell in book["headline"]["C"][1:]] == pytest.approx(result.headline["median"].tolist())
    across = pd.read_excel(result.folder / "tables.xlsx", "cell_msd", engine="calamine")
    curves = result.tables["cell_msd"]
    assert across["msd [um^2] at 6 min"].sum() == pytest.approx(curves[curves["lag [min]"] == 6]["msd [um^2]"].sum())

    texts = ["#N/A", "1-2", "bell\x07", "_x0041_", "@a"]
    write_workbook({"odd": pd.DataFrame({"=a": texts, "x": np.inf})}, tmp_path / "odd.xlsx")
    rows = CalamineWorkbook.from_path(tmp_path / "odd.xlsx").get_sheet_by_name("odd").to_python()
    assert rows == [["=a", "x"], *([text, ""] for text in texts)]


def test_a_users_file_in_an_earlier_folder_is_not_taken_for_ours(tmp_path):
    prwv.analyse(tracks := walks(), tmp_path, models="prw", **QUICK)
    for name in ("results.json", ".prwv-run.json"):
        content = json.loads((tmp_path / name).read_text("utf-8"))
        content["files"].remove("tables.xlsx")
        (tmp_path / name).write_text(json.dumps(content), "utf-8")
    with pytest.raises(prwv.InputError, match=r"tables\.xlsx is in the way"):
        prwv.analyse(tracks, tmp_path, models="prw", overwrite=True, **QUICK)


def test_one_long_track_gets_its_own_estimates(tmp_path):
    result = prwv.analyse(track := walks(cells=1, frames=500), tmp_path / "one", **QUICK)
    rows = result.headline.set_index("parameter")
    for name, truth in {"v0": 3, "median_persistence": 9}.items():
        assert abs(rows.loc[name, "median"] - truth) < 0.8 * (rows.loc[name, "high"] - rows.loc[name, "low"])
    assert result.fit().model.name == "prw"
    assert "nothing can be said about how cells differ" in " ".join(result.warnings)
    with pytest.raises(prwv.InputError, match="can be fitted with prw"):
        prwv.analyse(track, tmp_path / "two", models="prw-v", **QUICK)


def test_one_cell_does_not_stand_for_a_condition(tmp_path):
    parts = [walks(seed, cells=n).to_frame().assign(condition=f"{n} cells") for seed, n in enumerate((10, 9, 1))]
    result = prwv.analyse(pd.concat(parts), tmp_path, models="prw", reference="10 cells", **QUICK)
    assert list(result.contrast.changes) == ["9 cells"]
    assert "cannot stand for a dish" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"dt": "2 min"}, "read already"), ({"dtt": 2}, 'no parameter "dtt"'), ({"seed": -1}, "seed is -1")],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(prwv.InputError, match=message):
        prwv.analyse(walks(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
