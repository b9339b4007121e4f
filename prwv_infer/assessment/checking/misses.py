"""When a measurement counts as missed by a model.

At each point of a curve, the distance from the median of the simulated experiments is scaled by their spread on that
side. The largest such distance is ranked among the simulated experiments' own, which gives one p-value for the curve.
Ranking it among their largest over all the curves gives a p-value that allows for there being many checks.

A check is beyond its tolerance at a point that is both that unlikely and off by more than the tolerance. It is within
it if no point is off by that much, and most of the model's own simulations keep within it too. Otherwise the data are
too few, or the predictions too vague, to tell: the check is undetermined.
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.checking.kinds import BEYOND, KINDS, LEVEL, MSD_FACTOR, SPANS, UNDETERMINED, WITHIN
from prwv_infer.assessment.checking.measures import PERCENTILES, SummaryStatistics
from prwv_infer.findings import Finding
from prwv_infer.inference.result import Fit
from prwv_infer.model import TERMS
from prwv_infer.statistics.grid import is_coarse
from prwv_infer.statistics.multiplicity import widening
from prwv_infer.statistics.turning import circling

_OF_STEPS = ("moves", "non_gaussian", "turning_angles", "change")  # What many steps of zero spoil.
_LARGEST_BY_CHANCE = 3  # About the standard errors that the largest distance in all the checks reaches at `LEVEL`.
_MEDIAN = int(np.flatnonzero(PERCENTILES == 50)[0])


def _tested(name: str, values: FloatArray) -> FloatArray:
    """Rows of a measurement on the scale on which they are compared."""
    if KINDS[name].scale == "share":
        return np.cumsum(values, axis=1)[:, :-1]
    if KINDS[name].scale == "factor":
        values = np.log(np.maximum(values + (name == "non_gaussian"), 1e-300))
    return values - values[:, [_MEDIAN]] if name.endswith("_spread") else values


def quantiles(values: FloatArray, levels: list[float]) -> FloatArray:
    """Quantiles down each column, without its NaNs."""
    if not np.isnan(values).any():
        return np.quantile(values, levels, axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.nanquantile(values, levels, axis=0)


def score(measured: Mapping[str, FloatArray], summaries: SummaryStatistics, dims: int, tests: int = 1) -> pd.DataFrame:
    """One row per check that the tracks allow. In each measurement, row 0 is the data and the others are simulated."""
    distances, gaps = {}, {}
    for name in (name for name in KINDS if name in measured):
        values = _tested(name, measured[name])
        # The data's row takes part, so that all rows are treated alike and ranks give valid p-values.
        low, centre, high = quantiles(values, [0.1, 0.5, 0.9])
        if not (usable := np.isfinite(values[0]) & np.isfinite(centre)).any():
            continue
        gap = values - centre
        # The floor keeps nearly empty bins, and points that cannot vary, from looking infinitely sure.
        floor = 0.002 if KINDS[name].scale == "share" else 1e-9 * (np.abs(centre) + 1e-100)
        spread = np.maximum(np.where(gap > 0, high - centre, centre - low), np.maximum((high - low) / 4, floor))
        distances[name] = np.where(usable, np.nan_to_num(np.abs(gap) / spread), 0)
        gaps[name] = np.where(usable, np.nan_to_num(gap), 0)
        if name == "diffusion":  # Not relative to D alone, which falls to zero for trapped cells.
            gaps[name] /= np.fmax(centre, quantiles(measured["delta"], [0.5])[0] / (2 * dims))

    overall = np.max([distance.max(axis=1) for distance in distances.values()], axis=0)

    def chance(distance: FloatArray) -> FloatArray:
        return (1 + (overall[1:, None] >= distance).sum(axis=0)) / len(overall)

    rows = {}
    for name, distance in distances.items():
        kind, own = KINDS[name], distance.max(axis=1)
        # The simulations are too few to give a smaller level, so with several conditions the distance must be greater.
        clear = chance(distance[0] / widening(tests, _LARGEST_BY_CHANCE)) <= LEVEL
        sizes = np.exp(np.minimum(np.abs(gaps[name]), 700)) if kind.scale == "factor" else np.abs(gaps[name])
        beyond = clear & (sizes[0] > kind.tolerance)
        within = max(sizes[0].max(), np.median(sizes[1:].max(axis=1))) <= kind.tolerance
        at = int((sizes[0] * (beyond if beyond.any() else 1)).argmax())
        rows[name] = {
            "p_value": float((own >= own[0]).mean()),
            "p_adjusted": float(chance(distance[0]).min()),
            "miss": float(sizes[0, at]),
            "tolerance": kind.tolerance,
            "scale": kind.scale,
            "passed": not beyond.any(),
            "above": bool(gaps[name][0, at] > 0),
            "at": summaries.lag[name] if name in summaries.lag else float(summaries.x[name][at]),
            "result": BEYOND if beyond.any() else WITHIN if within else UNDETERMINED,
            "descriptive": kind.descriptive,
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("check")


def severity(table: pd.DataFrame) -> pd.Series:
    """Each miss as a multiple of its tolerance."""
    factor = table["scale"] == "factor"
    logs = np.log(table["miss"].where(factor)) / np.log(table["tolerance"])
    return logs.where(factor, table["miss"] / table["tolerance"])


def worst_msd_miss(msd: pd.DataFrame, quarter: float) -> tuple[float, pd.Series]:
    """The largest factor between predicted and measured MSD at lags up to `quarter` or at the first, and its row."""
    early = msd[(msd["lag"] <= quarter * 1.001) | (msd.index == 0)]
    ratio = early["predicted"] / early["measured"].clip(lower=1e-100)
    factors = np.maximum(ratio, 1 / ratio)
    return float(factors.max()), early.loc[factors.idxmax()]


def findings(
    table: pd.DataFrame, msd: pd.DataFrame, quarter: float, fit: Fit, prior: bool, tests: int = 1
) -> list[Finding]:
    """A finding for each kind of miss and then of feature, the worst first, and those on the checks as a whole."""
    about = {"model": fit.model.name, "prior": prior, "units": fit.units}
    by_topic, coarse = {}, fit.tracks is not None and is_coarse(fit.tracks)
    circles = fit.tracks is not None and not table["passed"].all() and circling(fit.tracks, tests) is not None
    factor, worst = worst_msd_miss(msd, quarter)
    chance = bool(table.loc["msd", "passed"])
    # The median of a wide prior says nothing, so there only a failed check counts.
    if factor > MSD_FACTOR and not (prior and chance):
        # This leads, since no other miss bears so directly on the numbers that get quoted.
        side = "high" if worst["predicted"] > worst["measured"] else "low"
        by_topic["msd"] = Finding("msd_miss", side, factor=factor, at=worst["lag"], chance=chance, **about)
    failed = table[~table["passed"]].drop(["delta", *["change"] * circles], errors="ignore")
    for name in severity(failed).sort_values(ascending=False).index:
        # Several checks see the same fault, and the worst of them speaks for the rest.
        topic = "moves" if name.endswith(SPANS) else "alpha" if name == "diffusion" else name
        size, above, at = failed.loc[name, ["miss", "above", "at"]]
        # A shortfall over the first few frames comes from noise or jumps.
        correctable = not above and at > 3 * msd["lag"].iloc[0] if topic == "alpha" else above
        terms = [
            term.name
            for term in TERMS.values()
            if correctable and term.corrects == topic and not fit.model.has(term.name)
        ]
        facts = {"size": size, "above": bool(above), "at": at, "terms": terms, "coarse": coarse and topic in _OF_STEPS}
        facts["circling"] = circles and topic not in ("speed_spread", "drift")
        by_topic.setdefault(topic, Finding("feature" if KINDS[name].descriptive else "miss", name, **facts, **about))
    found = sorted(by_topic.values(), key=lambda each: each.kind == "feature")
    bearing = table.loc[~table["descriptive"], "result"]
    if not (bearing == BEYOND).any():
        found.append(Finding("passed", open=list(bearing.index[bearing == UNDETERMINED]), of=len(bearing), **about))
    if not fit.converged and not prior:
        found.append(Finding("unreliable", **about))
    return found
