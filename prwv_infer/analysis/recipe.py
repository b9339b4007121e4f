"""One recipe for a whole experiment: one frame interval, one set of corrections and one set of models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.analysis.experiment import Experiment
from prwv_infer.analysis.models import FitOptions, Settings
from prwv_infer.arrays import FloatArray
from prwv_infer.assessment.corrections import corrections, needs_of
from prwv_infer.assessment.ranking import richness
from prwv_infer.errors import InputError
from prwv_infer.findings import Finding
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.model import TERMS, Model
from prwv_infer.model.priors import Prior
from prwv_infer.results.fits import Recipe
from prwv_infer.running.jobs import Job, objection
from prwv_infer.statistics import flow, subsets
from prwv_infer.tracks import Tracks

type Data = Tracks | pd.DataFrame


@dataclass(frozen=True)
class Condition:
    """One condition, ready to be fitted.

    Attributes:
        cells: All its tracks, at the common interval and less any motion of the stage; or a bare MSD curve.
        sample: Those of them that the models are fitted to.
        velocities: The measured mean velocity in each of its movies.
        steadied: Whether any motion of the stage was taken away.
    """

    cells: Data
    sample: Data
    velocities: Mapping[str, FloatArray] = field(default_factory=dict)
    steadied: bool = False


@dataclass(frozen=True)
class Prepared:
    """The `conditions`, and the `models` that every one gets, each with its options of `fit`.

    Attributes:
        experiment: A bare MSD curve has none.
        corrections: A finding for each thing that every condition is corrected for.
        selection: Findings on the frames and cells that are used, where those are not all.
    """

    conditions: Mapping[str | None, Condition]
    models: Settings
    experiment: Experiment | None = None
    corrections: Sequence[Finding] = ()
    selection: Sequence[Finding] = ()

    @property
    def headline(self) -> Model:
        """The model of the quoted estimates, the cells' values and the ratios: the one that assumes least."""
        return max(self.models, key=richness)

    @property
    def recipe(self) -> Recipe:
        """For the record."""
        given = (item for options in self.models.values() for item in options["priors"].items())
        return Recipe(
            models=tuple(model.name for model in self.models),
            model=self.headline.name,
            corrections=tuple(each.outcome for each in self.corrections),
            interval=next((float(each.common) for each in self.selection if each.kind == "interval"), None),
            sampled=any(each.kind == "sample" for each in self.selection),
            priors=tuple(dict.fromkeys(f"{name}={entry!r}" for name, entry in given if isinstance(entry, Prior))),
            selection=tuple(self.selection),
            corrected=Finding("corrected", corrections=self.corrections) if self.corrections else None,
        )

    def fit_options(self, condition: str | None, model: Model, data: Data) -> Mapping[str, Any]:
        """The options of `fit` for some of a condition's tracks. A correction for drift holds it as measured."""
        options = self.models[model]
        if not any(each.outcome == "drift" for each in self.corrections) or "drift" in options["priors"]:
            return options
        measured = self.conditions[condition].velocities
        drift = np.array([measured.get(movie, np.zeros(data.dims)) for movie in data.movies()[1]])
        return {**options, "priors": {**options["priors"], "drift": drift}}


def prepare(experiment: Experiment | pd.DataFrame, options: FitOptions) -> Prepared:
    """Decide the recipe. That depends on the data and the options alone, and not on the seed."""
    if not isinstance(experiment, Experiment):
        return Prepared({None: Condition(experiment, experiment)}, options.settings())
    read, inspections = experiment.tracks, experiment.inspections
    if options.models is None and len(read) == 1:  # The other models are about how cells differ.
        options = replace(options, models=["prw"])
    interval = experiment.measurement.lags.interval
    tracks, selection = (read, []) if "interval" in options.without else at_one_interval(read, interval)
    if tracks is not read:
        inspections = {name: Inspection(part, inspections[name].assay) for name, part in tracks._by_condition().items()}
    if (
        flowing := bool(experiment.targets) and "flow" not in options.without
    ):  # Any model would take it for persistence.
        inspections = {name: Inspection(_without_flow(each), each.assay) for name, each in inspections.items()}
    fittable = _fittable({name: each.tracks for name, each in inspections.items()}, options.settings())
    by_default = options.models is None and options.exact
    needs = {name: needs_of(inspections[name], options.without) for name in fittable if by_default}
    found, conditions = corrections(needs), {}
    if flowing:
        found.insert(0, Finding("correction", "flow", seen=dict.fromkeys(inspections), everywhere=True))
    for name, each in inspections.items():
        cells, velocities = (needs[name].tracks, needs[name].velocities) if name in needs else (each.tracks, {})
        sample = cells.select(subsets.even_sample(cells)) if options.exact and not options.all_cells else cells
        conditions[name] = Condition(cells, sample, velocities, cells is not each.tracks)
    if (fitted := sum(len(each.sample) for each in conditions.values())) < len(tracks):
        selection.append(Finding("sample", fitted=fitted, tracks=len(tracks), replicates="replicate" in tracks.labels))
    models = options.settings([each.outcome for each in found if each.outcome in TERMS])
    return Prepared(conditions, models, experiment, found, selection)


def _without_flow(seen: Inspection) -> Tracks:
    carried = flow.carried(seen.tracks, seen.assay, ~seen.stuck)
    return replace(seen.tracks, positions=seen.tracks.positions - carried)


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
