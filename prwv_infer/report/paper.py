"""The figure for a paper: tracks, the MSD with its fit, the spread between cells, and the contrasts."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure, SubFigure

from prwv_infer.report import cell_charts, contrast_charts, measured_charts, movies, style
from prwv_infer.report.alerts import misfit
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.wording import listed
from prwv_infer.statistics.motility import QUANTITIES

_COLOURS = (style.INK, *style.COLOURS, style.GREY)
_MARKERS = f"{style.MARKERS}p"
_TRACKS, _TRACKS_WIDTH = 30, 3.5  # The tracks of a condition, and the inches across those of all.
_RANGE = (0.1, 0.5, 0.9)
# The numbers of some panels, and what the caption says of them.
type Part = tuple[list[pd.DataFrame], str]


def draw(figure: Figure, run: Run) -> tuple[dict[str, pd.DataFrame], str]:
    """Fill `figure`, and return the numbers by panel and the caption."""
    reference = run.contrast.reference if run.contrast else None
    order = sorted(range(len(run.conditions)), key=lambda index: run.conditions[index].name != reference)
    shown, cells = [run.conditions[index] for index in order], [run.cells[index] for index in order]
    spread = [name for name in movies.SHOWN if any(name in own and len(own) > 1 for own in cells)]
    measured = bool(run.effects and not run.chart)
    ratios = QUANTITIES if measured else contrast_charts.leading(run.contrast) if run.contrast and not run.chart else []
    pitch = 0.2 if len(shown) <= len(_COLOURS) else 0.11  # Of the rows of conditions, in inches.
    heights = [
        max(2.5, 0.7 + _TRACKS_WIDTH / _columns(len(shown)) * math.ceil(len(shown) / _columns(len(shown))))
        if len(shown) > 3
        else 2.5,
        *[1.9 if len(shown) == 1 else 0.75 + pitch * len(shown)] * bool(spread),
    ]
    heights += [0.6 + pitch * len(shown)] * bool(ratios)
    figure.set_size_inches(style.PAGE_WIDTH, sum(heights))
    top, *rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    left, right = top.subfigures(1, 2, width_ratios=(1 if len(shown) == 1 else 1.5, 1))
    letters = iter(ascii_lowercase)

    counts = [1, *(len(names) for names in (spread, ratios) if names)]
    axes = [list(row.subplots(1, n, squeeze=False).flat) for row, n in zip([right, *rows], counts, strict=True)]
    parts = [_tracks(left, run, shown), _msd(axes[0][0], run, shown)]
    parts += [_spread(axes[1], run, shown, cells, spread)] if spread else []
    if measured:
        parts.append(measured_charts.ratio_panels(axes[-1], run))
    elif run.contrast and ratios:
        parts.append(contrast_charts.ratios(axes[-1], run.contrast))
    tables, captions = dict[str, pd.DataFrame](), []
    for own_axes, (own_tables, words) in zip([left.axes[:1], *axes], parts, strict=True):
        own = {next(letters): table for table in own_tables}
        for ax, letter in zip(own_axes, own, strict=True):
            _letter(ax, letter)
        tables |= own
        captions.append(f"({', '.join(own)}) {words}")
    return tables, " ".join([_opening(run, shown), *captions, *_cautions(shown)])


def _letter(ax: Axes, letter: str) -> None:
    where: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right"}
    ax.annotate(letter, (0, 1), (-7, 6), fontsize=9, fontweight="bold", **where)


def _opening(run: Run, shown: Sequence[Condition]) -> str:
    counts = [f"{each.cells:,}" + f" in {each.name}" * (not run.alone) for each in shown]
    if len(shown) > len(_COLOURS):
        sizes = sorted({each.cells or 0 for each in shown})
        counts = [
            f"{' to '.join(dict.fromkeys(f'{n:,}' for n in (sizes[0], sizes[-1])))} in each of {len(shown)} conditions"
        ]
    frames = f"{run.interval:.3g} {run.units['time']}"
    return f"Motility of cells tracked in {run.data['dims']}-D every {frames}. Tracks: {listed(counts)}."


def _cautions(shown: Sequence[Condition]) -> Iterator[str]:
    for words, group in {
        "An offset that the cells shared in each frame was taken from the tracks": [e for e in shown if e.steadied],
        "The fit did not converge": [each for each in shown if not each.fit["converged"]],
        "The model did not pass all the checks that bear on its estimates": [each for each in shown if misfit(each)],
        "Persistence was not resolved by the frame interval, so fitted speed and persistence depend on the priors": [
            each for each in shown if not each.comparison.resolved
        ],
    }.items():
        if group:
            where = listed([str(each.name) for each in group]) if len(group) < 4 else f"{len(group)} conditions"
            yield words + f" in {where}" * (len(group) < len(shown)) + "."


def _columns(count: int) -> int:
    """Of the panels of tracks."""
    return count if count < 4 else math.ceil(math.sqrt(count) * 1.15)


def _colours(count: int) -> Sequence[Any]:
    """One for each condition. Where they are too many to tell apart, they run through a scale."""
    if count <= len(_COLOURS):
        return _COLOURS
    return [style.INK, *(to_hex(colour) for colour in colormaps["viridis"](np.linspace(0.1, 0.85, count - 1)))]


def _tracks(panel: SubFigure, run: Run, shown: Sequence[Condition]) -> Part:
    columns = _columns(len(shown))
    grid = panel.add_gridspec(math.ceil(len(shown) / columns), columns)
    axes, tables, dims = [], [], run.data["dims"]
    for place, (each, colour) in enumerate(zip(shown, _colours(len(shown)), strict=False)):
        ax, data = panel.add_subplot(grid[divmod(place, columns)]), run.load(each.fit).tracks
        assert data is not None
        tables.append(cell_charts.tracks(ax, data, _TRACKS, None if len(shown) == 1 else colour))
        name = "Tracks" if run.alone else style.printable(each.name, 64 // max(columns, 2))
        ax.set_title(name, loc="left", fontsize="medium" if columns < 5 else "small", y=1.0, parse_math=False)
        labels = ax.get_xlabel(), ax.get_ylabel()
        if len(shown) > 1:
            ax.set(xlabel="", ylabel="")
            ax.tick_params(labelleft=place % columns == 0, labelbottom=place + columns >= len(shown))
        axes.append(ax)
    table = pd.concat(tables)
    x, y = (1.05 * table.iloc[:, column].abs().max() for column in (-2, -1))
    for ax in axes:
        ax.set(xlim=(0, x) if dims == 1 else (-max(x, y), max(x, y)), adjustable="box")
        ax.set_ylim((-y, y) if dims == 1 else ax.get_xlim())
        if columns < 3:
            ax.locator_params(nbins=4)
        else:  # Ticks near the edges would run into those of the next panel.
            for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
                axis.set_ticks(
                    [0, float(f"{0.6 * high:.1g}")] if columns < 6 or low == 0 else [float(f"{0.6 * high:.1g}")]
                )
    if len(shown) > 1:
        panel.supxlabel(labels[0], fontsize="medium", parse_math=False)
        panel.supylabel(labels[1], fontsize="medium", parse_math=False)
    view = {1: ", against time", 2: ", with y upwards", 3: ", seen along z, with y upwards"}[dims]
    each_of = " of each condition" * (len(shown) > 1)
    return [table], f"Up to {_TRACKS} tracks{each_of}, taken evenly from the list and moved to a common start{view}."


def _msd(ax: Axes, run: Run, shown: Sequence[Condition]) -> Part:
    time, area, tables = run.units["time"], f"{run.units['space']}^2", []
    for each, colour, marker in zip(shown, _colours(len(shown)), cycle(_MARKERS), strict=False):
        curve, line = pd.DataFrame(each.fit["msd"], dtype=float), style.BLUE if len(shown) == 1 else colour
        if len(shown) <= 2:
            ax.fill_between(curve["lag"], curve["low"], curve["high"], color=line, alpha=0.18, linewidth=0)
        ax.loglog(curve["lag"], curve["predicted"], color=line, linewidth=0.9)
        label = f" {style.printable(each.name, 20)}"  # A leading _ would hide the entry.
        ax.plot(curve["lag"], curve["measured"], marker, color=colour, markersize=2.5, label=label)
        curve.columns = [f"{name} [{time if name == 'lag' else area}]" for name in curve]
        tables.append(curve.assign(condition=each.name, model=each.model))
    style.finish(ax, style.with_unit("Lag", time), style.with_unit("MSD", area), "Mean squared displacement")
    if 1 < len(shown) <= 4:  # A longer legend would cover the curves.
        style.legend(ax, "best", handletextpad=0, labelspacing=0.2, borderpad=0)
    band = ", and the band holds 95% of the experiments simulated from it" * (len(shown) <= 2)
    return [pd.concat(tables)], (
        "Mean squared displacement (MSD) against the lag, the time between two positions, up to half the median "
        f"track. Marks are measured. The line is the prediction of the fitted model{band}."
        + " Colours are as in (a)."
        * (len(shown) > 4)
    )


def _spread(
    axes: Sequence[Axes], run: Run, shown: Sequence[Condition], cells: Sequence[pd.DataFrame], names: Sequence[str]
) -> Part:
    tables = []
    for ax, name in zip(axes, names, strict=True):
        unit = next(own.attrs["units"][name] for own in cells if name in own)
        if len(shown) > 1:
            tables.append(_strips(ax, run, shown, cells, name).assign(unit=unit))
            style.name_ticks(
                ax.yaxis, [each.name for each in shown], 24, fontsize="small" if len(shown) > 8 else "medium"
            )
            ax.tick_params(labelleft=ax is axes[0])
        elif name == "step_speed":
            counts, edges = np.histogram(cells[0][name].dropna(), "sturges")
            ax.stairs(counts, edges, fill=True, color="#CFCFCF")
            ax.set_ylabel("Cells")
            tables.append(pd.DataFrame({f"from [{unit}]": edges[:-1], f"to [{unit}]": edges[1:], "cells": counts}))
        else:
            tables.append(cell_charts.population(ax, run.load(shown[0].fit), name))
        style.finish(ax, style.with_unit(movies.SHOWN[name], unit), ax.get_ylabel())
        ax.set_title("", loc="left")
    words = f"Spread between cells in {listed([movies.SHOWN[name].lower() for name in names])}."
    words += " Measured speed is path length over time, without steps across gaps."
    words += " v0 is the root mean square speed along one axis." * ("v0" in names)
    if len(shown) > 1:
        words += " Dots are cells, and bars show the median and the central 80% of the cells."
    if names[1:]:
        words += " Stuck cells have no fitted values." * any("stuck_share" in e.fit["parameters"] for e in shown)
        drawn = "Bars of fitted values come from" if len(shown) > 1 else "A blue curve, with its 95% band, is"
        words += f" {drawn} the law fitted to the population; single cells' estimates are drawn towards its centre."
        if any(name not in own for name in names for own in cells):
            words += " A lone mark means that the model gives all the cells one value."
    return tables, words


def _strips(ax: Axes, run: Run, shown: Sequence[Condition], cells: Sequence[pd.DataFrame], name: str) -> pd.DataFrame:
    """A row for each condition: its cells, and a bar for the population."""
    parts = []
    for row, (each, own, colour) in enumerate(zip(shown, cells, _colours(len(shown)), strict=False)):
        if name in own:
            # Multiples of the golden ratio spread the dots evenly, with no need for a seed.
            y = row + 0.6 * (np.arange(len(own)) * 0.618034 % 1 - 0.5)
            dots: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0, "rasterized": len(own) > 500}
            ax.plot(own[name], y, ".", color=colour, alpha=0.45 if len(own) < 500 else 0.2, **dots)
            parts.append(own[["track"]].assign(condition=each.name, value=own[name]))
            measured = name == "step_speed"
            bar = (
                own[name].quantile(_RANGE) if measured else cell_charts.law_quantiles(run.load(each.fit), name, _RANGE)
            )
        elif each.fit["converged"]:
            bar = [each.fit["parameters"]["v0" if name == "v0" else "median_persistence"]["median"]] * 3
        else:
            continue
        low, middle, high = bar
        ax.plot([low, high], [row, row], color=style.INK, linewidth=1)
        ax.plot(middle, row, "o", color="white", markeredgecolor=style.INK, markersize=3.5)
        parts.append(pd.DataFrame([{"condition": each.name, "value": middle, "10%": low, "90%": high}]))
    ax.set(xscale="log", ylim=(len(shown) - 0.4, -0.6))
    return pd.concat(parts).reindex(columns=["condition", "track", "value", "10%", "90%"])
