"""The distribution of displacements at a lag, and the Pearson VII or Burr XII law that fits it best."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.histograms import displacements
from prwv_infer.statistics.pairs import LagPlan
from prwv_infer.tracks import Tracks

# Squared lengths are shared among knots this far apart in their logarithm, which keeps their first two moments there.
SPACING = 0.2
_SMALLEST_N, _LARGEST_N = 0.1, 1e4
MOST_ZEROS = 0.05
_LEAST_CELLS, _LEAST_PAIRS = 5, 30
_BINS = 24
_LEAST_COUNT = 3  # A bin with fewer moves is left out.


class Law(NamedTuple):
    """The shapes and scales of some laws of lengths r, in which r²/s² is beta prime with the second shape n."""

    n: FloatArray
    s: FloatArray


def lengths_at(tracks: Tracks, plan: LagPlan, index: int, axes: int) -> tuple[np.ndarray, FloatArray]:
    """Cell and length of every displacement at one lag, or with `axes` 1 of each of its components."""
    cell, start, end = plan.pairs(index)
    moves = (tracks.positions.take(end, axis=0) - tracks.positions.take(start, axis=0)).reshape(-1, axes)
    return np.repeat(cell, tracks.dims // axes), np.sqrt(np.einsum("ij,ij->i", moves, moves))


def densities(tracks: Tracks, plan: LagPlan, components: bool = False) -> pd.DataFrame:
    """By `lag` and `length`, the `density` of distances or of their components.

    Each row also has its lag's `variance` along one axis, and the shape `n` and the scale `s` of its best law.
    """
    axes, parts = 1 if components else tracks.dims, []
    for index, lag in enumerate(plan.lags):
        lengths = lengths_at(tracks, plan, index, axes)[1]
        if not len(moved := lengths[lengths > 0]):
            continue
        if components:
            edges = np.linspace(-1, 1, 2 * _BINS) * np.quantile(moved, 0.9995)
        else:
            edges = np.geomspace(np.quantile(moved, 0.005), 1.001 * moved.max(), _BINS)
        table = displacements(tracks, lag, kind="component" if components else "distance", bins=edges, resamples=0)
        table = table[table["count"] >= _LEAST_COUNT]
        centres = table["centre"] if components else np.sqrt(table["left"] * table["right"])
        n, s = (float(each[0]) for each in measured_law(tracks, plan, index, axes, np.ones((1, len(tracks)))))
        about = {"variance": float(np.mean(lengths**2)) / axes, "n": n, "s": s}
        parts.append(pd.DataFrame({"lag": lag, "length": centres, "density": table["density"], **about}))
    columns = ["lag", "length", "density", "variance", "n", "s"]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns, dtype=float)


def measured_law(tracks: Tracks, plan: LagPlan, index: int, axes: int, weights: FloatArray) -> Law:
    """The law of the displacements over `axes` axes at one lag, for each row of `weights`, which counts the cells."""
    (cell, lengths), counts = lengths_at(tracks, plan, index, axes), plan.counts[:, index]
    if np.count_nonzero(counts) < _LEAST_CELLS or counts.sum() < _LEAST_PAIRS or np.mean(lengths == 0) > MOST_ZEROS:
        return Law(*np.full((2, len(weights)), np.nan))
    place = np.log(np.maximum((lengths / np.median(lengths)) ** 2, 1e-6)) / SPACING
    nearest = np.round(place).astype(int)
    offset, first = place - nearest, nearest.min() - 1
    shares = np.concatenate([offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2])
    knot = np.concatenate([nearest - 1, nearest, nearest + 1]) - first
    by_cell = sparse.csr_array((shares, (np.tile(cell, 3), knot)), shape=(weights.shape[1], knot.max() + 1))
    n, s = best_law(SPACING * (first + np.arange(knot.max() + 1)), weights @ by_cell, axes)
    return Law(n, s * np.median(lengths))


def best_law(knots: FloatArray, masses: FloatArray, axes: int) -> Law:
    """The maximum-likelihood law of lengths over `axes` axes, for each row of masses at the log squares `knots`."""
    total, half = masses.sum(axis=1, keepdims=True), axes / 2
    masses, squares = masses / np.where(total > 0, total, np.nan), np.exp(knots)
    centre = masses @ knots + np.log(half) - special.digamma(half)
    low, high = np.full(len(masses), 1 / (_LARGEST_N + 1)), np.full(len(masses), 1 / (_SMALLEST_N + 1))
    # Bisection in q − 1 on the slope of the likelihood, with the scale s² = n exp(centre)/half refitted by Newton.
    for _ in range(22):
        middle = (low + high) / 2
        n = 1 / middle - 1
        for _ in range(4):
            share = squares / (squares + (n / half * np.exp(centre))[:, None])
            pull, stiffness = (masses * share).sum(axis=1), (masses * share * (1 - share)).sum(axis=1)
            centre = centre + np.clip((pull - half / (n + half)) / np.abs(stiffness), -1, 1)
        spread = (masses * np.log1p(squares / (n / half * np.exp(centre))[:, None])).sum(axis=1)
        lighter = special.digamma(n + half) - special.digamma(n) > spread
        low, high = np.where(lighter, low, middle), np.where(lighter, middle, high)
    n = np.where(total[:, 0] > 0, np.where(n > 0.9 * _LARGEST_N, np.inf, n), np.nan)
    return Law(n, np.sqrt(n / half * np.exp(centre)))
