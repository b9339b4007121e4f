"""Errors of tracking: points that are misplaced, and links that jump for good.

Both are Gaussian with one size, so the tails are bounded and the MSD stays finite. Neither counts as the cell's motion.
"""

import math

from prwv_infer.model.families import Prior
from prwv_infer.model.parameter import Parameter
from prwv_infer.model.term import Term

# Of the points, and of the links. Anything commoner is how the cells move, and would be wrongly left out of it.
_MOST_MISPLACED, _MOST_MISLINKED = 0.05, 0.02

OUTLIERS = Term(
    name="outliers",
    words="misplaced points and mislinks",
    parameters={
        "outlier_share": Parameter(
            "Share of the points that are misplaced",
            prior=lambda scales: Prior("Uniform", lower=0, upper=_MOST_MISPLACED),
            support=(0.0, 0.5),
            vanishing=0.5,
            starts=(0.005,),
        ),
        "mislink_rate": Parameter(
            "Rate at which a track jumps for good",
            time=-1,
            prior=lambda scales: Prior("Uniform", lower=0, upper=_MOST_MISLINKED / scales.interval),
            vanishing=0.5,
            starts=(0.003,),
        ),
        "outlier_size": Parameter(
            "Size of either along one axis; the median cell's where noise varies",
            space=1,
            prior=lambda scales: Prior("LogNormal", mu=math.log(4 * scales.step), sigma=0.7),
            follows={"noise": 1},
            starts=(3.0,),
        ),
    },
    motion=lambda motion, cell: motion._replace(
        misplaced=cell["outlier_share"], mislinks=cell["mislink_rate"], stray=cell["outlier_size"] ** 2
    ),
    gaussian=False,
    costly=True,
    moves=False,
    corrects="non_gaussian",
    hint="Misplaced points and mislinks do that, and the term outliers corrects for them.",
)
