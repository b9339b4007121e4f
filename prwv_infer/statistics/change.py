"""Whether motion changes along tracks, judged by turns: changes of velocity.

In an unchanging walk, whatever its speed, persistence and noise, the size of a turn is independent of how far the cell
moves in the frames around it, because one is even in time and the other odd. It also says almost nothing about the
size of a turn three or more frames later. A change of speed spoils the first, and one of persistence or noise the
second. Every cell is compared with itself, so lasting differences between cells do not count.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.statistics.grid import usual_pitch
from prwv_infer.tracks import Tracks

LAGS = (0, 3, 4, 5, 6)  # In frames, where 0 pairs a turn with the move around it. Closer turns share a point.
_FEWEST_TURNS, _FEWEST_CELLS = 8, 8
_ALPHA, _SMALL_CORRELATION = 0.001, 0.05
_LEAST_CORRELATIONS = (0.04, 0.015)  # At lag 0 and at the others. Rounding or brief persistence can give this much.
_FAR_ABOVE = 3.5  # Turns of more than this times a cell's mean may be mislinks, which lengthen the move as well.


class Turns:
    """Measures the turns of any positions on the times of `tracks`. None is taken across a gap."""

    def __init__(self, tracks: Tracks) -> None:
        single = tracks.continues & (np.abs(np.diff(tracks.t, append=0) / tracks.interval - 1) < 0.5)
        middle = np.flatnonzero(single[:-1] & single[1:]) + 1
        enough = np.bincount(tracks.cell[middle], minlength=len(tracks)) >= _FEWEST_TURNS
        self._middle = middle = middle[enough[tracks.cell[middle]]]
        self.cell = np.unique(tracks.cell[middle], return_inverse=True)[1]
        self._counts = np.bincount(self.cell)
        self._inner = np.flatnonzero(single[middle - 2] & single[middle + 1])
        frame = np.rint((tracks.t - tracks.t[tracks.offsets[tracks.cell]])[middle] / tracks.interval)
        key = self.cell * (frame.max(initial=0) + 2 * LAGS[-1]) + frame
        self._pairs = {}
        for lag in range(1, LAGS[-1] + 1):
            later = np.minimum(np.searchsorted(key, key + lag), len(key) - 1)
            first = np.flatnonzero(key[later] == key + lag)
            self._pairs[lag] = first, later[first], self._sums(self.cell[first])

    @property
    def usable(self) -> bool:
        """Whether there are enough tracks that are long enough."""
        return len(self._counts) >= _FEWEST_CELLS

    def _sums(self, cell: IntArray, values: FloatArray | None = None) -> FloatArray:
        return np.bincount(cell, values, len(self._counts)).astype(float)

    def _centred(self, cell: IntArray, sizes: FloatArray) -> FloatArray:
        """Sizes on their own cell's scale, bounded so that one outlier counts for little, less the cell's mean."""
        count = np.maximum(self._sums(cell), 1)
        x = sizes / (sizes + (self._sums(cell, sizes) / count)[cell] + 1e-300)
        return x - (self._sums(cell, x) / count)[cell]

    def squares(self, positions: FloatArray) -> FloatArray:
        """The squared size of each turn."""
        turn = np.diff(positions, 2, axis=0)
        return np.einsum("ij,ij->i", turn, turn)[self._middle - 1]

    def products(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By entry of `LAGS` and cell: the sum of products of sizes beyond what is usual, and the most it could be."""
        size, count = np.sqrt(self.squares(positions)), self._counts
        tame = self._inner[(size <= _FAR_ABOVE * (self._sums(self.cell, size) / count)[self.cell])[self._inner]]
        move, cell = positions[4:] - positions[:-4], self.cell[tame]
        around = self._centred(cell, np.sqrt(np.einsum("ij,ij->i", move, move))[self._middle[tame] - 2])
        turn, x = self._centred(cell, size[tame]), self._centred(self.cell, size)
        square = self._sums(self.cell, x * x)
        sums = {lag: self._sums(self.cell[i], x[i] * x[j]) for lag, (i, j, _) in self._pairs.items()}
        # The products of all pairs sum to minus half of the squares, which gives those of all distant pairs for free.
        distant = (-square / 2 - sums[1] - sums[2]) / (count * (count - 1) / 2 - self._pairs[1][2] - self._pairs[2][2])
        pairs = np.array([self._pairs[lag][2] for lag in LAGS[1:]])
        excess = [self._sums(cell, turn * around), *(np.array([sums[lag] for lag in LAGS[1:]]) - pairs * distant)]
        most = [np.sqrt(self._sums(cell, turn**2) * self._sums(cell, around**2)), *(pairs * square / count)]
        return np.array(excess), np.array(most)

    def correlation(self, positions: FloatArray) -> FloatArray:
        """The correlation at each of `LAGS`; NaN unless `usable`."""
        if not self.usable:
            return np.full(len(LAGS), np.nan)
        excess, most = self.products(positions)
        return excess.sum(axis=1) / (most.sum(axis=1) + 1e-300)


class Change(NamedTuple):
    """Whether motion changes along tracks (None if they cannot tell), and the larger of the two correlations."""

    found: bool | None
    correlation: float = np.nan


def change(tracks: Tracks, tests: float = 1) -> Change:
    """Test for change, with the cell as the unit."""
    if not (turns := Turns(tracks)).usable:
        return Change(None)
    # On a grid, a turn and the move around it are tied by their rounding. Spreading points over their pixels cuts that.
    spread = (
        usual_pitch(tracks) * np.random.default_rng(0).random(tracks.positions.shape) * (np.arange(tracks.dims) < 2)
    )
    excess, most = (np.array([each[0], each[1:].sum(axis=0)]) for each in turns.products(tracks.positions + spread))
    if not most.any(axis=1).all():
        return Change(None)
    total = most.sum(axis=1)
    value, freedom = excess.sum(axis=1) / total, np.maximum(total**2 / (most**2).sum(axis=1) - 1, 1)
    error = np.linalg.norm(excess - value[:, None] * most, axis=1) / total * np.sqrt(1 + 1 / freedom)
    if (value > np.maximum(stats.t.isf(_ALPHA / tests, freedom) * error, _LEAST_CORRELATIONS)).any():
        return Change(True, float(value.max()))
    small = (value + stats.t.isf(0.025, freedom) * error < _SMALL_CORRELATION).all()
    return Change(False if small else None, float(value.max()))
