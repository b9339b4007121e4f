"""An experiment in space: its targets and tiles, the detector of flow, profiles against distance, and maps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import IntArray
from prwv_infer.errors import InputError
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.io.variables import TOWARDS, states_targets
from prwv_infer.statistics import flow, neighbours
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.axes import Axis
from prwv_infer.statistics.course import Binned
from prwv_infer.statistics.direction import ALPHA
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.stage import Stage
from prwv_infer.statistics.targets import Target, targets_of
from prwv_infer.tracks import Tracks

COLUMNS = ("condition", "distance", "quantity", "value", "low", "high", "cells")
_MOST_MAPS = 12
_LEAST_EXPLAINED = 0.03  # Of the autocovariance of steps at 2 intervals. A weaker flow hardly lengthens persistence.
_BANDS, _LEAST_CELLS = 8, 5  # Of distance, and in a band or behind an arrow.
_TRACKS, _POINTS, _MOST_ACROSS = 200, 16, 8  # Of a map: its tracks, the points of each, and its arrows side by side.


def targets(tracks: Tracks, given: Any) -> dict[str, Target]:
    """By movie: the target that was `given`, or else any that the tracks' table or sample sheet states."""
    movie, names = tracks.movies()
    if given is not None:
        return targets_of(tracks, dict.fromkeys(names, given))
    if tracks.variables is None or TOWARDS not in tracks.variables or not states_targets(tracks.variables[TOWARDS]):
        return {}
    texts = tracks.variables[TOWARDS].groupby(np.array(names, dtype=object)[movie]).unique()
    for name in (name for name, own in texts.items() if len(own) > 1 or not own[0]):
        raise InputError(f"The column {TOWARDS} must give every movie one target, and does not for {name}. Correct it.")
    return targets_of(tracks, texts.str[0].to_dict())


def with_tiles(moves: Moves) -> Moves:
    """The moves of a condition, with tiles in their assay if its neighbours move together."""
    tile = neighbours.tile(moves, moves.recorded[0])
    return Moves(moves.tracks, moves.interval, moves.reach, moves.assay._replace(tile=tile)) if tile else moves


def unless_shaken(found: Axis, stage: Stage) -> Axis:
    """An unsteady stage can mimic an axis."""
    return found._replace(kind="shaken") if stage.found and found.kind in ("shared", "own") else found


def two_sided(moves: Moves) -> bool:
    """Whether cells lie on both sides of a line that they move towards, so that a drift of the stage cancels."""
    return bool(moves.assay.targets and abs(np.sign(moves.assay.bearings(moves.tracks)[0]).mean()) < 0.9)


def flow_varies(conditions: Mapping[str | None, Moves]) -> Iterator[Diagnostic]:
    """Where velocity depends on position clearly, and by enough to pass for persistence, but no target is named."""
    movies = sum(len(moves.tracks.movies()[1]) for moves in conditions.values())
    for name, moves in ((name, moves) for name, moves in conditions.items() if not moves.assay.targets):
        tracks, (products, pairs) = moves.tracks, moves.products(moves.recorded[0], 2)
        persistent = max(products.sum() / max(pairs.sum(), 1) / moves.interval**2, 0)
        found = flow.gradients(tracks, moves.steps(tracks.positions), moves.step_times, _passing_tiles(moves))
        for index, (present, first) in enumerate(found):
            clear = max(present.p, first.p) < ALPHA / (movies if index else len(conditions))
            agree = np.sum(present.matrix * first.matrix) > 0
            if clear and agree and min(present.variance, first.variance) > _LEAST_EXPLAINED * persistent:
                yield Diagnostic("flow_varies", Affects.ANSWER, name, {"kind": present.kind})
                break


def _passing_tiles(moves: Moves) -> IntArray | None:
    """The tiles for what neighbours share besides each cell's steady velocity. A flow would itself make large ones."""
    if moves.tiles is None:
        return None
    stepped = (moves.elapsed > 0)[:, None]
    steps = moves.recorded[0] * stepped
    steady = np.column_stack([moves.by_cell(axis) / np.maximum(moves.by_cell(stepped[:, 0]), 1) for axis in steps.T])
    return Assay(tile=neighbours.tile(moves, steps - steady[moves.tracks.cell])).tiles(moves.tracks)


