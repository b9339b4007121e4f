"""The roles of a table's columns from what they hold, for when its headers do not say.

An ID repeats, a frame counts up within it, and positions move by steps that are small against their spread.
So do a cell's size and brightness, which only their headers can tell from positions.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.io import clocks, values
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import axis_in, is_measure, parse_header
from prwv_infer.io.points import Log

# A column's mean step within tracks over its mean deviation. That is √2 for unrelated values.
_SMOOTH, _MAYBE_SMOOTH = 0.35, 0.9
_LEAST_STEPS = 6
_MOST = 0.9  # The share of steps that counts as nearly all.
_LEAP, _MOST_LEAPS = 20, 0.01  # In upper quartiles of a step. Labels that are given afresh in each frame make leaps.
_MOST_CANDIDATES = 12
_ALIKE = 20  # The factor within which the steps along two axes lie.
# A stack is shallow, so z may be rougher than x and y. A size or a brightness is usually rougher still.
_SMOOTH_Z, _ROUGHER_Z = 0.25, 4
# The mean change over two steps against that over one: 1 for unrelated rows, √2 for a random walk, 2 for a line.
_ONWARD = 1.15
_MOST_DOUBLED = 0.25  # The share of points in the same frame as another of their ID, as after a division.
POINT_ID = r"pid|(point|spot)(id|no|nr|number)?"  # It passes over gaps, and follows the order of clicking.


class Proposal(NamedTuple):
    """How the contents would be read.

    Attributes:
        roles: A column for each role, or None to do without.
        certain: It is the only reading that fits.
        plausible: Its points follow on from one another, which the rows of a table of summaries do not.
    """

    roles: dict[str, int | None]
    certain: bool
    plausible: bool


class _Columns:
    """The columns that vary: as `codes`, and as `numbers` if they hold numbers or times. `faults` say why not."""

    def __init__(self, grid: Grid, start: int, headers: Sequence[str]) -> None:
        table = grid.load(start, len(headers), numeric=range(len(headers)), text=[]).dropna(how="all")
        repeated = sum(table[k].astype(object) == header for k, header in enumerate(headers) if header)
        table = table[np.broadcast_to(repeated < 2, len(table))]  # The header may stand above each cell.
        self.numbers: dict[int, FloatArray] = {}
        self.codes: dict[int, IntArray] = {}
        self.faults: dict[int, InputError] = {}
        self.rows, self.stamps = len(table), set[int]()
        self.point_ids = {k for k, header in enumerate(headers) if re.fullmatch(POINT_ID, parse_header(header)[0])}
        for column, cells in table.items():
            try:
                if clock := clocks.read_clock(cells, "", "", Log()):
                    self.stamps.add(column)
                self.numbers[column] = (
                    clock[0] if clock else values.numbers(cells, headers[column], grid.mark, grid.row_word)
                )
            except InputError as error:
                self.faults[column] = error
            with suppress(TypeError):  # A DataFrame's cells can be lists.
                self.codes[column] = pd.factorize(self.numbers.get(column, cells))[0]
        self.sizes = {column: int(codes.max(initial=0)) + 1 for column, codes in self.codes.items()}
        self.codes = {column: codes for column, codes in sorted(self.codes.items()) if self.sizes[column] > 1}
        self.numbers = {column: x for column, x in sorted(self.numbers.items()) if column in self.codes}
        counting = {column: np.mean(np.diff(x) == 1) for column, x in self.numbers.items() if len(x) > 1}
        self.row_numbers = {column for column, share in counting.items() if share == 1}
        self.not_positions = {k for k, header in enumerate(headers) if is_measure(header) or counting.get(k, 0) > 0.5}

    def whole(self, column: int) -> bool:
        return column not in self.numbers or not np.any(self.numbers[column] % 1 > 0)

    def key(self, columns: tuple[int, ...]) -> IntArray:
        """A number for each combination of values."""
        key = np.zeros(self.rows, dtype=np.int64)
        for column in columns:
            key = pd.factorize(key * (self.sizes[column] + 1) + self.codes[column])[0]
        return key


@dataclass
class _Reading:
    """The table as tracks, if the columns `ids` name a track together and `clock` orders it. Without one, rows do."""

    table: _Columns
    ids: tuple[int, ...]
    clock: int | None

    def __post_init__(self) -> None:
        table, self.key = self.table, self.table.key(self.ids)
        time = np.arange(table.rows, dtype=float) if self.clock is None else table.numbers[self.clock]
        order = np.lexsort((time, self.key))
        order = order[np.isfinite(time[order]) & (table.codes[self.ids[0]][order] >= 0 if self.ids else True)]
        within, waits = np.diff(self.key[order]) == 0, np.diff(time[order])
        self.doubled = float(np.mean(waits[within] == 0)) if within.any() else 1.0
        stepped = within & (waits > 0)
        self.start, self.end, self.waits = order[:-1][stepped], order[1:][stepped], waits[stepped]

    def steps(self, column: int) -> FloatArray:
        return self.table.numbers[column][self.end] - self.table.numbers[column][self.start]

    @cached_property
    def regular(self) -> float:
        """The share of all rows that are followed, one usual wait later, by another of their track."""
        return _at_usual(self.waits) / self.table.rows

    @cached_property
    def times(self) -> list[int]:
        """Other columns that rise with the clock, and by much the same amount in every track."""
        found = []
        for column in self.table.numbers.keys() - {self.clock, *self.ids}:
            steps, x = self.steps(column), self.table.numbers[column]
            shared = self.table.sizes[column] < self.table.rows / 2 or column in self.table.stamps
            if np.mean(steps > 0) > _MOST and (shared or _at_usual(steps, 1e-3) > len(steps) / 2 or _ordered(x)):
                found.append(column)
        return sorted(found)

    @cached_property
    def roughness(self) -> dict[int, float]:
        """For each other column that changes within tracks, its mean step over its mean deviation."""
        found = {}
        for column in sorted(self.table.numbers.keys() - {self.clock, *self.ids, *self.times}):
            x, steps = self.table.numbers[column], np.abs(self.steps(column))
            if np.mean(steps > 0) > 0 and np.mean(np.isfinite(steps)) > 0.5:
                found[column] = float(np.nanmean(steps) / np.nanmean(np.abs(x - np.nanmean(x))))
        return found

    def axes(self, known: list[int]) -> list[int]:
        """The columns of positions, in the order x, y, z; none if no two are smooth."""
        if known:
            return known if all(self.roughness.get(column, np.inf) < _MAYBE_SMOOTH for column in known[:2]) else []
        rough = {k: value for k, value in self.roughness.items() if k not in self.table.not_positions}
        moving = [k for k in rough if rough[k] < _MAYBE_SMOOTH and np.mean(np.abs(self.steps(k)) > 0) > 0.1]
        pairs = [pair for pair in combinations(moving, 2) if self._go_together(*pair)]
        if not pairs:
            return []
        # Programs write the axes side by side.
        x, y = min(pairs, key=lambda pair: max(rough[pair[0]], rough[pair[1]]) / (1 + 3 * (pair[1] - pair[0] == 1)))
        third = [
            k
            for k in {1: (y + 1, x - 1), 2: (x + 1,)}.get(y - x, ())
            if rough.get(k, np.inf) < _MAYBE_SMOOTH and self._go_together(x, k)
        ]
        third = [k for k in third if x < k < y or rough[k] < max(_SMOOTH_Z, _ROUGHER_Z * max(rough[x], rough[y]))]
        if not third:
            return [x, y]
        first, middle, last = sorted([x, y, third[0]])
        shallow = np.nanstd(self.table.numbers[first]) < np.nanstd(self.table.numbers[last]) / 2
        return [last, middle, first] if shallow else [first, middle, last]

    def _go_together(self, first: int, second: int) -> bool:
        """Whether two columns take steps of like size, without one being a copy of the other."""
        a, b = (np.nan_to_num(self.steps(column)) for column in (first, second))
        sizes = np.linalg.norm(a), np.linalg.norm(b)
        likeness = 0.99 if abs(first - second) == 1 else _MOST
        return bool(max(sizes) < _ALIKE * min(sizes) and abs(a @ b) < likeness * sizes[0] * sizes[1])

    def goes_onward(self, column: int) -> bool:
        """Whether two steps lead further than one."""
        steps, chained = self.steps(column), self.end[:-1] == self.start[1:]
        first, second = steps[:-1][chained], steps[1:][chained]
        known = np.isfinite(first + second)
        return bool(np.abs(first + second)[known].sum() > _ONWARD * (np.abs(first) + np.abs(second))[known].sum() / 2)

    def leaps(self, axes: list[int]) -> bool:
        lengths = np.linalg.norm([np.nan_to_num(self.steps(column)) for column in axes[:2]], axis=0)
        return bool(np.mean(lengths > _LEAP * np.quantile(lengths[lengths > 0], 0.75)) > _MOST_LEAPS)


def propose(grid: Grid, start: int, headers: Sequence[str], known: Mapping[str, int]) -> Proposal | None:
    """The roles of the columns of the rows from `start` on, given those that are `known`; None if no tracks show."""
    try:
        table = _Columns(grid, start, headers)
    except InputError:
        return None
    if table.rows <= _LEAST_STEPS:
        return None
    for role in (role for role in ("frame", "x", "y", "z") if known.get(role) in table.faults):
        raise table.faults[known[role]]
    named = [known[axis] for axis in "xyz" if axis in known]
    fitting = [(each, axes) for each in _readings(table, known) if (axes := each.axes(named))]
    if not fitting:
        return None

    def rank(entry: tuple[_Reading, list[int]]) -> tuple[float, ...]:
        each, axes = entry
        counts = each.clock is not None and table.whole(each.clock) and np.min(each.waits) == 1
        rough = round(np.log(max(each.roughness[axis] for axis in axes[:2])) / np.log(1.5))
        doubts = each.clock is None, not each.ids, each.regular < 0.4
        return *doubts, rough, round(each.doubled, 2), -round(each.regular, 1), not counts

    best, axes = min(fitting, key=rank)
    roles: dict[str, int | None] = {"track": best.ids[0] if best.ids else None, **_clocks(best, known)}
    stated = {axis_in(headers[column]): column for column in axes}
    roles |= dict(zip("xyz", axes, strict=False))
    roles |= {axis: stated[axis] for axis in "xyz" if axis in stated and stated.keys() == set("xyz"[: len(axes)])}
    groups = [column for column in table.codes if column not in roles.values() and _steady(best, column)]
    labels = [k for k in groups if k in best.ids or (not named and k not in table.numbers and _divides(best, k))]
    free = [role for role in ("condition", "replicate", "movie") if role not in known]
    labels = sorted(set(labels) - set(known.values()), key=lambda column: (column in table.numbers, column))
    roles |= dict(zip(free[-1:] if [k in table.numbers for k in labels] == [True] else free, labels, strict=False))

    others = (each for each, own in fitting if each.ids and each.clock is not None and not each.doubled and own == axes)
    rivals = any(not _same(each.key, best.key) and not each.leaps(axes) for each in others)
    # With no help from the headers, any further column might be z, a condition, or a flag on points to leave out.
    unexplained = table.codes.keys() - {*roles.values(), *best.times}
    harmless = {k for k in unexplained if table.sizes[k] == table.rows and best.roughness.get(k, 2) > _MAYBE_SMOOTH}
    plain = bool(named) or (len(axes) == 2 and unexplained == harmless)
    # If the points are numbered straight down the rows, nothing has been sorted or taken out.
    numbered = any(np.all(best.steps(k) == 1) for k in table.point_ids & table.numbers.keys())
    timed = best.clock is not None or (numbered and set(best.times) <= table.point_ids | table.row_numbers)
    sound = best.ids and timed and not best.doubled and best.regular > 0.5 and not best.leaps(axes)
    smooth = all(best.roughness[axis] < _SMOOTH for axis in axes[:2])
    onward = best.doubled < _MOST_DOUBLED and all(best.goes_onward(axis) for axis in axes[:2])
    plausible = bool(named and timed) or onward
    return Proposal(roles, bool(sound and smooth and plain and not labels and not rivals), plausible)


def _readings(table: _Columns, known: Mapping[str, int]) -> Iterator[_Reading]:
    """Each ID with each clock, and with the labels of movies if it starts afresh in those."""
    taken, clock = set(known.values()), known.get("frame", known.get("t"))
    groups = tuple(known[name] for name in ("condition", "replicate", "movie") if known.get(name) in table.codes)
    repeating = [k for k in table.codes if k not in taken and 2 * table.sizes[k] <= table.rows]
    repeating.sort(key=lambda column: not table.whole(column))
    ids = [known["track"]] if "track" in known else [k for k in repeating if table.whole(k)][:_MOST_CANDIDATES]
    steady = [k for k in repeating if np.count_nonzero(np.diff(table.codes[k])) < table.rows / 3]
    taken |= table.point_ids
    times = [k for k in table.numbers if k not in taken and (k in repeating or k in table.stamps)]
    if clock is None:  # A table of one track repeats no time.
        rising = [k for k in table.numbers if k not in taken and k not in times and _ordered(table.numbers[k])]
        times = sorted(times, key=lambda column: not table.whole(column))[:_MOST_CANDIDATES] or rising
    names: list[tuple[int, ...]] = [(column,) for column in ids if column in table.codes]
    for name in names if names and "track" in known else [*names, ()]:
        for time in [*times, None] if clock not in table.numbers else [clock]:
            if time in name or (name and clock is None and time in table.row_numbers):
                continue
            reading = _Reading(table, (*name, *groups) if name else (), time)
            while reading.doubled and name and len(reading.ids) < 4:
                more = [_Reading(table, (*reading.ids, k), time) for k in steady if k not in (*reading.ids, time)]
                more = [each for each in more if table.sizes[each.ids[-1]] <= table.sizes[name[0]]]
                best = min(more, key=lambda each: (round(each.doubled, 2), table.sizes[each.ids[-1]]), default=reading)
                if best.doubled > 0.9 * reading.doubled or len(best.waits) < len(reading.waits):
                    break
                reading = best
            if len(reading.waits) >= max(_LEAST_STEPS, table.rows / 4):
                yield reading


def _clocks(reading: _Reading, known: Mapping[str, int]) -> dict[str, int | None]:
    """The columns of frames and of times."""
    table, clock = reading.table, reading.clock
    if clock is None or known.keys() & {"frame", "t"}:
        return {role: known[role] for role in ("frame", "t") if role in known} or {"frame": None}
    others = [
        k
        for k in reading.times
        if k not in table.point_ids and 2 * table.sizes[k] <= table.rows and np.any(reading.steps(k) != reading.waits)
    ]
    if not table.whole(clock) or clock in table.stamps or np.min(reading.waits) != 1:
        return {"t": clock}
    if not others:
        return {"frame": clock}
    # A count of a track's points passes over its gaps, and the times do not.
    pace = reading.steps(others[0]) / reading.waits
    return {"t": others[0]} if np.nanmax(pace) > 1.9 * np.nanmedian(pace) else {"frame": clock, "t": others[0]}


def _at_usual(waits: FloatArray, tolerance: float = 0.2) -> int:
    waits = waits[waits > 0]
    return int(np.sum(np.abs(waits / np.quantile(waits, 0.25, method="lower") - 1) < tolerance)) if len(waits) else 0


def _ordered(column: FloatArray) -> bool:
    return bool(np.all(np.diff(column[np.isfinite(column)]) > 0))


def _steady(reading: _Reading, column: int) -> bool:
    return bool(np.all(reading.table.codes[column][reading.start] == reading.table.codes[column][reading.end]))


def _divides(reading: _Reading, column: int) -> bool:
    """Whether a column that is steady within tracks puts several into a group."""
    return bool(2 * reading.table.sizes[column] <= reading.key.max() + 1)


def _same(first: IntArray, second: IntArray) -> bool:
    """Whether two numberings make the same groups."""
    return bool(len(np.unique(first * (second.max() + 1) + second)) == first.max() + 1 == second.max() + 1)
