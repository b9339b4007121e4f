"""The measured answer: it leads a run, judges the model, and stands alone in prwv measure."""

import json
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from intervals import agrees

import prwv_infer as prwv
from prwv_infer.cli import main
from prwv_infer.inference import fitting
from prwv_infer.measurement.quantities import QUANTITIES, Quantity

QUICK = {"seed": 1, "draws": 500, "cores": 1, "progress": False}


def walks(seed, **given):
    values = {"v0": 1, "tau_p": 10, "noise": 0.3, "cells": 40, "frames": 60, "dt": 2} | given
    return prwv.simulate(**values, seed=seed).to_frame()


def saved(folder):
    return json.loads((folder / "results.json").read_text("utf-8"), parse_constant=pytest.fail)


def affecting(folder):
    return {row["code"]: (row["affects"], row["conditions"]) for row in saved(folder)["diagnostics"]}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("prwv_infer.report._draw", lambda results, folder: {})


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
    assert printed.startswith("Compared with control, speed is lower in =drug (×0.")
    assert "Velocity along x is higher in =drug (+0." in printed
    assert (found["fits"], found["verdicts"]) == ([], [])
    effects = {row["quantity"]: row for row in found["effects"]}
    assert all(effects[name]["clear"] for name in ("speed", "displacement", "velocity_x"))
    assert all(agrees(effects[name], truth) for name, truth in {"velocity_x": 0.15, "velocity_y": 0}.items())
    assert agrees(effects["persistence"], 1)
    assert effects["speed"]["estimate"] == pytest.approx(0.55, abs=0.05)
    assert (effects["velocity_x"]["scale"], effects["speed"]["scale"]) == ("difference", "ratio")

    result, table = prwv.Analysis(out), prwv.measure(prwv.read_tracks(source))
    assert [row["value"] for row in found["measured"]] == table["value"].tolist()
    assert result.tables["measured"]["value"].tolist() == pytest.approx(table["value"].tolist())
    assert len(table) == 2 * 5 * 10
    assert result.tables["cells"]["msd_exponent"].between(0.8, 2).all()
    first = pd.read_csv(source).groupby(["condition", "replicate", "track"])["x [um]"].first()
    assert sorted(result.tables["cells"]["start_x [um]"]) == pytest.approx(sorted(first))
    assert result.conditions == ["=drug", "control"]
    assert "Persistence was defined as" in result.methods
    assert "over 2 min" in repr(result)
    with pytest.raises(prwv.InputError, match="only measured"):
        result.fit("control")
    page = (out / "report.html").read_bytes()
    assert "distance moved over 2 min" in unescape(page.decode())
    assert all(
        (out / "figures" / name).is_file()
        for name in ("autocorrelation.svg", "effects.svg", "measured.pdf", "direction.pdf", "msd_and_turning.png")
    )
    assert main(["report", str(out)]) == 0
    assert (out / "report.html").read_bytes() == page


def test_fit_prints_and_writes_the_measured_answer_before_any_fit(tmp_path, capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "fit", interrupt)
    walks(1).to_csv(source := tmp_path / "tracks.csv", index=False)
    assert main(["fit", str(source), "--out", str(tmp_path / "out"), "--interval=4min", "--window=8,24"]) == 130
    printed = capsys.readouterr().out
    assert printed.startswith("Measured speed over 4 min is")
    assert "persistence over lags of 8 to 24 min" in printed
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Measured speed over 4 min is", "still being fitted", 'id="tracks"'))
    assert len(pd.read_csv(tmp_path / "out" / "cells.csv")) == 40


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
    assert affecting(tmp_path)["not_reproduced"] == ("fit", ["two scales"])
    assert any("do not quote the fitted persistence" in text for text in result.warnings)
    (opinion,) = saved(tmp_path)["measurement"]["second_opinion"]
    assert all(words in opinion for words in ("ratios disagree", "persistence in two scales"))


