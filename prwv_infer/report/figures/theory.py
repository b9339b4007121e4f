"""The figures of Azevedo and Rizzi, with a user's tracks on them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from prwv_infer import statistics, theory
from prwv_infer.errors import InputError, warn
from prwv_infer.inference import fitting
from prwv_infer.inference.result import Fit
from prwv_infer.inference.summarised.from_tracks import lag_plan
from prwv_infer.model import NAMED, Model
from prwv_infer.report.figures import cells, style, tails
from prwv_infer.report.figures.style import MODEL_LOOKS
from prwv_infer.statistics.tails import densities
from prwv_infer.words import number

# By panel: what is measured, what is predicted, the label, and the unit in terms of those of length and time.
_CURVES: dict[str, tuple[Any, Any, str, str]] = {
    "msd": (statistics.msd, theory.msd, "MSD", "{0}^2"),
    "delta": (statistics.delta, theory.delta, "δ = MSD/τ", "{0}^2/{1}"),
    "diffusion": (statistics.diffusion, theory.diffusion, "D", "{0}^2/{1}"),
    "autocorrelation": (statistics.velocity_autocorrelation, theory.autocorrelation, "Autocorrelation of steps A", ""),
}
PANELS = (*_CURVES, "persistence", "components", "distances")
_DRAWS, _POINTS = 400, 18


class Overlay:
    """Some fits to one set of tracks, and the `lags` at which displacements are shown."""

    def __init__(self, fits: Sequence[Fit], lags: ArrayLike | None) -> None:
        if not fits or (tracks := fits[0].tracks) is None:
            raise InputError("This figure shows tracks beside their fit. Give a fit to tracks, not to an MSD curve.")
        if any(each.tracks is None or each.tracks.fingerprint != tracks.fingerprint for each in fits):
            raise InputError("These fits were made to different tracks. Draw a figure for each set of tracks.")
        self._fits, self._tracks = list(fits), tracks
        self._plan = lag_plan(tracks, lags, 3, 0.25, most=len(tails.LAG_COLOURS))

    def complete(self) -> list[Fit]:
        """The fits, after PRW and PRW-V have been added if they were missing."""
        have = {_base(each.model) for each in self._fits}
        self._fits += [_counterpart(self._fits[0], name) for name in MODEL_LOOKS if name not in have]
        return self._fits

    @cached_property
    def _sound(self) -> list[Fit]:
        for each in (each for each in self.complete() if not each.converged):
            warn(f"{each._failure} Its curve is marked as failed.")
        return self._fits

    def draw_all(self, figure: Figure) -> Figure:
        """Every panel."""
        rows = [
            ["msd", "msd", "delta", "delta", "diffusion", "diffusion"],
            ["autocorrelation"] * 3 + ["persistence"] * 3,
            ["components"] * 3 + ["distances"] * 3,
        ]
        axes = figure.subplot_mosaic(rows, height_ratios=(1, 1, 1.35))  # type: ignore[arg-type]
        for letter, name in zip("abcdefg", PANELS, strict=True):
            self.draw(axes[name], name)
            axes[name].set_title(f"{letter}  {axes[name].get_title('left')}", loc="left", fontsize="medium")
            if name in ("delta", "diffusion") and (legend := axes[name].get_legend()):
                legend.remove()
        return figure

    def draw(self, ax: Axes, name: str) -> None:
        """One of `PANELS`."""
        if name in _CURVES:
            self._curve(ax, name)
        elif name == "persistence":
            self._persistence(ax)
        else:
            tracks, components = self._tracks, name == "components"
            table = densities(tracks, self._plan, components)
            tails.densities(ax, table, 1 if components else tracks.dims, tracks.units, components)

    def _curve(self, ax: Axes, name: str) -> None:
        tracks, (measure, predict, label, unit) = self._tracks, _CURVES[name]
        of_steps = name == "autocorrelation"
        table = measure(tracks, lag_plan(tracks, None, _POINTS, 0.25 if of_steps else 0.5, most=None).lags)
        lag = table["lag"].to_numpy()
        ax.vlines(lag, table["low"], table["high"], color=style.GREY, linewidth=0.9)
        ax.plot(lag, table[name], "o", color=style.INK, markersize=3.5, label="measured, 95% interval", zorder=3)
        options = {"dims": tracks.dims} | ({"dt": tracks.interval} if of_steps else {})
        for index, each in enumerate(self._sound):
            sets = each._parameter_sets(_DRAWS, np.random.default_rng(0))
            low, median, high = np.quantile([predict(lag, **options, **x) for x in sets], [0.025, 0.5, 0.975], axis=0)
            words, colour, dashes = MODEL_LOOKS.get(
                _base(each.model), (each.model.name, style.COLOURS[2 + index % 4], "-.")
            )
            ax.fill_between(lag, low, high, color=colour, alpha=0.18, linewidth=0)
            ax.plot(lag, median, color=colour, linestyle=dashes, label=words + " (failed)" * (not each.converged))
        ax.set(xscale="log", yscale="log" if name in ("msd", "delta") else "linear")
        if name in ("diffusion", "autocorrelation"):
            ax.axhline(0, color=style.GREY, linewidth=0.6)
        title = f"Fitted to the {self._fits[0].likelihood.replace('msd', 'MSD')}"
        x, y = style.with_unit("Lag τ", tracks.units.time), style.with_unit(label, unit.format(*tracks.units))
        style.finish(ax, x, y, title if name == "msd" else "")
        style.legend(ax, "best")

    def _persistence(self, ax: Axes) -> None:
        varied = next(each for each in self._sound if "persistence" in each.model.own)
        plain = next(each for each in self._sound if _base(each.model) == "prw")
        cells.population(ax, varied, "persistence")
        ax.axvline(float(np.median(plain.draws("tau_p"))), color=style.ORANGE, linestyle="--", label="PRW")
        title = f"ρ(λ) under {MODEL_LOOKS.get(_base(varied.model), [varied.model.name])[0]}"
        if "b" in varied.model.parameters:
            b = [number(value, 2) for value in np.quantile(varied.draws("b"), [0.5, 0.025, 0.975])]
            title += ": b = {} ({} to {})".format(*b)
        ax.set_title(title, loc="left", fontsize="medium")
        style.legend(ax, "upper right")


def _base(model: Model) -> str:
    """`"prw"` or `"prw-v"` for those models with any terms that all cells share, and otherwise the model's own name."""
    return next((name for name in MODEL_LOOKS if NAMED[name].varying == model.varying), model.name)


def _counterpart(like: Fit, name: str) -> Fit:
    """The model `name`, with the added terms, the fixed values and the likelihood of another fit."""
    assert like.tracks is not None
    added = [term for term in like.model.name.split("+")[1:] if not Model.named(f"prw+{term}").varying]
    model, run = Model.named("+".join([name, *added])), like.run
    # The persistence means something else in each model. An earlier release fixed the autocorrelation's noise itself.
    own = {"tau_p", *(["noise"] if like.likelihood == "autocorrelation" and like._simulated == like.model else [])}
    fixed = {key: like.priors[key] for key in set(model.parameters) & set(like.priors) - set(like.priors.free) - own}
    options = {key: run[key] for key in ("form", "kind") if key in run}
    options |= {} if like.likelihood == "tracks" else {"lags": run["lags"]}
    return fitting.fit(
        like.tracks, model, likelihood=like.likelihood, priors=fixed, seed=run["seed"], progress=False, **options
    )
