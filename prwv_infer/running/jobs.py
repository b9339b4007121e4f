"""Fits as tasks: described in full beforehand, checked before any sampling, and kept on disk as they finish."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError, require_draws
from prwv_infer.inference import fitting
from prwv_infer.inference.result import Fit, load
from prwv_infer.inference.summarised.fitting import MODELS as SUMMARY_MODELS
from prwv_infer.model import QUANTITIES, Model
from prwv_infer.model.priors import Priors, Scales, _entry, resolve_priors
from prwv_infer.running.workers import Outcome, digest, run_tasks, share_cores
from prwv_infer.source import SOURCE
from prwv_infer.tracks import Tracks, Units

_FOR_SUMMARIES = ("lags", "form", "kind", "dims", "cells", "duration")
_SETTINGS = {"likelihood": "tracks", "draws": 1000, "chains": 4, "sampler": "auto"} | dict.fromkeys(_FOR_SUMMARIES)


@dataclass(frozen=True, eq=False)
class Job:
    """One call of `fit`. `options` holds its settings and, under `priors`, every prior and fixed value.

    `start` holds the parameters of a similar fit, from which this one climbs to its peak.
    """

    data: Tracks | pd.DataFrame
    model: Model
    options: Mapping[str, Any]
    seed: int
    start: Mapping[str, float] | None = None

    @cached_property
    def key(self) -> str:
        """A hash of everything that the result depends on."""
        if isinstance(self.data, Tracks):
            data = [self.data.fingerprint, self.data.labels.to_dict("list")]
        else:
            data = [self.data.to_csv()]
        options = {**self.options, "priors": Priors(self.options["priors"], Units()).to_json()}
        return digest(SOURCE, data, self.model.name, options, self.seed, self.start)

    @property
    def cost(self) -> float:
        """A rough guess at the work, good for ordering jobs."""
        return (len(self.data.t) if isinstance(self.data, Tracks) else 1) * 3 ** len(self.model.varying)


def options_by_model(models: Any, options: Mapping[str, Any]) -> dict[Model, dict[str, Any]]:
    """Check the keywords of `fit`, and give each model those priors and fixed values that it has a use for."""
    chosen = list(dict.fromkeys(map(Model.named, [models] if isinstance(models, str | Model) else models)))
    if not chosen:
        raise InputError('No model is named. Give at least one, such as "prw-v".')
    settings = {name: options.get(name, default) for name, default in _SETTINGS.items()}
    _check_settings(settings)
    if settings["likelihood"] != "tracks" and (rich := [m.name for m in chosen if m.name not in SUMMARY_MODELS]):
        raise InputError(
            f'The "{settings["likelihood"]}" likelihood fits only {" and ".join(SUMMARY_MODELS)}. '
            f'For {rich[0]}, use the "tracks" likelihood.'
        )
    fixed = {name: value for name, value in options.items() if name not in (*_SETTINGS, "priors")}
    priors = options.get("priors") or {}
    if (twice := set(fixed) & set(priors)) and not isinstance(priors, Priors):
        raise InputError(f"{min(twice)} is both fixed and given a prior. Give only one.")
    given = {name: entry for name, entry in {**priors, **fixed}.items() if entry is not None}
    known = [name for name in QUANTITIES if any(_takes(model, name) for model in chosen)]
    if unused := set(given) - set(known):
        names = ", ".join(model.name for model in chosen)
        raise InputError(f'There is no parameter "{min(unused)}" in {names}. Choose from {", ".join(known)}.')
    given = {name: _entry(name, entry) for name, entry in given.items()}
    result = {}
    for model in chosen:
        own = {name: entry for name, entry in given.items() if _takes(model, name)}
        if not resolve_priors(model, Scales(1, 1, 1), Units(), own).free:
            raise InputError(f"Every parameter of {model} is fixed, so there is nothing to fit. Free one.")
        result[model] = settings | {"priors": own}
    return result


def _takes(model: Model, name: str) -> bool:
    return name in (*model.parameters, "median_persistence")


def _check_settings(settings: dict[str, Any]) -> None:
    require_draws(settings["draws"], settings["chains"])
    for name, choices in (("likelihood", fitting.LIKELIHOODS), ("sampler", fitting.SAMPLERS)):
        if settings[name] not in choices:
            raise InputError(f'There is no {name} "{settings[name]}". Choose from {", ".join(choices)}.')
    if settings["likelihood"] == "tracks" and (stray := [n for n in _FOR_SUMMARIES if settings[n] is not None]):
        raise InputError(f'{stray[0]} belongs to the likelihood of a summary, such as "msd". Leave it out.')
    if settings["likelihood"] in ("msd", "displacements") and settings["sampler"] == "integrated":
        raise InputError(
            'The integrated sampler belongs to the likelihoods "tracks" and "autocorrelation". Leave it out.'
        )
    if settings["lags"] is not None:
        try:
            lags = np.atleast_1d(np.asarray(settings["lags"], dtype=float))
        except (TypeError, ValueError):
            lags = np.array([np.nan])
        if not (lags.size and np.isfinite(lags).all() and (lags > 0).all()):
            raise InputError(f"lags is {settings['lags']!r}. Give times above 0, in the tracks' unit.")
        settings["lags"] = lags.tolist()


def objection(job: Job) -> str | None:
    """Why `fit` would refuse these tracks, as far as that shows without sampling."""
    if not isinstance(job.data, Tracks):
        return None
    try:
        fitting._screen(job.data, job.model)
        if job.options["likelihood"] == "tracks":
            tracks = fitting.moving(job.data)[0]
            priors = resolve_priors(job.model, Scales.of(tracks), tracks.units, job.options["priors"])
            fitting._refuse_impossible(tracks, job.model, priors)
    except InputError as error:
        return str(error)
    return None


def run_jobs(
    jobs: Mapping[Any, Job],
    paths: Mapping[Any, Path] | None = None,
    *,
    cores: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Iterator[tuple[Outcome, bool]]:
    """Yield each job's outcome, and whether it was found at its path. New fits are saved first."""
    missing = []
    for key, job in jobs.items():
        if paths and (saved := _saved(paths[key], job)):
            yield Outcome(key, saved), True
        else:
            missing.append(key)
    processes, threads = share_cores(len(missing), cores, executor)
    here = processes == 1 and executor is None
    if not here:  # The longest first, so that no process is left with one at the end.
        missing.sort(key=lambda key: -jobs[key].cost)
    tasks = {key: (jobs[key], threads, progress and here) for key in missing}
    for outcome in run_tasks(_fit, tasks, cores=processes, executor=executor):
        if outcome.error is None:
            outcome.value.run["job"] = jobs[outcome.key].key  # In place, since a copy would redo its diagnostics.
            if paths:  # Written here, so that workers need no shared disk.
                outcome.value.save(paths[outcome.key], overwrite=True)
        yield outcome, False


def _saved(path: Path, job: Job) -> Fit | None:
    try:
        fit = load(path)
    except InputError:
        return None
    return fit if fit.run.get("job") == job.key else None


def _fit(task: tuple[Job, int, bool]) -> Fit:
    job, threads, progress = task
    return fitting.fit(
        job.data, job.model, seed=job.seed, cores=threads, progress=progress, _start=job.start, **job.options
    )
