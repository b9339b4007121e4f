"""Estimates for single cells that a fit has not seen, from its population's parameters."""

import numpy as np
import pandas as pd

from prwv_infer.inference.fitting import fitted_tracks
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.tracks import Tracks

_BATCH = 1000  # Cells at a time, to bound the memory.
# The population is known far better than any one cell, so a few of its draws will do.
_DRAWS, _PICKS = 25, 40


def all_cells(fit: Fit, tracks: Tracks, cores: int) -> pd.DataFrame:
    """`Fit.cells` for the tracks that a fit's own were sampled from. Each of their movies must be in the sample."""
    assert fit.tracks is not None
    tracks, own = fitted_tracks(tracks, fit.model)[0], fit.cells()
    labels = list(tracks.labels)
    others = np.flatnonzero(~pd.MultiIndex.from_frame(tracks.labels).isin(pd.MultiIndex.from_frame(own[labels])))
    if not len(others):
        return own
    # A term may rank the tracks by their durations, so each batch is spread over all of them.
    rng, count = np.random.default_rng(fit.run["seed"]), -(-len(others) // _BATCH)
    parts = [_estimates(fit, tracks.select(others[at::count]), cores, rng) for at in range(count)]
    table = tracks.labels.merge(pd.concat([own, *parts]), "left", labels)
    table.attrs = own.attrs
    return table


def _estimates(fit: Fit, tracks: Tracks, cores: int, rng: np.random.Generator) -> pd.DataFrame:
    assert fit.tracks is not None
    rows = np.linspace(0, len(fit.draws("v0")) - 1, _DRAWS).astype(int)
    sampled = {name: fit._sampled[name] for name in fit.model.parameters}
    draws = {name: value.reshape(-1, *value.shape[2:])[rows] for name, value in sampled.items()}
    if "drift" in draws and draws["drift"].shape[1] > 1:
        movies = pd.Index(fit.tracks.movies()[1]).get_indexer(tracks.movies()[1])
        # A movie whose sampled tracks never move has no drift in the fit, and takes the mean.
        draws["drift"] = np.concatenate([draws["drift"], draws["drift"].mean(axis=1, keepdims=True)], 1)[:, movies]
    marginal = Marginal(tracks, fit.model, cores, rounded_times=True)
    marginal.search({name: value[:1] for name, value in draws.items()}, split=True)
    picks = marginal.cell_draws(draws, _PICKS, rng) if fit.model.varying else {}
    own = {name: np.quantile(picks[name], list(QUANTILES.values()), axis=(0, 2)) for name in fit.model.own}
    stuck = marginal.chance_stuck(draws).mean(axis=0) if fit.model.has("stuck") else None
    return fit._cell_table(tracks, own, stuck)
