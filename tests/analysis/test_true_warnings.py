"""Tracks that look like one thing and are another."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stages import codes, prepared

import prwv_infer as prwv
from prwv_infer import machine
from prwv_infer.cli import main
from prwv_infer.findings import Finding
from prwv_infer.report.sentences import recipe, verdicts
from prwv_infer.running.folder import locked
from prwv_infer.statistics.turning import circling

pytestmark = pytest.mark.filterwarnings("ignore::prwv_infer.PrwvWarning")


def tracks_of(place):
    """From x + iy by cell and frame."""
    return prwv.read_tracks(np.dstack([place.real, place.imag]), dt="2 min", space_unit="um")


def turning(radians, cells=40, frames=60):
    rng, velocity = np.random.default_rng(1), [np.zeros(cells, complex)]
    for _ in range(frames + 20):
        velocity.append(0.9 * np.exp(1j * radians) * velocity[-1] + rng.normal(size=(cells, 2)) @ [1, 1j])
    return tracks_of(np.cumsum(velocity[21:], axis=0).T + 0.2 * rng.normal(size=(cells, frames, 2)) @ [1, 1j])


def test_a_coarse_grid_is_not_interpolation_but_filled_gaps_are():
    walk = prwv.simulate(v0=3, tau_p=30, cells=20, frames=40, dt=2, seed=1).positions.reshape(20, 40, 2) @ [1, 1j]
    clicked = 3 * np.round(walk / 3)
    assert np.mean(np.diff(clicked, 2) == 0) > 0.08
    assert "interpolated" not in codes(tracks_of(clicked))
    walk[:, 1:-1:4] = (walk[:, :-2:4] + walk[:, 2::4]) / 2
    assert "interpolated" in codes(tracks_of(walk))


@pytest.mark.parametrize("numbered", [True, False])
def test_uneven_times_are_not_gaps(tmp_path, capsys, numbered):
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 4, 40))
    table = prwv.simulate(v0=1, tau_p=10, cells=4, frames=40, dt=1, seed=1).to_frame()
    table = table.assign(**{"t [min]": np.tile(times, 4)}).drop(columns=[] if numbered else "frame")
    table.to_csv(path := tmp_path / "uneven.csv", index=False)
    assert prwv.read_tracks(path).interval == pytest.approx(np.diff(times).mean())
    assert prwv.measure(prwv.read_tracks(path))["lags"][0][0] == pytest.approx(np.diff(times).mean())
    assert main(["inspect", str(path)]) == 0
    said = capsys.readouterr().out
    assert "Interval  uneven" in said
    assert ("Gaps      none" if numbered else "Gaps      not known") in said


def test_two_intervals_in_one_condition_are_named_as_such():
    fine, coarse = (
        prwv.simulate(v0=1, tau_p=10, noise=0.3, cells=40, frames=60, dt=dt, seed=dt).to_frame() for dt in (1, 5)
    )
    tracks = prwv.read_tracks(pd.concat([fine, coarse.assign(track="b" + coarse["track"])]))
    experiment = prepared(tracks)
    assert recipe.interval(experiment.selection[0]).startswith("The movies have a frame every 1 or 5 min")
    assert not experiment.corrections
    assert not prepared(tracks, without=["interval"]).corrections


@pytest.mark.parametrize(("radians", "shared"), [(0.4, True), (-0.4, True), (0.4 * (-1) ** np.arange(40), False)])
def test_cells_that_circle_are_told_so_and_nothing_else(radians, shared):
    tracks = turning(radians)
    assert circling(tracks) == (pytest.approx(np.degrees(radians if shared else 0.4), rel=0.15), shared)
    assert codes(tracks) == ["circling"]
    fit = prwv.fit(tracks, "prw", seed=1, progress=False)
    assert prwv.compare([fit]).changes_in_time is None
    assert not any(word in " ".join(prwv.check(fit, replicates=60).sentences) for word in ("states", "Smoothed"))


def test_ordinary_walks_do_not_circle():
    options = {"v0": 1, "tau_p": 20, "b": 1.5, "noise": 0.3, "drift": (1, 0), "cells": 30, "frames": 50, "dt": 2}
    assert not any(circling(prwv.simulate(**options, seed=seed)) for seed in range(30))


def test_straight_tracks_without_noise_are_refused_at_once_and_can_be_measured(tmp_path):
    velocity = np.random.default_rng(1).normal(size=(30, 2)) @ [1, 1j]
    tracks = tracks_of(velocity[:, None] * 2 * np.arange(40))
    with pytest.raises(prwv.InputError, match=r"straight lines.*prwv measure"):
        prwv.analyse(tracks, out=tmp_path / "out", progress=False)
    assert prwv.measure(tracks)["value"][0] == pytest.approx(np.abs(velocity).mean())


def test_no_speed_is_claimed_if_every_cell_is_stuck(tmp_path):
    rng = np.random.default_rng(1)
    tracks = tracks_of((0.3 * rng.normal(size=(12, 30, 2)) + 100 * rng.random((12, 1, 2))) @ [1, 1j])
    result = prwv.analyse(tracks, out=tmp_path / "out", models="prw+stuck", seed=1, cores=1, progress=False)
    assert result.headline.empty
    text = prwv.compare([result.fit()]).text
    assert "Every cell is dead or stuck" in text
    assert "speed is" not in text


def test_prw_v_is_not_both_the_best_and_no_better_than_prw():
    text = verdicts.pairwise_comparison(
        Finding("pairwise_comparison", "neither", difference=5.0, error=3.0, chosen=True)
    )
    assert (
        text
        == "PRW-V leads PRW by only 5.0 ± 3.0 in elpd, but of the two only PRW is clearly worse than the top model."
    )


def test_the_next_run_clears_what_a_killed_one_left(tmp_path):
    (figures := tmp_path / "figures").mkdir()
    for name in (".0123456789ab.partial.svg", ".0123456789ab.old.csv", "mine.partial.svg"):
        (figures / name).touch()
    with locked(tmp_path):
        assert [path.name for path in figures.iterdir()] == ["mine.partial.svg"]


@pytest.mark.parametrize(
    ("platform", "env", "expected"),
    [
        ("linux", {"XDG_CACHE_HOME": "c"}, ["c/numba", "h/.pytensor", "c/matplotlib", "h/.config/matplotlib"]),
        ("darwin", {"XDG_CACHE_HOME": "c"}, ["h/Library/Caches/numba", "h/.pytensor", *["h/.matplotlib"] * 2]),
        ("win32", {"LOCALAPPDATA": "l"}, ["l/numba/Cache", "l/PyTensor", *["l/matplotlib"] * 2]),
    ],
)
def test_each_system_has_its_own_caches(platform, env, expected):
    assert [path.as_posix() for path in machine._usual_places(platform, env, Path("h"))] == expected
