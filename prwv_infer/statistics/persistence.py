"""Persistence, measured with no model of the cells.

Noise, misplaced points, mislinks, blur, rounding and a shaking stage change the autocovariance of steps only at lags of
0 and 1 frame. From 2 frames on it is the cells' own, and for a persistent random walk it is an exact exponential.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.moves import Moves, cell_weights
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.resampling import Estimate
from prwv_infer.tracks import Tracks

FIRST_LAG, LEAST_LAST_LAG = 2, 5  # In intervals.
_RESOLVING_ERRORS = 3  # How far above zero the curve must start, in standard errors.
_SHORTEST_DECAY, _LONGEST_DECAY, _DECAYS = 0.2, 100, 400  # The search: in intervals, in last lags, and its nodes.


class Lags(NamedTuple):
    """What an experiment is measured over: one `interval`, and a window from `first` to `last` of them."""

    interval: float
    first: int
    last: int

    @property
    def drawn(self) -> int:
        """The last lag of the autocorrelation that is kept for its figure."""
        return 2 * self.last

    @property
    def searched(self) -> tuple[float, float]:
        """The shortest and the longest persistence that can be found."""
        return _SHORTEST_DECAY * self.interval, _LONGEST_DECAY * self.last * self.interval


def chosen_lags(conditions: Sequence[tuple[Tracks, Assay]], interval: float) -> Lags:
    """One window for all: up to where the smoothed curve has fallen to 1/e, but within a quarter of a typical track."""
    spans = np.concatenate([tracks.durations for tracks, _ in conditions]) / interval
    # The shortest tracks allow less than the usual least, and a pair of steps needs one interval beyond its lag.
    least = int(np.clip(np.round(spans.max()) - 1, FIRST_LAG, LEAST_LAST_LAG))
    most = max(int(np.median(spans) / 4 + 1e-6), least)
    parts = []
    for tracks, assay in conditions:
        moves = Moves(tracks, interval, most, assay)
        steps = moves.own_steps(tracks.positions)
        parts.append((moves, steps, cell_weights(*moves.products(steps, 0))))
    curve: list[float] = []
    for lag in range(FIRST_LAG, most + 1):
        total = count = 0.0
        for moves, steps, weights in parts:
            products, pairs = moves.products(steps, lag)
            total, count = total + float(weights @ products), count + pairs.sum()
        curve.append(total / max(count, 1))
        if lag > least and np.mean(curve[-3:]) < curve[0] * math.exp(-1):
            return Lags(interval, FIRST_LAG, lag - 1)
    return Lags(interval, FIRST_LAG, most)


def sums(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    """By cell, the products of its steps at each lag from 0 on, and then the numbers of pairs."""
    found = moves.recorded[1] if positions is moves.tracks.positions else moves.all_products(moves.own_steps(positions))
    return np.hstack(list(_at_whole_intervals(found[..., : lags.drawn + 1], moves.stretch)))


def _at_whole_intervals(sums: FloatArray, stretch: FloatArray) -> FloatArray:
    """Where a cell's steps only nearly last the interval, its sums from `FIRST_LAG` on are interpolated."""
    if (stretch == 1).all() or sums.shape[-1] < FIRST_LAG + 2:
        return sums
    places = stretch[:, None] * np.arange(FIRST_LAG, sums.shape[-1])
    below = np.clip(places.astype(np.int64), FIRST_LAG, sums.shape[-1] - 2)
    near, far = (np.take_along_axis(sums, (below + side)[None], axis=-1) for side in (0, 1))
    later = near + np.minimum(places - below, 1) * (far - near)
    return np.concatenate([sums[..., :FIRST_LAG], later], axis=-1)


