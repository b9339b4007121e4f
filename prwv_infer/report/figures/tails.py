"""The distributions of displacements, and the shapes of their tails against the lag."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from prwv_infer.errors import InputError
from prwv_infer.report.figures import style
from prwv_infer.theory.families import distance_law, gaussian_distance
from prwv_infer.tracks import Units
from prwv_infer.words import number, printed_unit

LAWS = {1: ("Pearson VII", "Gaussian"), 2: ("Burr XII", "Rayleigh"), 3: ("Burr XII in 3-D", "Maxwell")}
LAG_COLOURS = (style.GREEN, style.RED, style.PINK, style.SKY)
_SHIFT = 100  # Between the densities of components at successive lags, which would otherwise lie on one another.


def densities(
    ax: Axes, table: pd.DataFrame, axes: int, units: Units, components: bool = False, brief: bool = False
) -> None:
    """The `densities` of lengths over so many `axes`, with their laws. A `brief` panel has no title and no scales."""
    lowest, space = [], printed_unit(units.space)
    for index, (lag, own) in enumerate(table.groupby("lag")):
        (variance, n, s), colour = own[["variance", "n", "s"]].iloc[0], LAG_COLOURS[index]
        unit, lift = (np.sqrt(variance), np.sqrt(variance) * _SHIFT**index) if components else (1.0, 1.0)
        x = (np.linspace if components else np.geomspace)(own["length"].min(), own["length"].max(), 201)
        label = f"{'' if brief else 'τ = '}{lag:.3g} {units.time}: {_law_words(n, s, components, space, brief)}"
        ax.plot(
            own["length"] / unit, lift * own["density"], "o", color=colour, markersize=1.8 if brief else 3, label=label
        )
        share = lift / (2 if components else 1)  # A component has either sign.
        ax.plot(x / unit, share * gaussian_distance(np.abs(x), np.array(variance), axes), "--", color=colour, lw=0.8)
        if np.isfinite(n):
            ax.plot(x / unit, share * distance_law(np.abs(x), n=n, s=s, dims=axes), color=colour, lw=1.1)
        lowest.append(lift * own["density"].min())
    ax.set(xscale="linear" if components else "log", yscale="log")
    title = "" if brief else "{} (solid) and {} (dashed)".format(*LAWS[axes])
    if components:
        style.finish(ax, "Component of displacement (standard deviations)", f"Density, ×{_SHIFT} for each lag", title)
    else:
        style.finish(ax, f"Distance ({space})", f"Density (1/{space})", title)
    if lowest:  # The axis ends just below the data, although the Gaussian goes on falling, and the legend needs room.
        bottom, top = min(lowest) / 3, ax.dataLim.y1
        ax.set_ylim(bottom, top * (top / bottom) ** (0.45 if brief else 0.3))
        style.legend(ax, "upper right", **({"handletextpad": 0, "labelspacing": 0.1, "borderpad": 0} if brief else {}))


def _law_words(n: float, s: float, components: bool, unit: str, brief: bool) -> str:
    if np.isnan(n):
        return "no fit" if brief else "too few moves, or too many of zero, for a fit"
    if np.isinf(n):
        return "no heavy tail"
    shape = f"m = {number(n + 0.5, 2)}" if components else f"n = {number(n, 2)}"
    return shape if brief else f"{shape}, s = {number(s, 2)} {unit}"


def tail_shape(ax: Axes, table: pd.DataFrame) -> pd.DataFrame:
    """The result of `tail_shape` as q, which unlike m and n stays finite for a Gaussian. Returns what it drew."""
    if not isinstance(table, pd.DataFrame) or "predicted_q" not in table:
        raise InputError("This figure needs the table that tail_shape returns.")
    # A larger m is a smaller q, so the ends of its interval change places.
    ends = {"": "", "_low": "_high", "_high": "_low"}
    drawn = table.filter(regex="^(lag|(predicted_)?q(_low|_high)?)$").assign(
        **{f"q_from_m{end}": 1 + 1 / (table[f"m{other}"] + 0.5) for end, other in ends.items()}
    )
    lag = drawn["lag"]
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.fill_between(lag, drawn["predicted_q_low"], drawn["predicted_q_high"], color=style.BLUE, alpha=0.22, linewidth=0)
    ax.plot(lag, drawn["predicted_q"], "_-", color=style.BLUE, label=f"{table.attrs.get('model', 'fit')}, 95% band")
    series = (
        ("q", "distances (Burr XII n)", style.INK, "o", 0.97),
        ("q_from_m", "components (Pearson VII m − ½)", style.RED, "s", 1.03),
    )
    for name, label, colour, marker, shift in series:
        ax.vlines(shift * lag, drawn[f"{name}_low"], drawn[f"{name}_high"], color=colour, linewidth=1)
        ax.plot(shift * lag, drawn[name], marker, color=colour, markersize=3.5, label=label)
    ax.set_xscale("log")
    style.finish(
        ax, style.with_unit("Lag", table.attrs.get("units", {}).get("lag", "")), "Tail index q (1 is Gaussian)"
    )
    style.legend(ax, "best")
    return drawn
