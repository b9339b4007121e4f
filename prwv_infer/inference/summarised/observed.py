"""A short vector of averages over the cells, which the likelihoods of summaries treat as Gaussian."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.likelihoods import summary_laws
from prwv_infer.model.priors import Scales
from prwv_infer.tracks import Units


@dataclass(frozen=True)
class Statistic:
    """The MSD at each lag or, given `edges`, the fraction of displacements that are longer than each edge.

    Attributes:
        axes: Number of axes that a displacement spans: 1 for components.
        edges: One row of lengths per lag.
        used: Which of the edges count. The others only fill the rows up.
        late_time: Whether predictions use the law that holds at long lags.
    """

    lags: FloatArray
    axes: int
    edges: FloatArray | None = None
    used: BoolArray | None = None
    late_time: bool = False

    def link(self, xp: Any, mean: Any) -> Any:
        """The scale on which errors are taken as Gaussian. On it, a change of speed is close to a shift."""
        return xp.log(mean if self.edges is None else 1e-14 - xp.log(mean + 1e-300))

    def link_slope(self, mean: FloatArray) -> FloatArray:
        """The derivative of `link`."""
        return 1 / mean if self.edges is None else 1 / (mean * np.log(mean))

    def expected(self, xp: Any, values: Mapping[str, Any]) -> Any:
        """What a model predicts, with unused edges included."""
        if self.edges is None:
            return summary_laws.msd(xp, values, self.lags, self.axes)
        return summary_laws.survival(xp, values, self.lags, self.edges, self.axes, self.late_time)


@dataclass(frozen=True)
class Summary:
    """A measured statistic and its uncertainty, which is the same whatever model is then fitted.

    Attributes:
        measured: One value per lag, or per edge that is used.
        covariance: That of the measured values, on the scale of the statistic's `link`.
        influence: Each cell's share of their error on that scale. None for a curve that came without cells.
        notes: What had to be assumed or left out, as sentences.
    """

    statistic: Statistic
    measured: FloatArray
    covariance: FloatArray
    influence: FloatArray | None
    dims: int
    scales: Scales
    units: Units
    notes: tuple[str, ...] = ()

    @property
    def whitener(self) -> FloatArray:
        """The matrix that turns errors into independent standard normals."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    def residuals(self, draws: Mapping[str, FloatArray]) -> FloatArray:
        """Predicted less measured, whitened, with one row for each of the `draws`."""
        statistic = self.statistic
        expected = statistic.expected(np, draws)
        if statistic.used is not None:
            expected = expected[:, statistic.used]
        return (statistic.link(np, expected) - statistic.link(np, self.measured)) @ self.whitener.T
