"""From the fits of the replicates to ratios between conditions, and what they show."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment import verdict
from prwv_infer.designs import design
from prwv_infer.designs.design import Design, Match, Reading, Readings
from prwv_infer.designs.table import ByTerm, Effect, effects_of
from prwv_infer.findings import Affects, Diagnostic, Finding
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.measurement.quantities import QUANTITIES as MEASURED
from prwv_infer.measurement.values import Group
from prwv_infer.model import QUANTITIES

# The quantities, each with the scale of the priors on how its logarithm varies between dishes and days.
SCALES = {"v0": 1, "mean_speed": 1, "median_persistence": 1, "diffusion": 2, "typical_diffusion": 2}
# These are estimated for each replicate, and get no ratio. They can lie near zero, where a ratio would measure only
# how far each replicate's cells have pushed down the prior.
_NEAR_ZERO = ("stuck_share",)
_COMPARED = ("speed", "persistence")  # The measured quantities whose fitted values are in the same unit.
_LEAST_DISAGREEMENT = 1.1


class Replicate(NamedTuple):
    """What a contrast needs of one fit, which is far smaller than the fit."""

    draws: Mapping[str, FloatArray]
    rows: list[dict[str, Any]]
    cells: pd.DataFrame
    resolved: bool
    converged: bool
    held: bool  # Whether the user fixed speed or persistence.
    interval: float
    still: bool = False  # Whether its condition's cells were measured not to move.

    @classmethod
    def of(cls, fit: Fit) -> "Replicate":
        """The quantities that the fit estimated. Those that the user fixed are left out."""
        draws = {name: fit.draws(name) for name in (*SCALES, *_NEAR_ZERO) if name in fit._values}
        if fit.model.persistence_varies:
            draws["persistence_spread"] = verdict.spread(fit, "persistence")
        draws = {name: x for name, x in draws.items() if x.max() > x.min() * (1 + 1e-9) or np.isinf(x).any()}
        assert fit.tracks is not None
        rows = []
        for name, x in draws.items():
            estimates = np.quantile(x, list(QUANTILES.values()), method="closest_observation")
            about = {"unit": QUANTITIES[name].unit(fit.units), "cells": len(fit.tracks), "converged": fit.converged}
            rows.append({"parameter": name, **dict(zip(QUANTILES, estimates, strict=True)), **about})
        cells = fit.cells() if fit.likelihood == "tracks" else pd.DataFrame()
        held = bool({"v0", "tau_p", "median_persistence"} & (set(fit.priors) - set(fit.priors.free)))
        return cls(draws, rows, cells, verdict.is_resolved(fit), fit.converged, held, fit.tracks.interval)

    def finite(self, name: str) -> bool:
        """Whether the quantity was estimated, and its 95% interval is finite."""
        return name in self.draws and bool(np.isinf(self.draws[name]).mean() < 0.025)

    def reading(self, name: str) -> Reading | None:
        """The quantity's logarithm, if it is `finite`."""
        if not self.finite(name):
            return None
        logs = np.minimum(np.log(self.draws[name]), np.log(np.median(self.draws[name])) + 15)  # A few may be infinite.
        return Reading.between(*np.quantile(logs, list(QUANTILES.values())))


def ratios(replicates: Mapping[Group, Replicate], compared: Design, reference: str) -> ByTerm:
    """For each condition, its effect on each quantity that all its replicates and the reference's give."""
    quantities = {
        name: Readings({dish: each.reading(name) for dish, each in replicates.items()}, True, scale)
        for name, scale in SCALES.items()
    }
    effects = effects_of(compared, quantities, reference)[0]
    for condition, own in effects.items():
        everyone = _behind(replicates, compared.match(condition))
        resolved, converged = all(r.resolved and not r.still for r in everyone), all(r.converged for r in everyone)
        effects[condition] = {
            name: replace(each, asked=False, fitted=True, resolved=resolved, converged=converged)
            for name, each in own.items()
            if np.isfinite(each.p_increase)
        }
    return effects


def _behind(replicates: Mapping[Group, Replicate], match: Match) -> list[Replicate]:
    return [replicates[dish] for dish in (*match.treated, *match.control)]


def change(replicates: Mapping[Group, Replicate], match: Match, effects: Mapping[str, Effect]) -> Finding:
    """What `changed` (`speed`, `persistence`, `both`, `diffusion`, `none` or `unknown`), and the `effects` to quote."""
    everyone, clear = _behind(replicates, match), [name for name, each in effects.items() if each.clear]

    def found(outcome: str, changed: str, *quoted: str) -> Finding:
        told = [effects[name] for name in quoted if name in effects]
        return Finding("change", outcome, changed=changed, match=match, effects=told)

    if any(each.still for each in everyone):
        return found("still", "unknown" if all(each.still for each in everyone) else "speed")
    if not all(each.converged for each in everyone):
        return found("unconverged", "unknown")
    if any(each.held for each in everyone):
        return found("held", "unknown", "v0", "median_persistence")
    if not all(each.resolved for each in everyone):
        return found("unresolved", "diffusion" if "typical_diffusion" in clear else "unknown", "typical_diffusion")
    if "v0" in clear:
        changed = "both" if "median_persistence" in clear else "speed"
    else:
        changed = (
            "persistence" if "median_persistence" in clear else "diffusion" if "typical_diffusion" in clear else "none"
        )
    further = (name for name in clear if name == "typical_diffusion")
    return found(changed, changed, "v0", "median_persistence", *further)


def remarks(replicates: Mapping[Group, Replicate], compared: Design) -> Iterator[Finding]:
    """How to read the ratios."""
    if endless := [d for d, each in replicates.items() if "diffusion" in each.draws and not each.finite("diffusion")]:
        yield Finding("caveat", "infinite", dishes=endless)
    yield from design.remarks(compared)
    if len(compared.terms) > 3 and not compared.screen:
        yield Finding("caveat", "many", count=len(compared.terms))
    intervals = [each.interval for each in replicates.values()]
    if max(intervals) > 1.25 * min(intervals):
        yield Finding("caveat", "intervals")


def doubts(replicates: Mapping[Group, Replicate], compared: Design) -> list[Diagnostic]:
    """Reasons to distrust the ratios."""
    failed = [dish.name for dish, each in replicates.items() if not each.converged]
    unconverged = [Diagnostic("dishes_not_converged", Affects.ANSWER, numbers={"dishes": failed})] if failed else []
    return [*design.doubts(compared), *unconverged]


def second_opinion(effects: Iterable[Effect], still: Collection[str | None]) -> Finding | None:
    """Whether the fitted ratios disagree with the measured ones: each lies outside the other's interval."""
    pairs = {(x.term, x.quantity): x for x in effects if x.reference is not None and x.resolved and x.converged}
    both = [
        (own, fit)
        for (term, name), own in pairs.items()
        if name in _COMPARED and own.low > 0 and not {term, own.reference} & set(still)
        if (fit := pairs.get((term, MEASURED[name].fitted or "")))
    ]
    apart = [
        (own, fit)
        for own, fit in both
        if not (own.low <= fit.estimate <= own.high or fit.low <= own.estimate <= fit.high)
        and abs(np.log(own.estimate / fit.estimate)) > np.log(_LEAST_DISAGREEMENT)
    ]
    return Finding("second_opinion", "", not apart, pairs=apart or both) if both else None
