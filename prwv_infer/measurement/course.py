"""The time course of every condition and replicate, and the detector of motion that changes during a movie."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.measurement.dishes import groups_of
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.quantities import VELOCITIES
from prwv_infer.statistics.course import Binned, shift
from prwv_infer.statistics.direction import axes_of
from prwv_infer.statistics.moves import Moves
from prwv_infer.tracks import Tracks

COLUMNS = ("condition", "replicate", "time", "quantity", "value", "low", "high", "cells")
_MOST_BINS, _BINS_IN_SCREEN = 60, 12
_MOST_POINTS = 2000  # Of all the conditions and replicates together, before the bins grow wider.
_LEVEL = 0.01  # For speed and for velocity each, shared between the conditions.
# What matters: the factor on speed, and the change of velocity as a share of the speed.
_LEAST_FACTOR, _LEAST_TURN = 1.15, 0.25


def binned(moves: Moves, positions: FloatArray, times: FloatArray, edges: FloatArray) -> tuple[list[str], Binned]:
    """The steps by their `times`, and the quantities of its sums: speed and then every velocity."""
    names, axes = axes_of(moves.assay.stimulus, moves.tracks.dims)
    velocities = [*(VELOCITIES[name].name for name in names), *(["velocity_towards"] if moves.assay.targets else [])]
    return ["speed", *velocities], Binned.of(moves, positions, times, edges, axes)


def _edges(tracks: Tracks, width: float) -> FloatArray:
    """Bins that cover the tracks and lie on one grid for all conditions."""
    return width * np.arange(np.floor(tracks.t.min() / width + 1e-6), np.ceil(tracks.t.max() / width - 1e-6) + 1)


def time_course(conditions: Mapping[str | None, Moves]) -> pd.DataFrame:
    """The speed and the velocities of all the cells in each bin of time, with Student's 95% intervals."""
    groups = {name: list(groups_of(name, moves.tracks)) for name, moves in conditions.items()}
    bins = np.clip(_MOST_POINTS // sum(map(len, groups.values())), _BINS_IN_SCREEN, _MOST_BINS)
    interval, parts = next(iter(conditions.values())).interval, []
    width = interval * np.ceil(max(np.ptp(each.tracks.t) for each in conditions.values()) / interval / bins - 1e-6)
    for name, moves in conditions.items():
        edges = _edges(moves.tracks, width)
        quantities, steps = binned(moves, moves.tracks.positions, moves.middles, edges)
        for group, rows in groups[name]:
            (mean, error, units), cells = steps.means(rows, moves.tiles), np.count_nonzero(steps.time[rows], axis=0)
            half, seen = error * special.stdtrit(units - 1, 0.975)[:, None], cells > 0
            numbers = [x[seen].T.ravel() for x in (mean, mean - half, mean + half)]
            times, counts = (np.tile(x[seen], len(quantities)) for x in (edges[:-1] + width / 2, cells))
            labels = [np.full(len(times), label, dtype=object) for label in group[:2]]
            parts.append([*labels, times, np.repeat(quantities, seen.sum()), *numbers, counts])
    return pd.DataFrame(
        {name: np.concatenate(own) for name, own in zip(COLUMNS, zip(*parts, strict=True), strict=True)}
    )


def not_steady(
    conditions: Mapping[str | None, Moves], inspections: Mapping[str | None, Inspection]
) -> Iterator[Diagnostic]:
    """Where speed or velocity shifts clearly and by enough to matter. A shaking stage is taken away first."""
    for name, moves in conditions.items():
        tracks, level, found = moves.tracks, _LEVEL / len(conditions), []
        edges = _edges(tracks, moves.interval * np.ceil(np.ptp(tracks.t) / moves.interval / _MOST_BINS))
        quantities, (time, sums) = binned(moves, inspections[name].stage.tracks.positions, moves.middles, edges)
        speed, *velocities = (shift(time, sums[..., column], moves.tiles) for column in range(len(quantities)))
        if speed and speed.p < level and max(speed[1:3]) > _LEAST_FACTOR * min(speed[1:3]):
            found.append(("speed", speed))
        least = _LEAST_TURN * sums[..., 0].sum() / (time.sum() or 1)
        clear = [
            (x, own)
            for x, own in zip(quantities[1:], velocities, strict=True)
            if own and own.p < level / len(velocities)
        ]
        if turned := [(x, own) for x, own in clear if abs(own.after - own.before) > least]:
            found.append(max(turned, key=lambda pair: abs(pair[1].after - pair[1].before)))
        if found:
            shifts = {x: {"time": float(edges[own.bin]), "before": own.before, "after": own.after} for x, own in found}
            yield Diagnostic(
                "not_steady", Affects.ANSWER, name, shifts, (Finding("shifts", shifts=shifts, units=tracks.units),)
            )
