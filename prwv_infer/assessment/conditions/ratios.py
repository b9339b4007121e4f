"""From the fits of the replicates to ratios between conditions, and what they show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment import verdict
from prwv_infer.assessment.conditions import design
from prwv_infer.assessment.conditions.design import Design, Dish, Match, Reading
from prwv_infer.assessment.findings import Finding
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.model import QUANTITIES

# The quantities, each with the scale of the priors on how its logarithm varies between dishes and days.
SCALES = {"v0": 1, "mean_speed": 1, "median_persistence": 1, "diffusion": 2, "typical_diffusion": 2}
# These are estimated for each replicate, and get no ratio. They can lie near zero, where a ratio would measure only
# how far each replicate's cells have pushed down the prior.
_NEAR_ZERO = ("stuck_share",)
COLUMNS = (
    "condition",
    "reference",
    "parameter",
    "ratio",
    "low",
    "high",
    "p_increase",
    "design",
    "resolved",
    "converged",
)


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


def ratios(replicates: Mapping[Dish, Replicate], compared: Design, reference: str) -> dict[str, list[dict[str, Any]]]:
    """For each condition, a row of `COLUMNS` for each quantity that all its replicates and the reference's give."""
    rows: dict[str, list[dict[str, Any]]] = {condition: [] for condition in compared.terms}
    matches = {condition: compared.match(condition) for condition in rows}
    for name, scale in SCALES.items():
        readings = compared.whole({dish: each.reading(name) for dish, each in replicates.items()})
        found = np.array(compared.effects(compared.model(readings, scale), len(SCALES)))
        for (condition, match), (*logs, above) in zip(matches.items(), found.T, strict=True):
            everyone = [replicates[dish] for dish in (*match.treated, *match.control)]
            resolved, converged = all(r.resolved and not r.still for r in everyone), all(r.converged for r in everyone)
            values = (condition, reference, name, *np.exp(logs), above, match.design, resolved, converged)
            rows[condition] += [dict(zip(COLUMNS, values, strict=True))] * bool(np.isfinite(above))
    return rows


def change(replicates: Mapping[Dish, Replicate], match: Match, rows: Sequence[Mapping[str, Any]]) -> Finding:
    """What `changed` (`speed`, `persistence`, `both`, `diffusion`, `none` or `unknown`), and the `rows` to quote."""
    everyone = [replicates[dish] for dish in (*match.treated, *match.control)]
    row = {each["parameter"]: each for each in rows}
    clear = [name for name in row if not row[name]["low"] <= 1 <= row[name]["high"]]

    def found(outcome: str, changed: str, *quoted: str) -> Finding:
        return Finding("change", outcome, changed=changed, match=match, rows=[row[n] for n in quoted if n in row])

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


def remarks(replicates: Mapping[Dish, Replicate], compared: Design) -> Iterator[Finding]:
    """How to read the ratios."""
    if endless := [d for d, each in replicates.items() if "diffusion" in each.draws and not each.finite("diffusion")]:
        yield Finding("caveat", "infinite", dishes=endless)
    yield from design.remarks(compared)
    if len(compared.terms) > 3 and not compared.screen:
        yield Finding("caveat", "many", count=len(compared.terms))
    intervals = [each.interval for each in replicates.values()]
    if max(intervals) > 1.25 * min(intervals):
        yield Finding("caveat", "intervals")


def doubts(replicates: Mapping[Dish, Replicate], compared: Design) -> list[Finding]:
    """Reasons to distrust the ratios."""
    unconverged = [dish for dish, each in replicates.items() if not each.converged]
    return design.doubts(compared) + [Finding("caveat", "unconverged", dishes=unconverged)] * bool(unconverged)
