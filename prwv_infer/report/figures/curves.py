"""The curves that need no model: the MSD, the turning angles and the autocorrelation of steps."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.measurement.curves import MOST_DRAWN
from prwv_infer.measurement.quantities import QUANTITIES
from prwv_infer.report.figures import style
from prwv_infer.report.sentences import sizes
from prwv_infer.report.tables import headed
from prwv_infer.results.whole import Results

_MOST_BANDS = 4  # More would hide one another.


def series(ax: Axes, tables: Sequence[tuple[str | None, pd.DataFrame]], x: str, y: str, line: str) -> None:
    """For each of the first conditions, marks of `y`, a `line`, and if they are few a band from `low` to `high`."""
    drawn = tables[:MOST_DRAWN]
    for (name, table), (colour, marker) in zip(drawn, _looks(len(drawn)), strict=False):
        if len(drawn) <= _MOST_BANDS and "low" in table:
            ax.fill_between(table[x], table["low"], table["high"], color=colour, alpha=0.18, linewidth=0)
        ax.plot(table[x], table[line], color=colour, linewidth=0.9)
        label = f" {style.printable(name, 20)}" if drawn[1:] else None  # A leading _ would hide the entry.
        ax.plot(table[x], table[y], marker, color=colour, markersize=2.5, label=label)


def _looks(count: int) -> Iterator[tuple[str, str]]:
    return zip(style.colours(count), cycle(style.MARKERS), strict=False)


def _joined(tables: Sequence[tuple[str | None, pd.DataFrame]]) -> pd.DataFrame:
    whole = pd.concat([table for _, table in tables], ignore_index=True)
    whole.attrs = tables[0][1].attrs
    return headed(whole).assign(condition=[name for name, table in tables for _ in range(len(table))])


def msd_axes(ax: Axes, results: Results) -> None:
    """Label and scale the axes of an MSD."""
    ax.set(xscale="log", yscale="log" if ax.dataLim.y1 > 0 else "linear")
    style.finish(ax, style.with_unit("Lag", results.units.time), style.with_unit("MSD", f"{results.units.space}^2"))


def msd_and_turning(figure: Figure, results: Results) -> style.Drawn:
    """The MSD of each condition and, unless the tracks are 1-D, their turning angles."""
    msd = [(each.condition, each.msd) for each in results.curves]
    turning = [(each.condition, each.turning) for each in results.curves if each.turning is not None]
    figure.set_size_inches(style.PAGE_WIDTH / (1 if turning else 2), 2.6)
    first, *second = figure.subplots(1, 2 if turning else 1, squeeze=False)[0]
    series(first, msd, "lag", "msd", "msd")
    msd_axes(first, results)
    style.legend_above(figure, *first.get_legend_handles_labels())
    tables, caption = (
        {"a": _joined(msd)},
        "Mean squared displacement (MSD) against the lag, up to half the median track",
    )
    caption += ", with a 95% band from resampling cells." if len(msd) <= _MOST_BANDS else "."
    for ax in second:
        series(ax, turning, "centre", "density", "density")
        ax.set(xticks=range(0, 181, 45), ylim=(0, None))
        style.finish(ax, "Turning angle (degrees)", "Density (per degree)")
        style.letter(first, "a")
        style.letter(ax, "b")
        tables["b"] = _joined(turning)
        step = f"{results.interval:.3g} {results.units.time}"
        caption = f"(a) {caption} (b) The angles between successive steps of {step}; 0° is straight on."
    return tables, caption + style.shown(MOST_DRAWN, len(msd))


def autocorrelation(figure: Figure, results: Results) -> style.Drawn:
    """That of each condition, with the exponential whose decay time is the persistence."""
    measured = results.measurement
    assert measured is not None
    tables = [(name, measured.named[name].autocorrelation.iloc[1:]) for name in results.order]
    figure.set_size_inches((4.2, 2.6) if results.alone else (6.4, 3.2))
    ax, time = figure.subplots(), results.units.time
    ax.axvspan(*QUANTITIES["persistence"].times(measured.lags), color="#EFEFEF", linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    series(ax, tables, "lag", "measured", "fitted")
    ax.set_xlim(left=0)
    title = f"Persistence: {sizes.value(measured.of(results.order[0])['persistence'], results.units).value}"
    style.finish(ax, style.with_unit("Lag", time), "Autocorrelation", title if results.alone else "")
    if not results.alone:
        style.legend(ax, "upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    table = _joined(tables).rename(columns={"lag": f"lag [{time}]"})
    return {"": table}, (
        f"Autocorrelation of steps{' with its 95% band' if len(tables) <= _MOST_BANDS else ''}, and the exponential "
        f"over the shaded lags whose decay time is the persistence.{style.shown(MOST_DRAWN, len(tables))}"
    )


def bare_curve(ax: Axes, results: Results, msd: dict[str, object]) -> pd.DataFrame:
    """A given MSD curve, and the fit to it."""
    curve = pd.DataFrame(msd, dtype=float)
    series(ax, [(None, curve)], "lag", "measured", "predicted")
    msd_axes(ax, results)
    return with_units(curve, results)


def with_units(msd: pd.DataFrame, results: Results) -> pd.DataFrame:
    """A fitted MSD with units in its headers."""
    space, time = results.units
    return msd.rename(columns=lambda name: f"{name} [{time if name == 'lag' else f'{space}^2'}]")
