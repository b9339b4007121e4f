"""The offset that all cells of a movie share in each frame, as when the stage shakes or drifts unsteadily.

Each cell's steps are turned into surprises: what its last few steps did not predict, over its own scale. Independent
cells have unrelated surprises, which is tested by flipping the signs of whole cells; that needs about a dozen cells.

The offset is a fresh shake in each frame plus a random walk, estimated by robust generalised least squares. Taking
away its best estimate would also take a share 1/N of each cell's own motion and set the cells against each other. A
random draw from its posterior is taken away instead, which does neither; other seeds show what the doubt costs.

Anything that moves all cells at once counts, a flow or a response that sets in during the movie too. The movie's mean
velocity, as the least-squares slope that its tracks share, is always left as it is. Unlabelled movies are taken
for one, which hides their separate offsets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse, stats
from scipy.linalg import lapack

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.statistics.lags import frame_intervals
from prwv_infer.tracks import Tracks

ALPHA = 0.002  # Shared between the movies.
LEAST_SHARE = 0.01  # Of the variance of a typical cell's step. Below it a correction is not worth losing a pixel grid.
_FLIPS = 1000
_MEMORY = 3  # Earlier steps that predict the next.
_CLASSES, _CLASS_STEPS = 5, 300  # Cells of like speed share a predictor, if each class has this many steps.
_PRIOR_STEPS = 5  # Weight of its class in a cell's own scale.
_CLIP = 2.5  # Larger surprises count for less, so that a mislink does not move the stage.
_ROUNDS = 4


class Stage(NamedTuple):
    """What the cells of each movie share.

    Attributes:
        found: Whether anything was corrected.
        table: One row per movie and axis. `p` tests the whole movie, and the sizes are 0 unless it is clear. `shake`
            and `wander` are the standard deviations of the passing offset and of the lasting step in each frame.
            `share` is the variance of the stage's step over that of a typical cell's own, `error` the standard error
            of the stage's step, and `corrected` whether the offsets were taken away.
        tracks: The corrected tracks, or the same object if nothing was found.
    """

    found: bool
    table: pd.DataFrame
    tracks: Tracks


def stage_motion(tracks: Tracks, *, seed: int = 0) -> Stage:
    """Test each movie for shared offsets, and take them away where they are clear and large enough to matter."""
    movie, names = tracks.movies()
    offsets, rows = np.zeros_like(tracks.positions), []
    for index, name in enumerate(names):
        rng, part, points = np.random.default_rng(seed), tracks.select(movie == index), movie[tracks.cell] == index
        steps = _Steps(part)
        p = _shared(steps, rng)
        for axis in range(tracks.dims):
            row = {"shake": 0.0, "wander": 0.0, "share": 0.0, "error": 0.0}
            if p < ALPHA / len(names) and np.ptp(steps.moves[:, axis]) > 0:
                path, row = _estimate(steps, axis, rng)
                if row["share"] >= LEAST_SHARE:
                    offsets[points, axis] = path[steps.frames] - path.mean()
            rows.append({"movie": name, "axis": "xyz"[axis], "p": p, **row, "corrected": row["share"] >= LEAST_SHARE})
    table = pd.DataFrame(rows)
    table.attrs["units"] = dict.fromkeys(("shake", "wander", "error"), tracks.units.space)
    found = bool(table["corrected"].any())
    return Stage(found, table, replace(tracks, positions=tracks.positions - offsets) if found else tracks)


def frame_numbers(movie: Tracks) -> IntArray:
    """For each point of one movie, the rank of its frame among those that hold any point."""
    times, which = np.unique(movie.t, return_inverse=True)
    # Times may be rounded, or differ a little within a frame.
    return np.append(0, np.cumsum(np.diff(times) > frame_intervals(movie).min() / 4))[which]


class _Steps:
    """The steps of one movie that lead from a frame to the next."""

    def __init__(self, movie: Tracks) -> None:
        self.frames = frame_numbers(movie)
        self.count, self.cells = int(self.frames.max()), len(movie)
        self.times = np.bincount(self.frames, movie.t) / np.bincount(self.frames)
        middles = np.add.reduceat(movie.t, movie.offsets[:-1]) / movie.lengths
        self.leverage = np.bincount(self.frames, movie.t - middles[movie.cell])
        start = np.flatnonzero(movie.continues[:-1] & (np.diff(self.frames) == 1))
        self.cell, self.frame = movie.cell[start], self.frames[start]
        self.elapsed = movie.t[start + 1] - movie.t[start]
        self.moves = movie.positions[start + 1] - movie.positions[start]
        rank = np.arange(len(start))
        # How many steps come straight before each, with no gap.
        self.history = np.minimum(rank - np.maximum.accumulate(rank * (np.diff(start, prepend=-2) != 1)), _MEMORY)

    def untilted(self, stage_steps: FloatArray) -> FloatArray:
        """The stage's steps, less what they add to the tracks' common slope against time."""
        # Keeping the net displacement instead would leave the first and last frames' shake as a drift of still cells.
        slope = self.leverage @ np.append(0, np.cumsum(stage_steps)) / (self.leverage @ self.times)
        return stage_steps - slope * np.diff(self.times)

    def whitening(self, own: FloatArray) -> tuple[sparse.csr_array, FloatArray]:
        """The matrix that turns steps like `own` into surprises of unit variance, and the steps' steady part."""
        counts = np.bincount(self.cell, minlength=self.cells)
        # Ranked by their changes of step, which a drift does not touch.
        changes = np.bincount(self.cell, np.abs(np.diff(own, prepend=0)) * (self.history > 0), self.cells)
        size = (changes / np.maximum(np.bincount(self.cell, self.history > 0, self.cells), 1))[self.cell]
        classes = np.clip(len(own) // _CLASS_STEPS, 1, _CLASSES)
        kind = pd.factorize(np.searchsorted(np.quantile(size, np.arange(1, classes) / classes), size))[0]
        steady = (np.bincount(kind, own) / np.bincount(kind, self.elapsed))[kind] * self.elapsed
        centred, floor = own - steady, 1e-4 * own.var()
        earlier = np.column_stack([np.roll(centred, lag) for lag in range(_MEMORY + 1)])

        # Sums by class and history. A step with a longer history can also show how well a shorter one predicts.
        shape, key = (kind.max() + 1, _MEMORY + 1), kind * (_MEMORY + 1) + self.history
        members = sparse.csr_array((np.ones(len(key)), key, np.arange(len(key) + 1)), (len(key), shape[0] * shape[1])).T
        products = (members @ (earlier[:, :, None] * earlier[:, None]).reshape(len(key), -1)).reshape(*shape, -1)
        sums, known = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (products, members.sum(axis=1).reshape(shape)))
        sums, predictors = sums.reshape(*shape, shape[1], shape[1]), np.zeros((*shape, _MEMORY + 1))
        prior = _PRIOR_STEPS * sums[:, :1, :1, 0] / known[:, :1, None]
        for order in range(_MEMORY + 1):
            unit = np.eye(order + 1)
            moments = (sums[:, order, : order + 1, : order + 1] + prior * unit) / (
                known[:, order, None, None] + _PRIOR_STEPS
            )
            precision = np.linalg.inv(moments + floor * unit)[:, 0]
            predictors[:, order, : order + 1] = precision / np.sqrt(precision[:, :1])
        weights = predictors[kind, self.history]

        surprise = np.einsum("ij,ij->i", weights, earlier)
        scale = np.sqrt((np.bincount(self.cell, surprise**2, self.cells) + _PRIOR_STEPS) / (counts + _PRIOR_STEPS))
        weights /= np.maximum(scale[self.cell], np.abs(surprise) / _CLIP)[:, None]
        # A lag beyond a step's history has no weight, so its column does not matter.
        columns = np.arange(len(own))[:, None] - np.minimum(np.arange(_MEMORY + 1), self.history[:, None])
        starts = np.arange(0, weights.size + 1, _MEMORY + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(own), len(own))), steady


