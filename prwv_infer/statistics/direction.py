"""Whether the cells go somewhere together, with the cell as the unit, and the usual chemotaxis measures.

Give these functions the tracks of one condition as they were recorded, and their `stage_motion` where it is asked for.
With a `direction`, the axes are "along", "across" and in 3-D "normal"; otherwise x, y and z. Angles run from +x towards
+y, which is clockwise on an image, where y points down.
"""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError, require_count
from prwv_infer.statistics.measures import net_moves, path_lengths
from prwv_infer.statistics.pairs import ratio
from prwv_infer.statistics.resampling import by_tile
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
    return np.append(vector, np.zeros(dims))[:dims] / math.hypot(*vector)


def axes_of(direction: ArrayLike | None, dims: int) -> tuple[list[str], FloatArray]:
    """Names, and unit vectors as rows. "Across" is a quarter turn from "along" in the x-y plane."""
    if direction is None:
        return list("xyz"[:dims]), np.eye(dims)
    along = np.append(parse_direction(direction, dims), np.zeros(3 - dims))
    across = np.cross([0, 0, 1], along) if along[:2].any() else np.array([1.0, 0, 0])
    across /= np.linalg.norm(across)
    return ["along", "across", "normal"][:dims], np.array([along, across, np.cross(along, across)])[:dims, :dims]


class Velocity(NamedTuple):
    """A mean velocity, its covariance, and its worth in cells of equal weight. Under five give no covariance."""

    value: FloatArray
    covariance: FloatArray
    cells: float

    @classmethod
    def of(cls, net: FloatArray, durations: FloatArray, tiles: IntArray | None = None) -> "Velocity":
        """Total displacement over total time. Its error comes from the scatter of whole tracks, or of whole `tiles`."""
        net, durations = by_tile(net, tiles), by_tile(durations, tiles)
        share, value = durations / durations.sum(), net.sum(axis=0) / durations.sum()
        if len(net) < _LEAST_CELLS:
            return cls(value, np.full((len(value), len(value)), np.nan), np.nan)
        # A long track pulls the mean towards itself, which would hide part of its scatter.
        scatter = (net - durations[:, None] * value) / durations.sum() / np.sqrt(1 - share)[:, None]
        return cls(value, scatter.T @ scatter, 1 / np.sum(share**2))

    @classmethod
    def change(cls, before: tuple[FloatArray, FloatArray], after: tuple[FloatArray, FloatArray]) -> "Velocity":
        """The difference between two velocities, given the arguments of `of` for the same cells, 0 if unseen."""
        old, new = (cls.of(net[time > 0], time[time > 0]) for net, time in (before, after))
        shares = [(net - time[:, None] * own.value) / time.sum() for (net, time), own in ((before, old), (after, new))]
        cells = np.minimum(old.cells, new.cells)
        return cls(
            new.value - old.value, (shares[1] - shares[0]).T @ (shares[1] - shares[0]) * cells / (cells - 1), cells
        )

    @property
    def p(self) -> float:
        """Hotelling's test of a velocity of zero along all the axes; NaN if there are too few cells."""
        if not (
            np.isfinite(self.covariance).all() and 0 < (rank := np.linalg.matrix_rank(self.covariance)) < self.cells
        ):
            return np.nan
        distance = self.value @ np.linalg.pinv(self.covariance) @ self.value
        return special.fdtrc(rank, self.cells - rank, distance * (self.cells - rank) / (rank * (self.cells - 1)))

    def along(self, direction: ArrayLike | None = None) -> dict[str, tuple[float, float, float]]:
        """By axis, the velocity and the ends of Student's 95% interval."""
        names, axes = axes_of(direction, len(self.value))
        half = special.stdtrit(self.cells - 1, 0.975) * np.sqrt(np.abs(np.diag(axes @ self.covariance @ axes.T)))
        return {name: (x, x - h, x + h) for name, x, h in zip(names, (axes @ self.value).tolist(), half, strict=True)}


class MeanVelocity:
    """Gives the mean velocity of any of some tracks, with their movies pooled and the error that their stage adds.

    It holds for these movies, not for new ones, and a steady drift of the stage counts too: see `against_stuck`.
    """

    def __init__(self, tracks: Tracks, stage: Stage, tiles: IntArray | None = None) -> None:
        self._tiles = tiles
        self._net, self._durations, self._movie = net_moves(tracks), tracks.durations, tracks.movies()[0]
        self._unsteady = {i: each for i, each in enumerate(stage.movies) if each.shake.any() or each.wander.any()}
        self._ends = np.zeros((2, len(tracks)), dtype=np.int64)  # Each track's first frame and its last.
        for index in self._unsteady:
            part = tracks.select(own := self._movie == index)
            self._ends[:, own] = frame_numbers(part)[[part.offsets[:-1], part.offsets[1:] - 1]]

    def __call__(self, cells: BoolArray) -> Velocity:
        tiles = None if self._tiles is None else self._tiles[cells]
        mean, variance = Velocity.of(self._net[cells], self._durations[cells], tiles), np.zeros(self._net.shape[1])
        for index in self._unsteady.keys() & set(self._movie[cells].tolist()):
            first, last = self._ends[:, cells & (self._movie == index)]
            # A frame's offset counts once for each track that ends in it, and against each that starts in it.
            ends, offsets = np.bincount(last) - np.bincount(first, minlength=last.max() + 1), self._unsteady[index]
            variance += offsets.shake**2 * np.sum(ends**2) + offsets.wander**2 * np.sum(np.cumsum(ends) ** 2)
        return mean._replace(covariance=mean.covariance + np.diag(variance) / self._durations[cells].sum() ** 2)


