"""Figures. Each function draws on the matplotlib axes `ax`, or on a new figure. All but `theory` return the axes."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from prwv_infer.analysis.result import Analysis
from prwv_infer.errors import InputError
from prwv_infer.inference.result import Fit
from prwv_infer.report.effects import Effects
from prwv_infer.report.figures import cells, course, designs, forest, paths, space, style, superplots, tails
from prwv_infer.report.figures import checks as check_charts
from prwv_infer.report.figures import theory as theory_charts
from prwv_infer.results.checks import Checks
from prwv_infer.results.comparison import Comparison
from prwv_infer.results.contrast import Contrast
from prwv_infer.tracks import Tracks

__all__ = [
    "check",
    "comparison",
    "contrast",
    "effects",
    "flow",
    "msd",
    "population",
    "prior_posterior",
    "replicates",
    "rose",
    "tail_shape",
    "theory",
    "time_course",
    "tracks",
]
_MADE_BY = {
    Tracks: "read_tracks",
    Fit: "fit",
    Checks: "check",
    Comparison: "compare",
    Contrast: "contrast",
    Effects: "effects",
    Analysis: "analyse",
    pd.DataFrame: "tail_shape",
}
_SYMBOLS = {  # The paper's.
    **dict.fromkeys(("lambda", "λ", "rho", "ρ"), "persistence"),
    **dict.fromkeys(("sigma", "σ"), "noise"),
    **dict.fromkeys(("τp", "τ_p", "taup"), "tau_p"),
    **dict.fromkeys(("v_0", "speed"), "v0"),
    "δ": "delta",
    "D": "diffusion",
    "A": "autocorrelation",
    "MSD": "msd",
}


def tracks(tracks: Tracks, *, count: int = 30, ax: Axes | None = None) -> Axes:
    """Up to `count` tracks, moved to a common start. 3-D tracks are seen from above, and 1-D ones against time."""
    return _draw(paths.tracks, ax, _of(Tracks, tracks), count)


def rose(tracks: Tracks, *, bins: int = 18, ax: Axes | None = None) -> Axes:
    """How many tracks end in each direction of the x-y plane, by a sector's area. The dotted ring is an even spread."""
    return _draw(paths.rose, ax, _of(Tracks, tracks), bins)


def check(checks: Checks, name: str = "msd", *, ax: Axes | None = None) -> Axes:
    """One of the checks in `checks.table`: the data, and the median and 95% band of the simulated experiments."""
    return _draw(check_charts.check, ax, _of(Checks, checks), name)


def msd(checks: Checks | Iterable[Checks], *, ax: Axes | None = None) -> Axes:
    """The measured MSD against several models' predictions for the same tracks. The first model gets a band."""
    each = list(checks) if isinstance(checks, Iterable) else [checks]
    if not each:
        raise InputError("There are no checks to draw. Give one or more results of check.")
    return _draw(check_charts.msd, ax, [_of(Checks, one) for one in each])


def population(fit: Fit, name: str = "persistence", *, ax: Axes | None = None) -> Axes:
    """The law across cells of `persistence` (or `lambda`), `v0` or another of `fit.model.own`, with the cells' own.

    A cell's estimate is drawn towards the population's centre, so with short tracks their histogram is the narrower.
    """
    return _draw(cells.population, ax, _of(Fit, fit), _SYMBOLS.get(name, name))


def prior_posterior(fit: Fit, name: str, *, ax: Axes | None = None) -> Axes:
    """The prior and the posterior of one of the parameters in `fit.priors`, each scaled to a peak of 1."""
    return _draw(cells.prior_posterior, ax, _of(Fit, fit), _SYMBOLS.get(name, name))


def comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """How far each model falls short of the top one in predicting left-out cells, with two standard errors."""
    return _draw(check_charts.comparison, ax, _of(Comparison, comparison))


