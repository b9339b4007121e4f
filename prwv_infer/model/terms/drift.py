"""A mean velocity that the cells of a movie share."""

import math

import numpy as np

from prwv_infer.model.families import Prior
from prwv_infer.model.motion import Motion
from prwv_infer.model.parameter import Parameter
from prwv_infer.model.term import Term, Values


def _flowing(motion: Motion, cell: Values) -> Motion:
    components = np.moveaxis(cell["drift"], -1, 0)
    return motion._replace(**dict(zip(("flow_x", "flow_y", "flow_z"), components, strict=False)))


DRIFT = Term(
    name="drift",
    words="a mean velocity for each movie",
    parameters={
        "drift": Parameter(
            "Mean velocity shared by the cells of a movie",
            space=1,
            time=-1,
            prior=lambda scales: Prior("Normal", mu=0, sigma=scales.step / scales.interval),
            support=(-math.inf, math.inf),
            starts=(0.0,),
            per_axis=True,
        )
    },
    motion=_flowing,
    switch="drift",
    corrects="drift",
    hint="Correct any drift of the stage, or add the term drift.",
)
