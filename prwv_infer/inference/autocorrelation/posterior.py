"""The posterior and the evidence of the autocorrelation likelihood, in plain NumPy.

Given the median persistence and 1/√b, the curve is linear in the two shares and the speed is a scale, so those three
are drawn from their conditional laws. A grid over the first two closes in on the posterior and proposes points. Each
point has its exact importance weight, so the grid's coarseness costs only effective draws.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.inference.autocorrelation import law
from prwv_infer.inference.autocorrelation.law import SIDE, SLACK
from prwv_infer.inference.autocorrelation.shape import Shape
from prwv_infer.inference.sampling.proposal import effective_size
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors

# By chance, PRW-V's curve lowers the χ² of PRW's by this much once in 100. That is half as often as for a free
# parameter, since PRW lies at the end of b's range.
CLEAR_CHI_SQUARED = 5.41
_ROWS, _COLUMNS, _ZOOMS = 40, 20, 5  # Of the grid, in the median persistence and in 1/√b.
_REACH = 4.5  # Of the priors of those two, in standard deviations.
_NEGLIGIBLE = 11  # How far the log density falls before the grid ends.
_RIDGE = 1e-6  # Keeps the walk's share from dividing by zero where the walk leaves no trace.
_SHARE_PRECISION = 8  # Of the flat prior on a share.
_STRIDES = np.sqrt([2, 3, 5, 7, 11])  # Their multiples fill a cube more evenly than random points do.
type Draws = dict[str, FloatArray]


class FitTest(NamedTuple):
    """The χ² of a model's best curve, its degrees of `freedom`, and its p-value."""

    chi_squared: float
    freedom: int
    p: float


class _Points(NamedTuple):
    """The `values` at some points, their log densities over those of the conditional draws, and their R by bin."""

    values: Draws
    log_weights: FloatArray
    walk: FloatArray


