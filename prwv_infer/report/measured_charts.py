"""Figures of the measured quantities. Each fills a figure, and returns the numbers by panel and a caption."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.report import measured, style
from prwv_infer.report.saved import Run
from prwv_infer.report.style import Drawn
from prwv_infer.statistics.motility import QUANTITIES

_COLUMNS = 4
_CURVE = (
    "Autocorrelation of steps with its 95% band, and the exponential over the shaded lags whose decay time is the "
    "persistence."
)


def autocorrelations(figure: Figure, run: Run, conditions: Sequence[dict[str, Any]]) -> Drawn:
    """A panel for each condition."""
    columns = min(len(conditions), _COLUMNS)
    rows = math.ceil(len(conditions) / columns)
    figure.set_size_inches((4.2, 2.6) if len(conditions) == 1 else (min(9.5, 3.2 * columns), 0.3 + 2.0 * rows))
    grid = figure.add_gridspec(rows, columns)
    tables = [
        _autocorrelation(figure.add_subplot(grid[divmod(place, columns)]), run, each, labelled=place % columns == 0)
        for place, each in enumerate(conditions)
    ]
    return {"": pd.concat(tables)}, _CURVE


def _autocorrelation(ax: Axes, run: Run, condition: dict[str, Any], labelled: bool) -> pd.DataFrame:
    row, time = measured.whole(run.measured, condition["condition"])["persistence"], run.units["time"]
    curve = pd.DataFrame(condition["autocorrelation"], dtype=float).iloc[1:]
    ax.axvspan(*row["lags"], color="#EFEFEF", linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.fill_between(curve["lag"], curve["low"], curve["high"], color=style.BLUE, alpha=0.22, linewidth=0)
    size = 3.5 if len(curve) < 30 else 2
    ax.plot(curve["lag"][1:], curve["measured"][1:], "o", color=style.INK, markersize=size)
    ax.plot(curve["lag"][:1], curve["measured"][:1], "o", color=style.INK, markersize=size, markerfacecolor="white")
    ax.plot(curve["lag"], curve["fitted"], color=style.RED, linewidth=1.3)
    ax.set_xlim(left=0)
    value = f"{row['value']:.3g} {time}" if row["resolved"] else "not resolved"
    title = f"{'Persistence' if run.alone else style.printable(condition['condition'], 18)}: {value}"
    style.finish(ax, style.with_unit("Lag", time), "Autocorrelation" * labelled, title)
    return curve.rename(columns={"lag": f"lag [{time}]"}).assign(condition=condition["condition"])


def ratios(figure: Figure, run: Run) -> Drawn:
    """Each quantity's ratios to the reference."""
    count = len({row["term"] for row in run.effects})
    figure.set_size_inches(5.4, 1.3 + (0.27 if count <= 8 else 0.125) * count)
    tables, caption = ratio_panels(list(figure.subplots(1, len(QUANTITIES))), run)
    return {"": pd.concat(tables)}, caption


def ratio_panels(axes: Sequence[Axes], run: Run) -> tuple[list[pd.DataFrame], str]:
    """A forest plot of one quantity on each of `axes`. Returns the tables and a caption."""
    effects = pd.DataFrame([row for row in run.effects if row["quantity"] in QUANTITIES])
    names, reference, tables = list(effects["term"].unique()), run.measurement["reference"], []
    for ax, quantity in zip(axes, QUANTITIES, strict=True):
        tables.append(own := effects[effects["quantity"] == quantity])
        value, low, high = (own[name].astype(float).where(lambda x: x > 0) for name in ("estimate", "low", "high"))
        y, colours = own["term"].map(names.index), list(np.where(own["clear"], style.BLUE, style.GREY))
        ax.hlines(y, low, high, colors=colours, linewidth=1.6 if len(names) <= 8 else 1)
        ax.scatter(value, y, s=22 if len(names) <= 8 else 9, c=colours, zorder=3)
        ax.axvline(1, color=style.INK, linewidth=0.7)
        ax.set(xscale="log", ylim=(len(names) - 0.4, -0.6))
        ax.set_xlim(min(ax.get_xlim()[0], 0.8), max(ax.get_xlim()[1], 1.25))
        style.name_ticks(ax.yaxis, names, 22, fontsize="small" if len(names) > 8 else "medium")
        ax.tick_params(labelleft=quantity == QUANTITIES[0])
        style.finish(ax, f"× {style.printable(reference, 14)}", title=quantity.capitalize())
    together = " that hold for all at once" * run.measurement.get("screen", False)
    return tables, f"Measured ratios to {reference} with 95% intervals{together}, blue where these exclude 1."


def dishes(figure: Figure, run: Run) -> Drawn:
    """Each quantity by condition, with its replicates, at the width of a journal's page."""
    table = pd.DataFrame(run.measured).astype(dict.fromkeys(("value", "low", "high"), float))
    names = list(dict.fromkeys([*filter(None, [run.measurement["reference"]]), *table["condition"].fillna("")]))
    labels = list(table["replicate"].dropna().unique())
    figure.set_size_inches(style.PAGE_WIDTH, 0.85 + 0.26 * len(names))
    tables = {}
    for ax, quantity, letter in zip(figure.subplots(1, len(QUANTITIES)), QUANTITIES, "abc", strict=True):
        own = table[table["quantity"] == quantity]
        known = own[own["resolved"]]
        y, pooled = known["condition"].fillna("").map(names.index).astype(float), known["replicate"].isna()
        ax.hlines(y[pooled], known["low"][pooled], known["high"][pooled], colors=style.INK, linewidth=1.2)
        ax.plot(known["value"][pooled], y[pooled], "o", color=style.INK, markersize=4)
        for label, part in known[~pooled].groupby("replicate"):
            look = labels.index(label)
            colour, marker = style.COLOURS[look % len(style.COLOURS)], style.MARKERS[look % len(style.MARKERS)]
            ax.plot(part["value"], y[part.index] + 0.27, marker, color=colour, markersize=3)
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.set_xlim(0, 1.08 * (known["value"].max() if len(known) else 1) or 1)
        ax.set_xlim(right=np.fmax(ax.get_xlim()[1], min(1.03 * known["high"][pooled].max(), 2 * ax.get_xlim()[1])))
        style.name_ticks(ax.yaxis, names, 24)
        ax.tick_params(labelleft=quantity == QUANTITIES[0])
        first = own.iloc[0]
        title = f"{letter}  {quantity.capitalize()} {measured.over(first, run.units['time'])}"
        style.finish(ax, style.unit(first["unit"]), title=title)
        tables[letter] = own.drop(columns="lags")
    caption = (
        "Measured (a) speed, (b) persistence and (c) displacement. Black dots pool all the cells of a condition, with "
        "95% intervals from resampling cells."
    )
    caption += " Each coloured mark is a replicate, and equal marks share a label." * bool(labels)
    return tables, caption + " Persistence that is not resolved has no mark." * (not table["resolved"].all())
