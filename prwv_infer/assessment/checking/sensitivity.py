"""Which parameters the data did not inform, or left leaning on their priors."""

import numpy as np
from scipy import special

from prwv_infer.assessment.verdict import is_resolved
from prwv_infer.findings import Finding
from prwv_infer.inference.result import Fit
from prwv_infer.model import PARAMETERS


def flags(fit: Fit) -> dict[str, Finding]:
    """A finding for each parameter whose estimate should not be taken at face value."""
    found = {name: flag for name in fit.priors.free if (flag := _flag(fit, name))}
    if not is_resolved(fit):
        tied = (name for name in ("v0", "tau_p", "median_persistence") if name in fit.priors.free)
        found |= {name: Finding("flag", "unresolved", name=name) for name in tied}
    return found


def _flag(fit: Fit, name: str) -> Finding | None:
    draws = fit._sampled[name].reshape(len(fit.draws(name)), -1)
    # As normal scores the prior has mean 0 and sd 1, so the posterior's variance is the share of its precision
    # that the prior supplied, and sd × mean is how far the prior has pulled it, in its own sds.
    grid = np.linspace(-5, 5, 201)
    scores = np.interp(draws, fit.priors.quantile(name, special.ndtr(grid)), grid)
    width, pull = scores.std(axis=0).max(), np.abs(scores.std(axis=0) * scores.mean(axis=0)).max()
    low, high = np.quantile(draws, [0.025, 0.975])
    if width > 0.75:
        return Finding("flag", "uninformed", name=name)
    power = PARAMETERS[name].vanishing if name in PARAMETERS else None
    if power and np.array_equal(fit._values[name], fit._sampled[name]) and (high / max(low, 1e-300)) ** abs(power) > 10:
        side, limit = ("above", low) if power < 0 else ("below", high)
        return Finding("flag", side, name=name, limit=limit, unit=PARAMETERS[name].unit(fit.units))
    if width > 0.35 or pull > 0.5 or (name == "b" and high > 4 * low):
        return Finding("flag", "leaning", name=name)
    return None
