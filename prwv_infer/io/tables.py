"""The one way in which a table becomes points."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.errors import InputError
from prwv_infer.io import clocks, merged, reshaping, values, variables
from prwv_infer.io.grids import Grid
from prwv_infer.io.headers import parse_header
from prwv_infer.io.points import NoPositionsError, Points, listing
from prwv_infer.io.units import FRAME, MICRONS, PIXEL, SECONDS, unit_name
from prwv_infer.tracks import GROUPS

ROLES = ("track", "frame", "t", "x", "y", "z", *GROUPS)
_KNOWN_UNITS = {*MICRONS, *SECONDS, PIXEL, FRAME}


@dataclass(frozen=True)
class Layout:
    """One kind of table.

    Attributes:
        name: What the user calls it.
        signature: Patterns that must each match the key of a header.
        columns: For each role, patterns for its header's key, best first and separated by spaces.
        text: Roles of the layout's own that hold text. Its others hold numbers.
        finish: Applies what is special to the format.
        makes_tracks: `finish` finds the tracks, so no column of IDs is needed.
        own_first: The program's columns come first, so later ones are ignored even if they have its names or none.
            Only a position in pixels yields to a later one that is calibrated.
        refusal: Set for tables that hold no tracks: what to export instead.
    """

    name: str
    signature: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    finish: Callable[[Points, "Table"], Points] | None = None
    makes_tracks: bool = False
    own_first: bool = False
    refusal: str | None = None

    def matches(self, keys: Sequence[str]) -> bool:
        """Whether a row of header keys has the signature."""
        return all(any(re.fullmatch(pattern, key) for key in keys) for pattern in self.signature)

    def candidates(self, keys: Sequence[str]) -> dict[str, list[int]]:
        """For each role that is there, the columns that match its best pattern."""
        found = {}
        for role, patterns in ({name: name for name in GROUPS} | dict(self.columns)).items():
            for pattern in patterns.split():
                if columns := [column for column, key in enumerate(keys) if re.fullmatch(pattern, key)]:
                    found[role] = columns
                    break
        return found


@dataclass(frozen=True)
class Plan:
    """How to read a grid.

    Attributes:
        layout: Its kind.
        headers: Blank if it has none.
        start: The row below the header.
        roles: The column of each role.
        blocks: If blocks lie side by side, the name of each and its columns. `roles` is the first.
        chosen: Roles for which the user has named a column, or none.
    """

    layout: Layout
    headers: Sequence[str]
    start: int
    roles: Mapping[str, int]
    blocks: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    chosen: Collection[str] = ()


class Table:
    """The columns of a grid, by role, with one row per point. `block` names the block that each row comes from."""

    def __init__(self, grid: Grid, plan: Plan) -> None:
        self.grid, self.plan = grid, plan
        self.headers = {role: plan.headers[column] or f"column {column + 1}" for role, column in plan.roles.items()}
        self.units = {role: parse_header(plan.headers[column])[1] for role, column in plan.roles.items()}
        start = plan.start
        # TrackMate follows its header with up to three rows of names and units.
        while start < min(len(grid.head), plan.start + 4) and self._is_heading(grid.head[start]):
            self._read_units(grid.head[start])
            start += 1
        self._start, self._width = start, max(map(len, grid.head)) if plan.layout.own_first else len(plan.headers)
        blocks, twins = list(plan.blocks.values()) or [plan.roles], self._twins()
        columns = [*(pair for block in blocks for pair in block.items()), *twins]
        is_text = {role: role in ("track", *GROUPS, *plan.layout.text) for role in plan.roles}
        self._used = {column for _, column in columns}
        further, measures = ([], []) if plan.blocks else (self._further(), self._measures())
        data = grid.load(
            start,
            self._width,
            numeric=[*(column for role, column in columns if not is_text[role]), *set(measures) - set(further)],
            text=[*(column for role, column in columns if is_text[role]), *further],
        )
        if data.empty:
            raise NoPositionsError("it has a header but no rows of numbers. Export the tracks again.")
        for role, column in twins:
            self._require_equal(data, role, column)
        parts = [data[list(block.values())].set_axis(list(block), axis=1) for block in blocks]
        if plan.blocks:
            self._data = pd.concat(parts)
            self.block = pd.Categorical.from_codes(np.repeat(range(len(parts)), len(data)), list(plan.blocks))
        else:
            headings = [
                {role: "".join(row[column : column + 1]) for role, column in plan.roles.items()}
                for row in (plan.headers, *grid.head[plan.start : start])
            ]
            self._data, number = reshaping.without_headings(parts[0], headings)
            self.block = pd.Categorical.from_codes(number - 1, [str(k + 1) for k in range(number.max(initial=1))])
        self._further_data = data[further].reindex(self._data.index) if further else data[[]]
        self._measured = data[measures].reindex(self._data.index) if measures else data[[]]

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self.grid.head[self._start :] if row[column:]]

    def _further(self) -> list[int]:
        """Unused columns that are named like movies, or whose first cells repeat, as a variable's do."""
        spare = {k: self._cells(k) for k, header in enumerate(self.plan.headers) if header and k not in self._used}
        return [k for k, cells in spare.items() if self._movie_rank(k) is not None or 2 * len(set(cells)) <= len(cells)]

    def _measures(self) -> list[int]:
        """Unused columns that start with numbers, as a feature of the cells does."""
        roles = self.plan.layout.candidates([parse_header(header)[0] for header in self.plan.headers]).values()
        taken = self._used.union(*roles)
        spare = {k: self._cells(k) for k, header in enumerate(self.plan.headers) if header and k not in taken}
        return [k for k, cells in spare.items() if 2 * sum(map(values.looks_numeric, cells[:50])) > len(cells[:50])]

    def _movie_rank(self, column: int) -> int | None:
        key = parse_header(self.plan.headers[column])[0]
        return next((rank for rank, pattern in enumerate(merged.MOVIE_NAMES) if re.fullmatch(pattern, key)), None)

    @cached_property
    def _further_names(self) -> dict[int, pd.Categorical]:
        found = {}
        for column, cells in self._further_data.items():
            with suppress(TypeError):  # A DataFrame's cells can be lists, which name nothing.
                found[column] = values.names(cells)
        return found

    def _variables(self) -> dict[str, pd.Categorical]:
        """The further columns, and those that serve as a group under a name of their own."""
        headers = self.plan.headers
        roles = self.plan.layout.candidates([parse_header(header)[0] for header in headers])
        found = self._further_names | {self.plan.roles[name]: self.names(name) for name in GROUPS if name in self}
        return {
            values.unguarded(headers[column]): variables.with_decimal_points(headers[column], names, self.grid.mark)
            for column, names in sorted(found.items())
            if headers[column] and not any(column in columns for columns in roles.values())
        }

    def _twins(self) -> list[tuple[str, int]]:
        """Further columns that could fill a role, as when pandas has saved an index beside its column."""
        plan = self.plan
        found = {} if plan.blocks else plan.layout.candidates([parse_header(header)[0] for header in plan.headers])
        twins = [
            (role, column)
            for role, columns in found.items()
            for column in columns
            if role in self and role not in plan.chosen and column not in plan.roles.values()
        ]
        if twins and plan.layout.own_first:
            self.grid.log.note(
                f"Other columns with like names are not used: {listing(plan.headers[k] for _, k in twins)}."
            )
            return []
        return twins

    def _require_equal(self, data: pd.DataFrame, role: str, twin: int) -> None:
        first, headers = self.plan.roles[role], self.plan.headers
        a, b = (pd.Series(values.names(data[column], ids=True)).astype(str) for column in (first, twin))
        if not a.equals(b) or parse_header(headers[first]) != parse_header(headers[twin]):
            choices = " and ".join(f'"{headers[column]}" (column {column + 1})' for column in (first, twin))
            raise InputError(f"{choices} could each be {role}. Choose one, as in --column {role}={first + 1}.")

    def _is_heading(self, row: Sequence[str]) -> bool:
        cells = [
            row[column] for role, column in self.plan.roles.items() if role in ("frame", "t", "x", "y") and row[column:]
        ]
        return not any(map(values.looks_numeric, row)) and not re.search(r"\d", "".join(cells))

    def _read_units(self, row: Sequence[str]) -> None:
        for role, column in self.plan.roles.items():
            cell = row[column] if column < len(row) else ""
            bracketed = re.fullmatch(r"[\[(](.*)[\])]", cell)
            unit = unit_name(bracketed[1] if bracketed else cell)
            if bracketed or unit in _KNOWN_UNITS:
                self.units[role] = self.units[role] or unit
            if len({"".join(row[block[role] :][:1]) for block in self.plan.blocks.values()}) > 1:
                raise InputError("its blocks differ in the row below the header. Save each in its own file or sheet.")

    def __contains__(self, role: str) -> bool:
        return role in self.plan.roles

    def numbers(self, role: str) -> FloatArray:
        """A column as floats, NaN where missing."""
        return values.numbers(self._data[role], self.headers[role], self.grid.mark, self.grid.row_word)

    def names(self, role: str) -> pd.Categorical:
        """A column as text."""
        return values.names(self._data[role], ids=role == "track")

    def flags(self, role: str, words: Sequence[str] = ("1", "1.0", "1,0", "true")) -> BoolArray:
        """Where a column of text says yes, or one of the other `words`. All False if there is no such column."""
        if role not in self:
            return np.zeros(len(self._data), dtype=bool)
        return np.asarray(self.names(role).map(str.lower, na_action="ignore").isin(words))

    def _times(self) -> FloatArray:
        clock = clocks.read_clock(self._data["t"], self.headers["t"], self.grid.row_word, self.grid.log)
        times, self.units["t"] = clock or (self.numbers("t"), self.units["t"])
        return times

    def points(self) -> Points:
        """The table's points, without its blank rows."""
        axes = [axis for axis in "xyz" if axis in self]
        points = Points(
            self.plan.layout.name,
            track=self.names("track")
            if "track" in self
            else pd.Series(self.block).mask(reshaping.empty(self._data)).array,
            positions=np.column_stack([self.numbers(axis) for axis in axes]),
            frame=self.numbers("frame") if "frame" in self else None,
            t=self._times() if "t" in self else None,
            space_units=tuple(self.units[axis] for axis in axes),
            time_unit=self.units.get("t"),
            groups={name: labels for name in GROUPS if name in self and len((labels := self.names(name)).categories)},
            variables=self._variables(),
            features={
                values.unguarded(self.plan.headers[column]): variables.as_numbers(cells, self.grid.mark)
                for column, cells in self._measured.items()
            },
            columns={role: self.headers[role] for role in ROLES if role in self},
            log=self.grid.log,
        )
        self._reshape(points)
        for name, labels in points.groups.items():
            if (unnamed := labels.isna() & ~np.isnan(points.positions[:, 0])).any():
                raise InputError(f"{self._where(unnamed)}: {self.headers[name]} is empty. Fill it in on every row.")
        if points.frame is not None and (odd := values.not_frames(points.frame)).any():
            raise InputError(
                f"{self._where(odd)}: {self.headers['frame']} is {points.frame[odd][0]:g}, which is not a frame "
                f'number. If the column holds times, say so with --column "t={self.headers["frame"]}".'
            )
        self._mention_unused(points)
        if "track" in self and "movie" not in self.plan.chosen and (candidates := self._possible_movies()):
            merged.tell_apart(points, candidates)
        if self.plan.layout.finish:
            points = self.plan.layout.finish(points, self)
        blank = np.isnan(points.positions[:, 0]) & points.track.isna()
        return points.take(~blank) if blank.any() else points

    def _where(self, rows: np.ndarray) -> str:
        return f"{self.grid.row_word} {self._data.index[rows.argmax()]}"

    def _reshape(self, points: Points) -> None:
        blocks = list(self.block.categories)
        if self.plan.blocks:
            reshaping.refuse_copies(points.positions[:, 0].reshape(len(blocks), -1), blocks)
        if len(blocks) > 1:
            (points.log.caution if "track" in self else points.log.note)(
                f"The table has {len(blocks)} blocks{'' if 'track' in self else ', each taken as one cell'}. "
                "Titles above them are not read as conditions: for that, give each condition its own sheet."
            )
        if "track" in self:
            reshaping.fill_ids_down(points)
        if points.t is None and points.frame is None:
            reshaping.number_rows(points, self._data.index)

    def _possible_movies(self) -> dict[str, merged.Candidate]:
        """Unused columns that are named like movies or change rarely, and then the blocks."""
        names, ranks = self._further_names, {column: self._movie_rank(column) for column in self._further_names}
        named = sorted((k for k in names if ranks[k] is not None), key=lambda k: ranks[k] or 0)
        changes = {k: sum(a != b for a, b in pairwise(self._cells(k))) for k in names if k not in named}
        steady = [k for k in changes if 3 * changes[k] < len(self._cells(k))]
        headers = self.plan.headers
        found = {headers[k]: merged.Candidate(k in named, partial(names.__getitem__, k)) for k in named + steady}
        if steady[1:]:  # Two factors may name a movie only together.
            together = partial(merged.joined, [names[k] for k in steady])
            found[" / ".join(headers[k] for k in steady)] = merged.Candidate(False, together)
        if len(self.block.categories) > 1:
            found["the block"] = merged.Candidate(bool(self.plan.blocks), lambda: self.block)
        return found

    def _mention_unused(self, points: Points) -> None:
        unused = [name for column, name in enumerate(self.plan.headers) if name and column not in self._used]
        if "y" not in self and unused:
            points.log.caution(
                f"Found no y among the columns {listing(unused)}, so the tracks are 1-D. "
                "If one of them is y, name it with --column y=NAME."
            )
        further = [name for name in unused if re.search(r"(^|[\W\d_])x([\W\d_]|$)", name, re.IGNORECASE)]
        if further and "track" not in self and not self.plan.blocks:
            points.log.alarm(
                f"The columns {listing(further)} were not read, and may hold further cells. If so, give the table a "
                "header such as X1, Y1, X2, Y2, and leave --column out."
            )
        for name in unused:
            # A well is a level of its own. As a replicate, the wells of that name on all plates would be one.
            if (key := parse_header(name)[0]) != "well" and re.fullmatch(merged.DISHES, key):
                points.log.note(
                    f'The column "{name}" is not used. To group the tracks by it, add --column "replicate={name}" '
                    "(or condition, or movie)."
                )
