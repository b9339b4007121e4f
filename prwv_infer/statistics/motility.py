"""Speed, persistence and displacement, measured with no model of the cells.

Noise, misplaced points, mislinks, blur, rounding and a shaking stage change the autocovariance of steps only at lags of
0 and 1 frame. From 2 frames on it is the cells' own, and for a persistent random walk it is an exact exponential.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.moves import Moves, Sums, cell_weights
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.resampling import RESAMPLES, resampled
from prwv_infer.tracks import Tracks

QUANTITIES = ("speed", "persistence", "displacement")
FIRST_LAG, _LEAST_LAST_LAG = 2, 5  # In intervals.
_RESOLVING_ERRORS = 3  # How far above zero the curve must start, in standard errors.
_SHORTEST_DECAY, _LONGEST_DECAY, _DECAYS = 0.2, 100, 400  # The search: in intervals, in last lags, and its nodes.
# Cells that get less than this many steps away by the last lag only wobble. A walk with no persistence gets √lag.
_STILL = 1.2


class Lags(NamedTuple):
    """What an experiment is measured over: one `interval`, and a window from `first` to `last` of them."""

    interval: float
    first: int
    last: int

    @property
    def searched(self) -> tuple[float, float]:
        """The shortest and the longest persistence that can be found."""
        return _SHORTEST_DECAY * self.interval, _LONGEST_DECAY * self.last * self.interval

    def of(self, quantity: str) -> tuple[float, float]:
        """The first and the last lag of a quantity, in the unit of time."""
        ends = {"speed": (1, 1), "persistence": (self.first, self.last), "displacement": (self.last, self.last)}
        first, last = (float(f"{end * self.interval:.11g}") for end in ends[quantity])
        return first, last


class Estimate(NamedTuple):
    """A measured `value`, its 95% interval, and the `draws` behind that, which are empty if it has none.

    One that is not resolved has no value, and a bound in `low` or `high` if the data give any.
    """

    value: float
    low: float = np.nan
    high: float = np.nan
    draws: FloatArray = np.zeros(0)

    @property
    def resolved(self) -> bool:
        """Whether it has a value."""
        return bool(np.isfinite(self.value))


class Motility(NamedTuple):
    """What some cells were measured to do.

    Attributes:
        estimates: For each of `QUANTITIES`.
        still: Whether they only wobble, and get no further by the last lag than in one step.
        autocorrelation: By `lag`: `measured`, `low`, `high`, and within the window the `fitted` exponential.
    """

    cells: int
    estimates: dict[str, Estimate]
    still: bool
    autocorrelation: pd.DataFrame


def chosen_lags(conditions: Sequence[Tracks], interval: float) -> Lags:
    """One window for all: up to where the smoothed curve has fallen to 1/e, but within a quarter of a typical track."""
    spans = np.concatenate([tracks.durations for tracks in conditions]) / interval
    # The shortest tracks allow less than the usual least, and a pair of steps needs one interval beyond its lag.
    least = int(np.clip(np.round(spans.max()) - 1, FIRST_LAG, _LEAST_LAST_LAG))
    most = max(int(np.median(spans) / 4 + 1e-6), least)
    parts = []
    for tracks in conditions:
        moves = Moves(tracks, interval, most)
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


def _table(sums: Sums) -> FloatArray:
    """The sums side by side, with each cell's products and pairs weighted."""
    weights = cell_weights(sums.products[:, 0], sums.pairs[:, 0])[:, None]
    return np.column_stack([*sums[:4], weights * sums.products, weights * sums.pairs])


def _values(totals: FloatArray, lags: Lags) -> tuple[dict[str, FloatArray], FloatArray]:
    """For each row of summed `_table`s: the quantities, and the autocovariance by lag."""
    path, time, distance, moves = totals[:, :4].T
    curve = ratio(*np.hsplit(totals[:, 4:], 2))
    persistence = lags.interval * _decay(curve[:, lags.first : lags.last + 1], lags)
    return {"speed": ratio(path, time), "persistence": persistence, "displacement": ratio(distance, moves)}, curve


