"""`fit`: from data and a model's name to a checked posterior."""

import secrets
import time
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from prwv_infer.errors import InputError, require_count, require_draws, warn
from prwv_infer.inference.result import Fit
from prwv_infer.inference.sampling import exact
from prwv_infer.inference.sampling.posterior import SamplingError
from prwv_infer.likelihoods.marginal import refuse_unsuited
from prwv_infer.machine import usable_cores
from prwv_infer.model import DERIVED, Model
from prwv_infer.model.priors import Priors, Scales, merge_given, resolve_priors
from prwv_infer.source import versions
from prwv_infer.statistics.grid import usual_pitch
from prwv_infer.tracks import Tracks

LIKELIHOODS = ("tracks", "msd", "displacements", "autocorrelation")
SAMPLERS = ("auto", "integrated", "nuts")
# A proposal cannot be adapted in many more dimensions than this, which drift in several movies can bring.
_MOST_INTEGRATED = 20
_ROUNDING = 1e-3  # A change of velocity below this share of the speed comes from the digits that were written.
# With fewer points, the estimates of a single track would be mostly their priors.
_LEAST_ALONE = 20


def fit(
    tracks: Any,
    model: str | Model = "prw-v",
    *,
    likelihood: str = "tracks",
    priors: Mapping[str, Any] | None = None,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    sampler: str = "auto",
    progress: bool = True,
    lags: Any = None,
    form: str | None = None,
    kind: str | None = None,
    dims: int | None = None,
    cells: int | None = None,
    duration: float | None = None,
    _start: Mapping[str, Any] | None = None,
    **fixed: Any,
) -> Fit:
    """Fit one model to one population of cells.

    Args:
        tracks: `Tracks`; with `likelihood="msd"`, also a bare curve: a DataFrame or CSV file with the columns `lag`,
            `msd` and, unless `cells` is given, `error`.
        model: `"prw"`, `"prw-v"`, `"prw-s"`, `"prw-vs"` or `"full"`, with any terms, as in `"prw-v+drift"`.
        likelihood: `"tracks"` (exact), or a summary of them: `"msd"`, `"displacements"` or `"autocorrelation"`.
        priors: Replacements for `default_priors` by name: a `Prior`, a PyMC `.dist()`, or a number to fix.
        seed: Makes the result repeatable. If None, one is chosen and recorded in `Fit.run`.
        draws: Draws kept per chain.
        chains: Number of chains, at least 2.
        cores: Threads to use; all by default. The result does not depend on it.
        sampler: `"integrated"` weights points from a fitted proposal. `"nuts"` runs NUTS on the PyMC model.
            `"auto"` uses the first, unless a drift for each of many movies brings over 20 free parameters. It uses NUTS
            for the MSD and displacements, and for the autocorrelation if you give a prior, or fix anything but b.
        progress: Whether to show a progress bar.
        lags: Lags for a summary, in the tracks' unit of time. For the autocorrelation they are the edges of its bins.
        form: The law for `"displacements"`: `"exact"` (default), or `"late-time"` for Pearson VII and Burr XII.
        kind: What `"displacements"` looks at: `"distance"` (default) or `"component"`.
        dims: For a bare curve, its number of axes; 2 by default.
        cells: For a bare curve, the number of cells behind it.
        duration: For a bare curve, how long the tracks lasted; twice the longest lag by default.
        **fixed: Numbers that fix parameters, as in `b=2` or `noise=0`.

    A fit that fails its checks is returned with a warning, and says so wherever it is shown.
    """
    # A whole analysis passes the values of a similar fit as `_start`, which saves the search for the peaks.
    model = Model.named(model)
    if likelihood not in LIKELIHOODS:
        raise InputError(f'There is no likelihood "{likelihood}". Choose from {", ".join(LIKELIHOODS)}.')
    if sampler not in SAMPLERS:
        raise InputError(f'There is no sampler "{sampler}". Choose from {", ".join(SAMPLERS)}.')
    given = merge_given(priors, fixed)
    seed = secrets.randbits(31) if seed is None else require_count("seed", seed, 0)
    settings = require_draws(draws, chains) | {"seed": seed}
    how: dict[str, Any] = settings | {
        "cores": usable_cores(cores),
        "progress": progress,
    }
    notes = _screen(tracks, model) if isinstance(tracks, Tracks) else []
    run = settings | {"versions": versions()}
    options = {"lags": lags, "form": form, "kind": kind, "dims": dims, "cells": cells, "duration": duration}
    if likelihood == "tracks":
        if not isinstance(tracks, Tracks):
            raise InputError('fit needs Tracks. Get them from read_tracks, or for an MSD curve pass likelihood="msd".')
        if stray := [name for name, value in options.items() if value is not None]:
            raise InputError(f'{stray[0]} belongs to the likelihood of a summary, such as "msd". Leave it out.')
        result = _fit_tracks(tracks, model, given, sampler, how, run, notes, _start)
    else:
        from prwv_infer.inference.autocorrelation.fitting import sample_autocorrelation
        from prwv_infer.inference.summarised import fitting as summarised

        summarised.refuse_unsuited(tracks, model, likelihood, options)
        if likelihood == "autocorrelation":
            idata, resolved, extra, more = sample_autocorrelation(tracks, model, given, lags, sampler, **how)
        elif sampler == "integrated":
            raise InputError(f'sampler="integrated" does not apply to likelihood="{likelihood}". Leave it out.')
        else:
            idata, resolved, extra, more = summarised.sample_summary(tracks, model, given, likelihood, **options, **how)
        data = tracks if isinstance(tracks, Tracks) else None
        result = _assemble(data, model, likelihood, resolved, idata, run | {"sampler": "nuts"} | extra, [*notes, *more])
    for message in filter(None, (*result.notes, result._failure)):
        warn(message)
    return result


