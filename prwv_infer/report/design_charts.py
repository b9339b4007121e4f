"""The figure of a design: the dishes by replicate against a number or a factor, with the fit."""

import math
from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from prwv_infer.report import style
from prwv_infer.report.effect_words import quantity_name
from prwv_infer.statistics.motility import QUANTITIES

type Chart = Mapping[str, Any]
_MARKERS = "os^Dv<>pPXh*"
_NUMBERS = dict.fromkeys(("value", "low", "high"), float)
_MOST_IN_LEGEND = 12


def shown(chart: Chart) -> list[str]:
    """The quantities that any dish has, the most telling first. Of the velocities, only that one is shown."""
    names = [name for name in chart["quantities"] if any(row["quantity"] == name for row in chart["dishes"])]
    return [name for name in names if name in QUANTITIES or name == next(n for n in names if n not in QUANTITIES)]


def leading(figure: Figure, chart: Chart) -> style.Drawn:
    """The most telling quantity beside speed, for the first screen."""
    figure.set_size_inches(5.4, 2.5)
    names = list(dict.fromkeys([*shown(chart)[:1], "speed", *shown(chart)]))[:2]
    tables = _panels(figure, chart, names, replicates=False)
    return {"": pd.concat(tables)}, _caption(chart)


def for_paper(figure: Figure, chart: Chart, lags: Mapping[str, str]) -> style.Drawn:
    """Every quantity, at the width of a journal's page. `lags` says what each is measured over."""
    names = sorted(shown(chart), key=lambda name: QUANTITIES.index(name) if name in QUANTITIES else -1)
    figure.set_size_inches(style.PAGE_WIDTH, 2.3)
    tables = dict(zip(ascii_lowercase, _panels(figure, chart, names, replicates=True), strict=False))
    for ax, letter in zip(figure.axes, tables, strict=False):
        ax.set_title(letter, loc="left", fontweight="bold", fontsize=9, y=1.0)
    parts = (
        f"({letter}) {quantity_name(name)} {lags.get(name, '')}".strip()
        for letter, name in zip(tables, names, strict=True)
    )
    return tables, f"Measured {', '.join(parts)}, against {chart['x']}. {_caption(chart)}"


def _caption(chart: Chart) -> str:
    fit = {"dose": "Lines and bands are the log-logistic curve", "linear": "Lines and bands are the fit"}.get(
        chart["axis"], "Black bars are the fit"
    )
    days = _days(chart)
    held = "".join(f", at {name} {value:.3g}" for name, value in chart["held"].items())
    marks = "Each mark is a dish" + ", and its shape is its replicate" * (0 < len(days) <= len(_MARKERS))
    return f"{marks}. {fit} with its 95% interval{' on the average of these days' * bool(days)}{held}."


def _days(chart: Chart) -> list[str]:
    """The replicates' labels, if dishes share any."""
    labels = [label for _, label in dict.fromkeys((row["condition"], row["replicate"]) for row in chart["dishes"])]
    return sorted(set(labels), key=lambda x: (len(x), x)) if 1 < len(set(labels)) < len(labels) else []


def _series(chart: Chart) -> list[str]:
    return list(dict.fromkeys(row["series"] for row in (*chart["fit"], *chart["dishes"]) if row["series"]))


def _panels(figure: Figure, chart: Chart, names: Sequence[str], *, replicates: bool) -> list[pd.DataFrame]:
    axes = figure.subplots(1, len(names), squeeze=False)[0]
    tables = [panel(ax, chart, name, legend=False) for ax, name in zip(axes, names, strict=True)]
    if handles := _handles(chart, replicates):
        columns = min(len(handles), 14 if replicates else 4)
        spacing: dict[str, Any] = {"handletextpad": 0.2, "columnspacing": 0.8, "handlelength": 1.2, "borderpad": 0}
        legend = figure.legend(handles=handles, loc="outside upper center", ncols=columns, frameon=False, **spacing)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return tables


