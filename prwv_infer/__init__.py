"""Bayesian inference for persistent random walks of tracked cells."""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from prwv_infer import errors, machine
from prwv_infer import source as source  # Hashed now, since an upgrade may change the files under a running session.

if TYPE_CHECKING:
    from prwv_infer import distributions as distributions
    from prwv_infer import plot as plot
    from prwv_infer import simulation as simulation
    from prwv_infer import statistics as statistics
    from prwv_infer import theory as theory
    from prwv_infer.analysis.condition import check as check
    from prwv_infer.analysis.condition import compare as compare
    from prwv_infer.analysis.contrasts import contrast as contrast
    from prwv_infer.analysis.measuring import effects as effects
    from prwv_infer.analysis.measuring import measure as measure
    from prwv_infer.analysis.planning import plan as plan
    from prwv_infer.analysis.result import Analysis as Analysis
    from prwv_infer.analysis.validation import validate as validate
    from prwv_infer.analysis.whole import analyse as analyse
    from prwv_infer.errors import InputError as InputError
    from prwv_infer.errors import PrwvWarning as PrwvWarning
    from prwv_infer.inference.building import build_model as build_model
    from prwv_infer.inference.fitting import fit as fit
    from prwv_infer.inference.result import Fit as Fit
    from prwv_infer.inference.result import load as load
    from prwv_infer.io import read_tracks as read_tracks
    from prwv_infer.io.examples import example as example
    from prwv_infer.likelihoods.marginal import log_likelihood as log_likelihood
    from prwv_infer.model import Model as Model
    from prwv_infer.model.priors import Prior as Prior
    from prwv_infer.model.priors import default_priors as default_priors
    from prwv_infer.running.runner import fit_many as fit_many
    from prwv_infer.simulation import simulate as simulate
    from prwv_infer.studies.tails import tail_shape as tail_shape
    from prwv_infer.tracks import Tracks as Tracks

__version__ = "0.1.0"

# Names are imported on first use, so that reading a file or printing --help never waits for PyMC.
_HOMES = {
    "analyse": "analysis.whole",
    "measure": "analysis.measuring",
    "effects": "analysis.measuring",
    "Analysis": "analysis.result",
    "InputError": "errors",
    "PrwvWarning": "errors",
    "Tracks": "tracks",
    "Model": "model",
    "read_tracks": "io",
    "example": "io.examples",
    "simulate": "simulation",
    "log_likelihood": "likelihoods.marginal",
    "Prior": "model.priors",
    "default_priors": "model.priors",
    "build_model": "inference.building",
    "fit": "inference.fitting",
    "Fit": "inference.result",
    "load": "inference.result",
    "compare": "analysis.condition",
    "check": "analysis.condition",
    "contrast": "analysis.contrasts",
    "fit_many": "running.runner",
    "validate": "analysis.validation",
    "plan": "analysis.planning",
    "tail_shape": "studies.tails",
}
_MODULES = ("distributions", "plot", "simulation", "statistics", "theory")
__all__ = [*_HOMES, *_MODULES]

with suppress(errors.ComputerError):  # It is raised again by whatever needs the caches.
    machine.prepare_caches()


def __getattr__(name: str) -> Any:
    if name in __all__ and _HOMES.get(name) not in ("errors", "tracks", "io"):
        machine.prepare_caches()
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
