"""The one data type: positions of cells over time, validated on entry."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError, require_count
from prwv_infer.words import for_stdout

GROUPS = ("condition", "replicate", "movie")
MIN_POINTS = 3
_OFF_BEAT = 0.2  # Times are uneven if more than this share of the waits differ by this share from the one before.
_LEAST_UNEVEN = 10  # Fewer steps cannot show that.


class Units(NamedTuple):
    """Names of the units that positions and times are in."""

    space: str = "um"
    time: str = "min"


def order_by_track(cell: IntArray, times: FloatArray) -> IntArray:
    """The order of points by track number, then by time, then by row."""
    # Most tables are in order of time within each track. A stable sort keeps that, and is quick on such long runs.
    if np.sum(np.diff(times[:1000]) < 0) < 400:
        order = np.argsort(cell, kind="stable")
        cells, sorted_times = cell[order], times[order]
        if np.all((sorted_times[1:] >= sorted_times[:-1]) | (cells[1:] != cells[:-1])):
            return order
    rank, distinct = pd.factorize(times, sort=True, use_na_sentinel=False)
    return _stable_order(cell * len(distinct) + rank)


def _stable_order(keys: IntArray) -> IntArray:
    """`argsort` of non-negative keys. Sorting them with the row number in their last bits is about twice as fast."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = keys << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """Tracks of unequal length, stored end to end. Get one from `read_tracks` or `simulate`.

    Attributes:
        t: Time of each point, rising within a track.
        positions: One row per point and one column per axis.
        offsets: Track `i` is rows `offsets[i]` to `offsets[i + 1]`.
        labels: One row of text per track: `track`, and any of `condition`, `replicate` and `movie`.
        units: Units of `positions` and `t`.
        frame: Frame number of each point, where the source has them.
        notes: What was understood, assumed and left out on the way here, as sentences.
        source: Files, formats, columns and filters, as plain JSON values.
        truth: For simulated tracks, one row per cell with its true parameters.
        variables: One row of text per track, with the further columns of its table or sample sheet that divide the
            tracks into groups, such as a genotype or a dose. A saved fit does not keep them.
        features: One row of numbers per track, with the mean along it of each further column that holds numbers, such
            as an area. A saved fit does not keep them either.
    """

    t: FloatArray
    positions: FloatArray
    offsets: IntArray
    labels: pd.DataFrame
    units: Units = field(default_factory=Units)
    frame: IntArray | None = None
    notes: tuple[str, ...] = ()
    source: Mapping[str, Any] = field(default_factory=dict)
    truth: pd.DataFrame | None = None
    variables: pd.DataFrame | None = None
    features: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        # Compiled kernels index these arrays unchecked, so nothing inconsistent may get past here.
        for name, kind in (("t", np.float64), ("positions", np.float64), ("offsets", np.int64)):
            array = np.ascontiguousarray(getattr(self, name), dtype=kind).view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if self.positions.ndim != 2 or not 1 <= self.dims <= 3 or self.t.shape != self.positions.shape[:1]:
            raise InputError("Positions need one row per time and 1, 2 or 3 columns.")
        if len(self) < 1:
            raise InputError("No tracks are left. Check the selection and the filters.")
        if self.offsets[0] or self.offsets[-1] != len(self.t) or len(self.labels) != len(self):
            raise InputError("Offsets and labels do not match the points. Build tracks with read_tracks.")
        if self.lengths.min() < 2:
            raise InputError("Every track needs at least 2 points. Build tracks with read_tracks.")
        self._refuse(~np.isfinite(self.t), "has a time that is not a finite number. Correct or remove that row")
        if not np.isfinite(self.positions).all():
            bad = ~np.isfinite(self.positions).all(axis=1)
            self._refuse(bad, "has a position that is not a finite number. Correct or remove that row")
        bad = np.append(self.continues[:-1] & (self.t[1:] <= self.t[:-1]), False)
        self._refuse(bad, "has two points at one time. Give each cell its own track ID")

    def _refuse(self, bad: BoolArray, what: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f'Track "{self.labels["track"].iloc[self.cell[row]]}" (at t = {self.t[row]:g}) {what}.')

    @classmethod
    def _from_points(
        cls,
        labels: pd.DataFrame,
        t: ArrayLike,
        positions: ArrayLike,
        *,
        frame: ArrayLike | None = None,
        rows: IntArray | None = None,
        min_points: int = MIN_POINTS,
        notes: Sequence[str] = (),
        variables: pd.DataFrame | None = None,
        features: pd.DataFrame | None = None,
        **rest: Any,
    ) -> "Tracks":
        """Group and sort loose points. `labels` has one row per point; equal rows belong to one track.

        Tracks are ordered by their labels, so the order of the rows never changes a result. To save time,
        `labels` may instead have one row per track, with `rows` giving each point's row in it.
        """
        require_count("min_points", min_points, 2)
        columns = [name for name in (*GROUPS, "track") if name in labels]
        cell = labels.groupby(columns, sort=True, dropna=False, observed=True).ngroup().to_numpy()
        cell = cell if rows is None else cell[rows]
        times = np.asarray(t, dtype=float)
        order = order_by_track(cell, times)
        lengths = np.bincount(cell)
        short = lengths < min_points
        if short.all():
            raise InputError(
                f"None of the {len(lengths)} tracks has {min_points} points or more. "
                "Check that the track column identifies cells, or lower min_points (--min-points)."
            )
        if short.any():
            notes = (
                *notes,
                f"Left out {short.sum()} of {len(lengths)} tracks ({lengths[short].sum()} points) "
                f"with fewer than {min_points} points.",
            )
            order = order[~short[cell[order]]]
        offsets = np.concatenate([[0], np.cumsum(lengths[~short])])
        first = order[offsets[:-1]]
        first = first if rows is None else rows[first]
        return cls(
            t=times[order],
            positions=np.asarray(positions, dtype=float).take(order, axis=0),
            offsets=offsets,
            labels=labels.iloc[first][["track", *columns[:-1]]].astype(str).reset_index(drop=True),
            variables=None if variables is None else variables.iloc[first].reset_index(drop=True),
            features=None if features is None else features.iloc[first].reset_index(drop=True),
            frame=None if frame is None else np.asarray(frame, dtype=np.int64)[order],
            notes=tuple(notes),
            **rest,
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def dims(self) -> int:
        """Number of spatial axes."""
        return self.positions.shape[1]

    @property
    def lengths(self) -> IntArray:
        """Number of points in each track."""
        return np.diff(self.offsets)

    @property
    def durations(self) -> FloatArray:
        """Time from each track's first point to its last."""
        return self.t[self.offsets[1:] - 1] - self.t[self.offsets[:-1]]

    @property
    def cell(self) -> IntArray:
        """For each point, the index of its track."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def continues(self) -> BoolArray:
        """For each point, whether the next row belongs to the same track."""
        result = np.ones(len(self.t), dtype=bool)
        result[self.offsets[1:] - 1] = False
        return result

    def steps(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """Track index, duration and displacement of every step between successive points."""
        start = np.flatnonzero(self.continues)
        cell = np.repeat(np.arange(len(self)), self.lengths - 1)
        return cell, np.diff(self.t)[start], np.diff(self.positions, axis=0).take(start, axis=0)

    @cached_property
    def interval(self) -> float:
        """The usual time between frames. Gaps do not lengthen it, and rounded times are averaged."""
        durations = np.diff(self.t)[self.continues[:-1]]
        if self._uneven_waits is not None:
            return float(f"{self._uneven_waits.mean():.12g}")
        usual = np.quantile(durations, 0.25, method="lower")
        return float(f"{durations[np.abs(durations / usual - 1) < 0.2].mean():.12g}")

    @cached_property
    def _uneven_waits(self) -> FloatArray | None:
        """For each step, the time that a frame took, if the frames keep no beat; None if they do."""
        rows = np.flatnonzero(self.continues)
        waits, first = np.diff(self.t)[rows], self.offsets[:-1] - np.arange(len(self))
        if self.frame is not None and (frames := np.diff(self.frame)[rows]).min() > 0:
            waits = waits / frames * np.repeat(np.minimum.reduceat(frames, first), self.lengths - 1)
        else:  # Gaps then look uneven too, but they are whole multiples of a frame.
            for unit in (np.quantile(waits, 0.25, method="lower"), waits.min()):
                if np.mean(np.abs(waits / unit - np.round(waits / unit)) < _OFF_BEAT) > 0.9:
                    return None
        changes = np.abs(np.diff(np.log(waits)))[np.diff(rows) == 1]
        return waits if len(changes) >= _LEAST_UNEVEN and np.mean(changes > _OFF_BEAT) > _OFF_BEAT else None

    @property
    def conditions(self) -> list[str | None]:
        """Names of the conditions, or `[None]` when the tracks have none."""
        return list(self.labels["condition"].unique()) if "condition" in self.labels else [None]

    def movies(self) -> tuple[IntArray, list[str]]:
        """Each track's movie, and the movies' names. Tracks are in one movie when all their group labels agree."""
        return self._movies[0].copy(), list(self._movies[1])

    @cached_property
    def _movies(self) -> tuple[IntArray, list[str]]:
        columns = [self.labels[name].tolist() for name in GROUPS if name in self.labels]
        if not columns:
            return np.zeros(len(self), dtype=np.int64), ["all"]
        found: dict[tuple[str, ...], int] = {}
        index = [found.setdefault(labels, len(found)) for labels in zip(*columns, strict=True)]
        return np.array(index, dtype=np.int64), [" / ".join(labels) for labels in found]

    def select(self, cells: ArrayLike | None = None, **labels: str | None) -> "Tracks":
        """Some of the tracks: by index or mask, by label or variable as in `condition="control"`, or both."""
        chosen = np.arange(len(self)) if cells is None else np.atleast_1d(np.arange(len(self))[np.asarray(cells)])
        for name, value in labels.items():
            if value is None:
                continue
            columns = self.labels if name in self.labels else self._described()
            known = list(columns[name].unique()) if name in columns else []
            if str(value) not in known:
                raise InputError(f'There is no {name} "{value}". The tracks have: {", ".join(known[:20]) or "none"}.')
            chosen = chosen[columns[name].to_numpy()[chosen] == str(value)]
        lengths = self.lengths[chosen]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[chosen] - offsets[:-1], lengths)
        return replace(
            self,
            t=self.t[rows],
            positions=self.positions.take(rows, axis=0),
            offsets=offsets,
            labels=self.labels.iloc[chosen].reset_index(drop=True),
            frame=None if self.frame is None else self.frame[rows],
            truth=None if self.truth is None else self.truth.iloc[chosen].reset_index(drop=True),
            variables=None if self.variables is None else self.variables.iloc[chosen].reset_index(drop=True),
            features=None if self.features is None else self.features.iloc[chosen].reset_index(drop=True),
        )

    def _rows_by(self, label: str) -> dict[str | None, IntArray]:
        """The indices of the tracks with each value of a label, or under None all of them if there is no such label."""
        if label not in self.labels:
            return {None: np.arange(len(self))}
        codes, names = pd.factorize(self.labels[label])
        return dict(zip(names, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))), strict=False))

    def _by_condition(self) -> "dict[str | None, Tracks]":
        rows = self._rows_by("condition")
        return {name: self.select(own) if len(rows) > 1 else self for name, own in rows.items()}

    def _described(self) -> pd.DataFrame:
        """The labels, and then the variables."""
        if self.variables is None:
            return self.labels
        return self.labels.join(self.variables.drop(columns=list(self.labels), errors="ignore"))

    def to_frame(self) -> pd.DataFrame:
        """The tidy table, one row per point, with units in the headers."""
        labels = self._described().iloc[self.cell].reset_index(drop=True)
        table = labels[["track"]].copy()
        if self.frame is not None:
            table["frame"] = self.frame
        table[f"t [{self.units.time}]"] = self.t
        for axis, values in zip("xyz", self.positions.T, strict=False):
            table[f"{axis} [{self.units.space}]"] = values
        return table.join(labels.drop(columns=list(table), errors="ignore"))

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for two sets of tracks only if their times, positions and units are."""
        digest = hashlib.sha256(repr((self.positions.shape, *self.units)).encode())
        for array in (self.offsets, self.t, self.positions):
            digest.update(array.data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        lengths = self.lengths
        return for_stdout(
            f"{len(self)} tracks in {self.dims}-D, {lengths.min()} to {lengths.max()} points each "
            f"(median {np.median(lengths):g}), every {' to '.join(f'{x:.4g}' for x in self._beats)} {self.units.time}, "
            f"positions in {self.units.space}"
        )

    @property
    def _beats(self) -> tuple[float, ...]:
        """The `interval`, or the least and the greatest of the movies' own if it is an average of those."""
        waits, movie = np.diff(self.t)[self.continues[:-1]], np.repeat(self._movies[0], self.lengths - 1)
        single = np.abs(waits / self.interval - 1) < _OFF_BEAT
        own = pd.Series(waits[single]).groupby(movie[single]).mean()
        return (
            (own.min(), own.max()) if self._uneven_waits is None and own.max() > 1.01 * own.min() else (self.interval,)
        )

    def _repr_html_(self) -> str:
        groups = [name for name in GROUPS if name in self.labels]
        counts = self.labels.groupby(groups).size().to_frame("tracks").to_html(max_rows=20) if groups else ""
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<p><b>{escape(repr(self))}</b></p>{counts}<ul>{notes}</ul>"
