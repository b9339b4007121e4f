"""`build_model`: the PyMC model for any likelihood."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from prwv_infer.errors import InputError
from prwv_infer.inference.autocorrelation.fitting import build_autocorrelation_model
from prwv_infer.inference.pymc_model.tracks import build_track_model
from prwv_infer.inference.summarised.fitting import build_summary_model, refuse_unsuited
from prwv_infer.model import QUANTITIES, Model
from prwv_infer.model.priors import Scales, merge_given, resolve_priors
from prwv_infer.tracks import Tracks


def build_model(
    tracks: Tracks,
    model: str | Model = "prw-v",
    *,
    likelihood: str = "tracks",
    priors: Mapping[str, Any] | None = None,
    **fixed: Any,
) -> pm.Model:
    """The `pm.Model` whose posterior `fit` draws from, to sample, inspect or extend yourself.

    Its free variables are the population's parameters, under their own names, and the data are `steps`. Each cell's
    own values are integrated out. With every draw, `cell_persistence`, `cell_v0` and the like hold a draw of them given
    the cell's track; their dimension `cell` follows the order of the tracks. The model of the autocorrelation has the
    `shares` of a step's variance in place of the noise, which it derives from them.

    Args:
        model: A name such as `"prw-v"` or `"full+drift"`, or a `Model`.
        likelihood: `"tracks"` (exact), `"msd"`, `"displacements"` or `"autocorrelation"`.
        priors: Priors by parameter name, in place of the defaults.
        fixed: A number fixes the parameter of that name, as in `b=2`.
    """
    if not isinstance(tracks, Tracks):
        raise InputError(f"build_model needs Tracks, not {type(tracks).__name__}. Read the data with read_tracks.")
    model = Model.named(model)
    options = {} if likelihood == "tracks" else {name: fixed.pop(name) for name in fixed.keys() - QUANTITIES.keys()}
    resolved = resolve_priors(model, Scales.of(tracks), tracks.units, merge_given(priors, fixed))
    if likelihood == "tracks":
        return build_track_model(tracks, model, resolved)
    refuse_unsuited(tracks, model, likelihood, options)
    if likelihood == "autocorrelation":
        return build_autocorrelation_model(tracks, model, resolved, options.get("lags"))
    return build_summary_model(tracks, model, resolved, likelihood, **options)
