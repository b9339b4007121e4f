"""The multilevel model of an experiment in PyMC, and its posterior as ArviZ holds it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from prwv_infer.designs.design import Design
from prwv_infer.designs.dose import Curve, log_response
from prwv_infer.designs.multilevel import Multilevel
from prwv_infer.measurement.values import Group

_CHAINS, _DRAWS = 4, 1000


class Block(NamedTuple):
    """One quantity's model, with the names along its dimensions. The blocks of an experiment share no parameter."""

    quantity: str
    model: Multilevel | Curve
    coords: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, quantity: str, model: Multilevel | Curve, design: Design, dishes: Sequence[Group]) -> "Block":
        """That of some of a design's dishes."""
        groups = {
            "day": [str(dish.replicate) for dish in dishes],
            "condition": [str(dish.condition) for dish in dishes],
        }
        terms = ["Intercept", *design.terms][-design.matrix.shape[1] :]
        block = cls(quantity, model, {"term": terms, "dish": [dish.name for dish in dishes]})
        coords = {name: list(dict.fromkeys(groups[name])) for name in block.linear.groups}
        return block._replace(coords={**block.coords, **coords})

    @property
    def linear(self) -> Multilevel:
        """The model, less any curve."""
        return self.model.rest if isinstance(self.model, Curve) else self.model


def _dimensions(blocks: Mapping[str, Block]) -> tuple[dict[str, Sequence[str]], dict[str, dict[str, str]]]:
    """The coordinates, and each block's name for each kind of dimension. Blocks share those that are equal."""
    coords: dict[str, Sequence[str]] = {}
    names: dict[str, dict[str, str]] = {name: {} for name in blocks}
    for name, block in blocks.items():
        for kind, labels in block.coords.items():
            names[name][kind] = kind if coords.get(kind, labels) == labels else f"{kind}_of_{name}"
            coords[names[name][kind]] = labels
    return coords, names


def pymc_model(blocks: Mapping[str, Block]) -> Any:
    """A `pm.Model` whose variables are named after their blocks, as in `speed_effects`."""
    import pymc as pm  # A run that fits no model of the cells need not wait for it.

    coords, dims = _dimensions(blocks)
    with pm.Model(coords=coords) as model:
        for name, block in blocks.items():
            own, linear, dim = block.model, block.linear, dims[name]
            sds = {kind: pm.LogNormal(f"{name}_{kind}_sd", *prior) for kind, prior in linear.priors.items()}
            mean = linear.matrix @ pm.Normal(f"{name}_effects", 0, linear.coefficient_sds, dims=dim["term"])
            for kind, group in linear.groups.items():
                scores = pm.Normal(f"{name}_{kind}_z", dims=dim[kind])
                mean += pm.Deterministic(f"{name}_{kind}", sds[kind] * scores, dims=dim[kind])[group]
            if isinstance(own, Curve):
                curve = {each: pm.LogNormal(f"{name}_{each}", *prior) for each, prior in own.priors.items()}
                mean += log_response(own.doses, **curve, xp=pm.math)
            sd = (linear.errors**2 + sds.get("dish", 0) ** 2) ** 0.5
            pm.Normal(f"{name}_observed", mean, sd, observed=linear.values, dims=dim["dish"])
    return model


def inference_data(blocks: Mapping[str, Block]) -> Any:
    """Independent draws of every variable of `pymc_model` from the exact posterior, and the observed data."""
    import arviz as az

    (coords, kinds), rng = _dimensions(blocks), np.random.default_rng(0)
    posterior, observed, dims = (dict[str, Any]() for _ in range(3))
    for name, block in blocks.items():
        draws = block.model.draws(_CHAINS * _DRAWS, rng)
        draws["effects"] = draws.pop("coefficients")
        dims |= {f"{name}_effects": [kinds[name]["term"]], f"{name}_observed": [kinds[name]["dish"]]}
        for kind in block.linear.groups:
            draws[f"{kind}_z"] = draws[kind] / draws[f"{kind}_sd"][:, None]
            dims |= {f"{name}_{each}": [kinds[name][kind]] for each in (kind, f"{kind}_z")}
        posterior |= {f"{name}_{each}": x.reshape(_CHAINS, _DRAWS, *x.shape[1:]) for each, x in draws.items()}
        observed[f"{name}_observed"] = block.linear.values
    return az.from_dict({"posterior": posterior, "observed_data": observed}, coords=coords, dims=dims)
