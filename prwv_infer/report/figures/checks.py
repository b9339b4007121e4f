"""Charts of predictive checks and of a comparison. Each draws on the axes and returns the numbers that it drew."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from prwv_infer.errors import InputError
from prwv_infer.report.figures import style
from prwv_infer.report.sentences.checks import lag_in_words
from prwv_infer.results.checks import TITLES, Checks
from prwv_infer.results.comparison import Comparison

_LAG = ("Lag", "{time}", "log")
_PERCENTILE = ("Percentile of the cells", "%", "linear")
_DENSITY = ("Density", "1/{space}", "log")
# Label, unit and scale of the x and y axes.
_AXES = {
    "msd": (_LAG, ("MSD", "{space}^2", "log")),
    "delta": (_LAG, ("δ", "{space}^2/{time}", "log")),
    "diffusion": (_LAG, ("D", "{space}^2/{time}", "linear")),
    "alpha": (_LAG, ("Exponent α", "", "linear")),
    "autocorrelation": (_LAG, ("Correlation", "", "linear")),
    "non_gaussian": (_LAG, ("Excess over Gaussian", "", "linear")),
    "distance": (("Distance", "{space}", "linear"), _DENSITY),
    "component": (("Move along an axis", "{space}", "linear"), _DENSITY),
    "turning_angles": (("Turning angle", "degrees", "linear"), ("Density", "1/degree", "linear")),
    "speed_spread": (_PERCENTILE, ("Path speed", "{space}/{time}", "log")),
    "persistence_spread": (_PERCENTILE, ("A cell's MSD exponent", "", "linear")),
    "change": (("Lag", "{time}", "linear"), ("Correlation with the size of a turn", "", "linear")),
    "drift": (("", "", "linear"), ("Alignment (0 none, 1 total)", "", "linear")),
}


def check(ax: Axes, checks: Checks, name: str, legend: bool = True, label: str = "") -> pd.DataFrame:
    """One check: the data over the band of the simulated experiments. `label` stands for the model's name."""
    if name not in checks.curves:
        raise InputError(f'There is no check "{name}". Choose from {", ".join(checks.curves)}.')
    curve, moves = checks.curves[name], name not in _AXES
    (x_label, x_unit, x_scale), (y_label, y_unit, y_scale) = _AXES[name.split("_")[0] if moves else name]
    x_unit, y_unit = (text.format(**checks.units._asdict()) for text in (x_unit, y_unit))
    shown = curve[["measured", "predicted"]].where(lambda values: (values > 0) | (y_scale == "linear"))
    if name == "drift":
        x, at, band = np.array([-0.5, 0.5]), np.zeros(1), curve.iloc[[0, 0]]
        ax.set_xlim(-1, 1)
    else:
        x = at = curve.iloc[:, 0].to_numpy()
        band = curve.assign(predicted=shown["predicted"])
    ax.fill_between(x, band["low"], band["high"], color=style.BLUE, alpha=0.22, linewidth=0)
    ax.plot(
        x, band["predicted"], color=style.BLUE, label=f"{label or checks.model}{' priors' * checks.prior}, 95% band"
    )
    ax.plot(at, shown["measured"], "o", color=style.INK, markersize=3.5, label="measured")
    ax.set_xscale(x_scale)
    if y_scale == "log" and shown.notna().any(axis=None):
        # The band reaches zero in a sparse tail, which would otherwise set the limit.
        least = np.nanmin([shown.min(axis=None), np.nan if moves else curve["low"].where(curve["low"] > 0).min()])
        ax.set_ylim(least / (2 if moves else 1.15), 1.15 * max(shown.max(axis=None), curve["high"].max()))
        ax.set_yscale("log")
    title = TITLES[name]
    if moves:
        title = f"{title.split(',')[0]} over {lag_in_words(checks.table.loc[name, 'at'], checks.units)}"
    style.finish(ax, style.with_unit(x_label, x_unit), style.with_unit(y_label, y_unit), title)
    if name == "drift":
        ax.set_xticks([])
    if legend:
        style.legend(ax, "best")
    units = dict.fromkeys(curve, x_unit) | dict.fromkeys(("measured", "predicted", "low", "high"), y_unit)
    return curve.rename(columns=lambda column: f"{column} [{units[column]}]" if units[column] else column)


def msd(ax: Axes, all_checks: Sequence[Checks], label: str = "") -> pd.DataFrame:
    """The measured MSD, the first model's band, and the other models' medians."""
    table = check(ax, all_checks[0], "msd", False, label).assign(model=all_checks[0].model)
    tables = [table]
    for checks, colour, dashes in zip(all_checks[1:], cycle(style.COLOURS[1:]), cycle(style.DASHES), strict=False):
        curve = checks.curves["msd"]
        if not np.array_equal(curve["measured"], all_checks[0].curves["msd"]["measured"]):
            raise InputError("These checks are of different tracks. Draw each with its own call.")
        ax.plot(curve["lag"], curve["predicted"], color=colour, linestyle=dashes, label=checks.model, zorder=1.9)
        ax.set_ylim(top=max(ax.get_ylim()[1], 1.15 * curve["predicted"].max()))
        tables.append(curve.assign(model=checks.model).set_axis(table.columns, axis=1))
    style.legend(ax, "upper left")
    return pd.concat(tables)


def comparison(ax: Axes, compared: Comparison) -> pd.DataFrame:
    """Each model's shortfall from the top one, with two standard errors."""
    table = compared.table
    for row, (name, model) in enumerate(table.iterrows()):
        colour = style.BLUE if name == compared.best else style.GREY
        face = colour if model["converged"] else "white"
        ax.errorbar(model["elpd_diff"], row, xerr=2 * model["se_diff"], fmt="o", color=colour, markerfacecolor=face)
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    marks = [
        " (failed)" if not converged else " (best)" * (name == compared.best)
        for name, converged in table["converged"].items()
    ]
    style.name_ticks(ax.yaxis, [f"{name}{mark}" for name, mark in zip(table.index, marks, strict=True)])
    ax.set_ylim(len(table) - 0.5, -0.5)
    style.finish(ax, "Score less the top score (elpd)", title="Prediction of left-out cells")
    return table[["elpd", "elpd_diff", "se_diff"]].reset_index()
