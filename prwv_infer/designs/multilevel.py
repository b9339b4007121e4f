"""The multilevel model of one quantity of an experiment, and its exact posterior.

    value of a dish = its row of the design · coefficients + its day's shift + its condition's shift + scatter + error

The shifts and the scatter are normal, with unknown standard deviations. Given those, the posterior of all else is
normal, so only they need a grid. `pymc_model.py` writes the same model in PyMC.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.designs.grid import Axis, Grid

_VAGUE = 1000  # The prior's sd of a coefficient's largest contribution to a dish, in units of `scale`.
_REACH = 5.5  # Of the grid, in sds of the prior.
_NEGLIGIBLE = 1e-9
_MOST_AT_ONCE = 500  # Draws, since the quadratic form has a number for each two of them.


class LogNormal(NamedTuple):
    """The prior of a standard deviation: the mean and the sd of its logarithm."""

    mu: float
    sigma: float

    def log_density(self, logs: FloatArray) -> FloatArray:
        """Of some logarithms, up to a constant."""
        return -(((logs - self.mu) / self.sigma) ** 2) / 2


class Estimates(NamedTuple):
    """For each of some contrasts, the posterior's median, its central interval, and its mass above zero."""

    median: FloatArray
    low: FloatArray
    high: FloatArray
    above: FloatArray


class _Given(NamedTuple):
    """The normal equations at one scatter between dishes, solved for each combination of the shifts' sds."""

    log_normaliser: FloatArray  # By combination.
    squares: FloatArray  # By combination, and by two columns of data: the quadratic form of the likelihood.
    factors: tuple[FloatArray, IntArray]  # The LU factors of the coefficients' precision, were the shifts known.
    unshifted: FloatArray  # The coefficients for each column of data, were the shifts zero.
    leaning: FloatArray  # How far each shift takes from each coefficient.
    shifts: FloatArray  # By combination, shift and column of data.
    shift_covariance: FloatArray


