"""The questions that a comparison answers. Each is one rule in `RULES`, and one wording in `report.verdicts`."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from prwv_infer.assessment.lasting import SMALL, lasting
from prwv_infer.assessment.ranking import Entry, beats, best, gain, richness
from prwv_infer.findings import Finding
from prwv_infer.inference.result import QUANTILES, Fit
from prwv_infer.measurement import space
from prwv_infer.model import NAMED
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.axes import preferred_axis
from prwv_infer.statistics.change import change
from prwv_infer.statistics.grid import is_coarse
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.stage import stage_motion
from prwv_infer.statistics.turning import circling

_CLEAR_SDS = 4  # How far a spread must lie from zero, in its own standard deviations.
_JUMPS_THAT_MATTER = 1.1
_QUANTITY = {"persistence": "persistence", "speed": "v0"}
_OTHER = {"persistence": "speed", "speed": "persistence"}
_change = lru_cache(maxsize=8)(change)


def _varies(entry: Entry, what: str) -> bool:
    return _QUANTITY[what] in entry.fit.model.laws


def spread(fit: Fit, what: str) -> np.ndarray:
    """Draws of the sd between cells of log speed or log persistence."""
    law = fit.model.laws[_QUANTITY[what]]
    return law.log_spread(fit.draws(law.parameter))


def variation(what: str, entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """Whether cells differ in `what`, as the richest model that lets them says.

    A yes needs a spread that is clearly above zero, a better prediction than by any model without it, and a difference
    that is seen to last along the tracks.
    """
    having = [each for each in entries if _varies(each, what)]
    if not having or headline.fit.likelihood == "autocorrelation":
        return None
    rich = max(having, key=lambda each: (_varies(each, _OTHER[what]), richness(each.fit.model)))
    found = partial(Finding, "variation", what=what, other=_OTHER[what], model=rich.name)
    if not rich.fit.converged:
        return found("unconverged")
    draws = spread(rich.fit, what)
    median, limit = np.quantile(draws, [0.5, 0.975]).tolist()
    if not draws.mean() > _CLEAR_SDS * draws.std():
        return found("absent", False, limit=limit) if limit < SMALL[what] else found("undecided", limit=limit)
    champion = max((each for each in having if each.fit.converged), key=lambda each: each.score)
    for rival in sorted((each for each in entries if not _varies(each, what)), key=lambda each: -each.score):
        if rival.fit.converged and not beats(champion, rival):
            return found("rivalled", rival=rival.name)
    if not _varies(rich, _OTHER[what]):
        return found("cause untested")
    if not (seen := lasting(rich.fit).get(what)):
        return found("too short")
    if not seen.clear and seen.limit < SMALL[what]:
        return found("passing", False, limit=seen.limit)
    if not seen.clear_among(tests):
        return found("not shown to last")
    noise_tested = any(each.fit.model.noise_varies and each.fit.converged for each in entries)
    if not noise_tested and rich.fit.priors["noise"] != 0:
        return found("noise untested")
    return found("present", True, spread=median, noise_tested=noise_tested, span=seen.span, unit=rich.fit.units.time)


def held_to_curve(found: Finding, entries: Sequence[Entry], least_b: float) -> Finding:
    """The finding on persistence, unless the spread that it claims needs a smaller b than the curve allows."""
    fit = next(each.fit for each in entries if each.name == found.model)
    if found.answer and "b" in fit.model.parameters and np.quantile(fit.draws("b"), QUANTILES["high"]) < least_b:
        return Finding("variation", "disputed", what=found.what, other=found.other, model=found.model)
    return found


def changing(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """Whether a cell's motion changes along its track. A yes needs no model, but a model with states must not lose."""
    fit = headline.fit
    if fit.tracks is None or fit.likelihood != "tracks":
        return None
    seen = _change(fit.tracks, tests)
    if not seen.found:
        return Finding("changing", "undecided" if seen.found is None else "absent", seen.found)
    if is_coarse(fit.tracks):
        return Finding("changing", "coarse")
    if circling(fit.tracks):  # On a circle, a long move and a large turn go together.
        return Finding("changing", "circling")
    if _lost("states", entries):
        return Finding("changing", "unmatched")
    return Finding("changing", "present" if fit.model.has("states") else "unmodelled", True)


