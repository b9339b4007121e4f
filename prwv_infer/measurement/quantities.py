"""The measured quantities. Each is defined only here: tables, effects, figures and methods loop over these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.statistics import axes, neighbours, paths, persistence
from prwv_infer.statistics.direction import axes_of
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
        applies: Whether these moves have it at all.
        value: Of each row of summed `sums`. By default it is the first column over the second.
        lags: Its first and last lag, in intervals. `over` puts them into words.
        scale: Whether an effect on it is a `ratio` or a `difference`.
        large: A large difference in it. For a velocity, that comes from the cells' speed.
        leads: Whether the answer tells of it by default. The others stand in a table further down, and make no hit in a
            screen.
        optional: Whether a dish with no value is left out of its effects. Otherwise its condition has none.
        of_motion: Whether cells that only wobble have none.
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
    applies: Callable[[Moves], bool] = lambda moves: True
    value: Callable[[FloatArray, Lags], FloatArray] = _quotient
    lags: Callable[[Lags], tuple[int, int]] = lambda lags: (1, 1)
    over: str = "over {last}"
    scale: str = "ratio"
    large: float | None = 1
    leads: bool = True
    optional: bool = False
    of_motion: bool = False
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


def _speed(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    return np.column_stack([moves.by_cell(moves.lengths(positions, 1)), moves.by_cell(moves.step_times)])


def _advance(moves: Moves, positions: FloatArray, per: FloatArray) -> FloatArray:
    advance, weight = moves.advances(positions)
    return np.column_stack([moves.by_cell(weight * advance), moves.by_cell(weight * per)])


def _step_products(moves: Moves, positions: FloatArray, lags: Lags) -> FloatArray:
    steps = moves.over(positions, 1)
    return np.column_stack([*moves.products(steps, 0), *moves.products(steps, 1), moves.by_cell(moves.elapsed)])


def _corrected_speed(totals: FloatArray, lags: Lags) -> FloatArray:
    """An error of position adds to C₀ twice what it takes from C₁. Cells that only wobble may leave nothing."""
    squares, steps, products, pairs, time = totals.T
    motion = (ratio(squares, steps) + 2 * ratio(products, pairs)) / 3
    return np.sqrt(np.where(motion > 0, motion, np.nan)) * ratio(steps, time)


_further = partial(Quantity, scale="difference", leads=False, optional=True)
_MEASURED = (
    Quantity(
        "speed",
        "speed",
        "{space}/{time}",
        "the mean distance moved {over} divided by that time",
        _speed,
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
        value=persistence.decay_time,
        lags=lambda lags: (lags.first, lags.last),
        over="over lags of {first} to {last}",
        per_cell=False,
        of_motion=True,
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
        value=_corrected_speed,
        leads=False,
        of_motion=True,
        per_cell=False,
    ),
    _further(
        "velocity_towards",
        "velocity towards the target",
        "{space}/{time}",
        "the total advance towards it divided by the total time, with the two sides of a line counting equally",
        lambda moves, positions, lags: _advance(moves, positions, moves.step_times),
        applies=lambda moves: bool(moves.assay.targets),
        over="",
        large=None,
    ),
    _further(
        "forward_index",
        "forward index",
        "",
        "the total advance towards the target, or else the stimulus, divided by the total length of the steps {over}",
        lambda moves, positions, lags: _advance(moves, positions, moves.lengths(positions, 1)),
        applies=lambda moves: bool(moves.assay.targets) or moves.assay.stimulus is not None,
        large=0.5,
    ),
    _further(
        "straightness",
        "straightness",
        "",
        "the mean ratio of net distance to path length {over}",
        paths.straightness,
        lags=lambda lags: (lags.last, lags.last),
        over="in {last}",
        scale="ratio",
        per_cell=False,  # The table of cells has that of the whole track under this name.
    ),
    _further("turning", "turning", "deg", "the mean angle between successive steps {over}", paths.turning, large=45),
    _further(
        "motile_share",
        "share that moves",
        "",
        f"the share of the cells whose mean distance moved {{over}} is more than {paths.AWAY} times their mean step",
        paths.motile,
        lags=lambda lags: (lags.last, lags.last),
        over="in {last}",
        resolved=paths.share_of,
    ),
    _further(
        "motile_speed",
        "speed of moving cells",
        "{space}/{time}",
        "the speed {over} of those cells alone",
        lambda moves, positions, lags: _speed(moves, positions, lags) * paths.motile(moves, positions, lags)[:, :1],
        scale="ratio",
        of_motion=True,
        per_cell=False,
    ),
    _further(
        "alignment",
        "alignment",
        "",
        "the mean of cos 2θ for steps {over}, where θ is the angle in the x-y plane to the stimulus, or else to the "
        "axis of the other cells in the movie",
        lambda moves, positions, lags: axes.alignment(moves, positions, moves.assay.stimulus),
        applies=lambda moves: moves.tracks.dims > 1,
        large=0.5,
        per_cell=False,
    ),
    _further(
        "neighbour_correlation",
        "correlation of neighbours",
        "",
        "the mean cosine between the steps {over} of a cell and its nearest neighbour, less that between any two cells "
        "of the frame, after shared motion had been subtracted",
        lambda moves, positions, lags: neighbours.sums(moves, positions),
        large=0.3,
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
    axis: Quantity(
        f"velocity_{axis}",
        f"velocity {words}",
        "{space}/{time}",
        over="",
        scale="difference",
        large=None,
        optional=True,
    )
    for axis, words in _AXES.items()
}


def known_quantities(moves: Moves | None) -> list[str]:
    """The names of those that the moves have, or else of all."""
    along = VELOCITIES if moves is None else axes_of(moves.assay.stimulus, moves.tracks.dims)[0]
    own = [name for name, each in QUANTITIES.items() if moves is None or each.applies(moves)]
    return own + [VELOCITIES[axis].name for axis in along]


def chosen_quantities(given: str | Sequence[str] | None, moves: Moves | None = None) -> tuple[str, ...]:
    """Those that were `given` to lead, of the ones that any `moves` have. With a target, its velocity leads unasked."""
    known = known_quantities(moves)
    if given is None:
        usual = (name for name in known if name in QUANTITIES and QUANTITIES[name].leads)
        return ("velocity_towards", *usual) if moves and moves.assay.targets else ()
    listed = given.split(",") if isinstance(given, str) else given if isinstance(given, Sequence) else [given]
    names = tuple(dict.fromkeys(str(name).strip().lower().replace(" ", "_") for name in listed)) or ("",)
    for name in (name for name in names if name not in known):
        hint = " Some others need --towards or --direction." if moves else ""
        raise InputError(f'There is no quantity "{name}" to lead. Choose from {", ".join(known)}.{hint}')
    return names


def defined(name: str) -> Quantity:
    """One of the `QUANTITIES` or the `VELOCITIES`, by its name."""
    return QUANTITIES.get(name) or VELOCITIES[name.removeprefix("velocity_")]
