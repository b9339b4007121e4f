"""When one fit predicts left-out cells clearly better than another, and which is the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prwv_infer.assessment.loo import Loo
from prwv_infer.inference.autocorrelation.posterior import CLEAR_CHI_SQUARED
from prwv_infer.inference.result import Fit
from prwv_infer.model import Model

_LEAST_GAIN = 4.0  # In elpd. Below it, the standard error is itself unreliable.


@dataclass(frozen=True)
class Entry:
    """A fit in a comparison."""

    name: str
    fit: Fit
    loo: Loo

    @property
    def score(self) -> float:
        """The log density of all the cells, each left out in turn."""
        return float(self.loo.elpd.sum())


def gain(entry: Entry, other: Entry) -> tuple[float, float]:
    """How much better `entry` predicts left-out cells than `other`, in elpd, and the standard error."""
    difference = entry.loo.elpd - other.loo.elpd
    return float(difference.sum()), float(np.sqrt(len(difference) * difference.var()))


def beats(entry: Entry, other: Entry) -> bool:
    """Whether `entry` is clearly better than `other`: by two standard errors, and by `_LEAST_GAIN`."""
    if test := entry.fit.run.get("fit_test"):  # Two nested curves through a few Gaussian points have an exact test.
        return bool(other.fit.run["fit_test"]["chi_squared"] - test["chi_squared"] > CLEAR_CHI_SQUARED)
    difference, error = gain(entry, other)
    if difference > max(_LEAST_GAIN, 2 * error):
        return True
    # A few cells that the worse model finds wildly improbable inflate the standard error as fast as the gain.
    # They speak for the better model, so the gain is also clear if it is so with their share cut back.
    each = entry.loo.elpd - other.loo.elpd
    capped = np.minimum(each, max(np.quantile(each, 0.9), 3.0))
    return bool(capped.sum() > max(_LEAST_GAIN, 2 * np.sqrt(len(each) * capped.var())))


def richness(model: Model) -> tuple[int, int]:
    """Orders models by how much they let differ between cells, and then by their number of parameters."""
    return len(model.varying), len(model.parameters)


def best(entries: Sequence[Entry]) -> Entry:
    """The simplest converged model that is not clearly worse than the top one."""
    usable = [entry for entry in entries if entry.fit.converged] or entries
    top = max(usable, key=lambda entry: entry.score)
    return min((e for e in usable if not beats(top, e)), key=lambda e: (len(e.fit.priors.free), -e.score))