def _shared(steps: _Steps, rng: np.random.Generator) -> float:
    """Chance that independent cells agree this well in their surprises."""
    if len(np.unique(steps.cell)) < 3:
        return 1.0
    signs = rng.choice([-1.0, 1.0], (steps.cells, _FLIPS + 1))
    signs[:, 0] = 1
    power = np.zeros(_FLIPS + 1)
    for moves in steps.moves.T[np.ptp(steps.moves, axis=0) > 0]:
        whiten, steady = steps.whitening(moves)
        surprises = sparse.csr_array((whiten @ (moves - steady), (steps.frame, steps.cell)), (steps.count, steps.cells))
        power += np.sum((surprises @ signs) ** 2, axis=0)
    observed, flipped = power[0], power[1:]
    if flipped.std() <= 1e-9 * flipped.mean():
        return 1.0
    # The flips' first three moments carry the tail beyond what they could count.
    tail = stats.pearson3.sf(observed, max(stats.skew(flipped), 0), flipped.mean(), flipped.std())
    return float(max(tail, 2.0 ** (1 - steps.cells)))


def _estimate(steps: _Steps, axis: int, rng: np.random.Generator) -> tuple[FloatArray, dict[str, float]]:
    """A draw of the stage's place in each frame along one axis, and the sizes for `Stage.table`."""
    moves, rows = steps.moves[:, axis], np.arange(len(steps.frame))
    in_frame = sparse.csr_array((np.ones(len(rows)), (rows, steps.frame)), (len(rows), steps.count))
    draw = steps.untilted(pd.Series(moves).groupby(steps.frame).median().reindex(range(steps.count)).fillna(0).values)
    sizes = np.full(2, moves.std() / 4)
    # The cells' own motion and the stage's are each estimated with the other known, in turns.
    for _ in range(_ROUNDS):
        whiten, steady = steps.whitening(moves - draw[steps.frame])
        design, surprises = whiten @ in_frame, whiten @ (moves - steady)
        posterior = _Posterior(design)
        sizes = posterior.best_sizes(surprises, sizes)
        # A draw from the prior, less its estimate from made-up data, is a draw of the estimate's error.
        made_up = sizes[0] * np.diff(rng.normal(size=steps.count + 1)) + sizes[1] * rng.normal(size=steps.count)
        error = made_up - posterior.mean(design @ made_up + rng.normal(size=len(rows)), sizes)
        draw = steps.untilted(posterior.mean(surprises, sizes) + error)
    own = pd.Series((moves - steady - draw[steps.frame]) ** 2).groupby(steps.cell).transform("mean").median()
    share = (2 * sizes[0] ** 2 + sizes[1] ** 2) / own
    row = {"shake": sizes[0], "wander": sizes[1], "share": share, "error": error[steps.frame].std()}
    return np.append(0, np.cumsum(draw)), row


