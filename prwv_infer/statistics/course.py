"""Speed and velocity against the time in a movie, and whether they shift."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.resampling import by_tile

_MIDDLE = 0.1, 0.9  # Of all the tracked time. A shift is looked for between these shares.


class Binned(NamedTuple):
    """By cell and bin: the `time` that its steps took, and their `sums`.

    Those are in length, then along each axis, and then towards any target.
    """

    time: FloatArray
    sums: FloatArray

    @classmethod
    def of(
        cls, moves: Moves, positions: FloatArray, places: FloatArray, edges: FloatArray, axes: FloatArray | None = None
    ) -> "Binned":
        """Each step counts in the bin that holds its place, such as its time. `axes` are unit vectors in rows."""
        place, size = np.searchsorted(edges, places, "right") - 1, len(edges) - 1
        used = np.flatnonzero((moves.elapsed > 0) & (place >= 0) & (place < size))
        key, shape = moves.tracks.cell[used] * size + place[used], (len(moves.tracks), size)
        columns = [
            moves.step_times,
            moves.lengths(positions, 1),
            *(() if axes is None else axes @ moves.steps(positions).T),
        ]
        columns += [moves.advances(positions)[0]] if moves.assay.targets else []
        time, *sums = (np.bincount(key, x[used], np.prod(shape)).reshape(shape) for x in columns)
        return cls(time, np.stack(sums, axis=-1))

    def means(
        self, cells: np.ndarray | slice, tiles: IntArray | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For some cells, by bin: the sums over the time, their standard errors, and the number of cells or tiles."""
        time, sums = (by_tile(each[cells], None if tiles is None else tiles[cells]) for each in self)
        total, count = time.sum(axis=0)[:, None], np.count_nonzero(time, axis=0).astype(float)
        mean = ratio(sums.sum(axis=0), total)
        squares = ((sums - time[..., None] * mean) ** 2).sum(axis=0) * ratio(count, count - 1)[:, None]
        return mean, ratio(np.sqrt(squares), total), count


class Shift(NamedTuple):
    """The clearest step in a quantity: the bin that follows it, the means `before` and `after` it, and its p-value."""

    bin: int
    before: float
    after: float
    p: float


def shift(time: FloatArray, sums: FloatArray, tiles: IntArray | None = None) -> Shift | None:
    """The largest standardised cumulative sum of one quantity of `Binned`; None if no cell can show one.

    Each cell is centred on its own mean, so that cells which come and go make no trend. Whole cells give the error, or
    whole `tiles`.
    """
    time, sums = time[seen := time.any(axis=1)], sums[seen]
    if not len(time):
        return None
    own, passed = time.sum(axis=1, keepdims=True), time.cumsum(axis=1)
    cumulative, share = (
        sums.cumsum(axis=1) - passed * sums.sum(axis=1, keepdims=True) / own,
        passed.sum(axis=0) / own.sum(),
    )
    cumulative = by_tile(cumulative, None if tiles is None else tiles[seen])
    spread = np.linalg.norm(cumulative, axis=0)
    places = np.flatnonzero((share >= _MIDDLE[0]) & (share <= _MIDDLE[1]) & (spread > 1e-9 * np.abs(sums).max()))
    if not len(places):
        return None
    unit = cumulative[:, places] / spread[places]
    z = np.abs(unit.sum(axis=0)).max()
    # The chance that any of the sums gets this far is at most that of the first, plus that of a crossing after each.
    angles = np.arccos(np.clip(np.einsum("ij,ij->j", unit[:, 1:], unit[:, :-1]), -1, 1))
    p = 2 * special.ndtr(-z) + np.exp(-(z**2) / 2) * angles.sum() / np.pi
    # Where the step lies, and its size, are those of least squares.
    totals, weights = cumulative.sum(axis=0), (passed * (1 - passed / own)).sum(axis=0)
    at = places[(totals[places] ** 2 / weights[places]).argmax()]
    size = -totals[at] / weights[at]
    before = sums.sum() / own.sum() - size * (1 - share[at])
    return Shift(int(at) + 1, float(before), float(before + size), float(min(p, 1)))
