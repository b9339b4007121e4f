"""Error bars from drawing whole cells with replacement."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import require_count

RESAMPLES = 1000
_BLOCK = 100_000  # Picks at a time, which then stay in the processor's cache.
_LEAST_AT_ONCE = 32  # Resamples for each pass over the sums, which do not if the cells are many.


class Estimate(NamedTuple):
    """A measured `value`, its 95% interval, and its standard `error`, which for a ratio is that of its logarithm.

    One that is not resolved has no value, and a bound in `low` or `high` if the data give any.
    """

    value: float
    low: float = np.nan
    high: float = np.nan
    error: float = np.nan

    @classmethod
    def of(cls, rows: FloatArray, widening: float, ratio: bool) -> "Estimate":
        """From the data's value and then those of the resamples, whose scatter is multiplied by `widening`."""
        value, others = float(rows[0]), rows[1:][rows[1:] > 0] if ratio else rows[1:][np.isfinite(rows[1:])]
        if not ((value > 0 or not ratio) and widening > 0 and len(others)):
            return cls(value)
        middle = np.median(others)
        draws = value * (others / middle) ** widening if ratio else value + widening * (others - middle)
        low, high = np.quantile(draws, [0.025, 0.975])
        return cls(value, low, high, (np.log(high / low) if ratio else high - low) / (2 * 1.96))


def by_tile(sums: FloatArray, tiles: IntArray | None) -> FloatArray:
    """The rows of the cells added up for each tile that has any, or as they are if there are no tiles."""
    if tiles is None or not len(tiles):
        return sums
    order = np.argsort(tiles, kind="stable")
    return np.add.reduceat(sums[order], np.flatnonzero(np.diff(tiles[order], prepend=-1)))


def resampled(sums: FloatArray, resamples: int, rng: np.random.Generator) -> FloatArray:
    """For each resample, the total of `sums`, which has one row per cell."""
    size, totals = len(sums), []
    rows = max(_BLOCK // size, 1)

    def counts(count: int) -> IntArray:
        picks = rng.integers(size, size=(count, size)) + size * np.arange(count)[:, None]
        return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)

    for done in range(0, resamples, batch := rows * max(_LEAST_AT_ONCE // rows, 1)):
        parts = [counts(min(rows, resamples - at)) for at in range(done, min(done + batch, resamples), rows)]
        totals.append(np.vstack(parts, dtype=float) @ sums)
    return np.vstack(totals)


def with_interval(
    name: str,
    statistic: Callable[..., FloatArray],
    sums: Sequence[FloatArray],
    cells: np.ndarray,
    resamples: int,
    seed: int,
) -> dict[str, FloatArray]:
    """The columns `name`, `low` and `high`.

    `sums` have one row per cell. `statistic` takes their totals, with one row per resample, and `cells` counts
    the cells behind each of its columns.
    """
    resamples = require_count("resamples", resamples, 0)
    rng = np.random.default_rng(require_count("seed", seed, 0))
    value = statistic(*(part.sum(axis=0, keepdims=True) for part in sums))[0]
    bounds = np.full((2, len(value)), np.nan)
    if resamples:
        totals = resampled(np.hstack(sums), resamples, rng)
        draws = statistic(*np.hsplit(totals, np.cumsum([part.shape[1] for part in sums])[:-1]))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice")
            found = np.nanquantile(draws, [0.025, 0.975], axis=0)
        bounds = np.where(cells >= 2, found, np.nan)
    return {name: value, "low": bounds[0], "high": bounds[1]}
