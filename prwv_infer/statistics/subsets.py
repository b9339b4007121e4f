"""The frames and the cells on which conditions are compared: one frame interval, and a sample of a large experiment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.statistics.lags import frame_intervals
from prwv_infer.tracks import MIN_POINTS, Tracks

# Intervals within this share of each other count as one. Persistence grows about as the cube root of the interval.
_SAME_INTERVAL = 0.1
_ROUNDING = 0.005  # Of an interval as it is typed.
_LEAST_PART = 0.1  # Movies are not always labelled, but a smaller share of the tracks makes no movie of its own.
# With this many tracks, speed is known to about 2%, which is far less than dishes differ by.
MOST_PER_CONDITION, LEAST_PER_REPLICATE = 500, 100


def movie_intervals(tracks: Tracks) -> FloatArray:
    """The time between the frames of each movie, and of each part of one that was plainly filmed at another."""
    own, part = pd.Series(frame_intervals(tracks)), filmed_together(tracks)
    share = own.groupby(part).transform("size") / own.groupby(tracks.movies()[0]).transform("size")
    kept = (share >= _LEAST_PART) | (share == share.groupby(tracks.movies()[0]).transform("max"))
    return own[kept].groupby(part[kept]).median().to_numpy()


def filmed_together(tracks: Tracks) -> IntArray:
    """For each track, a number that it shares with those of the same movie and the same frame interval."""
    beat = np.round(np.log(frame_intervals(tracks)) / _SAME_INTERVAL)
    return pd.DataFrame({"movie": tracks.movies()[0], "beat": beat}).groupby(["movie", "beat"]).ngroup().to_numpy()


def common_interval(intervals: FloatArray) -> float:
    """The least multiple of the longest interval that is nearly a whole number of frames in every movie."""
    # The loop ends by the fifth multiple, where rounding to whole frames errs by a tenth at most.
    common = longest = float(intervals.max())
    while not _whole_frames(common, intervals):
        common += longest
    return common


def _whole_frames(interval: float, intervals: FloatArray) -> bool:
    return interval > 0 and bool(
        np.abs(np.round(interval / intervals) * intervals / interval - 1).max() <= _SAME_INTERVAL
    )


def shared_interval(tracks: Tracks, given: float | None) -> float:
    """The `common_interval` of the movies, or the nearest to a `given` one that some movie has and all can share."""
    intervals = movie_intervals(tracks)
    common = common_interval(intervals)
    if given is not None and not _whole_frames(given, intervals):
        raise InputError(
            f"An interval of {given:g} {tracks.units.time} is not a whole number of frames in every movie. "
            f"Give a multiple of {common:.4g} {tracks.units.time}."
        )
    if given is None:
        return common
    whole = np.round(given / intervals) * intervals
    nearest = float(whole[np.abs(whole - given).argmin()])
    return given if abs(nearest / given - 1) < _ROUNDING else nearest


def at_interval(tracks: Tracks, interval: float) -> Tracks | None:
    """Every so many frames of each movie, counted from its first. Tracks that become too short are left out.

    Returns None if that leaves no track.
    """
    cell, own, first = tracks.cell, frame_intervals(tracks), tracks.offsets[:-1]
    opening = pd.Series(tracks.t[first]).groupby(tracks.movies()[0]).transform("min").to_numpy()
    # Frames are counted step by step, so that a clock which runs a little fast does not add up to a miscount.
    passed = np.cumsum(np.round(np.diff(tracks.t, prepend=0) / own[cell]))
    frame = passed - passed[first][cell] + np.round((tracks.t[first] - opening) / own)[cell]
    kept = frame % np.maximum(np.round(interval / own), 1)[cell] == 0
    lengths = np.bincount(cell, kept).astype(int)
    long_enough = lengths >= np.minimum(MIN_POINTS, tracks.lengths)
    return _with_points(tracks, kept, long_enough) if long_enough.any() else None


def _with_points(tracks: Tracks, kept: BoolArray, cells: BoolArray) -> Tracks:
    rest, rows, lengths = tracks.select(cells), kept[cells[tracks.cell]], np.bincount(tracks.cell, kept).astype(int)
    return replace(
        rest,
        t=rest.t[rows],
        positions=rest.positions[rows],
        offsets=np.append(0, np.cumsum(lengths[cells])),
        frame=None if rest.frame is None else rest.frame[rows],
    )


def between(tracks: Tracks, starts: FloatArray, ends: FloatArray) -> tuple[Tracks | None, IntArray]:
    """Each track from its start to its end, and the indices of those that keep a step; None if none does."""
    cell, slack = tracks.cell, 0.01 * tracks.interval
    kept = (tracks.t >= starts[cell] - slack) & (tracks.t <= ends[cell] + slack)
    long_enough = np.bincount(cell, kept) >= 2
    return _with_points(tracks, kept, long_enough) if long_enough.any() else None, np.flatnonzero(long_enough)


def even_sample(tracks: Tracks) -> BoolArray:
    """Which tracks of one condition to fit: all of a small one, and else equally many from each replicate.

    A replicate with too few gives all that it has, and every movie gives at least one. The seed is fixed, so that the
    same cells always give the same sample.
    """
    replicate = pd.factorize(tracks.labels.get("replicate", pd.Series(0, tracks.labels.index)))[0]
    sizes = np.bincount(replicate)
    quota = LEAST_PER_REPLICATE
    while quota < sizes.max() and np.minimum(sizes, quota + 1).sum() <= MOST_PER_CONDITION:
        quota += 1
    luck = pd.Series(np.random.default_rng(0).random(len(tracks)))
    first_of_movie = luck.groupby(tracks.movies()[0]).rank() == 1
    return (first_of_movie | ((luck - first_of_movie).groupby(replicate).rank() <= quota)).to_numpy()