class _Posterior:
    """The stage's steps, given surprises = design × steps + unit noise. `sizes` are the shake and the wander."""

    def __init__(self, design: sparse.csr_array) -> None:
        count = design.shape[1]
        self.design, information = design, design.T @ design
        self.mean_information = information.diagonal().mean()
        # A surprise rests on a few steps, so the system is banded. These are its three parts as LAPACK stores them.
        self.width = width = int(np.abs(np.subtract(*information.nonzero())).max(initial=0)) + 1
        self.bands = unit, shaken, wandering = np.zeros((3, 3 * width + 1, count))
        unit[2 * width] = 1
        for k in range(width):
            wandering[2 * width - k, k:] = wandering[2 * width + k, : count - k] = information.diagonal(k)
        # The information times the covariance of a unit shake's steps, which is 2 on the diagonal and -1 beside it.
        shaken += 2 * wandering
        shaken[:-1, 1:] -= wandering[1:, :-1]
        shaken[1:, :-1] -= wandering[:-1, 1:]

    def _solve(self, score: FloatArray, sizes: FloatArray) -> tuple[FloatArray, float]:
        """The mean, and the log evidence up to a constant."""
        shake, wander = sizes**2
        system = self.bands[0] + shake * self.bands[1] + wander * self.bands[2]
        factors, _, solved, _ = lapack.dgbsv(self.width, self.width, system, score)
        mean = shake * np.convolve(solved, [-1, 2, -1])[1:-1] + wander * solved
        return mean, (score @ mean - np.log(np.abs(factors[2 * self.width])).sum()) / 2

    def mean(self, surprises: FloatArray, sizes: FloatArray) -> FloatArray:
        return self._solve(self.design.T @ surprises, sizes)[0]

    def best_sizes(self, surprises: FloatArray, start: FloatArray) -> FloatArray:
        score, unit = self.design.T @ surprises, np.linalg.norm(start) + self.mean_information**-0.5
        simplex = start / unit + 0.2 * np.eye(3, 2)
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.02}
        best = optimize.minimize(
            lambda x: -self._solve(score, unit * x)[1], simplex[2], (), "Nelder-Mead", options=options
        )
        return unit * np.abs(best.x)
