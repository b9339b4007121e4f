"""The look that all figures share. It is set on the axes, so a user's own matplotlib settings stay as they are."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
INK, GREY = "#1A1A1A", "#8A8A8A"
DASHES = ("--", ":", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
MODEL_LOOKS = {"prw": ("PRW", ORANGE, "--"), "prw-v": ("PRW-V", BLUE, "-")}  # The label, colour and dashes of each.
MARKERS = "os^Dv<>"
PAGE_WIDTH = 180 / 25.4  # Two columns of a journal, in inches.
type Drawn = tuple[dict[str, pd.DataFrame], str]  # A figure's numbers by panel, and its caption.
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def name_of(parameter: str) -> str:
    """A parameter's name as words: `median_persistence` becomes `Median persistence`."""
    short = {
        "v0": "Speed v0",
        "tau_p": "τp",
        "b": "b",
        "msd_exponent": "MSD exponent",
        "persistence": "Persistence time λ",
    }
    return short.get(parameter, parameter[:1].upper() + parameter[1:].replace("_", " ", 1))


def unit(text: str) -> str:
    """A unit as it is printed: `um^2/min` becomes `µm²/min`."""
    return "/".join("µ" + part[1:] if part in ("um", "um^2") else part for part in text.split("/")).replace("^2", "²")


def in_print(text: str) -> str:
    """A text with the units after its numbers as they are printed."""
    return re.sub(r"(?<=\d )um(\^2)?(?![\w-])", lambda match: unit(match[0]), text)


def with_unit(label: str, text: str) -> str:
    """An axis label, as in `Lag (min)`."""
    return f"{label} ({unit(text)})" if text else label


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
        ax.set_title(printable(title, 99), parse_math=False, loc="left", fontsize="medium", y=1.0)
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
