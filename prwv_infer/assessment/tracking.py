"""Whether conditions differ in their tracking, so that measured speeds differ although the motion does not."""

from collections.abc import Iterable, Iterator

import numpy as np

from prwv_infer.assessment.theory import Theory
from prwv_infer.designs.table import Effect
from prwv_infer.findings import Affects, Diagnostic

_MATTERS = np.log(1.1)


def noise_differs(effects: Iterable[Effect], theory: Iterable[Theory], dims: int) -> Iterator[Diagnostic]:
    """For each condition whose ratios of speed and of corrected speed disagree because its localisation error differs.

    They also disagree when a treatment stops some of the cells, or when slower cells have the same error. So the fitted
    errors must clearly differ too, in the same direction and by enough to matter to the length of a step.
    """
    ratios = {(each.term, each.quantity): each for each in effects if each.reference is not None}
    fitted = {each.condition: each for each in theory if each.msd is not None}
    for (name, quantity), speed in ratios.items():
        corrected = ratios.get((name, "corrected_speed"))
        if quantity != "speed" or not (corrected and corrected.estimate > 0 and speed.estimate > 0):
            continue
        if name not in fitted or speed.reference not in fitted:
            continue
        apart = np.log(speed.estimate / corrected.estimate)
        own, usual = (fitted[each] for each in (name, speed.reference))
        if abs(apart) > _MATTERS and _lengthening(*((own, usual) if apart > 0 else (usual, own)), dims) > _MATTERS:
            noise, reference_noise = (each.quoted.parameters["noise"].median for each in (own, usual))
            numbers = {"speed": speed.estimate, "corrected": corrected.estimate}
            numbers |= {"noise": noise, "reference_noise": reference_noise}
            yield Diagnostic("noise_differs", Affects.ANSWER, name, numbers)


def _lengthening(noisier: Theory, other: Theory, dims: int) -> float:
    """The log of the factor by which its greater error lengthens the rms step of `noisier`; 0 unless that is clear."""
    more, less = (each.quoted.parameters["noise"] for each in (noisier, other))
    if more.low <= less.high:
        return 0.0
    assert noisier.msd is not None
    share = 2 * dims * (more.median**2 - less.median**2) / noisier.msd["measured"].iloc[0]
    return float(-np.log(max(1 - share, 1e-9)) / 2)
