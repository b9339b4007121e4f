"""What PRW and PRW-V predict for the shape of the autocorrelation: p R(k) − (q/2) [k = 1].

R is the paper's A(τ), averaged over the two steps and divided by its value at no lag. Of a step's variance, p is the
walk's share and q that of localisation error, and the rest is jitter. Their prior is flat on the triangle p > 0,
q > −`SLACK`, p + q < 1 + `SLACK`. The slack takes up blur and clicking, which look like a negative error.

As in `summary_laws`, `xp` is `numpy` or `pytensor.tensor`, and arrays of draws have their axis first.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from prwv_infer.arrays import FloatArray
from prwv_infer.likelihoods import summary_laws

SLACK = 0.1
SIDE = 1 + 2 * SLACK  # Of the triangle.


class Stencil(NamedTuple):
    """The `weights` that turn the MSD at a few `lags`, of which the first is one interval, into means of C(k)."""

    lags: Any
    weights: Any

    @classmethod
    def of(cls, averaging: FloatArray, interval: float) -> "Stencil":
        """C(k) is half the second difference of the MSD, so within a bin of `averaging` most terms cancel."""
        padded = np.pad(averaging, ((1, 2), (0, 0)))
        weights = np.diff(padded, 2, axis=0)[1:] / 2
        needed = np.union1d([0], np.flatnonzero(np.abs(weights).max(axis=1) > 1e-12))
        return cls(interval * (needed + 1.0), weights[needed])


def walk_msd(xp: Any, values: Mapping[str, Any], lags: Any) -> Any:
    """The walk's MSD along one axis for a v0 of 1, given `tau_p` and any `b`."""
    law = {name: values[name] for name in ("tau_p", "b") if name in values}
    return summary_laws.msd(xp, law | {"v0": np.ones(()), "noise": np.zeros(())}, lags, 1)


def walk_shape(xp: Any, values: Mapping[str, Any], stencil: Stencil) -> tuple[Any, Any]:
    """R in each bin, and the `walk_msd` over one interval."""
    msd = walk_msd(xp, values, stencil.lags)
    return xp.dot(msd, stencil.weights) / msd[..., 0, None], msd[..., 0]


def ratios(values: Mapping[str, FloatArray], averaging: FloatArray, interval: float) -> FloatArray:
    """The predicted C(k)/C(0) in the bins of `averaging`, for draws with a `walk_share` and a `noise_share`."""
    walk = walk_shape(np, values, Stencil.of(averaging, interval))[0]
    return values["walk_share"][:, None] * walk - values["noise_share"][:, None] / 2 * averaging[1]


def msd(values: Mapping[str, FloatArray], lags: FloatArray, interval: float, dims: int) -> FloatArray:
    """The MSD that the same curve sums to, at whole numbers of intervals."""
    walk = dims * values["v0"][:, None] ** 2 * walk_msd(np, values, np.append(interval, lags))
    p, q = values["walk_share"][:, None], values["noise_share"][:, None]
    return walk[:, 1:] + walk[:, :1] / p * (q + (1 - p - q) * lags / interval)


def random_errors(values: Mapping[str, Any], interval: float, rng: np.random.Generator) -> dict[str, float]:
    """A `noise` and a `jitter` for a walk, from their prior. That is cut to the shares which can be simulated."""
    walk, noise, _ = rng.dirichlet(np.ones(3))
    found = physical(np, {**values, "walk_share": walk, "noise_share": noise}, interval, interval)
    return {name: float(found[name]) for name in ("noise", "jitter")}


def correlation_time(xp: Any, values: Mapping[str, Any]) -> Any:
    """The lag at which A(τ) has fallen to 1/e. It is finite for every b, and is `tau_p` under PRW."""
    return values["tau_p"] * xp.expm1(1 / values["b"]) if "b" in values else values["tau_p"]


def physical(xp: Any, values: Mapping[str, Any], interval: Any, last_lag: Any) -> dict[str, Any]:
    """The `noise`, the `jitter`, the `correlation_time` and D(τ) at the last lag, given the parameters and shares."""
    p, q, tau_p = values["walk_share"], values["noise_share"], values["tau_p"]
    variance = values["v0"] ** 2 * walk_msd(xp, values, interval * np.ones(1))[..., 0] / p  # Of a step, per axis.
    if "b" in values:
        power = xp.where(xp.abs(1 - values["b"]) < 1e-9, 1e-9, 1 - values["b"])
        integral = tau_p * xp.expm1(power * xp.log1p(last_lag / tau_p)) / power
    else:
        integral = -tau_p * xp.expm1(-last_lag / tau_p)
    jitter = (1 - p - q) * variance / (2 * interval)
    return {
        "noise": xp.sqrt(xp.maximum(q, 0) * variance / 2),
        "jitter": xp.maximum(jitter, 0),
        "correlation_time": correlation_time(xp, values),
        "running_diffusion": values["v0"] ** 2 * integral + jitter,
    }