def stuck_cells(tracks: Tracks) -> BoolArray:
    """Which tracks only wobble around one spot of the dish, which may itself drift steadily through the view."""
    movie, first, lengths = tracks.movies()[0], tracks.offsets[:-1], tracks.lengths
    (_, elapsed, step), points = tracks.steps(), np.column_stack([tracks.t, tracks.positions])
    points -= np.repeat(points[first], lengths, axis=0)  # This leaves a frozen track exactly 0.
    t, places = np.hsplit(points - np.repeat(np.add.reduceat(points, first) / lengths[:, None], lengths, axis=0), [1])
    rounding = 1e-24 * np.add.reduceat(tracks.positions**2, first).sum(axis=1)

    def still(velocity: FloatArray) -> BoolArray:
        spread = np.add.reduceat((places - t * np.repeat(velocity, lengths, axis=0)) ** 2, first).sum(axis=1)
        squares = (step - elapsed[:, None] * np.repeat(velocity, lengths - 1, axis=0)) ** 2
        steps = np.add.reduceat(squares, first - np.arange(len(tracks))).sum(axis=1)
        return (lengths >= _STUCK_POINTS) & (spread <= _STUCK_SPREAD * steps + rounding)

    # A very persistent cell also keeps to a straight line, but only stuck cells all keep to the same one.
    slopes = np.add.reduceat(t * places, first) / np.add.reduceat(t**2, first)
    if (straight := still(slopes)).sum() < _LEAST_CELLS:
        return np.zeros(len(tracks), dtype=bool)
    common = pd.DataFrame(np.where(straight[:, None], slopes, np.nan)).groupby(movie).transform("median").to_numpy()
    stuck = straight & still(common)
    return stuck & (np.bincount(movie, stuck) >= np.maximum(np.bincount(movie, straight) / 2, _LEAST_CELLS))[movie]


class Anchored(NamedTuple):
    """The velocity of the stuck cells, that of the others `relative` to them, and the number of those `others`."""

    stage: Velocity
    relative: Velocity
    others: int


def against_stuck(tracks: Tracks, stuck: BoolArray, cells: BoolArray) -> Anchored | None:
    """The velocity of some `cells` over the dish, which no drift of the stage explains. Give the tracks of `Stage`.

    Only movies with five cells of each kind count, each by its moving cells' time in view. Without any it is None.
    """
    movie, stuck = tracks.movies()[0][cells], stuck[cells]
    net, durations = net_moves(tracks)[cells], tracks.durations[cells]
    used = np.minimum(np.bincount(movie, stuck), np.bincount(movie, ~stuck)) >= _LEAST_CELLS
    if not used.any():
        return None
    weights = np.bincount(movie, durations * ~stuck)[used] / durations[used[movie] & ~stuck].sum()

    def pooled(kind: BoolArray) -> Velocity:
        groups = (kind & (movie == index) for index in np.flatnonzero(used))
        values, covariances, counts = zip(*(Velocity.of(net[group], durations[group]) for group in groups), strict=True)
        return Velocity(weights @ values, np.tensordot(weights**2, covariances, 1), 1 / np.sum(weights**2 / counts))

    fixed, moving = pooled(stuck), pooled(~stuck)
    variances = np.array([np.trace(fixed.covariance), np.trace(moving.covariance)])
    count = variances.sum() ** 2 / np.sum(variances**2 / [fixed.cells, moving.cells])  # Welch's rule.
    relative = Velocity(moving.value - fixed.value, moving.covariance + fixed.covariance, count)
    return Anchored(fixed, relative, int(np.sum(used[movie] & ~stuck)))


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


def response_spread(tracks: Tracks, velocity: ArrayLike, tests: float = 1) -> Response:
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
    places, weights = tracks.positions @ axes_of(velocity, tracks.dims)[1][:2].T, tracks.durations[long]
    early, late = (
        pd.DataFrame((places[row + part] - places[row]) / (tracks.t[row + part] - tracks.t[row])[:, None])
        for row in (first, last - part)
    )
    along, across = np.prod([end - end.groupby(movie).transform("mean") for end in (early, late)], axis=0).T
    mean = Velocity.of(((along - across) * weights)[:, None], weights)
    variance, error = mean.value[0], np.sqrt(mean.covariance[0, 0])
    sure, half = special.stdtrit(mean.cells - 1, [1 - ALPHA / tests, 0.975]) * error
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
    names, axes = axes_of(direction, tracks.dims)
    ends, path = net_moves(tracks) @ axes.T, path_lengths(tracks)

    def mean(values: FloatArray, unit: str = "") -> tuple[float, float, float, int, str]:
        count = len(values := values[~np.isnan(values)])
        middle = values.mean() if count else np.nan
        half = special.stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return middle, middle - half, middle + half, count, unit

    rows = {f"forward_index_{name}": mean(ratio(end, path)) for name, end in zip(names, ends.T, strict=True)}
    rows |= {f"centre_of_mass_{name}": mean(end, tracks.units.space) for name, end in zip(names, ends.T, strict=True)}
    rows["directness"] = mean(ratio(np.linalg.norm(ends, axis=1), path))
    rows["centre_of_mass_length"] = math.hypot(*ends.mean(axis=0)), np.nan, np.nan, len(ends), tracks.units.space
    if tracks.dims > 1:
        angles = _end_angles(tracks)
        n, resultant = len(angles), np.abs(np.exp(1j * angles).sum())
        # Zar's approximation (Biostatistical Analysis), which holds for few cells too.
        p = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - resultant**2)) - 1 - 2 * n) if n else np.nan
        rows["rayleigh_p"] = p, np.nan, np.nan, n, ""
    index = pd.Index(rows, name="measure")
    return pd.DataFrame(list(rows.values()), index, ["value", "low", "high", "cells", "unit"])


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
