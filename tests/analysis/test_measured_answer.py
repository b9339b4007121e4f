"""The measured answer: it leads a run, judges the model, and stands alone in prwv measure."""

import json
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.inference import fitting

QUICK = {"seed": 1, "draws": 500, "cores": 1, "progress": False}


def walks(seed, **given):
    values = {"v0": 1, "tau_p": 10, "noise": 0.3, "cells": 40, "frames": 60, "dt": 2} | given
    return prwv.simulate(**values, seed=seed).to_frame()


def saved(folder):
    return json.loads((folder / "results.json").read_text("utf-8"), parse_constant=pytest.fail)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("prwv_infer.report.write_report", lambda folder: folder / "report.html")


def test_the_command_gives_the_whole_answer_and_fits_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.delattr(fitting, "fit")
    pd.concat(
        walks(10 * day + len(name), v0=v0 * size, drift=drift).assign(condition=name, replicate=f"day {day}")
        for name, v0, drift in (("control", 1, None), ("=drug", 0.5, (0.15, 0)))
        for day, size in enumerate((0.6, 1, 1.6, 1.2))
    ).to_csv(source := tmp_path / "tracks.csv", index=False)
    out = tmp_path / "out"
    assert main(["measure", str(source), "--out", str(out)]) == 0
    found, printed = saved(out), capsys.readouterr().out
    assert printed.startswith("Compared with control, speed is lower in =drug (×0.55, ")
    assert "Velocity along x is higher in =drug (+0.1" in printed
    assert (found["fits"], found["verdicts"]) == ([], [])
    effects = {row["quantity"]: row for row in found["effects"]}
    assert [name for name, row in effects.items() if row["clear"]] == ["speed", "displacement", "velocity_x"]
    assert effects["persistence"]["low"] < 1 < effects["persistence"]["high"]
    assert effects["speed"]["estimate"] == pytest.approx(0.55, abs=0.05)
    assert (effects["velocity_x"]["scale"], effects["speed"]["scale"]) == ("difference", "ratio")

    result, table = prwv.Analysis(out), prwv.measure(prwv.read_tracks(source))
    assert [row["value"] for row in found["measured"]] == table["value"].tolist()
    assert result.tables["measured"]["value"].tolist() == pytest.approx(table["value"].tolist())
    assert len(table) == 2 * 5 * 3
    assert result.tables["cells"]["msd_exponent"].between(0.8, 2).all()
    assert result.conditions == ["=drug", "control"]
    assert "Persistence time was defined as" in result.methods
    assert "over 2 min" in repr(result)
    with pytest.raises(prwv.InputError, match="only measured"):
        result.fit("control")
    page = (out / "report.html").read_bytes()
    assert "Speed over 2 min" in unescape(page.decode())
    assert all((out / "figures" / name).is_file() for name in ("autocorrelation.svg", "effects.svg", "measured.pdf"))
    assert main(["report", str(out)]) == 0
    assert (out / "report.html").read_bytes() == page


def test_fit_prints_the_measured_answer_before_any_fit(tmp_path, capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "fit", interrupt)
    walks(1).to_csv(source := tmp_path / "tracks.csv", index=False)
    assert main(["fit", str(source), "--out", str(tmp_path / "out"), "--interval=4min", "--window=8,24"]) == 130
    printed = capsys.readouterr().out
    assert printed.startswith("Measured speed over 4 min is")
    assert "persistence over lags of 8 to 24 min" in printed


@pytest.mark.parametrize("noise", [0.3, 0.0])
def test_a_drug_that_stops_every_cell_reads_as_that(tmp_path, noise):
    stopped = walks(2, v0=1e-9, noise=noise).round(5)
    pd.concat([walks(1).assign(condition="control"), stopped.assign(condition="drug")]).to_csv(
        source := tmp_path / "tracks.csv", index=False
    )
    command = ["fit", "--seed=1", "--cores=1", "--draws=500"] if noise else ["measure"]
    assert main([*command, str(source), "--out", str(tmp_path / "out")]) == 0
    result = prwv.Analysis(tmp_path / "out")
    assert result.findings[0].startswith("The cells of drug do not move")
    assert "speed is lower in drug" in result.findings[1]
    everything = (
        repr(result) + result._repr_html_() + "".join(each["text"] for each in saved(result.folder)["verdicts"])
    )
    assert not any(words in everything for words in ("no clear change", "shorter interval", "frame rate"))


def test_a_model_that_misses_a_second_time_scale_is_not_to_be_quoted(tmp_path, no_report):
    size = {"cells": 60, "frames": 100, "dt": 1}
    quick = prwv.simulate(v0=1.5, tau_p=1.5, noise=0.1, seed=1, **size)
    both = replace(quick, positions=quick.positions + prwv.simulate(v0=0.9, tau_p=40, seed=2, **size).positions)
    points = pd.concat([walks(3, **size).assign(condition="control"), both.to_frame().assign(condition="two scales")])
    result = prwv.analyse(points, tmp_path, models="prw", **QUICK)
    control, mixed = saved(tmp_path)["verdicts"]
    assert (control["reproduces"], mixed["reproduces"]) == (True, False)
    results = {row["quantity"]: row["result"] for row in mixed["reproduction"]}
    assert (results["speed"], results["persistence"]) == ("within", "beyond")
    assert result.warnings[0].startswith("The model misses some of what was measured in two scales.")
    assert "do not quote the fitted persistence" in result.warnings[0]
    (opinion,) = saved(tmp_path)["measurement"]["second_opinion"]
    assert all(words in opinion for words in ("ratios disagree", "persistence in two scales"))


def test_noise_in_one_condition_is_named_as_a_cause_of_disagreement(tmp_path, no_report):
    points = pd.concat([walks(1).assign(condition="control"), walks(2, noise=1.5).assign(condition="noisy")])
    result = prwv.analyse(points, tmp_path, models="prw", **QUICK)
    assert "speed" in result.findings[0].partition("higher")[0]
    assert "free of the error of each position, disagree with the measured ones" in repr(result)
    speeds = prwv.measure(prwv.read_tracks(points)).query("quantity == 'speed'")["value"]
    assert saved(tmp_path)["effects"][0]["estimate"] == pytest.approx(np.divide(*speeds[::-1]))


def test_tracks_of_unlike_lengths_are_warned_of(tmp_path, no_report):
    points = pd.concat([walks(1).assign(condition="control"), walks(2, frames=20).assign(condition="brief")])
    result = prwv.analyse(points, tmp_path, models="prw", **QUICK)
    assert any("half as long in brief as in control" in text for text in result.warnings)
