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


def opened_with(tmp_path, release, change):
    """The folder of an earlier release, after a `change` to its results."""
    with ZipFile(ARCHIVES[0].with_stem(f"folder_{release}")) as opened:
        opened.extractall(tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text("utf-8"))
    change(saved)
    (tmp_path / "results.json").write_text(json.dumps(saved), "utf-8")
    return prwv.Analysis(tmp_path)


def test_no_doubt_of_an_earlier_verdict_is_lost(tmp_path):
    def doubt(saved):
        verdict = saved["verdicts"][0]
        verdict["warnings"].append("The cells circle.")
        verdict["findings"].append({"kind": "forgone", "outcome": "", "answer": None, "text": "States were left out."})

    assert {"The cells circle.", "States were left out."} <= set(opened_with(tmp_path, "3d95c80", doubt).warnings)


def test_a_pareto_k_that_is_unknown_is_not_shown_as_a_number(tmp_path):
    def forget(saved):
        for fit in saved["fits"]:
            fit["importance"]["pareto_k"] = None

    opened_with(tmp_path, "044ca62", forget)
    assert '<td class="n">unknown' in write_report(tmp_path).read_text("utf-8")


def test_the_methods_claim_no_comparison_for_a_fit_that_has_no_verdict(tmp_path):
    result = opened_with(tmp_path, "044ca62", lambda saved: saved["verdicts"].pop())
    assert "cross-validation" not in result.methods