@dataclass(frozen=True, eq=False)
class Multilevel:
    """One quantity's model.

    Attributes:
        values, errors: Each dish's measurement, and its standard error.
        matrix: A row for each dish, and a column for each coefficient.
        groups: For each kind of shift, such as `day`, each dish's group, numbered from 0.
        priors: For `dish` and then for each kind of shift. With none, dishes differ only by their errors.
        scale: A large difference in this quantity.
    """

    values: FloatArray
    errors: FloatArray
    matrix: FloatArray
    groups: Mapping[str, IntArray]
    priors: Mapping[str, LogNormal]
    scale: float

    @cached_property
    def coefficient_sds(self) -> FloatArray:
        """The sds of the coefficients' normal priors, which are too wide to move any estimate."""
        largest = np.abs(self.matrix).max(axis=0)
        return _VAGUE * self.scale / np.where(largest > 0, largest, 1)

    @cached_property
    def posterior(self) -> Grid:
        """The posterior of the logarithms of the standard deviations, in the order of `priors`."""

        def log_density(nodes: list[FloatArray]) -> FloatArray:
            log_weights, squares = self.likelihood(nodes, self.values[:, None])
            return log_weights - squares[..., 0, 0] / 2

        return Grid.of(log_density, self.axes(40, 16))

    def axes(self, for_dishes: int, for_shifts: int) -> list[Axis]:
        """The range of each logarithm of a standard deviation, with so many cells."""
        return [
            (mu - _REACH * sigma, mu + _REACH * sigma, for_dishes if name == "dish" else for_shifts)
            for name, (mu, sigma) in self.priors.items()
        ]

    def likelihood(self, nodes: list[FloatArray], data: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`a` and `Q` at each node, such that the values `data @ w` give the log posterior a − w Q w / 2."""
        shape, given = [len(each) for each in nodes], self._on_grid(nodes, data)
        priors = [prior.log_density(each) for each, prior in zip(nodes, self.priors.values(), strict=True)]
        log_weights = np.reshape([each.log_normaliser for each in given], shape) + sum(np.ix_(*priors))
        return log_weights, np.reshape([each.squares for each in given], (*shape, data.shape[1], -1))

    def estimates(self, contrasts: FloatArray, level: float = 0.95, *, these_days: bool = False) -> Estimates:
        """The posterior of each row of `contrasts` times the coefficients, which is a mixture of normal ones.

        With `these_days`, the mean shift of the days is added.
        """
        means, variances = [], []
        sizes = {name: group.max() + 1 for name, group in self.groups.items()}
        added = np.array([(name == "day") * these_days / size for name, size in sizes.items() for _ in range(size)])
        for each in self._on_grid(self.posterior.nodes, self.values[:, None]):
            leaning = contrasts @ each.leaning - added
            means.append(contrasts @ each.unshifted[:, 0] - each.shifts[..., 0] @ leaning.T)
            own = np.sum(linalg.lu_solve(each.factors, contrasts.T).T * contrasts, axis=1)
            variances.append(own + np.sum(leaning @ each.shift_covariance * leaning, axis=2))
        kept = (mass := self.posterior.mass.ravel()) > _NEGLIGIBLE
        mass, mean, sd = mass[kept], np.vstack(means)[kept], np.sqrt(np.vstack(variances)[kept] + 1e-300)
        quantiles = (_quantile(mass, mean, sd, p) for p in (0.5, (1 - level) / 2, (1 + level) / 2))
        return Estimates._make([*quantiles, mass @ special.ndtr(mean / sd)])

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Independent draws, as rows: the `coefficients`, each kind of shift, and the sds, such as `day_sd`."""
        values = np.broadcast_to(self.values[:, None], (len(self.values), count))
        return self.draws_at(self.posterior.nodes, *self.posterior.draw(count, rng), values, rng)

    def draws_at(
        self,
        nodes: list[FloatArray],
        cells: IntArray,
        log_sds: FloatArray,
        values: FloatArray,
        rng: np.random.Generator,
    ) -> dict[str, FloatArray]:
        """`draws`, given a column for each: its cell of a grid, its point within that, and the dishes' values."""
        sizes = [group.max() + 1 for group in self.groups.values()]
        coefficients, shifts = (np.empty((size, cells.shape[1])) for size in (self.matrix.shape[1], sum(sizes)))
        distinct, which = np.unique(cells.T, axis=0, return_inverse=True)
        for number, cell in enumerate(distinct):
            own = np.flatnonzero(which == number)
            for part in np.array_split(own, 1 + len(own) // _MOST_AT_ONCE):
                node = [each[[at]] for each, at in zip(nodes, cell, strict=True)]
                (given,) = self._on_grid(node, values[:, part])
                shifts[:, part] = _about(given.shifts[0], given.shift_covariance[0], rng)
                covariance = linalg.lu_solve(given.factors, np.eye(len(coefficients)))
                coefficients[:, part] = _about(given.unshifted - given.leaning @ shifts[:, part], covariance, rng)
        found = {f"{name}_sd": np.exp(each) for name, each in zip(self.priors, log_sds, strict=True)}
        found |= dict(zip(self.groups, np.split(shifts.T, np.cumsum(sizes), axis=1), strict=False))
        return found | {"coefficients": coefficients.T}

    def _on_grid(self, nodes: list[FloatArray], data: FloatArray) -> list[_Given]:
        sizes = [group.max() + 1 for group in self.groups.values()]
        members = np.hstack([np.zeros((len(data), 0)), *(np.eye(g.max() + 1)[g] for g in self.groups.values())])
        mesh = np.array([each.ravel() for each in np.meshgrid(*nodes[1:], indexing="ij")])
        log_sds = np.repeat(mesh.T, sizes, axis=1) if sizes else np.zeros((1, 0))
        return [self._given(sd, members, log_sds, data) for sd in (np.exp(nodes[0]) if nodes else [0.0])]

    def _given(self, scatter: float, members: FloatArray, log_sds: FloatArray, data: FloatArray) -> _Given:
        weights, prior = 1 / (self.errors**2 + scatter**2), self.coefficient_sds**-2
        weighted, count = self.matrix.T * weights, members.shape[1]
        precision, both = weighted @ self.matrix + np.diag(prior), np.hstack([members, data])
        factors = linalg.lu_factor(precision, check_finite=False)
        fitted = linalg.lu_solve(factors, weighted @ both, check_finite=False)
        residuals = both - self.matrix @ fitted
        products = (residuals.T * weights) @ residuals + (fitted.T * prior) @ fitted
        shift_precision = products[:count, :count] + np.exp(-2 * log_sds)[:, None, :] * np.eye(count)
        shift_covariance = np.linalg.inv(shift_precision)
        shifts = shift_covariance @ products[:count, count:]
        determinants = np.log(np.abs(factors[0].diagonal())).sum() + np.linalg.slogdet(shift_precision)[1]
        return _Given(
            (np.log(weights).sum() - determinants) / 2 - log_sds.sum(axis=1),
            products[count:, count:] - products[count:, :count] @ shifts,
            factors,
            fitted[:, count:],
            fitted[:, :count],
            shifts,
            shift_covariance,
        )


def _about(means: FloatArray, covariance: FloatArray, rng: np.random.Generator) -> FloatArray:
    return means + np.linalg.cholesky(covariance) @ rng.normal(size=means.shape)


def _quantile(mass: FloatArray, mean: FloatArray, sd: FloatArray, level: float) -> FloatArray:
    """A quantile of each column's mixture of normals. It lies among the components' own, and is found by halving."""
    own = mean + sd * special.ndtri(level)
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(26):
        middle = (low + high) / 2
        below = mass @ special.ndtr((middle - mean) / sd) < level
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
