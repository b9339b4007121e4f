"""Predictive checks: does the model produce experiments that look like the real one?"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.checking import misses
from prwv_infer.assessment.checking.measures import SummaryStatistics
from prwv_infer.errors import InputError, require_count
from prwv_infer.findings import Finding
from prwv_infer.inference.result import Fit
from prwv_infer.model import Model
from prwv_infer.simulation.cells import draw_cells
from prwv_infer.simulation.recording import recorded
from prwv_infer.simulation.volume import Volume
from prwv_infer.tracks import Tracks

FEW_SIMULATIONS = 60  # For the largest data sets, and in a whole analysis for all but the headline model.


class Measured(NamedTuple):
    """The numbers of `Checks`, which describes them."""

    replicates: int
    table: pd.DataFrame
    curves: dict[str, pd.DataFrame]
    msd_miss: float


def against_simulations(
    fit: Fit, seed: int | None, replicates: int | None, prior: bool, tests: int = 1
) -> tuple[Measured, list[Finding]]:
    """The data beside experiments simulated from the fit, and what it misses."""
    if not isinstance(fit, Fit):
        raise InputError("check needs one fit, as returned by fit or load.")
    if (tracks := fit.tracks) is None:
        raise InputError("This fit is to a bare MSD curve, so there are no tracks to check it against. Fit the tracks.")
    if replicates is None:
        replicates = int(np.clip(1e7 / len(tracks.t), FEW_SIMULATIONS, 200))
    replicates = require_count("replicates", replicates, 40)  # Fewer could hardly give a p-value below 0.05.
    # A stream of its own, or the seed that simulated the data would simulate them again.
    rng = np.random.default_rng([fit.run["seed"] if seed is None else require_count("seed", seed, 0), 0xC4EC])
    if prior:
        drawn = fit.priors.draw(replicates, rng, (len(tracks.movies()[1]), tracks.dims))
        # For the autocorrelation the noise may have no prior of its own, and the cells are then simulated without it.
        sets = [{"noise": 0.0} | {name: value[row] for name, value in drawn.items()} for row in range(replicates)]
    else:
        sets = fit._parameter_sets(replicates, rng)

    summaries, model = _summaries_of(tracks), fit.model if prior else fit._simulated
    rows = [summaries(tracks.positions), *map(summaries, simulated_positions(tracks, model, sets, rng))]
    measured = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    table = misses.score(measured, summaries, tracks.dims, tests)
    curves = {name: _curve(name, measured[name], summaries) for name in table.index}
    msd_miss = misses.worst_msd_miss(curves["msd"], summaries.quarter)[0]
    findings = misses.findings(table, curves["msd"], summaries.quarter, fit, prior, tests)
    return Measured(replicates, table, curves, msd_miss), findings


def simulated_positions(
    tracks: Tracks, model: Model, sets: list[dict[str, Any]], rng: np.random.Generator
) -> Iterator[FloatArray]:
    """For each set of parameters, the positions of new cells on the times of the tracks."""
    movie = tracks.movies()[0]
    volume = Volume(tracks) if model.has("in-view") and tracks.dims == 3 else None
    for values in sets:
        _, motions = draw_cells(model, values, movie, rng, tracks.durations)
        yield volume.recorded(motions, rng) if volume else recorded(tracks.t, tracks.offsets, motions, tracks.dims, rng)


@lru_cache(maxsize=1)
def _summaries_of(tracks: Tracks) -> SummaryStatistics:
    """Kept, because several models are usually checked against the same tracks in turn."""
    return SummaryStatistics(tracks)


def _curve(name: str, values: FloatArray, summaries: SummaryStatistics) -> pd.DataFrame:
    if name in summaries.widths:
        values = values[:, 1:-1] / summaries.widths[name]
    axis = "centre" if name in summaries.widths else "percentile" if name.endswith("_spread") else "lag"
    predicted, low, high = misses.quantiles(values[1:], [0.5, 0.025, 0.975])
    curve = pd.DataFrame(
        {axis: summaries.x[name], "measured": values[0], "predicted": predicted, "low": low, "high": high}
    )
    return curve.drop(columns=axis) if name == "drift" else curve
