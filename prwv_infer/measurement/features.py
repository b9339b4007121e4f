"""How each quantity changes with a feature of the cells, such as their area, within each dish."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.measurement.dishes import dishes_in
from prwv_infer.measurement.measuring import Sums, sums_of, widening
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.measurement.values import Group
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.persistence import Lags
from prwv_infer.statistics.resampling import Estimate, by_tile, resampled

LEAST_CELLS = 9  # Of a dish with a slope.
_CLASS, _CLASSES, _RESAMPLES = 10, (3, 6), 400


class Feature(NamedTuple):
    """A column of `Tracks.features` by the `name` that the user gave it, with its `mean` and `sd` over all cells."""

    name: str
    header: str
    unit: str
    mean: float
    sd: float


class Slope(NamedTuple):
    """In one dish: by quantity, its slope per unit of a feature, on the scale of its effects.

    Attributes:
        mean: That of the feature in this dish.
        levels: By quantity, the line's value there.
        classes: The mean of the feature in each class of cells, as `x`, and a column for each quantity.
    """

    mean: float
    estimates: dict[str, Estimate]
    levels: dict[str, Estimate]
    classes: pd.DataFrame


type Slopes = dict[str, dict[Group, Slope]]  # By feature, for the dishes that have one.


def slopes(conditions: Mapping[str | None, Moves], lags: Lags, features: Sequence[Feature]) -> Slopes:
    """The cells of a dish are ranked into classes, each class is measured like a dish, and a line is fitted to those.

    With several features, each ranks the cells by the part of it that the others do not explain.
    """
    found: Slopes = {each.name: {} for each in features}
    dishes = dishes_in({name: moves.tracks for name, moves in conditions.items()}) if features else {}
    for condition, moves in conditions.items() if features else ():
        tracks, sums = moves.tracks, sums_of(moves, moves.tracks.positions, lags)
        assert tracks.features is not None
        table = tracks.features[[x.header for x in features]].to_numpy(float)
        for dish, rows in ((dish, rows) for dish, rows in dishes.items() if dish.condition == condition):
            if len(rows := rows[sums["speed"][rows, 1] > 0]) < LEAST_CELLS:
                continue
            own, tiles = {name: x[rows] for name, x in sums.items()}, None if moves.tiles is None else moves.tiles[rows]
            means = np.average(table[rows], axis=0, weights=own["speed"][:, 1])
            for column, feature in enumerate(features):
                x, others = table[rows, column] - means[column], np.delete(table[rows] - means, column, axis=1)
                x = x - others @ np.linalg.lstsq(others, x)[0]
                if np.ptp(x) > 1e-6 * feature.sd and (slope := _slope(own, lags, x + means[column], tiles)):
                    found[feature.name][dish] = slope
    return found


def _slope(sums: Sums, lags: Lags, x: FloatArray, tiles: IntArray | None) -> Slope | None:
    count, times = np.clip(len(x) // _CLASS, *_CLASSES), sums["speed"][:, 1]
    # Equal values stay in one class.
    rank = np.unique((pd.Series(x).rank().to_numpy() - 0.5) * count // len(x), return_inverse=True)[1]
    if not rank.any():
        return None
    members, estimates, levels = np.eye(rank.max() + 1)[rank], {}, {}
    classes = pd.DataFrame({"x": np.bincount(rank, x * times) / np.bincount(rank, times)})
    sizes = np.bincount(rank, times)
    centred = classes["x"].to_numpy() - np.average(x, weights=times)
    # Each class also spends one of its cells on its own mean.
    wider = widening(by_tile(times, tiles)) * np.sqrt((len(x) - 1) / (len(x) - len(sizes)))
    for name, own in sums.items():
        quantity = QUANTITIES[name]
        table = by_tile((members[:, :, None] * quantity.weighted(own)[:, None]).reshape(len(x), -1), tiles)
        totals = np.vstack([table.sum(axis=0), resampled(table, _RESAMPLES, np.random.default_rng(0))])
        values = quantity.value(totals.reshape(-1, own.shape[1]), lags).reshape(len(totals), -1)
        classes[name] = values[0]
        values = np.log(np.where(values > 0, values, np.nan)) if quantity.scale == "ratio" else values
        estimates[name] = Estimate.of(values @ (sizes * centred) / (sizes @ centred**2), wider, False)
        levels[name] = Estimate.of(values @ sizes / sizes.sum(), wider, False)
    return Slope(float(np.average(x, weights=times)), estimates, levels, classes)
