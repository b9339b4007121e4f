"""Error bars from drawing whole cells with replacement."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import require_count

RESAMPLES = 1000
_BLOCK = 2_000_000


def resampled(sums: FloatArray, resamples: int, rng: np.random.Generator) -> FloatArray:
    """For each resample, the total of `sums`, which has one row per cell."""
    size, totals = len(sums), []
    rows = max(_BLOCK // size, 1)
    for done in range(0, resamples, rows):
        picks = rng.integers(size, size=(min(rows, resamples - done), size))
        totals.append(np.array([np.bincount(row, minlength=size) for row in picks], dtype=float) @ sums)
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
