"""The result of `validate`, its words and its figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prwv_infer.model import QUANTITIES
from prwv_infer.report.figures import style
from prwv_infer.studies.ranks import LEVEL
from prwv_infer.studies.scorecard import MOST_FAILED, Scorecard
from prwv_infer.studies.trials import Study
from prwv_infer.words import for_stdout, number

_COLUMNS = 3
_FORMATS = {"bias": "{:+.3f}", "coverage_50": "{:.0%}", "coverage_95": "{:.0%}", "p_value": "{:.2g}"}


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Scorecard):
    """A `Scorecard` with `sentences` that give the verdict and what was done. Get one from `validate`."""

    sentences: tuple[str, ...]

    @classmethod
    def _of(cls, card: Scorecard, notes: Sequence[str]) -> "Validation":
        count, failed = len(card.experiments), card.experiments[card.experiments["status"] != "converged"]
        sentences = [_verdict(card.priors is not None, card.table, card.passed), *notes, _failures(failed, count)]
        if card.picked:
            sentences.append(f"Picked as best: {', '.join(f'{name} in {n}' for name, n in card.picked.items())}.")
        if card.passed and count < 100:
            sentences.append(f"{count} experiments reveal only gross errors. Use 100 or more for a firm answer.")
        return cls(**vars(card), sentences=tuple(sentences))

    def plot(self, figure: Figure | None = None) -> Figure:
        """A panel for each quantity: its ranks for a calibration, and its intervals for a recovery."""
        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure(layout="constrained")
        draw = intervals if self.priors is None else rank_plot
        rows = max(math.ceil(len(self.table) / _COLUMNS), 1)
        figure.set_size_inches(3.4 * _COLUMNS, 2.5 * rows)
        for place, quantity in enumerate(self.table.index, 1):
            draw(self, quantity, figure.add_subplot(rows, _COLUMNS, place))
        return figure

    def _shown(self) -> pd.DataFrame:
        def text(column: pd.Series) -> pd.Series:
            form = _FORMATS.get(str(column.name), "{:.3f}")
            return column.map(lambda value: "-" if np.isnan(value) else form.format(value))

        return self.table.apply(text)

    def _priors(self) -> list[str]:
        return [] if self.priors is None else [f"The truths came from these priors:\n{self.priors!r}"]

    def __repr__(self) -> str:
        table = [] if self.table.empty else [self._shown().to_string(index_names=False)]
        return for_stdout("\n\n".join(["\n".join(self.sentences), *table, *self._priors()]))

    def _repr_html_(self) -> str:
        priors = "".join(f"<pre>{escape(text)}</pre>" for text in self._priors())
        return "".join(f"<p>{escape(line)}</p>" for line in self.sentences) + self._shown().to_html() + priors


def described(study: Study, experiments: int, seed: int, assume: Mapping[str, Any]) -> str:
    """What was simulated and fitted."""

    def listed(values: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{name} = {number(value) if isinstance(value, float) else np.asarray(value).tolist()}"
            for name, value in values.items()
        )

    truth = "truths drawn from the priors" if study.calibrating else listed(study.truth)
    assumed = f" The fits alone assumed {listed(assume)}." if assume else ""
    return (
        f"{study.model} was fitted to {experiments} experiments simulated from {study.source} with {truth} "
        f"(seed {seed}). Each had {study.design!r}.{assumed}"
    )


def _verdict(calibrating: bool, table: pd.DataFrame, passed: bool) -> str:
    p = f"p = {table['p_value'].min():.2g} over all quantities"
    if off := list(table.index[table["p_value"] <= LEVEL]):
        fault = (
            "The truths do not rank uniformly among the draws"
            if calibrating
            else "Too few 95% intervals hold the truth"
        )
        return f"FAILED. {fault} for {', '.join(off)} ({p})."
    if not passed:
        return f"FAILED. More than {MOST_FAILED:.0%} of the experiments had a fit that failed."
    finding = (
        "The truths rank uniformly among the draws"
        if calibrating
        else "The 95% intervals hold the truth as they should"
    )
    return f"Passed. {finding}, as far as these experiments can tell ({p})."


def _failures(failed: pd.DataFrame, count: int) -> str:
    if failed.empty:
        return "Every fit converged."
    errors = int((failed["status"] == "error").sum())
    return (
        f"Of {count} experiments, {len(failed) - errors} had a fit that did not converge, whose draws are included, "
        f"and {errors} ended in an error, which counts as a miss. The first was experiment {failed.index[0]}: "
        f"{failed['problem'].iloc[0].rstrip('.')}."
    )


def rank_plot(validation: Scorecard, quantity: str, ax: Axes) -> Axes:
    """How far the truths' ranks are from uniform, within the band that holds for all the quantities at once.

    A hump means that estimates are too high, a dip too low. A hump and then a dip means that intervals are too narrow.
    """
    curve = validation.ranks[validation.ranks["quantity"] == quantity]
    failed = validation.table.loc[quantity, "p_value"] <= LEVEL
    ax.fill_between(curve["fraction"], curve["low"], curve["high"], color=style.GREY, alpha=0.25, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.plot(curve["fraction"], curve["excess"], color=style.RED if failed else style.BLUE, linewidth=1.4)
    ax.set_xlim(0, 1)
    style.finish(ax, "Rank of the truth", "Excess over uniform", quantity + (": FAILED" if failed else ""))
    return ax


def intervals(validation: Scorecard, quantity: str, ax: Axes) -> Axes:
    """Every experiment's median and 95% interval, in order of the median, across a line at the truth."""
    rows = validation.estimates[validation.estimates["quantity"] == quantity].sort_values("median")
    truth, at = rows["truth"].iloc[0], np.arange(1, len(rows) + 1)
    ends = rows[["low", "median", "high"]].to_numpy()
    coverage = validation.table.loc[quantity, "coverage_95"]
    missed = style.GREY if np.isnan(coverage) else style.RED
    colours = np.where((ends[:, 0] <= truth) & (truth <= ends[:, 2]), style.BLUE, missed).tolist()
    shown = np.append(ends[np.isfinite(ends)], truth if np.isfinite(truth) else [])
    if shown.size and shown.min() > 0:
        ax.set_yscale("log")
    top = shown.max(initial=0) or 1.0  # An interval that reaches infinity runs to the top.
    ax.vlines(at, np.minimum(ends[:, 0], top), np.minimum(ends[:, 2], top), colors=colours, alpha=0.5, linewidth=1)
    ax.scatter(at, np.minimum(ends[:, 1], top), c=colours, s=6)
    ax.axhline(truth if np.isfinite(truth) else top, color=style.INK, linewidth=1)
    title = quantity if np.isnan(coverage) else f"{quantity}: {coverage:.0%} covered"
    unit = QUANTITIES.get(quantity, QUANTITIES["drift"]).unit(validation.units)  # Drift is named by its axis.
    style.finish(ax, "Experiment, in order of its median", style.with_unit("Estimate", unit), title)
    return ax
