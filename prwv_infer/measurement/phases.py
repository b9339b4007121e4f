"""Named stretches of the movies, what is measured in each, and each dish's change from the first."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.io.units import duration
from prwv_infer.io.variables import PHASES
from prwv_infer.measurement.dishes import groups_of
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.measurement.measuring import Resampled, Sums, measure, sums_of
from prwv_infer.measurement.quantities import QUANTITIES, VELOCITIES
from prwv_infer.measurement.values import Group, Measurement, Value
from prwv_infer.statistics.direction import Velocity
from prwv_infer.statistics.measures import net_moves
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.persistence import LEAST_LAST_LAG, Lags
from prwv_infer.statistics.resampling import Estimate, by_tile
from prwv_infer.statistics.subsets import between
from prwv_infer.tracks import Tracks

_EXAMPLE = "Give each phase's name and start, as in --phases before=0,after=60min."
_ENTRY = r"\s*(\S.*?)\s*=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?\s*[^\W\d]*)\s*(?:[,;]|$)"
_LEAST_FOLLOWED = 5  # Cells of a dish, or else half of them.


def entries(given: Any) -> list[tuple[str, Any]]:
    """Each phase's name and its start as it was given, from text or from a mapping."""
    if isinstance(given, Mapping):
        found = [(str(name), start) for name, start in given.items()]
    elif isinstance(given, str) and not re.sub(_ENTRY, "", given).strip():
        found = re.findall(_ENTRY, given)
    else:
        raise InputError(f"The phases are {given!r}. {_EXAMPLE}")
    if len(dict(found)) < max(len(found), 2):
        raise InputError(f"The phases {given!r} need at least two names, and none twice. {_EXAMPLE}")
    return found


class Schedule(NamedTuple):
    """The `names` of the phases, and for each track a row with their `starts`. The last lasts to the movie's end."""

    names: list[str]
    starts: FloatArray

    @classmethod
    def of(cls, tracks: Tracks, given: Any) -> "Schedule | None":
        """The phases that were `given`, or else any that the tracks' table or sample sheet states."""
        if given is not None:
            names, starts = _parsed(given, tracks)
            return cls(names, np.tile(starts, (len(tracks), 1)))
        if tracks.variables is None or not tracks.variables.get(PHASES, pd.Series(dtype=str)).str.contains("=").any():
            return None
        texts, parsed = tracks.variables[PHASES], {}
        for text, rows in texts.groupby(texts).indices.items():
            movie = tracks.movies()[1][tracks.movies()[0][rows[0]]]
            if not text:
                raise InputError(f"Other movies have phases, but {movie} has none. Give them for every movie.")
            parsed[text] = _parsed(text, tracks)
            if parsed[text][0] != (names := next(iter(parsed.values()))[0]):
                raise InputError(
                    f"The phases of {movie} are {', '.join(parsed[text][0])}, but another movie's are "
                    f"{', '.join(names)}. Give every movie the same names in the same order."
                )
        return cls(names, np.array([parsed[text][1] for text in texts]))

    def cut(self, tracks: Tracks, phase: int) -> tuple[Tracks, IntArray]:
        """The tracks within a phase, and their indices. The point at a switch belongs to both of its phases."""
        ends = self.starts[:, phase + 1] if phase + 1 < len(self.names) else np.full(len(tracks), np.inf)
        found, rows = between(tracks, self.starts[:, phase], ends)
        for group, own in groups_of(tracks.conditions[0], tracks):
            if found is None or not np.isin(own, rows).any():
                times = tracks.select(own).t
                raise InputError(
                    f"No cell{f' of {group.name}' if group.name else ''} takes a step in the phase "
                    f'"{self.names[phase]}". Its times run from {times.min():g} to {times.max():g} '
                    f"{tracks.units.time}, so check the starts of the phases."
                )
        assert found is not None
        return found, rows

    def within(self, lags: Lags, tracks: Tracks) -> Lags:
        """The lags, with a window of at most half the shortest phase, so that every phase can show all of it."""
        bounds = np.clip(np.column_stack([self.starts, np.full(len(tracks), np.inf)]), tracks.t.min(), tracks.t.max())
        half = int(np.median(np.diff(bounds), axis=0).min() / lags.interval / 2 + 1e-6)
        return lags._replace(last=min(lags.last, max(half, LEAST_LAST_LAG)))


def _parsed(given: Any, tracks: Tracks) -> tuple[list[str], list[float]]:
    found, unit = entries(given), tracks.units.time
    starts = [duration(f'The start of the phase "{name}"', start, unit, positive=False) for name, start in found]
    if (np.diff(starts) <= 0).any():
        raise InputError(
            f"The phases start at {', '.join(f'{x:g}' for x in starts)} {unit}. List them in order of time."
        )
    return [name for name, _ in found], starts


