"""PRW or PRW-V? Both are fitted to one condition's autocorrelation, and held against its MSD.

The curve cannot tell whether several time scales lie between cells or within each. `verdict.variation` answers that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.findings import Interval
from prwv_infer.inference.autocorrelation import law
from prwv_infer.inference.autocorrelation.posterior import CLEAR_CHI_SQUARED, FitTest, Posterior
from prwv_infer.inference.autocorrelation.shape import (
    REJECTED,
    Shape,
    Steps,
    TooLittle,
    mean_and_influence,
    quarter_track,
    usual_edges,
)
from prwv_infer.inference.diagnostics import LEAST_ESS
from prwv_infer.model import NAMED
from prwv_infer.model.priors import Scales, resolve_priors
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.multiplicity import ROUGH, errors, margin, step_up
from prwv_infer.tracks import Tracks

MODELS = ("prw", "prw-v")
# Those that are reported, each with its name in a fit.
PARAMETERS = {name: name for name in ("v0", "correlation_time", "tau_p", "b", "noise")}
PARAMETERS["diffusion"] = "running_diffusion"
_ALSO_KEPT = ("median_persistence", "noise_share")
MSD_TOLERANCE = 1.2
_RESOLVING_ERRORS = 3  # How far above zero a bin beyond the first lag must lie.
# A correlation time below this share of an interval, or above this many last lags, is set by its prior.
_SHORTEST, _LONGEST = 0.2, 10
_DRAWS, _CURVES, _MSD_LAGS, _LEVELS = 2000, 1000, 14, (0.5, 0.025, 0.975)


@dataclass(frozen=True)
class Curve:
    """One model's fit. The folder of an earlier release has only the `test` and some of the `parameters`.

    Attributes:
        msd_miss: The largest factor between its MSD and the measured one.
        bounds: The parameters that the data do not determine, each with the end of its interval that does hold:
            `low`, `high` or `neither`.
        msd_error: The relative standard error of the measured MSD where it is missed most.
        tests: The number for which a misfit is corrected, where there are several conditions.
    """

    test: FitTest
    parameters: dict[str, Interval]
    log_evidence: float = np.nan
    msd_miss: float = np.nan
    bounds: dict[str, str] = field(default_factory=dict)
    msd_error: float = 0
    tests: float = 1

    @property
    def rejected(self) -> bool:
        """Whether it fails its test of fit."""
        return self.test.p < REJECTED / self.tests

    @property
    def describes(self) -> bool:
        """Whether it passes that test, and gives the MSD within the tolerance."""
        return not (self.rejected or self.msd_miss > MSD_TOLERANCE * np.exp(margin(self.tests) * self.msd_error))


@dataclass(frozen=True)
class Theory:
    """The paper's two models on the cells of one condition.

    Attributes:
        outcome: `several` if PRW-V is clearly the better, and otherwise `one`; `unresolved` if direction is lost within
            two intervals; or `unfitted`, with the `reason` and no `curves`.
        bins: Of the autocorrelation, by `lag`, `first_lag` and `last_lag`: what was `measured`, its standard `error`,
            and each model's median under its name, with `_low` and `_high`. The table `msd` is like it.
    """

    condition: str | None
    outcome: str
    curves: dict[str, Curve] = field(default_factory=dict)
    bins: pd.DataFrame | None = None
    msd: pd.DataFrame | None = None
    reason: str = ""

    @property
    def preferred(self) -> str:
        """The simpler model, unless the other is clearly the better."""
        return "prw-v" if self.outcome == "several" else "prw"

    @property
    def quoted(self) -> Curve:
        """PRW-V's. It holds PRW as a limit, so its intervals stand whichever is right, in every condition alike."""
        return self.curves["prw-v"]

    @property
    def lags(self) -> tuple[float, float]:
        """The first and the last that were fitted."""
        assert self.bins is not None
        first, last = self.bins["first_lag"].iloc[0], self.bins["last_lag"].iloc[-1]
        return float(f"{first:.11g}"), float(f"{last:.11g}")

    @property
    def described(self) -> bool:
        """Whether either model describes the cells."""
        return any(each.describes for each in self.curves.values())

    @property
    def least_b(self) -> float:
        """The smallest b that the curve allows."""
        return self.quoted.parameters["b"].low if self.outcome in ("one", "several") else 0.0

    @property
    def log_bayes_factor(self) -> float:
        """Of PRW-V over PRW."""
        return self.quoted.log_evidence - self.curves["prw"].log_evidence


def last_lags(conditions: Mapping[str | None, Tracks], interval: float) -> dict[str | None, int]:
    """One for all, in intervals. Only where that would pass half of a condition's median track does it end there."""
    common = quarter_track(np.concatenate([tracks.durations for tracks in conditions.values()]), interval)
    return {name: min(common, quarter_track(2 * tracks.durations, interval)) for name, tracks in conditions.items()}


