"""Measuring a `Summary` from tracks, and finding its covariance.

The scatter between a hundred cells gives too noisy a covariance. So PRW-V, which has PRW as a limit, is fitted as a
pilot and simulated on the experiment's own times. The cells' scatter is used only where it clearly exceeds that,
or if the pilot is too far from the data to be believed.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.inference.summarised.density import SummaryPosterior
from prwv_infer.inference.summarised.observed import Statistic, Summary
from prwv_infer.model import NAMED
from prwv_infer.model.priors import Scales, resolve_priors
from prwv_infer.simulation.experiments import simulate_like
from prwv_infer.statistics.lags import checked_lags, default_lags
from prwv_infer.statistics.pairs import LagPlan
from prwv_infer.statistics.tails import lengths_at
from prwv_infer.tracks import Tracks
from prwv_infer.words import number

MOST_LAGS = 12
# The fractions of displacements that lie beyond the edges, and how many separate ones either side of an edge needs.
_LEVELS = np.array([0.9, 0.7, 0.45, 0.2, 0.07, 0.02])
_LEAST_BEYOND = 8
_BATCH_POINTS = 400_000
_FEW_CELLS = 20


def msd_summary(tracks: Tracks, lags: ArrayLike | None = None) -> Summary:
    """The MSD of all the cells together; by default at 8 lags, up to half the median track."""
    plan = lag_plan(tracks, lags, 8, 0.5)
    if (still := plan.msd(tracks.positions) == 0).any():
        raise InputError(f"No cell moves over the lag {plan.lags[still][0]:g}. Choose other lags.")
    return _summary(tracks, plan, Statistic(plan.lags, tracks.dims))


def displacement_summary(tracks: Tracks, lags: ArrayLike | None = None, kind: str = "distance") -> Summary:
    """Cumulative histograms of the displacements; by default at 5 lags, up to a quarter of the median track."""
    plan, axes = lag_plan(tracks, lags, 5, 0.25), tracks.dims if kind == "distance" else 1
    edges, used = np.ones((len(plan.lags), len(_LEVELS))), np.zeros((len(plan.lags), len(_LEVELS)), dtype=bool)
    for k, separate in enumerate(_separate_pairs(plan) * tracks.dims / axes):
        lengths = np.sort(lengths_at(tracks, plan, k, axes)[1])
        # Edges lie halfway between distinct values, for whole-pixel positions make many displacements equal.
        gaps = np.flatnonzero(np.diff(lengths) > 1e-6 * lengths[1:])
        if len(gaps):
            beyond = 1 - (gaps + 1) / len(lengths)
            picks = np.unique(np.abs(beyond - _LEVELS[:, None]).argmin(axis=1))
            picks = gaps[picks[separate * np.minimum(beyond[picks], 1 - beyond[picks]) >= _LEAST_BEYOND]]
            edges[k, : len(picks)], used[k, : len(picks)] = (lengths[picks] + lengths[picks + 1]) / 2, True
    enough = used.any(axis=1)
    if not enough.all():
        if lags is None and enough.any():
            return displacement_summary(tracks, plan.nominal[enough], kind)
        raise InputError(
            f"At the lag {plan.lags[~enough][0]:g} there are too few separate displacements to show a distribution. "
            'Choose shorter lags, or use likelihood="tracks", which needs far fewer.'
        )
    # Fillers repeat a real edge, so that the model is as well behaved there as at the others.
    return _summary(tracks, plan, Statistic(plan.lags, axes, np.where(used, edges, edges[:, :1]), used))


def lag_plan(tracks: Tracks, lags: ArrayLike | None, count: int, share: float, most: int | None = MOST_LAGS) -> LagPlan:
    """The pairs at the user's lags, or else at `count` lags up to a `share` of the median track's duration."""
    if lags is None:
        duration = float(np.median(tracks.durations))
        longest = max(share * duration, min(duration, count * tracks.interval))
        plan = LagPlan(tracks, default_lags(tracks, longest=longest, count=count))
        return LagPlan(tracks, plan.nominal[plan.counts.any(axis=0)])
    plan = LagPlan(tracks, np.unique(checked_lags(lags)))
    if most and len(plan.lags) > most:
        raise InputError(f"There are {len(plan.lags)} lags. Give at most {most}: close ones add almost nothing.")
    if not (paired := plan.counts.any(axis=0)).all():
        raise InputError(
            f"No two points of a track are {plan.nominal[~paired][0]:g} {tracks.units.time} apart. Give lags that are "
            f"whole numbers of frames ({tracks.interval:g} each), up to {tracks.durations.max():g}."
        )
    if (same := np.diff(plan.lags) < 1e-6 * plan.lags[1:]).any():
        raise InputError(f"Two of the lags both round to {plan.lags[1:][same][0]:g}. Leave one out.")
    return plan


def pilot(summary: Summary) -> SummaryPosterior:
    """PRW-V's posterior under the default priors."""
    return SummaryPosterior(summary, resolve_priors(NAMED["prw-v"], summary.scales, summary.units, {}))


