"""One new file is all that a term needs."""

import json

import numpy as np
import pytest
from intervals import agrees
from toy_term import BREATHING

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.io import write_tracks
from prwv_infer.model import terms

WALK = {"v0": 2.0, "tau_p": 8.0, "noise": 0.3}


@pytest.fixture
def breathing():
    terms.register(BREATHING)
    yield
    del terms.KNOWN["breathing"], terms.TERMS["breathing"], terms.PARAMETERS["breath"], terms.QUANTITIES["breath"]


@pytest.mark.usefixtures("breathing")
def test_a_toy_term_is_simulated_fitted_checked_and_reported(tmp_path):
    tracks = prwv.simulate(**WALK, breath=2, cells=30, frames=40, dt=2, dims=3, seed=1)
    same = WALK | {"noise_z": np.hypot(0.3, 2)}
    np.testing.assert_allclose(prwv.log_likelihood(tracks, **WALK, breath=2), prwv.log_likelihood(tracks, **same))
    assert prwv.theory.msd(4, **WALK, breath=2, dims=3) == pytest.approx(prwv.theory.msd(4, **same, dims=3))
    assert "breath" in prwv.build_model(tracks, "prw+breathing").named_vars

    write_tracks(tracks, tmp_path / "tracks.csv")
    options = ["--models", "prw,prw+breathing", "--seed", "1", "--cores", "1", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "tracks.csv"), *options]) == 0
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (results["verdicts"][0]["best"], results["verdicts"][0]["adequate"]) == ("prw+breathing", True)
    assert agrees(results["fits"][1]["parameters"]["breath"], 2)
    page = (tmp_path / "out/report.html").read_text()
    assert "a focus that breathes" in page
    assert "Error along z from the focus" in page
