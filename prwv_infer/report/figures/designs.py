"""The figure of a design: the dishes by replicate against a number or a factor, with the fit."""

import math
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from prwv_infer.designs.predictions import Chart
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.report.figures import style
from prwv_infer.report.figures.superplots import RING
from prwv_infer.report.sentences import sizes
from prwv_infer.report.sentences.wording import capitalised
from prwv_infer.tracks import Units

_MARKERS = "os^Dv<>pPXh*"
_NUMBERS = dict.fromkeys(("value", "low", "high"), float)


def shown(chart: Chart) -> list[str]:
    """The quantities that any dish has, the most telling first. Of the velocities, only that one is shown."""
    names = [name for name in chart.quantities if (chart.dishes["quantity"] == name).any()]
    return [name for name in names if name in QUANTITIES or name == next(n for n in names if n not in QUANTITIES)]


def leading(figure: Figure, chart: Chart, units: Units) -> style.Drawn:
    """The most telling quantity beside speed, for the first screen."""
    figure.set_size_inches(5.4, 2.5)
    names = list(dict.fromkeys([*shown(chart)[:1], "speed", *shown(chart)]))[:2]
    return {"": pd.concat(_panels(figure, chart, names, units, replicates=False))}, _caption(chart)


def for_paper(figure: Figure, chart: Chart, measured: Measurement) -> style.Drawn:
    """Every quantity, at the width of a journal's page."""
    names = sorted(shown(chart), key=lambda name: list(QUANTITIES).index(name) if name in QUANTITIES else -1)
    figure.set_size_inches(style.PAGE_WIDTH, 2.3)
    tables = dict(zip(ascii_lowercase, _panels(figure, chart, names, measured.units, replicates=True), strict=False))
    parts = []
    for ax, letter, name in zip(figure.axes, tables, names, strict=True):
        style.letter(ax, letter)
        parts.append(f"({letter}) {defined(name).title} {sizes.over(name, measured)}".strip())
    return tables, f"Measured {', '.join(parts)}, against {chart.x}. {_caption(chart)}"


def _caption(chart: Chart) -> str:
    mark = "a class of one dish's cells" if chart.axis == "feature" else "a dish with its 95% interval"
    if "well" in chart.dishes and chart.dishes["well"].notna().any():
        mark = "a well with its 95% interval"
    lines = {
        "dose": "Where a log-logistic curve describes a change, a line and a band show it",
        "levels": "Black bars are the fit",
    }
    days, held = _days(chart), "".join(f", at {name} {value:.3g}" for name, value in chart.held.items())
    marks = f"Each mark is {mark}{', and its shape is its replicate' if 0 < len(days) <= len(_MARKERS) else ''}."
    marks += "" if chart.wells is None else " Each ring is a well."
    if chart.fit.empty:
        return marks
    return (
        f"{marks} {lines.get(chart.axis, 'Lines and bands are the fit')} with its 95% interval"
        f"{' on the average of these days' if days else ''}{held}."
    )


def _days(chart: Chart) -> list[str]:
    """The replicates' labels, if dishes share any."""
    labels = chart.dishes.drop_duplicates(["condition", "replicate"])["replicate"].dropna()
    return sorted(set(labels), key=lambda x: (len(x), x)) if 1 < labels.nunique() < len(labels) else []


def _series(chart: Chart) -> list[str]:
    return list(dict.fromkeys([*chart.fit["series"].dropna(), *chart.dishes["series"].dropna()]))


def _panels(
    figure: Figure, chart: Chart, names: Sequence[str], units: Units, *, replicates: bool
) -> list[pd.DataFrame]:
    axes, handles = figure.subplots(1, len(names), squeeze=False)[0], _handles(chart, replicates)
    style.legend_above(figure, handles, [str(each.get_label()) for each in handles], 14 if replicates else 4)
    return [panel(ax, chart, name, units, legend=False) for ax, name in zip(axes, names, strict=True)]


def _handles(chart: Chart, replicates: bool) -> list[Line2D]:
    """A leading space keeps a name that starts with _ from being hidden."""
    series, days = _series(chart), _days(chart)
    handles = [Line2D([], [], color=_colour(at), label=f" {style.printable(x, 18)}") for at, x in enumerate(series)]
    for at, day in enumerate(days if replicates and len(days) <= len(_MARKERS) else ()):
        colour, label = style.GREY if series else _colour(at), f" {style.printable(day, 10)}"
        handles.append(Line2D([], [], linestyle="", marker=_MARKERS[at], markersize=3.5, color=colour, label=label))
    return handles if len(series) <= style.MOST_IN_LEGEND else []


