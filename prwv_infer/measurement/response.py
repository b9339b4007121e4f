"""How fast the cells respond: the half time of an exponential approach after the start of a phase."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.findings import UNKNOWN, Interval
from prwv_infer.measurement.course import binned
from prwv_infer.measurement.phases import Schedule
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.resampling import by_tile, resampled

_BASELINE = 1 / 3  # The last part of the phase before, which sets the level that the response starts from.
_MOST_BINS, _HALF_TIMES, _RESAMPLES = 100, 160, 500
_LEAST_CELLS, _LEAST_BINS = 5, 4
_CLEAR_ERRORS = 3.5  # How far the two levels must lie apart.
# A half time is resolved between this share of an interval and this share of the phase. The search goes further.
_SHORTEST, _LONGEST, _BEYOND = 0.25, 1.0, 4


@dataclass(frozen=True)
class Response:
    """The approach of a quantity from the level `before` a phase to that `after` it has settled.

    Attributes:
        outcome: `resolved`, `absent` if no change is clear, or else too `quick` or too `slow` to have a `half_time`.
        start, end: Those of the phase. They are NaN if they differ between the condition's movies.
    """

    condition: str | None
    phase: str
    quantity: str
    outcome: str
    half_time: Interval = UNKNOWN
    before: float = np.nan
    after: float = np.nan
    start: float = np.nan
    end: float = np.nan

    def at(self, times: FloatArray) -> FloatArray:
        """The fitted curve, at times of the movie within the phase."""
        return self.after + (self.before - self.after) * 0.5 ** ((times - self.start) / self.half_time.median)


def responses(condition: str | None, moves: Moves, positions: FloatArray, schedule: Schedule) -> Iterator[Response]:
    """Those of speed and of each velocity to each switch. The intervals come from resampling the cells."""
    tracks, interval = moves.tracks, moves.interval
    bounds = np.column_stack([np.maximum(schedule.starts, tracks.t.min()), np.full(len(tracks), tracks.t.max())])
    for phase, name in list(enumerate(schedule.names))[1:]:
        earlier, start, end = bounds[:, phase - 1 : phase + 2].T
        since, length = moves.middles - start[tracks.cell], float((end - start).max())
        baseline = np.maximum(_BASELINE * (start - earlier), interval)
        since[(since < -baseline[tracks.cell]) | (moves.middles > end[tracks.cell])] = np.inf
        # The bins are single intervals at first, and widen where the curve is flatter.
        steps = np.unique(np.geomspace(1, np.ceil(length / interval - 1e-6), _MOST_BINS).round())
        edges = np.concatenate([[-baseline.max(), 0], interval * steps])
        names, steps_by_time = binned(moves, positions, since, edges)
        time, sums = (by_tile(each, moves.tiles) for each in steps_by_time)
        when = (float(start[0]), float(end[0])) if np.ptp(start) == np.ptp(end) == 0 else (np.nan, np.nan)
        for column, quantity in enumerate(names):
            yield Response(condition, name, quantity, *_approach(time, sums[..., column], edges[1:], interval), *when)


def _approach(
    time: FloatArray, sums: FloatArray, edges: FloatArray, interval: float
) -> tuple[str, Interval, float, float]:
    """Least squares on a first bin before the switch and on those between the `edges`. The two levels are linear."""
    cells = np.flatnonzero(time.any(axis=1))
    if len(cells) < _LEAST_CELLS or np.count_nonzero(time.any(axis=0)) < _LEAST_BINS:
        return "absent", UNKNOWN, np.nan, np.nan
    table = np.hstack([time, sums])[cells]
    weights, totals = np.hsplit(
        np.vstack([table.sum(axis=0), resampled(table, _RESAMPLES, np.random.default_rng(0))]), 2
    )
    halves = np.geomspace(_SHORTEST * interval / _BEYOND, _LONGEST * edges[-1] * _BEYOND, _HALF_TIMES)
    rates = np.log(2) / halves
    left = np.vstack(
        [np.ones(len(halves)), -np.diff(np.exp(-np.outer(edges, rates)), axis=0) / np.outer(np.diff(edges), rates)]
    )
    whole = weights.sum(axis=1, keepdims=True)
    mean, level = weights @ left / whole, totals.sum(axis=1, keepdims=True) / whole
    covariance, variance = totals @ left / whole - mean * level, weights @ left**2 / whole - mean**2
    best = np.arange(len(whole)), np.nan_to_num(ratio(covariance**2, variance)).argmax(axis=1)
    slopes = np.nan_to_num(ratio(covariance, variance))
    size, after = slopes[0, best[1][0]], level[0, 0] - (slopes * mean)[0, best[1][0]]
    widening = special.stdtrit(len(cells) - 1, 0.975) / 1.96
    if not abs(size) > _CLEAR_ERRORS * widening * slopes[1:, best[1][0]].std():
        return "absent", UNKNOWN, np.nan, np.nan
    found = halves[best[1]]
    low, high = found[0] * (np.quantile(found[1:], [0.025, 0.975]) / found[0]) ** widening
    if low < _SHORTEST * interval or high > _LONGEST * edges[-1]:
        return "quick" if high < _LONGEST * edges[-1] else "slow", UNKNOWN, np.nan, np.nan
    return "resolved", Interval(float(found[0]), float(low), float(high)), float(after + size), float(after)
