"""How heavy the tails of the displacements are at each lag, measured and predicted."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError, require_count, warn
from prwv_infer.inference.fitting import fit
from prwv_infer.inference.result import Fit
from prwv_infer.inference.summarised.from_tracks import lag_plan
from prwv_infer.statistics.tails import MOST_ZEROS, SPACING, Law, best_law, lengths_at, measured_law
from prwv_infer.theory.mixtures import variance_mixture
from prwv_infer.tracks import Tracks

_DRAWS = 100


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
        mixtures = [variance_mixture(fitted._simulated, values, lag) for values in draws]
        measured = [measured_law(tracks, plan, index, axes, weights) for axes in (1, tracks.dims)]
        predicted = [_predicted(mixtures, axes) for axes in (1, tracks.dims)]
        shapes = _shapes(*measured) | {"q_gap": 1 / (measured[1].n + 1) - 1 / (measured[0].n + 1)}
        for name, values in shapes.items():
            row |= _interval(name, values[0], values[1:])
        for name, values in _shapes(*predicted).items():
            row |= _interval(f"predicted_{name}", np.quantile(values, 0.5, method="nearest"), values)
        rows.append(row)
    table = pd.DataFrame(rows)
    if (spiked := table["zeros"] > MOST_ZEROS).any():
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


def _predicted(mixtures: list[tuple[FloatArray, FloatArray]], axes: int) -> Law:
    """The law that fits each mixture of Gaussians best."""
    knots, masses = np.arange(-24, 24, 2 * SPACING), []
    for variances, shares in mixtures:
        logs = np.log(variances)
        u = np.minimum(knots[:, None] - (logs - shares @ logs), 50)
        masses.append(np.exp(np.maximum(axes / 2 * u - np.exp(u), -200)) @ shares)
    n, s = best_law(knots, np.array(masses), axes)
    return Law(n, s * np.sqrt([2 * np.exp(shares @ np.log(variances)) for variances, shares in mixtures]))
