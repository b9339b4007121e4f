"""Choosing which points and tracks to keep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError, require_count
from prwv_infer.io.points import Cells, Log, count
from prwv_infer.io.units import quantity
from prwv_infer.statistics.jumps import jumps
from prwv_infer.tracks import MIN_POINTS, Tracks, Units

_KINDS = {"start": "time", "end": "time", "max_step": "length", "min_extent": "length"}


@dataclass(frozen=True)
class Filters:
    """The filters of `read_tracks`, in the order in which they act."""

    start: float | str | None = None
    end: float | str | None = None
    cut_jumps: bool = False
    max_step: float | str | None = None
    every: int = 1
    min_extent: float | str | None = None
    min_points: int = MIN_POINTS
    max_tracks: int | None = None
    subset_seed: int = 0

    def __post_init__(self) -> None:
        require_count("min_points (--min-points)", self.min_points, 2)
        require_count("every (--every)", self.every)
        require_count("subset_seed (--subset-seed)", self.subset_seed, 0)
        if self.max_tracks is not None:
            require_count("max_tracks (--max-tracks)", self.max_tracks)
        if not isinstance(self.cut_jumps, bool | np.bool_):
            raise InputError(f"cut_jumps is {self.cut_jumps!r}. Give True or False, or a length as max_step.")
        for name in _KINDS:
            self._amount(name, Units())

    def _amount(self, name: str, units: Units) -> float | None:
        """An option in the units of the tracks, which is also what a bare number means."""
        if (given := getattr(self, name)) is None:
            return None
        option, is_length = f"{name} (--{name.replace('_', '-')})", _KINDS[name] == "length"
        amount = quantity(option, given, _KINDS[name], bare=True, positive=is_length)
        if amount.unit and (unit := units.space if is_length else units.time) not in Units():
            raise InputError(f'{option} is "{given}", but the tracks are in {unit}. Calibrate them, or omit the unit.')
        return amount.value

    def on_points(self, cells: Cells, units: Units, log: Log) -> Cells:
        """Apply the filters that act before short tracks are left out."""
        start, end, max_step, min_extent = (self._amount(name, units) for name in _KINDS)
        if start is not None or end is not None:
            low, high = cells.t.min() if start is None else start, cells.t.max() if end is None else end
            slack = 1e-9 * max(abs(low), abs(high))
            inside = (cells.t >= low - slack) & (cells.t <= high + slack)
            span = f"The times run from {cells.t.min():g} to {cells.t.max():g} {units.time}: check --start and --end."
            cells = _keep(cells, inside, f"outside {low:g} to {high:g} {units.time}", span, log)
        if self.cut_jumps:
            cells = _cut(
                cells, jumps(cells.cell, cells.t, cells.positions, cells.movies()), "suspected of being mislinks", log
            )
        if max_step is not None:
            too_long = (np.linalg.norm(np.diff(cells.positions, axis=0), axis=1) > max_step) & cells.linked
            cells = _cut(cells, too_long, f"longer than {max_step:g} {units.space}", log)
        if self.every > 1:
            if cells.frame is None:
                raise InputError("The times are uneven and have no frame numbers, so --every does not apply.")
            frame = cells.frame - pd.Series(cells.frame).groupby(cells.movies()).transform("min").to_numpy()
            kept = frame // max(np.gcd.reduce(frame), 1) % self.every == 0
            cells = _keep(cells, kept, f"to keep one frame in {self.every}", "Lower --every.", log)
        if min_extent is not None:
            origin = pd.DataFrame(cells.positions).groupby(cells.cell).transform("first").to_numpy()
            far = np.unique(cells.cell[np.linalg.norm(cells.positions - origin, axis=1) >= min_extent])
            near = count(len(np.unique(cells.cell)) - len(far), "track")
            reason = f"in {near} that stay within {min_extent:g} {units.space} of their start"
            cells = _keep(cells, np.isin(cells.cell, far), reason, "Lower --min-extent.", log)
        return cells

    def on_tracks(self, tracks: Tracks, log: Log) -> Tracks:
        """Keep a random `max_tracks` of each condition."""
        if self.max_tracks is None:
            return tracks
        chosen = np.zeros(len(tracks), dtype=bool)
        rng = np.random.default_rng(self.subset_seed)
        for name in tracks.conditions:
            members = np.arange(len(tracks)) if name is None else np.flatnonzero(tracks.labels["condition"] == name)
            chosen[rng.permutation(members)[: self.max_tracks]] = True
        if not chosen.all():
            what = (
                f"{np.sum(~chosen):,} of {len(tracks):,} tracks to keep a random {self.max_tracks:,}"
                f"{' per condition' if 'condition' in tracks.labels else ''}"
            )
            log.caution(f"Left out {what} (seed {self.subset_seed}).", f"We excluded {what}.")
        return tracks.select(chosen)


def _keep(cells: Cells, kept: np.ndarray, reason: str, remedy: str, log: Log) -> Cells:
    if not kept.any():
        raise InputError(f"No points are left. {remedy}")
    if not kept.all():
        what = f"{count(np.sum(~kept), 'point')} {reason}"
        log.caution(f"Left out {what}.", f"We excluded {what}.")
    return cells.take(kept)


def _cut(cells: Cells, after: np.ndarray, what: str, log: Log) -> Cells:
    if not after.any():
        log.note(f"No steps are {what}, so no track was cut.")
        return cells
    where = f"the tracks at {count(after.sum(), 'step')} {what}, leaving those steps out"
    log.caution(f"Cut {where}.", f"We cut {where}.")
    return cells.cut(after)
