"""Our own convergence checks. nutpie prints none, and a failed fit must never pass for a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.model import Model
from prwv_infer.model.derived import derived

MOST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_TAIL_ESS = 200
HIGH_K = 0.7
WEIGHT_THAT_MATTERS = 0.005  # Of the sum of all the importance weights.
MOST_DIVERGENT = 0.005
MOST_QUADRATURE_ERROR = 0.15  # In posterior standard deviations.


def arviz_arrays() -> Any:
    """ArviZ's diagnostics of arrays. They take a second to import, which a run that fits nothing need not wait for."""
    from arviz_stats.base import array_stats

    return array_stats


class Mixing(NamedTuple):
    """Rank-normalised split R-hat, and the effective sample sizes for the centre and for the 95% interval's ends.

    R-hat is NaN unless the draws are of independent chains. Slices of one resample agree whatever went wrong.
    """

    r_hat: float
    ess: float
    tail_ess: float


class Weights(NamedTuple):
    """The diagnostics of importance sampling: how many points were weighted, and how evenly."""

    points: int
    effective_points: float
    largest_weight: float
    pareto_k: float

    @classmethod
    def of(cls, log_weights: FloatArray) -> "Weights":
        """Those of some points, given the logarithms of their weights up to a constant."""
        weights = special.softmax(log_weights)
        with np.errstate(all="ignore"):
            pareto_k = float(arviz_arrays().psislw(-log_weights)[1])
        return cls(len(weights), float(1 / (weights @ weights)), float(weights.max()), pareto_k)

    @property
    def heavy(self) -> bool:
        """Whether they betray a region that the proposal neglects: a Pareto k above 0.7, and weights that matter."""
        return self.largest_weight >= WEIGHT_THAT_MATTERS and not self.pareto_k <= HIGH_K


def reported(model: Model, values: Mapping[str, FloatArray], dims: int) -> dict[str, FloatArray]:
    """The model's parameters and then the derived quantities, each by chain and draw."""
    return {name: values[name] for name in model.parameters} | derived(model, values, dims)


def mixing(values: Mapping[str, FloatArray], *, chains: bool = True) -> dict[str, Mixing]:
    """Diagnostics of each quantity that is not constant; for an array, those of its worst element.

    `chains` says whether the first axis holds independent chains.
    """
    table = {}
    for name, value in values.items():
        # All three diagnostics use ranks, so an infinite diffusion coefficient only needs to stay the largest.
        series = np.minimum(np.moveaxis(value.reshape(*value.shape[:2], -1), -1, 0), 1e100)
        if (np.ptp(series, axis=(1, 2)) <= 1e-12 * np.abs(series).max()).all():
            continue
        if np.isin(series, (0, 1e100)).mean() > 0.02:
            continue  # Ties hide the mixing; it shows in the parameters that this quantity comes from.
        with np.errstate(all="ignore"):
            tail = [arviz_arrays().ess(series, method="quantile", prob=p).min() for p in (0.025, 0.975)]
            r_hat = float(np.nan_to_num(arviz_arrays().rhat(series).max(), nan=np.inf)) if chains else np.nan
            table[name] = Mixing(r_hat, float(arviz_arrays().ess(series).min()), min(tail))
    return table


def mixing_problems(table: Mapping[str, Mixing]) -> list[str]:
    """What is wrong with the chains, as phrases."""
    tests = (
        ("r_hat", np.argmax, lambda x: not x > MOST_R_HAT, f"R-hat of {{}} is {{:.3f}}, above {MOST_R_HAT}"),
        ("ess", np.argmin, lambda x: x >= LEAST_ESS, f"{{}} has {{:.0f}} effective draws, under {LEAST_ESS}"),
        ("tail_ess", np.argmin, lambda x: x >= LEAST_TAIL_ESS, "the interval of {} rests on {:.0f} effective draws"),
    )
    problems = []
    for field, worst, passes, phrase in tests if table else ():
        figures = [getattr(row, field) for row in table.values()]
        at = int(worst(figures))
        if not passes(figures[at]):
            problems.append(phrase.format(list(table)[at], figures[at]))
    return problems
