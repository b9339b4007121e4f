"""The figures of each part of the report, with their captions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.assessment.checking.misses import severity
from prwv_infer.inference.result import QUANTILES
from prwv_infer.report import (
    cell_charts,
    check_charts,
    contrast_charts,
    design_charts,
    direction_charts,
    measured,
    measured_charts,
    movies,
    paper,
    style,
    time_scales,
)
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.gallery import Gallery, Picture, file_name
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.style import Drawn
from prwv_infer.words import estimate

_RIVALS = ("prw", "prw-v")
_SHORTER = "Lags beyond half the median track are left out, since they rest on few moves of few cells."
_MOST_CHECKS, _MOST_ROSES = 2, 8
_MOST_ROWS = 40  # Of conditions or movies in one figure.


def run_figures(run: Run, gallery: Gallery) -> dict[str, Picture | None]:
    """The figures that cover all the conditions. Without an `answer`, the first screen shows an MSD."""
    names = ("answer", "dishes", "autocorrelation", "contrasts", "paper", "replicates", "movies", "direction", "design")
    found, contrast = dict[str, Picture | None].fromkeys(names), run.contrast
    if run.directed and run.data["dims"] > 1 and run.fits:
        shown = [each.name for each in sorted(run.directed, key=lambda each: not each.found["clear"])[:_MOST_ROSES]]
        tracks = {each.name: run.load(each.fit).tracks for each in run.conditions if each.name in shown}
        found["direction"] = gallery.compose("direction", direction_charts.end_points, tracks)
    if contrast and contrast_charts.leading(contrast):
        found["contrasts"] = gallery.compose("contrasts", _ratios, contrast)
    if run.measurement:
        curves = run.measurement["conditions"]
        found["autocorrelation"] = gallery.compose("autocorrelation", measured_charts.autocorrelations, run, curves)
    if len({(row["condition"], row["replicate"]) for row in run.measured}) > 1:
        found["dishes"] = gallery.compose("measured", measured_charts.dishes, run, paper=True)
    leading = leading_figure(run)
    if run.chart:
        rows = measured.whole(run.measured, run.measurement["conditions"][0]["condition"])
        lags = {name: measured.over(row, run.units["time"]) for name, row in rows.items()}
        found["answer"] = gallery.compose(leading, design_charts.leading, run.chart)
        found["design"] = gallery.compose("paper", design_charts.for_paper, run.chart, lags, paper=True)
    elif leading == "effects":
        found["answer"] = gallery.compose(leading, measured_charts.ratios, run)
    else:
        found["answer"] = found.get(leading)
    curved = [each for each in run.conditions if each.time_scales and each.time_scales["curves"]]
    found["time_scales"] = gallery.compose("time_scales", time_scales.curves, run, curved) if curved else None
    if run.cells:
        found["paper"] = gallery.compose("tracks_and_fits" if run.chart else "paper", paper.draw, run, paper=True)
    if contrast and contrast.replicates["replicate"].nunique() > 1 and len(contrast.changes) < _MOST_ROWS:
        found["replicates"] = gallery.compose("replicates", _replicates, contrast)
    if len(run.cells) < len(run.movies) <= _MOST_ROWS:
        found["movies"] = gallery.compose("movies", _movies, run.movies)
    return found


def leading_figure(run: Run) -> str:
    """The name of the figure on the first screen."""
    if run.measurement:
        return "effects" if run.measurement["sentences"] else "autocorrelation"
    if run.contrast and contrast_charts.leading(run.contrast):
        return "contrasts"
    return file_name(run.conditions[0].name if run.conditions else None, "msd")


def condition_figures(run: Run, condition: Condition, gallery: Gallery, *, brief: bool) -> dict[str, Any]:
    """The `msd`, the `states`, and the `checks` that failed worst. `brief` draws only the first."""
    name, model, checks = condition.name, condition.model, condition.headline_checks
    found: dict[str, Any] = {"states": None, "checks": []}
    if checks:
        every = [checks, *(condition.checks[rival] for rival in _RIVALS if rival in condition.checks.keys() - {model})]
        caption = f"The measured MSD at each lag should lie in the band{f' ({name})' * (not run.alone)}. {_SHORTER}"
        found["msd"] = gallery.add(name, "msd", caption, check_charts.msd, every, "fitted model")
    else:
        caption = f"Dots are the given MSD at each lag. The band is the 95% interval of the curve of {model}."
        found["msd"] = gallery.add(name, "msd", caption, _bare_curve, condition.fit, run.units)
    if brief:
        return found
    fit = run.load(condition.fit)
    found["priors"] = repr(fit.priors)
    if fit.model.has("states") and fit.converged:
        found["states"] = gallery.add(name, "states", _stays(condition.fit["parameters"]), cell_charts.states, fit)
    if checks:
        failed = checks.table[~checks.table["passed"]].drop(["msd", "delta"], errors="ignore")
        for what in severity(failed).nlargest(_MOST_CHECKS).index:
            caption = "A check that is beyond its tolerance. The dots should lie mostly in the band."
            found["checks"].append(
                gallery.add(name, f"check_{what}", caption, check_charts.check, checks, what, True, "fitted model")
            )
    return found


def _stays(rows: dict[str, Any]) -> str:
    share = rows["slow_share"]
    slow, fast = (estimate(*map(rows[name].get, (*QUANTILES, "unit"))) for name in ("slow_stay", "fast_stay"))
    return (
        f"Cells are slow for {share['median']:.0%} of the time ({share['low']:.0%} to {share['high']:.0%}). A slow "
        f"stay lasts {slow} on average, and a fast one {fast}. The tracks are set apart for drawing."
    )


def _ratios(figure: Figure, contrast: Contrast) -> Drawn:
    count = len(contrast.changes)
    figure.set_size_inches(5.4, 1.25 + (0.2 if count <= 20 else 0.125) * count)
    axes = figure.subplots(1, len(contrast_charts.leading(contrast)), squeeze=False)[0]
    tables, caption = contrast_charts.ratios(list(axes), contrast)
    return {"": pd.concat(tables)}, caption


def _replicates(figure: Figure, contrast: Contrast) -> Drawn:
    names = [name for name in ("v0", "median_persistence") if (contrast.replicates["parameter"] == name).any()]
    figure.set_size_inches(9.5, 2.8 if len(contrast.changes) < 3 else 3.6)
    tables = {}
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        tables[name] = contrast_charts.replicates(ax, contrast, name)
        if name != names[-1] and (legend := ax.get_legend()):
            legend.remove()
    return tables, (
        "Each replicate, fitted on its own, with its 95% interval. Judge by these marks: the small dots are cells, "
        "and cells of one dish are not independent evidence."
    )


def _movies(figure: Figure, table: pd.DataFrame) -> Drawn:
    names, rows = [name for name in movies.SHOWN if name in table], np.arange(len(table))
    colours = list(np.where(table["odd"], style.RED, style.BLUE))
    figure.set_size_inches(9.5, 0.7 + 0.19 * len(table))
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        ax.hlines(rows, table[f"{name}_low"], table[f"{name}_high"], colors=colours)
        ax.scatter(table[name], rows, c=colours, s=18)
        ax.set(xscale="log", ylim=(len(table) - 0.4, -0.6))
        style.name_ticks(ax.yaxis, table["name"].tolist(), 44)
        ax.tick_params(labelleft=name == names[0])
        style.finish(ax, style.with_unit(movies.SHOWN[name], table.attrs["units"][name]))
    return {"": movies.headed(table)}, (
        "The median cell of each movie, with its 95% interval. Measured speed leaves out steps across gaps. "
        "Among three or more movies, one is red if it is "
        f"clearly over {movies.ODD_FACTOR} times above or below the middle one of its condition. Fitted values are "
        "shown where the model lets cells differ, and lean towards the condition's centre."
    )


def _bare_curve(ax: Axes, entry: dict[str, Any], units: dict[str, str]) -> pd.DataFrame:
    curve = pd.DataFrame(entry["msd"], dtype=float)
    ax.fill_between(curve["lag"], curve["low"], curve["high"], color=style.BLUE, alpha=0.22, linewidth=0)
    ax.loglog(curve["lag"], curve["predicted"], color=style.BLUE)
    ax.plot(curve["lag"], curve["measured"], "o", color=style.INK, markersize=3.5)
    labels = style.with_unit("Lag", units["time"]), style.with_unit("MSD", f"{units['space']}^2")
    style.finish(ax, *labels, "Mean squared displacement")
    return curve.rename(columns=lambda name: f"{name} [{units['time'] if name == 'lag' else units['space'] + '^2'}]")
