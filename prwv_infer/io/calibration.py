"""From a file's own numbers to um and min, scaling each axis once at most."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.io.points import Cells, Log, Points
from prwv_infer.io.units import FRAME, MICRONS, PIXEL, SECONDS, UNNAMED_TIME, Quantity, factor, quantity, unit_name
from prwv_infer.tracks import Units


@dataclass(frozen=True)
class Calibration:
    """What the user says about a file."""

    dt: Quantity | None = None
    pixel_size: Quantity | None = None
    z_step: Quantity | None = None
    space_unit: str | None = None
    time_unit: str | None = None

    def updated(self, **given: object) -> "Calibration":
        """With the options that are not None, checked and parsed."""
        parsed: dict = {}
        for name, value in given.items():
            option = f"{name} (--{name.replace('_', '-')})"
            if value is None:
                continue
            if name.endswith("_unit"):
                known = [*MICRONS, PIXEL] if name == "space_unit" else [*SECONDS, FRAME]
                parsed[name] = unit_name(str(value))
                if parsed[name] not in known:
                    raise InputError(f'{option} is "{value}". Choose from {", ".join(known)}.')
            else:
                parsed[name] = quantity(option, value, "time" if name == "dt" else "length")
        return replace(self, **parsed)

    def record(self) -> dict[str, str]:
        """The options that were given, as text."""
        given = {name: value for name, value in vars(self).items() if value}
        return {k: f"{v.number:.12g} {v.unit}" if isinstance(v, Quantity) else v for k, v in given.items()}


def calibrate(points: Points, cells: Cells, given: Calibration) -> tuple[Cells, Units]:
    """`cells` in um and min as far as the file and the user allow, without axes that never change."""
    cells, time = _time(points, cells, given)
    positions, space = _space(points, cells, given)
    return replace(cells, positions=positions), Units(space, time)


def lacks_z_step(points: Points, given: Calibration) -> bool:
    """Whether x and y have a pixel size and z has none, which a monolayer does not need."""
    return points.positions.shape[1] == 3 and given.pixel_size is not None and given.z_step is None


def _declared(stated: str | None, given: str | None, what: str, log: Log) -> str | None:
    if given and stated and given != stated:
        log.caution(f"The file gives {what} in {stated}, but they were read as {given}, as you asked.")
    return given or stated


def _space(points: Points, cells: Cells, given: Calibration) -> tuple[FloatArray, str]:
    log, linked = points.log, cells.linked
    moves = [bool(np.any((column[1:] != column[:-1]) & linked)) for column in cells.positions.T]
    axes = [axis for axis, moving in enumerate(moves) if moving] or list(range(min(len(moves), 2)))
    if len(axes) < len(moves):
        constant = " and ".join("xyz"[axis] for axis in range(len(moves)) if axis not in axes)
        log.note(f"No track changes its {constant}, so the tracks are {len(axes)}-D.")
    if given.z_step and 2 not in axes:
        log.note("The z step is not needed.")
    stated = [_declared(points.space_units[axis], given.space_unit, "positions", log) for axis in axes]
    scales, units = [], []
    for axis, unit in zip(axes, stated, strict=True):
        size = given.z_step if axis == 2 else given.pixel_size
        if unit is None and not (axis == 2 and size):
            unit = stated[0]
        if unit in MICRONS:
            if size:
                _report_calibrated(points, unit, size, axis)
            if unit != "um":
                log.note(f"Positions were converted from {unit} to um.")
            if unit in ("inch", "cm", "m"):
                log.caution(f"Positions in {unit} are odd for cells. If the unit is wrong, give --space-unit.")
        elif size and unit not in (None, PIXEL):
            raise InputError(f'its positions are in "{unit}", so a pixel size does not apply. Give --space-unit.')
        elif size:
            log.note(f"{'z was' if axis == 2 else 'Positions were'} multiplied by {size.value:g} um.")
            if unit is None and points.maybe_calibrated:
                log.caution(
                    "The file names no unit, and was taken to be in pixels. If the image was calibrated, "
                    "the positions are too: give --space-unit um in place of --pixel-size."
                )
        scales.append(factor(unit) if unit in MICRONS else size.value if size else 1.0)
        units.append("um" if unit in MICRONS or size else unit or PIXEL)
    if len(set(units)) > 1:
        found = ", ".join(f"{'xyz'[axis]} in {unit}" for axis, unit in zip(axes, units, strict=True))
        raise InputError(f"its axes would differ in unit ({found}). Give both --pixel-size and --z-step.")
    if units[0] == PIXEL and stated[0]:
        log.note("Positions are in pixels. For results in um, give --pixel-size.")
    elif units[0] == PIXEL:
        log.note("Positions have no stated unit and are labelled as pixels. Give --pixel-size, or --space-unit um.")
    elif units[0] != "um":
        log.note(f'Positions are in the file\'s own unit, "{units[0]}". To convert them, give --space-unit.')
    positions = cells.positions if len(axes) == len(moves) else cells.positions[:, axes]
    return (positions if set(scales) == {1.0} else positions * scales), units[0]


def _report_calibrated(points: Points, unit: str, size: Quantity, axis: int) -> None:
    own = points.pixel_size * factor(unit) if points.pixel_size and axis < 2 else None
    text = f"Positions are already in {unit}, so the {'z step' if axis == 2 else 'pixel size'} was not applied."
    if own is None:
        points.log.caution(f"{text} If they are really pixels, add --space-unit pixel.")
    elif abs(own / size.value - 1) < 0.01:
        points.log.note(text)
    else:
        points.log.caution(
            f"{text} The file's own is {own:.6g} um, not {size.value:g} um. If the file is wrong, "
            f'give --space-unit pixel --pixel-size "{size.value * factor(unit) / own:.6g} um" to rescale it.'
        )


def _frames_of(times: FloatArray) -> IntArray | None:
    """Frame numbers for the times of one movie, if they are near enough to a regular series with gaps."""
    index, distinct = pd.factorize(times, sort=True)
    if len(distinct) < 2:
        return np.zeros(len(times), dtype=np.int64)
    gaps = np.diff(distinct)
    # Times that differ only by rounding are one frame.
    real = gaps[gaps > 1e-4 * gaps.max()] if np.any(gaps < 1e-9 * np.abs(distinct).max()) else gaps
    usual = np.quantile(real, 0.25, method="lower")
    interval = real[np.abs(real / usual - 1) < 0.2].mean()
    counts = np.rint(gaps / interval)
    if np.any(np.abs(gaps / interval - counts) > np.where(counts > 0, 0.2, 1e-3)):
        return None
    first = np.rint(distinct[0] / interval)
    return (np.append(0, np.cumsum(counts)) + (first if abs(first) < 1e6 else 0)).astype(np.int64)[index]


def _frames(cells: Cells) -> IntArray | None:
    """Frame numbers from times, if every movie has a regular series."""
    movie, linked = cells.movies(), cells.linked
    frame = _frames_of(cells.t)
    if movie.any() and (frame is None or not np.bincount(movie[1:], (np.diff(frame) == 1) & linked).all()):
        frame = np.zeros(len(cells.t), dtype=np.int64)
        for rows in pd.Series(cells.t).groupby(movie).indices.values():
            if (found := _frames_of(cells.t[rows])) is None:
                return None
            frame[rows] = found
    if frame is None:
        return None
    # Unrelated times can all lie on one fine grid, such as whole seconds, which is not the series of frames.
    steps = np.diff(frame)
    return frame if np.all((steps > 0) | ~linked) and np.sum((steps == 1) & linked) > 0.2 * linked.sum() else None


def _time(points: Points, cells: Cells, given: Calibration) -> tuple[Cells, str]:
    log, linked, t, frame = points.log, cells.linked, cells.t, cells.frame
    unit = _declared(points.time_unit, given.time_unit, "times", log)
    steps = np.diff(t)[linked]
    if not len(steps):
        raise InputError("every track has a single point. Name the column that identifies cells: --column track=NAME.")
    if points.t is None and given.time_unit not in (None, FRAME):
        raise InputError("it has frames but no times, so --time-unit does not apply. Give --dt.")
    if frame is not None and (points.t is None or not steps.any()):
        t, unit = frame.astype(float), FRAME
    elif np.any(steps <= 0):
        track = cells.labels["track"].iloc[cells.cell[1:][linked][np.argmax(steps <= 0)]]
        raise InputError(
            f'in track "{track}" the time does not rise with the frame number. '
            "Correct it, or use the frames alone with --column t= and --dt."
        )
    elif unit is None and steps.min() == 1 and not np.any(t % 1) and (frame is None or np.ptp(t - frame) == 0):
        unit = FRAME
        if frame is None:
            log.note("Times have no unit and rise by 1, so they count as frames. If they are not, give --time-unit.")
    elif unit == FRAME and not given.time_unit and not _are_frames(cells, steps, given):
        unit = None
        (log.caution if given.dt else log.alarm)(
            f"The file calls its times frames, but they rise by {steps.min():.6g}, so they are in some other unit."
            + ("" if given.dt else " Give the time between frames with --dt, or the unit with --time-unit.")
        )
    if points.default_interval and not (given.dt or given.time_unit):
        log.alarm(
            "The file states exactly 1 s a frame, which is ImageJ's default for a movie that was never calibrated, so "
            f"{'times are in frames' if unit == FRAME else 'every speed and time may be wrong'}. "
            "Give the time between frames with --dt."
        )
    if frame is not None and unit != FRAME and _miscounts(cells, unit, given.dt):
        log.caution(f'"{points.columns.get("frame", "frame")}" skips where the times do not, so it is not used.')
        frame = None
    if frame is None and unit == FRAME and not np.any(t % 1):
        frame = t.astype(np.int64)
    if frame is not None and (stride := np.diff(frame)[linked].min()) > 1 and unit == FRAME:
        (log.alarm if given.dt else log.caution)(
            f"Frame numbers rise by {stride} or more, as in a stack with several channels. "
            "The frame interval (--dt) is the time for a rise of 1"
            + (f", so points are {stride * given.dt.value:g} min apart." if given.dt else ".")
        )
    cells = replace(cells, t=t, frame=_frames(cells) if frame is None else frame)
    if given.dt:
        return replace(cells, t=_retimed(points, cells, unit, given.dt, numbered=frame is not None)), "min"
    if unit in SECONDS:
        if unit != "min":
            log.note(f"Times were converted from {unit} to min.")
        return replace(cells, t=t if unit == "min" else t * SECONDS[unit] / 60), "min"
    if unit == FRAME:
        log.note("Times are in frames. For results in minutes, give the frame interval with --dt.")
    else:
        log.note(f'Times are in the file\'s own unit, labelled "{unit or UNNAMED_TIME}". Give --time-unit or --dt.')
    return cells, unit or UNNAMED_TIME


def _are_frames(cells: Cells, steps: FloatArray, given: Calibration) -> bool:
    """Whether times that are called frames can be taken as such. TrackMate gives that name to calibrated times too."""
    if cells.frame is not None:
        return np.array_equal(steps, np.diff(cells.frame)[cells.linked])
    return not np.any(steps % 1) and (steps.min() == 1 or not given.dt)


def _interval(cells: Cells) -> tuple[float, bool]:
    """The usual time for one frame, and whether the others are near it."""
    assert cells.frame is not None
    intervals = np.diff(cells.t)[cells.linked] / np.diff(cells.frame)[cells.linked]
    own = float(np.median(intervals))
    return own, bool(np.all(np.abs(intervals / own - 1) <= 0.2))


def _agrees(interval: float, unit: str | None, dt: Quantity) -> bool:
    """Whether the file's interval is `dt`: in its unit or, if that is unknown, in any."""
    return any(abs(interval * factor(name) / dt.value - 1) < 0.01 for name in ([unit] if unit in SECONDS else SECONDS))


