"""Whether neighbours move together: the cosine between their steps, less that between any two cells of the frame."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.statistics.assay import LEAST_ACROSS
from prwv_infer.statistics.course import Binned
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import errors

_LEAST_COMPANY = 5  # Cells that step in a frame.
_TESTED, _DRAWN = 8_000, 20_000  # The steps that are sampled, in whole frames, for the test and for the curve.
_ERRORS, _LEAST = 3.3, 0.03  # What it takes for neighbours to count as moving together.
_FADED = 0.15  # The share of the nearest neighbours' correlation at which its range ends.
_LEAST_PAIRS = 30  # In a bin of distance.


class Pairs(NamedTuple):
    """Steps with their nearest neighbour's. Each pair is credited to one `cell`, the same whichever found the other."""

    cell: IntArray
    distance: FloatArray
    cosine: FloatArray


def nearest(moves: Moves, steps: FloatArray, places: FloatArray, most: float = np.inf, groups: int = 1) -> Pairs:
    """The pairs among the `own_steps` at some `places`, in a sample of frames with about `most` steps.

    With several `groups`, the cells are dealt into so many, and find their neighbours further away within their own.
    """
    from scipy.spatial import KDTree  # Reading a file need not wait for it.

    tracks, length = moves.tracks, np.linalg.norm(steps, axis=1)
    used = (length > 0) & moves.over(tracks.positions, 1).any(axis=1)
    used &= moves.moment % max(np.ceil(used.sum() / most), 1) == 0
    rows = np.flatnonzero(used & (np.bincount(moves.moment, used) >= _LEAST_COMPANY)[moves.moment])
    if not len(rows):
        return Pairs(rows, np.zeros(0), np.zeros(0))
    cell, moment, unit = tracks.cell[rows], moves.moment[rows], steps[rows] / length[rows, None]
    count = np.maximum(np.bincount(moment), 2)
    usual = (sum(np.bincount(moment, axis) ** 2 for axis in unit.T) - count) / (count * (count - 1))
    # One tree holds all the frames, side by side and too far apart to mix.
    places, key = (
        places[rows],
        moment * groups + np.random.default_rng(0).permutation(len(tracks))[cell] % groups,
    )
    reach = np.linalg.norm(np.ptp(places, axis=0)) or 1.0
    places[:, 0] += 3 * reach * key
    distance, found = KDTree(places, balanced_tree=False, compact_nodes=False).query(places, 2)
    # Where two cells coincide, a point need not come first among its own neighbours.
    other = np.where(found[:, 1] == np.arange(len(rows)), found[:, 0], found[:, 1])
    cosine, kept = np.einsum("ij,ij->i", unit, unit[other]) - usual[moment], key[other] == key
    return Pairs(np.minimum(cell, cell[other])[kept], distance[kept, 1], cosine[kept])


def sums(moves: Moves, positions: FloatArray) -> FloatArray:
    """By cell, the sum of the cosines with the nearest neighbour, and their number."""
    found = nearest(
        moves, moves.recorded[0] if positions is moves.tracks.positions else moves.own_steps(positions), positions
    )
    return np.column_stack([np.bincount(found.cell, x, len(moves.tracks)) for x in (found.cosine, None)]).astype(float)


def curve(moves: Moves, steps: FloatArray, places: FloatArray) -> pd.DataFrame:
    """The correlation of `own_steps` by `distance`: its `value`, 95% interval `low` to `high`, and `cells`."""
    company = np.bincount(moves.moment).max()
    levels = [
        nearest(moves, steps, places, _DRAWN, 4**power)
        for power in range(max(int(np.log(company / 2) / np.log(4)), 0) + 1)
    ]
    cell, distance, cosine = map(np.concatenate, zip(*levels, strict=True))
    cell, distance, cosine = (each[distance > 0] for each in (cell, distance, cosine))
    place = np.unique(np.floor(2 * np.log2(distance)), return_inverse=True)[1]
    shape = len(moves.tracks), int(place.max(initial=0)) + 1
    pairs, *totals = (
        np.bincount(cell * shape[1] + place, x, shape[0] * shape[1]).reshape(shape) for x in (None, cosine, distance)
    )
    mean, error, units = Binned(pairs.astype(float), np.stack(totals, axis=-1)).means(slice(None), moves.tiles)
    half = error[:, 0] * special.stdtrit(units - 1, 0.975)
    columns = {"distance": mean[:, 1], "value": mean[:, 0], "low": mean[:, 0] - half, "high": mean[:, 0] + half}
    return pd.DataFrame(columns | {"cells": np.count_nonzero(pairs, axis=0)})[pairs.sum(axis=0) >= _LEAST_PAIRS]


def tile(moves: Moves, steps: FloatArray) -> float:
    """The side of tiles that move independently, which is twice the correlation's range; 0 if cells do so already.

    Neighbours are those whose tracks start close together. Independent cells that spread from one spot would otherwise
    seem to move together, since each lies where its own course has taken it.
    """
    tracks, starts = moves.tracks, moves.tracks.positions[moves.tracks.offsets[:-1]]
    found = nearest(moves, steps, starts[tracks.cell], _TESTED)
    if len(found.cell) < _LEAST_PAIRS:
        return 0.0
    value, pairs = found.cosine.mean(), np.bincount(found.cell)
    error = np.linalg.norm(np.bincount(found.cell, found.cosine - value)) / len(found.cell)
    freedom = max(float(pairs.sum() ** 2 / (pairs @ pairs)) - 1, 1.0)
    if value < max(_LEAST, errors(_ERRORS, moves.assay.tests, freedom) * error):
        return 0.0
    places = pd.DataFrame(starts[:, :2]).groupby(tracks.movies()[0])
    most, table = (
        (places.max() - places.min()).max(axis=1).median() / LEAST_ACROSS,
        curve(moves, steps, starts[tracks.cell]),
    )
    faded = table["distance"][(table["distance"] > np.median(found.distance)) & (table["value"] < _FADED * value)]
    return float(min([most, *2 * faded]))
