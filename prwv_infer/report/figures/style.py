"""The look that all figures share. It is set on the axes, so a user's own matplotlib settings stay as they are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from prwv_infer.words import printed_unit

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
INK, GREY = "#1A1A1A", "#8A8A8A"
DASHES = ("--", ":", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
MODEL_LOOKS = {"prw": ("PRW", ORANGE, "--"), "prw-v": ("PRW-V", BLUE, "-")}  # The label, colour and dashes of each.
MARKERS = "os^Dv<>"
PAGE_WIDTH = 180 / 25.4  # Two columns of a journal, in inches.
type Drawn = tuple[dict[str, pd.DataFrame], str]  # A figure's numbers by panel, and its caption.
type Part = tuple[list[pd.DataFrame], str]  # The same for some of its panels.
MOST_ROWS, MOST_IN_LEGEND = 24, 12  # Of the conditions or movies in a figure, whose CSV has them all.
_RIGHT = 0.14  # The margin for a last tick's label, in inches.
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def panels(
    figure: Figure, rows: int, columns: int, size: tuple[float, float], above: float, gap: float = 0
) -> np.ndarray:
    """A grid of axes with fixed margins, which for many panels is far quicker than an automatic layout.

    The figure's `size`, the room `above` the first row and any further `gap` between rows are in inches.
    """
    (width, height), scale = size, rcParams["font.size"] / 7
    left, below = 0.56 * scale, 0.36 * scale
    across, up = (width - _RIGHT) / columns - left, (height - above + gap) / rows - below - gap
    figure.set_layout_engine(None)
    figure.set_size_inches(size)
    margins = {"left": left / width, "right": 1 - _RIGHT / width, "bottom": below / height, "top": 1 - above / height}
    spacing = {"wspace": left / across, "hspace": (below + gap) / up}
    return figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing)


def colours(count: int) -> Sequence[str]:
    """One for each condition, with black for the reference. Where they are too many, they run through a scale."""
    if count <= len(COLOURS) + 2:
        return (INK, *COLOURS, GREY) if count > 1 else (BLUE,)
    return [INK, *(to_hex(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count - 1)))]


def shown(most: int, count: int) -> str:
    """The end of a caption, if only some conditions are drawn."""
    return f" The first {most} of the {count} conditions are shown." if count > most else ""


def scale_for(ax: Axes, axis: str, values: pd.Series) -> None:
    """Make the axis logarithmic if the values span over tenfold, and otherwise let it reach zero."""
    low, high = values.quantile([0.02, 0.98], interpolation="nearest") if len(values) else (0, 0)
    if values.min() >= 0 and 0 < 10 * low < high:
        getattr(ax, f"set_{axis}scale")("log", nonpositive="mask")
    elif values.min() >= 0 and values.max() > 0:
        end = getattr(ax, f"get_{axis}lim")()[1]
        ax.set(**{f"{axis}lim": (0, min(end, 2 * values.max()))})  # One wide interval must not dwarf the values.


def letter(ax: Axes, text: str) -> None:
    """Name a panel."""
    where: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right"}
    ax.annotate(text, (0, 1), (-5, 4), fontsize=9, fontweight="bold", **where)


def with_unit(label: str, text: str) -> str:
    """An axis label, as in `Lag (min)`."""
    return f"{label} ({printed_unit(text)})" if text else label


def printable(name: object, longest: int = 36) -> str:
    """A user's name, cut in the middle to fit and without the control characters that SVG forbids."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def finish(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    """Label the axes. No label is read as mathtext, since any may hold a user's own words."""
    ax.set_xlabel(printable(x, 99), parse_math=False)
    ax.set_ylabel(printable(y, 99), parse_math=False)
    if title:
        # A given height spares matplotlib from measuring every label to place the title.
        ax.set_title(
            "\n".join(printable(line, 99) for line in title.split("\n")),
            parse_math=False,
            loc="left",
            fontsize="medium",
            y=1.0,
        )
    for side in ("top", "right"):
        ax.spines[side].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            axis.set_minor_locator(NullLocator())
        if axis.isDefault_majloc:
            axis.set_major_locator(_Decades() if axis.get_scale() == "log" else MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))


def name_ticks(axis: Axis, names: Sequence[object], longest: int = 36, **text: Any) -> None:
    """One tick for each name, at 0, 1, 2 and so on."""
    axis.set_ticks(range(len(names)), [printable(name, longest) for name in names], parse_math=False, **text)


def name_rows(ax: Axes, names: Sequence[str], longest: int = 36) -> None:
    """Rows from the top down. Where the names are all blank there are no ticks, which are slow to draw."""
    name_ticks(ax.yaxis, names if any(names) else [], longest, fontsize="small" if len(names) > 8 else "medium")
    ax.set_ylim(len(names) - 0.4, -0.6)


def legend_above(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 6) -> None:
    """One legend for all the panels, if there is anything to put in it."""
    if handles:
        spacing: dict[str, Any] = {"handletextpad": 0.2, "columnspacing": 0.8, "handlelength": 1.2, "borderpad": 0}
        where: Any = "outside upper center" if figure.get_layout_engine() else "upper center"
        found = figure.legend(handles, labels, loc=where, ncols=columns, frameon=False, **spacing)
        for text in found.get_texts():
            text.set_parse_math(False)


def legend(ax: Axes, where: Any, **options: Any) -> None:
    """A small legend without a frame."""
    for text in ax.legend(loc=where, frameon=False, fontsize="small", **options).get_texts():
        text.set_parse_math(False)


def _tick(value: float, _: int) -> str:
    if abs(value) < 1e-300 or 1e-3 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "−")
    mantissa, exponent = f"{value:.2e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1.00" else f"{float(mantissa):g}×{power}".replace("-", "−")


class _Decades(Locator):
    """Three to seven round values on a logarithmic axis, whether it spans many decades or part of one."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        room = min(max(self.axis.get_tick_space(), 3), 6)  # Labels must not run into one another.
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1,), (1, 3), (1, 2, 5)):
            ticks = [value for power in powers for step in steps if low <= (value := step * 10.0**power) <= high]
            if len(ticks) >= 3:
                return ticks[:: math.ceil(len(ticks) / room)]
        return [value for value in MaxNLocator(min(room, 4), steps=[1, 2, 5, 10]).tick_values(low, high) if value > 0]
