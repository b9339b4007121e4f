"""Whether localisation error, and not the cells' motion, sets a ratio of measured speeds."""

from collections.abc import Iterable, Iterator

import numpy as np

from prwv_infer.assessment.theory import Theory
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.statistics.multiplicity import widening

_MATTERS = 1.1


def noise_differs(effects: Iterable[Effect], theory: Iterable[Theory]) -> Iterator[Diagnostic]:
    """For each condition whose ratios of speed and of corrected speed disagree because of localisation error.

    The one is a mean and the other a root mean square, so they also disagree when a treatment stops some of the cells.
    The error's fitted share of a step must therefore clearly differ too, in the same direction and by enough to matter.
    """
    ratios = {(each.term, each.quantity): each for each in effects if each.reference is not None}
    shares = {each.condition: each.quoted.parameters["noise_share"] for each in theory if each.curves}
    speeds = [each for each in ratios.values() if each.quantity == "speed"]
    for speed in speeds:
        name, measured, corrected = speed.term, speed.estimate, ratios[speed.term, "corrected_speed"].estimate
        if not (measured > 0 and corrected > 0 and {name, speed.reference} <= shares.keys()):
            continue
        own, usual = shares[name], shares[speed.reference]
        more, less = (own, usual) if measured > corrected else (usual, own)
        apart = more.median - less.median > widening(len(speeds)) * (more.median - more.low + less.high - less.median)
        lengthening = np.sqrt(max(1 - less.median, 0) / max(1 - more.median, 1e-9)) if apart else 1
        if min(lengthening, max(measured / corrected, corrected / measured)) > _MATTERS:
            numbers = {"speed": measured, "corrected": corrected, "share": own.median, "reference_share": usual.median}
            yield Diagnostic("noise_differs", Affects.ANSWER, name, numbers)
