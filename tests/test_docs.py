"""The manual's examples run, on small simulated files that stand in for the ones it names."""

import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot

import prwv_infer as prwv
from prwv_infer.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:Save this as `(\S+)`\.\s+)?^```(python|sh|text)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]
pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def dishes(**columns):
    """A dish for each row of the columns."""
    rows = pd.DataFrame(columns).to_dict("records")
    walk = partial(prwv.simulate, v0=1, tau_p=10, noise=0.3, cells=14, frames=25, dt=2)
    return pd.concat(walk(seed=seed).to_frame().assign(**row) for seed, row in enumerate(rows))


@pytest.fixture
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dishes(condition=["control", "drug", "old"], age=[20, 40, 70]).to_csv("tracks.csv", index=False)
    factors = {"genotype": ["WT", "WT", "KO", "KO"], "field": [0, 100] * 2}
    dishes(condition=["control", "b", "c", "d"], **factors).to_csv("factors.csv", index=False)
    dishes(condition=list("abcd"), dose=[0, 1, 10, 100]).to_csv("doses.csv", index=False)
    for name, table in dishes(condition=["control", "100nM"]).groupby("condition"):
        points = table[["track", "frame", "x [um]", "y [um]"]].astype(float)
        points.to_excel(f"traj 3d_{name}.xlsx", header=False, index=False)
    points.set_axis(["TRACK_ID", "FRAME", "POSITION_X", "POSITION_Y"], axis=1).to_csv("spots.csv", index=False)
    lags = np.geomspace(2, 100, 8)
    pd.DataFrame({"lag": lags, "msd": prwv.theory.msd(lags, v0=1, tau_p=10, b=2)}).to_csv("curve.csv", index=False)
    monkeypatch.setattr(pm, "sample", partial(_briefly, pm.sample))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    yield
    pyplot.close("all")


def _briefly(sample, *arguments, **options):
    """The manual's own models are sampled just enough to show that they work."""
    few = {} if arguments or "draws" in options else {"draws": 10, "tune": 10, "chains": 1, "progressbar": False}
    return sample(*arguments, **options | few)


@pytest.mark.example
@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page):
    names, ran = {}, 0
    for file, language, code in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(code, "utf-8")
        elif language == "python":
            exec(code, names)
            ran += 1
        elif language == "sh":
            for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert (program, main(words)) == ("prwv", 0)
                ran += 1
    assert ran


def test_the_manual_stays_short():
    pages = (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= 18_000
