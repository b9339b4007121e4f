"""Speed and velocity against the time in a movie, and whether they shift."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.pairs import ratio

_MIDDLE = 0.1, 0.9  # Of all the tracked time. A shift is looked for between these shares.


class Binned(NamedTuple):
    """By cell and bin of time: the `time` that its steps took, and their `sums` in length and then along each axis."""

    time: FloatArray
    sums: FloatArray

    @classmethod
    def of(cls, moves: Moves, positions: FloatArray, middles: FloatArray, edges: FloatArray) -> "Binned":
        """Each step counts in the bin that holds the time of its middle, and is left out if none does."""
        place, size = np.searchsorted(edges, middles, "right") - 1, len(edges) - 1
        used = np.flatnonzero((moves.elapsed > 0) & (place >= 0) & (place < size))
        key, shape = moves.tracks.cell[used] * size + place[used], (len(moves.tracks), size)
        columns = (moves.step_times, moves.lengths(positions, 1), *moves.steps(positions).T)
        time, *sums = (np.bincount(key, x[used], np.prod(shape)).reshape(shape) for x in columns)
        return cls(time, np.stack(sums, axis=-1))

    def turned(self, axes: FloatArray) -> "Binned":
        """With the velocity along other `axes`, which are unit vectors in rows."""
        return self._replace(sums=np.concatenate([self.sums[..., :1], self.sums[..., 1:] @ axes.T], axis=-1))

    def means(self, cells: np.ndarray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For some cells, by bin: the speed and the velocities, their standard errors, and the number of cells."""
        time, sums = self.time[cells][..., None], self.sums[cells]
        total, count = time.sum(axis=0), np.count_nonzero(time[..., 0], axis=0).astype(float)
        mean = ratio(sums.sum(axis=0), total)
        squares = ((sums - time * mean) ** 2).sum(axis=0) * ratio(count, count - 1)[:, None]
        return mean, ratio(np.sqrt(squares), total), count


class Shift(NamedTuple):
    """The clearest step in a quantity: the bin that follows it, the means `before` and `after` it, and its p-value."""

    bin: int
    before: float
    after: float
    p: float


def shift(time: FloatArray, sums: FloatArray) -> Shift | None:
    """The largest standardised cumulative sum of one quantity of `Binned`; None if no cell can show one.

    Each cell is centred on its own mean, so that cells which come and go make no trend, and whole cells give the error.
    """
    time, sums = time[time.any(axis=1)], sums[time.any(axis=1)]
    if not len(time):
        return None
    own, passed = time.sum(axis=1, keepdims=True), time.cumsum(axis=1)
    cumulative, share = (
        sums.cumsum(axis=1) - passed * sums.sum(axis=1, keepdims=True) / own,
        passed.sum(axis=0) / own.sum(),
    )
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