def _handles(chart: Chart, replicates: bool) -> list[Line2D]:
    """A leading space keeps a name that starts with _ from being hidden."""
    series, days = _series(chart), _days(chart)
    handles = [
        Line2D([], [], color=_colour(at), label=f" {style.printable(name, 18)}") for at, name in enumerate(series)
    ]
    for at, day in enumerate(days if replicates and len(days) <= len(_MARKERS) else ()):
        look: dict[str, Any] = {
            "marker": _MARKERS[at],
            "color": style.GREY if series else _colour(at),
            "markersize": 3.5,
        }
        handles.append(Line2D([], [], linestyle="", label=f" {style.printable(day, 10)}", **look))
    return handles if len(series) <= _MOST_IN_LEGEND else []


def _colour(index: int) -> str:
    return (*style.COLOURS, style.INK)[index % (len(style.COLOURS) + 1)]


def panel(ax: Axes, chart: Chart, quantity: str, legend: bool = True) -> pd.DataFrame:
    """One quantity. Returns the dishes and then the fit."""
    columns = ["quantity", "series", "x", "condition", "replicate", *_NUMBERS]
    dishes, fit = (
        pd.DataFrame([row for row in chart[part] if row["quantity"] == quantity], columns=columns).astype(_NUMBERS)
        for part in ("dishes", "fit")
    )
    series, days, levels = _series(chart), _days(chart), chart["levels"]
    for index, name in enumerate(series or [""]):
        shift = 0.5 * ((index + 0.5) / max(len(series), 1) - 0.5)
        own, line = (part[part["series"].fillna("") == name] for part in (dishes, fit))
        x, at = (part["x"].map(levels.index) + shift if levels else part["x"].astype(float) for part in (own, line))
        colour = _colour(index) if series else style.INK
        if levels:
            ax.plot(at, line["value"], color=colour, linewidth=1 if series else 0)
            ax.errorbar(at, line["value"], _arms(line), fmt="_", color=style.INK, linewidth=1, markersize=8, zorder=4)
            # Multiples of the golden ratio spread the dishes evenly, with no need for a seed.
            x = x + 0.3 / max(len(series), 1) * (np.arange(len(x)) * 0.618034 % 1 - 0.5)
        else:
            ax.fill_between(at, line["low"], line["high"], color=colour, alpha=0.15, linewidth=0)
            ax.plot(at, line["value"], color=colour, linewidth=1.1)
        for label, rows in own.groupby(own["replicate"].fillna("") if days else np.zeros(len(own))):
            day = days.index(label) if days else 0
            look: dict[str, Any] = {"color": colour if series else _colour(day), "markersize": 4, "markeredgewidth": 0}
            ax.plot(x[rows.index], rows["value"], _MARKERS[day % len(_MARKERS)], alpha=0.85, clip_on=False, **look)
    _x_axis(ax, chart, dishes["x"])
    if quantity in QUANTITIES:
        highest = dishes["value"].max()
        ax.set_ylim(0, 1.06 * np.fmax(highest, min(fit["high"].max(), 2 * highest)))
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    words = quantity_name(quantity).replace(" the stimulus", " stimulus")
    y = style.with_unit(words[0].upper() + words[1:], chart["quantities"][quantity])
    style.finish(ax, style.with_unit(chart["x"], chart["unit"]), y)
    if legend and (handles := _handles(chart, replicates=not series)):
        style.legend(ax, "best", handles=handles)
    return pd.concat([dishes.assign(source="dish"), fit.assign(source="fit")]).rename(columns={"x": f"x: {chart['x']}"})


def _arms(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows["value"] - rows["low"], rows["high"] - rows["value"]]


def _x_axis(ax: Axes, chart: Chart, values: pd.Series) -> None:
    if levels := chart["levels"]:
        crowded = len(levels) * (min(max(map(len, levels)), 14) + 1) > 22
        style.name_ticks(ax.xaxis, levels, 14, **({"rotation": 45, "ha": "right"} if crowded else {}))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    elif chart["axis"] == "dose":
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
