"""Single stages of a run, for tests that need no more."""

from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.analysis.models import FitOptions
from prwv_infer.analysis.recipe import prepare
from prwv_infer.measurement.quality import diagnose


def codes(tracks):
    return [each.code for each in diagnose(tracks)]


def prepared(tracks, **options):
    return prepare(Experiment.of(tracks, Options()), FitOptions(**options))
