"""Charts of a fit's estimates. Each draws on the axes and returns the numbers that it drew."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.inference.result import Fit
from prwv_infer.model import QUANTITIES
from prwv_infer.model.population import cell_parameters
from prwv_infer.report.figures import style
from prwv_infer.report.figures.paths import UP
from prwv_infer.report.tables import moving
from prwv_infer.words import name_of

_SCORES = np.linspace(-4, 4, 101)
# A law is drawn out to this normal score, but within these limits on the logarithm's distance from the median.
_SHOWN, _REACH = 2.8, (0.003, 7)


def states(ax: Axes, fit: Fit, count: int = 6) -> pd.DataFrame:
    """Some tracks of the longer half, side by side on one scale, with each step in the colour of its likelier state."""
    assert fit.tracks is not None
    data, (space, time) = fit.tracks, fit.units
    longer = np.flatnonzero(data.lengths >= np.median(data.lengths))
    chosen = np.unique(longer[np.linspace(0, len(longer) - 1, count).round().astype(int)])
    rows = [np.flatnonzero(data.cell == cell) for cell in chosen]
    points = np.c_[data.t, data.positions] if data.dims == 1 else data.positions[:, :2]
    paths = [points[row] - (points[row].min(axis=0) + points[row].max(axis=0)) / 2 for row in rows]
    pitch = 1.15 * np.max([np.ptp(path, axis=0) for path in paths], axis=0)
    paths = [path + pitch * (place % 3, place // 3) for place, path in enumerate(paths)]
    table = fit.states()
    fast = np.concatenate([table["fast"].to_numpy()[row[:-1]] + table["fast"].to_numpy()[row[1:]] > 1 for row in rows])
    steps = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])
    # A slow spell may go nowhere, and only a thick line with round ends shows it then.
    for name, these, colour, width in (("fast", fast, style.BLUE, 0.9), ("slow", ~fast, style.ORANGE, 2.6)):
        lines = LineCollection(list(steps[these]), colors=colour, linewidths=width, capstyle="round", label=name)
        ax.add_collection(lines)
    ax.set_aspect("equal" if data.dims > 1 else "auto", adjustable="datalim")
    ax.autoscale_view()
    axes = (("Time", time), ("x", space)) if data.dims == 1 else (("x", space), ("y", space))
    x, y = style.with_unit(*axes[0]), style.with_unit(*axes[1]) + UP * (data.dims > 1)
    style.finish(ax, x, y, f"{len(chosen)} tracks by state")
    style.legend(ax, "lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)
    drawn = {f"{label} [{unit}]": column for (label, unit), column in zip(axes, np.vstack(paths).T, strict=True)}
    return table.iloc[np.concatenate(rows)].rename(columns={"t": f"t [{time}]"}).assign(**drawn)


def law_quantiles(fit: Fit, name: str, levels: Sequence[float]) -> FloatArray:
    """The values of `name` below which these shares of the population's cells lie."""
    return np.exp(np.interp(special.ndtri(levels), _SCORES, np.median(_log_quantiles(fit, name), axis=0)))


