"""The shape of each cell's path, as sums by cell: how straight it is, how much it turns, and whether it leads away."""

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.pairs import ratio, turning_angle
from prwv_infer.statistics.persistence import Lags
from prwv_infer.statistics.resampling import Estimate

# A cell moves if it gets this many steps away by the last lag. Wobble gets 1, and a walk with no persistence √lag.
AWAY = 1.5


def _known(moves: Moves, values: FloatArray) -> FloatArray:
    return np.column_stack([moves.by_cell(np.nan_to_num(values)), moves.by_cell(~np.isnan(values))])


def straightness(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    """Net distance over path length, in every stretch of the last lag's length that has no gap and is not at rest."""
    steps = np.column_stack([np.linalg.norm(moves.over(positions, 1), axis=1), moves.elapsed > 0])
    path, count = moves.ahead(steps, lags.last).T
    net = np.linalg.norm(moves.over(positions, lags.last), axis=1)
    return _known(moves, np.minimum(ratio(net, path * (count == lags.last)), 1))


def turning(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    """The angles between successive steps, in degrees. A step of zero has none."""
    steps = moves.over(positions, 1)
    return _known(moves, turning_angle(steps, moves.next(steps)))


def motile(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    """Whether the cell moves, and whether its track is long enough to tell. A drifting stage moves no cell."""
    step, far = (ratio(moves.by_cell(moves.lengths(positions, lag)), moves.counts(lag)) for lag in (1, lags.last))
    return np.column_stack([(far > AWAY * step) & ~moves.stuck, np.isfinite(far + step)]).astype(float)


def share_of(found: Estimate, totals: FloatArray, widening: float, lags: Lags) -> Estimate:
    """With an interval at least as wide as Wilson's, since resampling gives none to a share of 0 or 1."""
    if not (cells := totals[0, 1]):
        return found
    share, pull = found.value, 1.96**2 / cells
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (share + pull / 2 + np.array([-half, half])) / (1 + pull)
    low, high = np.clip([np.fmin(low, found.low), np.fmax(high, found.high)], 0, 1).tolist()
    return Estimate(share, low, high, (high - low) / (2 * 1.96))
