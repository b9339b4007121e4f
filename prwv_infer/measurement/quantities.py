"""The measured quantities. Each is defined only here: tables, effects, figures and methods loop over these."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics import persistence
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.persistence import Lags
from prwv_infer.statistics.resampling import Estimate
from prwv_infer.tracks import Units


def _quotient(totals: FloatArray, lags: Lags) -> FloatArray:
    return ratio(totals[:, 0], totals[:, 1])


@dataclass(frozen=True)
class Quantity:
    """A quantity is a function of sums over cells, so that resampling the cells gives its interval.

    Attributes:
        name: As in the tables.
        title: As in a sentence.
        unit: With a place for the units of `space` and `time`.
        definition: What it is, for the methods, with a place for the words that say what it is measured `over`.
        sums: A row for each cell, from the moves, the positions and the lags. Velocities have a route of their own.
        value: Of each row of summed `sums`. By default it is the first column over the second.
        lags: Its first and last lag, in intervals. `over` puts them into words.
        scale: Whether an effect on it is a `ratio` or a `difference`.
        leads: Whether the answer tells of it. The others stand in a table further down, and make no hit in a screen.
        per_cell: Whether a single cell's value means anything.
        weighted: The `sums` of a group of cells, weighted for that group.
        resolved: The estimate if the data resolve it, and else a bound, given the resampled totals and their widening.
        searched: The range in which it is looked for, if it can come out as a bound.
        fitted: The fitted value that answers to it. A model reproduces it within the factor `tolerance`, which is what
            would alone put the MSD off by about 20%.
    """

    name: str
    title: str
    unit: str
    definition: str = ""
    sums: Callable[[Moves, FloatArray, Lags], FloatArray] | None = None
    value: Callable[[FloatArray, Lags], FloatArray] = _quotient
    lags: Callable[[Lags], tuple[int, int]] = lambda lags: (1, 1)
    over: str = "over {last}"
    scale: str = "ratio"
    leads: bool = True
    per_cell: bool = True
    weighted: Callable[[FloatArray], FloatArray] = lambda sums: sums
    resolved: Callable[[Estimate, FloatArray, float, Lags], Estimate] | None = None
    searched: Callable[[Lags], tuple[float, float]] | None = None
    fitted: str | None = None
    tolerance: float | None = None

    def unit_in(self, units: Units) -> str:
        """As in `um/min`."""
        return self.unit.format(**units._asdict())

    def times(self, lags: Lags) -> tuple[float, float]:
        """Its first and last lag, in the unit of time."""
        first, last = (float(f"{end * lags.interval:.11g}") for end in self.lags(lags))
        return first, last


def _step_products(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    steps = moves.over(positions, 1)
    return np.column_stack([*moves.products(steps, 0), *moves.products(steps, 1), moves.by_cell(moves.elapsed)])


def _corrected_speed(totals: FloatArray, lags: Lags) -> FloatArray:
    """An error of position adds to C₀ twice what it takes from C₁. Cells that only wobble may leave nothing."""
    squares, steps, products, pairs, time = totals.T
    motion = (ratio(squares, steps) + 2 * ratio(products, pairs)) / 3
    return np.sqrt(np.where(motion > 0, motion, np.nan)) * ratio(steps, time)


_MEASURED = (
    Quantity(
        "speed",
        "speed",
        "{space}/{time}",
        "the mean distance moved {over} divided by that time",
        lambda moves, positions, lags: np.column_stack(
            [moves.by_cell(moves.lengths(positions, 1)), moves.by_cell(moves.step_times)]
        ),
        fitted="mean_speed",
        tolerance=1.1,
    ),
    Quantity(
        "persistence",
        "persistence",
        "{time}",
        "the decay time of an exponential fitted to the velocity autocorrelation {over}, after motion common to the "
        "cells of a movie had been subtracted, and with unusually fast cells down-weighted",
        persistence.sums,
        persistence.decay_time,
        lags=lambda lags: (lags.first, lags.last),
        over="over lags of {first} to {last}",
        per_cell=False,
        weighted=persistence.weighted,
        resolved=persistence.resolved,
        searched=lambda lags: lags.searched,
        fitted="median_persistence",
        tolerance=1.2,
    ),
    Quantity(
        "displacement",
        "displacement",
        "{space}",
        "the mean distance moved {over}",
        lambda moves, positions, lags: np.column_stack(
            [moves.by_cell(moves.lengths(positions, lags.last)), moves.counts(lags.last)]
        ),
        lags=lambda lags: (lags.last, lags.last),
        over="in {last}",
        fitted="typical_diffusion",
        tolerance=1.1,
    ),
    Quantity(
        "corrected_speed",
        "corrected speed",
        "{space}/{time}",
        "the root mean square speed {over} with localisation error removed, √((C₀ + 2C₁)/3) divided by that time, "
        "where C₀ is the mean squared step and C₁ the mean dot product of successive steps",
        _step_products,
        _corrected_speed,
        leads=False,
        per_cell=False,
    ),
)
_AXES = {axis: f"along {axis}" for axis in "xyz"} | {
    "along": "towards the stimulus",
    "across": "across the stimulus",
    "normal": "out of the stimulus's plane",
}
QUANTITIES = {each.name: each for each in _MEASURED}
VELOCITIES = {
    axis: Quantity(f"velocity_{axis}", f"velocity {words}", "{space}/{time}", over="", scale="difference")
    for axis, words in _AXES.items()
}


def leads(name: str) -> bool:
    """Whether the answer may tell of a quantity. A velocity and a fitted value do not count as further ones."""
    return name not in QUANTITIES or QUANTITIES[name].leads


def defined(name: str) -> Quantity:
    """One of the `QUANTITIES` or the `VELOCITIES`, by its name."""
    return QUANTITIES.get(name) or VELOCITIES[name.removeprefix("velocity_")]
