"""From the fits of the replicates to ratios between conditions, and what they show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment import verdict
from prwv_infer.assessment.conditions import design, hierarchy
from prwv_infer.assessment.conditions.design import Dish, Match
from prwv_infer.assessment.findings import Finding
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.model import QUANTITIES

# The quantities, each with the scale of the prior on the sd of its logarithm between replicates.
SCALES = {"v0": 0.25, "mean_speed": 0.25, "median_persistence": 0.25, "diffusion": 0.5, "typical_diffusion": 0.5}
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

    def log(self, name: str) -> FloatArray:
        """Draws of the logarithm, with infinite ones moved to a finite place far beyond the rest."""
        logs = np.log(self.draws[name])
        return np.minimum(logs, np.median(logs) + 15)


def ratios(replicates: Mapping[Dish, Replicate], match: Match, seed: int) -> list[dict[str, Any]]:
    """One row of `COLUMNS` for each quantity that all the replicates of a contrast give."""
    sides = [[replicates[dish] for dish in side] for side in (match.treated, match.control)]
    everyone, (condition, _), (reference, _) = sides[0] + sides[1], match.treated[0], match.control[0]
    about = (
        match.design,
        all(each.resolved and not each.still for each in everyone),
        all(each.converged for each in everyone),
    )
    rows = []
    for name, scale in SCALES.items():
        if not all(each.finite(name) for each in everyone):
            continue
        treated, control = ([each.log(name) for each in side] for side in sides)
        # One stream for all the quantities, so that those that are proportional get equal ratios.
        rng = np.random.default_rng(seed)
        logs = hierarchy.difference(treated, control, paired=match.paired, scale=scale, rng=rng)
        ratio, low, high = np.exp(np.quantile(logs, list(QUANTILES.values())))
        if match.design == "single":  # As the table of estimates gives it, however skewed the two posteriors are.
            ratio = np.exp(np.median(treated[0]) - np.median(control[0]))
        numbers = (ratio, low, high, (logs > 0).mean())
        rows.append(dict(zip(COLUMNS, (condition, reference, name, *numbers, *about), strict=True)))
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


def remarks(replicates: Mapping[Dish, Replicate], matches: Sequence[Match]) -> Iterator[Finding]:
    """How to read the ratios."""
    if endless := [d for d, each in replicates.items() if "diffusion" in each.draws and not each.finite("diffusion")]:
        yield Finding("caveat", "infinite", dishes=endless)
    if len(matches) > 3:
        yield Finding("caveat", "many", count=len(matches))
    intervals = [each.interval for each in replicates.values()]
    if max(intervals) > 1.25 * min(intervals):
        yield Finding("caveat", "intervals")


def doubts(replicates: Mapping[Dish, Replicate], matches: Sequence[Match]) -> list[Finding]:
    """Reasons to distrust the ratios."""
    unconverged = [dish for dish, each in replicates.items() if not each.converged]
    return design.doubts(matches) + [Finding("caveat", "unconverged", dishes=unconverged)] * bool(unconverged)