@dataclass(frozen=True)
class Posterior:
    """Under `priors` that are log-normal for v0 and the persistence. Any b is fixed, or has 1/√b ~ HalfNormal(1).

    The same data always give the same numbers, since no point is random.
    """

    shape: Shape
    priors: Priors
    points: int = 2000

    @property
    def log_evidence(self) -> float:
        """The log density of the ratios and of log C(0), averaged over the priors."""
        return float(special.logsumexp(self._sample.log_weights) - np.log(self.points))

    @property
    def log_weights(self) -> FloatArray:
        """The importance weights of the points."""
        return self._sample.log_weights

    @property
    def effective_points(self) -> float:
        """How many independent draws the weighted points are worth."""
        return effective_size(special.softmax(self.log_weights))

    @cached_property
    def fit_test(self) -> FitTest:
        """Of the best curve, whatever its prior."""
        curves = np.vstack([self._sample.walk, self._grid[2]])
        least = float(max(np.nanmin(_Misfit.of(self.shape.measured, self.shape.test_whitener, curves).best[0]), 0))
        freedom = len(self.shape.measured) - 3 - ("b" in self.priors.free)
        return FitTest(least, freedom, self.shape.p_value(least, freedom))

    @cached_property
    def allowing_for_misfit(self) -> "Posterior":
        """This posterior, or a wider one if its curve is rejected."""
        shape = self.shape.allowing_for(*self.fit_test[:2])
        return replace(self, shape=shape) if shape.misfit > 1 else self

    def draws(self, size: int) -> Draws:
        """The points by systematic resampling, with the shares and all that `law.physical` makes of them."""
        rows = np.searchsorted(np.cumsum(special.softmax(self.log_weights)), (np.arange(size) + 0.5) / size)
        values = {name: value[rows] for name, value in self._sample.values.items()}
        return values | law.physical(np, values, self.shape.interval, self.shape.last_lag)

    @cached_property
    def _persistence(self) -> dict[str, float]:
        return self.priors["median_persistence" if "b" in self.priors else "tau_p"].arguments

    @cached_property
    def _grid(self) -> tuple[list[FloatArray], FloatArray, FloatArray]:
        """The edges of its cells along each coordinate, the log density in each cell, and every curve R tried."""
        reach, curves = _REACH * self._persistence["sigma"], []
        limits = [self._persistence["mu"] + np.array([-reach, reach]), np.array([0, _REACH])]
        sizes = (_ROWS, _COLUMNS) if "b" in self.priors.free else (5 * _ROWS, 1)
        for _ in range(_ZOOMS):
            edges = [np.linspace(ends[0], ends[1], size + 1) for ends, size in zip(limits, sizes, strict=True)]
            x, s = (each.ravel() for each in np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"))
            found = self._at(x, s, np.full((3, len(x)), 0.5))
            density = found.log_weights.reshape(sizes)
            curves.append(found.walk)
            kept = np.nonzero(_spread_out(density) > density.max() - _NEGLIGIBLE)
            limits = [own[[at.min(), at.max() + 1]] for own, at in zip(edges, kept, strict=True)]
            if all(np.ptp(at) + 1 > 0.7 * size for at, size in zip(kept, sizes, strict=True)):
                break
        return edges, density, np.vstack(curves)

    @cached_property
    def _sample(self) -> _Points:
        edges, density, _ = self._grid
        # A narrow ridge may pass between the cells' centres, so a part of the points goes to the neighbours of each.
        chances = 0.7 * special.softmax(density).ravel() + 0.3 * special.softmax(0.7 * _spread_out(density)).ravel()
        order = np.arange(self.points) + 0.5
        cell, cube = np.searchsorted(np.cumsum(chances), order / self.points), np.outer(_STRIDES, order) % 1
        widths, places = [own[1] - own[0] for own in edges], np.unravel_index(cell, density.shape)
        x, s = (own[at] + width * u for own, at, width, u in zip(edges, places, widths, cube, strict=False))
        found, area = self._at(x, s, cube[2:]), widths[0] * (widths[1] if "b" in self.priors.free else 1)
        return found._replace(log_weights=found.log_weights - np.log(chances[cell] / area))

    def _at(self, log_median: FloatArray, spread: FloatArray, cube: FloatArray) -> _Points:
        """At these coordinates, with the shares and the speed at the quantiles `cube` of their proposals."""
        shape, values = self.shape, {"median_persistence": np.exp(log_median)}
        log_weights = _log_normal(log_median, **self._persistence)
        if "b" in self.priors.free:
            values["b"] = spread**-2
            log_weights += np.log(2) + _log_normal(spread, 0, 1)
        elif "b" in self.priors:
            values["b"] = np.full(len(spread), self.priors["b"])
        values["tau_p"] = values["median_persistence"] / median_persistence(1.0, values.get("b"))
        walk, step = law.walk_shape(np, values, law.Stencil.of(shape.averaging, shape.interval))
        misfit = _Misfit.of(shape.measured, shape.whitener, walk)
        first, p, of_shares = misfit.draw(*cube[:2])
        # The product of two normal laws of log v0: its prior, and what the measured C(0) says.
        scale = np.log(shape.mean_square) + shape.slope * (first - shape.measured[0])
        seen, error, prior = (scale + np.log(p / (shape.dims * step))) / 2, shape.error / 2, self.priors["v0"].arguments
        both = np.hypot(error, prior["sigma"])
        centre = seen + (prior["mu"] - seen) * (error / both) ** 2
        values["v0"] = np.exp(centre + error * prior["sigma"] / both * special.ndtri(cube[2]))
        log_weights += of_shares + _log_normal(seen, prior["mu"], both) - np.log(2)
        log_weights += np.log(np.diag(shape.whitener) / np.sqrt(2 * np.pi)).sum()
        values |= {"walk_share": p, "noise_share": 2 * (p * walk[:, 0] - first)}
        return _Points(values, np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf), walk)


