"""Each track's frame interval, and the lags worth measuring at."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.tracks import Tracks

TOLERANCE = 0.05
_EVERY_FRAME_UP_TO = 50
_LEAST_OWN_BEAT = 10  # So many steps are not all multiples of several frames through gaps alone.
_INTERVALS: WeakKeyDictionary[Tracks, FloatArray] = WeakKeyDictionary()


def frame_intervals(tracks: Tracks) -> FloatArray:
    """The time between frames for each track: its movie's, unless it plainly keeps a different beat."""
    if tracks not in _INTERVALS:  # Nearly every statistic asks for them.
        _INTERVALS[tracks] = _frame_intervals(tracks)
    return _INTERVALS[tracks].copy()


def _frame_intervals(tracks: Tracks) -> FloatArray:
    steps = np.diff(tracks.t)[tracks.continues[:-1]]
    count = tracks.lengths - 1
    movie, names = tracks.movies()
    if (waits := tracks._uneven_waits) is not None:
        return tidy((np.bincount(np.repeat(movie, count), waits) / np.bincount(movie, count))[movie])
    by_movie = np.split(
        steps[np.argsort(np.repeat(movie, count), kind="stable")],
        np.cumsum(np.bincount(movie, count, len(names))).astype(int)[:-1],
    )
    shared = np.array([_interval(part) for part in by_movie])[movie]

    # Movies are not always labelled.
    first = np.cumsum(count) - count
    shortest = np.minimum.reduceat(steps, first)
    frames = steps / np.repeat(shortest, count)
    regular = (np.maximum.reduceat(_off_grid(frames), first) < TOLERANCE) & (count >= 3)
    own = tracks.durations / np.add.reduceat(np.round(frames), first)
    apart = (_off_grid(own / shared) > 0.15) | (own < shared / 2) | ((own > 1.5 * shared) & (count >= _LEAST_OWN_BEAT))
    return tidy(np.where(regular & apart, own, shared))


def default_lags(tracks: Tracks, *, longest: float | None = None, count: int | None = None) -> FloatArray:
    """Whole numbers of frames, up to `longest` or the longest track. `count` thins them evenly in the logarithm."""
    intervals, durations = frame_intervals(tracks), tracks.durations
    beats = _thinned(np.unique(intervals))
    beat_of = np.searchsorted(beats, intervals, side="right") - 1
    ladders = []
    for index, beat in enumerate(beats):
        most = max(round(durations[beat_of == index].max() / beat), 1)
        if longest is not None:
            most = max(min(most, int(longest / beat + 1e-6)), 1 if index == 0 else 0)
        frames = np.arange(1.0, min(most, _EVERY_FRAME_UP_TO) + 1)
        if most > _EVERY_FRAME_UP_TO:
            rungs = int(np.ceil(np.log(most / _EVERY_FRAME_UP_TO) / np.log(1.1))) + 1
            frames = np.union1d(frames, np.round(np.geomspace(_EVERY_FRAME_UP_TO, most, rungs)))
        ladders.append(beat * frames)
    lags = tidy(ladders[0] if len(ladders) == 1 else _thinned(np.unique(np.concatenate(ladders))))
    if count is None or count >= len(lags):
        return lags
    # Short lags are too sparse for an even ladder, so each pick moves past the one before.
    nearest = np.abs(np.log(lags / np.geomspace(lags[0], lags[-1], count)[:, None])).argmin(axis=1)
    rank = np.arange(count)
    return lags[np.minimum(np.maximum.accumulate(nearest - rank), len(lags) - count) + rank]


def checked_lags(lags: ArrayLike) -> FloatArray:
    """Lags as a user gave them, refused unless they are times above zero."""
    try:
        times = np.atleast_1d(np.array(lags, dtype=float))
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or not times.size or not (np.isfinite(times) & (times > 0)).all():
        raise InputError(f"The lags are {lags!r}. Give one or more times above 0, in the tracks' unit of time.")
    return times


def _interval(steps: FloatArray) -> float:
    usual = np.quantile(steps, 0.25, method="lower")
    # With most frames missing, even the lower quartile spans several of them.
    shortest = steps.min()
    if 1.5 < usual / shortest < 4.5 and _off_grid(steps / shortest).max() < 0.01:
        usual = shortest
    # Settle on the centre of the single-frame steps, however coarsely their times were rounded.
    for _ in range(5):
        usual = steps[np.abs(steps / usual - 1) < 0.45].mean()
    return float(usual)


def _off_grid(frames: FloatArray) -> FloatArray:
    return np.abs(frames - np.round(frames))


def _thinned(rising: FloatArray) -> FloatArray:
    """Drop each value that is within the tolerance of the last one kept."""
    kept = [rising[0]]
    for value in rising:
        if value * (1 - TOLERANCE) > kept[-1]:
            kept.append(value)
    return np.array(kept)


def tidy(times: FloatArray) -> FloatArray:
    """Round off the dust of floating-point sums, so that three frames of 0.1 are a lag of 0.3."""
    distinct, index = np.unique(times, return_inverse=True)
    return np.array([float(f"{time:.11g}") for time in distinct])[index]
