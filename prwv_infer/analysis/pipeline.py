"""The stages of a run, from a prepared experiment to its results."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from prwv_infer.analysis import contrasts
from prwv_infer.analysis.condition import Assessment, Task, assess
from prwv_infer.analysis.experiment import Experiment
from prwv_infer.assessment.conditions import design
from prwv_infer.assessment.conditions.ratios import Replicate
from prwv_infer.errors import InputError
from prwv_infer.files import write_json
from prwv_infer.progress import progress_bar
from prwv_infer.report.contrasts import Contrast
from prwv_infer.running.folder import read_json
from prwv_infer.running.jobs import Job
from prwv_infer.running.workers import digest, run_tasks, share_cores, task_seed
from prwv_infer.running.workspace import Failure, Key, Workspace, file_name
from prwv_infer.tracks import Tracks


class Results(NamedTuple):
    """All that a run found. The fits stay in the workspace, and `fits` holds the jobs that made them."""

    experiment: Experiment
    fits: dict[Key, Job]
    assessments: dict[str | None, Assessment]
    contrast: Contrast | None


def run(experiment: Experiment, workspace: Workspace) -> Results:
    """Fit, assess and contrast, unless the cells are only to be measured."""
    if not experiment.models:
        return Results(experiment, {}, {}, None)
    fits = fit_models(experiment, workspace)
    assessments = assess_conditions(experiment, fits, workspace)
    contrast = contrast_conditions(experiment, fits, workspace)
    return Results(experiment, fits, assessments, contrast)


def condition_jobs(experiment: Experiment, seed: int) -> dict[Key, Job]:
    """The fit of each model to each condition."""
    return {
        (name, model.name): Job(
            each.sample, model, experiment.fit_options(name, model, each.sample), task_seed(seed, name, model.name)
        )
        for name, each in experiment.conditions.items()
        for model in experiment.models
    }


def fit_models(experiment: Experiment, workspace: Workspace) -> dict[Key, Job]:
    """Fit every model to every condition, and return the jobs that gave a fit."""
    jobs = condition_jobs(experiment, workspace.seed)
    workspace.say(f"Fitting the models with seed {workspace.seed}")
    made = {key for key, _, error in workspace.fit(jobs) if error is None}
    if not any((name, experiment.headline.name) in made for name in experiment.conditions):
        raise InputError(next(each.error for each in workspace.failures if each.model == experiment.headline.name))
    return {key: job for key, job in jobs.items() if key in made}


def assess_conditions(
    experiment: Experiment, fits: Mapping[Key, Job], workspace: Workspace
) -> dict[str | None, Assessment]:
    """Compare and check each condition's fits. One whose headline model could not be fitted gets no verdict."""
    headline, lags = experiment.headline.name, experiment.measured.lags if experiment.measured else None
    keys = {name: [key for key in fits if key[0] == name] for name in experiment.conditions if (name, headline) in fits}
    files = {name: file_name(name, None, ending="verdict.json") for name in keys}
    workspace.claim(list(files.values()))
    inputs, done = {}, {}
    for name in keys:
        cells = experiment.conditions[name].cells
        everyone = [cells.fingerprint, cells.labels.to_dict("list")] if isinstance(cells, Tracks) else None
        read = experiment.read(name)
        inputs[name] = digest([fits[key].key for key in keys[name]], everyone, read and read.fingerprint, lags)
        if (kept := read_json(workspace.folder.path / files[name])).get("inputs") == inputs[name]:
            done[name] = Assessment.from_json(kept)
    missing = [name for name in keys if name not in done]
    processes, threads = share_cores(sum(len(keys[name]) for name in missing) // 2, workspace.cores, workspace.executor)

    def task(name: str | None) -> Task:
        own = [workspace.load(key) for key in keys[name]]
        return Task(own, headline, experiment.conditions[name].cells, experiment.read(name), lags, threads)

    workspace.say("Comparing and checking the models")
    with progress_bar("Checking", workspace.shown):
        for name, found, error in run_tasks(assess, _Lazy(missing, task), cores=processes, executor=workspace.executor):
            if error is not None:
                workspace.failures.append(Failure("verdict", error, name))
                continue
            write_json(found.to_json() | {"inputs": inputs[name]}, workspace.folder.path / files[name])
            done[name] = found
    return {name: done[name] for name in keys if name in done}


def contrast_conditions(experiment: Experiment, fits: Mapping[Key, Job], workspace: Workspace) -> Contrast | None:
    """Fit the headline model to each replicate, starting from its condition's fit, and take ratios to the reference."""
    if (question := experiment.question) is None or question.reference is None:
        return None
    model, jobs = experiment.headline, dict[Key, Job]()
    found: dict[design.Dish, Replicate | str] = {}
    for name, condition in experiment.conditions.items():
        dishes = design.dishes(condition.sample)
        found |= dict.fromkeys(dishes, "See the failure of its fit.")
        if (name, model.name) not in fits:
            continue
        whole = workspace.load((name, model.name))
        if len(dishes) == 1:  # The only replicate of a condition has that condition's own fit.
            found |= dict.fromkeys(dishes, Replicate.of(whole)._replace(still=experiment.still(name)))
            continue
        for dish, tracks in dishes.items():
            options, seed = experiment.fit_options(name, model, tracks), task_seed(workspace.seed, dish, model.name)
            jobs[(*dish, model.name)] = Job(tracks, model, options, seed, whole._typical)
    if jobs:
        workspace.say("Fitting each replicate")
    for key, fit, error in workspace.fit(jobs):
        found[key[:2]] = error or Replicate.of(fit)._replace(still=experiment.still(key[0]))
    about: dict[str, Any] = {"units": experiment.data.units, "paired": question.paired, "notes": question.notes}
    about["may_screen"] = not question.designed
    try:
        return contrasts.assemble(found, question.reference, model=model, seed=workspace.seed, **about)
    except InputError as error:
        workspace.failures.append(Failure("contrast", str(error), model=model.name))
        return None


class _Lazy(Mapping[Any, Task]):
    """Tasks whose fits stay on disk until their turn."""

    def __init__(self, names: list[Any], make: Callable[[Any], Task]) -> None:
        self._names, self._make = names, make

    def __getitem__(self, name: Any) -> Task:
        return self._make(name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
