"""The further columns of tables and sample sheets."""

import numpy as np
import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer.io import write_tracks

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def dish(seed, **columns):
    return prwv.simulate(v0=1, tau_p=9, cells=4, frames=12, dt=2, seed=seed).to_frame().assign(**columns)


def table():
    keys = [(strain, oxygen, day) for strain in ("WT", "=KO") for oxygen in (0.5, 21) for day in "ab"]
    return pd.concat(dish(n, strain=s, oxygen=o, replicate=day, camera="A") for n, (s, o, day) in enumerate(keys))


def test_columns_that_divide_the_tracks_become_variables_and_survive_saving(tmp_path):
    points = table().assign(area=lambda t: np.arange(len(t)) % 3)
    points.to_csv(tmp_path / "comma.csv", index=False, sep=";", decimal=",")
    tracks = prwv.read_tracks(tmp_path / "comma.csv")
    assert len(tracks) == 32  # The IDs recur, and only both factors together tell the dishes apart.
    assert tracks.variables.value_counts().to_dict() == {(s, o): 8 for s in ("WT", "=KO") for o in ("0.5", "21")}
    own = tracks.select(strain="=KO", oxygen="0.5", replicate="b")
    assert own.positions == pytest.approx(dish(5)[["x [um]", "y [um]"]].to_numpy())
    write_tracks(tracks, tmp_path / "tidy.csv")
    assert ",=KO" not in (tmp_path / "tidy.csv").read_text()
    assert prwv.read_tracks(tmp_path / "tidy.csv").variables.equals(tracks.variables)
    assert 'add --design "strain * oxygen".' in tracks.notes[-1]


def test_variables_follow_their_tracks_through_shuffling_and_cutting():
    points = table().assign(movie=lambda t: t["strain"] + t["oxygen"].astype(str))
    points["x [um]"] += 1000 * (points["strain"] == "WT")
    tracks = prwv.read_tracks(points.sample(frac=1, random_state=1), max_step=3, max_tracks=30)
    assert any("#" in name for name in tracks.labels["track"])
    assert ((tracks.variables["strain"] == "WT") == (tracks.positions[tracks.offsets[:-1], 0] > 500)).all()


def test_a_column_that_names_the_conditions_is_a_variable_too():
    tracks = prwv.read_tracks(table(), columns={"condition": "strain"})
    assert tracks.variables["strain"].tolist() == tracks.labels["condition"].tolist()


def test_a_sample_sheet_needs_only_files_and_variables(tmp_path):
    for n in range(4):
        dish(n).to_csv(tmp_path / f"{n}.csv", index=False)
    (tmp_path / "sheet.csv").write_text("file;Dose [µM]\n0.csv;0\n1.csv;0,1\n2.csv;1\n3.csv;10\n", "utf-8")
    tracks = prwv.read_tracks(tmp_path / "sheet.csv")
    assert dict(zip(tracks.labels["movie"], tracks.variables["Dose [µM]"], strict=True)) == dict(
        zip("0123", ("0", "0.1", "1", "10"), strict=True)
    )
    assert "add --dose Dose." in tracks.notes[-1]
