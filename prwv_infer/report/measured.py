"""The measured quantities as rows and in words, with their ratios and whether a model reproduces them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from prwv_infer.assessment.checking.misses import BEYOND, UNDETERMINED
from prwv_infer.assessment.findings import Finding
from prwv_infer.assessment.measurement import Measurement
from prwv_infer.report.contrasts import basis
from prwv_infer.report.effect_words import times
from prwv_infer.report.wording import first_few, listed, wording
from prwv_infer.tracks import Units
from prwv_infer.words import estimate, number

COLUMNS = ("condition", "replicate", "quantity", "value", "low", "high", "unit", "lags", "resolved")
# The fitted numbers that rest on each measured quantity.
_RESTING = {"speed": "speed", "persistence": "persistence", "displacement": "diffusion coefficient"}
_WHY = {
    "speed": "Measured speed includes the error of each position and misses turns within a frame; the fitted one is "
    "corrected for both, so believe it if the conditions were tracked differently.",
    "persistence": "Measured persistence counts persistent cells for more and leaves out the first frame, while the "
    "fitted one is the typical cell's and rests mostly on single steps.",
}
type Row = Mapping[str, Any]


def rows_of(measured: Measurement, units: Units) -> list[dict[str, Any]]:
    """Rows of `COLUMNS`: those of each condition, and then those of its replicates."""
    unit = {"speed": "/".join(units), "persistence": units.time, "displacement": units.space}
    rows = []
    for name, whole in measured.conditions.items():
        dishes = {label: each for (own, label), each in measured.dishes.items() if own == name and label is not None}
        for label, each in [(None, whole), *dishes.items()]:
            for quantity, found in each.estimates.items():
                values = (name, label, quantity, *found[:3], unit[quantity], measured.lags.of(quantity), found.resolved)
                rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def whole(rows: Sequence[Row], condition: str | None) -> dict[str, Row]:
    """The rows of a whole condition, by quantity."""
    return {row["quantity"]: row for row in rows if (row["condition"], row["replicate"]) == (condition, None)}


def over(row: Row, time: str) -> str:
    """The lags of a saved row, as in `over 2 min`."""
    first, last = (f"{lag:.3g}" if lag < 100 else f"{lag:,.0f}" for lag in row["lags"])
    words = {"speed": f"over {last}", "persistence": f"over lags of {first} to {last}", "displacement": f"in {last}"}
    return f"{words[row['quantity']]} {time}"


def bound(row: Row) -> str:
    """What is known of a saved row that is not resolved, as in `under 1.2`."""
    sides = (f"{word} {number(row[end], 2)}" for word, end in (("under", "high"), ("over", "low")) if row[end])
    return next(sides, "not resolved")


def in_words(row: Row) -> str:
    """A saved row that is resolved, with its interval if it has one."""
    if row["low"] is None:
        return f"{number(row['value'])} {row['unit']}"
    return estimate(row["value"], row["low"], np.inf if row["high"] is None else row["high"], row["unit"])


@wording
def effect(found: Finding) -> str:
    rows = {name: row for name, row in found.rows.items() if np.isfinite(row["estimate"])}
    sides: dict[str, list[str]] = {"lower": [], "higher": []}
    for name in (name for name, row in rows.items() if row["clear"]):
        sides["lower" if rows[name]["estimate"] < 1 else "higher"].append(name)
    changes = [f"{listed(names)} {'are' if names[1:] else 'is'} {side}" for side, names in sides.items() if names]
    sizes = [f"{name} {times(row['estimate'], row['low'], row['high'])}" for name, row in rows.items()]
    texts = [
        f"{found.match.treated[0][0]} against {found.match.control[0][0]} ({basis(found.match)}):",
        f"{', and '.join(changes) or 'no change is clear'}. Measured {listed(sizes)}."
        if sizes
        else "there is no ratio.",
    ]
    if "persistence" not in rows and not found.still:
        texts.append("Persistence is not resolved in every dish, so it has no ratio.")
    return " ".join(texts)


@wording
def unlike(found: Finding) -> str:
    what = {"tracks": "The typical track is", "movies": "The stretch of time that was filmed is"}[found.outcome]
    return (
        f"{what} at least twice or at most half as long in {first_few(found.names, 4)} as in {found.reference}. That "
        "changes which cells count and when they are seen, so check that the ratios hold with --start and --end."
    )


@wording
def second_opinion(found: Finding) -> str:
    if found.answer:
        sizes = [f"{own['quantity']} {times(fit['ratio'], fit['low'], fit['high'])}" for own, fit in found.pairs]
        alone = len({own["term"] for own, _ in found.pairs}) == 1
        return f"The fitted ratios are consistent with these{f': {listed(sizes)}' * alone}."
    sizes = [
        f"{own['quantity']} in {own['term']} (×{number(fit['ratio'], 2)} against ×{number(own['estimate'], 2)})"
        for own, fit in found.pairs
    ]
    why = dict.fromkeys(_WHY[own["quantity"]] for own, _ in found.pairs)
    return " ".join([f"The fitted ratios disagree with the measured ones on {first_few(sizes, 3)}.", *why])


@wording
def reproduction(found: Finding) -> str:
    def missed(result: str) -> list[Row]:
        return [row for row in found.rows if row["result"] == result]

    if found.answer:
        names = listed([row["quantity"] for row in found.rows])
        return f"Tracks simulated from the fit reproduce the measured {names}."
    rows = missed(BEYOND) or missed(UNDETERMINED)
    sizes = listed(
        [f"{number(row['simulated'] / row['measured'], 2)} times the measured {row['quantity']}" for row in rows]
    )
    if found.answer is None:
        return f"Tracks simulated from the fit give {sizes}, which could be chance."
    return f"Tracks simulated from the fit give {sizes}, so do not quote the fitted {listed(unquotable(rows))}."


def unquotable(rows: Sequence[Row]) -> list[str]:
    """The fitted numbers that rest on a quantity which the model does not reproduce."""
    return [_RESTING[row["quantity"]] for row in rows if row["result"] == BEYOND]