def simulated_influence(fitted: SummaryPosterior, design: Tracks, lags: FloatArray, cells: int) -> FloatArray:
    """Influences of about `cells` cells simulated from the pilot on copies of `design`, each as in one such copy."""
    # Always the same seed: the covariance belongs to the data, and must be the same in all the fits compared.
    summary, values, rng = fitted.summary, fitted.mode, np.random.default_rng(0)
    # Long tracks make do with fewer cells, down to a fifth.
    copies = max(min(cells // len(design), cells * 250 // len(design.t)), -(-cells // (5 * len(design))))
    batches = -(-copies // max(_BATCH_POINTS // len(design.t), 1))
    tiled = design.select(np.tile(np.arange(len(design)), -(-copies // batches)))
    plan, statistic, parts = LagPlan(tiled, lags), summary.statistic, []
    for batch in range(batches):
        tracks = simulate_like(tiled, NAMED["prw-v"], values, rng)
        if batch == 0:
            statistic = _at_same_levels(summary, tracks, plan)
        parts.append(_sums(statistic, tracks, plan))
    influence = _influence(statistic, *map(np.vstack, zip(*parts, strict=True)))[1]
    return influence * len(influence) / len(design)


def covariance_of(simulated: FloatArray, cells: int) -> FloatArray:
    """The covariance for an experiment of `cells` cells, from `simulated_influence`."""
    count, size = simulated.shape
    # This divisor makes the inverse unbiased. The floor keeps rounding from posing as information.
    return cells * simulated.T @ simulated / (count - size - 2) + 1e-8 * np.eye(size)


def _summary(tracks: Tracks, plan: LagPlan, statistic: Statistic) -> Summary:
    measured, influence = _influence(statistic, *_sums(statistic, tracks, plan))
    scatter, floor = influence.T @ influence, 0.2 / _separate_pairs(plan)
    if statistic.used is not None:
        floor = np.repeat(floor, statistic.used.sum(axis=1))
    summary = Summary(
        statistic, measured, scatter + np.diag(floor), influence, tracks.dims, Scales.of(tracks), tracks.units
    )
    summary = _refined(summary, scatter, tracks, plan)
    if len(tracks) >= _FEW_CELLS:
        return summary
    note = f'With only {len(tracks)} cells the intervals are rough. Those of likelihood="tracks" are exact.'
    return replace(summary, notes=(*summary.notes, note))


def _refined(rough: Summary, scatter: FloatArray, tracks: Tracks, plan: LagPlan) -> Summary:
    """The summary after two rounds of fitting the pilot and simulating it."""
    fitted = pilot(rough)
    for cells in (1000, 4000):
        simulated = simulated_influence(fitted, tracks, plan.nominal, cells)
        expected = covariance = covariance_of(simulated, len(tracks))
        ratios, axes = linalg.eigh(scatter, expected)
        notes = []
        if ratios[-1] > _chance_ratio(simulated @ axes, len(tracks)):
            covariance = expected @ (axes * np.maximum(ratios, 1)) @ axes.T @ expected
            notes.append(
                "The cells differ from one another more than PRW-V allows, so the errors were widened to their "
                f"scatter, by up to {number(np.sqrt(ratios[-1]), 2)} times."
            )
        fitted = pilot(replace(rough, covariance=covariance, notes=tuple(notes)))
        chi_squared, freedom = fitted.misfit
        if chi_squared > 3 * freedom and special.chdtrc(freedom, chi_squared) < 1e-4:
            # A few cells cannot show their scatter in every direction, so the simulation still fills in.
            covariance = rough.covariance + min(len(expected) / len(tracks), 1) * expected
            note = (
                "Neither PRW nor PRW-V matches these data in detail. The errors therefore come from the cells' own "
                "scatter, and the estimates are only a rough description."
            )
            return replace(rough, covariance=covariance, notes=(note,))
    return fitted.summary


def _chance_ratio(whitened: FloatArray, cells: int) -> float:
    """The largest ratio of observed to expected variance that only 1 experiment in 50 exceeds by chance."""
    size = min(cells, 500)  # Beyond that, the simulated cells themselves are too few to set a closer limit.
    picks = whitened[np.random.default_rng(0).integers(len(whitened), size=(200, size))]
    return float(np.quantile(np.linalg.eigvalsh(picks.transpose(0, 2, 1) @ picks)[:, -1], 0.98)) * cells / size


def _separate_pairs(plan: LagPlan) -> FloatArray:
    """At each lag, about how many displacements do not overlap."""
    return np.ceil(plan.counts / np.maximum(np.round(plan.nominal / plan.intervals[:, None]), 1)).sum(axis=0)


def _sums(statistic: Statistic, tracks: Tracks, plan: LagPlan) -> tuple[FloatArray, FloatArray]:
    """For each cell and entry of the statistic: a sum over its displacements, and their number."""
    if statistic.edges is None or statistic.used is None:
        return plan.squares(tracks.positions), plan.counts
    sums, counts = [], []
    for k, (edges, used) in enumerate(zip(statistic.edges, statistic.used, strict=True)):
        cell, lengths = lengths_at(tracks, plan, k, statistic.axes)
        bins = used.sum() + 1
        histogram = np.bincount(cell * bins + np.searchsorted(edges[used], lengths), minlength=len(tracks) * bins)
        beyond = histogram.reshape(-1, bins)[:, ::-1].cumsum(axis=1)[:, ::-1].astype(float)
        sums.append(beyond[:, 1:])
        counts.append(beyond[:, [0] * (bins - 1)])
    return np.hstack(sums), np.hstack(counts)


def _influence(statistic: Statistic, sums: FloatArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The pooled means, and each cell's share of their error."""
    mean = sums.sum(axis=0) / counts.sum(axis=0)
    return mean, (sums - counts * mean) / counts.sum(axis=0) * statistic.link_slope(mean)


def _at_same_levels(summary: Summary, tracks: Tracks, plan: LagPlan) -> Statistic:
    """The statistic with its edges moved to where `tracks` have the measured fractions, however poor the pilot."""
    statistic = summary.statistic
    if statistic.used is None:
        return statistic
    levels = np.zeros(statistic.used.shape)
    levels[statistic.used] = summary.measured
    edges = [np.quantile(lengths_at(tracks, plan, k, statistic.axes)[1], 1 - row) for k, row in enumerate(levels)]
    return replace(statistic, edges=np.array(edges))
