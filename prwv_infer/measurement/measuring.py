"""Measuring every quantity in every condition and dish, over one interval and one window of lags."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.io.units import duration
from prwv_infer.measurement.dishes import groups_of
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.measurement.values import Condition, Measurement, Value
from prwv_infer.statistics import persistence, subsets
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.persistence import FIRST_LAG, LEAST_LAST_LAG, Lags, chosen_lags
from prwv_infer.statistics.resampling import RESAMPLES, Estimate, by_tile, resampled
from prwv_infer.tracks import Tracks

# Cells that get less than this many steps away by the last lag only wobble. A walk with no persistence gets √lag.
_STILL = 1.2
type Sums = dict[str, FloatArray]  # By quantity, a row for each cell.


def lags_for(tracks: Tracks, conditions: Sequence[tuple[Tracks, Assay]], interval: Any, window: Any) -> Lags:
    """The interval and the window of an experiment, as they were given or else as its tracks suggest."""
    unit = tracks.units.time
    step = subsets.shared_interval(tracks, None if interval is None else duration("interval", interval, unit))
    if step > tracks.durations.max() * 1.001:
        raise InputError(f"An interval of {step:g} {unit} is longer than every track. Give a shorter --interval.")
    if window is None:
        return chosen_lags(conditions, step)
    if not isinstance(window, list | tuple) or len(window) != 2:
        raise InputError(f"The window is {window!r}. Give its first and its last lag, as in --window 4min,20min.")
    first, last = (round(duration("window", end, unit) / step) for end in window)
    if not FIRST_LAG <= first < last < tracks.durations.max() / step:
        raise InputError(
            f"The window must start at {FIRST_LAG} intervals ({FIRST_LAG * step:.3g} {unit}) or later, span at least "
            f"one, and end within the longest track ({tracks.durations.max():.3g} {unit}). Give another --window."
        )
    return Lags(step, first, last)


def sums_of(moves: Moves, positions: FloatArray, lags: Lags, names: Iterable[str] = QUANTITIES) -> Sums:
    """The sums of every quantity that applies, for any positions on the times of the `moves`."""
    named = (QUANTITIES[name] for name in names)
    return {each.name: each.sums(moves, positions, lags) for each in named if each.sums and each.applies(moves)}


def plain_values(sums: Sums, lags: Lags) -> dict[str, float]:
    """The quantities, with no intervals and no test of whether they are resolved."""
    totals = {name: QUANTITIES[name].weighted(own).sum(axis=0, keepdims=True) for name, own in sums.items()}
    return {name: float(QUANTITIES[name].value(own, lags)[0]) for name, own in totals.items()}


def widening(times: FloatArray) -> float:
    """Resampling few cells understates their scatter, so it is widened to Student's, for so many of equal weight."""
    cells = times.sum() ** 2 / (times @ times or np.nan)
    return special.stdtrit(cells - 1, 0.975) / 1.96 * np.sqrt(cells / (cells - 1)) if cells > 1.5 else np.nan


class Resampled:
    """The `estimates` of the cells in some `rows`, with intervals from resampling them or else their `tiles`.

    The same cells always give the same ones.
    """

    def __init__(
        self, sums: Sums, lags: Lags, rows: IntArray | slice = slice(None), tiles: IntArray | None = None
    ) -> None:
        parts = [QUANTITIES[name].weighted(own[rows]) for name, own in sums.items()]
        tiles = None if tiles is None else tiles[rows]
        table, times = by_tile(np.hstack(parts), tiles), by_tile(sums["speed"][rows, 1], tiles)
        totals = np.vstack([table.sum(axis=0), resampled(table, RESAMPLES, np.random.default_rng(0))])
        self.totals = dict(zip(sums, np.hsplit(totals, np.cumsum([part.shape[1] for part in parts])), strict=False))
        self.widening = widening(times)
        found = self.estimates = {
            name: Estimate.of(QUANTITIES[name].value(own, lags), self.widening, QUANTITIES[name].scale == "ratio")
            for name, own in self.totals.items()
        }
        step = found["speed"].value * lags.interval
        self.still = bool(lags.last >= LEAST_LAST_LAG and (step == 0 or found["displacement"].high < _STILL * step))
        for name, own in self.totals.items():
            if self.still and QUANTITIES[name].of_motion:  # What is left of their motion is sampling error.
                found[name] = Estimate(np.nan)
            elif judge := QUANTITIES[name].resolved:
                found[name] = judge(found[name], own, self.widening, lags)


def measure(conditions: Mapping[str | None, Moves], lags: Lags) -> tuple[Measurement, pd.DataFrame]:
    """Measure all the cells, whose moves must reach as far as is `drawn`.

    Also returns their labels with their own values, of the quantities that have such.
    """
    found, values, own = [], list[Value](), []
    for name, moves in conditions.items():
        tracks = moves.tracks
        sums = sums_of(moves, tracks.positions, lags)
        whole = Resampled(sums, lags, tiles=moves.tiles)
        for group, rows in groups_of(name, tracks, wells=True):
            part = whole if len(rows) == len(tracks) else Resampled(sums, lags, rows, moves.tiles)
            values += [Value(group, key, len(rows), *map(float, each)) for key, each in part.estimates.items()]
        decay = whole.estimates["persistence"].value
        curve = persistence.autocorrelation(whole.totals["persistence"], whole.widening, decay, lags)
        found.append(Condition(name, len(tracks), whole.still, curve, tile=moves.assay.tile))
        own.append({key: QUANTITIES[key].value(x, lags) for key, x in sums.items() if QUANTITIES[key].per_cell})
    cells = pd.concat([moves.tracks.labels for moves in conditions.values()], ignore_index=True)
    cells = cells.assign(**{key: np.concatenate([each[key] for each in own]) for key in own[0]})
    cells.attrs["units"] = {key: unit for key in own[0] if (unit := QUANTITIES[key].unit_in(tracks.units))}
    return Measurement(lags, tracks.units, tuple(found), tuple(values)), cells
