"""What a reader returns, and what it becomes once sorted into tracks and calibrated."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError


class Suggestion(NamedTuple):
    """Why a table's headers did not suffice, and the `columns` that its contents suggest, counted from 1."""

    reason: str
    columns: dict[str, int | None]


class ReadingError(InputError):
    """A file that cannot be read as it stands. It may be, with the columns of any `suggestion`."""

    def __init__(self, message: str, suggestion: Suggestion | None = None) -> None:
        super().__init__(message)
        self.suggestion = suggestion


class NoPositionsError(ReadingError):
    """The file or sheet is something other than tracks, so a folder or a workbook can be read without it."""


class Weight(NamedTuple):
    """How much a note matters, and what the methods paragraph must say of it."""

    level: int
    methods: str = ""


class Log(dict[str, Weight]):
    """Sentences for the user, each with how much it matters."""

    NOTE, CAUTION, ALARM = range(3)

    def note(self, text: str) -> None:
        """Record how the data were understood."""
        self.setdefault(text, Weight(self.NOTE))

    def caution(self, text: str, methods: str = "") -> None:
        """Record that something was left out, or may be wrong. `methods` has a count only if it is the experiment's."""
        self[text] = Weight(self.CAUTION, methods)

    def alarm(self, text: str) -> None:
        """Record a doubt about every number in the results, which belongs at the top of the report."""
        self[text] = Weight(self.ALARM)


def count(number: Any, noun: str) -> str:
    """A number and its noun, as in "1 track" or "2,400 tracks"."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(names: Any, most: int = 4) -> str:
    """The first few names, and how many more there are."""
    names = [str(name) for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass
class Points:
    """The points of one file or sheet, in its own order and units. Missing numbers are NaN.

    Attributes:
        format: Name of the format.
        track: Each point's track ID, missing for untracked points.
        positions: One column for each of x, y and z that is there.
        frame: Frame numbers, if stated.
        t: Times, if stated.
        space_units: The stated unit of each axis.
        time_unit: The stated unit of `t`.
        groups: Each point's condition, replicate and movie, as far as they are stated.
        variables: Each point's value in the further columns of its table.
        features: The same as numbers, for the columns that hold such.
        piece: Where links are known, a number shared by the points of one unbranched piece.
        first: Points that the program marks as the first of a track.
        remedy: Set if one ID can be a whole lineage: says which export has the links.
        maybe_calibrated: The program writes calibrated positions even where the file names no unit.
        default_interval: The stated frame interval is the one that the program gives an uncalibrated movie.
        pixel_size: The stated width of a pixel, in the unit of x.
        columns: The header that each role was read from.
    """

    format: str
    track: pd.Categorical
    positions: FloatArray
    frame: FloatArray | None = None
    t: FloatArray | None = None
    space_units: tuple[str | None, ...] = (None, None, None)
    time_unit: str | None = None
    groups: dict[str, pd.Categorical] = field(default_factory=dict)
    variables: dict[str, pd.Categorical] = field(default_factory=dict)
    features: dict[str, FloatArray] = field(default_factory=dict)
    piece: IntArray | None = None
    first: BoolArray | None = None
    remedy: str | None = None
    maybe_calibrated: bool = False
    default_interval: bool = False
    pixel_size: float | None = None
    columns: dict[str, str] = field(default_factory=dict)
    log: Log = field(default_factory=Log)

    def take(self, rows: BoolArray | IntArray) -> "Points":
        """The points in `rows`."""
        return replace(
            self,
            track=self.track[rows],
            positions=self.positions[rows],
            frame=None if self.frame is None else self.frame[rows],
            t=None if self.t is None else self.t[rows],
            groups={name: values[rows] for name, values in self.groups.items()},
            variables={name: values[rows] for name, values in self.variables.items()},
            features={name: values[rows] for name, values in self.features.items()},
            piece=None if self.piece is None else self.piece[rows],
            first=None if self.first is None else self.first[rows],
        )

    def without(self, unwanted: BoolArray, reason: str) -> "Points":
        """Leave points out, and say why."""
        if not unwanted.any():
            return self
        self.log.caution(f"Left out {count(unwanted.sum(), 'point')} {reason}.", f"We excluded points {reason}.")
        return self.take(~unwanted)


@dataclass
class Cells:
    """Points in order of track and time. Unlike `Tracks`, a track may still be too short, or empty.

    `cell` gives each point's row in `labels`, `variables` and `features`. `phase` is a column of that name which
    changes along some track.
    """

    labels: pd.DataFrame
    variables: pd.DataFrame
    features: pd.DataFrame
    cell: IntArray
    t: FloatArray
    positions: FloatArray
    frame: IntArray | None = None
    phase: pd.Categorical | None = None

    @property
    def linked(self) -> BoolArray:
        """For each point but the last, whether the next belongs to the same track."""
        return self.cell[1:] == self.cell[:-1]

    def movies(self) -> IntArray:
        """For each point, a number shared by all tracks with the same condition, replicate and movie."""
        groups = list(self.labels.columns.drop("track"))
        movie = self.labels.groupby(groups).ngroup().to_numpy() if groups else np.zeros(len(self.labels), dtype=int)
        return movie[self.cell]

    def take(self, rows: BoolArray) -> "Cells":
        """The points in `rows`."""
        frame = None if self.frame is None else self.frame[rows]
        phase = None if self.phase is None else self.phase[rows]
        return replace(
            self, cell=self.cell[rows], t=self.t[rows], positions=self.positions[rows], frame=frame, phase=phase
        )

    def cut(self, after: BoolArray) -> "Cells":
        """Start a new track after each marked point. The pieces of track 7 are named 7#1, 7#2 and so on."""
        starts = np.append(True, after | ~self.linked)
        parent = self.cell[starts]
        tables = self.labels, self.variables, self.features
        labels, variables, features = (table.iloc[parent].reset_index(drop=True) for table in tables)
        pieces = pd.Series(parent).groupby(parent)
        several = pieces.transform("size") > 1
        number = (pieces.cumcount() + 1).astype(str)
        names, mark = labels["track"].copy(), "#"
        while True:
            labels["track"] = names.where(~several, names + mark + number)
            if not labels.duplicated().any():
                return replace(self, labels=labels, variables=variables, features=features, cell=np.cumsum(starts) - 1)
            mark += "#"
