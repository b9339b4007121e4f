"""What the autocorrelation likelihood sees: C(k)/C(0) in bins of lag, and C(0), with the cells' own scatter of them.

C(k) is the mean dot product of two steps that lie k intervals apart. Every move counts equally, so that C sums to the
MSD. Its shape is fitted, and not C itself: differences in speed make all the lags err together, and least squares
would then shrink the whole curve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.statistics.lags import checked_lags
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.persistence import FIRST_LAG, LEAST_LAST_LAG
from prwv_infer.tracks import Tracks

# Of the bins from 2 intervals on. With the first lag, PRW-V's four parameters and its test of fit need the least.
_LEAST_BINS, _USUAL_BINS, _MOST_BINS = 4, 6, 12
_CELLS_PER_BIN = 3  # With fewer, the cells' scatter says too little of the covariance.
_LONGEST = 200  # In intervals, unless longer lags are asked for.
REJECTED = 0.01  # The p-value below which a curve is said not to fit.


class TooLittle(InputError):
    """The tracks are too few, too short or too still for their autocorrelation to be fitted."""


@dataclass(frozen=True)
class Steps:
    """Some `moves` over an `interval`, and the bins of their autocorrelation.

    Attributes:
        edges: The first lag of each bin, and then that of the bin which would follow, in intervals.
    """

    moves: Moves
    interval: float
    edges: IntArray

    @property
    def sums(self) -> FloatArray:
        """By cell and lag, the sums of the products of steps and their numbers, as far as the bins reach."""
        return self.moves.recorded[1][..., : self.edges[-1]]

    @cached_property
    def autocovariance(self) -> tuple[FloatArray, FloatArray]:
        """C(k), and each cell's share of its error."""
        return mean_and_influence(*self.sums)

    @cached_property
    def ratios(self) -> tuple[FloatArray, FloatArray]:
        """C(k)/C(0), and each cell's share of its error."""
        curve, influence = self.autocovariance
        return curve / curve[0], (influence - influence[:, :1] * curve / curve[0]) / curve[0]