def test_noise_in_one_condition_is_named_as_a_cause_of_disagreement(tmp_path, no_report):
    points = pd.concat([walks(1).assign(condition="control"), walks(2, noise=1.5).assign(condition="noisy")])
    result = prwv.analyse(points, tmp_path, models="prw", **QUICK)
    assert "the difference is in the tracking" in result.findings[0]
    assert affecting(tmp_path)["noise_differs"] == ("answer", ["noisy"])
    speeds = prwv.measure(prwv.read_tracks(points)).query("quantity == 'speed'")["value"]
    assert saved(tmp_path)["effects"][0]["estimate"] == pytest.approx(np.divide(*speeds[::-1]))


def test_tracks_of_unlike_lengths_are_warned_of(tmp_path, no_report):
    points = pd.concat([walks(1).assign(condition="control"), walks(2, frames=20).assign(condition="brief")])
    prwv.analyse(points, tmp_path, exact=False, progress=False)
    assert affecting(tmp_path)["unlike_tracks"] == ("answer", ["brief"])


@pytest.mark.parametrize("code", ["stationary_cells", "coarse_pixels", "odd_movie", None])
def test_measuring_alone_warns_of_what_would_change_its_answer(tmp_path, no_report, code):
    dishes = {(name, day): walks(10 * day + len(name)) for name in ("control", "drug") for day in range(4)}
    for day in range(4) if code == "stationary_cells" else ():
        debris = walks(day, v0=1e-9, cells=25)
        dishes["drug", day] = pd.concat([dishes["drug", day], debris.assign(track="debris " + debris["track"])])
    if code == "coarse_pixels":
        dishes |= {("drug", day): dishes["drug", day].round({"x [um]": -1, "y [um]": -1}) for day in range(4)}
    if code == "odd_movie":
        dishes["drug", 2] = walks(5, v0=3)
    points = pd.concat(own.assign(condition=name, replicate=day) for (name, day), own in dishes.items())
    result = prwv.analyse(points, tmp_path, exact=False, progress=False)
    grave = {key: names for key, (affects, names) in affecting(tmp_path).items() if affects == "answer"}
    assert grave[code] == ["drug"] if code else not grave
    assert result.tables["diagnostics"]["code"].tolist() == list(affecting(tmp_path))


def test_options_of_the_fits_are_refused_without_fits(tmp_path):
    with pytest.raises(prwv.InputError, match="models is no option of reading or measuring"):
        prwv.analyse(walks(1), tmp_path, exact=False, models="prw")


def test_a_quantity_that_is_defined_once_is_found_everywhere(tmp_path, monkeypatch):
    def sums(moves, positions, lags):
        return np.column_stack([moves.by_cell(moves.lengths(positions, 2)), moves.counts(2)])

    toy = Quantity("stride", "stride", "{space}", "the mean length of two steps {over}", sums, lags=lambda _: (2, 2))
    monkeypatch.setitem(QUANTITIES, toy.name, toy)
    points = pd.concat([walks(1).assign(condition="control"), walks(2, v0=2).assign(condition="drug")])
    result = prwv.analyse(points, tmp_path, exact=False, cores=1, progress=False)
    moves = points.groupby(["condition", "track"])[["x [um]", "y [um]"]].diff(2)
    means = pd.Series(np.hypot(*moves.to_numpy().T)).groupby(points["condition"].to_numpy()).mean()
    rows = result.tables["measured"].query("quantity == 'stride'")
    assert rows[["value", "unit", "lags"]].to_numpy().tolist() == [[pytest.approx(x), "um", "4"] for x in means]
    assert result.tables["cells"]["stride [um]"].mean() == pytest.approx(means.mean())
    (ratio,) = result.tables["effects"].query("quantity == 'stride'")["estimate"]
    assert ratio == pytest.approx(means["drug"] / means["control"], rel=1e-4)
    assert all("Stride" in (tmp_path / "figures" / name).read_text("utf-8") for name in ("effects.svg", "measured.svg"))
    assert "Stride was defined as the mean length of two steps over 4 min." in result.methods
    assert result.findings[3].startswith("Stride is higher in drug")