def weighted(sums: FloatArray) -> FloatArray:
    """The `sums` of some cells, with those of unusually fast ones counting for less."""
    return sums * cell_weights(sums[:, 0], sums[:, sums.shape[1] // 2])[:, None]


def decay_time(totals: FloatArray, lags: Lags) -> FloatArray:
    """The decay time of each row's least-squares exponential. At each one the amplitude is linear."""
    curves = ratio(*np.hsplit(totals, 2))[:, lags.first : lags.last + 1]
    logs = np.linspace(np.log(_SHORTEST_DECAY), np.log(_LONGEST_DECAY * lags.last), _DECAYS)
    shapes, known = np.exp(-np.arange(curves.shape[1])[:, None] / np.exp(logs)), np.isfinite(curves)
    score = np.nan_to_num(curves) @ shapes / np.sqrt((known[:1] if known.all() else known) @ shapes**2 + 1e-300)
    top = score.argmax(axis=1)
    inner = np.clip(top, 1, _DECAYS - 2)
    below, at, above = (score[np.arange(len(score)), inner + side] for side in (-1, 0, 1))
    vertex = np.nan_to_num(ratio(above - below, 2 * (2 * at - above - below)))
    return lags.interval * np.exp(logs[top] + np.where(top == inner, vertex, 0) * (logs[1] - logs[0]))


def _curves(totals: FloatArray, widening: float) -> tuple[FloatArray, FloatArray]:
    """The autocovariance by lag, of the data and then of each resample, and its standard error."""
    curves = ratio(*np.hsplit(totals, 2))
    return curves, widening * np.sqrt(np.nan_to_num((curves[1:] - curves[0]) ** 2).mean(axis=0))


def autocorrelation(totals: FloatArray, widening: float, decay: float, lags: Lags) -> pd.DataFrame:
    """By `lag`: `measured`, `low`, `high`, and within the window the `fitted` exponential, if it has a `decay` time."""
    (curve, *_), error = _curves(totals, widening)
    lag, fitted = np.arange(len(curve)), np.full(len(curve), np.nan)
    if np.isfinite(decay):
        window = (lag >= lags.first) & (lag <= lags.last) & np.isfinite(curve)
        shape = np.exp(-(lag[window] - lags.first) * lags.interval / decay)
        fitted[window] = shape * (shape @ curve[window]) / (shape @ shape)
    columns = {"measured": curve, "low": curve - 1.96 * error, "high": curve + 1.96 * error, "fitted": fitted}
    return pd.DataFrame({"lag": lag * lags.interval} | {name: x / (curve[0] or np.nan) for name, x in columns.items()})


def resolved(found: Estimate, totals: FloatArray, widening: float, lags: Lags) -> Estimate:
    """The estimate of persistence if the curve starts above zero and decays within the search; otherwise a bound."""
    (curves, error), longest = _curves(totals, widening), 0.99 * lags.searched[1]
    if np.isfinite(curves[0, lags.first : lags.last + 1]).sum() < 2:
        return Estimate(np.nan)
    # One cell gives no error from resampling, and its curve must then start above zero by itself.
    starts_above = curves[0, lags.first] > _RESOLVING_ERRORS * np.nan_to_num(error[lags.first])
    if not starts_above or found.value < 1.01 * lags.searched[0]:
        return Estimate(np.nan, high=lags.interval * _upper_bound(curves, error))
    if found.value > longest:
        return Estimate(np.nan, low=found.low if found.low < longest else lags.last * lags.interval)
    return found._replace(high=np.inf) if found.high > longest else found


def _upper_bound(curves: FloatArray, error: FloatArray) -> float:
    """The longest persistence of a walk, in intervals, that the curve at 2 intervals allows; NaN if it sets no limit.

    Noise adds to lag 0 twice what it takes from lag 1, so c₀ + 2c₁ measures the motion alone.
    """
    motion = np.quantile(curves[1:, 0] + 2 * curves[1:, 1], 0.025)
    share = (max(curves[0, 2], 0) + 1.96 * error[2]) / motion if motion > 0 else np.nan
    x = np.geomspace(1 / _SHORTEST_DECAY, 0.01, _DECAYS)  # The interval over the persistence.
    lost = -np.expm1(-x)
    return float(np.interp(share, lost**2 * (1 - lost) / (2 * (x - lost) + 2 * lost**2), 1 / x, right=np.nan))
