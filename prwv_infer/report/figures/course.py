"""Speed, velocity and the number of cells against time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.errors import InputError
from prwv_infer.measurement.curves import MOST_DRAWN
from prwv_infer.measurement.quantities import defined
from prwv_infer.report.figures import style
from prwv_infer.report.sentences.wording import capitalised
from prwv_infer.results.whole import Results

_MOST_BANDS, _MOST_LINES = 8, 4  # More conditions would hide one another's bands, and their replicates' lines.
_PHASE_NAME: dict[str, Any] = {"fontsize": "small", "va": "bottom", "parse_math": False}


def figure(figure: Figure, results: Results, brief: bool = False) -> style.Drawn:
    """The speed, the velocity that changes most or else is the one asked for, and unless `brief` the cells."""
    assert results.course is not None
    pooled = results.course[results.course["replicate"].isna() & (results.course["quantity"] != "speed")]
    squares = (pooled["value"] ** 2 * pooled["cells"]).groupby(pooled["quantity"]).sum()
    names = [
        "speed",
        "velocity_towards"
        if results.targets
        else "velocity_along"
        if results.study.stimulus
        else str(squares.idxmax()),
        *([] if brief else ["cells"]),
    ]
    size = (6.0, 2.9) if brief else (style.PAGE_WIDTH, 2.4) if results.phases else (9.6, 2.9)
    axes, drawn = style.panels(figure, 1, len(names), size, 0.25 if results.alone else 0.6)[0], {}
    for ax, name, letter in zip(axes, names, "abc", strict=False):
        drawn[letter] = panel(ax, results, name)
        if not brief:
            style.letter(ax, letter)
    style.legend_above(figure, *axes[0].get_legend_handles_labels())
    title, few = defined(names[1]).title, len(results.conditions) <= _MOST_BANDS
    caption = f"Speed and {title}" if brief else f"(a) Speed, (b) {title} and (c) the number of cells"
    caption += f" against the time in the movie{', with 95% bands from the scatter of cells' if few else ''}."
    if len(results.conditions) <= _MOST_LINES and results.course["replicate"].nunique() > 1:
        caption += " Thin lines are replicates."
    if results.phases:
        caption += " Dotted lines start the phases, and dashed curves are the fitted responses that are resolved."
    return drawn, caption + style.shown(MOST_DRAWN, len(results.conditions))


def panel(ax: Axes, results: Results, name: str) -> pd.DataFrame:
    """One of the quantities, or the `cells`. Returns the numbers of the conditions that were drawn."""
    if (course := results.course) is None:
        raise InputError("These results have no time course. Run the analysis again on the tracks.")
    if name not in (known := [*course["quantity"].unique(), "cells"]):
        raise InputError(f'There is no time course of "{name}". Choose from {", ".join(known)}.')
    table, y = (
        course[course["quantity"] == ("speed" if name == "cells" else name)],
        "cells" if name == "cells" else "value",
    )
    shown, few, drawn = results.order[:MOST_DRAWN], len(results.conditions) <= _MOST_BANDS, []
    for condition, colour in zip(shown, style.colours(len(shown)), strict=False):
        drawn.append(own := table if condition is None else table[table["condition"] == condition])
        pooled = own[own["replicate"].isna()]
        if few and y == "value":
            ax.fill_between(pooled["time"], pooled["low"], pooled["high"], color=colour, alpha=0.15, linewidth=0)
        for _, dish in own.groupby("replicate") if len(shown) <= _MOST_LINES and own["replicate"].nunique() > 1 else ():
            ax.plot(dish["time"], dish[y], color=colour, linewidth=0.4, alpha=0.45)
        label = f" {style.printable(condition, 20)}" if shown[1:] else None  # A leading _ would hide the entry.
        ax.plot(pooled["time"], pooled[y], color=colour, linewidth=1.1, label=label)
        for each in results.responses:
            if (each.condition, each.quantity, each.outcome) == (condition, name, "resolved"):
                times = np.linspace(each.start, each.end, 80)
                ax.plot(times, each.at(times), color=style.RED, linestyle="--", linewidth=1.1, zorder=4)
    for phase in results.phases:
        for start in phase.starts[:_MOST_LINES] if phase is not results.phases[0] else ():
            ax.axvline(start, color=style.GREY, linestyle=":", linewidth=0.8)
        where = (max(phase.starts[0], table["time"].min()), 1.0)
        ax.annotate(style.printable(phase.name, 12), where, xycoords=("data", "axes fraction"), **_PHASE_NAME)
    if name in ("speed", "cells"):
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    unit = "" if name == "cells" else defined(name).unit_in(results.units)
    title = "Cells" if name == "cells" else capitalised(defined(name).title)
    style.finish(ax, style.with_unit("Time", results.units.time), style.with_unit(title, unit))
    return pd.concat(drawn).assign(unit=unit)
