"""The paper's figure for each condition: PRW and PRW-V on its cells' curves, and the distances that they cover."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.assessment.theory import Theory
from prwv_infer.measurement.curves import MOST_IN_THEORY
from prwv_infer.report.figures import style, tails
from prwv_infer.report.sentences import theory
from prwv_infer.report.sentences.wording import listed
from prwv_infer.results.whole import Results

# By panel: the label, its unit in terms of those of length and time, and its words in the caption.
_PANELS = {
    "msd": ("MSD", "{0}^2", "the mean squared displacement (MSD)"),
    "delta": ("δ = MSD/τ", "{0}^2/{1}", "δ = MSD/τ"),
    "autocorrelation": ("Autocorrelation A", "", "the autocorrelation of steps in the bins that were fitted"),
}
_LAGS = ("lag", "first_lag", "last_lag")


def figure(figure: Figure, results: Results, fitted: Sequence[Theory]) -> style.Drawn:
    """A row of panels for each of the first conditions."""
    shown, distances = fitted[:MOST_IN_THEORY], {each.condition: each.distances for each in results.curves}
    names = [name for name in _PANELS if _table(shown[0], name) is not None]
    columns = len(names) + (shown[0].msd is not None)
    size = style.PAGE_WIDTH * max(columns, 2) / 4, 0.3 + 1.8 * len(shown)
    axes, drawn = style.panels(figure, len(shown), columns, size, 0.52, 0.24), dict[str, list[pd.DataFrame]]()
    for row, each in zip(axes, shown, strict=True):
        tables = [curves(ax, each, name, results.units) for ax, name in zip(row, names, strict=False)]
        if (own := distances.get(each.condition)) is not None and columns > len(names):
            tails.densities(row[-1], own, results.data.dims, results.units, brief=True)
            tables.append(own)
        name = f"{style.printable(each.condition, 26)}: " if each.condition else ""
        where: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        row[0].annotate(
            name + theory.in_brief(each, results.units),
            (0, 1),
            (0, 16 if each is shown[0] else 5),
            parse_math=False,
            **where,
        )
        for letter, table in zip(ascii_lowercase, tables, strict=False):
            drawn.setdefault(letter, []).append(table.assign(condition=each.condition))
    for ax, letter in zip(axes[0], drawn, strict=False):
        style.letter(ax, letter)
    style.legend_above(figure, *axes[0, 0].get_legend_handles_labels())
    panels = listed([f"({letter}) {_PANELS[name][2]}" for letter, name in zip(drawn, names, strict=False)])
    caption = (
        f"PRW and PRW-V against the lag τ: {panels}. Dots are measured, with 95% intervals, after motion common to the "
        "cells of a movie had been subtracted. Lines and bands are each model's median and 95% interval. The "
        "parameters above the panels are PRW-V's."
    )
    if len(drawn) > len(names):
        heavy, light = tails.LAWS[results.data.dims]
        caption += (
            f" ({list(drawn)[-1]}) The distances that cells cover in three lags, with the best fit of {heavy} (solid) "
            f"and the {light} law of identical cells (dashed). Tails that are heavy from the first frame on come from "
            "differences in speed, so their shape n is not b."
        )
    return {letter: pd.concat(own) for letter, own in drawn.items()}, caption + style.shown(MOST_IN_THEORY, len(fitted))


def curves(ax: Axes, found: Theory, name: str, units: tuple[str, str]) -> pd.DataFrame:
    """Draw the `msd`, `delta` or the `autocorrelation` with both models, and return its numbers."""
    table, (label, unit, _) = _table(found, name), _PANELS[name]
    assert table is not None
    lag, measured, reach = table["lag"], table["measured"].to_numpy(), np.outer([-1.96, 1.96], table["error"])
    positive = name != "autocorrelation"
    ax.vlines(lag, *(measured * np.exp(reach / measured) if positive else measured + reach), color=style.GREY, lw=0.8)
    ax.plot(lag, measured, "o", color=style.INK, markersize=2.5, zorder=3, label="measured")
    for model, (words, colour, dashes) in style.MODEL_LOOKS.items():
        if f"{model}_low" in table:
            ax.fill_between(lag, table[f"{model}_low"], table[f"{model}_high"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(lag, table[model], color=colour, linestyle=dashes, linewidth=1.1, label=words)
    if not positive:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set(xscale="log", yscale="log" if positive else "linear")
    unit = unit.format(*units)
    style.finish(ax, style.with_unit("Lag τ", units[1]), style.with_unit(label, unit))
    return table.rename(columns=lambda x: f"{x} [{units[1]}]" if x in _LAGS else f"{x} [{unit}]" if unit else x)


def _table(found: Theory, name: str) -> pd.DataFrame | None:
    if name == "delta" and found.msd is not None:
        return found.msd.div(found.msd["lag"], axis=0).assign(lag=found.msd["lag"])
    return found.bins if name == "autocorrelation" else found.msd
