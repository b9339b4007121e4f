"""`validate`: parameter recovery and simulation-based calibration, through the real `fit`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from prwv_infer.errors import InputError, require_count
from prwv_infer.inference import diagnostics
from prwv_infer.inference.fitting import moving
from prwv_infer.inference.result import Fit
from prwv_infer.machine import usable_cores
from prwv_infer.model import Model, population
from prwv_infer.model.priors import Priors, Scales, default_priors, resolve_priors
from prwv_infer.progress import progress_bar
from prwv_infer.report.validations import Validation, described
from prwv_infer.running.folder import Folder, chosen_seed
from prwv_infer.running.jobs import Job, objection, options_by_model
from prwv_infer.running.workers import task_seed
from prwv_infer.simulation import simulate
from prwv_infer.studies.information import typical_values
from prwv_infer.studies.saved_trials import run_trials
from prwv_infer.studies.scorecard import score
from prwv_infer.studies.trials import Study
from prwv_infer.tracks import MIN_POINTS, Tracks

_CHAINS = 4
_DESIGN = {"cells": 30, "frames": 30, "dt": 2.0, "dims": 2, "missing": 0.0}


def validate(
    model: str | Model | None = None,
    *,
    truth: Mapping[str, Any] | Fit | None = None,
    like: Tracks | None = None,
    cells: int | None = None,
    frames: int | None = None,
    dt: float | None = None,
    dims: int | None = None,
    missing: float | None = None,
    experiments: int = 100,
    rivals: str | Model | Iterable[str | Model] = (),
    priors: Mapping[str, Any] | None = None,
    assume: Mapping[str, Any] | None = None,
    likelihood: str = "tracks",
    seed: int | None = None,
    draws: int = 1000,
    sampler: str = "auto",
    cores: int | None = None,
    executor: Any = None,
    progress: bool = True,
    out: str | os.PathLike[str] | None = None,
) -> Validation:
    """Fit many simulated experiments, and test the fits against the known truth.

    Without `truth` this is a calibration: each experiment's truth is drawn from the priors that its fit then uses,
    and must rank uniformly among the draws. With `truth` it is a recovery: the 95% intervals must hold those values.

    Args:
        model: The model to fit; by default the one that `truth` implies, or else `"prw-v"`.
        truth: True parameters, named as in `simulate`; or a fit, for its posterior medians, design and priors.
        like: Tracks whose number, times and gaps every experiment takes. Or else state the design:
        cells: Number of tracks; 30 by default.
        frames: Points per track; 30 by default.
        dt: Minutes between frames; 2 by default.
        dims: Number of axes; 2 by default.
        missing: Chance that a cell is missed in a frame.
        experiments: Number of experiments.
        rivals: Other models to fit as well, to count how often each is picked as the best.
        priors: As in `fit`. In a calibration the truths follow them too. The default priors scale with the data, so
            a calibration freezes them at those of `like`, or of cells that move 1 µm/min along each axis.
        assume: Fixed values or priors for the fits alone, to see what a wrong assumption does, as in `{"noise": 0}`.
        likelihood: As in `fit`.
        seed: Makes the result repeatable. If None, one is chosen and recorded.
        draws: As in `fit`, for each of 4 chains.
        sampler: As in `fit`.
        cores: Local cores to use; all by default. The result does not depend on it.
        executor: As in `fit_many`.
        progress: Whether to show a progress bar.
        out: A folder in which each experiment is saved as it finishes. A later call with the same folder makes only
            those that are missing or whose settings have changed, and takes the folder's seed if none is given.
    """
    require_count("experiments", experiments, 2)
    require_count("draws", draws, 2 * diagnostics.LEAST_ESS // _CHAINS)
    usable_cores(cores)
    folder = None if out is None else Folder(out)
    seed = chosen_seed(seed, folder)
    stated = {"cells": cells, "frames": frames, "dt": dt, "dims": dims, "missing": missing}
    stated = {name: value for name, value in stated.items() if value is not None}
    if isinstance(truth, Fit):
        if not truth.converged:
            raise InputError(f"That fit did not converge ({truth.problems[0]}). Fit it again, or state the truth.")
        like = truth.tracks if like is None and not stated else like
        if model is None and priors is None and truth.tracks is not None:
            usual = default_priors(truth.tracks, truth.model)
            priors = {name: e for name, e in truth.priors.items() if not np.array_equal(usual.get(name, np.nan), e)}
        truth = typical_values(truth)
    design, scales, notes = _design(like, stated, seed)
    if truth is None:
        source = model = Model.named(model or "prw-v")
    elif isinstance(truth, Mapping) and all(truth.get(name) is not None for name in ("v0", "tau_p")):
        source, truth = population.checked(truth)
        model = Model.named(model or source)
    else:
        raise InputError("The truth needs at least v0 and tau_p. Give both, or no true values for a calibration.")
    models = [model, *([rivals] if isinstance(rivals, str | Model) else rivals)]
    settings = {"likelihood": likelihood, "draws": draws, "chains": _CHAINS, "sampler": sampler}
    fits = options_by_model(models, settings | {"priors": {**(priors or {}), **(assume or {})}})
    if truth is None:
        fits = {m: own | {"priors": _frozen(m, scales, design, own["priors"], likelihood)} for m, own in fits.items()}
        truth = _frozen(
            model, scales, design, options_by_model(models, {"priors": priors})[model]["priors"], likelihood
        )
        source = source if "noise" in truth else Model.named(f"{source}+jitter")
    study = Study(design, source, truth, fits)
    seeds = [task_seed(seed, "experiment", i) for i in range(experiments)]
    example = study.experiment(seeds[0])[0]
    for each, options in fits.items():  # What is wrong for every experiment is a fault of the request.
        if reason := objection(Job(example, each, options, seed)):
            raise InputError(reason)
    outcomes = {}
    with progress_bar("Validating", progress) as report:
        for outcome in run_trials(study, seeds, folder, seed, cores=cores, executor=executor):
            outcomes[outcome.key] = outcome
            report(f"{len(outcomes)} of {experiments}", len(outcomes) / experiments)
    notes = [described(study, experiments, seed, assume or {}), *notes]
    if study.calibrating and "noise" not in study.truth:
        notes.append(
            "This likelihood widens its errors on purpose, and its prior allows a slightly negative noise, which "
            "cannot be simulated. Its ranks can therefore fail for being too central, so read the coverage too."
        )
    return Validation._of(score(study, [outcomes[i] for i in range(experiments)], seeds, seed), notes)


def _frozen(model: Model, scales: Scales, design: Tracks, given: Mapping[str, Any], likelihood: str) -> Priors:
    """The priors at these scales. For the autocorrelation, the default one is on the noise's share of a step."""
    priors = resolve_priors(model, scales, design.units, given)
    if likelihood != "autocorrelation" or given.get("noise") is not None:
        return priors
    return Priors({name: entry for name, entry in priors.items() if name != "noise"}, priors.units)


def _design(like: Tracks | None, stated: dict[str, Any], seed: int) -> tuple[Tracks, Scales, list[str]]:
    """Tracks to take the times from, the scales at which to freeze the default priors, and notes."""
    if like is None:
        settings: dict[str, Any] = _DESIGN | stated
        require_count("cells", settings["cells"], 2)
        require_count("frames", settings["frames"], MIN_POINTS)
        design = simulate(v0=1, tau_p=1, seed=seed, **settings)
        return design, Scales(design.interval, design.interval, float(np.median(design.durations))), []
    if not isinstance(like, Tracks):
        raise InputError("like needs Tracks. Get them from read_tracks.")
    if stated:
        raise InputError(f"The tracks already set the design. Leave {min(stated)} out.")
    notes = []
    if len(like.conditions) > 1:
        smallest = like.labels["condition"].value_counts().sort_index().idxmin()
        notes.append(
            f'Conditions are fitted one by one, so the design is that of the one with fewest tracks, "{smallest}".'
        )
        like = like.select(condition=smallest)
    Scales.of(like)  # Refuses cells that never move.
    like, left_out = moving(like)
    return replace(like, notes=(), source={}), Scales.of(like), notes + left_out
