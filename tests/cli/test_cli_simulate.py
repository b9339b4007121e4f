import json
import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from prwv_infer import read_tracks, simulate
from prwv_infer.cli import main

ROOT = Path(__file__).parents[2]
COMMAND = shlex.split("simulate --v0 3.7 --tau-p 9.49 --cells 12 --frames 8 --dt 2")
EXAMPLES = [line for line in (ROOT / "data" / "README.md").read_text("utf-8").splitlines() if line.startswith("prwv ")]


@pytest.mark.parametrize("name", ["cells.csv", "cells.csv.gz"])
def test_the_files_hold_what_the_library_simulates(name, tmp_path):
    options = shlex.split("--b 2 --speed-spread 0.3 --correlation -0.5 --drift 1 -2 --drift 0 3 --missing 0.2 --seed 5")
    assert main([*COMMAND, *options, "--out", str(tmp_path / name)]) == 0
    truth = json.loads((tmp_path / "cells.truth.json").read_text())
    assert truth["model"] == "prw-vs+correlation+drift"
    assert truth["parameters"]["drift"] == [[1, -2], [0, 3]]
    expected = simulate(**truth["parameters"], cells=12, frames=8, dt=2, missing=0.2, seed=5)
    tracks = read_tracks(tmp_path / name)
    np.testing.assert_allclose(tracks.positions, expected.positions, rtol=1e-12)
    assert truth["cells"]["track"] == list(tracks.labels["track"].astype(int))
    assert truth["cells"]["persistence"] == list(expected.truth["persistence"])


@pytest.mark.parametrize("existing", ["a.csv", "a.truth.json"])
def test_nothing_is_written_over_either_file_without_the_flag(existing, tmp_path, capsys):
    (tmp_path / existing).write_text("precious")
    command = [*COMMAND, "--out", str(tmp_path / "a.csv")]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "precious"}
    assert main([*command, "--overwrite"]) == 0
    assert (tmp_path / existing).read_text() != "precious"


@pytest.mark.parametrize(("options", "message"), [("--b -1 --out a.csv", "b is -1"), ("--out a.xlsx", ".csv or")])
def test_bad_options_give_one_message_and_no_file(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*COMMAND, *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", sorted((ROOT / "data").glob("simulated_*.csv")), ids=lambda path: path.stem)
@pytest.mark.skipif("RESEED" in os.environ, reason="The saved examples have the seeds as they are.")
def test_each_example_is_what_its_command_makes(path, tmp_path, monkeypatch):
    (command,) = (line for line in EXAMPLES if path.name in line)
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)[1:]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "data" / path.name), pd.read_csv(path))
    made, kept = (json.loads((top / "data" / f"{path.stem}.truth.json").read_text()) for top in (tmp_path, ROOT))
    pd.testing.assert_frame_equal(pd.DataFrame(made.pop("cells")), pd.DataFrame(kept.pop("cells")))
    assert made == kept
