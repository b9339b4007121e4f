"""The section "PRW or PRW-V?": its sentence, the rows of its tables, and its figure."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.assessment.time_scales import REJECTED
from prwv_infer.report import style
from prwv_infer.report.saved import Condition, Run
from prwv_infer.words import estimate, number, p_value

_COLUMNS = 4
_SCALES = {"several": "yes", "one": "not shown", "unresolved": "direction is lost within 2 frames"}
# By the outcome of `verdict.variation`. The others leave the question untested.
_BETWEEN = {
    "present": "yes, and the differences last",
    "passing": "no: the differences do not last",
    "absent": "no",
    **dict.fromkeys(("not shown to last", "too short"), "not shown to last"),
    **dict.fromkeys(("undecided", "rivalled"), "not shown"),
}


def sentences(run: Run) -> list[str]:
    """One sentence on the number of time scales, with the b to quote; none if no curve could be fitted."""
    fitted = [each.time_scales for each in run.conditions if each.time_scales and each.time_scales["curves"]]
    several = [each for each in fitted if each["outcome"] == "several"]
    if not fitted:
        return []
    if not several:
        where = "" if run.alone else " in any condition"
        return [f"The autocorrelation shows no clear second time scale{where}, so it cannot tell PRW-V from PRW."]
    values = [_b(each) for each in several]
    if len(values) == 1:
        size = f"b = {estimate(values[0]['median'], values[0]['low'], values[0]['high'])}"
    else:
        size = "b from {} to {}".format(*(number(end(b["median"] for b in values), 2) for end in (min, max)))
    count = len(run.conditions)
    where = (
        ""
        if run.alone
        else " in every condition"
        if len(values) == count
        else f" in {len(values)} of {count} conditions"
    )
    if missed := sum(each["curves"]["prw-v"]["p"] < REJECTED for each in several):
        size += f", although that curve too is rejected{f' in {missed}' * (len(values) > 1)}"
    return [f"The autocorrelation has more than one time scale{where}, as in PRW-V, with {size}."]


def rows(run: Run) -> list[dict[str, Any]]:
    """For each condition, the answer to each question in a few words, and its b where that may be quoted."""
    return [_row(each, each.time_scales) for each in run.conditions if each.time_scales]


def _row(condition: Condition, found: Mapping[str, Any]) -> dict[str, Any]:
    tests = [
        {"text": f"{test['chi_squared']:.1f} on {test['freedom']}, p {p_value(test['p'], '= ')}"}
        | {"rejected": test["p"] < REJECTED}
        for test in found["curves"].values()
    ]
    own = condition.fit["parameters"].get("b") if condition.fit["converged"] else None
    return {
        "condition": condition.name,
        "tests": tests,
        "several": _SCALES.get(found["outcome"]) or found["reason"],
        "b": _b(found) if found["outcome"] == "several" else None,
        "least_b": _b(found)["low"] if found["outcome"] == "one" else None,
        "between": _BETWEEN.get(found["between"], "not tested"),
        "b_between": own if found["between"] == "present" else None,
        "within": {True: "yes", False: "no sign of it", None: "not shown"}[condition.verdict.get("changes_in_time")],
    }


def why_plain_differs(run: Run) -> str:
    """Why the b of plain PRW-V, fitted to the tracks, is neither of those; empty if no such fit is shown."""
    values = [
        fit["parameters"]["b"]["median"]
        for each in run.conditions
        for name, fit in each.fits.items()
        if name.split("+")[0] == "prw-v" and name != each.model and fit["converged"]
    ]
    if not values:
        return ""
    size = " to ".join(dict.fromkeys(number(end(values), 2) for end in (min, max)))
    return (
        f"Plain prw-v, fitted to the tracks, gives b = {size}. It takes any differences in speed or noise for "
        "differences in persistence, so neither its b nor its lead over prw answers these questions."
    )


def _b(found: Mapping[str, Any]) -> dict[str, float]:
    return found["curves"]["prw-v"]["parameters"]["b"]


def curves(figure: Figure, run: Run, conditions: Sequence[Condition]) -> style.Drawn:
    """A panel for each condition."""
    columns = min(len(conditions), _COLUMNS)
    figure.set_size_inches(max(4.2, min(9.5, 3.2 * columns)), 0.5 + 2.0 * math.ceil(len(conditions) / columns))
    grid, tables = figure.add_gridspec(math.ceil(len(conditions) / columns), columns), []
    for place, each in enumerate(conditions):
        assert each.time_scales is not None
        ax = figure.add_subplot(grid[divmod(place, columns)])
        table = _panel(ax, each.time_scales)
        labels = style.with_unit("Lag", run.units["time"]), "Autocorrelation" * (place % columns == 0)
        style.finish(ax, *labels, style.printable(each.name or "", 26))
        if place == 0:
            style.legend(ax, "upper right")
        tables.append(table.rename(columns={"lag": f"lag [{run.units['time']}]"}).assign(condition=each.name))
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
