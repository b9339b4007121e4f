"""Charts of a contrast between conditions. Each draws on the axes and returns the numbers that it drew."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from prwv_infer.errors import InputError
from prwv_infer.model import QUANTITIES
from prwv_infer.report import style
from prwv_infer.report.contrasts import Contrast

_CELL_COLUMNS = {"v0": "v0", "median_persistence": "persistence"}
_LEADING = {"v0": "Speed", "median_persistence": "Persistence", "typical_diffusion": "Diffusion"}


def _refuse_unknown(parameter: str, table: pd.DataFrame) -> None:
    known = list(table["parameter"].unique())
    if parameter not in known:
        raise InputError(f'This contrast has nothing on "{parameter}". Choose from {", ".join(known)}.')


def doubtful(contrast: Contrast) -> pd.Series:
    """Which ratios rest on a failed fit, or on a split between speed and persistence that the data cannot make."""
    table = contrast.table
    measurable = table["resolved"].astype(bool) | table["parameter"].isin(["diffusion", "typical_diffusion"])
    return ~(table["converged"].astype(bool) & measurable)


def forest(ax: Axes, contrast: Contrast, parameter: str | None = None) -> pd.DataFrame:
    """Ratios to the reference with their 95% intervals, coloured where these exclude 1 and hollow if in doubt.

    With a `parameter`, diamonds show the replicates.
    """
    table = contrast.table.assign(doubtful=doubtful(contrast))
    if parameter is not None:
        _refuse_unknown(parameter, table)
        table = table[table["parameter"] == parameter]
    single = table["condition"].nunique() == 1
    names = [
        style.printable(row.condition, 24) * (parameter is not None or not single)
        + ": " * (parameter is None and not single)
        + style.name_of(row.parameter) * (parameter is None)
        + " (failed)" * (not row.converged)
        for row in table.itertuples()
    ]
    ratio, low, high = (table[name].to_numpy(float) for name in ("ratio", "low", "high"))
    colours = np.where(((low > 1) | (high < 1)) & ~table["doubtful"], style.BLUE, style.GREY)
    rows = np.arange(len(table))
    ax.axvline(1, color=style.INK, linewidth=0.7)
    ax.hlines(rows, low, high, colors=list(colours), linewidth=1.6)
    ax.scatter(ratio, rows, s=22, c=np.where(table["doubtful"], "white", colours), edgecolors=list(colours), zorder=3)
    if parameter is not None and len(dishes := _dishes(contrast, table)):
        place = dishes["condition"].map({name: row for row, name in enumerate(table["condition"])})
        ax.scatter(dishes["ratio"], place + 0.25, s=9, c=style.INK, marker="D", linewidths=0, zorder=2)
        table = pd.concat([table, dishes])
    ax.set_xscale("log")
    style.name_ticks(ax.yaxis, names, 56, fontsize="small" if len(names) > 20 else "medium")
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    title = style.name_of(parameter) if parameter else style.printable(table["condition"].iloc[0]) if single else ""
    style.finish(ax, f"Ratio to {style.printable(contrast.reference, 24)}", title=title)
    return table


def _dishes(contrast: Contrast, ratios: pd.DataFrame) -> pd.DataFrame:
    """Each replicate over its partner in the reference or, if unpaired, over the reference's geometric mean."""
    rows = []
    for ratio in ratios[ratios["design"] != "single"].itertuples():
        medians = contrast.replicates[contrast.replicates["parameter"] == ratio.parameter].set_index("replicate")
        own, base = (medians["median"][medians["condition"] == name] for name in (ratio.condition, contrast.reference))
        base = base if ratio.design == "paired" else np.exp(np.log(base.astype(float)).mean())
        rows += [(ratio.condition, ratio.parameter, *pair) for pair in (own / base).dropna().items()]
    return pd.DataFrame(rows, columns=["condition", "parameter", "replicate", "ratio"])


