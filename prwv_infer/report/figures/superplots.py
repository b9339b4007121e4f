"""SuperPlots: the cells, coloured by replicate, under the marks of their dishes."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.errors import InputError
from prwv_infer.io.values import in_natural_order
from prwv_infer.measurement import movies
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.model import QUANTITIES as FITTED
from prwv_infer.report import tables
from prwv_infer.report.figures import style
from prwv_infer.report.sentences import sizes
from prwv_infer.report.sentences.wording import capitalised, listed
from prwv_infer.results.contrast import Contrast
from prwv_infer.results.whole import Results
from prwv_infer.words import name_of

_CELL_COLUMNS = {"v0": "v0", "median_persistence": "persistence"}
_COLUMNS = ["condition", "replicate", "track", "value", "low", "high"]
RING: dict[str, Any] = {"markersize": 2.6, "markerfacecolor": "white", "markeredgewidth": 0.6}  # The mark of a well.
TITLES = {movies.SPEED: "Measured speed", "v0": "Fitted speed v0", "persistence": "Fitted persistence"}


def superplot(ax: Axes, names: Sequence[str | None], table: pd.DataFrame, *, upright: bool = False) -> None:
    """Draw the conditions of these `names`. A row of the `table` is a cell if it has a `track`, else a `well` or a
    `replicate`, and otherwise the whole condition. Conditions stand side by side if it is `upright`, and else in rows.
    """
    table = table.reindex(columns=[*_COLUMNS, "well"]).fillna({"condition": ""})
    table = table.astype(dict.fromkeys(_COLUMNS[3:], float))
    table["place"] = table["condition"].map({name or "": place for place, name in enumerate(names)})
    table = table.dropna(subset=["place", "value"]).reset_index(drop=True)
    labels = in_natural_order(table["replicate"].dropna()).categories
    look = labels.get_indexer(table["replicate"])
    cells, wells = table["track"].notna(), table["well"].notna()
    dishes = ~cells & ~wells & (look >= 0)
    # A condition's dishes share its width in order. Multiples of the golden ratio spread the cells with no seed.
    ranks = pd.Series(look).where(look >= 0).groupby(table["place"]).rank(method="dense")
    count = ranks.groupby(table["place"]).transform("max").fillna(1)
    within = np.where(cells | wells, 0.1 + 0.8 * (np.arange(len(table)) * 0.618034 % 1), 0.5)
    table["place"] += np.where(cells | wells | dishes, 0.7 * ((ranks.fillna(1) - 1 + within) / count - 0.5), 0)

    def plot(places: Any, values: Any, marker: str, **options: Any) -> None:
        ax.plot(*((places, values) if upright else (values, places)), marker, **options)

    for index, rows in table[cells].groupby(np.where(look < 0, -1, look % len(style.COLOURS))[cells]):
        dots = {
            "markersize": 2.5,
            "markeredgewidth": 0,
            "alpha": 0.35 if cells.sum() < 2000 else 0.12,
            "rasterized": cells.sum() > 500,
        }
        plot(rows["place"], rows["value"], "o", color=style.GREY if index < 0 else style.COLOURS[index], **dots)
    for index, rows in table[wells].groupby(look[wells]):
        colour = style.INK if index < 0 else style.COLOURS[index % len(style.COLOURS)]
        plot(rows["place"], rows["value"], "o", markeredgecolor=colour, **RING)
    for index, rows in table[dishes].groupby(look[dishes] % (len(style.COLOURS) * len(style.MARKERS))):
        colour, marker = style.COLOURS[index % len(style.COLOURS)], style.MARKERS[index % len(style.MARKERS)]
        label = f" {style.printable(labels[index], 12)}" if 1 < len(labels) <= style.MOST_IN_LEGEND else None
        plot(
            rows["place"],
            rows["value"],
            marker,
            color=colour,
            mec=style.INK,
            mew=0.7,
            markersize=4,
            label=label,
            zorder=3,
        )
    bars, whole = table[~cells & ~wells], table[~cells & ~wells & ~dishes]
    (ax.vlines if upright else ax.hlines)(
        bars["place"], bars["low"], bars["high"], color=style.INK, linewidth=1, zorder=4
    )
    plot(whole["place"], whole["value"], "_" if upright else "|", color=style.INK, markersize=11, mew=1.4, zorder=4)
    style.scale_for(ax, "y" if upright else "x", table["value"])
    if upright:
        crowded = sum(min(len(name or ""), 20) + 2 for name in names) > 46
        style.name_ticks(ax.xaxis, names, 20, rotation=90 if crowded else 0)
        ax.set_xlim(-0.6, len(names) - 0.4)
    else:
        first = (place := ax.get_subplotspec()) is None or place.is_first_col()
        style.name_rows(ax, [name if name and first else "" for name in names])


def measured(figure: Figure, results: Results) -> style.Drawn:
    """Each measured quantity, at the width of a journal's page."""
    assert results.measurement is not None
    quantities, names = results.measurement.quantities, results.order[: style.MOST_ROWS]
    values, drawn, parts = tables.measured(results.measurement), {}, []
    figure.set_size_inches(style.PAGE_WIDTH, 1.1 + (0.42 if len(names) <= 8 else 0.22) * len(names))
    axes = figure.subplots(1, len(quantities), squeeze=False)[0]
    for ax, name, letter in zip(axes, quantities, ascii_lowercase, strict=False):
        drawn[letter] = own = values[values["quantity"] == name].drop(columns="lags")
        own = own if QUANTITIES[name].per_cell else own[own["well"].isna() | own["low"].notna()]  # Wells of one cell.
        own = own.assign(**{end: own[end].where(own["replicate"].isna()) for end in ("low", "high")})
        if results.cells is not None and name in results.cells:
            own = pd.concat([own, results.cells.filter(_COLUMNS[:3]).assign(value=results.cells[name])])
        superplot(ax, names, own)
        quantity = QUANTITIES[name]
        parts.append(f"({letter}) {quantity.title} {sizes.over(name, results.measurement)}".rstrip())
        style.finish(ax, style.with_unit(capitalised(quantity.title), quantity.unit_in(results.units)))
        style.letter(ax, letter)
    style.legend_above(figure, *figure.axes[0].get_legend_handles_labels())
    caption = (
        f"Measured {listed(parts)}. Small dots are cells, where one cell has a value of its own; they are listed in "
        "cells.csv. The black bar pools a condition's cells, with its 95% interval from resampling them."
    )
    if values["replicate"].notna().any():
        caption += " Each large mark is a replicate, and has the colour of its cells."
    if values["well"].notna().any():
        caption += " Each ring is a well."
    if not values["resolved"].all():
        caption += " A value that is not resolved has no mark."
    if any(ax.get_xscale() == "log" for ax in figure.axes):
        caption += " An axis is logarithmic where the values span over tenfold, and then has no place for a zero."
    return drawn, caption + style.shown(len(names), len(results.order))


