"""How heavy the tails of the displacements are at each lag, measured and predicted."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError, require_count, warn
from prwv_infer.inference.fitting import fit
from prwv_infer.inference.result import Fit
from prwv_infer.inference.summarised.from_tracks import lag_plan, lengths_at
from prwv_infer.statistics.pairs import LagPlan
from prwv_infer.theory.mixtures import variance_mixture
from prwv_infer.tracks import Tracks

# Squared lengths are shared among knots this far apart in their logarithm, which keeps their first two moments there.
_SPACING = 0.2
_SMALLEST_N, _LARGEST_N = 0.1, 1e4
_MOST_ZEROS = 0.05
_LEAST_CELLS, _LEAST_PAIRS = 5, 30
_DRAWS = 100


class Law(NamedTuple):
    """The shapes and scales of some laws of lengths r, in which r²/s² is beta prime with the second shape n."""

    n: FloatArray
    s: FloatArray


def tail_shape(
    data: Tracks | Fit, lags: ArrayLike | None = None, *, resamples: int = 400, seed: int = 0
) -> pd.DataFrame:
    """Free Pearson VII and Burr XII shapes at each lag, beside those that a fit predicts.

    If cells are Gaussian walkers that differ from one another, n = m − ½ at every lag. Under PRW-V n falls towards b
    as the lag grows. Infinity means a tail no heavier than a Gaussian's.

    Args:
        data: A fit, or tracks, to which PRW-V is then fitted.
        lags: Times in the tracks' unit; by default 6, up to half the median track.
        resamples: How many times whole cells are drawn with replacement for the 95% intervals.

    Returns:
        One row per lag, with `lag`, `pairs`, `cells` and `zeros`, the fraction of components that are exactly 0.
        `m` is the maximum-likelihood shape of the components and `n` that of the distances; `q` is (n + 2)/(n + 1).
        `s` is the scale that goes with `n`, and `s_component` the one that goes with `m`.
        `q_gap` is `q` less the value that n = m − ½ gives it, so an interval without 0 speaks against that relation.
        `predicted_m`, `predicted_n` and so on are the same shapes and scales for endless cells of the fitted model.
        Each of these has `_low` and `_high`. A shape is NaN where the data are too few or too often 0.
    """
    resamples, rng = require_count("resamples", resamples, 40), np.random.default_rng(require_count("seed", seed, 0))
    tracks = data.tracks if isinstance(data, Fit) else data
    if not isinstance(tracks, Tracks):
        raise InputError("tail_shape needs Tracks, or a fit that was made to Tracks.")
    plan = lag_plan(tracks, lags, 6, 0.5, most=None)
    fitted = data if isinstance(data, Fit) else fit(tracks, "prw-v", seed=seed)
    if fitted.model.drift or fitted.model.noise_z:
        raise InputError("These laws need all directions to be alike. Give a fit without drift and z-noise.")
    if isinstance(data, Fit) and not fitted.converged:
        warn(fitted._failure)
    draws = fitted._parameter_sets(_DRAWS, rng)
    cells = len(tracks)
    weights = np.vstack([np.ones(cells), rng.multinomial(cells, np.full(cells, 1 / cells), resamples)])
    rows = []
    for index, lag in enumerate(plan.lags):
        counts = plan.counts[:, index]
        row = {"lag": lag, "pairs": int(counts.sum()), "cells": np.count_nonzero(counts)}
        row["zeros"] = float(np.mean(lengths_at(tracks, plan, index, 1)[1] == 0))
        mixtures = [variance_mixture(fitted.model, values, lag) for values in draws]
        measured = [measured_law(tracks, plan, index, axes, weights) for axes in (1, tracks.dims)]
        predicted = [_predicted(mixtures, axes) for axes in (1, tracks.dims)]
        shapes = _shapes(*measured) | {"q_gap": 1 / (measured[1].n + 1) - 1 / (measured[0].n + 1)}
        for name, values in shapes.items():
            row |= _interval(name, values[0], values[1:])
        for name, values in _shapes(*predicted).items():
            row |= _interval(f"predicted_{name}", np.quantile(values, 0.5, method="nearest"), values)
        rows.append(row)
    table = pd.DataFrame(rows)
    if (spiked := table["zeros"] > _MOST_ZEROS).any():
        warn(
            f"Up to {table['zeros'].max():.0%} of the displacements along an axis are exactly 0, as happens with "
            f"whole-pixel positions. No smooth law fits that, so shapes are missing at {spiked.sum()} of the lags."
        )
    lengths = dict.fromkeys(table.filter(regex="^(predicted_)?s($|_)"), tracks.units.space)
    table.attrs = {"units": {"lag": tracks.units.time, **lengths}, "model": fitted.model.name}
    return table


def _shapes(components: Law, distances: Law) -> dict[str, FloatArray]:
    shapes = {"m": components.n + 0.5, "n": distances.n, "q": 1 + 1 / (distances.n + 1)}
    return shapes | {"s": distances.s, "s_component": components.s}


def _interval(name: str, value: float, others: FloatArray) -> dict[str, float]:
    others = others[~np.isnan(others)]
    # Order statistics, because interpolating towards infinity would give NaN.
    low, high = np.quantile(others, [0.025, 0.975], method="nearest") if len(others) else (np.nan, np.nan)
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def measured_law(tracks: Tracks, plan: LagPlan, index: int, axes: int, weights: FloatArray) -> Law:
    """The law of the displacements over `axes` axes at one lag, for each row of `weights`, which counts the cells."""
    (cell, lengths), counts = lengths_at(tracks, plan, index, axes), plan.counts[:, index]
    if np.count_nonzero(counts) < _LEAST_CELLS or counts.sum() < _LEAST_PAIRS or np.mean(lengths == 0) > _MOST_ZEROS:
        return Law(*np.full((2, len(weights)), np.nan))
    place = np.log(np.maximum((lengths / np.median(lengths)) ** 2, 1e-6)) / _SPACING
    nearest = np.round(place).astype(int)
    offset, first = place - nearest, nearest.min() - 1
    shares = np.concatenate([offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2])
    knot = np.concatenate([nearest - 1, nearest, nearest + 1]) - first
    by_cell = sparse.csr_array((shares, (np.tile(cell, 3), knot)), shape=(weights.shape[1], knot.max() + 1))
    n, s = _best_law(_SPACING * (first + np.arange(knot.max() + 1)), weights @ by_cell, axes)
    return Law(n, s * np.median(lengths))


def _predicted(mixtures: list[tuple[FloatArray, FloatArray]], axes: int) -> Law:
    """The law that fits each mixture of Gaussians best."""
    knots, masses = np.arange(-24, 24, 2 * _SPACING), []
    for variances, shares in mixtures:
        logs = np.log(variances)
        u = np.minimum(knots[:, None] - (logs - shares @ logs), 50)
        masses.append(np.exp(np.maximum(axes / 2 * u - np.exp(u), -200)) @ shares)
    n, s = _best_law(knots, np.array(masses), axes)
    return Law(n, s * np.sqrt([2 * np.exp(shares @ np.log(variances)) for variances, shares in mixtures]))


def _best_law(knots: FloatArray, masses: FloatArray, axes: int) -> Law:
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
