"""A finished fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError, require_count
from prwv_infer.inference import diagnostics, predictive, storage
from prwv_infer.inference.states import chance_slow
from prwv_infer.model import QUANTITIES, Model
from prwv_infer.model.population import median_persistence
from prwv_infer.model.priors import Priors
from prwv_infer.model.terms.states import exchanged, slow_is_faster
from prwv_infer.model.terms.walk import OF_CURVE
from prwv_infer.tracks import Tracks, Units
from prwv_infer.words import fit_test_words, for_stdout

QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A posterior and all that it came from. Get one from `fit` or `load`.

    Attributes:
        tracks: The tracks that were fitted; None for a fit to a bare MSD curve.
        model: What varies between cells and which terms are on.
        likelihood: `"tracks"`, `"msd"`, `"displacements"` or `"autocorrelation"`.
        priors: The priors and fixed values.
        idata: The draws, as an ordinary ArviZ DataTree.
        run: The seed, the sampler and its settings, `sampling_seconds`, `dims` and the versions, as plain values.
        notes: What the fit had to assume or leave out, as sentences.
    """

    tracks: Tracks | None
    model: Model
    likelihood: str
    priors: Priors
    idata: xr.DataTree
    run: Mapping[str, Any]
    notes: tuple[str, ...] = ()

    @property
    def units(self) -> Units:
        """Units of length and time of all the estimates."""
        return self.priors.units

    @property
    def divergences(self) -> int:
        """Number of divergent transitions. Only NUTS can have any."""
        return int(self.idata["sample_stats"]["diverging"].sum())

    @property
    def converged(self) -> bool:
        """Whether the fit passed every check on its sampling. If not, `problems` says why."""
        return not self.problems

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """The checks on the sampling that failed, as phrases."""
        problems = diagnostics.mixing_problems(self._mixing)
        if self.divergences >= diagnostics.MOST_DIVERGENT * self.idata["sample_stats"]["diverging"].size:
            problems.append(f"{self.divergences} transitions diverged")
        if stuck := [name for name in self.priors.free if np.ptp(self._values[name]) == 0]:
            problems.append(f"the chains never moved in {', '.join(stuck)}")
        if self.run.get("heavy_weights"):
            problems.append("a few importance weights dominate")
        error = self.run.get("quadrature_error", 0.0)
        if error is None or error > diagnostics.MOST_QUADRATURE_ERROR:
            problems.append("the integral over the cells' own parameters is too inexact")
        return tuple(problems)

    @cached_property
    def _sampled(self) -> dict[str, FloatArray]:
        """Parameters, fixed ones too, and derived quantities, by chain and draw, named as in `idata`."""
        values, posterior = parameter_draws(self.idata, self._simulated, self.priors), self.idata["posterior"]
        of_curve = {name: posterior[name].to_numpy() for name in OF_CURVE if name in posterior}
        return diagnostics.reported(self._simulated, values, self.run["dims"]) | of_curve

    @cached_property
    def _simulated(self) -> Model:
        """The model that simulates the fit. One to the autocorrelation has jitter too, as the rest of a step."""
        return Model.named(f"{self.model}+jitter") if "walk_share" in self.idata["posterior"] else self.model

    @cached_property
    def _values(self) -> dict[str, FloatArray]:
        """The same as they are reported. That differs only where two states must exchange their names."""
        if not (self.model.has("states") and slow_is_faster(self._sampled)):
            return self._sampled
        return diagnostics.reported(self.model, self._sampled | exchanged(self._sampled), self.run["dims"])

    @cached_property
    def _mixing(self) -> dict[str, diagnostics.Mixing]:
        return diagnostics.mixing(self._values, chains=self.run.get("sampler") != "integrated")

    @property
    def _typical(self) -> dict[str, float]:
        """The posterior median of each parameter but drift, for a similar fit to start from."""
        values = {name: float(np.median(self._sampled[name])) for name in self.model.parameters if name != "drift"}
        median = np.median(self._sampled["median_persistence"])
        return values | {"tau_p": float(median / median_persistence(1.0, values.get("b")))}

    def draws(self, name: str) -> FloatArray:
        """All draws of a parameter or derived quantity, chains end to end. Drift has a movie and an axis as well."""
        if name not in self._values:
            raise InputError(f'The {self.model} fit has no quantity "{name}". It has {", ".join(self._values)}.')
        return self._values[name].reshape(-1, *self._values[name].shape[2:])

    def _parameter_sets(self, size: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Random joint draws of the model's parameters, ready for the simulator."""
        total = len(self.draws("v0"))
        rows = rng.choice(total, size, replace=size > total)
        return [{name: self.draws(name)[row] for name in self._simulated.parameters} for row in rows]

    def summary(self) -> pd.DataFrame:
        """Median and central 95% interval of each quantity, with its unit and diagnostics.

        `r_hat` is NaN for the integrated sampler, which has no chains. Its diagnostics are in `run["importance"]`.
        """
        columns = {name: (name, self.draws(name)) for name in self._values if name != "drift"}
        if self.model.drift and self.tracks is not None:
            movies = self.tracks.movies()[1]
            drift = np.broadcast_to(self.draws("drift"), (len(self.draws("v0")), len(movies), self.tracks.dims))
            for movie, axis in np.ndindex(drift.shape[1:]):
                label = f"drift_{'xyz'[axis]}" + (f"[{movies[movie]}]" if len(movies) > 1 else "")
                columns[label] = ("drift", drift[:, movie, axis])
        rows = {}
        for label, (name, draws) in columns.items():
            mixing = self._mixing.get(name, diagnostics.Mixing(np.nan, np.nan, np.nan))
            # Order statistics, because interpolating towards an infinite draw would give NaN.
            estimates = np.quantile(draws, list(QUANTILES.values()), method="closest_observation")
            rows[label] = (*estimates, QUANTITIES[name].unit(self.units), mixing.ess, mixing.r_hat, self.converged)
        table = pd.DataFrame.from_dict(rows, "index", columns=[*QUANTILES, "unit", "ess", "r_hat", "converged"])
        return table.rename_axis("parameter")

    def cells(self) -> pd.DataFrame:
        """One row per cell: the median and 95% interval of its persistence, v0, noise and the like.

        A quantity that the model shares has the same values in every row. `attrs["units"]` gives the units.
        With the term `stuck`, the column of that name is the probability that the cell is stuck, and the others hold
        if it is not.
        """
        if self.tracks is None or self.likelihood != "tracks":
            raise InputError('Only a fit with likelihood="tracks" has estimates for single cells.')
        sampled = {name: self.idata["cell_estimates"][name].to_numpy() for name in self.model.own}
        stuck = self.idata["cell_kinds"]["stuck"].to_numpy() if "cell_kinds" in self.idata else None
        return self._cell_table(self.tracks, sampled, stuck)

    def _cell_table(self, tracks: Tracks, own: Mapping[str, FloatArray], stuck: FloatArray | None) -> pd.DataFrame:
        """The table of `cells`, given the `QUANTILES` of each cell's own values under the sampled parameters."""
        table, summary, units = tracks.labels.assign(points=tracks.lengths), self.summary(), {}
        for name in self.model.per_cell:
            # Errors of position are those of the fast state, so they follow an exchange of the states' names.
            exchange = name in self._values and (before := np.median(self._sampled[name]))
            factor = np.median(self._values[name]) / before if exchange else 1.0
            for row, statistic in enumerate(QUANTILES):
                column = name if statistic == "median" else f"{name}_{statistic}"
                if name in own:
                    table[column] = factor * own[name][row]
                else:
                    table[column] = summary.loc["tau_p" if name == "persistence" else name, statistic]
                units[column] = QUANTITIES[name].unit(self.units)
        if stuck is not None:
            table["stuck"] = stuck
        table.attrs["units"] = units
        return table

    def states(self) -> pd.DataFrame:
        """One row per point: its track, its time `t`, and the probabilities of the states `fast` and `slow`.

        They rest on the whole track. A cell that is stuck counts as slow.
        """
        if self.tracks is None or not self.model.has("states"):
            raise InputError(f'{self.model} has no states. Fit a model with them, such as "{self.model}+states".')
        rng = np.random.default_rng(self.run["seed"])
        slow = chance_slow(self.tracks, self.model, {name: self.draws(name) for name in self.model.parameters}, rng)
        if "cell_kinds" in self.idata:
            slow += (1 - slow) * self.idata["cell_kinds"]["stuck"].to_numpy()[self.tracks.cell]
        table = self.tracks.labels.iloc[self.tracks.cell].reset_index(drop=True)
        table = table.assign(t=self.tracks.t, fast=1 - slow, slow=slow)
        table.attrs["units"] = {"t": self.units.time}
        return table

    def with_predictive(self, draws: int = 100, seed: int | None = None) -> xr.DataTree:
        """A copy of `idata` with the groups `prior`, `posterior_predictive` and `observed_data`, for ArviZ's plots.

        The data are the `steps`. Each of the `draws` simulates them for new cells, on the same times. A summary that
        was fitted moves to the group `fitted_summary`.
        """
        rng = np.random.default_rng(self.run["seed"] if seed is None else require_count("seed", seed, 0))
        tree, count = self.idata.copy(), require_count("draws", draws)
        if self.tracks is None:
            groups = predictive.whitened_groups(tree, count, rng)
        else:
            groups = predictive.step_groups(self.tracks, self._simulated, self._parameter_sets(count, rng), rng)
        if "observed_data" in tree:  # ArviZ expects a prediction of all that is observed.
            groups["fitted_summary"] = tree["observed_data"].to_dataset()
        groups["prior"] = predictive.prior_group(
            tree["posterior"].to_dataset(), self.model, self.priors, self.run["dims"], rng
        )
        for name, group in groups.items():
            tree[name] = group
        return tree

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one netCDF file, which `load` and plain ArviZ both open."""
        storage.write(path, overwrite, **{name: getattr(self, name) for name in self.__dataclass_fields__})

    @property
    def _failure(self) -> str:
        """The sentence that must go with a failed fit wherever it is shown; empty if it converged."""
        other = ' or for sampler="nuts"' * (self.run.get("sampler") == "integrated")
        advice = f"Do not use its numbers. Ask for more draws{other}, or constrain what the data cannot determine."
        return "" if self.converged else f"The {self.model} fit did NOT converge: {'; '.join(self.problems)}. {advice}"

    def _headline(self) -> str:
        data = "an MSD curve" if self.tracks is None else f"{len(self.tracks)} tracks"
        return f"{self.model} fitted to {data} ({self.likelihood} likelihood). {self._failure or 'Converged.'}"

    def _table(self) -> pd.DataFrame:
        table = self.summary().drop(columns="converged").dropna(axis=1, how="all")
        return table.rename(columns={"low": "2.5%", "high": "97.5%"})

    def _remarks(self) -> list[str]:
        if test := self.run.get("fit_test"):
            return [f"Test of fit: {fit_test_words(test)}.", *self.notes]
        if not (weights := self.run.get("importance")):
            return list(self.notes)
        k = "unknown" if weights["pareto_k"] is None else f"{weights['pareto_k']:.2f}"
        sampling = (
            f"Importance sampling: {weights['effective_points']:,.0f} of {weights['points']:,} points are effective, "
            f"the largest weight is {weights['largest_weight']:.2%} of the sum, and Pareto k is {k}."
        )
        return [sampling, *self.notes]

    def __repr__(self) -> str:
        table = self._table().to_string(float_format="{:.4g}".format, na_rep="")
        return for_stdout("\n".join([self._headline(), table, *self._remarks()]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._remarks())
        table = self._table().to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p><b>{escape(self._headline())}</b></p>{table}<ul>{notes}</ul>"


def parameter_draws(idata: xr.DataTree, model: Model, priors: Priors) -> dict[str, FloatArray]:
    """The model's parameters by chain and draw, with the fixed ones filled in."""
    posterior = idata["posterior"]
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    values = {}
    for name in model.parameters:
        if name in posterior:
            values[name] = posterior[name].to_numpy()
        elif name in priors:
            values[name] = np.full((*shape, *np.shape(priors[name])), priors[name])
        else:  # tau_p, when both the median persistence and b are fixed
            values[name] = np.full(shape, priors.draw(1, np.random.default_rng(0))[name][0])
    return values


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `prwv fit` wrote, in this or any earlier release."""
    return Fit(**storage.read(path))