def contrast(contrast: Contrast, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A forest plot of the ratios to the reference, for one parameter or for all."""
    return _draw(forest.of_contrast, ax, _of(Contrast, contrast), parameter)


def replicates(contrast: Contrast, parameter: str = "v0", *, ax: Axes | None = None) -> Axes:
    """Cells within replicates within conditions. Cells are shown for `v0` and `median_persistence`, if these vary."""
    return _draw(superplots.of_contrast, ax, _of(Contrast, contrast), parameter)


def effects(effects: Effects, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The dishes against a design's number, factor or dose, with the fit, or else a forest plot of the conditions.

    By default it is of the most telling quantity.
    """
    answer, units = _of(Effects, effects)._answer, effects._units
    chart, strongest = answer.study.chart, sorted(answer.effects, key=lambda each: -each.strength)
    known = list(dict.fromkeys(chart.dishes["quantity"] if chart else (each.quantity for each in strongest)))
    if quantity is not None and quantity not in known:
        raise InputError(f'This figure has nothing on "{quantity}". Choose from {", ".join(known)}.')
    if chart:
        return _draw(designs.panel, ax, chart, quantity or designs.shown(chart)[0], units)
    return _draw(lambda ax: forest.panels([ax], answer.effects, [quantity or known[0]], units), ax)


def time_course(result: Analysis, quantity: str = "speed", *, ax: Axes | None = None) -> Axes:
    """The `speed`, a velocity such as `velocity_x`, or the number of `cells` against time, with any phases."""
    ax = _draw(course.panel, ax, _of(Analysis, result)._results, quantity)
    if not result._results.alone:
        style.legend(ax, "best")
    return ax


def flow(result: Analysis, movie: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The tracks of one movie where they lay, with the mean velocity of their cells and any target.

    `movie` is named as in `movies.csv`. The first twelve have a map, and by default the first is drawn.
    """
    return _draw(space.flow, ax, _of(Analysis, result)._results, movie)


def tail_shape(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The measured and predicted tail index q at each lag, from the table that `tail_shape` returns."""
    return _draw(tails.tail_shape, ax, _of(pd.DataFrame, table))


def theory(
    fit: Fit | Iterable[Fit], panel: str | None = None, *, lags: ArrayLike | None = None, ax: Axes | None = None
) -> Figure:
    """Figures 1, 3 and 4 of Azevedo and Rizzi, with the fitted tracks on them.

    Args:
        fit: A fit, or several to the same tracks. If PRW or PRW-V is not among them, it is fitted as the first was.
        panel: One panel to draw alone, on `ax` if that is given: `"msd"`, `"delta"`, `"diffusion"`,
            `"autocorrelation"`, `"persistence"`, `"components"` or `"distances"`.
        lags: Those of the components and distances; by default three, from one frame to a quarter of a track.
    """
    from matplotlib import pyplot

    fits = [_of(Fit, each) for each in (fit if isinstance(fit, Iterable) else [fit])]
    if panel is None:
        if ax is not None:
            raise InputError('The whole figure needs several axes. With ax, name one panel, such as panel="msd".')
        overlay = theory_charts.Overlay(fits, lags)
        overlay.complete()
        return overlay.draw_all(pyplot.figure(figsize=(11, 9.5), layout="constrained"))
    if (name := _SYMBOLS.get(panel, panel)) not in theory_charts.PANELS:
        raise InputError(f'There is no panel "{panel}". Choose from {", ".join(theory_charts.PANELS)}.')
    return _draw(theory_charts.Overlay(fits, lags).draw, ax, name).figure.figure  # A subfigure's is the whole one.


def _of(kind: type, value: Any) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"This figure needs the result of {_MADE_BY[kind]}, and was given a {type(value).__name__}.")
    return value


def _draw(chart: Callable[..., Any], ax: Axes | None, *arguments: Any) -> Axes:
    if ax is not None:
        chart(ax, *arguments)
        return ax
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(5, 3.6), layout="constrained")
    try:
        chart(ax, *arguments)
    except InputError:
        pyplot.close(figure)
        raise
    return ax
