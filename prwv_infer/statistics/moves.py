"""The moves of each cell over one interval, and the sums by cell that the measured quantities are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.statistics import flow
from prwv_infer.statistics.assay import NO_ASSAY, Assay
from prwv_infer.statistics.direction import ALPHA, Velocity, stuck_cells
from prwv_infer.statistics.lags import frame_intervals
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.pairs import ratio
from prwv_infer.tracks import Tracks

_EXACT = 0.005  # A movie whose steps last the interval to within this share needs no interpolation.
_LEAST_COMPANY = 10  # With fewer cells in a frame, taking their mean away would tie them too closely together.


class Moves:
    """Pairs up the points of some tracks at whole numbers of an `interval`, up to `reach` of them.

    A movie with finer frames gives a step from every one of its frames. Gaps are never filled in. Where its frames
    only nearly make up the interval, lengths are interpolated between the two nearest numbers of frames.
    """

    def __init__(self, tracks: Tracks, interval: float, reach: int, assay: Assay = NO_ASSAY) -> None:
        own, self.tracks, self._cell = frame_intervals(tracks), tracks, tracks.cell
        self.interval, self.reach, self.assay, self._own = interval, reach, assay, own
        self._stride = np.maximum(np.round(interval / own), 1).astype(np.int64)[self._cell]
        # By cell, the interval over the duration of its steps.
        stretch = interval / own / np.maximum(np.round(interval / own), 1)
        self.stretch = np.where(np.abs(stretch - 1) < _EXACT, 1, stretch)
        # All the tracks lie on one line of frames, with more room between them than any lag can span.
        room = int((reach + 2) * self._stride.max() * max(self.stretch.max(), 1))
        advance = np.clip(np.round(np.diff(tracks.t, prepend=0) / own[self._cell]), 1, room).astype(np.int64)
        advance[tracks.offsets[:-1]] = room
        self._frame = np.cumsum(advance)
        self._row = np.full(self._frame[-1] + room, -1, dtype=np.int32)
        self._row[self._frame] = np.arange(len(tracks.t))
        self._end = self._later(1)
        self._stepped = self._end >= 0
        self.elapsed = (tracks.t[self._end] - tracks.t) * self._stepped

    @cached_property
    def tiles(self) -> IntArray | None:
        """Those of `Assay.tiles`."""
        return self.assay.tiles(self.tracks)

    @cached_property
    def stuck(self) -> BoolArray:
        """The `stuck_cells`."""
        return stuck_cells(self.tracks)

    @cached_property
    def _carried(self) -> FloatArray | float:
        return flow.carried(self.tracks, self.assay) if self.assay.targets else 0.0

    @cached_property
    def _group(self) -> IntArray:
        tracks = self.tracks
        return _directed_groups(
            replace(tracks, positions=tracks.positions - self._carried) if self.assay.targets else tracks
        )

    @cached_property
    def moment(self) -> IntArray:
        """A number that is shared by the points of one frame of one movie."""
        tracks, movie = self.tracks, self.tracks.movies()[0]
        opening = pd.Series(tracks.t[tracks.offsets[:-1]]).groupby(movie).transform("min").to_numpy()
        frame = np.round((tracks.t - opening[self._cell]) / self._own[self._cell]).astype(np.int64)
        return pd.factorize(frame * (movie.max() + 1) + movie[self._cell])[0]

    @cached_property
    def _company(self) -> FloatArray:
        """For each step, how many start in its frame."""
        return np.bincount(self.moment, self._stepped)[self.moment] * self._stepped

    @property
    def middles(self) -> FloatArray:
        """The time in the middle of each point's step."""
        return self.tracks.t + self.elapsed / 2

    def _later(self, lag: int) -> IntArray:
        """For each point, the row of its track that lies so many intervals later; -1 if there is none."""
        return self._row[self._frame + lag * self._stride]

    def by_cell(self, values: np.ndarray) -> FloatArray:
        """The sum of a value for each point over each track."""
        return np.add.reduceat(values, self.tracks.offsets[:-1], dtype=float)

    def over(self, positions: FloatArray, lag: int) -> FloatArray:
        """The move from each point over `lag` intervals; 0 if it has none."""
        later = self._later(lag)
        return (positions.take(later, axis=0) - positions) * (later >= 0)[:, None]

    def next(self, values: FloatArray) -> FloatArray:
        """For each point, the row of values one interval later; 0 if it has none."""
        return values.take(self._end, axis=0) * self._stepped[:, None]

    def ahead(self, values: FloatArray, lag: int) -> FloatArray:
        """For each point, the sum of its row of values and of those at the following intervals, `lag` in all."""
        line, found = self._line(values), np.zeros(values.shape)
        for stride, cells in self._by_stride():
            padded = np.pad(line, ((0, 0), (stride, -line.shape[1] % stride)))
            sums = padded.reshape(len(line), -1, stride).cumsum(axis=1).reshape(len(line), -1)
            frames = self._frame[rows := cells[self._cell]]
            found[rows] = (sums[:, frames + lag * stride] - sums[:, frames]).T
        return found

    def advances(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The `flow.advances` of the `steps`."""
        return flow.advances(self.tracks, self.assay, self.steps(positions), self.step_times)

    def _around(self, lag: int) -> tuple[IntArray, IntArray, FloatArray]:
        """For each point, the rows just before and after `lag` intervals later, or -1, and the weight of the second."""
        frames = self.stretch[self._cell] * (lag * self._stride).astype(float)
        before, after = (self._row[self._frame + whole(frames).astype(np.int64)] for whole in (np.floor, np.ceil))
        return np.where(after < 0, -1, before), np.where(before < 0, -1, after), frames % 1

    def lengths(self, positions: FloatArray, lag: int) -> FloatArray:
        """The length of the move from each point over `lag` intervals; 0 if it has none."""
        if (self.stretch == 1).all():
            return _norms(self.over(positions, lag))
        before, after, weight = self._around(lag)
        near, far = (_norms(positions[rows] - positions) for rows in (before, after))
        return ((1 - weight) * near + weight * far) * (after >= 0)

    def _has(self, lag: int) -> BoolArray:
        return (self._later(lag) if (self.stretch == 1).all() else self._around(lag)[1]) >= 0

    def counts(self, lag: int) -> FloatArray:
        """By cell, the number of its `lengths` over `lag` intervals."""
        return self.by_cell(self._has(lag))

    @cached_property
    def step_times(self) -> FloatArray:
        """For each point, the time that its `lengths` over one interval take."""
        return np.where(self.stretch[self._cell] == 1, self.elapsed, self.interval * self._has(1))

    def steps(self, positions: FloatArray) -> FloatArray:
        """The move from each point in that time."""
        steps = self.over(positions, 1)
        return (
            steps if (self.stretch == 1).all() else steps * np.nan_to_num(ratio(self.step_times, self.elapsed))[:, None]
        )

    def own_steps(self, positions: FloatArray) -> FloatArray:
        """The step from each point, less what its cell shares with others; 0 if it has none.

        That is the flow towards any target, any clear mean velocity, and the mean step of its frame. A shaking stage
        would otherwise give all the cells the same error, which resampling them cannot show.
        """
        positions = positions - self._carried
        steps = self.over(positions, 1) - self._velocities(positions) * self.elapsed[:, None]
        # In a plain mean, the course of a fast cell would be printed on all the slow ones.
        weights = (cell_weights(*self.products(steps, 0))[self._cell] * self._stepped)[:, None]
        shares = weights / np.maximum(_totals(self.moment, weights), 1e-300)
        # As with any sample's covariance, the factor restores the part of each cell that went with the mean.
        residuals = (steps - _totals(self.moment, shares * steps)) / np.sqrt(np.maximum(1 - shares, 0.5))
        return np.where(self._company[:, None] >= _LEAST_COMPANY, residuals, steps)

    def _velocities(self, positions: FloatArray) -> FloatArray:
        """For each point, any clear mean velocity that its cell shares with others."""
        offsets = self.tracks.offsets
        net, time = positions[offsets[1:] - 1] - positions[offsets[:-1]], self.tracks.durations
        velocities = _totals(self._group, net) / _totals(self._group, time[:, None]) * (self._group > 0)[:, None]
        return velocities[self._cell]

    def own_squares(self, lags: IntArray) -> FloatArray:
        """By cell and lag, the sums of the squares of the moves that its `own_steps` make up, and their numbers.

        A move may reach across a gap, in which only the flow and the mean velocity are taken from it.
        """
        own = self.tracks.positions - self._carried
        own = own - self._velocities(own) * self.tracks.t[:, None]
        shared, found = self._line(self.over(own, 1) - self.recorded[0]), np.zeros((2, len(self.tracks), len(lags)))
        line, seen = self._line(own), self._row >= 0
        for stride, cells in self._by_stride():
            path = line.copy()
            for first in range(stride):
                path[:, first + stride :: stride] -= shared[:, first:-stride:stride].cumsum(axis=1)
            for column, lag in enumerate(lags * stride):
                moves, both = path[:, lag:] - path[:, :-lag], seen[lag:] & seen[:-lag]
                found[:, cells, column] = self._along([np.einsum("ij,ij->j", moves, moves) * both, both])[:, cells]
        return found

    def _line(self, values: FloatArray) -> FloatArray:
        """A row for each column of the points' values, with each in its frame and 0 in the others."""
        line = np.zeros((values.shape[1], len(self._row)))
        line[:, self._frame] = values.T
        return line

    def _along(self, lines: Sequence[np.ndarray]) -> FloatArray:
        """The sum of each line over each track."""
        return np.array([np.add.reduceat(line, self._frame[self.tracks.offsets[:-1]], dtype=float) for line in lines])

    def _by_stride(self) -> Iterator[tuple[int, BoolArray]]:
        """Each number of frames that make an interval, with the cells of the movies that have it."""
        strides = self._stride[self.tracks.offsets[:-1]]
        return ((int(stride), strides == stride) for stride in np.unique(strides))

    @cached_property
    def recorded(self) -> tuple[FloatArray, FloatArray]:
        """The `own_steps` of the tracks' own positions, and `all_products` of those."""
        steps = self.own_steps(self.tracks.positions)
        return steps, self.all_products(steps)

    def all_products(self, steps: FloatArray) -> FloatArray:
        """The `products` with a column for each lag from 0 to the reach. Slices of the line of frames are quicker."""
        found = np.zeros((2, len(self.tracks), self.reach + 1))
        line, stepped = self._line(steps * self._stepped[:, None]), (self._row >= 0) & self._stepped[self._row]
        for stride, cells in self._by_stride():
            for lag in range(self.reach + 1):
                now, later = slice(len(stepped) - lag * stride), slice(lag * stride, None)
                products = np.einsum("ij,ij->j", line[:, now], line[:, later])
                found[:, cells, lag] = self._along([products, stepped[now] & stepped[later]])[:, cells]
        return found

    def products(self, steps: FloatArray, lag: int) -> tuple[FloatArray, FloatArray]:
        """By cell, the sum of the dot products of `own_steps` that are `lag` intervals apart, and their number."""
        later = self._later(lag)
        paired = self._stepped & (later >= 0) & self._stepped[later]
        return self.by_cell(np.einsum("ij,ij->i", steps, steps.take(later, axis=0)) * paired), self.by_cell(paired)


def _norms(vectors: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def cell_weights(squares: FloatArray, counts: FloatArray) -> FloatArray:
    """1 / √(m² + 4M²), for a cell's mean squared step m and the median M of that.

    Equal weights let a few fast cells decide. Ordinary cells must still count about equally: one that kept a fast
    course by chance would otherwise count for less, which shortens the persistence.
    """
    own = np.nan_to_num(ratio(squares, counts))
    return 1 / np.hypot(own, 2 * np.median(own[own > 0])) if own.any() else np.ones(len(own))


def _totals(group: IntArray, values: FloatArray) -> FloatArray:
    """For each row, the sum of the rows in its group."""
    return np.column_stack([np.bincount(group, column)[group] for column in values.T])


def _directed_groups(tracks: Tracks) -> IntArray:
    """For each cell, a number that it shares with those whose mean velocity is taken from it; 0 for none.

    A shared velocity would leave a floor under the autocorrelation. A movie with a clear one is a group, and the other
    movies form one if together they have a clear one.
    """
    (movie, names), net, durations = tracks.movies(), net_moves(tracks), tracks.durations
    members = np.split(np.argsort(movie, kind="stable"), np.cumsum(np.bincount(movie))[:-1])
    clear = np.array([Velocity.of(net[own], durations[own]).p < ALPHA for own in members])
    group = np.where(clear[movie], movie + 1, 0)
    if (rest := group == 0).any() and Velocity.of(net[rest], durations[rest]).p < ALPHA:
        group[rest] = len(names) + 1
    return group
