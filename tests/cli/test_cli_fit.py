"""prwv fit from end to end: what it writes, what it refuses, and what it never loses."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from intervals import agrees

import prwv_infer as prwv
from prwv_infer.analysis.models import model_settings
from prwv_infer.cli import main
from prwv_infer.inference import fitting
from prwv_infer.running.folder import locked

QUICK = ("--seed", "1", "--draws", "500", "--cores", "1")
ODD = "=drug/../5 µM"


def table(seed=1, **given):
    return prwv.simulate(
        **{"v0": 3.7, "tau_p": 16, "noise": 0.5, "cells": 15, "frames": 40, "dt": 2} | given, seed=seed
    ).to_frame()


def fit(*arguments):
    try:
        return main(["fit", *map(str, arguments)])
    except SystemExit as stop:
        return stop.code


def results(folder):
    return json.loads((folder / "results.json").read_text("utf-8"), parse_constant=pytest.fail)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def tracks(tmp_path):
    table().to_csv(tmp_path / "tracks.csv", index=False)
    return tmp_path / "tracks.csv"


@pytest.fixture
def no_report(monkeypatch):
    """The page takes longer to draw than these fits do to run."""
    monkeypatch.setattr("prwv_infer.report._draw", lambda results, folder: {})


@pytest.fixture
def sampled(monkeypatch, no_report):
    """The names of the models that get sampled."""
    names, real = [], fitting.fit
    monkeypatch.setattr(fitting, "fit", lambda data, model, **k: (names.append(model.name), real(data, model, **k))[1])
    return names


def test_the_default_run_finds_the_truth_and_writes_everything(tmp_path, capsys):
    table(b=2, cells=40, frames=60).to_csv(tmp_path / "tracks.csv", index=False)
    out = tmp_path / "out"
    assert fit(tmp_path / "tracks.csv", "--out", out, *QUICK) == 0
    found, printed = results(out), capsys.readouterr()
    (verdict,), fits = found["verdicts"], {each["model"]: each for each in found["fits"]}
    assert (found["format"], found["units"], found["contrasts"]) == (1, {"space": "um", "time": "min"}, [])
    assert list(fits) == found["recipe"]["models"] == ["prw", "prw-v", "full"]
    assert verdict["model"] == "full"
    assert verdict["headline"]["v0"]["median"] == fits["full"]["parameters"]["v0"]["median"]
    assert (verdict["best"], verdict["persistence_varies"], verdict["adequate"]) == ("prw-v", True, True)
    assert all(text in printed.out for text in prwv.Analysis(out).findings)
    assert "Cells differ in persistence, typically by a factor of 2" in printed.out
    assert "Fits: 3 made" in printed.err
    assert "Fits:" not in printed.out
    best = fits["prw-v"]
    for name, truth in {"v0": 3.7, "tau_p": 16, "b": 2, "noise": 0.5}.items():
        row = best["parameters"][name]
        assert abs(row["median"] - truth) < 0.8 * (row["high"] - row["low"])
    assert best["elpd"] > fits["prw"]["elpd"] + 50
    assert best["msd"]["predicted"][:5] == pytest.approx(best["msd"]["measured"][:5], rel=0.15)
    assert np.median(prwv.load(out / best["file"]).draws("b")) == pytest.approx(best["parameters"]["b"]["median"], 0.01)
    assert json.loads((out / best["checks_file"]).read_text("utf-8"))["model"] == "prw-v"
    assert [row["disagree"] for row in verdict["msd_estimates"] if row["model"] == "prw-v"] == [False] * 3
    parameters = pd.read_csv(out / "parameters.csv").set_index(["model", "parameter"])
    assert parameters.loc[("prw-v", "v0"), "unit"] == "um/min"
    assert pd.read_csv(out / "cells.csv")["persistence [min]"].nunique() == 40
    assert pd.read_csv(out / "comparison.csv").query("best")["model"].tolist() == ["prw-v"]
    assert pd.read_csv(out / "contrasts.csv").empty
    assert "prw-v" in (out / "report.html").read_text("utf-8")


def test_conditions_are_contrasted_and_a_bad_one_stops_no_other(tmp_path, capsys):
    parts = [
        table(seed=10 * day + v0, v0=v0).assign(condition=name, replicate=f"day {day}")
        for name, v0 in ((ODD, 2), ("Control", 4))
        for day in range(3)
    ]
    pd.concat([*parts, table(cells=1, frames=9).assign(condition="empty well", replicate="day 0")]).to_csv(
        tmp_path / "t.csv", index=False
    )
    out = tmp_path / "out"
    assert fit(tmp_path / "t.csv", "--out", out, "--models", "prw", *QUICK) == 3
    found, printed = results(out), capsys.readouterr()
    assert [(each["condition"], each["stage"]) for each in found["failures"]] == [("empty well", "fit")]
    assert "only one cell" in printed.err
    assert printed.out.startswith("Compared with Control")
    speed = next(row for row in found["contrasts"] if row["parameter"] == "v0")
    assert (speed["condition"], speed["reference"], speed["design"]) == (ODD, "Control", "paired")
    assert agrees(speed, 0.5)
    assert speed["high"] < 1
    assert found["contrast"]["changes"] == {ODD: "speed"}
    assert sum(row["parameter"] == "v0" for row in found["replicates"]) == 6
    assert set(pd.read_csv(out / "contrasts.csv")["condition"]) == {f"'{ODD}"}
    assert {path.name for path in tmp_path.iterdir()} == {"t.csv", "out"}
    assert (out / "report.html").exists()


def test_a_screen_gets_one_row_for_each_well(tmp_path, capsys, sampled):
    pd.concat([table(seed, cells=6).assign(condition=f"A{seed}") for seed in range(7)]).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert fit(tmp_path / "t.csv", "--out", tmp_path / "out", "--models", "prw", "--reference", "A3", *QUICK) == 0
    printed = "".join(capsys.readouterr())
    assert len(sampled) == 7  # The contrasts reuse them.
    assert "With one dish for each condition" in printed
    assert sum(line.startswith("  A0 ") for line in printed.splitlines()) == 1
    assert len(printed.splitlines()) <= 40
    assert {row["condition"] for row in results(tmp_path / "out")["contrasts"]} == {f"A{i}" for i in (0, 1, 2, 4, 5, 6)}


def test_a_misfit_leads_the_verdict(tmp_path, no_report):
    table(tau_p=30, speed_spread=0.6, jitter=8, cells=50, frames=80).to_csv(tmp_path / "t.csv", index=False)
    assert fit(tmp_path / "t.csv", "--out", tmp_path / "out", "--models", "prw", *QUICK) == 0
    (verdict,) = results(tmp_path / "out")["verdicts"]
    assert verdict["adequate"] is False
    assert verdict["text"].startswith("The model prw does NOT pass")


def test_too_few_draws_give_status_3(tracks, tmp_path, capsys, no_report):
    assert fit(tracks, "--out", tmp_path / "out", "--models", "prw", *QUICK, "--draws", 20) == 3
    assert "did NOT converge" in capsys.readouterr().err
    (entry,) = results(tmp_path / "out")["fits"]
    assert not entry["converged"]
    assert entry["problems"]


def test_an_interrupted_run_resumes_with_its_own_seed(tracks, tmp_path, sampled, monkeypatch):
    command, counting = (tracks, "--out", tmp_path / "out", "--models", "prw,prw-s", "--cores", 1), fitting.fit

    def interrupted(data, model, **options):
        if model.name == "prw-s":
            raise KeyboardInterrupt
        return counting(data, model, **options)

    monkeypatch.setattr(fitting, "fit", interrupted)
    assert fit(*command, "--seed", 77) == 130
    assert not (tmp_path / "out" / "results.json").exists()
    monkeypatch.setattr(fitting, "fit", counting)
    assert fit(*command) == 0
    assert sampled == ["prw", "prw-s"]
    assert results(tmp_path / "out")["run"]["seed"] == 77


def test_finished_results_and_other_files_are_kept(tracks, tmp_path, sampled, capsys):
    out = tmp_path / "out"
    command = (tracks, "--out", out, *QUICK, "--models")
    assert fit(*command, "prw,prw-s") == 0
    (out / "fits" / "mine.nc").write_text("mine")
    before = contents(out)
    assert fit(*command, "prw") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert fit(*command, "prw", "--overwrite", "--with", "z-noise") == 2
    assert contents(out) == before
    copy = shutil.copytree(out, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    for folder in (out, copy):
        assert fit(*command, "prw", "--overwrite", "--out", folder) == 0
        assert [each["model"] for each in results(folder)["fits"]] == ["prw"]
        assert not list(folder.glob("fits/prw-s*"))
        assert (folder / "fits" / "mine.nc").read_text() == "mine"
    assert sampled == ["prw", "prw-s"]


def test_results_stay_out_of_the_folder_being_read(tracks, tmp_path, capsys):
    assert fit(tmp_path, "--out", tmp_path / "out") == 2
    assert "would be read as tracks" in capsys.readouterr().err


def test_two_runs_cannot_share_a_folder(tracks, tmp_path, sampled, capsys):
    with locked(tmp_path / "out"):
        assert fit(tracks, "--out", tmp_path / "out") == 2
    assert "Another run" in capsys.readouterr().err
    assert not sampled


@pytest.mark.parametrize("name", ["cells.csv", "results.json", "report.html"])
def test_somebody_elses_file_is_never_replaced(tracks, tmp_path, sampled, name):
    theirs = shutil.copy(tracks, tmp_path / name)
    assert fit(tracks, "--out", tmp_path, "--overwrite") == 2
    assert theirs.read_bytes() == tracks.read_bytes()
    assert not sampled


def test_fixed_values_and_priors_go_to_the_models_that_have_them(tracks, tmp_path, no_report):
    given = ("--b", 2, "--fix", "noise=0.5", "--prior", "v0=Uniform(lower=5, upper=6)")
    assert fit(tracks, "--out", tmp_path / "out", "--models", "prw,prw-v", *given, *QUICK) == 0
    plain, varied = (each["parameters"] for each in results(tmp_path / "out")["fits"])
    assert "b" not in plain
    assert (varied["b"]["high"], plain["noise"]["low"]) == (2, 0.5)
    assert 5 < plain["v0"]["low"] < 6


def test_terms_go_to_the_models_that_can_take_them():
    models = model_settings(["prw", "prw-vs"], ["correlation", "cell-jitter", "jitter"], {})
    assert [(model.correlated, model.jitter_varies) for model in models] == [(False, True), (True, True)]


def test_a_bare_msd_curve_is_fitted(tmp_path):
    lag = np.array([2, 4, 8, 16, 32, 64, 128.0])
    msd = 4 * 3.7**2 * 9**2 * (lag / 9 - 1 + np.exp(-lag / 9))
    pd.DataFrame({"lag [min]": lag, "msd [um^2]": msd}).to_csv(tmp_path / "msd.csv", index=False)
    options = ("--likelihood", "msd", "--models", "prw", "--cells", 100, "--noise", 0, "--seed", 1, "--cores", 1)
    assert fit(tmp_path / "msd.csv", "--out", tmp_path / "out", *options) == 0
    found = results(tmp_path / "out")
    assert found["fits"][0]["parameters"]["tau_p"]["median"] == pytest.approx(9, rel=0.05)
    assert found["fits"][0]["msd"]["predicted"] == pytest.approx(msd, rel=0.05)
    assert found["verdicts"][0]["adequate"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--models levy", 'no model "levy"'),
        ("--models ,", "No model is named"),
        ("--with wings", 'no term "wings"'),
        ("--with correlation --models prw", "needs both speed and persistence"),
        ("--with z-noise", "needs 3-D tracks"),
        ("--b -1", "b is -1"),
        ("--b nan", "b is nan"),
        ("--b 0.001", "at least 0.01"),
        ("--b 2 --models prw", 'no parameter "b"'),
        ("--b 2 --fix b=3", "more than once"),
        ("--fix b", "NAME=VALUE"),
        ("--fix v0=fast", "not a number"),
        ("--fix v0=1 --fix tau_p=1 --noise 0", "Every parameter of prw is fixed"),
        ("--prior v0=Normal(1,2)", "named numbers"),
        ("--prior v0=Cauchy(beta=1)", 'no prior family "Cauchy"'),
        ("--prior v0=Normal(mu=1,sigma=-2)", "not a distribution"),
        ("--draws 0", "draws is 0"),
        ("--chains 1", "chains is 1"),
        ("--cores 0", "--cores is 0"),
        ("--seed -1", "--seed is -1"),
        ("--lags 2,4", "lags belongs to"),
        ("--likelihood msd --lags 2,-4", "times above 0"),
        ("--likelihood msd --models full", "fits only prw and prw-v"),
        ("--likelihood msd --cells 30", "bare MSD curve"),
        ("--reference control", "at least 2 conditions"),
    ],
)
def test_bad_options_get_one_message_and_no_sampling(tracks, tmp_path, capsys, sampled, options, message):
    assert fit(tracks, "--out", tmp_path / "out", *options.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n"), sampled) == ("", 1, [])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("track,t\n1,0\n1,1\n1,2\n", "column"),
        ("track,t,x,y\n1,0,0,0\n1,1,abc,1\n1,2,2,2\n", "abc"),
        ("track,t,x,y\n1,0,0,0\n1,1,inf,1\n1,2,2,2\n", "3 points or more"),
        ("track,t,x,y\n1,0,0,0\n1,1,1,1\n1,2,2,3\n", "only one cell"),
        ("track,t,x,y\n" + "".join(f"{i},{t},5,5\n" for i in (1, 2) for t in range(4)), "No cell ever moves"),
    ],
)
def test_bad_files_get_one_message(tmp_path, capsys, text, message):
    (tmp_path / "bad.csv").write_text(text)
    assert fit(tmp_path / "bad.csv", "--out", tmp_path / "out") == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert not (tmp_path / "out").exists()


def test_help_imports_no_slow_library():
    slow = {"pandas", "scipy.stats", "numba", "pymc", "matplotlib"}
    code = f"import sys, prwv_infer.cli\ntry: prwv_infer.cli.main()\nfinally: print(any({slow} & set(sys.modules)))"
    shown = subprocess.run([sys.executable, "-c", code, "fit", "--help"], capture_output=True, text=True, check=True)
    assert "--reference" in shown.stdout
    assert shown.stdout.endswith("False\n")