def population(ax: Axes, fit: Fit, name: str) -> pd.DataFrame:
    """The fitted law of a quantity that varies between cells, over a histogram of the cells' own estimates."""
    if name not in QUANTITIES:
        raise InputError(f'There is no quantity "{name}". Choose from {", ".join(fit.model.own) or "persistence, v0"}.')
    if name not in fit.model.own:
        remedy = f"Choose from {', '.join(fit.model.own)}" if fit.model.own else "Fit a model such as prw-vs"
        raise InputError(f'In the model {fit.model}, "{name}" does not vary between cells. {remedy}.')
    logs = _log_quantiles(fit, name)
    first, centre, last = np.interp([-_SHOWN, 0, _SHOWN], _SCORES, np.median(logs, axis=0))
    first, last = centre - np.clip(centre - first, *_REACH), centre + np.clip(last - centre, *_REACH)
    own = np.log(fit.cells().loc[moving, name].to_numpy() + 1e-300) if fit.likelihood == "tracks" else np.empty(0)
    edges = np.linspace(own.min(initial=first), own.max(initial=last), 121)
    x = (edges[1:] + edges[:-1]) / 2
    below = special.ndtr([np.interp(edges, row, _SCORES) for row in logs])
    densities = np.log(10) * np.diff(below) / np.diff(edges)
    density, (low, high) = densities.mean(axis=0), np.quantile(densities, [0.025, 0.975], axis=0)
    unit = QUANTITIES[name].unit(fit.units)
    table = pd.DataFrame({f"{name} [{unit}]": np.exp(x), "density per decade": density, "low": low, "high": high})
    if len(own):
        heights = np.log(10) * np.histogram(own, edges[::5], density=True)[0]
        ax.stairs(heights, np.exp(edges[::5]), fill=True, color="#CFCFCF", label="cells' own estimates")
        table["cells' own estimates"] = np.repeat(heights, 5)
    ax.fill_between(np.exp(x), low, high, color=style.BLUE, alpha=0.22, linewidth=0)
    ax.plot(np.exp(x), density, color=style.BLUE, label="population, 95% band")
    ax.set_xscale("log")
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    title = f"{name_of(name).split()[0]} across cells"
    style.finish(ax, style.with_unit(name_of(name), unit), "Density (per decade)", title)
    style.legend(ax, "upper right")
    return table


def _log_quantiles(fit: Fit, name: str) -> FloatArray:
    """The logarithm of a cell's `name` at each of `_SCORES`, with a row for each of some draws.

    It is a rising function of one weighted sum of the cell's scores, so its quantiles lie along the steepest direction.
    """
    every = slice(None, None, max(len(fit.draws("v0")) // 400, 1))
    values = {each: fit.draws(each)[every, None] for each in fit.model.parameters}

    def logs(scores: FloatArray) -> FloatArray:
        return np.log(cell_parameters(fit.model, values, scores)[name] + 1e-300)

    nudges = 0.01 * np.eye(len(fit.model.varying))[None]
    slopes = logs(nudges) - logs(-nudges)
    direction = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    return logs(_SCORES[:, None] * direction[:, None])


def prior_posterior(ax: Axes, fit: Fit, name: str) -> pd.DataFrame:
    """A parameter's prior and posterior, each scaled to a peak of 1. Drift's movies and axes are pooled."""
    if name not in fit.priors.free:
        raise InputError(f'This fit has no prior on "{name}". Choose from {", ".join(fit.priors.free)}.')
    log = name not in ("correlation", "drift")

    def scaled(values: FloatArray) -> FloatArray:
        return np.log(np.maximum(values, 1e-300)) if log else values

    draws = scaled(fit.draws(name).ravel())
    inner = np.quantile(draws, [0.001, 0.999])
    ends = np.concatenate([scaled(fit.priors.quantile(name, [0.02, 0.98])), inner])
    counts, edges = np.histogram(draws, 24, tuple(inner))
    centres = (edges[1:] + edges[:-1]) / 2
    x = np.union1d(np.linspace(ends.min(), ends.max(), 80), [*centres, edges[0], edges[-1]])
    values = np.exp(x) if log else x
    prior = fit.priors.logpdf(name, values) + log * x
    prior = np.exp(prior - prior.max())
    posterior = np.interp(x, [edges[0], *centres, edges[-1]], [0, *counts / counts.max(), 0])
    ax.plot(values, prior, "--", color=style.ORANGE, label="prior")
    ax.fill_between(values, posterior, color=style.BLUE, alpha=0.75, linewidth=0.6, label="posterior")
    ax.set_xscale("log" if log else "linear")
    ax.set_ylim(0, 1.35)
    ax.set_yticks([0, 0.5, 1])
    unit = QUANTITIES[name].unit(fit.units)
    style.finish(ax, style.with_unit(name_of(name), unit), "Density (peak = 1)")
    style.legend(ax, "upper center", ncols=2)
    return pd.DataFrame({f"{name} [{unit}]" if unit else name: values, "prior": prior, "posterior": posterior})
