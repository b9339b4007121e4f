"""The figure of the fits for a paper: tracks, the MSD with its fit, the spread between cells, and the effects."""

import math
from collections.abc import Iterator, Sequence
from string import ascii_lowercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.measurement.curves import MOST_DRAWN
from prwv_infer.measurement.movies import SPEED
from prwv_infer.report import tables
from prwv_infer.report.figures import cells, curves, forest, paths, style, superplots
from prwv_infer.report.sentences.wording import listed
from prwv_infer.results.fits import Verdict
from prwv_infer.results.folder import Saved
from prwv_infer.results.whole import Results

_RANGE = (0.5, 0.1, 0.9)


def draw(figure: Figure, results: Results, folder: Saved) -> style.Drawn:
    """Fill `figure`, and return the numbers by panel and the caption."""
    verdicts = sorted(results.fits.verdicts, key=lambda each: results.order.index(each.condition))
    shown, own = verdicts[: style.MOST_ROWS], tables.cell_values(results)
    spread = [name for name in superplots.TITLES if name in own and len(own) > 1]
    effects = [] if results.study.chart else results.asked or [each for each in results.effects if each.fitted]
    quantities = results.measurement.quantities if results.measurement else forest.fitted(effects, results.fits.changes)
    tiled = [each for each in results.curves if each.paths is not None]
    columns = len(tiled) if len(tiled) < 3 else math.ceil(math.sqrt(len(tiled)))
    pitch = 0.26 if len(shown) <= 8 else 0.13  # Of the rows of conditions, in inches.
    rows = [(count, 0.75 + pitch * len(shown)) for count in (len(spread), len(quantities) if effects else 0) if count]
    heights = [2.5 if len(tiled) < 5 else 3.2, *(1.9 if results.alone else height for _, height in rows)]
    figure.set_size_inches(style.PAGE_WIDTH, sum(heights))
    top, *lower = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    left, right = top.subplots(1, 2, width_ratios=(1 if results.alone else 1.5, 1))
    axes = [[left], [right], *(row.subplots(1, n, squeeze=False)[0] for row, (n, _) in zip(lower, rows, strict=True))]
    parts = [paths.tiles(left, tiled, results.units, results.data.dims, columns), _msd(right, results, verdicts)]
    if spread:
        parts.append(_spread(axes[2], results, folder, shown, own, spread))
    if effects and quantities:
        parts.append(forest.panels(axes[-1], effects, quantities, results.units))
    drawn, captions, letters = dict[str, pd.DataFrame](), [], iter(ascii_lowercase)
    for own_axes, (own_tables, words) in zip(axes, parts, strict=True):
        lettered = {next(letters): table for table in own_tables}
        for ax, letter in zip(own_axes, lettered, strict=True):
            style.letter(ax, letter)
        drawn |= lettered
        captions.append(f"({', '.join(lettered)}) {words}")
    return drawn, " ".join([_opening(results, verdicts), *captions, *_cautions(results, verdicts)])


def _opening(results: Results, verdicts: Sequence[Verdict]) -> str:
    counts = [f"{each.cells:,}" if results.alone else f"{each.cells:,} in {each.condition}" for each in verdicts]
    if len(verdicts) > 8:
        ends = dict.fromkeys(f"{end(each.cells or 0 for each in verdicts):,}" for end in (min, max))
        counts = [f"{' to '.join(ends)} in each of {len(verdicts)} conditions"]
    frames = f"{results.interval:.3g} {results.units.time}"
    return f"Motility of cells tracked in {results.data.dims}-D every {frames}. Tracks: {listed(counts)}."


def _cautions(results: Results, verdicts: Sequence[Verdict]) -> Iterator[str]:
    for words, group in {
        "An offset that the cells shared in each frame was taken from the fitted tracks": [
            x for x in verdicts if x.steadied
        ],
        "The autocorrelation does not bear out the fitted spread in persistence": [
            each for each in verdicts if each.between == "disputed"
        ],
        "The fit did not converge": [each for each in verdicts if not results.fits.quoted(each).converged],
        "The model did not pass all the checks that bear on its estimates": [each for each in verdicts if each.misfits],
        "Persistence was not resolved by the frame interval, so fitted speed and persistence depend on the priors": [
            each for each in verdicts if not each.comparison.resolved
        ],
    }.items():
        if group:
            where = listed([str(each.condition) for each in group]) if len(group) < 4 else f"{len(group)} conditions"
            yield f"{words} in {where}." if len(group) < len(verdicts) else f"{words}."


def _msd(ax: Axes, results: Results, verdicts: Sequence[Verdict]) -> style.Part:
    fitted = [(each.condition, pd.DataFrame(each.msd[each.model], dtype=float)) for each in verdicts]
    banded = len(fitted) <= 2
    curves.series(ax, [(n, x if banded else x.drop(columns="low")) for n, x in fitted], "lag", "measured", "predicted")
    curves.msd_axes(ax, results)
    if 1 < len(fitted) <= 4:  # A longer legend would cover the curves.
        style.legend(ax, "best", handletextpad=0, labelspacing=0.2, borderpad=0)
    models = {each.condition: each.model for each in verdicts}
    table = pd.concat(
        curves.with_units(own, results).assign(condition=name, model=models[name]) for name, own in fitted
    )
    return [table], (
        "Mean squared displacement (MSD) against the lag, the time between two positions, up to half the median "
        "track. Marks are measured. The line is the prediction of the model fitted to whole tracks"
        f"{', and the band holds 95% of the experiments simulated from it' if banded else ''}."
        f"{' Colours are as in (a).' if len(fitted) > 4 else ''}{style.shown(MOST_DRAWN, len(fitted))}"
    )


def _spread(
    axes: Sequence[Axes], results: Results, folder: Saved, shown: Sequence[Verdict], own: pd.DataFrame, names: list[str]
) -> style.Part:
    drawn, fits = [], {each.condition: results.fits.quoted(each) for each in shown}
    for ax, name in zip(axes, names, strict=True):
        if results.alone and name != SPEED:
            drawn.append(cells.population(ax, folder.fit(fits[shown[0].condition]), name))
            ax.set_title("", loc="left")
        else:
            table, bars = own.filter(["condition", "replicate", "track"]).assign(value=own[name]).dropna(), []
            for condition, values in table.groupby(table["condition"] if "condition" in table else [""] * len(table)):
                if fit := fits.get(condition or None):
                    bar = (
                        values["value"].quantile(_RANGE)
                        if name == SPEED
                        else cells.law_quantiles(folder.fit(fit), name, _RANGE)
                    )
                    bars.append((condition, *bar))
            table = pd.concat([table, pd.DataFrame(bars, columns=["condition", "value", "low", "high"])])
            superplots.superplot(ax, list(fits), table)
            drawn.append(table.rename(columns={"low": "10%", "high": "90%"}).assign(unit=own.attrs["units"][name]))
        style.finish(ax, style.with_unit(superplots.TITLES[name], own.attrs["units"][name]), ax.get_ylabel())
    words = [
        f"Spread between cells in {listed([superplots.TITLES[name].lower() for name in names])}.",
        "Dots are cells, coloured by any replicates, and bars show the median and the central 80% of the cells.",
    ]
    if "v0" in names:
        words.append("v0 is here each cell's own root mean square speed along one axis.")
    if names[1:]:
        what = "A blue curve, with its 95% band, is" if results.alone else "Bars of fitted values come from"
        words.append(f"{what} the law fitted to the population; single cells' estimates are drawn towards its centre.")
        if any("stuck_share" in each.parameters for each in fits.values()):
            words.append("Stuck cells have no fitted values.")
    return drawn, " ".join(words)
