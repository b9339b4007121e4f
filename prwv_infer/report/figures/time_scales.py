"""The autocorrelation with the curves of PRW and PRW-V."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.report.figures import style
from prwv_infer.results.fits import Verdict

_COLUMNS = 4


def curves(figure: Figure, conditions: Sequence[Verdict], time: str) -> style.Drawn:
    """A panel for each condition."""
    columns = min(len(conditions), _COLUMNS)
    figure.set_size_inches(max(4.2, min(9.5, 3.2 * columns)), 0.5 + 2.0 * math.ceil(len(conditions) / columns))
    grid, tables = figure.add_gridspec(math.ceil(len(conditions) / columns), columns), []
    for place, each in enumerate(conditions):
        assert each.time_scales is not None
        ax = figure.add_subplot(grid[divmod(place, columns)])
        table = _panel(ax, each.time_scales)
        labels = style.with_unit("Lag", time), "Autocorrelation" * (place % columns == 0)
        style.finish(ax, *labels, style.printable(each.condition or "", 26))
        if place == 0:
            style.legend(ax, "upper right")
        tables.append(table.rename(columns={"lag": f"lag [{time}]"}).assign(condition=each.condition))
    return {"": pd.concat(tables)}, (
        "Autocorrelation of steps in bins of lag, ± 2 standard errors, and the best curve of each model. The errors of "
        "neighbouring bins go together, so judge a curve by its test of fit."
    )


def _panel(ax: Axes, found: Mapping[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame({name: found[name] for name in ("lag", "measured", "error")})
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.vlines(table["lag"], *(table["measured"].to_numpy() + np.outer([-2, 2], table["error"])), color=style.GREY)
    ax.plot(table["lag"], table["measured"], "o", color=style.INK, markersize=3.5, zorder=3)
    for name, curve in found["curves"].items():
        label, colour, dashes = style.MODEL_LOOKS[name]
        ax.plot(table["lag"], curve["fitted"], color=colour, linestyle=dashes, label=label)
        table[label] = curve["fitted"]
    ax.set_xscale("log")
    return table
