"""Weak priors that scale with the data, and their replacement by the user's own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prwv_infer.arrays import FloatArray
from prwv_infer.errors import InputError
from prwv_infer.model.definition import Model
from prwv_infer.model.families import Prior, from_pymc
from prwv_infer.model.parameter import Parameter, Scales
from prwv_infer.model.population import checked_value, in_order, median_persistence
from prwv_infer.model.terms import PARAMETERS, QUANTITIES
from prwv_infer.tracks import Tracks, Units
from prwv_infer.words import for_stdout


def parameter(name: str) -> Parameter:
    """The parameter that a prior is on. One on the median persistence stands for `tau_p`."""
    return PARAMETERS["tau_p" if name == "median_persistence" else name]


@dataclass(frozen=True, repr=False)
class Priors(Mapping[str, Any]):
    """A `Prior`, or a fixed value, for every parameter of one model.

    Where persistence follows the inverse gamma law, the prior is on `median_persistence` unless the user put it on
    `tau_p`. The joint prior is cut to where each time that must outlast the median persistence does so.
    """

    entries: Mapping[str, Any]
    units: Units

    def __getitem__(self, name: str) -> Any:
        return self.entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def free(self) -> tuple[str, ...]:
        """Names of the parameters that are not fixed."""
        return tuple(name for name, entry in self.items() if isinstance(entry, Prior))

    def logpdf(self, name: str, value: ArrayLike) -> FloatArray:
        """Log prior density of a free parameter, up to a constant."""
        return self[name]._logpdf(np.asarray(value, dtype=float))

    def quantile(self, name: str, probability: ArrayLike) -> FloatArray:
        """Quantiles of a free parameter's prior."""
        law = self[name]._law
        low, high = law.cdf(np.clip(parameter(name).support, *self[name]._range))
        return law.ppf(low + (high - low) * np.asarray(probability))

    def draw(self, size: int, rng: np.random.Generator, drift_shape: tuple[int, int] = (1, 2)) -> dict[str, FloatArray]:
        """`size` draws of all the model's parameters, `tau_p` included. Drift has a row per movie."""
        longer = [name for name in self if parameter(name).outlasts_persistence]
        pool = size * (50 if longer else 1)
        values = {}
        for name, entry in self.items():
            shape = (pool, *drift_shape) if parameter(name).per_axis else (pool,)
            free = isinstance(entry, Prior)
            values[name] = self.quantile(name, rng.uniform(size=shape)) if free else np.broadcast_to(entry, shape)
        if "median_persistence" in values:
            values["tau_p"] = values.pop("median_persistence") / median_persistence(1.0, values["b"])
        ordered = np.flatnonzero(in_order(values))
        if len(ordered) < size:
            raise InputError(f"The priors hardly let {longer[0]} exceed persistence, as it must. Widen them.")
        return {name: value[ordered[:size]] for name, value in values.items()}

    def for_reduced(self, model: Model) -> dict[str, Any]:
        """The entries that still apply in a model with fewer terms."""
        given = {name: entry for name, entry in self.items() if name in (*model.parameters, "median_persistence")}
        if "b" in self and "b" not in given:
            given.pop("tau_p", None)  # It was the scale of a law that the reduced model does not have.
        return given

    def to_json(self) -> dict[str, Any]:
        """Plain values that `from_json` turns back into these priors."""
        return {
            name: {"family": entry.family, **entry.arguments} if isinstance(entry, Prior) else np.array(entry).tolist()
            for name, entry in self.items()
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any], units: Units) -> "Priors":
        """The priors that `to_json` described."""
        return cls({name: _entry(name, entry) for name, entry in content.items()}, units)

    def __str__(self) -> str:
        return for_stdout(repr(self))

    def __repr__(self) -> str:
        lines = []
        for name, entry in self.items():
            unit = QUANTITIES[name].unit(self.units)
            if isinstance(entry, Prior):
                low, high = self.quantile(name, [0.025, 0.975])
                lines.append(f"{name} ~ {entry!r}, 95% from {low:.3g} to {high:.3g} {unit}".rstrip())
            else:
                lines.append(f"{name} = {np.array(entry).tolist()} {unit}".rstrip() + " (fixed)")
        return "\n".join(lines)


def default_priors(tracks: Tracks, model: str | Model = "prw-v") -> Priors:
    """The priors that `fit` uses unless told otherwise. Print them, and replace any through `fit(priors=...)`."""
    return resolve_priors(Model.named(model), Scales.of(tracks), tracks.units, {})


def merge_given(priors: Mapping[str, Any] | None, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """A user's `priors` and keyword values as one mapping. In a complete `Priors`, keywords replace entries."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError('priors must be a dict by parameter name, such as {"v0": Prior("LogNormal", mu=1, sigma=1)}.')
    given, fixed = dict(priors or {}), {name: value for name, value in fixed.items() if value is not None}
    if not isinstance(priors, Priors) and (twice := given.keys() & fixed.keys()):
        raise InputError(f"{min(twice)} has both a prior and a fixed value. Give only one.")
    if isinstance(priors, Priors) and fixed.keys() & {"tau_p", "median_persistence"}:
        given = {name: entry for name, entry in given.items() if name not in ("tau_p", "median_persistence")}
    return given | fixed


def resolve_priors(model: Model, scales: Scales, units: Units, given: Mapping[str, Any]) -> Priors:
    """The defaults for `model`, with the entries of `given` in their place."""
    given = {name: entry for name, entry in given.items() if entry is not None}
    if {"tau_p", "median_persistence"} <= set(given):
        raise InputError("tau_p and median_persistence set the same scale. Give a prior or value for only one.")
    if "b" not in model.parameters and "median_persistence" in given:
        given["tau_p"] = given.pop("median_persistence")
    scale = "median_persistence" if "b" in model.parameters and "tau_p" not in given else "tau_p"
    names = [scale if name == "tau_p" else name for name in model.parameters]
    entries = {name: None if name in given else parameter(name).prior(scales) for name in names}
    for name, entry in given.items():
        if name not in entries:
            raise InputError(f'The model {model} has no parameter "{name}". It has {", ".join(model.parameters)}.')
        entries[name] = _entry(name, entry)
    return Priors(entries, units)


def _entry(name: str, entry: Any) -> Any:
    if isinstance(entry, Mapping) and "family" in entry:
        entry = Prior(**entry)
    elif hasattr(entry, "owner"):
        entry = from_pymc(name, entry)
    if not isinstance(entry, Prior):
        return checked_value(name, entry)
    low, high = entry._law.cdf(np.clip(parameter(name).support, *entry._range))
    if high - low < 1e-3:
        raise InputError(f"The prior {entry!r} gives almost no weight to possible values of {name}. Choose another.")
    return entry