def _miscounts(cells: Cells, unit: str | None, dt: Quantity | None) -> bool:
    """Whether the frame numbers skip where the times do not, as a camera's own counter does."""
    assert cells.frame is not None
    successive = np.mean(np.diff(cells.frame)[cells.linked] == 1)
    if successive == 1:
        return False
    own, even = _interval(cells)
    if (even and (dt is None or _agrees(own, unit, dt))) or (counted := _frames(cells)) is None:
        return False
    return bool(np.mean(np.diff(counted)[cells.linked] == 1) > successive)


def _retimed(points: Points, cells: Cells, unit: str | None, dt: Quantity, *, numbered: bool) -> FloatArray:
    """Times in minutes, given the user's frame interval. `numbered` says that the frames are the file's own."""
    log = points.log
    applied = f"Times are frame numbers multiplied by {dt.value:g} min."
    if unit == FRAME:
        log.note(applied)
        return cells.t * dt.value
    if cells.frame is None:
        raise InputError("its times are uneven and it has no frames, so --dt does not apply. Give --time-unit instead.")
    own, even = _interval(cells)
    agrees = _agrees(own, unit, dt)
    if unit in SECONDS and agrees:
        log.note(f"The file's own times were kept, as their usual interval agrees with {dt.value:g} min.")
        return cells.t * SECONDS[unit] / 60
    if not agrees and (unit in SECONDS or numbered):
        (log.caution if points.default_interval else log.alarm)(
            f"The file states a frame interval of {own:.6g} {unit or 'in an unknown unit'}, "
            f"but your {dt.value:g} min was used."
        )
    elif not agrees:
        raise InputError(
            f"its times have no known unit and rise by {own:.6g}, which does not match --dt. If they are times, give "
            "--time-unit instead; if they are frame numbers, add --time-unit frame."
        )
    if not even:
        log.caution("The file's times are unevenly spaced, but --dt made them even. To keep them, use --time-unit.")
    log.note(applied)
    return cells.frame.astype(np.float64) * dt.value
