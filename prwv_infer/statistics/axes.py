"""Whether cells have a preferred axis in the x-y plane, with no model. With its angle doubled, a direction is an axis.

An axis that they share is the `alignment` of their moves. One of each cell's own is judged by the directions of bends:
how far a point lies off the middle of the two that are two frames before and after it. Neither a drift nor a long
straight run bends a track, so a cell has an axis if the bends in the first part of its track predict those in its last.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.statistics.direction import Velocity
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.resampling import by_tile
from prwv_infer.tracks import Tracks

_REACH = 2  # In frames. Over one, noise would hide most bends.
_PART = 0.4  # Of a track, at each end.
_FEWEST_BENDS, _FEWEST_CELLS = 8, 10
_ALPHA = 0.002
_LEAST, _SMALL = 0.07, 0.2  # An axis is not worth telling below the first alignment, and ruled out below the second.
_ONE_WAY = 0.7  # Movies share their axis if it keeps this share of their own alignments.


class Axis(NamedTuple):
    """What the tracks show of an axis.

    Attributes:
        kind: "shared", "own", "directed" if moves are aligned only because the cells go one way, "slight", "none",
            or "unknown" if the tracks cannot tell.
        alignment: That of the moves, and the ends of its 95% interval.
        angle: That of the mean axis, in degrees from +x towards +y. It is `common` unless the movies differ in it.
        ratio: For an axis of each cell's own, the size of the bends along it over that across it.
    """

    kind: str
    alignment: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    angle: float = 90.0
    common: bool = True
    ratio: float = np.nan

    @property
    def found(self) -> bool:
        """Whether any alignment is clear."""
        return self.kind not in ("none", "unknown")


def _doubled(moves: Moves, positions: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """By cell, the sum of the axes of its steps as complex numbers of length 1, and their number."""
    steps = moves.over(positions, 1)
    axes = np.sign(steps[:, 0] + 1j * steps[:, 1]) ** 2
    return moves.by_cell(axes.real) + 1j * moves.by_cell(axes.imag), moves.by_cell(axes != 0)


def _totals(group: IntArray, values: np.ndarray) -> np.ndarray:
    return np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)


def alignment(moves: Moves, positions: FloatArray, about: FloatArray | None) -> FloatArray:
    """By cell, the sum of cos 2θ over its steps, and their number. θ is taken `about` a direction, if one is given.

    Otherwise it is about each movie's own axis, which even random tracks have. So the movie's total is that of each
    cell, or tile, about the axis of the others, and shrunk where that axis is in doubt. Chance then gives 0 on average.
    """
    axes, counts = _doubled(moves, positions)
    if about is not None and about[:2].any():
        return np.column_stack([(axes * np.sign(about[0] - 1j * about[1]) ** 2).real, counts])
    movie, unit = moves.tracks.movies()[0], np.arange(len(counts)) if moves.tiles is None else moves.tiles
    whole, number = _totals(movie, axes), np.maximum(np.bincount(movie, counts), 1)
    own, within = _totals(unit, axes), movie[np.unique(unit, return_index=True)[1]]
    scatter = np.bincount(within, abs(own - np.bincount(unit, counts) * (whole / number)[within]) ** 2)
    others = whole[within] - own
    fair = np.bincount(within, (own * others.conj()).real / np.sqrt(abs(others) ** 2 + scatter[within] + 1e-12))
    excess = (abs(whole) - fair) / number
    return np.column_stack([(axes * np.sign(whole).conj()[movie]).real - counts * excess[movie], counts])


def mean_axis(tracks: Tracks) -> float:
    """That of the bends, in degrees from +x towards +y; 90 if they are too few."""
    return bends.angle if tracks.dims > 1 and (bends := _bends(tracks)) else 90.0


def preferred_axis(moves: Moves, tests: float = 1) -> Axis:
    """Test for both kinds of axis. If both are there, it is named after the one that bends the tracks more."""
    if (tracks := moves.tracks).dims < 2:
        return Axis("unknown")
    sums = by_tile(alignment(moves, tracks.positions, None), moves.tiles)
    if len(sums := sums[sums[:, 1] > 0]) < _FEWEST_CELLS:
        return Axis("unknown")
    found, whole = (
        Velocity.of(sums[:, :1], sums[:, 1]),
        _totals(tracks.movies()[0], _doubled(moves, tracks.positions)[0]),
    )
    (value, _, high), bends = (estimate := found.along()["x"]), _bends(tracks, tests)
    angle, common = (
        float(np.angle(whole.sum(), deg=True) / 2 % 180),
        bool(abs(whole.sum()) >= _ONE_WAY * abs(whole).sum()),
    )
    clear, kind = value > 0 and found.p < _ALPHA / tests, "unknown"
    if bends and bends.own > max(_LEAST, bends.shared):
        return Axis("own", estimate, angle, common, float((1 + bends.own) / max(1 - bends.own, 1e-9)))
    if clear and value > _LEAST:
        going = moves.assay.targets or Velocity.of(net_moves(tracks), tracks.durations).p < _ALPHA
        kind = "directed" if going and not (bends and bends.shared) else "shared"
    elif bends and max(high, bends.most_own) < _SMALL:
        kind = "slight" if clear else "none"
    return Axis(kind, estimate, angle, common)


class _Bends(NamedTuple):
    """The alignments of bends about a `shared` axis and about each cell's `own`, or 0 where they are not clear."""

    shared: float
    own: float
    most_own: float
    angle: float