def _colour(index: int) -> str:
    return (*style.COLOURS, style.INK)[index % (len(style.COLOURS) + 1)]


def panel(ax: Axes, chart: Chart, quantity: str, units: Units, legend: bool = True) -> pd.DataFrame:
    """One quantity. Returns the dishes and then the fit."""
    dishes, fit = (part[part["quantity"] == quantity].astype(_NUMBERS) for part in (chart.dishes, chart.fit))
    wells = dishes[:0] if chart.wells is None else chart.wells[chart.wells["quantity"] == quantity]
    series, days, levels = _series(chart), _days(chart), chart.levels
    for index, name in enumerate(series or [""]):
        shift = 0.5 * ((index + 0.5) / max(len(series), 1) - 0.5)
        own, line, rings = (part[part["series"].fillna("") == name] for part in (dishes, fit, wells))
        x, at, places = (
            part["x"].map(levels.index).astype(float) + shift if levels else part["x"].astype(float)
            for part in (own, line, rings)
        )
        colour = _colour(index) if series else style.INK
        if levels:
            ax.plot(at, line["value"], color=colour, linewidth=1 if series else 0)
            ax.errorbar(at, line["value"], _arms(line), fmt="_", color=style.INK, linewidth=1, markersize=8, zorder=4)
            # Multiples of the golden ratio spread the dishes evenly, with no need for a seed.
            width = 0.3 / max(len(series), 1)
            x, places = (each + width * (np.arange(len(each)) * 0.618034 % 1 - 0.5) for each in (x, places))
        else:
            ax.fill_between(at, line["low"], line["high"], color=colour, alpha=0.15, linewidth=0)
            ax.plot(at, line["value"], color=colour, linewidth=1.1)
        if len(rings):
            ax.plot(places, rings["value"], "o", markeredgecolor=colour if series else style.GREY, alpha=0.6, **RING)
        for label, rows in own.groupby(own["replicate"].fillna("") if days else np.zeros(len(own))):
            day = days.index(label) if days else 0
            look: dict[str, Any] = {"color": colour if series else _colour(day), "markersize": 4, "markeredgewidth": 0}
            if chart.axis != "feature":
                ax.vlines(x[rows.index], rows["low"], rows["high"], look["color"], linewidth=0.6, alpha=0.45)
            ax.plot(x[rows.index], rows["value"], _MARKERS[day % len(_MARKERS)], alpha=0.85, clip_on=False, **look)
    _x_axis(ax, chart, dishes["x"])
    if (own_quantity := defined(quantity)).scale == "ratio":
        style.scale_for(ax, "y", dishes["value"])
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    y = style.with_unit(capitalised(own_quantity.title.replace(" the ", " ")), own_quantity.unit_in(units))
    style.finish(ax, style.with_unit(chart.x, chart.unit), y)
    if legend and (handles := _handles(chart, replicates=not series)):
        style.legend(ax, "best", handles=handles)
    drawn = [
        dishes.assign(source="dish"),
        fit.assign(source="fit"),
        *([wells.assign(source="well")] if len(wells) else []),
    ]
    return pd.concat(drawn).rename(columns={"x": f"x: {chart.x}"})


def _arms(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows["value"] - rows["low"], rows["high"] - rows["value"]]


def _x_axis(ax: Axes, chart: Chart, values: pd.Series) -> None:
    if levels := chart.levels:
        crowded = len(levels) * (min(max(map(len, levels)), 14) + 1) > 22
        style.name_ticks(ax.xaxis, levels, 14, **({"rotation": 45, "ha": "right"} if crowded else {}))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    elif chart.axis == "dose":
        lowest, highest = values[values > 0].min(), values.max()
        if values.min() > 0:
            ax.set_xscale("log")
            return
        # A dose of 0 has no place on a logarithmic axis, so the stretch below the lowest decade is linear.
        first, last = math.floor(math.log10(lowest) + 1e-9), math.floor(math.log10(highest) + 1e-9)
        ax.set_xscale("symlog", linthresh=10.0**first, linscale=0.7)
        ticks = [0, *(10.0**power for power in range(first, last + 1, 1 + (last - first) // 5))]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
        ax.set_xlim(-0.25 * 10.0**first, 1.4 * highest)
