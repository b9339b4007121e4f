"""Which model predicts a new cell best, and what that says about the cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.assessment import loo as leave_one_out
from prwv_infer.assessment import verdict
from prwv_infer.assessment.ranking import Entry, gain
from prwv_infer.errors import InputError
from prwv_infer.findings import Finding
from prwv_infer.inference.result import Fit

_MOST_REFITS = 8


def scored(fits: Iterable[Fit] | Mapping[str, Fit], refit: bool, cores: int | None) -> list[Entry]:
    """The fits with their scores. With `refit`, those are exact for the cells that could change the verdict."""
    named = _named(fits)
    entries = [Entry(name, fit, leave_one_out.of_fit(fit)) for name, fit in named.items()]
    for i in _in_doubt(entries) if refit else ():
        entries[i] = replace(
            entries[i], loo=leave_one_out.refitted(entries[i].fit, entries[i].loo, _MOST_REFITS, cores)
        )
    return entries


def doubts(entries: Sequence[Entry], refitted: bool) -> list[Finding]:
    """Reasons to distrust the verdict."""
    found = [Finding("failure", text=entry.fit._failure) for entry in entries if not entry.fit.converged]
    swayed = [entries[i] for i in _in_doubt(entries)]
    return found + [Finding("sway", model=e.name, cells=len(e.loo.unreliable), refitted=refitted) for e in swayed]


def _named(fits: Iterable[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    listed = [fits] if isinstance(fits, Fit) else list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("compare needs a list of fits, as returned by fit or load.")
    first = listed[0]
    if listed[1:] and first.tracks is not None and len(first.tracks) == 1:
        raise InputError("Models are compared on cells that are left out, and there is only one cell. Fit one model.")
    for fit in listed[1:]:
        if fit.likelihood != first.likelihood:
            raise InputError(
                f'These fits used different likelihoods ("{first.likelihood}" and "{fit.likelihood}"), which score '
                "different summaries of the data. Fit all the models with one likelihood."
            )
        if _data(fit) != _data(first):
            raise InputError(
                "These fits used different data (other tracks, units or lags), so their scores cannot be compared. "
                "Fit all the models to the same data; to compare conditions, use contrast."
            )
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    names = [fit.model.name for fit in listed]
    for i, fit in enumerate(listed):
        fixed = ", ".join(f"{k}={v:g}" for k, v in fit.priors.items() if isinstance(v, float))
        if fixed and sum(other.model == fit.model for other in listed) > 1:
            names[i] += f" ({fixed})"
    if len(set(names)) < len(names):
        raise InputError("Two of the fits are of the same model. Give a dict, so that each has a name of its own.")
    return dict(zip(names, listed, strict=True))


def _data(fit: Fit) -> tuple[Any, ...]:
    """What must be equal for two fits to have scored the same observations."""
    return None if fit.tracks is None else fit.tracks.fingerprint, fit.run.get("data_key")


def _in_doubt(entries: Sequence[Entry]) -> list[int]:
    """The fits whose unreliable cells could change the verdict."""
    if entries[0].fit.likelihood != "tracks":
        return []
    found = set()
    decided = verdict.decisions(entries)
    for i, entry in enumerate(entries):
        if len(cells := entry.loo.unreliable):
            # Importance sampling underestimates such a cell's influence, so allow for it being as large again.
            elpd = entry.loo.elpd.copy()
            elpd[cells] -= entry.loo.influence[cells]
            lowered = replace(entry, loo=entry.loo._replace(elpd=elpd))
            if verdict.decisions([*entries[:i], lowered, *entries[i + 1 :]]) != decided:
                found.add(i)
    return sorted(found)


def table(entries: Sequence[Entry]) -> pd.DataFrame:
    """One row per model, the top one first."""
    ranked = sorted(entries, key=lambda entry: -entry.score)
    rows = []
    for entry in ranked:
        difference, error = gain(entry, ranked[0])
        elpd = entry.loo.elpd
        rows.append(
            {
                "model": entry.name,
                "elpd": entry.score,
                "se": np.sqrt(len(elpd) * elpd.var()),
                "elpd_diff": difference,
                "se_diff": error,
                "parameters": len(entry.fit.priors.free),
                "high_k": len(entry.loo.unreliable),
                "converged": entry.fit.converged,
                "extra": False,
                **entry.fit.run.get("fit_test", {}),
            }
        )
    return pd.DataFrame(rows).set_index("model")
