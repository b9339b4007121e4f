"""The words for the measured ratios, and for whether a model reproduces what was measured."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from prwv_infer.assessment.checking.kinds import BEYOND, UNDETERMINED
from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import defined
from prwv_infer.report.sentences.contrasts import against
from prwv_infer.report.sentences.sizes import size, times
from prwv_infer.report.sentences.wording import first_few, listed, wording
from prwv_infer.words import number

_RESTING = {"displacement": "diffusion coefficient"}  # The fitted number that rests on it, if that has another name.
_WHY = {
    "speed": "Measured speed includes the error of each position and misses turns within a frame; the fitted one is "
    "corrected for both, so believe it if the conditions were tracked differently.",
    "persistence": "Measured persistence counts persistent cells for more and leaves out the first frame, while the "
    "fitted one is the typical cell's and rests mostly on single steps.",
}


@wording
def effect(found: Finding) -> str:
    known = [each for each in found.effects if np.isfinite(each.estimate)]
    changes = [
        f"{listed(names)} {'are' if names[1:] else 'is'} {side}"
        for side, rises in (("lower", False), ("higher", True))
        if (names := [defined(each.quantity).title for each in known if each.clear and each.rises == rises])
    ]
    sizes = listed([f"{defined(each.quantity).title} {size(each, found.units)}" for each in known])
    told = f"{', and '.join(changes) or 'no change is clear'}. Measured {sizes}." if known else "there is no ratio."
    if not found.still and any(x.quantity == "persistence" and x not in known for x in found.effects):
        told += " Persistence is not resolved in every dish, so it has no ratio."
    return f"{against(found.match)}: {told}"


@wording
def second_opinion(found: Finding) -> str:
    if found.answer:
        if len({own.term for own, _ in found.pairs}) > 1:
            return "The fitted ratios are consistent with the measured ones."
        sizes = [f"{own.quantity} {times(fit.estimate, fit.low, fit.high)}" for own, fit in found.pairs]
        return f"The fitted ratios are consistent with the measured ones: {listed(sizes)}."
    sizes = [
        f"{own.quantity} in {own.term} ({times(fit.estimate)} against {times(own.estimate)})"
        for own, fit in found.pairs
    ]
    why = dict.fromkeys(_WHY[own.quantity] for own, _ in found.pairs)
    return " ".join([f"The fitted ratios disagree with the measured ones on {first_few(sizes, 3)}.", *why])


@wording
def reproduction(found: Finding) -> str:
    if found.answer:
        return f"Tracks simulated from the fit reproduce the measured {listed([x['quantity'] for x in found.rows])}."
    rows = [row for row in found.rows if row["result"] == (UNDETERMINED if found.answer is None else BEYOND)]
    sizes = listed([f"{number(x['simulated'] / x['measured'], 2)} times the measured {x['quantity']}" for x in rows])
    if found.answer is None:
        return f"Tracks simulated from the fit give {sizes}, which could be chance."
    return f"Tracks simulated from the fit give {sizes}, so do not quote the fitted {listed(unquotable(rows))}."


def unquotable(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """The fitted numbers that rest on a quantity which the model does not reproduce."""
    return [_RESTING.get(row["quantity"], row["quantity"]) for row in rows if row["result"] == BEYOND]
