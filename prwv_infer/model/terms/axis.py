"""A preferred axis in the x-y plane, along which a cell is faster than across it.

Persistence is the same both ways, and v0 stays the rms speed over all axes, so the MSD does not change. The axis is the
cell's own, and is integrated out, unless all cells are aligned. z is left out: its noise and a thin volume mimic one.
"""

from typing import Any

import numpy as np
from scipy import special

from prwv_infer.model.families import Prior
from prwv_infer.model.motion import Motion
from prwv_infer.model.parameter import Parameter, Scales
from prwv_infer.model.term import Term, Values


def _stretched(motion: Motion, cell: Values) -> Motion:
    return motion._replace(stretch=(cell["axis_ratio"] ** 2 - 1) / (cell["axis_ratio"] ** 2 + 1))


def _mean_speed(median: Motion, found: Values) -> dict[str, Any]:
    """At the same rms, a stretched velocity is shorter on average, by the mean radius of an ellipse or ellipsoid."""
    deep = found["dims"] == 3
    radius = special.elliprg(1 + median.stretch, 1 - median.stretch, deep) / special.elliprg(1, 1, deep)
    return {"mean_speed": found["mean_speed"] * radius}


def _any_angle(scales: Scales) -> Prior:
    """Half a turn, with its ends as far from the tracks' own axis as they can be."""
    from prwv_infer.statistics.axes import mean_axis

    middle = 90.0 if scales.tracks is None else mean_axis(scales.tracks)
    return Prior("Uniform", lower=middle - 90, upper=middle + 90)


AXIS = Term(
    name="axis",
    words="a preferred axis",
    parameters={
        "axis_ratio": Parameter(
            "Speed along a cell's axis over its speed across it",
            prior=lambda scales: Prior("LogNormal", mu=0, sigma=0.8),
            support=(1.0, np.inf),
            starts=(1.5,),
        )
    },
    motion=_stretched,
    derive=_mean_speed,
    gaussian=False,
    excludes=("states", "outliers"),
    least_dims=2,
)

ALIGNED = Term(
    name="aligned",
    words="the same axis for all cells",
    parameters={
        "axis_angle": Parameter(
            "Direction of that axis, in degrees from +x towards +y",
            prior=_any_angle,
            support=(-360.0, 360.0),
            starts=(),
        )
    },
    motion=lambda motion, cell: motion._replace(
        axis_cos=np.cos(np.radians(2 * cell["axis_angle"])), axis_sin=np.sin(np.radians(2 * cell["axis_angle"]))
    ),
    gaussian=False,
    needs=(AXIS.name,),
    refusal="Cells cannot share an axis unless they have one. Add the term axis as well, or give axis_ratio.",
    least_dims=2,
)
