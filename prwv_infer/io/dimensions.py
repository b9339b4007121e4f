"""An experiment's dimensions: a monolayer has two whatever its z column holds, and cells on lines have one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from prwv_infer.errors import InputError
from prwv_infer.io.points import Cells, Log, listing
from prwv_infer.io.units import PIXEL
from prwv_infer.statistics import travel
from prwv_infer.tracks import MIN_POINTS, Tracks


def settled(tracks: Tracks, dims: int | None, log: Log) -> Tracks:
    """The tracks in the `dims` that the user asks for, or else in as many as the cells of every condition travel in."""
    if dims is not None:
        return _as_asked(tracks, dims, log)
    if tracks.dims > 1:
        # In pixels, a step in z may be far longer than it looks.
        least = np.array([0, 0, travel.THIN * (tracks.units.space != PIXEL)])[: tracks.dims]
        found = {name: travel.idle_axes(each, least) for name, each in _conditions(tracks).items()}
        idle = np.zeros(tracks.dims, dtype=bool)
        for axis, letter in enumerate("xyz"[: tracks.dims]):
            answers = {name: None if each is None else bool(each[axis]) for name, each in found.items()}
            idle[axis] = _agreed(answers, f"do not travel along {letter}", log)
        if idle.any():
            letters = " or ".join("xyz"[axis] for axis in np.flatnonzero(idle))
            log.caution(*_left_out(letters, int(np.sum(~idle)), tracks.dims))
            tracks = replace(tracks, positions=tracks.positions[:, ~idle])
    if tracks.dims > 1:
        on_lines = {name: travel.lines(each)[1] for name, each in _conditions(tracks).items()}
        if _agreed(on_lines, "keep to lines", log):
            tracks, how, before = *_along_lines(tracks), tracks.dims
            log.caution(f"The cells keep to lines, so the tracks are 1-D: {how}. To undo that, give --dims {before}.")
    return tracks


def without_idle_z(cells: Cells, dims: int | None, log: Log) -> Cells:
    """One movie without z, if the user wants that or its cells plainly do not travel along it."""
    if dims is None:
        if np.bincount(cells.cell).max() < MIN_POINTS or not np.ptp(cells.positions[:, 2]):
            return cells
        tracks = Tracks._from_points(cells.labels, cells.t, cells.positions, rows=cells.cell)
        if (idle := travel.idle_axes(travel.sample(tracks))) is None or not idle[2]:
            return cells
    log.caution(*(["z was left out, as you asked."] if dims else _left_out("z", 2, 3)))
    return replace(cells, positions=cells.positions[:, :2])


def _left_out(letters: str, left: int, before: int) -> tuple[str, str]:
    return (
        f"The cells do not travel along {letters}, so that was left out and the tracks are {left}-D. "
        f"To keep it, give --dims {before}.",
        f"The {letters} coordinate was omitted, since the cells did not move along it.",
    )


def _conditions(tracks: Tracks) -> dict[str | None, Tracks]:
    return travel.sample(tracks)._by_condition()


def _agreed(answers: Mapping[str | None, bool | None], what: str, log: Log) -> bool:
    """Whether all the conditions that can tell say yes. Conditions that are compared need the same dimensions."""
    yes = [name for name, answer in answers.items() if answer]
    if yes and False in answers.values():
        log.alarm(
            f"The cells of {listing(yes)} {what}, unlike the others. The measured values hold, but their fitted speed "
            "and diffusion coefficient are too low, so fit those conditions in a run of their own."
        )
        return False
    return bool(yes)


def _as_asked(tracks: Tracks, dims: int, log: Log) -> Tracks:
    if dims > tracks.dims:
        raise InputError(f"--dims is {dims}, but the positions change along only {tracks.dims} axes. Leave it out.")
    if dims == tracks.dims:
        return tracks
    if dims == 2:
        log.note("z was left out, as you asked.")
        return replace(tracks, positions=tracks.positions[:, :2])
    tracks, how = _along_lines(tracks)
    log.note(f"The tracks are 1-D, as you asked: {how}.")
    return tracks


def _along_lines(tracks: Tracks) -> tuple[Tracks, str]:
    """Each point's place along its line, and words for that."""
    directions, shared = travel.lines(tracks)[0]
    whose = "each cell's own line"
    if shared:
        angles = np.unique(np.round(np.degrees(np.arctan2(directions[:, 1], directions[:, 0]))))
        whose = f"the lines, at {angles[0] + 0:g}° from +x towards +y" if len(angles) == 1 else "each movie's lines"
    along = np.sum(tracks.positions * directions[tracks.cell], axis=1, keepdims=True)
    return replace(tracks, positions=along), f"x is now the place along {whose}"