def _bends(tracks: Tracks, tests: float = 1) -> _Bends | None:
    """None if there are too few."""
    rows = np.arange(_REACH, len(tracks.t) - _REACH)
    before, after = tracks.t[rows] - tracks.t[rows - _REACH], tracks.t[rows + _REACH] - tracks.t[rows]
    rows = rows[(tracks.cell[rows - _REACH] == tracks.cell[rows + _REACH]) & (abs(after - before) < 0.1 * before)]
    place = tracks.positions[:, 0] + 1j * tracks.positions[:, 1]
    bends = place[rows - _REACH] + place[rows + _REACH] - 2 * place[rows]
    axes, cell = np.sign(bends) ** 2 * (abs(bends) > 1e-9 * abs(place[rows])), tracks.cell[rows]
    used = np.bincount(cell, minlength=len(tracks)) >= _FEWEST_BENDS
    if used.sum() < _FEWEST_CELLS:
        return None

    def means(chosen: BoolArray) -> np.ndarray:
        sums = [np.bincount(cell, part * chosen, len(tracks))[used] for part in (axes.real, axes.imag, 1.0)]
        return (sums[0] + 1j * sums[1]) / np.maximum(sums[2], 1)

    # Parts are kept apart by all the points that a bend rests on.
    middle = (tracks.offsets[:-1] + (tracks.lengths - 1) / 2)[cell]
    apart = np.maximum((0.5 - _PART) * tracks.lengths[cell], _REACH + 0.5)
    whole, early, late = means(rows >= 0), means(rows < middle - apart), means(rows > middle + apart)
    weights = np.minimum(tracks.lengths[used] / np.median(tracks.lengths[used]), 4.0)
    weights, common = weights / weights.sum(), np.average(whole, weights=weights)
    freedom = max(1 / np.sum(weights**2) - 1, 1)
    common_error = np.linalg.norm(weights * (whole - common)) * np.sqrt((1 + 1 / freedom) / 2) + 1e-300
    products = ((early - common) * np.conj(late - common)).real
    own = np.average(products, weights=weights**2)
    own_error = np.linalg.norm(weights**2 * (products - own)) / np.sum(weights**2) + 1e-300
    return _Bends(
        abs(common) * (special.fdtrc(2, freedom, abs(common / common_error) ** 2 / 2) < _ALPHA / tests),
        np.sqrt(max(own, 0)) * (special.stdtr(freedom, -own / own_error) < _ALPHA / tests),
        np.sqrt(max(own, 0) + 1.96 * own_error),
        float(np.angle(common, deg=True) / 2 % 180),
    )