def profiles(conditions: Mapping[str | None, Moves]) -> pd.DataFrame:
    """Motion against the distance from any target, and the correlation of neighbours against that between them."""
    parts = [
        neighbours.curve(x, x.recorded[0], x.tracks.positions).assign(condition=name, quantity="neighbour_correlation")
        for name, x in conditions.items()
    ]
    distances = {name: np.abs(x.assay.bearings(x.tracks)[0]) for name, x in conditions.items() if x.assay.targets}
    edges = np.linspace(0, np.quantile(np.concatenate([[0], *distances.values()]), 0.99), _BANDS + 1)
    for name, distance in distances.items():
        moves = conditions[name]
        time, sums = Binned.of(moves, moves.tracks.positions, distance, edges)
        about = {"condition": name, "distance": (edges[1:] + edges[:-1]) / 2, "cells": np.count_nonzero(time, axis=0)}
        for quantity, per, column in (
            ("velocity_towards", time, 1),
            ("forward_index", sums[..., 0], 1),
            ("speed", time, 0),
        ):
            mean, error, units = Binned(per, sums).means(slice(None), moves.tiles)
            value, half = mean[:, column], error[:, column] * special.stdtrit(units - 1, 0.975)
            table = pd.DataFrame(
                about | {"quantity": quantity, "value": value, "low": value - half, "high": value + half}
            )
            parts.append(table[table["cells"] >= _LEAST_CELLS])
    return pd.concat(parts, ignore_index=True)[list(COLUMNS)]


@dataclass(frozen=True)
class Map:
    """One `movie` from above.

    Attributes:
        paths: Some of its tracks where they lay, as rows of `track`, `x` and `y`.
        arrows: The mean velocity `u`, `v` of all its `cells` in the square around each `x`, `y`.
        side: That of the squares.
    """

    movie: str
    paths: pd.DataFrame
    arrows: pd.DataFrame
    side: float


def maps(conditions: Mapping[str | None, Tracks]) -> tuple[Map, ...]:
    """Those of the first movie of each condition, then of the second, and so on."""
    places = sorted(
        (index, rank) for rank, tracks in enumerate(conditions.values()) for index in range(len(tracks.movies()[1]))
    )
    parts = list(conditions.values())
    chosen = (parts[rank].select(parts[rank].movies()[0] == index) for index, rank in places[:_MOST_MAPS])
    return tuple(_map(movie) for movie in chosen if movie.dims > 1)


def _map(movie: Tracks) -> Map:
    shown = np.sort(np.random.default_rng(0).permutation(len(movie))[:_TRACKS])
    rows = np.unique(movie.offsets[shown] + np.linspace(0, movie.lengths[shown] - 1, _POINTS).round().astype(int))
    places, (cell, elapsed, step) = movie.positions[:, :2], movie.steps()
    paths = pd.DataFrame({"track": movie.labels["track"].to_numpy()[movie.cell[rows]]})
    side = float(np.ptp(places, axis=0).max() / np.clip(round(np.sqrt(len(movie) / 8)), 2, _MOST_ACROSS) * 1.001) or 1.0
    starts = places[movie.continues]
    steps = pd.DataFrame(np.column_stack([starts, step[:, :2], elapsed]), columns=[*"xyuv", "time"]).assign(cell=cell)
    squares = steps.groupby(list(((starts - places.min(axis=0)) // side).T))
    arrows = squares[["x", "y"]].mean().join(squares[["u", "v"]].sum().div(squares["time"].sum(), axis=0))
    arrows = arrows.assign(cells=squares["cell"].nunique()).query(f"cells >= {_LEAST_CELLS}").reset_index(drop=True)
    return Map(movie.movies()[1][0], paths.assign(x=places[rows, 0], y=places[rows, 1]), arrows, side)
