"""Along which directions cells travel, as opposed to showing only the error of their positions.

About a fixed point, the variance of a position is half its mean squared step. Along a direction of travel it is larger.
Cells are counted, and not pooled, so that one which slips to another slice does not speak for the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.tracks import Tracks

_BEYOND_NOISE = 2.0  # The variance of a track over that of noise alone. A random walk of n points has about n / 3.
_LEAST_POINTS, _ENOUGH_TRACKS, _MOST_POINTS = 8, 12, 200_000
_LEAST_ON_LINES = 4  # Stretches of that many points.
_FEW = 0.2  # A direction is idle if under this share as many cells travel along it as along the busiest.
_USUAL, _ALPHA = 0.7, 0.01  # The count must also rule out that this share as many do.
# A track's extent along a direction over its greatest, below which it is rounding. No slice is 300 pixels thick.
_ROUNDING = 1 / 300
THIN = 1 / 20  # The same for height above a dish, which wobbles with a cell's shape and with the focus.
_PARALLEL = 0.9  # The mean squared cosine between the cells' lines and their movie's.
_LEAST_PARALLEL = 5  # Fewer tracks of a movie can be parallel by chance.
# A cell has turned back if it retraces this share of its range, and so many errors of position.
_RETRACED, _RETRACED_ERRORS = 0.3, 8
_SHARE_TURNING = 0.2


class Line(NamedTuple):
    """A unit vector for each track, and whether they are `shared` by the cells of each movie."""

    directions: FloatArray
    shared: bool


def idle_axes(tracks: Tracks, least: FloatArray | float = _ROUNDING) -> BoolArray | None:
    """Which axes the cells do not travel along; None if they are too few or too still to tell.

    `least` is the smallest extent that counts along each axis, as a share of the track's greatest.
    """
    variance, noise = _variances(*_pieces(tracks))
    long = ~np.isnan(noise[:, 0])
    rounding = variance.sum(axis=0) < _ROUNDING**2 * variance.sum(axis=0).max()
    wide = variance >= np.maximum(least, _ROUNDING) ** 2 * variance.max(axis=1, keepdims=True)
    counts = np.sum((variance[long] > _BEYOND_NOISE * noise[long]) & wide[long], axis=0)
    if special.bdtr(0, counts.max(), _USUAL) > _ALPHA:
        return rounding if rounding.any() and long.any() else None
    return rounding | ((counts < _FEW * counts.max()) & (special.bdtr(counts, counts.max(), _USUAL) < _ALPHA))


def lines(tracks: Tracks) -> tuple[Line, bool | None]:
    """The line that suits each track best, and whether the cells keep to theirs; None if they cannot tell."""
    moves = _centred(tracks.positions, tracks.offsets)
    own = np.add.reduceat(moves[:, :, None] * moves[:, None, :], tracks.offsets[:-1])
    movie = tracks.movies()[0]
    pooled = np.zeros((movie.max() + 1, *own.shape[1:]))
    np.add.at(pooled, movie, own)
    frames, common = _principal(own), _principal(pooled)[movie]
    cosines, weights = np.sum(frames[..., 0] * common[..., 0], axis=1), np.trace(own, axis1=1, axis2=2)
    if shared := bool(weights @ cosines**2 >= _PARALLEL * weights.sum()):
        frames = common
    else:
        frames = frames * np.where(cosines < 0, -1, 1)[:, None, None]
    turned = np.einsum("pi,pij->pj", moves, frames[tracks.cell])
    # Any one short track can lie near a line.
    enough = np.sum(tracks.lengths // _LEAST_POINTS) >= _LEAST_ON_LINES
    idle = idle_axes(Tracks(tracks.t, turned, tracks.offsets, tracks.labels)) if enough else None
    # Tracks that are merely straight lie on lines too. Only cells that cannot turn aside go back along theirs.
    along, first = turned[:, 0], tracks.offsets[:-1]
    reach = np.maximum.reduceat(along, first) - np.minimum.reduceat(along, first)
    retraced = reach - np.abs(along[tracks.offsets[1:] - 1] - along[first])
    errors = np.sqrt(np.add.reduceat(turned[:, 1] ** 2, first) / tracks.lengths)
    back = retraced > np.maximum(_RETRACED * reach, _RETRACED_ERRORS * errors)
    parallel = shared and len(tracks) >= _LEAST_PARALLEL * len(pooled)
    kept = None if idle is None else bool(idle[1:].all() and (parallel or back.mean() >= _SHARE_TURNING))
    return Line(frames[..., 0], shared), kept


def sample(tracks: Tracks) -> Tracks:
    """Evenly spaced tracks, enough to decide by."""
    every = min(len(tracks.t) // _MOST_POINTS, len(tracks) // (10 * _ENOUGH_TRACKS)) + 1
    return tracks if every == 1 else tracks.select(np.arange(0, len(tracks), every))


def _principal(scatter: FloatArray) -> FloatArray:
    """The axes of each matrix as columns, the longest first, each pointing the way of its largest component."""
    axes = np.linalg.eigh(scatter)[1][..., ::-1]
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1, keepdims=True), axis=1))


def _pieces(tracks: Tracks) -> tuple[FloatArray, IntArray]:
    """Positions and offsets. If the tracks are few, long ones count as several."""
    parts = np.clip(tracks.lengths // (3 * _LEAST_POINTS), 1, -(-_ENOUGH_TRACKS // len(tracks)))
    if parts.max() == 1:
        return tracks.positions, tracks.offsets
    ends = zip(tracks.offsets, tracks.offsets[1:], parts, strict=False)
    return tracks.positions, np.unique(np.concatenate([np.linspace(a, b, n + 1).astype(np.int64) for a, b, n in ends]))


def _centred(positions: FloatArray, offsets: IntArray) -> FloatArray:
    lengths = np.diff(offsets)
    moves = positions - np.repeat(positions[offsets[:-1]], lengths, axis=0)  # This leaves a constant exactly 0.
    return moves - np.repeat(np.add.reduceat(moves, offsets[:-1]) / lengths[:, None], lengths, axis=0)


def _variances(positions: FloatArray, offsets: IntArray) -> tuple[FloatArray, FloatArray]:
    """By track and axis: the variance, and half the mean squared step, which is NaN for a short track."""
    steps, freedom = np.diff(positions, axis=0, append=positions[-1:]), np.diff(offsets)[:, None] - 1
    steps[offsets[1:] - 1] = 0
    variance, squares = (np.add.reduceat(x**2, offsets[:-1]) / freedom for x in (_centred(positions, offsets), steps))
    return variance, np.where(freedom >= _LEAST_POINTS - 1, squares / 2, np.nan)
