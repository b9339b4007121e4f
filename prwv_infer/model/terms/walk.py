"""The persistent random walk, which every model has."""

import numpy as np

from prwv_infer.model.families import Prior
from prwv_infer.model.parameter import Parameter, Quantity
from prwv_infer.model.term import Term

# With those of the other terms, the first four starts read the same steps as a clear walk, as nearly Brownian motion,
# as a slow walk under heavy noise, and as exact positions of cells that differ widely. The rest are rarer readings.
WALK = Term(
    name="walk",
    words="a persistent random walk",
    parameters={
        "v0": Parameter(
            "Rms speed along one axis; the median cell's where speed varies",
            space=1,
            time=-1,
            prior=lambda scales: Prior("LogNormal", mu=np.log(scales.step / scales.interval), sigma=1.5),
            follows={"v0": 1},
            starts=(1.0, 1.4, 0.3, 2.0, 1.5, 4.0, 0.6, 1.0, 5.0),
            plannable=True,
        ),
        "tau_p": Parameter(
            "Persistence time; where it varies, only the scale of its law",
            time=1,
            prior=lambda scales: Prior("LogNormal", mu=np.log(4 * scales.interval), sigma=2),
            starts=(4.0, 0.4, 20.0, 0.2, 1.0, 0.03, 50.0, 2.0, 0.02),
        ),
    },
    motion=lambda motion, cell: motion._replace(persistence=cell["persistence"], power=cell["v0"] ** 2),
    addable=False,
)

# What a fit to the autocorrelation gives besides.
OF_CURVE = {
    "correlation_time": Quantity("Lag at which the velocity autocorrelation has fallen to 1/e", 0, 1),
    "running_diffusion": Quantity("Diffusion coefficient D(τ) at the last lag that was fitted", 2, -1),
}
DERIVED = {
    "median_persistence": Quantity("Time for which a typical cell keeps its direction", 0, 1),
    "mean_speed": Quantity("Speed of the persistent motion, averaged over time and cells", 1, -1),
    "diffusion": Quantity("Long-time diffusion coefficient, averaged over cells; infinite for b ≤ 1", 2, -1),
    "typical_diffusion": Quantity("Diffusion coefficient of a cell with the median speed and persistence", 2, -1),
}