def axis(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """Whether cells have a preferred axis. A yes needs no model, but a model with an axis must not lose."""
    fit = headline.fit
    if fit.tracks is None or fit.likelihood != "tracks" or fit.tracks.dims < 2:
        return None
    moves = space.with_tiles(Moves(fit.tracks, fit.tracks.interval, 1, Assay(tests=tests)))
    if (seen := preferred_axis(moves, tests)).kind not in ("shared", "own"):
        outcome = {"none": "absent", "unknown": "undecided"}.get(seen.kind, seen.kind)
        return Finding("axis", outcome, None if seen.kind == "unknown" else False, seen=seen)
    if stage_motion(fit.tracks, tiles=moves.tiles).found:
        return Finding("axis", "shaken")
    if _lost("axis", entries):
        return Finding("axis", "unmatched")
    modelled = fit.model.has("axis") and fit.model.has("aligned") == (seen.kind == "shared")
    return Finding("axis", seen.kind, True, seen=seen, rows=rows_of(fit) if modelled else None)


def _lost(term: str, entries: Sequence[Entry]) -> bool:
    """Whether the best model lacks a term, although it was also fitted with it."""
    chosen = best(entries).fit.model
    return any(each.fit.converged and each.fit.model.without(term) == chosen != each.fit.model for each in entries)


def stuck(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """How many cells are stuck, if any is likely to be."""
    fit = headline.fit
    if not fit.model.has("stuck") or not (fit.cells()["stuck"] > 0.5).any() or _all_stuck(fit):
        return None
    return Finding("stuck", **rows_of(fit)["stuck_share"])


def _all_stuck(fit: Fit) -> bool:
    return fit.model.has("stuck") and bool((fit.cells()["stuck"] > 0.5).all())


def jumps(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """How much of the cells' spreading is put down to mislinks, if that is enough to matter."""
    fit = headline.fit
    if not fit.model.has("outliers") or "typical_diffusion" not in fit._values:
        return None
    lost = fit.draws("mislink_rate") * fit.draws("outlier_size") ** 2 / 2
    factor = float(np.median(1 + lost / fit.draws("typical_diffusion")))
    return Finding("jumps", factor=factor) if factor > _JUMPS_THAT_MATTER else None


def rows_of(fit: Fit) -> dict[str, dict[str, Any]]:
    """Each quantity's `median`, `low`, `high` and `unit`."""
    return fit.summary()[[*QUANTILES, "unit"]].to_dict("index")


def pairwise_comparison(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding | None:
    """PRW-V against PRW, with the same extra terms on both, if both converged."""
    converged = [entry for entry in entries if entry.fit.converged]
    pairs = [
        (varied, plain)
        for varied in converged
        for plain in converged
        if varied.fit.model.varying == NAMED["prw-v"].varying
        and plain.fit.model == varied.fit.model.without("cell-persistence")
    ]
    if not pairs:
        return None
    varied, plain = max(pairs, key=lambda pair: (pair[0].score, pair[1].score))
    difference, error = gain(varied, plain)
    winner = "prw-v" if beats(varied, plain) else "prw" if beats(plain, varied) else "neither"
    if "fit_test" in varied.fit.run:
        return Finding("curves", winner, tests={"PRW": plain.fit.run["fit_test"], "PRW-V": varied.fit.run["fit_test"]})
    return Finding("pairwise_comparison", winner, difference=difference, error=error, chosen=best(entries) is varied)


def is_resolved(fit: Fit) -> bool:
    """Whether persistence outlasts half a frame for sure. Below that, steps show only the product v0² λ."""
    interval = fit.run.get("interval") or (0.0 if fit.tracks is None else fit.tracks.interval)
    return bool(np.quantile(fit.draws("median_persistence"), 0.025) >= interval / 2)


def choice(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> Finding:
    """The best model, and the one that the estimates come from if that is another."""
    chosen, outcome = best(entries), "alone" if len(entries) == 1 else "best"
    if not headline.fit.converged:
        outcome = "withheld" if chosen.fit.converged else "unconverged"
    return Finding("choice", outcome, model=chosen.name, headline=headline.name)


def estimates(fit: Fit) -> list[Finding]:
    """The numbers to quote. Where persistence is not resolved, only the diffusion coefficient is more than a bound."""
    if _all_stuck(fit):
        return [Finding("all_stuck")]
    rows = rows_of(fit)
    if fit.model.has("states"):  # No one persistence is the cell's, and the intervals leave out the filter's error.
        return [
            Finding("states", rows=rows),
            Finding("headline", "mean_speed", **rows["mean_speed"]),
            Finding("approximate"),
        ]
    if fit.likelihood == "autocorrelation":  # In an earlier release it left out the first lag, and had no right v0.
        names = (
            ("v0", "correlation_time", "b")
            if "correlation_time" in rows
            else ("b" if "b" in rows else "median_persistence",)
        )
        return [Finding("headline", name, **rows[name]) for name in names if name in rows]
    if is_resolved(fit):
        return [Finding("headline", name, **rows[name]) for name in ("median_persistence", "mean_speed")]
    bounds = Finding("bounds", persistence=rows["median_persistence"], speed=rows["mean_speed"])
    return [bounds, *(Finding("headline", name, **rows[name]) for name in rows.keys() & {"typical_diffusion"})]


# In the order in which they are told. Each is given all the fits, the one whose estimates are quoted, and the number
# of conditions.
RULES: dict[str, Callable[[Sequence[Entry], Entry, int], Finding | None]] = {
    "choice": choice,
    "pairwise_comparison": pairwise_comparison,
    "persistence_varies": partial(variation, "persistence"),
    "speed_varies": partial(variation, "speed"),
    "changes_in_time": changing,
    "anisotropic": axis,
    "stuck": stuck,
    "jumps": jumps,
}


def judge(entries: Sequence[Entry], headline: Entry, tests: int = 1) -> dict[str, Finding]:
    """The finding of each rule that has one. If the headline fit did not converge, there is only one that says so."""
    if not headline.fit.converged:
        return {"choice": choice(entries, headline)}
    return {name: found for name, rule in RULES.items() if (found := rule(entries, headline, tests))}


def decisions(entries: Sequence[Entry]) -> list[object]:
    """All that the verdict decides from the ranking, without its numbers."""
    chosen = best(entries)
    found = [RULES[name](entries, chosen, 1) for name in ("pairwise_comparison", "persistence_varies", "speed_varies")]
    return [chosen.name, *(f and (f.outcome if f.kind == "pairwise_comparison" else f.answer) for f in found)]
