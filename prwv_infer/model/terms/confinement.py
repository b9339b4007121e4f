"""A restoring force, which pulls each cell towards an unknown centre of its own."""

import numpy as np

from prwv_infer.model.families import Prior
from prwv_infer.model.parameter import Parameter
from prwv_infer.model.term import Term

CONFINEMENT = Term(
    name="confinement",
    words="confinement",
    parameters={
        "confinement": Parameter(
            "Time over which a cell is pulled back to its centre",
            time=1,
            prior=lambda scales: Prior("LogNormal", mu=np.log(scales.duration), sigma=2),
            starts=(60.0,),
            # Swapping the two times, with v0 rescaled, gives the same motion.
            outlasts_persistence=True,
            plannable=True,
        )
    },
    motion=lambda motion, cell: motion._replace(pull=1 / cell["confinement"]),
    excludes=("states", "outliers", "blur"),
    switch="confined",
    corrects="alpha",
    hint="If the cells are confined, add the term confinement.",
)