def of_contrast(ax: Axes, contrast: Contrast, parameter: str) -> pd.DataFrame:
    """Each replicate's fitted estimate and 95% interval, over its cells' own."""
    table = contrast.replicates[contrast.replicates["parameter"] == parameter].rename(columns={"median": "value"})
    if table.empty:
        known = ", ".join(contrast.replicates["parameter"].unique())
        raise InputError(f'This contrast has nothing on "{parameter}". Choose from {known}.')
    if (column := _CELL_COLUMNS.get(parameter)) in contrast.cells:
        cells = contrast.cells.filter(_COLUMNS[:3]).assign(value=contrast.cells[column])
        # Where the model gives all the cells one value, dots would only pretend to a spread of zero.
        varies = cells.groupby(list(cells.filter(_COLUMNS[:2])))["value"].transform("nunique") > 1
        table = pd.concat([table, cells[varies]])
    superplot(ax, list(dict.fromkeys([contrast.reference, *table["condition"]])), table, upright=True)
    style.finish(ax, "", style.with_unit(name_of(parameter), unit := FITTED[parameter].unit(contrast.units)))
    if ax.get_legend_handles_labels()[0] and (place := ax.get_subplotspec()) and place.is_last_col():
        style.legend(ax, "upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    return table.reindex(columns=_COLUMNS).rename(columns={"value": "median"}).assign(unit=unit)


def replicates(figure: Figure, contrast: Contrast) -> style.Drawn:
    """Speed and persistence, as they were fitted."""
    names = [name for name in _CELL_COLUMNS if (contrast.replicates["parameter"] == name).any()]
    figure.set_size_inches(9.5, 2.8 if len(contrast.changes) < 3 else 3.6)
    axes = figure.subplots(1, len(names), squeeze=False)[0]
    return {name: of_contrast(ax, contrast, name) for ax, name in zip(axes, names, strict=True)}, (
        "Each replicate, fitted on its own, with its 95% interval. Judge by these marks: the small dots are cells, "
        "and cells of one dish are not independent evidence."
    )


def by_movie(figure: Figure, table: pd.DataFrame) -> style.Drawn:
    """The median cell of each movie."""
    names, rows = [name for name in TITLES if name in table], np.arange(len(table))
    colours = list(np.where(table["odd"], style.RED, style.BLUE))
    figure.set_size_inches(3.5 + 2 * len(names), 0.7 + 0.19 * len(table))
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        ax.hlines(rows, table[f"{name}_low"], table[f"{name}_high"], colors=colours)
        ax.scatter(table[name], rows, c=colours, s=18)
        style.scale_for(ax, "x", table[name])
        style.name_rows(ax, table["name"].tolist() if name == names[0] else [""] * len(table), 44)
        style.finish(ax, style.with_unit(TITLES[name], table.attrs["units"][name]))
    return {"": tables.headed(table)}, (
        "The median cell of each movie, with its 95% interval. Among three or more movies, one is red if its measured "
        f"speed is clearly over {movies.ODD_FACTOR} times above or below the middle one of its condition. Any fitted "
        "values lean towards the condition's centre."
    )
