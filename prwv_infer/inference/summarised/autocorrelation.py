"""The autocovariance of steps as a `Summary`, from the sums that measured persistence uses.

It starts at a lag of 2 frames, beyond the reach of noise, misplaced points, mislinks and blur. Its covariance is the
cells' own scatter, so it holds whatever else differs between them.
"""

import numpy as np
from numpy.typing import ArrayLike

from prwv_infer.arrays import IntArray
from prwv_infer.errors import InputError
from prwv_infer.inference.summarised.observed import Scatter, Statistic, Summary
from prwv_infer.model.priors import Scales
from prwv_infer.statistics.lags import checked_lags
from prwv_infer.statistics.moves import Moves, cell_weights
from prwv_infer.statistics.persistence import FIRST_LAG
from prwv_infer.statistics.subsets import shared_interval
from prwv_infer.tracks import Tracks

_LEAST_BINS, _USUAL_BINS, _MOST_BINS = 4, 6, 12  # PRW-V has three parameters, and its test of fit needs one bin more.
_CELLS_PER_BIN = 3  # With fewer, the cells' scatter says too little of the covariance.
# A position that is held until the cell is well off, as in tracking by hand, keeps its error for several frames. That
# bends the curve by up to this share of the mean squared step, times the share of the moves at that lag which are zero.
_HELD = 0.3
_LONGEST = 200  # In frames, unless longer lags are asked for.


def autocorrelation_summary(tracks: Tracks, lags: ArrayLike | None = None, interval: float | None = None) -> Summary:
    """The mean autocovariance in bins of lag. A bin runs from one of the `lags` to just before the next."""
    interval = shared_interval(tracks, interval)
    edges = _usual_edges(tracks, interval) if lags is None else _given_edges(lags, interval, tracks)
    moves, every = Moves(tracks, interval, int(edges[-1])), np.arange(edges[0], edges[-1])
    steps = moves.own_steps(tracks.positions)
    squares, counts = moves.products(steps, 0)
    weights = cell_weights(squares, counts)
    products, pairs = (
        np.column_stack(each) * weights[:, None]
        for each in zip(*(moves.products(steps, int(k)) for k in every), strict=True)
    )
    bins = (np.searchsorted(edges, every, "right") - 1 == np.arange(len(edges) - 1)[:, None]) & pairs.any(axis=0)
    if not bins.any(axis=1).all():
        raise InputError(
            f"No two steps of a track are {edges[bins.any(axis=1).argmin()] * interval:g} {tracks.units.time} apart. "
            'The autocorrelation needs longer tracks or shorter lags, while likelihood="tracks" does not.'
        )
    averaging, total = (bins / bins.sum(axis=1, keepdims=True)).T, np.maximum(pairs.sum(axis=0), 1e-300)
    curve, shares = products.sum(axis=0) / total, pairs / total @ averaging
    # Each cell pulls the mean towards itself, which would hide part of its scatter.
    influence = (products - pairs * curve) / total @ averaging / np.sqrt(np.maximum(1 - shares, 1e-9))
    cells, size = float(1 / np.sum(shares**2, axis=0).max()), bins.shape[0]
    if cells < _CELLS_PER_BIN * size - 1e-6 or np.linalg.matrix_rank(influence) < size:
        raise InputError(
            f"The autocorrelation in {size} bins needs {_CELLS_PER_BIN * size} moving cells with tracks of about equal "
            f'length, and these count as {min(cells, np.any(influence, axis=1).sum()):.0f}. Use likelihood="tracks".'
        )
    # A step is a difference of positions, so its autocovariance is half the second difference of the MSD. Within a
    # bin most terms cancel.
    stencil = sum(weight * np.eye(edges[-1] + 1)[:, every + shift] for shift, weight in ((-1, 0.5), (0, -1), (1, 0.5)))
    mixing = stencil @ averaging
    needed = np.flatnonzero(np.abs(mixing).max(axis=1) > 1e-12)
    statistic = Statistic(interval * needed.astype(float), tracks.dims, mixing=mixing[needed])
    scatter = Scatter(
        cells, size, interval, interval * edges.astype(float), float(weights @ squares / (weights @ counts))
    )
    held = np.array([(weights * squares) @ moves.held(tracks.positions, int(k)) for k in every]) / (weights @ counts)
    covariance = scatter.widening * influence.T @ influence + np.diag((_HELD * held) ** 2 @ averaging**2)
    return Summary(
        statistic,
        curve @ averaging,
        covariance,
        influence,
        tracks.dims,
        Scales.of(tracks),
        tracks.units,
        scatter=scatter,
    )


def _usual_edges(tracks: Tracks, interval: float) -> IntArray:
    """Bins that widen geometrically, up to a quarter of the median track. Each starts at an edge, in frames."""
    spans = tracks.durations / interval
    cells = spans.sum() ** 2 / (spans @ spans)
    size = int(np.clip(cells / (2 * _CELLS_PER_BIN), _LEAST_BINS, _USUAL_BINS))
    end = int(np.clip(np.median(spans) / 4 + 1e-6, FIRST_LAG + _LEAST_BINS - 1, _LONGEST)) + 1
    size = min(size, end - FIRST_LAG)
    return np.maximum(
        np.round(np.geomspace(FIRST_LAG, end, size + 1)).astype(np.int64), FIRST_LAG + np.arange(size + 1)
    )


def _given_edges(lags: ArrayLike, interval: float, tracks: Tracks) -> IntArray:
    edges = np.unique(np.round(np.minimum(checked_lags(lags), 2 * tracks.durations.max()) / interval).astype(np.int64))
    if edges[0] < FIRST_LAG or not _LEAST_BINS < len(edges) <= _MOST_BINS + 1:
        raise InputError(
            f"The autocorrelation takes {_LEAST_BINS + 1} to {_MOST_BINS + 1} lags, which are the edges of its bins. "
            f"Give whole numbers of frames, from {FIRST_LAG * interval:g} {tracks.units.time} on and within the tracks."
        )
    return edges
