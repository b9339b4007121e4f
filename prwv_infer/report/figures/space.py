"""Maps of the movies, and motion against distance."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from prwv_infer.errors import InputError
from prwv_infer.measurement.curves import MOST_DRAWN
from prwv_infer.measurement.quantities import defined
from prwv_infer.measurement.space import Map
from prwv_infer.report.figures import style
from prwv_infer.report.sentences.wording import capitalised, first_few, listed
from prwv_infer.results.whole import Results
from prwv_infer.words import number, printed_unit

_NEIGHBOURS, _MOST_BANDS, _COLUMNS = "neighbour_correlation", 8, 3
_LEAST_ARROW = 0.3  # The share of the cells' speed that fills a square, so that chance gives only short arrows.


def maps(figure: Figure, results: Results, most: int) -> style.Drawn:
    """The first movies, with arrows on one scale."""
    shown, count = results.maps[:most], len(results.targets) or len(results.maps[:most])
    rows, columns = math.ceil(len(shown) / _COLUMNS), min(len(shown), _COLUMNS)
    side = 3.8 if columns < _COLUMNS else 3.1
    axes = style.panels(figure, rows, columns, (0.3 + side * columns, (side - 0.2) * rows), 0.3, 0.25).ravel()
    tables = [_map(ax, each, results, _longest(results, shown)) for ax, each in zip(axes, shown, strict=False)]
    for ax in axes[len(shown) :]:
        ax.remove()
    unit, targets = printed_unit("/".join(results.units)), [results.targets.get(each.movie) for each in shown]
    caption = (
        "Some tracks where they lay, with a dot at their start and y downwards. An arrow is the mean velocity "
        f"of all the cells around it, and would reach the next at {number(_longest(results, shown), 2)} {unit}."
    )
    if any(targets):
        band = ", and the empty band that was found is shaded" * any(bool(x and x.width) for x in targets)
        caption += f" The target is red{band}."
    return {"": pd.concat(tables)}, caption + (
        f" These are {len(shown)} of the {count} movies." if count > len(shown) else ""
    )


def flow(ax: Axes, results: Results, movie: str | None) -> None:
    """One movie, by default the first."""
    known = {each.movie: each for each in results.maps}
    if not known:
        raise InputError("These results have no map, which needs tracks in two dimensions. Run the analysis again.")
    if movie is not None and movie not in known:
        raise InputError(f'There is no map of "{movie}". These results have: {first_few(known, len(known))}.')
    chosen = results.maps[0] if movie is None else known[movie]
    _map(ax, chosen, results, _longest(results, [chosen]))


def _longest(results: Results, shown: Sequence[Map]) -> float:
    assert results.measurement is not None
    speed = np.mean([results.measurement.of(name)["speed"].value for name in results.conditions])
    lengths = [length for each in shown for length in np.hypot(each.arrows["u"], each.arrows["v"])]
    return float(np.nanmax([_LEAST_ARROW * speed, *lengths]) or 1)


def _map(ax: Axes, own: Map, results: Results, longest: float) -> pd.DataFrame:
    places, arrows = own.paths[["x", "y"]].to_numpy(), own.arrows
    lines = np.split(places, np.flatnonzero(own.paths["track"] != own.paths["track"].shift())[1:])
    ax.add_collection(LineCollection(lines, colors=style.SKY, linewidths=0.7))
    ax.plot(*np.transpose([line[0] for line in lines]), "o", color=style.BLUE, markersize=2.2, markeredgewidth=0)
    if len(arrows):
        vectors = (arrows[name].to_numpy(float) for name in "xyuv")
        ax.quiver(
            *vectors, angles="xy", scale_units="xy", scale=longest / own.side, color=style.INK, width=0.006, zorder=3
        )
    seen = [places]
    if target := results.targets.get(own.movie):
        point = np.array(target.point[:2])
        if target.normal:
            normal, along = np.array(target.normal), np.array([-target.normal[1], target.normal[0]])
            ends = point + np.outer(np.quantile((places - point) @ along, [0, 1]), along)
            half = normal * target.width / 2
            ax.fill(*np.vstack([ends + half, ends[::-1] - half]).T, color=style.RED, alpha=0.12, linewidth=0)
            ax.plot(*ends.T, color=style.RED, linewidth=1.2)
            seen.append(ends)
        else:
            ax.plot(*point, "X", color=style.RED, markersize=7, zorder=4)
            seen.append(point[None])
    low, high = np.vstack(seen).min(axis=0) - own.side / 4, np.vstack(seen).max(axis=0) + own.side / 4
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    title = style.printable(own.movie) if results.maps[1:] else ""
    style.finish(ax, style.with_unit("x", results.units.space), style.with_unit("y", results.units.space), title)
    return arrows.assign(movie=own.movie)


def profiles(figure: Figure, results: Results) -> style.Drawn:
    """Those against the distance from any target, and then the correlation of neighbours."""
    assert results.profiles is not None
    names = sorted(results.profiles["quantity"].unique(), key=lambda name: name == _NEIGHBOURS)
    size = (9.6 if names[1:] else 6.0, 2.9)
    axes, drawn = style.panels(figure, 1, len(names), size, 0.25 if results.alone else 0.6)[0], {}
    shown = results.order[:MOST_DRAWN]
    for ax, name, letter in zip(axes, names, "abcd", strict=False):
        drawn[letter] = table = results.profiles[results.profiles["quantity"] == name]
        for condition, colour in zip(shown, style.colours(len(shown)), strict=False):
            own = table if condition is None else table[table["condition"] == condition]
            x, value, low, high = (own[column].to_numpy(float) for column in ("distance", "value", "low", "high"))
            if len(results.conditions) <= _MOST_BANDS:
                ax.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
            ax.plot(
                x, value, color=colour, linewidth=1.1, label=f" {style.printable(condition, 20)}" if shown[1:] else None
            )
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.set_xscale("log" if name == _NEIGHBOURS else "linear")
        x_label = style.with_unit(
            "Distance apart" if name == _NEIGHBOURS else "Distance from target", results.units.space
        )
        title = capitalised(defined(name).title).removesuffix(" the target")
        style.finish(ax, x_label, style.with_unit(title, defined(name).unit_in(results.units)))
    style.legend_above(figure, *axes[0].get_legend_handles_labels())
    parts = (
        [f"{listed([defined(x).title for x in names if x != _NEIGHBOURS])} against the distance from it"]
        if results.targets
        else []
    )
    parts += ["the correlation of two cells' steps against the distance between them"] * (_NEIGHBOURS in names)
    bands = " Bands are 95% intervals." if len(results.conditions) <= _MOST_BANDS else ""
    return drawn, f"{capitalised(', and '.join(parts))}.{bands}{style.shown(MOST_DRAWN, len(results.conditions))}"
