"""One recipe for a whole experiment: one frame interval, one set of corrections and one set of models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.analysis.measuring import headings_of, lags_for
from prwv_infer.analysis.options import Options, Settings
from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.conditions.effects import Effects, estimate_effects
from prwv_infer.assessment.conditions.question import Question, asked
from prwv_infer.assessment.conditions.reference import chosen_reference
from prwv_infer.assessment.corrections import corrections, inspect
from prwv_infer.assessment.direction import Heading
from prwv_infer.assessment.findings import Finding
from prwv_infer.assessment.measurement import Measurement, measure
from prwv_infer.assessment.ranking import richness
from prwv_infer.errors import InputError
from prwv_infer.io.variables import suggestion
from prwv_infer.model import TERMS, Model
from prwv_infer.running.jobs import Job, objection
from prwv_infer.statistics import subsets
from prwv_infer.statistics.direction import parse_direction
from prwv_infer.statistics.quality import data_warnings
from prwv_infer.statistics.stage import stage_motion
from prwv_infer.tracks import Tracks

# The warnings about the tracks that concern only a model of the cells.
_FOR_MODELS = ("pixels", "stuck", "drift", "resolution")
_FOR_TRACKS = ("direction", "interval", "window", "design", "dose")
type Data = Tracks | pd.DataFrame


@dataclass(frozen=True)
class Condition:
    """One condition, ready to be fitted.

    Attributes:
        cells: All its tracks, at the common interval and less any motion of the stage; or a bare MSD curve.
        sample: Those of them that the models are fitted to.
        heading: Its direction, unless no model can be fitted to it.
        velocities: The measured mean velocity in each of its movies.
        steadied: Whether any motion of the stage was taken away.
        doubts: Findings on what no correction covers.
    """

    cells: Data
    sample: Data
    heading: Heading | None = None
    velocities: Mapping[str, FloatArray] = field(default_factory=dict)
    steadied: bool = False
    doubts: Sequence[Finding] = ()


@dataclass(frozen=True)
class Experiment:
    """The data, and all that is decided about them before any fit.

    Attributes:
        data: As they were read, but for conditions that a design divides.
        conditions: By name, which is None if the data have no conditions.
        models: The models that every condition gets, each with its options of `fit`; none if they are only measured.
        measured: The speed, persistence and displacement of all the cells, and in `effects` what changes them.
        corrections: A finding for each thing that every condition is corrected for.
        selection: Findings on the frames and cells that are used, where those are not all.
        warnings: Features of the tracks that may spoil a fit.
        question: What is asked of them. A bare MSD curve has none.
        towards: Where the stimulus lies.
    """

    data: Data
    conditions: Mapping[str | None, Condition]
    models: Settings
    measured: Measurement | None = None
    effects: Effects | None = None
    corrections: Sequence[Finding] = ()
    selection: Sequence[Finding] = ()
    warnings: Sequence[str] = ()
    question: Question | None = None
    towards: FloatArray | None = None

    @property
    def headline(self) -> Model:
        """The model of the quoted estimates, the cells' values and the ratios: the one that assumes least."""
        return max(self.models, key=richness)

    def read(self, condition: str | None) -> Tracks | None:
        """A condition's tracks as they were read."""
        return self.data.select(condition=condition) if isinstance(self.data, Tracks) else None

    def still(self, condition: str | None) -> bool:
        """Whether a condition's cells were measured not to move."""
        return self.measured is not None and self.measured.conditions[condition].still

    def fit_options(self, condition: str | None, model: Model, data: Data) -> Mapping[str, Any]:
        """The options of `fit` for some of a condition's tracks. A correction for drift holds it as measured."""
        options = self.models[model]
        if not any(each.outcome == "drift" for each in self.corrections) or "drift" in options["priors"]:
            return options
        measured = self.conditions[condition].velocities
        drift = np.array([measured.get(movie, np.zeros(data.dims)) for movie in data.movies()[1]])
        return {**options, "priors": {**options["priors"], "drift": drift}}


