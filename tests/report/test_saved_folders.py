"""Folders that each release wrote still open, whole. Each archive holds the same small experiment."""

import json
from html import unescape
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

import prwv_infer as prwv
from prwv_infer.report import write_report
from prwv_infer.words import number

ARCHIVES = sorted((Path(__file__).parents[1] / "saved").glob("folder_*.zip"))


def test_there_is_an_archive_of_each_kind():
    assert len(ARCHIVES) >= 5


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.stem)
def test_an_earlier_folder_opens_and_gives_its_report(archive, tmp_path):
    with ZipFile(archive) as opened:
        opened.extractall(tmp_path)
    saved, result = json.loads((tmp_path / "results.json").read_text("utf-8")), prwv.Analysis(tmp_path)
    page = unescape(write_report(tmp_path).read_text("utf-8"))
    assert len(result.conditions) > 1
    assert result.findings[0].split()[0] in repr(result) + result._repr_html_()
    assert "We analysed" in result.methods
    for row in saved.get("measured", ()):
        assert not row["resolved"] or row["replicate"] or number(row["value"]) in page
    for text in (*saved["data"]["warnings"], *(saved["contrast"] or {}).get("warnings", ())):
        assert text in result.warnings
    for fit in saved["fits"]:
        median = fit["parameters"]["v0"]["median"]
        assert np.median(result.fit(fit["condition"]).draws("v0")) == pytest.approx(median, rel=0.01)
        assert median in result.headline["median"].tolist()
        assert result.checks(fit["condition"]).model == result.comparison(fit["condition"]).best == "prw"
