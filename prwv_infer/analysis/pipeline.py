"""The stages that add the models to a run's results: fitting, assessing and contrasting."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from prwv_infer.analysis import contrasts
from prwv_infer.analysis.condition import Task, assess
from prwv_infer.analysis.recipe import Prepared
from prwv_infer.assessment.ratios import Replicate, second_opinion
from prwv_infer.errors import InputError
from prwv_infer.files import read_json
from prwv_infer.findings import Affects, Finding
from prwv_infer.inference.result import Fit
from prwv_infer.measurement.values import Group
from prwv_infer.progress import progress_bar
from prwv_infer.report.sentences.wording import in_words
from prwv_infer.results import doubts, state
from prwv_infer.results.fits import Failure, Fits, FitSummary, Verdict
from prwv_infer.results.whole import Results
from prwv_infer.running.fitter import Fitter, Key
from prwv_infer.running.jobs import Job
from prwv_infer.running.workers import digest, run_tasks, share_cores, task_seed
from prwv_infer.running.workspace import file_name
from prwv_infer.tracks import Tracks

# Diagnostics that bear only on a fit, each with the correction that makes it needless.
_CORRECTED = {"shared_direction": "drift", "mislinks": "outliers", "stage_shakes": "stage"}


def with_fits(results: Results, prepared: Prepared, fitter: Fitter) -> Results:
    """The results of measuring, with all that the models add."""
    jobs = fit_models(prepared, fitter)
    still = results.measurement.still if results.measurement else []
    verdicts = [
        replace(_of_still(each) if name in still else each, steadied=prepared.conditions[name].steadied)
        for name, each in assess_conditions(prepared, jobs, fitter).items()
    ]
    compared = contrast_conditions(prepared, jobs, fitter)
    summaries = tuple(_summary(fitter.load(key), key) for key in jobs)
    lost = sum(
        len(jobs[x.condition, x.model].data) - x.cells
        for x in summaries
        if x.cells and x.model == prepared.headline.name
    )
    recipe, made = replace(prepared.recipe, motionless=lost), [term.name for term in prepared.headline.terms]
    fits = Fits(recipe, summaries, tuple(verdicts), tuple(sorted(fitter.failures, key=str)))
    made += recipe.corrections
    found = [x for x in results.diagnostics if x.affects != Affects.FIT or _CORRECTED.get(x.code) not in made]
    found += doubts.of_fits(fits, results.measurement is not None)
    effects = (*results.effects, *(compared.effects if compared else ()))
    if compared:
        opinion = second_opinion(effects, still)
        fits = replace(
            fits, contrast=compared.contrast, changes=compared.changes, second_opinion=(opinion,) if opinion else ()
        )
        found += [each for each in compared.diagnostics if each not in found]
    units, run = fitter.load(next(iter(jobs))).units, replace(results.run, fitting=False)
    return replace(results, units=units, run=run, effects=effects, diagnostics=tuple(found), fits=fits)


def _of_still(verdict: Verdict) -> Verdict:
    """A fit to cells that do not move describes noise, and its advice would mislead."""
    told = (Finding("still", "", True),)
    return replace(verdict, findings=told, warnings=(), flags={}, spreads={}, reproduction=(), between=None, still=True)


def _summary(fit: Fit, key: Key) -> FitSummary:
    return FitSummary(
        model=fit.model.name,
        likelihood=fit.likelihood,
        condition=key[0],
        cells=None if fit.tracks is None else len(fit.tracks),
        converged=fit.converged,
        problems=tuple(fit.problems),
        divergences=fit.divergences,
        **{name: fit.run[name] for name in ("sampler", "sampling_seconds", "seed")},
        importance=fit.run.get("importance"),
        parameters=fit.summary().drop(columns="converged").to_dict("index"),
        notes=tuple(fit.notes),
        file=file_name(*key),
    )


def condition_jobs(prepared: Prepared, seed: int) -> dict[Key, Job]:
    """The fit of each model to each condition."""
    return {
        (name, model.name): Job(
            each.sample, model, prepared.fit_options(name, model, each.sample), task_seed(seed, name, model.name)
        )
        for name, each in prepared.conditions.items()
        for model in prepared.models
    }


def fit_models(prepared: Prepared, fitter: Fitter) -> dict[Key, Job]:
    """Fit every model to every condition, and return the jobs that gave a fit."""
    jobs, headline = condition_jobs(prepared, fitter.workspace.seed), prepared.headline.name
    fitter.workspace.say(f"Fitting the models with seed {fitter.workspace.seed}")
    made = {key for key, _, error in fitter.fit(jobs) if error is None}
    if not any((name, headline) in made for name in prepared.conditions):
        raise InputError(next(each.error for each in fitter.failures if each.model == headline))
    return {key: job for key, job in jobs.items() if key in made}


def assess_conditions(prepared: Prepared, fits: Mapping[Key, Job], fitter: Fitter) -> dict[str | None, Verdict]:
    """Compare and check each condition's fits. One whose headline model could not be fitted gets no verdict."""
    headline, experiment, workspace = prepared.headline.name, prepared.experiment, fitter.workspace
    lags = experiment.measurement.lags if experiment else None
    least_b = {each.condition: each.least_b for each in experiment.theory} if experiment else {}
    keys = {name: [key for key in fits if key[0] == name] for name in prepared.conditions if (name, headline) in fits}
    files = {name: file_name(name, None, ending="verdict.json") for name in keys}
    workspace.claim(list(files.values()))
    inputs, done = {}, {}
    for name in keys:
        cells = prepared.conditions[name].cells
        everyone = [cells.fingerprint, cells.labels.to_dict("list")] if isinstance(cells, Tracks) else None
        inputs[name] = digest(
            [fits[key].key for key in keys[name]], everyone, lags, f"{least_b.get(name, 0):.3g}", len(keys)
        )
        if (kept := read_json(workspace.folder.path / files[name])).get("inputs") == inputs[name]:
            done[name] = state.typed(kept["value"], Verdict)
    missing = [name for name in keys if name not in done]
    processes, threads = share_cores(sum(len(keys[name]) for name in missing) // 2, fitter.cores, fitter.executor)

    def task(name: str | None) -> Task:
        own = [fitter.load(key) for key in keys[name]]
        return Task(
            own, headline, prepared.conditions[name].cells, lags, threads, name, least_b.get(name, 0), len(keys)
        )

    workspace.say("Comparing and checking the models")
    with progress_bar("Checking", workspace.shown):
        for name, found, error in run_tasks(assess, _Lazy(missing, task), cores=processes, executor=fitter.executor):
            if error is not None:
                fitter.failures.append(Failure("verdict", error, name))
                continue
            state.write(found, workspace.folder.path / files[name], in_words, inputs=inputs[name])
            done[name] = found
    return {name: done[name] for name in keys if name in done}


def contrast_conditions(prepared: Prepared, fits: Mapping[Key, Job], fitter: Fitter) -> contrasts.Assembled | None:
    """Fit the headline model to each replicate, starting from its condition's fit, and take ratios to the reference."""
    if (experiment := prepared.experiment) is None or (reference := experiment.question.reference) is None:
        return None
    model, seed, jobs = prepared.headline, fitter.workspace.seed, dict[Key, Job]()
    found, still = dict[Group, Replicate | str](), experiment.measurement.still
    every = contrasts.dishes_of({name: condition.sample for name, condition in prepared.conditions.items()})
    for name in prepared.conditions:
        dishes = {dish: tracks for dish, tracks in every.items() if dish.condition == name}
        found |= dict.fromkeys(dishes, "See the failure of its fit.")
        if (name, model.name) not in fits:
            continue
        whole = fitter.load((name, model.name))
        if len(dishes) == 1:  # The only replicate of a condition has that condition's own fit.
            found |= dict.fromkeys(dishes, Replicate.of(whole)._replace(still=name in still))
            continue
        for dish, tracks in dishes.items():
            options = prepared.fit_options(name, model, tracks)
            jobs[name, dish.label, model.name] = Job(
                tracks, model, options, task_seed(seed, (name, dish.label), model.name), whole._typical
            )
    if jobs:
        fitter.workspace.say("Fitting each replicate")
    labelled = {(dish.condition, dish.label): dish for dish in every}
    for (name, label, _), fit, error in fitter.fit(jobs):
        found[labelled[name, label]] = error or Replicate.of(fit)._replace(still=name in still)
    question = experiment.question
    about: dict[str, Any] = {"units": experiment.tracks.units, "paired": question.paired, "notes": question.notes}
    try:
        return contrasts.assemble(found, reference, model=model, seed=seed, may_screen=not question.designed, **about)
    except InputError as error:
        fitter.failures.append(Failure("contrast", str(error), model=model.name))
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
