"""Whether the cells go somewhere together, with the cell as the unit, and the usual chemotaxis measures.

Give these functions the tracks of one condition as they were recorded, and their `stage_motion` where it is asked for.
With a `direction`, the axes are "along", "across" and in 3-D "normal"; otherwise x, y and z. Angles run from +x towards
+y, which is clockwise on an image, where y points down.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, stats

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.errors import InputError, require_count
from prwv_infer.statistics.measures import cell_measures, net_moves
from prwv_infer.statistics.stage import Stage, frame_numbers
from prwv_infer.tracks import Tracks

ALPHA = 0.005
_LEAST_CELLS = 5
# Around a fixed point, the sum of squared distances from the centre is half that of the squared steps. For a random
# walk of n points it is n / 6 times as much.
_STUCK_SPREAD, _STUCK_POINTS = 1.0, 15
_PART = 0.4  # Of a track, at each end. The rest keeps the two apart.
_ALIKE = 0.5  # Cells respond alike if their responses surely spread by less than this share of the mean.


def parse_direction(value: str | ArrayLike, dims: int) -> FloatArray:
    """A unit vector, from degrees as in "90", or from a vector as in "0,1". In 3-D, z is 0 unless it is given."""
    text = re.sub(r"(°|deg(rees?)?)$", "", value.strip().lower()).strip("()[] ") if isinstance(value, str) else None
    try:
        vector = np.atleast_1d(np.array(value if text is None else re.split(r"\s*,\s*|\s+", text), dtype=float))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.ndim != 1 or not np.isfinite(vector).all() or (len(vector) != 1 and not vector.any()):
        raise InputError(
            f"The direction is {value!r}. Give degrees from +x towards +y, such as 90, or a vector that is not zero, "
            "such as 0,1."
        )
    if len(vector) == 1:
        vector = np.round([np.cos(np.radians(vector[0])), np.sin(np.radians(vector[0]))], 15) + 0.0
    if vector[dims:].any():
        raise InputError(f"The direction {value!r} points out of the tracks' {dims}-D space. Give one that lies in it.")
    return np.append(vector, np.zeros(dims))[:dims] / linalg.norm(vector)


def _axes(direction: ArrayLike | None, dims: int) -> tuple[list[str], FloatArray]:
    """Names, and unit vectors as rows. "Across" is a quarter turn from "along" in the x-y plane."""
    if direction is None:
        return list("xyz"[:dims]), np.eye(dims)
    along = np.append(parse_direction(direction, dims), np.zeros(3 - dims))
    across = np.cross([0, 0, 1], along) if along[:2].any() else np.array([1.0, 0, 0])
    across /= np.linalg.norm(across)
    return ["along", "across", "normal"][:dims], np.array([along, across, np.cross(along, across)])[:dims, :dims]


class _Mean(NamedTuple):
    """A mean velocity, its covariance, and how many cells of equal weight it is worth."""

    value: FloatArray
    covariance: FloatArray
    cells: float


def _mean(net: FloatArray, durations: FloatArray) -> _Mean:
    """Total displacement over total time. Its error comes from the scatter of whole tracks, whatever their motion."""
    share, value = durations / durations.sum(), net.sum(axis=0) / durations.sum()
    if len(net) < _LEAST_CELLS:
        return _Mean(value, np.full((len(value), len(value)), np.nan), np.nan)
    # A long track pulls the mean towards itself, which would hide part of its scatter.
    scatter = (net - durations[:, None] * value) / durations.sum() / np.sqrt(1 - share)[:, None]
    return _Mean(value, scatter.T @ scatter, 1 / np.sum(share**2))


def _stage_covariance(tracks: Tracks, stage: Stage) -> FloatArray:
    """What the stage's shake and wander add to the covariance of the tracks' mean velocity."""
    movie, names = tracks.movies()
    variance = np.zeros(tracks.dims)
    unsteady = set(stage.table.loc[(stage.table["shake"] > 0) | (stage.table["wander"] > 0), "movie"])
    for index, name in ((index, name) for index, name in enumerate(names) if name in unsteady):
        part, sizes = tracks.select(movie == index), stage.table[stage.table["movie"] == name]
        frames = frame_numbers(part)
        # A frame's offset counts once for each track that ends in it, and against each that starts in it.
        ends = np.bincount(frames, np.diff(part.continues.astype(float), prepend=0))
        variance += sizes["shake"].to_numpy() ** 2 * np.sum(ends**2)
        variance += sizes["wander"].to_numpy() ** 2 * np.sum(np.cumsum(ends) ** 2)
    return np.diag(variance) / tracks.durations.sum() ** 2


def _hotelling(mean: _Mean) -> float:
    """The p-value of a mean velocity of zero; NaN if there are too few cells."""
    if not (np.isfinite(mean.covariance).all() and 0 < (rank := np.linalg.matrix_rank(mean.covariance)) < mean.cells):
        return np.nan
    distance = mean.value @ np.linalg.pinv(mean.covariance) @ mean.value
    return stats.f.sf(distance * (mean.cells - rank) / (rank * (mean.cells - 1)), rank, mean.cells - rank)


def has_direction(net: FloatArray, durations: FloatArray) -> bool:
    """Whether tracks with these net moves and durations clearly share a velocity, be it the cells' or the stage's."""
    return bool(_hotelling(_mean(net, durations)) < ALPHA)


def _table(mean: _Mean, tracks: Tracks, direction: ArrayLike | None) -> pd.DataFrame:
    """Student's intervals, and Hotelling's test of all axes at once."""
    names, axes = _axes(direction, tracks.dims)
    value, error = axes @ mean.value, np.sqrt(np.abs(np.diag(axes @ mean.covariance @ axes.T)))
    half, p = stats.t.ppf(0.975, mean.cells - 1) * error, _hotelling(mean)
    columns = {"velocity": value, "error": error, "low": value - half, "high": value + half}
    table = pd.DataFrame({"axis": names, **columns, "freedom": mean.cells - 1, "p": p})
    table = table.assign(clear=p < ALPHA, cells=len(tracks))
    table.attrs["units"] = dict.fromkeys(columns, "/".join(tracks.units))
    return table


def mean_velocity(tracks: Tracks, stage: Stage, direction: ArrayLike | None = None) -> pd.DataFrame:
    """Mean velocity of the cells in view, with the movies pooled. `tracks` may be a selection of those of `stage`.

    One row per `axis`: `velocity`, its standard `error` with its degrees of `freedom`, the 95% interval `low` to
    `high`, and `cells`. `p` and `clear` test all axes at once. With fewer than five cells there is no interval or test.
    The answer holds for these movies, not for new ones, and a steady drift of the stage counts as velocity: see
    `against_stuck`.
    """
    mean = _mean(net_moves(tracks), tracks.durations)
    return _table(mean._replace(covariance=mean.covariance + _stage_covariance(tracks, stage)), tracks, direction)


def movie_velocities(tracks: Tracks, stage: Stage, direction: ArrayLike | None = None) -> pd.DataFrame:
    """`mean_velocity` of each movie, after a column `movie`."""
    movie, names = tracks.movies()
    parts = {name: mean_velocity(tracks.select(movie == index), stage, direction) for index, name in enumerate(names)}
    return pd.concat(parts, names=["movie"]).reset_index(level=0).reset_index(drop=True)


def stuck_cells(stage: Stage) -> BoolArray:
    """Which tracks only wobble around one spot of the dish, which may itself drift steadily through the view."""
    tracks = stage.tracks
    movie, cell = tracks.movies()[0], tracks.cell
    owner, elapsed, step = tracks.steps()
    centred = pd.DataFrame(np.column_stack([tracks.t, tracks.positions]))
    t, places = np.hsplit((centred - centred.groupby(cell).transform("mean")).to_numpy(), [1])

    rounding = 1e-24 * np.bincount(cell, np.sum(tracks.positions**2, axis=1))  # The spread of a track that is frozen.

    def still(velocity: FloatArray) -> BoolArray:
        spread = np.bincount(cell, np.sum((places - t * velocity[cell]) ** 2, axis=1))
        steps = np.bincount(owner, np.sum((step - elapsed[:, None] * velocity[owner]) ** 2, axis=1))
        return (tracks.lengths >= _STUCK_POINTS) & (spread <= _STUCK_SPREAD * steps + rounding)

    # A very persistent cell also keeps to a straight line, but only stuck cells all keep to the same one.
    slopes = np.add.reduceat(t * places, tracks.offsets[:-1]) / np.add.reduceat(t**2, tracks.offsets[:-1])
    straight = still(slopes)
    common = pd.DataFrame(np.where(straight[:, None], slopes, np.nan)).groupby(movie).transform("median").to_numpy()
    stuck = straight & still(common)
    return stuck & (np.bincount(movie, stuck) >= np.maximum(np.bincount(movie, straight) / 2, _LEAST_CELLS))[movie]


def against_stuck(stage: Stage, stuck: BoolArray, direction: ArrayLike | None = None) -> pd.DataFrame | None:
    """The velocity of the stuck cells, and that of the others relative to them, which no drift of the stage explains.

    Columns as for `mean_velocity`, after `of`, which is "stage" or "cells". Only movies with five cells of each kind
    count, each by its moving cells' time in view. The result is None if there are none.
    """
    tracks = stage.tracks
    movie, net, durations = tracks.movies()[0], net_moves(tracks), tracks.durations
    used = np.minimum(np.bincount(movie, stuck), np.bincount(movie, ~stuck)) >= _LEAST_CELLS
    if not used.any():
        return None
    weights = np.bincount(movie, durations * ~stuck)[used] / durations[used[movie] & ~stuck].sum()

    def pooled(kind: BoolArray) -> _Mean:
        groups = (kind & (movie == index) for index in np.flatnonzero(used))
        values, covariances, cells = zip(*(_mean(net[group], durations[group]) for group in groups), strict=True)
        return _Mean(weights @ values, np.tensordot(weights**2, covariances, 1), 1 / np.sum(weights**2 / cells))

    fixed, moving = pooled(stuck), pooled(~stuck)
    variances = np.array([np.trace(fixed.covariance), np.trace(moving.covariance)])
    cells = variances.sum() ** 2 / np.sum(variances**2 / [fixed.cells, moving.cells])  # Welch's rule.
    relative = _Mean(moving.value - fixed.value, moving.covariance + fixed.covariance, cells)
    parts = {
        "stage": _table(fixed, tracks.select(used[movie] & stuck), direction),
        "cells": _table(relative, tracks.select(used[movie] & ~stuck), direction),
    }
    return pd.concat(parts, names=["of"]).reset_index(level=0).reset_index(drop=True)


def without_creep(tracks: Tracks, stuck: BoolArray) -> Tracks:
    """The tracks less the mean velocity of the stuck cells, in each movie that has any."""
    movie, weights = tracks.movies()[0], tracks.durations * stuck
    moves = np.column_stack([np.bincount(movie, axis * stuck) for axis in net_moves(tracks).T])
    creep = moves / np.maximum(np.bincount(movie, weights), 1e-300)[:, None]
    return replace(
        tracks, positions=tracks.positions - (tracks.t - tracks.t.min())[:, None] * creep[movie[tracks.cell]]
    )


class Response(NamedTuple):
    """The standard deviation between cells of their lasting velocity along the drift, with its 95% interval.

    `alike` is False if it is clearly above 0, True if it is below half of the drift, and None if the data cannot tell.
    """

    alike: bool | None
    spread: float
    low: float
    high: float


def response_spread(tracks: Tracks, velocity: ArrayLike) -> Response:
    """Whether all cells share the mean `velocity`, given along x, y and z. Give the tracks of `Stage`, if corrected.

    A cell that responds more does so early and late in its track. Persistence also ties the two ends together, but
    just as much across the drift, so that part is taken off. Very persistent cells with a shared axis defeat this.
    """
    velocity = np.asarray(velocity, dtype=float)
    long = tracks.lengths >= 5
    if tracks.dims < 2 or long.sum() < 4 * _LEAST_CELLS or not velocity.any():
        return Response(None, np.nan, np.nan, np.nan)
    first, last = tracks.offsets[:-1][long], tracks.offsets[1:][long] - 1
    part, movie = (_PART * (last - first)).astype(np.int64), tracks.movies()[0][long]
    places, weights = tracks.positions @ _axes(velocity, tracks.dims)[1][:2].T, tracks.durations[long]
    early, late = (
        pd.DataFrame((places[row + part] - places[row]) / (tracks.t[row + part] - tracks.t[row])[:, None])
        for row in (first, last - part)
    )
    along, across = np.prod([end - end.groupby(movie).transform("mean") for end in (early, late)], axis=0).T
    mean = _mean(((along - across) * weights)[:, None], weights)
    variance, error = mean.value[0], np.sqrt(mean.covariance[0, 0])
    sure, half = stats.t.isf([ALPHA, 0.025], mean.cells - 1) * error
    spread, low, high = np.sqrt(np.maximum([variance, variance - half, variance + half], 0)).tolist()
    alike = False if variance > sure else True if high < _ALIKE * np.linalg.norm(velocity) else None
    return Response(alike, spread, low, high)


def chemotaxis(tracks: Tracks, direction: ArrayLike | None = None) -> pd.DataFrame:
    """The measures of the ibidi Chemotaxis and Migration Tool, as rows of `value`, `low`, `high`, `cells` and `unit`.

    With every track moved to start at the origin, `centre_of_mass_AXIS` is the mean end point, `forward_index_AXIS` the
    mean of the end point over the path length, and `directness` the mean of the net displacement over the path length.
    `rayleigh_p` tests whether the end points' angles in the x-y plane are uniform. Every cell counts the same however
    long its track, unless its value is undefined. The 95% intervals and the test take no account of the stage.
    """
    names, axes = _axes(direction, tracks.dims)
    ends, cells = net_moves(tracks) @ axes.T, cell_measures(tracks)
    values = pd.concat(
        [
            pd.DataFrame(ends, columns=names).div(cells["path_length"], axis=0).add_prefix("forward_index_"),
            pd.DataFrame(ends, columns=names).add_prefix("centre_of_mass_"),
            cells["straightness"].rename("directness"),
        ],
        axis=1,
    )
    mean, half = values.mean(), stats.t.ppf(0.975, values.count() - 1) * values.sem()
    table = pd.DataFrame({"value": mean, "low": mean - half, "high": mean + half, "cells": values.count()})
    table.loc["centre_of_mass_length"] = np.linalg.norm(ends.mean(axis=0)), np.nan, np.nan, len(ends)
    if tracks.dims > 1:
        angles = _end_angles(tracks)
        n, resultant = len(angles), np.abs(np.exp(1j * angles).sum())
        # Zar's approximation (Biostatistical Analysis), which holds for few cells too.
        p = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - resultant**2)) - 1 - 2 * n) if n else np.nan
        table.loc["rayleigh_p"] = p, np.nan, np.nan, n
    table["unit"] = np.where(table.index.str.startswith("centre"), tracks.units.space, "")
    return table.astype({"cells": int}).rename_axis("measure")


def rose(tracks: Tracks, bins: int = 36) -> pd.DataFrame:
    """How many tracks end in each sector of the x-y plane: `left`, `centre` and `right` in degrees, and `count`.

    The first sector is centred on +x. `attrs["undefined"]` counts the tracks that end where they began.
    """
    width, angles = 360 / require_count("bins", bins), np.degrees(_end_angles(tracks))
    centres = width * np.arange(bins)
    counts = np.bincount(np.floor(angles / width + 0.5).astype(np.int64) % bins, minlength=bins)
    places = {"left": centres - width / 2, "centre": centres, "right": centres + width / 2}
    table = pd.DataFrame({**places, "count": counts})
    table.attrs = {"units": dict.fromkeys(places, "degree"), "undefined": len(tracks) - len(angles)}
    return table


def _end_angles(tracks: Tracks) -> FloatArray:
    x, y = (net_moves(tracks) @ np.eye(tracks.dims, 2)).T
    return np.arctan2(y, x)[(x != 0) | (y != 0)]
