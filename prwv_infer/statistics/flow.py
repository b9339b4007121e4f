"""Velocity that depends on position: the flow towards a target, and a test for any flow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.resampling import by_tile
from prwv_infer.tracks import Tracks

_CELLS_PER_KNOT, _MOST_KNOTS = 20, 5  # A movie with too few cells for one shares its flow with the others like it.
_LEAST_ON_SIDE = 5
_LEAST_TESTED = 10  # Cells or tiles, beyond one for each movie.


def _members(group: IntArray) -> Iterator[IntArray]:
    return iter(pd.Series(group).groupby(group).indices.values())


def carried(tracks: Tracks, assay: Assay, moving: BoolArray | None = None) -> FloatArray:
    """For each point, how far the flow has carried its cell since the track began. Only `moving` cells are carried.

    The flow is a steady drift plus a velocity towards the target that changes piecewise linearly with the distance.
    """
    (distance, heading), movie, cell = assay.bearings(tracks), tracks.movies()[0], tracks.cell
    moving = np.ones(len(tracks), dtype=bool) if moving is None else moving
    group = np.where(np.bincount(movie, moving) >= _CELLS_PER_KNOT, np.arange(movie.max() + 1), -1)[movie]
    starts, steps = np.flatnonzero(tracks.continues & moving[cell]), np.zeros(tracks.positions.shape)
    for rows in (starts[own] for own in _members(group[cell[starts]])):
        count = np.clip(len(np.unique(cell[rows])) // _CELLS_PER_KNOT, 1, _MOST_KNOTS)
        knots = np.quantile(far := np.abs(distance[rows]), (np.arange(count) + 0.5) / count)
        shapes = [np.interp(far, knots, peak)[:, None] * heading[rows] for peak in np.eye(count)]
        basis = np.array([*shapes, *(np.broadcast_to(axis, shapes[0].shape) for axis in np.eye(tracks.dims))])
        elapsed, moved = (tracks.t[rows + 1] - tracks.t[rows])[:, None], np.diff(tracks.positions, axis=0)[rows]
        flat, timed = basis.reshape(len(basis), -1), (basis * elapsed).reshape(len(basis), -1)
        weights = np.linalg.lstsq(timed @ flat.T, flat @ moved.ravel(), 1e-9)[0]
        steps[rows + 1] = (weights @ timed).reshape(moved.shape)
    path = steps.cumsum(axis=0)
    return path - path[tracks.offsets[:-1]][cell]


def advances(tracks: Tracks, assay: Assay, steps: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For the step from each point, its advance towards the target or else along the stimulus, and its weight.

    Where a movie has cells on both sides of a line, the sides count equally, and half the difference between their
    velocities is taken for a drift of the stage. Weighted or not, the steps then give the mean of the two sides.
    """
    if not assay.targets:
        assert assay.stimulus is not None
        return steps @ assay.stimulus, np.ones(len(steps))
    (distance, heading), movie = assay.bearings(tracks), tracks.movies()[0][tracks.cell]
    advance, key, size = np.einsum("ij,ij->i", steps, heading), 2 * movie + (distance < 0), 2 * (movie.max() + 1)
    time, moved = (np.bincount(key, each, size).reshape(-1, 2) for each in (times, advance))
    begun = np.bincount(key[tracks.offsets[:-1]], minlength=size).reshape(-1, 2)
    both = ((begun >= _LEAST_ON_SIDE) & (time > 0)).all(axis=1, keepdims=True)
    time = np.where(both, time, 1)
    drift = both * (moved / time - (moved / time).mean(axis=1, keepdims=True))
    return advance - drift.ravel()[key] * times, (time.mean(axis=1, keepdims=True) / time).ravel()[key]


class Gradient(NamedTuple):
    """How velocity changes with position in the x-y plane: a row of the `matrix` for each axis of position.

    `p` tests that it does not, and `variance` is that of the velocities which it explains.
    """

    matrix: FloatArray
    p: float
    variance: float

    @classmethod
    def of(
        cls, places: FloatArray, steps: FloatArray, times: FloatArray, movie: IntArray, unit: IntArray
    ) -> "Gradient":
        """Least squares about each movie's mean velocity. Errors come from whole cells or tiles, numbered in `unit`."""
        dims, weight = places.shape[1], np.bincount(movie, times)[movie, None]
        places = places - np.column_stack([np.bincount(movie, x * times)[movie] for x in places.T]) / weight
        steps = steps - np.column_stack([np.bincount(movie, x)[movie] for x in steps.T]) / weight * times[:, None]
        spread = places.T @ (places * times[:, None])
        matrix = np.linalg.pinv(spread, 1e-9) @ places.T @ steps
        # The scores are taken about no gradient. Their scatter then includes any, which keeps the test safe for few.
        scores = by_tile((places[:, :, None] * steps[:, None]).reshape(-1, dims**2), unit)
        if (count := len(scores) - len(np.unique(movie)) + 1) <= _LEAST_TESTED:
            return cls(matrix, 1.0, 0.0)
        share = min(float(scores.mean(axis=0) @ np.linalg.lstsq(scores, np.ones(len(scores)), 1e-9)[0]), 1.0)
        p = special.betainc((count - dims**2) / 2, dims**2 / 2, 1 - share)
        return cls(matrix, float(p), float(np.trace(matrix.T @ spread @ matrix) / times.sum()))

    @property
    def kind(self) -> str:
        """`converge`, `spread`, `rotate` or `shear`, whichever part is largest."""
        (xx, xy), (yx, yy) = np.pad(self.matrix, (0, 2 - len(self.matrix)))
        # Cells that close a straight gap shear as much as they converge.
        sizes = {
            "spread": xx + yy,
            "converge": -xx - yy,
            "rotate": abs(xy - yx),
            "shear": np.hypot(xx - yy, xy + yx) / 2,
        }
        return max(sizes, key=sizes.__getitem__)


def gradients(
    tracks: Tracks, steps: FloatArray, times: FloatArray, tiles: IntArray | None
) -> Iterator[tuple[Gradient, Gradient]]:
    """Against the present position and against the track's first: in all the movies together, and then in each.

    The first alone would take cells that spread from one spot for a flow, and the second cells that enter the view.
    """
    rows = np.flatnonzero(times > 0)
    cell, steps, times = tracks.cell[rows], steps[rows, :2], times[rows]
    places = tracks.positions[rows, :2] + steps / 2, tracks.positions[tracks.offsets[cell], :2]
    movie, unit = tracks.movies()[0][cell], cell if tiles is None else tiles[cell]
    for own in (np.arange(len(rows)), *(_members(movie) if np.ptp(movie) else ())) if len(rows) else ():
        present, first = (Gradient.of(x[own], steps[own], times[own], movie[own], unit[own]) for x in places)
        yield present, first
