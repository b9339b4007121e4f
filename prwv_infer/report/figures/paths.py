"""Tracks from a common origin, and the rose of the directions in which they end."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError, require_count
from prwv_infer.measurement.curves import TRACKS, Curves
from prwv_infer.report.figures import style
from prwv_infer.statistics import direction
from prwv_infer.statistics.measures import from_start
from prwv_infer.tracks import Tracks, Units
from prwv_infer.words import printed_unit

UP = ", rising upwards"  # Images have y downwards, so every figure of tracks says which way it has it.
_PITCH = 2.3  # Between the centres of two tiles, whose contents reach 1 from there.


def _lines(table: pd.DataFrame) -> list[FloatArray]:
    """The points of each track in a table of `from_start`."""
    labels = table.iloc[:, :-2].to_numpy()
    return np.split(table.iloc[:, -2:].to_numpy(float), np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1)) + 1)


def _draw(ax: Axes, lines: Sequence[FloatArray], colours: Sequence[str], width: float) -> None:
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=width))
    x, y = np.transpose([line[-1] for line in lines])
    ax.scatter(x, y, c=colours, s=14 * width**2, linewidths=0, zorder=3)


def tracks(ax: Axes, data: Tracks, count: int) -> None:
    """Some tracks on axes of their own. 3-D tracks are seen from above."""
    lines = _lines(from_start(data, require_count("count", count)))
    _draw(ax, lines, [colour for colour, _ in zip(cycle(style.COLOURS), lines, strict=False)], 0.8)
    labels = style.with_unit("Time", data.units.time), style.with_unit("x", data.units.space)
    if data.dims > 1:
        ax.set_aspect("equal", adjustable="datalim")
        labels = labels[1], style.with_unit("y", data.units.space) + UP
    ax.autoscale_view()
    style.finish(ax, *labels, f"{len(lines)} of {len(data):,} tracks, from a common start")


def _tiled(ax: Axes, names: Sequence[str | None], columns: int) -> list[FloatArray]:
    """Lay out a tile for each name, and return their centres. One pair of axes is far quicker to draw than many."""
    centres = [_PITCH * np.array([place % columns, -(place // columns)]) for place in range(len(names))]
    for name, (x, y) in zip(names, centres, strict=True):
        ax.text(
            x, y + 1.03, style.printable(name or "", 100 // max(columns, 4)), ha="center", va="bottom", parse_math=False
        )
    ax.set(xlim=(-1.15, _PITCH * (columns - 1) + 1.15), ylim=(centres[-1][1] - 1.25, 1.25), aspect="equal")
    ax.set_axis_off()
    return centres


def tiles(ax: Axes, curves: Sequence[Curves], units: Units, dims: int, columns: int) -> style.Part:
    """The tracks of each condition, all to one scale."""
    tables = [each.paths for each in curves if each.paths is not None]
    table, centres = pd.concat(tables), _tiled(ax, [each.condition for each in curves], columns)
    reach = table.iloc[:, -2:].abs().max().to_numpy(float).clip(1e-300)
    # In 1-D, time runs across the whole tile.
    origin, scale = (
        (np.array([-1, 0]), np.array([2, 1]) / reach) if dims == 1 else (np.zeros(2), np.ones(2) / reach.max())
    )
    for own, each, centre, colour in zip(tables, curves, centres, style.colours(len(curves)), strict=False):
        cross = np.array([[[-1, 0], [1, 0]], [[origin[0], -1], [origin[0], 1]]]) + centre
        ax.add_collection(LineCollection(list(cross), colors=style.GREY, linewidths=0.4))
        _draw(ax, lines := [centre + origin + scale * line for line in _lines(own)], [colour] * len(lines), 0.5)
        if dims > 1:
            ax.plot(
                *(centre + scale * each.centre[:2]), "P", color="white", mec=style.INK, markersize=5, mew=0.7, zorder=4
            )
    length = float(f"{0.6 / scale[1]:.1g}")
    left, bottom = centres[-1] * [0, 1] - [1, 1.05]
    ax.plot([left, left], [bottom, bottom + length * scale[1]], color=style.INK, linewidth=1.5, solid_capstyle="butt")
    ax.text(left + 0.05, bottom, f"{length:g} {printed_unit(units.space)}", va="bottom", parse_math=False)
    whose = " of each condition" if curves[1:] else ""
    caption = f"Up to {TRACKS} tracks{whose}, taken evenly from the list and moved to a common start"
    if dims == 1:
        return [table], f"{caption}, against a time of up to {reach[0]:.3g} {units.time}."
    return [table], (
        f"{caption}{', seen along z' if dims == 3 else ''}. y rises upwards, unlike in an image. The cross is the mean "
        "end point of all the tracks."
    )


def _rose(ax: Axes, table: pd.DataFrame, centre: FloatArray, colour: str) -> None:
    most, circle = max(table["count"].max(), 1), np.exp(2j * np.pi * np.linspace(0, 1, 61))
    arcs = np.exp(1j * np.radians(np.linspace(table["left"], table["right"], 8).T))
    sectors = np.pad(np.sqrt(table["count"].to_numpy()[:, None] / most) * arcs, ((0, 0), (1, 0)))
    corners = np.dstack([sectors.real, sectors.imag]) + centre
    ax.add_collection(PolyCollection(list(corners), facecolors=colour, edgecolors="white", linewidths=0.5))
    for radius, dashes in ((1, "-"), (np.sqrt(table["count"].mean() / most), ":")):
        ax.plot(
            centre[0] + radius * circle.real, centre[1] + radius * circle.imag, dashes, color=style.GREY, linewidth=0.7
        )
    ax.text(centre[0] + 0.72, centre[1] - 0.78, f"{most}", color=style.GREY, fontsize="small", va="top")


def rose(ax: Axes, data: Tracks, bins: int) -> None:
    """One rose, on axes of its own."""
    if data.dims < 2:
        raise InputError("A rose plot needs tracks in 2-D or 3-D, and these are 1-D. Use plot.tracks.")
    _rose(ax, direction.rose(data, bins), np.zeros(2), style.BLUE)
    for name, (x, y) in {"+x": (1, 0), "+y": (0, 1), "−x": (-1, 0), "−y": (0, -1)}.items():
        ax.text(1.17 * x, 1.14 * y, name, ha="center", va="center")
    ax.set(xlim=(-1.35, 1.35), ylim=(-1.28, 1.28), aspect="equal")
    ax.set_axis_off()


def figure(figure: Figure, every: Sequence[Curves], units: Units, dims: int) -> style.Drawn:
    """The tracks of each condition and, unless they are 1-D, their roses."""
    curves = [each for each in every if each.paths is not None]
    columns = math.ceil(len(curves) / math.ceil(len(curves) / 6))
    rows, count, beside = math.ceil(len(curves) / columns), 1 if dims == 1 else 2, len(curves) < 3
    side = style.PAGE_WIDTH / max(columns * count if beside else columns, 3)
    figure.set_size_inches(style.PAGE_WIDTH, 1.1 * side * rows * (1 if beside else count))
    axes = figure.subplots(*((1, count) if beside else (count, 1)), squeeze=False).ravel()
    (table,), caption = tiles(axes[0], curves, units, dims, columns)
    if dims == 1:
        return {"tracks": table}, caption + style.shown(len(curves), len(every))
    roses = [each.rose.assign(condition=each.condition) for each in curves if each.rose is not None]
    centres = _tiled(axes[1], [each.condition for each in curves], columns)
    for own, centre, colour in zip(roses, centres, style.colours(len(curves)), strict=False):
        _rose(axes[1], own, centre, colour)
    for ax, letter in zip(axes, "ab", strict=True):
        style.letter(ax, letter)
    return {"tracks": table, "rose": pd.concat(roses)}, (
        f"(a) {caption} (b) The directions in which all the tracks end, with +x to the right. A sector's area shows "
        "its count. The outer ring stands for the number beside it, and the dotted one for an even spread."
        + style.shown(len(curves), len(every))
    )
