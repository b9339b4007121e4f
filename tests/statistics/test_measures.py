"""Measured values per cell, against sums worked out one track at a time."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scenes import scene

import prwv_infer as prwv
from prwv_infer.tracks import Tracks


def test_a_track_with_a_gap_and_one_that_never_moves():
    points = [[0, 0], [3, 4], [3, -4], [6, 0], [1, 1], [1, 1], [1, 1]]
    tracks = Tracks([0, 1, 5, 6, 0, 1, 2], points, [0, 4, 7], pd.DataFrame({"track": ["a", "b"]}))
    table = prwv.statistics.cell_measures(tracks)
    assert table.iloc[0, :-1].tolist() == ["a", 4, 6, 18, 6, 3, 5, 1 / 3, 1 / 3, 0]
    assert table.iloc[1, 1:7].tolist() == [3, 2, 0, 0, 0, 0]
    assert table.iloc[1, 7:].isna().all()
    assert table.attrs["units"] == {
        "duration": "min",
        "path_length": "um",
        "net_displacement": "um",
        "path_speed": "um/min",
        "step_speed": "um/min",
    }


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_against_a_loop(dims):
    tracks = scene("gaps", 0, cells=8, frames=30, dims=dims)
    table = prwv.statistics.cell_measures(tracks).set_index("track")
    for name, points in tracks.to_frame().groupby("track"):
        t, places = points["t [min]"].to_numpy(), points.iloc[:, -dims:].to_numpy()
        lengths = np.array([math.dist(a, b) for a, b in pairwise(places)])
        path, net, duration = lengths.sum(), math.dist(places[0], places[-1]), t[-1] - t[0]
        expected = [len(t), duration, path, net, path / duration, lengths[np.diff(t) == 2].mean() / 2, net / path]
        at, lags = dict(zip(t, places, strict=True)), np.arange(2, duration / 4 + 0.01, 2)
        msd = [np.mean([math.dist(at[s], at[s + lag]) ** 2 for s in at if s + lag in at]) for lag in lags]
        exponent = np.polyfit(np.log(lags), np.log(msd), 1)[0]
        assert table.loc[name].tolist() == pytest.approx([*expected, *(places[-1] - places[0]) / path, exponent])
