"""Measured speed, persistence and displacement: against plain sums, known truths, and what must not disturb them."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from intervals import agrees
from scenes import scene
from scipy import optimize

import prwv_infer as prwv

WALK = {"v0": 1, "tau_p": 10, "noise": 0.3, "dt": 2}


def measured(tracks, **options):
    return prwv.measure(tracks, **options).set_index("quantity")


@pytest.mark.parametrize("interval", [2, 6])
def test_against_a_loop_over_tracks_with_gaps(interval):
    tracks = scene("gaps+speeds", 1, cells=8, frames=300, persistence=30)
    lags = interval * np.arange(2, 7)
    found = measured(tracks, interval=interval, window=(lags[0], lags[-1])).iloc[:4]
    steps, far, products, sizes, successive = [], [], [], [], []
    for _, points in tracks.to_frame().groupby("track"):
        at = dict(zip(points["t [min]"], points[["x [um]", "y [um]"]].to_numpy(), strict=True))
        own = {t: at[t + interval] - at[t] for t in at if t + interval in at}
        steps += [math.hypot(*step) for step in own.values()]
        far += [math.dist(at[t], at[t + lags[-1]]) for t in at if t + lags[-1] in at]
        products.append([[own[t] @ own[t + lag] for t in own if t + lag in own] for lag in lags])
        successive += [own[t] @ own[t + interval] for t in own if t + interval in own]
        sizes.append(np.mean([step @ step for step in own.values()]))
    weights = 1 / np.hypot(sizes, 2 * np.median(sizes))
    curve = weights @ [list(map(sum, own)) for own in products] / (weights @ [list(map(len, own)) for own in products])
    decay = optimize.curve_fit(lambda lag, size, time: size * np.exp(-lag / time), lags, curve, (curve[0], 30))[0][1]
    corrected = np.sqrt((np.mean(np.square(steps)) + 2 * np.mean(successive)) / 3) / interval
    expected = [np.mean(steps) / interval, decay, np.mean(far), corrected]
    assert found["value"].tolist() == pytest.approx(expected, rel=1e-3)
    assert found["lags"].tolist() == [
        (interval, interval),
        (lags[0], lags[-1]),
        (lags[-1], lags[-1]),
        (interval, interval),
    ]
    assert found["unit"].tolist() == ["um/min", "min", "um", "um/min"]


@pytest.mark.parametrize("name", ["outliers", "swaps", "dead", "blur", "shake", "wander", "drift", "pixels", "clicks"])
def test_errors_of_tracking_leave_persistence(name):
    # One seed gives both scenes the same underlying walk.
    plain, spoilt = (measured(scene(each, 1), window=(4, 14)).loc["persistence"] for each in ("plain", name))
    assert agrees(plain, 10)
    assert plain["low"] < spoilt["value"] < plain["high"]


def test_one_fast_cell_lends_no_persistence_to_those_that_wobble_beside_it():
    wobbling = prwv.simulate(**WALK | {"tau_p": 0.05}, cells=30, frames=200, seed=1)
    course = np.where(wobbling.cell[:, None] == 0, 10 * wobbling.t[:, None], 0)
    assert not measured(replace(wobbling, positions=wobbling.positions + course)).loc["persistence", "resolved"]


def test_intervals_cover_the_truth_with_few_cells():
    step = math.sqrt(np.pi / 4 * prwv.theory.msd([2.0], v0=1, tau_p=10, noise=0.3)[0])
    tables = [measured(prwv.simulate(**WALK, cells=8, frames=100, seed=seed)) for seed in range(100)]
    for name, truth in {"speed": step / 2, "persistence": 10}.items():
        assert 88 <= sum(table.loc[name, "low"] < truth < table.loc[name, "high"] for table in tables) <= 99


def test_sparse_movies_that_drift_leave_no_floor():
    parts = [prwv.simulate(**WALK, drift=(1, 1), cells=4, frames=100, seed=seed).to_frame() for seed in range(25)]
    row = measured(prwv.read_tracks(pd.concat(part.assign(movie=i) for i, part in enumerate(parts)))).loc["persistence"]
    assert agrees(row, 10)
    assert row["high"] < 1.3 * row["low"]


def test_movies_at_two_intervals_are_measured_at_one():
    fine = scene("plain", 1, frames=201, dt=1).to_frame()
    tracks = prwv.read_tracks(
        pd.concat([fine.assign(condition="a"), fine.query("frame % 4 == 0").assign(condition="b")])
    )
    table = prwv.measure(tracks)
    assert table.groupby("quantity")["lags"].nunique().eq(1).all()
    assert table["lags"][0] == (4, 4)
    near_zero = table["quantity"].isin(["alignment", "neighbour_correlation"])
    np.testing.assert_allclose(*(own["value"] for _, own in table[~near_zero].groupby("condition")), rtol=0.03)


def test_persistence_under_a_frame_is_bounded():
    row = measured(prwv.simulate(**WALK | {"tau_p": 0.3, "v0": 5}, cells=100, frames=100, seed=1)).loc["persistence"]
    assert not row["resolved"]
    assert np.isnan(row["value"])
    assert 0.3 < row["high"] < 2


def test_persistence_beyond_the_tracks_is_bounded_from_below():
    tracks = prwv.simulate(**WALK, cells=30, frames=20, seed=1)
    course = np.random.default_rng(1).normal(size=(30, 2))[tracks.cell]
    row = measured(replace(tracks, positions=course * tracks.t[:, None])).loc["persistence"]
    assert not row["resolved"]
    assert row["low"] >= 10


@pytest.mark.parametrize(("cells", "frames"), [(1, 200), (5, 2), (5, 3), (2, 4)])
def test_the_smallest_experiments_get_what_they_allow(cells, frames):
    found = measured(prwv.simulate(**WALK, cells=cells, frames=frames, seed=1))
    assert found.loc["speed", "value"] == pytest.approx(1.25, rel=0.5)
    assert np.isnan(found.loc["speed", "low"]) == (cells == 1)
    assert found.loc["persistence", "resolved"] == (frames == 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 3}, "multiple of 2 min"),
        ({"interval": "40 h"}, "longer than every track"),
        ({"window": (2, 10)}, "start at 2 intervals"),
        ({"window": (4, "9 h")}, "within the longest track"),
        ({"window": "4,10"}, "first and its last lag"),
    ],
)
def test_impossible_lags_are_refused(options, message):
    with pytest.raises(prwv.InputError, match=message):
        prwv.measure(prwv.simulate(**WALK, cells=5, frames=30, seed=1), **options)
