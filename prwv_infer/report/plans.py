"""The result of `plan`, its figure and its words."""

from dataclasses import dataclass
from html import escape

import pandas as pd
from matplotlib.axes import Axes

from prwv_infer.findings import Finding
from prwv_infer.model import QUANTITIES
from prwv_infer.report.figures import style
from prwv_infer.report.sentences.wording import wording
from prwv_infer.studies.forecast import FEW_CELLS, MOST_CELLS
from prwv_infer.tracks import Units
from prwv_infer.words import for_stdout, number

_CAUTIONS = {
    "unresolved": "a typical cell turns within half a frame, where speed and persistence cannot be told apart",
    "short": "the tracks end before a typical cell has turned",
    "few cells": f"there are under {FEW_CELLS} cells in a fit, and real intervals vary much from one to the next",
    "wide": "a fit's posterior is too wide to be Gaussian, and the priors matter",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What each design needs or achieves. Get one from `plan`.

    Attributes:
        table: One row per design: `dt`, `frames`, `duration`, `cells` (per replicate and condition; missing if no
            number is enough), the `precision` that they give, the `power` if a change is sought, and a `caution`
            where the forecast is rough.
        curves: The same forecast for a range of cell numbers.
        quantity: What is to be measured.
        goal: The precision or the power that was asked for; None if the cells were given.
        units: Units of length and time.
        sentences: The question and its answer.
        warnings: Reasons to distrust some of the rows.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    quantity: str
    goal: float | None
    units: Units
    sentences: tuple[str, ...]
    warnings: tuple[str, ...]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw precision or power against the number of cells, with a line for each design."""
        return _draw(self, ax)

    def _shown(self) -> pd.DataFrame:
        table = self.table.astype(object)
        for name, values in self.table.items():
            form = {"precision": "±{:.1%}", "power": "{:.0%}", "caution": "{}"}.get(str(name), "{:g}")
            table[name] = ["-" if pd.isna(value) else form.format(value) for value in values]
        return table.rename(columns={name: f"{name} [{self.units.time}]" for name in ("dt", "duration")})

    def __repr__(self) -> str:
        lines = [*self.sentences, "", self._shown().to_string(index=False), "", *self.warnings]
        return for_stdout("\n".join(lines).rstrip())

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        return f"<p>{escape(' '.join(self.sentences))}</p>{self._shown().to_html(index=False)}<ul>{warnings}</ul>"


def _draw(plan: Plan, ax: Axes | None) -> Axes:
    """Precision, or power if a change is sought, against the number of cells. Dots mark the rows of the table."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    column = "power" if "power" in plan.table else "precision"
    intervals, lengths = (list(plan.table[name].unique()) for name in ("dt", "frames"))
    colours = {dt: style.COLOURS[i % len(style.COLOURS)] for i, dt in enumerate(intervals)}
    patterns = ("-", *style.DASHES)
    dashes = {frames: patterns[i % len(patterns)] for i, frames in enumerate(lengths[::-1])}
    for (dt, frames), curve in plan.curves.groupby(["dt", "frames"]):
        ax.plot(curve["cells"], 100 * curve[column], color=colours[dt], linestyle=dashes[frames], linewidth=1.3)
    for row in plan.table.dropna(subset="cells").to_dict("records"):
        face = "white" if row["caution"] else colours[row["dt"]]
        ax.plot(row["cells"], 100 * row[column], "o", color=colours[row["dt"]], markerfacecolor=face, markersize=5)
    for dt, colour in colours.items():
        ax.plot([], [], color=colour, linewidth=3, label=f"every {dt:g} {style.printable(plan.units.time)}")
    for frames in lengths:
        ax.plot([], [], color=style.INK, linestyle=dashes[frames], linewidth=1.3, label=f"{frames} frames")
    if plan.goal is not None:
        ax.axhline(100 * plan.goal, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set_xscale("log")
    if column == "power":
        ax.set_ylim(0, 102)
    else:
        ax.set_yscale("log")
    label = "Chance of detecting the change (%)" if column == "power" else "Reach of the 95% interval (±%)"
    style.finish(ax, "Cells per replicate and condition", label, plan.quantity.replace("_", " "))
    style.legend(ax, "best")
    return ax


@wording
def question(found: Finding) -> str:
    quantity, change, goal = found.quantity, found.change, found.goal
    taken = f"{number(found.value)} {QUANTITIES[quantity].unit(found.units)}".rstrip()
    what = f"{quantity.replace('_', ' ')} (taken as {taken})"
    if change is None:
        aim = f"To measure {what}" + (f" to ±{100 * goal:g}%, as a 95% interval" if goal else "")
    else:
        aim = f"To detect a change in {what} by a factor of {change:g}" + (f" with {goal:.0%} power" if goal else "")
    if found.replicates > 1:
        aim += f", from {found.replicates} replicates that vary by {found.spread:.0%}"
        return f"{aim}. Cells are per replicate and condition."
    return f"{aim}." + (" Cells are per condition." if change else "")


@wording
def advice(found: Finding) -> str:
    if found.outcome == "none":
        return f"None of these designs gets there with up to {MOST_CELLS:,} cells."
    if found.outcome == "replicates":
        return f"The replicates vary too much for that: it takes at least {found.count} of them."
    design = f"{found.cells} cells for {found.frames} frames, one every {found.dt:g} {found.units.time}"
    among = " among the rows without a caution" * (found.outcome == "sound")
    return f"Track {design}." if found.outcome == "only" else f"The least tracking{among} is {design}."


@wording
def roughness(found: Finding) -> str:
    match found.outcome:
        case "pilot":
            return (
                f"The pilot only puts {found.name.replace('_', ' ')} between {number(found.low)} and "
                f"{number(found.high)}, and the plan depends on it. Try values from both ends."
            )
        case "no noise":
            return "Positions are taken to be exact, which flatters short frame intervals. Give the noise."
        case "one dish":
            return "Without replicates, this speaks for one dish: dishes and days differ more than it allows for."
    return f'The forecast is rough in rows marked "{found.outcome}": {_CAUTIONS[found.outcome]}.'
