"""The kinds of predictive check, and how one can come out."""

from collections.abc import Iterable
from typing import NamedTuple

LEVEL = 0.05
MSD_FACTOR = 1.5
WITHIN, BEYOND, UNDETERMINED = "within", "beyond", "undetermined"
SPANS = ("short", "middle", "long")


class Kind(NamedTuple):
    """The scale on which a check's miss is sized, and the largest miss that does not matter.

    A `descriptive` check is of the shape of the steps or of change in time, on which the estimates do not rest.
    """

    scale: str
    tolerance: float
    descriptive: bool = False


KINDS = {
    "msd": Kind("factor", 1.2),
    "delta": Kind("factor", 1.2),
    "diffusion": Kind("relative", 0.25),
    "alpha": Kind("difference", 0.1),
    "autocorrelation": Kind("difference", 0.05),
    **{f"distance_{span}": Kind("share", 0.05, descriptive=True) for span in SPANS},
    **{f"component_{span}": Kind("share", 0.05, descriptive=True) for span in SPANS},
    "non_gaussian": Kind("factor", 1.2, descriptive=True),
    "turning_angles": Kind("share", 0.05, descriptive=True),
    "speed_spread": Kind("factor", 1.15),
    "persistence_spread": Kind("difference", 0.1),
    "drift": Kind("difference", 0.1),
    "change": Kind("difference", 0.05, descriptive=True),
}


def reproduces(results: Iterable[str]) -> bool | None:
    """True if all the quantities are within their tolerances, False if any is beyond, and otherwise None."""
    found = set(results)
    return False if BEYOND in found else True if found == {WITHIN} else None
