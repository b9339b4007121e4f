"""The one forest plot, of any effects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.designs.table import Effect, tabulated
from prwv_infer.errors import InputError
from prwv_infer.measurement.quantities import defined
from prwv_infer.report.figures import style
from prwv_infer.report.sentences.wording import capitalised
from prwv_infer.results.contrast import Contrast
from prwv_infer.results.contrast import table_of as contrast_table
from prwv_infer.tracks import Units
from prwv_infer.words import name_of, printed_unit

FITTED = {"v0": "Speed", "median_persistence": "Persistence", "typical_diffusion": "Diffusion"}
_COLUMNS = ("term", "quantity", "scale", "estimate", "low", "high", "clear", "doubtful")


def forest(ax: Axes, effects: Sequence[Effect], rows: Sequence[int], names: Sequence[str]) -> None:
    """Effects on one scale, each in its row: coloured if it is clear, and hollow if it is in doubt."""
    table, ratios = tabulated(effects, _COLUMNS), all(each.scale == "ratio" for each in effects)
    value, low, high = (table[name].where((table[name] > 0) | (not ratios)) for name in ("estimate", "low", "high"))
    colours, few = list(np.where(table["clear"] & ~table["doubtful"], style.BLUE, style.GREY)), len(names) <= 8
    ax.axvline(int(ratios), color=style.INK, linewidth=0.7)
    ax.hlines(rows, low, high, colors=colours, linewidth=1.6 if few else 1)
    ax.scatter(
        value, rows, 22 if few else 9, list(np.where(table["doubtful"], "white", colours)), edgecolors=colours, zorder=3
    )
    if ratios:
        ax.set_xscale("log")
        ax.set_xlim(min(ax.get_xlim()[0], 0.8), max(ax.get_xlim()[1], 1.25))
    style.name_rows(ax, names)


def panels(
    axes: Sequence[Axes],
    effects: Sequence[Effect],
    quantities: Sequence[str],
    units: Units,
    contrast: Contrast | None = None,
) -> style.Part:
    """Conditions against the reference, with a quantity on each of the `axes`. A `contrast` adds its replicates."""
    names = list(dict.fromkeys(each.term for each in effects))
    shown, reference, tables = names[: style.MOST_ROWS], effects[0].reference, []
    for ax, quantity in zip(axes, quantities, strict=True):
        own = [each for each in effects if each.quantity == quantity]
        drawn = [each for each in own if each.term in shown]
        rows = [shown.index(each.term) for each in drawn]
        forest(ax, drawn, rows, shown if ax is axes[0] else [""] * len(shown))
        tables.append(tabulated(own, _COLUMNS))
        if contrast:
            dishes = _dishes(ax, contrast, drawn, rows)
            tables[-1] = pd.concat([contrast_table(own).assign(doubtful=tables[-1]["doubtful"]), *dishes])
        label = f"× {style.printable(reference, 14)}"
        if own[0].scale != "ratio":
            label = f"Change ({printed_unit(unit)})" if (unit := defined(quantity).unit_in(units)) else "Change"
        title = FITTED.get(quantity) or capitalised(defined(quantity).title).replace(" the ", "\nthe ").replace(
            " of ", " of\n"
        )
        style.finish(ax, label, title=title)
    kind = "Fitted" if effects[0].fitted else "Measured"
    joint = "simultaneous " if effects[0].joint else ""
    caption = f"{kind} effects against {reference} with {joint}95% intervals, blue where these exclude no effect."
    if contrast and any(each.design != "single" for each in effects):
        caption += (
            " A diamond is a replicate, over its partner in the reference or else the reference's geometric mean."
        )
    if any(table["doubtful"].any() for table in tables):
        caption += " Hollow marks are unreliable: speed and persistence could not be told apart, or a fit failed."
    return tables, caption + (f" The first {len(shown)} of {len(names)} are shown." if shown != names else "")


def figure(
    figure: Figure, effects: Sequence[Effect], quantities: Sequence[str], units: Units, contrast: Contrast | None = None
) -> style.Drawn:
    """The `panels` alone."""
    count = min(len({each.term for each in effects}), style.MOST_ROWS)
    figure.set_size_inches(1.2 + 1.4 * len(quantities), 1.3 + (0.27 if count <= 8 else 0.125) * count)
    tables, caption = panels(
        figure.subplots(1, len(quantities), squeeze=False)[0], effects, quantities, units, contrast
    )
    return {"": pd.concat(tables)}, caption


def of_contrast(ax: Axes, contrast: Contrast, parameter: str | None) -> None:
    """The fitted ratios of all the parameters or, with diamonds for the replicates, of one."""
    effects = [each for each in contrast._effects if parameter in (None, each.quantity)]
    if not effects:
        known = ", ".join(contrast.table["parameter"].unique())
        raise InputError(f'This contrast has nothing on "{parameter}". Choose from {known}.')
    single, names = len({each.term for each in effects}) == 1, []
    for each in effects:
        parts = (
            [each.term] if parameter else [name_of(each.quantity)] if single else [each.term, name_of(each.quantity)]
        )
        names.append(": ".join(parts) + ("" if each.converged else " (failed)"))
    if parameter:
        _dishes(ax, contrast, effects, range(len(effects)))
    forest(ax, effects, range(len(effects)), names)
    title = name_of(parameter) if parameter else style.printable(effects[0].term) if single else ""
    style.finish(ax, f"Ratio to {style.printable(contrast.reference, 24)}", title=title)


def _dishes(ax: Axes, contrast: Contrast, effects: Sequence[Effect], rows: Sequence[int]) -> list[pd.DataFrame]:
    """Mark each replicate over its partner in the reference or, if unpaired, over the reference's geometric mean."""
    tables = []
    for effect, row in ((x, row) for x, row in zip(effects, rows, strict=True) if x.design != "single"):
        fits = contrast.replicates[contrast.replicates["parameter"] == effect.quantity].set_index("replicate")
        own, base = (
            fits["median"][fits["condition"] == name].astype(float) for name in (effect.term, effect.reference)
        )
        ratios = (own / (base if effect.design == "paired" else np.exp(np.log(base).mean()))).dropna()
        ax.plot(ratios, np.full(len(ratios), row + 0.25), "D", color=style.INK, markersize=2)
        tables.append(ratios.reset_index(name="ratio").assign(condition=effect.term, parameter=effect.quantity))
    return tables


def fitted(effects: Sequence[Effect], changes: Mapping[str, object]) -> list[str]:
    """Those of `FITTED` that every condition has a ratio for."""
    return [name for name in FITTED if 0 < sum(each.quantity == name for each in effects) == len(changes)]