def _decay(curves: FloatArray, lags: Lags) -> FloatArray:
    """The decay time of each row's least-squares exponential, in intervals. At each one the amplitude is linear."""
    logs = np.linspace(np.log(_SHORTEST_DECAY), np.log(_LONGEST_DECAY * lags.last), _DECAYS)
    shapes = np.exp(-np.arange(curves.shape[1])[:, None] / np.exp(logs))
    score = np.nan_to_num(curves) @ shapes / np.sqrt(np.isfinite(curves) @ shapes**2 + 1e-300)
    top = score.argmax(axis=1)
    inner = np.clip(top, 1, _DECAYS - 2)
    below, at, above = (score[np.arange(len(score)), inner + side] for side in (-1, 0, 1))
    vertex = np.nan_to_num(ratio(above - below, 2 * (2 * at - above - below)))
    return np.exp(logs[top] + np.where(top == inner, vertex, 0) * (logs[1] - logs[0]))


def values(sums: Sums, lags: Lags) -> dict[str, float]:
    """The three quantities, with no intervals and no test of whether they are resolved."""
    return {name: float(found[0]) for name, found in _values(_table(sums).sum(axis=0)[None], lags)[0].items()}


def motility(sums: Sums, lags: Lags) -> Motility:
    """The three quantities with intervals from resampling whole cells. The same cells always give the same ones."""
    table = _table(sums)
    totals = np.vstack([table.sum(axis=0), resampled(table, RESAMPLES, np.random.default_rng(0))])
    found, curves = _values(totals, lags)
    # Resampling few cells understates their scatter, so it is widened to Student's, for so many cells of equal weight.
    cells = sums.time.sum() ** 2 / (sums.time @ sums.time or np.nan)
    widening = stats.t.ppf(0.975, cells - 1) / 1.96 * np.sqrt(cells / (cells - 1)) if cells > 1.5 else np.nan
    estimates = {name: _estimate(rows, widening) for name, rows in found.items()}
    error = widening * np.sqrt(np.nan_to_num((curves[1:] - curves[0]) ** 2).mean(axis=0))
    step = estimates["speed"].value * lags.interval
    still = lags.last >= _LEAST_LAST_LAG and (step == 0 or estimates["displacement"].high < _STILL * step)
    decay = estimates["persistence"].value / lags.interval
    estimates["persistence"] = Estimate(np.nan) if still else _resolved(estimates["persistence"], curves, error, lags)

    lag, fitted = np.arange(curves.shape[1]), np.full(curves.shape[1], np.nan)
    if estimates["persistence"].resolved:
        window = (lag >= lags.first) & (lag <= lags.last) & np.isfinite(curves[0])
        shape = np.exp(-(lag[window] - lags.first) / decay)
        fitted[window] = shape * (shape @ curves[0, window]) / (shape @ shape)
    columns = {"measured": curves[0], "low": curves[0] - 1.96 * error, "high": curves[0] + 1.96 * error}
    curve = pd.DataFrame(columns | {"fitted": fitted}) / (curves[0, 0] or np.nan)
    curve.insert(0, "lag", lag * lags.interval)
    return Motility(len(table), estimates, bool(still), curve)


def _estimate(rows: FloatArray, widening: float) -> Estimate:
    """From the data's value and then those of the resamples."""
    value, others = float(rows[0]), rows[1:][rows[1:] > 0]
    if not (value > 0 and widening > 0 and len(others)):
        return Estimate(value)
    draws = value * (others / np.median(others)) ** widening
    low, high = np.quantile(draws, [0.025, 0.975])
    return Estimate(value, low, high, draws)


def _resolved(found: Estimate, curves: FloatArray, error: FloatArray, lags: Lags) -> Estimate:
    """The estimate of persistence if the curve starts above zero and decays within the search; otherwise a bound."""
    longest = 0.99 * lags.searched[1]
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