@cache
def _screen(tracks: Tracks, model: Model) -> list[str]:
    Scales.of(tracks)  # Refuses cells that never move.
    if len(tracks) == 1:
        if model.varying or len(tracks.t) < _LEAST_ALONE:
            raise InputError(
                "There is only one cell, and a population needs at least 2. Check the track column. "
                f"A single track can be fitted with prw, if it has {_LEAST_ALONE} points or more."
            )
        return ["There is only one cell. These are its own estimates, and nothing can be said about how cells differ."]
    if len(tracks.conditions) > 1:
        count = len(tracks.conditions)
        return [f"This fit pools {count} conditions as one population. To fit one, use tracks.select(condition=...)."]
    return []


def moving(tracks: Tracks) -> tuple[Tracks, list[str]]:
    """The tracks that move at all, and a note on the others. Their likelihood grows without limit as noise falls."""
    cell, _, displacement = tracks.steps()
    moves = np.bincount(cell, np.abs(displacement).sum(axis=1)) > 0
    if moves.all():
        return tracks, []
    if moves.sum() < 2:
        raise InputError("Only one cell ever moves, and a population needs at least 2. Check the position columns.")
    note = f"Left out {(~moves).sum()} of {len(tracks)} tracks that never move; estimates describe the rest."
    return tracks.select(moves), [note]


def fitted_tracks(tracks: Tracks, model: Model) -> tuple[Tracks, list[str]]:
    """The tracks that a model can take, and a note on the others. Rounding explains one that never moves."""
    return (tracks, []) if model.has("pixels") and usual_pitch(tracks) else moving(tracks)


def _fit_tracks(
    tracks: Tracks,
    model: Model,
    given: Mapping[str, Any],
    sampler: str,
    how: Mapping[str, Any],
    run: Mapping[str, Any],
    notes: list[str],
    start: Mapping[str, Any] | None,
) -> Fit:
    tracks, left_out = fitted_tracks(tracks, model)
    priors = resolve_priors(model, Scales.of(tracks), tracks.units, given)
    _refuse_impossible(tracks, model, priors)
    size = len(priors.free) + (len(tracks.movies()[1]) * tracks.dims - 1) * ("drift" in priors.free)
    started = time.perf_counter()
    # With the slower filter NUTS would take hours, so it runs only if it is asked for.
    if sampler == "nuts" or (sampler == "auto" and size > _MOST_INTEGRATED and not model.costly):
        idata, extra = exact.sample_nuts(tracks, model, priors, **how)
    else:
        try:
            idata, extra = exact.sample_integrated(tracks, model, priors, start=start, **how)
        except SamplingError as error:
            raise InputError(f'Sampling failed: {error}. Widen the priors, or use sampler="nuts".') from error
    extra |= {"dims": tracks.dims, "sampling_seconds": time.perf_counter() - started}
    return _assemble(tracks, model, "tracks", priors, idata, {**run, **extra}, [*notes, *left_out])


def _straight(tracks: Tracks) -> bool:
    """Whether no cell ever changes its velocity. The likelihood then grows without limit as the noise falls."""
    cell, duration, step = tracks.steps()
    velocity = step / duration[:, None]
    changes = np.abs(np.diff(velocity, axis=0)[np.diff(cell) == 0])
    return bool(len(changes) and changes.max() < _ROUNDING * np.abs(velocity).mean())


def _refuse_impossible(tracks: Tracks, model: Model, priors: Priors) -> None:
    if not priors.free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Use log_likelihood, or free one.")
    if _straight(tracks) and ("noise" in priors.free or not priors["noise"]):
        raise InputError(
            "The tracks are straight lines at a steady pace, with no noise, so no random walk can be fitted to them. "
            "Check that they were not interpolated between their ends. prwv measure gives their speed."
        )
    refuse_unsuited(tracks, model, {name: entry for name, entry in priors.items() if name not in priors.free})
    priors.draw(20, np.random.default_rng(0), (len(tracks.movies()[1]), tracks.dims))  # Refuses an impossible order.


def _assemble(
    tracks: Tracks | None,
    model: Model,
    likelihood: str,
    priors: Priors,
    idata: xr.DataTree,
    run: Mapping[str, Any],
    notes: list[str],
) -> Fit:
    """The fit, with the derived quantities added to its posterior for ArviZ's plots."""
    result = Fit(tracks, model, likelihood, priors, idata, run, tuple(notes))
    for name in DERIVED:
        if name in result._mixing and np.isfinite(result._sampled[name]).all():
            idata["posterior"][name] = xr.DataArray(result._sampled[name], dims=("chain", "draw"))
    return result
