"""The offset that all cells of a movie share in each frame, as when the stage shakes or drifts unsteadily.

Each cell's steps are turned into innovations. Independent cells have unrelated ones, which is tested by flipping the
signs of whole cells; that needs about a dozen cells.

The offset is a fresh shake in each frame plus a random walk, estimated by robust generalised least squares. Taking
away its best estimate would also take a share 1/N of each cell's own motion and set the cells against each other. A
random draw from its posterior is taken away instead, which does neither; other seeds show what the doubt costs.

Shared motion that changes smoothly, as when the cells respond to a stimulus, is their own. It is told from the stage
by its spectrum, and is left in the tracks. The movie's mean
velocity, as the least-squares slope that its tracks share, is always left as it is. Unlabelled movies are taken
for one, which hides their separate offsets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.statistics import innovations
from prwv_infer.statistics.innovations import MEMORY
from prwv_infer.statistics.lags import frame_intervals
from prwv_infer.tracks import Tracks

ALPHA = 0.002  # Shared between the movies.
LEAST_SHARE = 0.01  # Of the variance of a typical cell's step. Below it a correction is not worth losing a pixel grid.
_FLIPS = 1000
_CLASSES, _CLASS_STEPS = 5, 300  # Cells of like speed share a predictor, if each class has this many steps.
_PRIOR_STEPS = 5  # Weight of its class in a cell's own scale.
_CLIP = 2.5  # Larger innovations count for less, so that a mislink does not move the stage.
_ROUNDS = 4
_SMOOTH_GAIN, _LEAST_FRAMES = 4, 8  # The log likelihood that a smooth part must add, and the frames that can show one.


class Offsets(NamedTuple):
    """The stage in one movie. `p` tests the whole movie, and the sizes, one for each axis, are 0 unless it is clear.

    Attributes:
        shake, wander: The standard deviations of the passing offset and of the lasting step in each frame.
        share: The variance of the stage's step over that of a typical cell's own.
        error: The standard error of the stage's step.
    """

    p: float
    shake: FloatArray
    wander: FloatArray
    share: FloatArray
    error: FloatArray

    @property
    def corrected(self) -> BoolArray:
        """Along which axes the offsets are taken away."""
        return self.share >= LEAST_SHARE


class Stage(NamedTuple):
    """The offsets of each of the `movies`, and the `tracks` without them, which are unchanged if none is found.

    The `settled` tracks also lack any smooth motion that their cells share, and are None if there is none.
    """

    movies: list[Offsets]
    tracks: Tracks
    settled: Tracks | None = None

    @property
    def found(self) -> bool:
        """Whether anything was corrected."""
        return any(each.corrected.any() for each in self.movies)


def stage_motion(tracks: Tracks, *, seed: int = 0, tiles: IntArray | None = None, tests: float = 1) -> Stage:
    """Test each movie for shared offsets, and take them away where they are clear and large enough to matter.

    Where neighbours move together, the offsets must be shared by different `tiles`.
    """
    movie, names = tracks.movies()
    of_point, (offsets, flows), stage = movie[tracks.cell], np.zeros((2, *tracks.positions.shape)), Stage([], tracks)
    for index in range(len(names)):
        rng, steps = np.random.default_rng(seed), _Steps(tracks.select(movie == index) if names[1:] else tracks)
        units = np.arange(steps.cells) if tiles is None else pd.factorize(tiles[movie == index])[0]
        found, paths = _offsets(steps, units, rng, ALPHA / tests / len(names))
        if (smooth := np.array([_smooth_part(steps, path) for path in paths])).any():
            steps.moves -= np.diff(smooth)[:, steps.frame]
            flows[of_point == index] = smooth.T[steps.frames]
            found, paths = _offsets(steps, units, rng, ALPHA / tests / len(names))
        offsets[of_point == index] = paths.T[steps.frames]
        stage.movies.append(found)
    if stage.found:
        stage = stage._replace(tracks=replace(tracks, positions=tracks.positions - offsets))
    return stage._replace(settled=replace(tracks, positions=stage.tracks.positions - flows)) if flows.any() else stage


def _offsets(steps: "_Steps", units: IntArray, rng: np.random.Generator, level: float) -> tuple[Offsets, FloatArray]:
    """Those of one movie, and by axis and frame the place that is to be taken away."""
    p, sizes, paths = (
        _shared(steps, units, rng),
        np.zeros((4, len(steps.moves))),
        np.zeros((len(steps.moves), steps.count + 1)),
    )
    for axis in np.flatnonzero(np.ptp(steps.moves, axis=1) > 0) if p < level else ():
        path, sizes[:, axis] = _estimate(steps, steps.moves[axis], rng)
        if Offsets(p, *sizes).corrected[axis]:
            paths[axis] = path - path.mean()
    return Offsets(p, *sizes), paths


def _smooth_part(steps: "_Steps", path: FloatArray) -> FloatArray:
    """The part of a shared path that comes from a velocity which lasts; 0 unless there clearly is one.

    The power of the shared steps rises with frequency for a shake, is level for a wander, and falls for this.
    """
    if steps.count < _LEAST_FRAMES or not path.any():
        return np.zeros(len(path))
    waves = fft.dct(np.diff(path), norm="ortho")[1:]
    rising = 4 * np.sin(np.pi * np.arange(1, steps.count) / (2 * steps.count)) ** 2
    shapes = np.array([rising, np.ones(len(waves)), 1 / rising])
    (_, rough), (parts, both) = _powers(waves**2, shapes[:2]), _powers(waves**2, shapes)
    if both - rough < _SMOOTH_GAIN:
        return np.zeros(len(path))
    smooth = np.append(
        0, np.cumsum(steps.untilted(fft.idct(np.append(0, waves * parts[2] / parts.sum(axis=0)), norm="ortho")))
    )
    return smooth - smooth.mean()


def _powers(squares: FloatArray, shapes: FloatArray) -> tuple[FloatArray, float]:
    """Multiples of the `shapes` whose sum is the likeliest variance of some normal values, and its log likelihood."""
    parts = shapes * np.median(squares / shapes, axis=1, keepdims=True) + 1e-12 * squares.mean() * shapes
    for _ in range(60):
        total = parts.sum(axis=0)
        parts = parts * ((shapes @ (squares / total**2)) / (shapes @ (1 / total)))[:, None]
    return parts, float(-(np.log(parts.sum(axis=0)) + squares / parts.sum(axis=0)).sum() / 2)


def frame_numbers(movie: Tracks) -> IntArray:
    """For each point of one movie, the rank of its frame among those that hold any point."""
    times = np.unique(movie.t)
    # Times may be rounded, or differ a little within a frame.
    return np.append(0, np.cumsum(np.diff(times) > frame_intervals(movie).min() / 4))[np.searchsorted(times, movie.t)]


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
        self.elapsed, self.counts = np.diff(movie.t)[start], np.bincount(self.cell, minlength=self.cells)
        self.moves = np.ascontiguousarray(np.diff(movie.positions, axis=0)[start].T)  # A row for each axis.
        rank = np.arange(len(start))
        # How many steps come straight before each, with no gap.
        self.history = np.minimum(rank - np.maximum.accumulate(rank * (np.diff(start, prepend=-2) != 1)), MEMORY)

    def untilted(self, stage_steps: FloatArray) -> FloatArray:
        """The stage's steps, less what they add to the tracks' common slope against time."""
        # Keeping the net displacement instead would leave the first and last frames' shake as a drift of still cells.
        slope = self.leverage @ np.append(0, np.cumsum(stage_steps)) / (self.leverage @ self.times)
        return stage_steps - slope * np.diff(self.times)

    def whitening(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights that turn steps like `own` into innovations of unit variance, and the steps' steady part."""
        # Ranked by their changes of step, which a drift does not touch.
        changes = np.bincount(self.cell[1:], np.abs(np.diff(own)) * (self.history[1:] > 0), self.cells)
        size = changes / np.maximum(np.bincount(self.cell, self.history > 0, self.cells), 1)
        classes = np.clip(len(own) // _CLASS_STEPS, 1, _CLASSES)
        edges = np.repeat(np.sort(size), self.counts[size.argsort()])[(len(own) - 1) * np.arange(1, classes) // classes]
        kind = np.repeat(pd.factorize(np.searchsorted(edges, size[self.counts > 0]))[0], self.counts[self.counts > 0])
        steady = (np.bincount(kind, own) / np.bincount(kind, self.elapsed))[kind] * self.elapsed
        centred, floor = own - steady, 1e-4 * own.var()

        # A step with a longer history can also show how well a shorter one predicts.
        sums, known = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in innovations.moments(centred, kind, self.history))
        unit, within = np.eye(MEMORY + 1), np.tri(MEMORY + 1)  # The lags that each length of history has.
        prior = _PRIOR_STEPS * sums[:, :1, :1, :1] / known[:, :1, None, None]
        moments = (sums * within[:, :, None] * within[:, None] + prior * unit) / (known[..., None, None] + _PRIOR_STEPS)
        precision = np.linalg.inv(moments + floor * unit)[:, :, 0]
        predictors = (precision / np.sqrt(precision[..., :1])).reshape(-1, MEMORY + 1)
        weights = predictors.take(kind * (MEMORY + 1) + self.history, axis=0)

        found = innovations.whitened(weights, centred)
        scale = np.sqrt((np.bincount(self.cell, found**2, self.cells) + _PRIOR_STEPS) / (self.counts + _PRIOR_STEPS))
        return weights / np.maximum(scale[self.cell], np.abs(found) / _CLIP)[:, None], steady


def _shared(steps: _Steps, units: IntArray, rng: np.random.Generator) -> float:
    """Chance that the cells agree this well in their innovations, if those of different `units` are independent."""
    if np.count_nonzero(steps.counts) < 3:
        return 1.0
    signs = rng.choice([-1.0, 1.0], (units.max() + 1, _FLIPS + 1))[units]
    signs[:, 0] = 1
    power = np.zeros(_FLIPS + 1)
    for moves in steps.moves[np.ptp(steps.moves, axis=1) > 0]:
        weights, steady = steps.whitening(moves)
        power += innovations.flipped_power(
            innovations.whitened(weights, moves - steady), steps.frame, steps.cell, signs
        )
    if power[1:].std() <= 1e-9 * power[1:].mean():
        return 1.0
    # A gamma law with the flips' first three moments carries the tail beyond what they could count.
    scores = (power - power[1:].mean()) / power[1:].std()
    shape = 4 / max(np.mean(scores[1:] ** 3), 1e-3) ** 2
    tail = special.gammaincc(shape, max(shape + scores[0] * np.sqrt(shape), 0))
    return float(max(tail, 2.0 ** -units.max()))


def _estimate(steps: _Steps, moves: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, tuple[float, ...]]:
    """A draw of the stage's place in each frame along one axis, and the sizes for `Offsets`."""
    draw = steps.untilted(pd.Series(moves).groupby(steps.frame).median().reindex(range(steps.count)).fillna(0).values)
    shake = wander = moves.std() / 4
    # The cells' own motion and the stage's are each estimated with the other known, in turns.
    for _ in range(_ROUNDS):
        weights, steady = steps.whitening(moves - draw[steps.frame])
        found = innovations.whitened(weights, moves - steady)
        equations = innovations.normal_equations(weights, steps.frame, found, steps.count)
        shake, wander = innovations.best_sizes(*equations, shake, wander)
        # A draw from the prior, less its estimate from made-up data, is a draw of the estimate's error.
        made_up = shake * np.diff(rng.normal(size=steps.count + 1)) + wander * rng.normal(size=steps.count)
        found = innovations.whitened(weights, made_up[steps.frame]) + rng.normal(size=len(moves))
        of_made_up = innovations.normal_equations(weights, steps.frame, found, steps.count)
        error = made_up - innovations.posterior(*of_made_up, shake, wander)[0]
        draw = steps.untilted(innovations.posterior(*equations, shake, wander)[0] + error)
    squares = np.bincount(steps.cell, (moves - steady - draw[steps.frame]) ** 2)[steps.cell] / steps.counts[steps.cell]
    share = (2 * shake**2 + wander**2) / np.median(squares)
    return np.append(0, np.cumsum(draw)), (shake, wander, share, error[steps.frame].std())