def mean_and_influence(sums: FloatArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean of each column over all moves, and each cell's share of its error, given a row for each cell."""
    total = np.maximum(counts.sum(axis=0), 1)
    mean = sums.sum(axis=0) / total
    # Each cell pulls the mean towards itself, which would hide part of its scatter.
    return mean, (sums - counts * mean) / total / np.sqrt(np.maximum(1 - counts / total, 1e-9))


@dataclass(frozen=True)
class Shape:
    """The measured curve and its uncertainty, which are the same whatever model is then fitted.

    Attributes:
        averaging: Turns values at every lag from 0 on into their means in the bins, of which the first is lag 1 alone.
        influence: A row for each cell, with its share of the error of the `measured` ratios. They count as so many
            `cells` of equal weight.
        mean_square: C(0). Its logarithm errs by `slope` times the error of the first ratio, as when misplaced points
            raise the one and lower the other, and independently of that by `error`.
        misfit: The factor on each ratio's variance that allows for a curve which is rejected.
    """

    interval: float
    dims: int
    edges: IntArray
    averaging: FloatArray
    measured: FloatArray
    influence: FloatArray
    cells: float
    mean_square: float
    slope: float
    error: float
    misfit: float = 1.0

    @classmethod
    def of(cls, steps: Steps) -> "Shape":
        """That of some steps, unless they are too few."""
        edges, every, tracks = steps.edges, np.arange(steps.edges[-1]), steps.moves.tracks
        products, pairs = steps.sums
        bins = (every[:, None] >= edges[:-1]) & (every[:, None] < edges[1:]) & pairs.any(axis=0)[:, None]
        if not bins.any(axis=0).all():
            apart = f"{edges[bins.any(axis=0).argmin()] * steps.interval:g} {tracks.units.time}"
            raise TooLittle(f"No two steps of a track are {apart} apart, so the autocorrelation needs longer tracks.")
        averaging, size = bins / bins.sum(axis=0), bins.shape[1]
        moving = pairs * (products[:, :1] > 0)
        shares = moving / np.maximum(moving.sum(axis=0), 1) @ averaging
        cells, needed = float(1 / np.sum(shares**2, axis=0).max()) if shares.any() else 0.0, _CELLS_PER_BIN * (size - 1)
        if cells < needed - 1e-6:
            raise TooLittle(
                f"The autocorrelation needs {needed} moving cells with tracks of about equal length, and these count "
                f"as {int(cells + 1e-6)}."
            )
        (curve, errors), (measured, influence) = steps.autocovariance, (each @ averaging for each in steps.ratios)
        if np.linalg.matrix_rank(influence, tol=1e-8) < size:
            raise TooLittle("The tracks are too much alike for their scatter to give the autocorrelation an error.")
        scale, first = errors[:, 0] / curve[0], influence[:, 0]
        slope = float(scale @ first / (first @ first))
        error = float(np.linalg.norm(scale - slope * first)) * np.sqrt((cells - 2) / (cells - 4))  # Student's t.
        about = steps.interval, tracks.dims, edges, averaging
        return cls(*about, measured, influence, cells, float(curve[0]), slope, max(error, 1e-6))

    @cached_property
    def covariance(self) -> FloatArray:
        """That of the likelihood: the cells' scatter, and more for its being estimated and for any misfit.

        What is added is independent between the bins. The cells' own errors go together so closely that a curve could
        otherwise pass above all the points, if it suited some direction in which the scatter is small by chance.
        """
        scatter = self.influence.T @ self.influence
        return scatter + (self._allowance * self.misfit - 1) * np.diag(np.diag(scatter))

    @cached_property
    def whitener(self) -> FloatArray:
        """The matrix that turns errors of that covariance into independent standard normals."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    @cached_property
    def test_whitener(self) -> FloatArray:
        """The same for the tests of fit. They keep to the cells' scatter, for which their p-values hold."""
        return np.linalg.inv(np.linalg.cholesky(self._allowance * self.influence.T @ self.influence))

    @property
    def _allowance(self) -> float:
        """The factor on a variance for the covariance being estimated.

        A fit leans on the directions in which the scatter is small by chance, so it errs by more than the true
        covariance would allow while claiming less. This restores both, and the variance of Student's t, for a curve of
        three parameters.
        """
        cells, size = self.cells, len(self.measured)
        return (cells - 1) * (cells - 2) / ((cells - size + 2) * (cells - size - 1))

    @property
    def bins(self) -> dict[str, FloatArray]:
        """Each bin's mean `lag`, its `first_lag` and its `last_lag`."""
        first, last = self.interval * np.array([self.edges[:-1], self.edges[1:] - 1], dtype=float)
        return {"lag": (first + last) / 2, "first_lag": first, "last_lag": last}

    @property
    def last_lag(self) -> float:
        """In the unit of time."""
        return self.interval * float(self.edges[-1] - 1)

    def p_value(self, chi_squared: float, freedom: int) -> float:
        """Hotelling's test of a curve that misses the ratios by this χ²."""
        return float(special.fdtrc(freedom, self.cells - freedom, chi_squared / self._per_f(freedom)))

    def _per_f(self, freedom: int) -> float:
        """χ² over the F statistic of that test."""
        return (self.cells - 1) * freedom / ((self.cells - freedom) * self._allowance)

    def allowing_for(self, chi_squared: float, freedom: int) -> "Shape":
        """With the `misfit` of a curve. That is 1 until it is rejected, and then nears χ² per degree of freedom."""
        limit = self._per_f(freedom) * special.fdtri(freedom, self.cells - freedom, 1 - REJECTED)
        return replace(self, misfit=float(1 + max(chi_squared - limit, 0) / freedom))


def quarter_track(durations: FloatArray, interval: float) -> int:
    """The usual last lag for tracks of these durations, in intervals."""
    return int(np.clip(np.median(durations) / interval / 4 + 1e-6, LEAST_LAST_LAG, _LONGEST))


def usual_edges(tracks: Tracks, last: int) -> IntArray:
    """The first lag alone, and then bins that widen geometrically up to the lag `last`. Few cells get fewer bins."""
    cells = tracks.durations.sum() ** 2 / (tracks.durations @ tracks.durations)
    size = min(int(np.clip(cells / (2 * _CELLS_PER_BIN), _LEAST_BINS, _USUAL_BINS)), last + 1 - FIRST_LAG)
    spread = np.round(np.geomspace(FIRST_LAG, last + 1, size + 1)).astype(np.int64)
    return np.append(1, np.maximum(spread, FIRST_LAG + np.arange(size + 1)))


def given_edges(lags: ArrayLike, interval: float, tracks: Tracks) -> IntArray:
    """The bins between a user's lags. The first lag always has a bin of its own, whether it is named or not."""
    edges = np.unique(np.round(np.minimum(checked_lags(lags), 2 * tracks.durations.max()) / interval).astype(np.int64))
    if edges[0] < 1 or not _LEAST_BINS < np.sum(edges >= FIRST_LAG) <= _MOST_BINS + 1:
        raise InputError(
            f"The autocorrelation takes {_LEAST_BINS + 1} to {_MOST_BINS + 1} lags, which are the edges of its bins. "
            f"Give whole numbers of frames, from {FIRST_LAG * interval:g} {tracks.units.time} on and within the tracks."
        )
    return np.union1d([1, FIRST_LAG], edges)
