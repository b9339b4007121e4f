"""The log-logistic curve of a quantity against the dose, in the multilevel model of its dishes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from prwv_infer.arrays import FloatArray
from prwv_infer.designs.grid import Grid
from prwv_infer.designs.multilevel import LogNormal, Multilevel
from prwv_infer.findings import UNKNOWN, Interval

LEAST_DOSES = 4  # As many as the curve has parameters.
PARAMETERS = ("half_dose", "hill", "largest_ratio")
_CELLS = (36, 12, 36)
_REACH = 4.5  # Of the grid, in sds of the priors.
# The highest dose must reach this share of the largest effect, and the lowest fall short of it, with this probability.
_PLATEAU, _SURE = 0.75, 0.9
_LEVELS = (0.5, 0.025, 0.975)
_MOST_NUMBERS = 4_000_000  # In one array.


@dataclass(frozen=True)
class Response:
    """A quantity against the dose in one `series`. Only a curve whose `outcome` is `resolved` has the `PARAMETERS`.

    `left_out` is the highest dose, if the curve is that of the others.
    """

    series: str | None
    quantity: str
    outcome: str
    half_dose: Interval = UNKNOWN
    hill: Interval = UNKNOWN
    largest_ratio: Interval = UNKNOWN
    left_out: float | None = field(default=None, kw_only=True)


def log_response(doses: Any, half_dose: Any, hill: Any, largest_ratio: Any, xp: Any = np) -> Any:
    """The logarithm of the quantity over its value at no dose. `xp` is NumPy, or PyTensor for a PyMC model."""
    share = (doses > 0) / (1 + (half_dose / np.where(doses > 0, doses, 1)) ** hill)
    return xp.log1p((largest_ratio - 1) * share)


@dataclass(frozen=True, eq=False)
class Curve:
    """Each dish's dose, and the model of what is left of its logarithm once the curve is taken from it."""

    doses: FloatArray
    rest: Multilevel

    @cached_property
    def priors(self) -> dict[str, LogNormal]:
        """For the `PARAMETERS`. That of the half dose reaches far beyond the doses, since the effect may too."""
        low, high = np.log([self.doses[self.doses > 0].min(), self.doses.max()])
        laws = (LogNormal((low + high) / 2, (high - low) / 2 + 1.5), LogNormal(0.2, 0.6), LogNormal(0, 1.5))
        return dict(zip(PARAMETERS, laws, strict=True))

    @cached_property
    def posterior(self) -> Grid:
        """Of the logarithms of the `PARAMETERS`, and then of the standard deviations."""
        doses, level = np.unique(self.doses, return_inverse=True)
        data = np.column_stack([self.rest.values, -np.eye(len(doses))[level]])

        def log_density(nodes: list[FloatArray]) -> FloatArray:
            own = nodes[: len(PARAMETERS)]
            log_weights, squares = self.rest.likelihood(nodes[len(own) :], data)
            curves = log_response(doses, *(np.exp(each)[..., None] for each in np.ix_(*own))).reshape(-1, len(doses))
            weights = np.column_stack([np.ones(len(curves)), curves])
            parts = np.array_split(weights, 1 + weights.size * weights.shape[1] // _MOST_NUMBERS)
            flat = squares.reshape(log_weights.size, -1).T
            misses = np.vstack([(w[:, :, None] * w[:, None]).reshape(len(w), -1) @ flat for w in parts])
            priors = sum(np.ix_(*(law.log_density(x) for x, law in zip(own, self.priors.values(), strict=True))))
            total = np.reshape(priors, (-1, 1)) + log_weights.ravel() - misses / 2
            return total.reshape([len(each) for each in nodes])

        axes = [
            (mu - _REACH * sd, mu + _REACH * sd, n) for (mu, sd), n in zip(self.priors.values(), _CELLS, strict=True)
        ]
        return Grid.of(log_density, [*axes, *self.rest.axes(20, 14)])

    def estimate(self, name: str) -> Interval:
        """Of one of the `PARAMETERS`."""
        return Interval(*np.exp(self.posterior.quantiles(PARAMETERS.index(name), _LEVELS)).tolist())

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, FloatArray]:
        """As `Multilevel.draws`, with the `PARAMETERS`."""
        cells, points = self.posterior.draw(count, rng)
        own = dict(zip(PARAMETERS, np.exp(points), strict=False))
        left = self.rest.values[:, None] - log_response(self.doses[:, None], **own)
        nodes = self.posterior.nodes[len(own) :]
        return own | self.rest.draws_at(nodes, cells[len(own) :], points[len(own) :], left, rng)

    def responses(self, doses: FloatArray, count: int) -> FloatArray:
        """Draws of `log_response`, with a row for each dose."""
        points = self.posterior.draw(count, np.random.default_rng(0))[1]
        return log_response(doses[:, None], *np.exp(points[: len(PARAMETERS)]))

    def band(self, doses: FloatArray) -> FloatArray:
        """The median and the 95% interval of the logarithm at some doses, on the average of these days."""
        draws = self.draws(4000, np.random.default_rng(0))
        level = draws["coefficients"][:, 0] + (draws["day"].mean(axis=1) if "day" in draws else 0)
        return np.quantile(level + log_response(doses[:, None], *map(draws.get, PARAMETERS)), _LEVELS, axis=1)

    @cached_property
    def outcome(self) -> str:
        """`resolved`, or why it is not: the curve is `flat`, has `no plateau`, or is `saturated` at the lowest dose."""
        largest = self.estimate("largest_ratio")
        log_half, log_hill, log_ratio = np.ix_(*self.posterior.nodes[: len(PARAMETERS)])
        mass = self.posterior.mass.reshape(*self.posterior.mass.shape[: len(PARAMETERS)], -1).sum(axis=-1)
        doses = np.unique(self.doses[self.doses > 0])
        first, before, last = (special.expit(np.exp(log_hill) * (np.log(x) - log_half)) for x in doses[[0, -2, -1]])
        # One dose cannot show a plateau, so the one before it must get halfway. That is judged on the logarithm,
        # since any dose that kills the cells is most of the way to zero.
        halfway = np.abs(np.log1p(np.expm1(log_ratio) * before)) > np.abs(log_ratio) / 2
        if largest.low <= 1 <= largest.high:
            return "flat"
        if mass[halfway & (last > _PLATEAU)].sum() < _SURE:
            return "no plateau"
        # Without a dose of 0, the lowest one must show where the curve starts.
        start = _PLATEAU if self.doses.min() == 0 else 1 - _PLATEAU
        return "resolved" if (mass * (first < start)).sum() >= _SURE else "saturated"