def fit_theories(
    conditions: Mapping[str | None, Moves], interval: float, last: Mapping[str | None, int]
) -> tuple[Theory, ...]:
    """Each condition's `fit_theory`, with the choice of model and any misfit corrected for their number."""
    found = {name: fit_theory(name, moves, interval, last[name]) for name, moves in conditions.items()}
    fitted = {name: each.curves for name, each in found.items() if each.curves}

    def better(name: str | None, tests: float) -> bool:
        return _clearly_better(fitted[name]["prw"].test, fitted[name]["prw-v"].test, tests)

    def judged(name: str | None, tests: float, model: str) -> Curve:
        return replace(found[name].curves[model], tests=tests)

    for name, clear in step_up(fitted, better).items():
        if found[name].outcome == "several" and not clear:  # Its bounds change with the outcome.
            found[name] = fit_theory(name, conditions[name], interval, last[name], len(fitted))
    curves = {x: step_up(fitted, partial(judged, model=x), lambda curve: not curve.describes, ROUGH) for x in MODELS}
    found |= {name: replace(found[name], curves={x: curves[x][name] for x in MODELS}) for name in fitted}
    return tuple(found.values())


def _clearly_better(prw: FitTest, prw_v: FitTest, tests: float) -> bool:
    """If the cells are alike, the root of the gain in χ² is the positive part of a standard normal value."""
    return prw.chi_squared - prw_v.chi_squared > errors(CLEAR_CHI_SQUARED**0.5, tests) ** 2


def fit_theory(condition: str | None, moves: Moves, interval: float, last: int, tests: float = 1) -> Theory:
    """Fit both models as `likelihood="autocorrelation"` does, up to the lag `last`, which the `moves` must reach."""
    tracks = moves.tracks
    if (moves.stretch != 1).any():  # Its frames only nearly make up the interval.
        interval = float(f"{moves.elapsed[moves.elapsed > 0].mean():.6g}")
    try:
        shape = Shape.of(Steps(moves, interval, usual_edges(tracks, last)))
    except TooLittle as error:
        return Theory(condition, "unfitted", reason=str(error))
    scales = Scales.of(tracks)
    plain = {name: Posterior(shape, resolve_priors(NAMED[name], scales, tracks.units, {})) for name in MODELS}
    if min(each.effective_points for own in plain.values() for each in (own, own.allowing_for_misfit)) < LEAST_ESS:
        reason = "The fit did not converge, as when one wild step outweighs all the others. Try --cut-jumps."
        return Theory(condition, "unfitted", reason=reason)
    bin_errors = np.linalg.norm(shape.influence, axis=0)
    outcome = "several" if _clearly_better(plain["prw"].fit_test, plain["prw-v"].fit_test, tests) else "one"
    if np.all((shape.measured < _RESOLVING_ERRORS * bin_errors)[1:]):
        outcome = "unresolved"
    bins, curves = shape.bins | {"measured": shape.measured, "error": bin_errors}, {}
    msd = _measured_msd(moves, np.unique(np.geomspace(1, last, _MSD_LAGS).round().astype(np.int64)), interval)
    # Both curves are drawn under PRW-V's errors. Widened by its own misfit, PRW's band would seem to cover the data.
    drawn = {"prw": plain["prw"], "prw-v": plain["prw-v"].allowing_for_misfit}
    if drawn["prw-v"].shape is not shape:
        drawn["prw"] = replace(plain["prw"], shape=drawn["prw-v"].shape)
    for name, own in plain.items():
        draws, some = own.allowing_for_misfit.draws(_DRAWS), drawn[name].draws(_CURVES)
        bins |= _bands(name, law.ratios(some, shape.averaging, interval))
        msd |= _bands(name, law.msd(some, msd["lag"], interval, tracks.dims))
        names = {key: x for key, x in PARAMETERS.items() if x in draws} | {x: x for x in _ALSO_KEPT}
        ends = np.quantile([draws[x] for x in names.values()], _LEVELS, axis=1).T.tolist()
        parameters = {key: Interval(*row) for key, row in zip(names, ends, strict=True)}
        misses, bounds = np.exp(np.abs(np.log(msd[name] / msd["measured"]))), _bounds(parameters, outcome, shape)
        msd_error = float((msd["error"] / msd["measured"])[misses.argmax()])
        curves[name] = Curve(own.fit_test, parameters, own.log_evidence, float(misses.max()), bounds, msd_error)
    return Theory(condition, outcome, curves, pd.DataFrame(bins), pd.DataFrame(msd))


def _measured_msd(moves: Moves, lags: IntArray, interval: float) -> dict[str, Any]:
    """That of all the moves, less the motion that cells share, at those of the `lags` which have any."""
    squares, counts = moves.own_squares(lags)
    (mean, influence), seen = mean_and_influence(squares, counts), squares.any(axis=0)
    return {"lag": interval * lags[seen], "measured": mean[seen], "error": np.linalg.norm(influence, axis=0)[seen]}


def _bands(name: str, curves: FloatArray) -> dict[str, FloatArray]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), np.quantile(curves, _LEVELS, axis=0), strict=True))


def _bounds(parameters: Mapping[str, Interval], outcome: str, shape: Shape) -> dict[str, str]:
    """A walk that turns far within an interval can be any amount faster, and τp grows in proportion to a large b."""
    time = parameters["correlation_time"]
    short = outcome == "unresolved" or time.low < _SHORTEST * shape.interval
    long = time.high > (1 if outcome == "unresolved" else _LONGEST) * shape.last_lag
    alike = "b" in parameters and outcome != "several"
    open_ends = {
        "v0": (short and long, short),
        "correlation_time": (short, long),
        "tau_p": (short, long or alike),
        "b": (outcome == "unresolved", alike),
    }
    return {
        name: "neither" if below and above else "high" if below else "low"
        for name, (below, above) in open_ends.items()
        if name in parameters and (below or above)
    }