def ratios(axes: Sequence[Axes], contrast: Contrast) -> tuple[list[pd.DataFrame], str]:
    """A forest plot on each of `axes`, for the quantities that `leading` gives. Returns the tables and a caption."""
    tables = []
    for ax, name in zip(axes, leading(contrast), strict=True):
        tables.append(forest(ax, contrast, name))
        ax.set_title(_LEADING[name], loc="left", fontsize="medium", y=1.0)
        ax.set_xlabel(f"× {style.printable(contrast.reference, 14)}", parse_math=False)
        ax.tick_params(labelleft=ax is axes[0])
    designs = set(contrast.table["design"])
    base = {"paired": "its partner in the reference", "unpaired": "the reference's geometric mean"}
    bases = " or ".join(words for design, words in base.items() if design in designs)
    caption = f"Ratios to {contrast.reference} with 95% intervals, blue where these exclude 1."
    caption += f" Each diamond is one replicate, over {bases}." * bool(bases)
    caption += f" {'Those without diamonds' if bases else 'They'} compare single dishes." * ("single" in designs)
    if doubtful(contrast)[contrast.table["parameter"].isin(_LEADING)].any():
        caption += " Hollow marks are unreliable: speed and persistence could not be told apart, or a fit failed."
    return tables, caption


def leading(contrast: Contrast) -> list[str]:
    """Those of speed, persistence and diffusion that every condition has a ratio for."""
    counts = contrast.table["parameter"].value_counts()
    return [name for name in _LEADING if counts.get(name) == len(contrast.changes)]


def replicates(ax: Axes, contrast: Contrast, parameter: str) -> pd.DataFrame:
    """Each replicate's estimate and 95% interval over its cells' own, grouped by condition."""
    _refuse_unknown(parameter, contrast.replicates)
    table = contrast.replicates[contrast.replicates["parameter"] == parameter].fillna({"replicate": ""})
    conditions = list(dict.fromkeys([contrast.reference, *table["condition"]]))
    labels = list(table["replicate"].unique())
    own: dict[tuple[str, str], pd.DataFrame] = {}
    if (column := _CELL_COLUMNS.get(parameter)) in contrast.cells:
        cells = contrast.cells.assign(replicate=contrast.cells.get("replicate", ""))
        # Where the model gives all the cells one value, dots would only pretend to a spread of zero.
        own = {dish: part for dish, part in cells.groupby(["condition", "replicate"]) if part[column].nunique() > 1}
    drawn = []
    for condition, group in table.groupby("condition"):
        width = min(0.8 / len(group), 0.4)
        for index, row in enumerate(group.to_dict("records")):
            centre = conditions.index(condition) + width * (index - (len(group) - 1) / 2)
            look = labels.index(row["replicate"])
            colour, marker = style.COLOURS[look % len(style.COLOURS)], style.MARKERS[look % len(style.MARKERS)]
            drawn.append(pd.DataFrame([row]))
            if (part := own.get((condition, row["replicate"]))) is not None:
                # Multiples of the golden ratio spread the dots evenly, with no need for a seed.
                x = centre + 0.8 * width * (np.arange(len(part)) * 0.618034 % 1 - 0.5)
                dots: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0, "rasterized": len(contrast.cells) > 2000}
                ax.plot(x, part[column], ".", color=colour, alpha=0.55, zorder=1, **dots)
                drawn.append(part[["condition", "replicate", "track"]].assign(median=part[column], unit=row["unit"]))
            ax.plot([centre, centre], [row["low"], row["high"]], color=style.INK, linewidth=1)
            face = colour if row["converged"] else "white"
            size = 7 if len(conditions) < 13 else 3.5
            ax.plot(centre, row["median"], marker, color=face, markeredgecolor=style.INK, markersize=size)
    if 1 < len(labels) <= len(style.MARKERS):
        looks = zip(style.COLOURS * 2, style.MARKERS, labels, strict=False)
        handles = [ax.plot([], [], marker, color=colour, markeredgecolor=style.INK)[0] for colour, marker, _ in looks]
        names = [" " + style.printable(label, 12) for label in labels]  # A leading _ would hide the entry.
        style.legend(ax, "upper left", handles=handles, labels=names, bbox_to_anchor=(1, 1), handletextpad=0)
    ax.set_yscale("log")
    turned = {"rotation": 90, "fontsize": "x-small" if len(conditions) > 30 else "medium"} if _crowded(contrast) else {}
    style.name_ticks(ax.xaxis, conditions, 20, **turned)
    ax.set_xlim(-0.6, len(conditions) - 0.4)
    style.finish(ax, "", style.with_unit(style.name_of(parameter), QUANTITIES[parameter].unit(contrast.units)))
    return pd.concat(drawn).reindex(columns=["condition", "replicate", "track", "median", "low", "high", "unit"])


def _crowded(contrast: Contrast) -> bool:
    """Whether the conditions' names are too many or too long to stand side by side."""
    names = contrast.replicates["condition"].unique()
    return len(names) * (min(max(map(len, names)), 20) + 2) > 46