class Part(NamedTuple):
    """One condition in one phase. The arrays have a row for every cell of the condition, with 0 if it is not seen."""

    moves: Moves
    sums: Sums
    net: FloatArray
    durations: FloatArray
    tiles: IntArray | None

    @classmethod
    def of(cls, seen: Inspection, schedule: Schedule, phase: int, lags: Lags) -> "Part":
        """As in a whole movie, only the cells that are not stuck count towards a velocity."""
        tracks, moving = seen.tracks, ~seen.stuck | seen.stuck.all()
        cut, rows = schedule.cut(tracks, phase)

        def spread(values: FloatArray) -> FloatArray:
            found = np.zeros((len(tracks), *values.shape[1:]))
            found[rows] = values
            return found

        moves = Moves(cut, lags.interval, lags.drawn, seen.assay)
        sums = {name: spread(own) for name, own in sums_of(moves, cut.positions, lags).items()}
        return cls(moves, sums, spread(net_moves(cut)) * moving[:, None], spread(cut.durations) * moving, seen.tiles)

    @property
    def seen(self) -> BoolArray:
        """Which cells take a step."""
        return self.sums["speed"][:, 1] > 0

    def travelled(self, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """The net moves and the durations of some cells, or of their tiles."""
        tiles = None if self.tiles is None else self.tiles[rows]
        return by_tile(self.net[rows], tiles), by_tile(self.durations[rows], tiles)


type Parts = Mapping[str | None, Part]


def measured_in(
    conditions: Mapping[str | None, Tracks], parts: Parts, lags: Lags, stimulus: FloatArray | None
) -> Measurement:
    """Every quantity and velocity of one phase, in all the cells that are seen in it."""
    found, velocities = measure({name: part.moves for name, part in parts.items()}, lags)[0], list[Value]()
    for name, part in parts.items():
        for group, rows in groups_of(name, conditions[name], wells=True):
            if len(own := rows[part.durations[rows] > 0]):
                velocities += _velocities(group, len(own), Velocity.of(*part.travelled(own)), stimulus)
    return replace(found, values=(*found.values, *velocities))


def _velocities(group: Group, cells: int, found: Velocity, stimulus: FloatArray | None) -> Iterator[Value]:
    for axis, (value, low, high) in found.along(stimulus).items():
        yield Value(group, VELOCITIES[axis].name, cells, value, low, high, (high - low) / 3.92)


def are_followed(conditions: Mapping[str | None, Tracks], first: Parts, later: Parts) -> bool:
    """Whether every dish has enough cells that are seen in both of two phases."""
    return all(
        (first[name].seen & later[name].seen)[rows].sum() >= min(_LEAST_FOLLOWED, len(rows) / 2)
        for name, tracks in conditions.items()
        for _, rows in groups_of(name, tracks)
    )


def changes(
    conditions: Mapping[str | None, Tracks], first: Parts, later: Parts, lags: Lags, stimulus: FloatArray | None
) -> Iterator[Value]:
    """Each group's ratio or difference between two phases. Cells are resampled for both at once, which pairs them.

    It is taken in the cells that are seen in both phases if the cells `are_followed`, and else in all those of each.
    """
    counted = np.logical_and if are_followed(conditions, first, later) else np.logical_or
    for name, tracks in conditions.items():
        pair = first[name], later[name]
        for group, rows in groups_of(name, tracks, wells=True):
            if not len(own := rows[counted(*(part.seen[rows] for part in pair))]):
                continue
            before, after = (Resampled(part.sums, lags, own, part.tiles) for part in pair)
            for key in before.totals:
                quantity, found = QUANTITIES[key], Estimate(np.nan)
                if all(
                    each.estimates[key].value > (0 if quantity.scale == "ratio" else -np.inf)
                    for each in (before, after)
                ):
                    old, new = (quantity.value(each.totals[key], lags) for each in (before, after))
                    with np.errstate(all="ignore"):
                        change = np.nan_to_num(new / old, posinf=0) if quantity.scale == "ratio" else new - old
                    found = Estimate.of(change, np.fmax(before.widening, after.widening), quantity.scale == "ratio")
                yield Value(group, key, len(own), *map(float, found))
            if all(part.durations[own].any() for part in pair):
                change_of_velocity = Velocity.change(*(part.travelled(own) for part in pair))
                yield from _velocities(group, len(own), change_of_velocity, stimulus)
