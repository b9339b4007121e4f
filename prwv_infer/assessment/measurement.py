"""An experiment's measured quantities, by condition and by dish, and whether the fitted ratios agree with theirs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from prwv_infer.assessment.findings import Finding
from prwv_infer.statistics.motility import Lags, Motility, motility
from prwv_infer.statistics.moves import Moves
from prwv_infer.tracks import Tracks

_UNLIKE = 2.0  # The factor between two conditions' median tracks, or their movies, that is warned of.
FITTED = {"speed": "mean_speed", "persistence": "median_persistence"}
_LEAST_DISAGREEMENT = 1.1


class Measurement(NamedTuple):
    """The motility of each condition, and of each of its dishes, over the same lags."""

    lags: Lags
    conditions: dict[str | None, Motility]
    dishes: dict[tuple[str | None, str | None], Motility]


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


def unlike(every: Tracks, reference: str) -> Iterator[Finding]:
    """Track lengths decide which cells count, and the stretch that is filmed decides when they are seen."""
    tracks = {name: every.select(condition=name) for name in every.conditions}
    lengths = {name: np.median(each.durations) for name, each in tracks.items()}
    filmed = {name: np.quantile(each.t, 0.99) - each.t.min() for name, each in tracks.items()}
    for what, sizes in (("tracks", lengths), ("movies", filmed)):
        if names := [name for name, size in sizes.items() if not 1 / _UNLIKE < size / sizes[reference] < _UNLIKE]:
            yield Finding("unlike", what, names=names, reference=reference)
            return


def second_opinion(pairs: Sequence[Finding], fitted: Sequence[Mapping[str, Any]]) -> list[Finding]:
    """Whether the fitted ratios disagree with the measured ones: each lies outside the other's interval."""
    sound = {(row["condition"], row["parameter"]): row for row in fitted if row["resolved"] and row["converged"]}
    moving = [row for found in pairs if not found.still for row in found.rows.values() if row["low"] > 0]
    both = [(own, fit) for own in moving if (fit := sound.get((own["term"], FITTED.get(own["quantity"]))))]
    apart = [
        (own, fit)
        for own, fit in both
        if not (own["low"] <= fit["ratio"] <= own["high"] or fit["low"] <= own["estimate"] <= fit["high"])
        and abs(np.log(own["estimate"] / fit["ratio"])) > np.log(_LEAST_DISAGREEMENT)
    ]
    return [Finding("second_opinion", "", not apart, pairs=apart or both)] if both else []