@dataclass(frozen=True)
class _Misfit:
    """χ² = `constant` − 2 (`by_p` p + `by_m` m) + `pp` p² + 2 `pm` p m + `mm` m², for each of some curves.

    Here m is the predicted ratio at the first lag, p R(1) − q/2, and R(1) is `walk`. The data always fix m well,
    whereas p and q can trade against each other.
    """

    constant: FloatArray
    by_p: FloatArray
    by_m: FloatArray
    pp: FloatArray
    pm: FloatArray
    mm: FloatArray
    walk: FloatArray

    @classmethod
    def of(cls, measured: FloatArray, whitener: FloatArray, walk: FloatArray) -> "_Misfit":
        data, first, later = whitener @ measured, whitener[:, 0], walk[:, 1:] @ whitener.T[1:]
        squares = np.einsum("ij,ij->i", later, later) + _RIDGE
        return cls(data @ data, later @ data, first @ data, squares, later @ first, first @ first, walk[:, 0])

    def __call__(self, p: FloatArray, m: FloatArray) -> FloatArray:
        return self.constant + p * (self.pp * p + 2 * self.pm * m - 2 * self.by_p) + m * (self.mm * m - 2 * self.by_m)

    def _shares(self, m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest p that the prior allows with this m."""
        return np.maximum((m - SLACK / 2) / self.walk, 0), (1 + SLACK + 2 * m) / (1 + 2 * self.walk)

    @cached_property
    def _corners(self) -> tuple[FloatArray, FloatArray]:
        """The p and the m of the corners of the prior's triangle."""
        p, q = np.array([[0], [0], [SIDE]]), np.array([[1 + SLACK], [-SLACK], [-SLACK]])
        return p, p * self.walk - q / 2

    @cached_property
    def best(self) -> tuple[FloatArray, FloatArray]:
        """The least χ² in the triangle, which is the free minimum or lies on a side, and its m."""
        p, m = self._corners
        dp, dm = np.roll(p, 1, axis=0) - p, np.roll(m, 1, axis=0) - m
        slope = dp * (self.by_p - self.pp * p - self.pm * m) + dm * (self.by_m - self.pm * p - self.mm * m)
        along = np.clip(slope / (self.pp * dp**2 + 2 * self.pm * dp * dm + self.mm * dm**2), 0, 1)
        free_m = (self.by_m - self.pm * self.by_p / self.pp) / (self.mm - self.pm**2 / self.pp)
        free_p, (low, high) = (self.by_p - self.pm * free_m) / self.pp, self._shares(free_m)
        p, m = np.vstack([p + along * dp, free_p]), np.vstack([m + along * dm, free_m])
        misfits = self(p, m)
        misfits[-1, (free_p < low) | (free_p > high)] = np.inf
        return misfits.min(axis=0), m[misfits.argmin(axis=0), np.arange(m.shape[1])]

    def draw(self, for_m: FloatArray, for_p: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """An m and a p at these quantiles, and the log of exp(−χ²/2) times their prior over their proposal."""
        centre, width = self.best[1], 1.1 / np.sqrt(self.mm - self.pm**2 / (self.pp + _SHARE_PRECISION))
        m, of_m = _cut_normal(centre, width, self._corners[1][0], self._corners[1][2], for_m)
        p, of_p = _cut_normal((self.by_p - self.pm * m) / self.pp, self.pp**-0.5, *self._shares(m), for_p)
        # The triangle's area is SIDE²/2, and dq is 2 dm.
        return m, np.maximum(p, 1e-12), np.log(4 / SIDE**2) - self(p, m) / 2 - of_m - of_p


def _spread_out(density: FloatArray) -> FloatArray:
    """In each cell, the largest of its own and its eight neighbours' values."""
    padded = np.pad(density, 1, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, density.shape).max(axis=(0, 1))


def _log_normal(x: FloatArray, mu: float | FloatArray, sigma: float | FloatArray) -> FloatArray:
    return -(((x - mu) / sigma) ** 2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))


def _cut_normal(
    mu: FloatArray, sigma: FloatArray, low: FloatArray, high: FloatArray, quantile: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A quantile of a truncated normal law and its log density, however far into a tail the limits lie."""
    side = np.where(low + high > 2 * mu, -1, 1)  # Mirrored, so that the limits lie in the lower tail.
    ends = side * (np.array([low, high]) - mu) / sigma
    below, above = special.log_ndtr(ends.min(axis=0)), special.log_ndtr(ends.max(axis=0))
    mass = np.maximum(-np.expm1(below - above), 1e-300)
    x = np.clip(mu + side * sigma * special.ndtri_exp(above + np.log1p(-mass * quantile)), low, high)
    return x, _log_normal(x, mu, sigma) - above - np.log(mass)