def prepare(data: Data, options: Options) -> Experiment:
    """Measure the cells, and decide the recipe. That depends on the data and the options alone, and not on the seed."""
    if not isinstance(data, Tracks):
        if options.reference is not None:
            chosen_reference([None], options.reference)
        for name in (name for name in _FOR_TRACKS if getattr(options, name) is not None):
            raise InputError(f"A{'n' * (name[0] == 'i')} {name} needs tracks, and this is an MSD curve. Leave it out.")
        return Experiment(data, {None: Condition(data, data)}, options.settings())
    question = asked(data, options.reference, options.paired, options.design, options.dose)
    towards = None if options.direction is None else parse_direction(options.direction, data.dims)
    # A design needs no advice to give one.
    advice = suggestion(data) if question.designed else None
    data = replace(question.tracks, notes=tuple(note for note in data.notes if note != advice))
    parts = {name: data.select(condition=name) for name in data.conditions}
    measured = measure(parts, lags_for(data, list(parts.values()), options.interval, options.window))
    experiment = Experiment(data, {}, {}, measured, question=question, towards=towards)
    if options.fit:
        experiment = _with_recipe(experiment, data, options)
    else:
        headings = headings_of(parts)
        experiment = replace(
            experiment,
            conditions={name: Condition(part, part, headings.get(name)) for name, part in parts.items()},
            warnings=data_warnings(data, dict.fromkeys(parts, _FOR_MODELS)),
        )
    if question.reference is None and not question.designed:
        return experiment
    headings = {name: each.heading for name, each in experiment.conditions.items() if each.heading}
    return replace(experiment, effects=estimate_effects(question, measured, headings, towards))


def _with_recipe(experiment: Experiment, data: Tracks, options: Options) -> Experiment:
    """The experiment with its models, and the tracks to fit them to."""
    assert experiment.measured is not None
    if options.models is None and len(data) == 1:  # The other models are about how cells differ.
        options = replace(options, models=["prw"])
    names, interval = data.conditions, experiment.measured.lags.interval
    tracks, selection = (data, []) if "interval" in options.without else at_one_interval(data, interval)
    parts = {name: tracks.select(condition=name) for name in names}
    headings = {name: Heading(parts[name], stage_motion(parts[name])) for name in _fittable(parts, options.settings())}
    by_default = options.models is None and options.exact
    seen = {name: inspect(heading, options.without) for name, heading in headings.items() if by_default}
    found = corrections(seen)
    models = options.settings([each.outcome for each in found if each.outcome in TERMS])

    conditions = {}
    for name, part in parts.items():
        cells = seen[name].tracks if name in seen else part
        sample = cells.select(subsets.even_sample(cells)) if options.exact and not options.all_cells else cells
        evidence = (seen[name].velocities, cells is not part, seen[name].doubts) if name in seen else ()
        conditions[name] = Condition(cells, sample, headings.get(name), *evidence)
    if (fitted := sum(len(each.sample) for each in conditions.values())) < len(tracks):
        selection.append(Finding("sample", fitted=fitted, tracks=len(tracks), replicates="replicate" in tracks.labels))
    terms = [term.name for term in max(models, key=richness).terms]
    needless = {name: [*terms, *(seen[name].needs if name in seen else ())] for name in names}
    warnings = data_warnings(tracks, needless | {name: _FOR_MODELS for name in names if experiment.still(name)})
    return replace(
        experiment, conditions=conditions, models=models, corrections=found, selection=selection, warnings=warnings
    )


def at_one_interval(tracks: Tracks, interval: float | None = None) -> tuple[Tracks, list[Finding]]:
    """The tracks at a frame interval that all the movies can share, and a finding if any movie lost frames to it.

    Real cells have several time scales, so estimates from different intervals differ even if the cells do not.
    """
    intervals, common = subsets.movie_intervals(tracks), subsets.shared_interval(tracks, interval)
    if np.round(common / intervals).max() == 1:
        return tracks, []
    thinned = subsets.at_interval(tracks, common)
    if lost := [name for name in tracks.conditions if thinned is None or name not in thinned.conditions]:
        raise InputError(
            f"The movies have frame intervals from {intervals.min():.3g} to {intervals.max():.3g} {tracks.units.time}, "
            f"and at their common one no track{f' of {lost[0]}' * (lost[0] is not None)} is long enough. Check the "
            "intervals, analyse those movies apart, or pass --without interval."
        )
    assert thinned is not None
    facts = {"common": common, "intervals": intervals, "lost": len(tracks) - len(thinned), "unit": tracks.units.time}
    return thinned, [Finding("interval", **facts)]


def _fittable(parts: Mapping[str | None, Tracks], models: Settings) -> list[str | None]:
    """The conditions that some model can be fitted to. A model that suits none of them is refused."""
    objections = {
        model: {name: objection(Job(tracks, model, options, 0)) for name, tracks in parts.items()}
        for model, options in models.items()
    }
    first = next(iter(parts))
    for reasons in objections.values():
        if all(reasons.values()):
            where = f'No condition can be fitted. In "{first}": ' if len(parts) > 1 else ""
            raise InputError(f"{where}{reasons[first]}")
    return [name for name in parts if not all(reasons[name] for reasons in objections.values())]
