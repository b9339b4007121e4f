"""An experiment's measured quantities, and their ratios between conditions with the replicate as the unit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from prwv_infer.assessment.conditions import design, hierarchy
from prwv_infer.assessment.findings import Finding
from prwv_infer.statistics.motility import QUANTITIES, Estimate, Lags, Motility, motility
from prwv_infer.statistics.moves import Moves
from prwv_infer.tracks import Tracks

EFFECT_COLUMNS = ("term", "quantity", "scale", "estimate", "low", "high", "clear")
_SCATTER = 0.25  # Scale of the prior on the sd of a quantity's logarithm between replicates.
_UNLIKE = 2.0  # The factor between two conditions' median tracks, or their movies, that is warned of.
_FITTED = {"speed": "mean_speed", "persistence": "median_persistence"}
_LEAST_DISAGREEMENT = 1.1


class Measurement(NamedTuple):
    """The motility of each condition, and of each of its dishes, over the same lags."""

    lags: Lags
    conditions: dict[str | None, Motility]
    dishes: dict[tuple[str | None, str | None], Motility]


class Effects(NamedTuple):
    """`rows` of `EFFECT_COLUMNS`, a finding for each condition that is compared, and reasons to doubt them."""

    rows: list[dict[str, Any]]
    findings: list[Finding]
    doubts: list[Finding]


def measure(conditions: Mapping[str | None, Tracks], lags: Lags) -> Measurement:
    """Measure all the cells. A condition with no labels for replicates is one dish."""
    found = Measurement(lags, {}, {})
    for name, tracks in conditions.items():
        shown = 2 * lags.last  # The curve is drawn beyond its window.
        sums = Moves(tracks, lags.interval, shown).sums(tracks.positions, lags.last, shown)
        found.conditions[name] = whole = motility(sums, lags)
        dishes = tracks.labels.groupby("replicate", sort=False).indices if "replicate" in tracks.labels else {}
        for label in dishes or [None]:
            found.dishes[name, label] = motility(sums.of(dishes[label]), lags) if len(dishes) > 1 else whole
    return found


def estimate_effects(measured: Measurement, tracks: Mapping[Any, Tracks], reference: str, paired: bool) -> Effects:
    """Each condition over the reference. A dish of one cell has no interval, and is left out."""
    dishes: dict[Any, Motility] = {dish: each for dish, each in measured.dishes.items() if each.cells > 1}
    matches = [design.matched(list(dishes), name, reference, paired) for name in tracks if name != reference]
    matches = [match for match in matches if match.treated and match.control]
    found = Effects([], [], design.doubts(matches))
    for match in matches:
        name, rows = match.treated[0][0], {}
        for quantity in QUANTITIES:
            treated, control = ([dishes[dish].estimates[quantity] for dish in side] for side in match[:2])
            numbers = _ratio(treated, control, match)
            rows[quantity] = dict(zip(EFFECT_COLUMNS, (name, quantity, "ratio", *numbers), strict=True))
        still = [each for each in (name, reference) if measured.conditions[each].still]
        found.rows.extend(rows.values())
        found.findings.append(Finding("effect", match=match, rows=rows, still=still))
    found.findings.sort(key=lambda each: not any(row["clear"] for row in each.rows.values()))
    if lone := [dish for dish in measured.dishes if dish not in dishes]:
        found.doubts.append(Finding("caveat", "lone", dishes=lone))
    found.doubts.extend(_unlike(tracks, reference))
    return found


def _ratio(
    treated: Sequence[Estimate], control: Sequence[Estimate], match: design.Match
) -> tuple[float, float, float, bool]:
    """The estimate, its 95% interval, and whether it clearly differs from 1."""
    over, under = (np.mean([each.value for each in side]) for side in (treated, control))
    if not all(len(each.draws) for each in (*treated, *control)):  # Not resolved in some dish, or exactly zero.
        return over / under if under > 0 else np.nan, np.nan, np.nan, bool(over + under > 0 and over * under == 0)
    sides = ([np.log(each.draws) for each in side] for side in (treated, control))
    logs = hierarchy.difference(*sides, paired=match.paired, scale=_SCATTER, rng=np.random.default_rng(0))
    middle, low, high = np.exp(np.quantile(logs, [0.5, 0.025, 0.975]))
    return over / under if match.design == "single" else middle, low, high, not low <= 1 <= high


def _unlike(tracks: Mapping[Any, Tracks], reference: str) -> Iterator[Finding]:
    """Track lengths decide which cells count, and the stretch that is filmed decides when they are seen."""
    lengths = {name: np.median(each.durations) for name, each in tracks.items()}
    filmed = {name: np.quantile(each.t, 0.99) - each.t.min() for name, each in tracks.items()}
    for what, sizes in (("tracks", lengths), ("movies", filmed)):
        if names := [name for name, size in sizes.items() if not 1 / _UNLIKE < size / sizes[reference] < _UNLIKE]:
            yield Finding("unlike", what, names=names, reference=reference)
            return


def second_opinion(effects: Effects, fitted: Sequence[Mapping[str, Any]]) -> list[Finding]:
    """Whether the fitted ratios disagree with the measured ones: each lies outside the other's interval."""
    sound = {(row["condition"], row["parameter"]): row for row in fitted if row["resolved"] and row["converged"]}
    moving = [row for found in effects.findings if not found.still for row in found.rows.values() if row["low"] > 0]
    pairs = [(own, fit) for own in moving if (fit := sound.get((own["term"], _FITTED.get(own["quantity"]))))]
    apart = [
        (own, fit)
        for own, fit in pairs
        if not (own["low"] <= fit["ratio"] <= own["high"] or fit["low"] <= own["estimate"] <= fit["high"])
        and abs(np.log(own["estimate"] / fit["ratio"])) > np.log(_LEAST_DISAGREEMENT)
    ]
    return [Finding("second_opinion", "", not apart, pairs=apart or pairs)] if pairs else []
