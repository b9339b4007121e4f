"""`contrast`: did a treatment change motility, and was it speed or persistence?"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from prwv_infer.analysis.condition import check
from prwv_infer.analysis.recipe import at_one_interval
from prwv_infer.assessment import ratios
from prwv_infer.assessment.ratios import Replicate
from prwv_infer.designs.design import Design
from prwv_infer.designs.reference import chosen_reference
from prwv_infer.designs.table import Effect
from prwv_infer.errors import InputError, warn
from prwv_infer.findings import Affects, Diagnostic, Finding, quoted
from prwv_infer.measurement.dishes import dishes_in
from prwv_infer.measurement.values import Group
from prwv_infer.model import Model
from prwv_infer.progress import progress_bar
from prwv_infer.report.sentences.cautions import worded
from prwv_infer.report.sentences.wording import say
from prwv_infer.results.contrast import Contrast, table_of
from prwv_infer.running.folder import chosen_seed
from prwv_infer.running.jobs import Job, options_by_model, run_jobs
from prwv_infer.running.workers import task_seed
from prwv_infer.tracks import Tracks, Units

_LONE = "There is only one cell, which cannot stand for a dish."


def contrast(
    tracks: Tracks,
    reference: str | None = None,
    *,
    model: str | Model = "full",
    paired: bool = True,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Contrast:
    """Compare each condition with a reference, allowing for the variation between replicates.

    Every replicate is fitted and checked on its own. The ratios then come from a model in which replicates scatter
    about their condition, so many cells in a few dishes do not pass for strong evidence. Movies that differ in frame
    interval are compared at a common one.

    Args:
        tracks: Tracks with a `condition` label and, ideally, a `replicate` label.
        reference: The condition to divide by. By default it is the one named like a control, or else the first.
        model: The one model for all the conditions. A simpler one is quicker, but can mistake speed for persistence.
        paired: Whether replicates with equal labels belong together, as dishes of one day do.
        seed: Makes the result repeatable.
        cores: Local cores to use; all by default.
        executor: As in `fit_many`.
        progress: Whether to show a progress bar.
        **options: As in `fit`.
    """
    if not isinstance(tracks, Tracks):
        raise InputError("contrast needs the Tracks of all the conditions, from read_tracks. It makes its own fits.")
    model = Model.named(model)
    settings = options_by_model(model, options)[model]
    reference, notes = chosen_reference(tracks.conditions, reference)
    seed = chosen_seed(seed, None)
    tracks, thinning = at_one_interval(tracks)
    dishes = dishes_of(tracks._by_condition())
    counts = Counter(dish.condition for dish in dishes)
    # The only replicate of a condition gets the seed that `analyse` gives that condition.
    seeds = {
        dish: task_seed(
            seed, (dish.condition, dish.label) if counts[dish.condition] > 1 else dish.condition, model.name
        )
        for dish in dishes
    }
    jobs = {dish: Job(own, model, settings, seeds[dish]) for dish, own in dishes.items()}
    found, misfits = {}, {}
    with progress_bar("Replicates", progress) as report:
        for done, ((dish, fit, error), _) in enumerate(run_jobs(jobs, cores=cores, executor=executor), 1):
            report(f"{done} of {len(jobs)}", done / len(jobs))
            found[dish] = error or Replicate.of(fit)
            if not error and (checks := check(fit))._failed:
                misfits[dish] = checks.sentences[0]
    result = assemble(
        {dish: found[dish] for dish in jobs},
        reference,
        model=model,
        units=tracks.units,
        seed=seed,
        paired=paired,
        notes=[*notes, *thinning],
        misfits={dish: misfits[dish] for dish in jobs if dish in misfits},
    ).contrast
    for message in result.warnings:
        warn(message)
    return result


def dishes_of(conditions: Mapping[str | None, Tracks]) -> dict[Group, Tracks]:
    """The tracks of each dish."""
    return {dish: conditions[dish.condition].select(rows) for dish, rows in dishes_in(conditions).items()}


class Assembled(NamedTuple):
    """A `contrast`, and what it was worded from."""

    contrast: Contrast
    effects: list[Effect]
    changes: dict[str, Finding]
    diagnostics: list[Diagnostic]


def assemble(
    found: Mapping[Group, Replicate | str],
    reference: str,
    *,
    model: Model,
    units: Units,
    seed: int,
    paired: bool,
    notes: Sequence[Finding] = (),
    misfits: Mapping[Group, str] | None = None,
    may_screen: bool = True,
) -> Assembled:
    """The contrasts, given each replicate's fit or why it has none. `misfits` says where the model fails a check."""
    found = {dish: _LONE if not isinstance(own, str) and len(own.cells) == 1 else own for dish, own in found.items()}
    failures = {dish: own for dish, own in found.items() if isinstance(own, str)}
    replicates = {dish: own for dish, own in found.items() if not isinstance(own, str)}
    conditions = list(dict.fromkeys(dish.condition for dish in replicates))
    if reference not in conditions or len(conditions) < 2:
        left_out = [f"{dish.name} could not be fitted. {error}" for dish, error in failures.items()]
        raise InputError(" ".join(["A contrast needs fits of the reference and of another condition.", *left_out[:3]]))
    compared = Design.of_conditions(list(replicates), reference, paired, may_screen)
    rows = ratios.ratios(replicates, compared, reference)
    changes = {name: ratios.change(replicates, compared.match(name), own) for name, own in rows.items()}
    remarks = [Finding("caveat", "model", model=model.name), *ratios.remarks(replicates, compared)]
    if model.has("states"):
        remarks.append(Finding("caveat", "states"))
    doubts = ratios.doubts(replicates, compared)
    doubts += [
        Diagnostic("dish_left_out", Affects.FIT, numbers={"dish": x.name, "error": why}) for x, why in failures.items()
    ]
    if misfits:
        numbers, worst = {"model": model.name, "dishes": [dish.name for dish in misfits]}, next(iter(misfits.values()))
        doubts.append(Diagnostic("dishes_misfit", Affects.FIT, None, numbers, quoted(worst)))
    effects = [each for own in rows.values() for each in own.values()]
    estimates = [
        {"condition": x.condition, "replicate": x.label, **row} for x, own in replicates.items() for row in own.rows
    ]
    cells = [own.cells if x.well is None else own.cells.assign(replicate=x.label) for x, own in replicates.items()]
    contrast = Contrast(
        table=table_of(effects),
        replicates=pd.DataFrame(estimates),
        cells=pd.concat(cells, ignore_index=True),
        changes={name: each.changed for name, each in changes.items()},
        reference=reference,
        model=model.name,
        units=units,
        seed=seed,
        sentences=say([*notes, *changes.values(), *remarks]),
        warnings=tuple(each.text for each in worded(doubts)),
    )
    return Assembled(contrast, effects, changes, doubts)
