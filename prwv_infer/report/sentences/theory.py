"""The section "PRW or PRW-V?": its sentences, and the rows of its tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prwv_infer.assessment.theory import MSD_TOLERANCE, PARAMETERS, Curve, Theory
from prwv_infer.model import QUANTITIES
from prwv_infer.report.sentences.sizes import Size, lag
from prwv_infer.report.sentences.wording import first_few, listed
from prwv_infer.results.whole import Results
from prwv_infer.tracks import Units
from prwv_infer.words import in_print, number, p_value

_OUTCOMES = {"several": "PRW-V", "one": "PRW is enough", "unresolved": "direction is lost within 2 frames"}
# By the outcome of `verdict.variation`. The others leave the question untested.
_BETWEEN = {
    "present": "yes, and the differences last",
    "passing": "no: the differences do not last",
    "absent": "no",
    "disputed": "not settled: whole tracks and the curve disagree",
    **dict.fromkeys(("not shown to last", "too short"), "not shown to last"),
    **dict.fromkeys(("undecided", "rivalled"), "not shown"),
}
_IN_SENTENCE = {"v0": "v0", "correlation_time": "the correlation time", "b": "b"}
_LARGEST_FACTOR = 1000  # A Bayes factor beyond this says no more.


def size(curve: Curve, name: str, units: Units | None = None) -> Size:
    """A parameter's estimate, or its bound if that is all that the data give."""
    if name not in curve.parameters:
        return Size("–")
    (median, low, high), bound = curve.parameters[name], curve.bounds.get(name)
    unit = QUANTITIES[PARAMETERS[name]].unit(units) if units else ""
    if bound == "neither":
        return Size("not resolved")
    if high == 0:
        return Size("none found")
    if bound == "low":
        return Size(f"over {number(low, 2)} {unit}".rstrip())
    if bound == "high" or low == 0:
        return Size(f"under {number(high, 2)} {unit}".rstrip())
    digits = 2 if high > 1.5 * low > 0 else 3
    return Size(f"{number(median, digits)} {unit}".rstrip(), f"{number(low, digits)} to {number(high, digits)}")


def lags(found: Sequence[Theory], time: str) -> str:
    """As in `2 to 248 min`. Where conditions end at different lags, the least and the greatest of those are given."""
    ends = sorted({each.lags[1] for each in found})
    last = f"between {lag(ends[0])} and {lag(ends[-1])}" if ends[1:] else lag(ends[0])
    return f"{lag(found[0].lags[0])} to {last} {time}"


def sentence(results: Results) -> str:
    """Which model the data support, with the parameters of a single condition; empty if none could be fitted."""
    if not (fitted := results.fitted_theory):
        return ""
    if results.alone:
        return _of_one(fitted[0], results.units)
    several = [each for each in fitted if each.outcome == "several"]
    if not several:
        where = "any condition" if len(fitted) == len(results.conditions) else f"the {len(fitted)} that could be fitted"
        return f"The autocorrelation shows no clear second time scale in {where}, so it cannot tell PRW-V from PRW."
    values = [each.quoted.parameters["b"].median for each in several]
    where, b, missed = str(several[0].condition), f"b = {size(several[0].quoted, 'b')}", ""
    if several[1:]:
        where = f"{len(several)} of {len(results.conditions)} conditions"
        b = f"b from {number(min(values), 2)} to {number(max(values), 2)}"
    if count := sum(not each.quoted.describes for each in several):
        missed = f", although it too misses the data{f' in {count}' if several[1:] else ''}"
    where = "every condition" if len(several) == len(results.conditions) else where
    return f"PRW-V fits the autocorrelation clearly better than PRW in {where}, with {b}{missed}."


def _of_one(found: Theory, units: Units) -> str:
    curve, over = found.quoted, f"from {lags([found], units.time)}"
    if found.outcome == "unresolved":
        diffusion = size(curve, "diffusion", units)
        return "Direction is lost within 2 frames, so PRW cannot be told from PRW-V" + (
            f"; the diffusion coefficient at {lag(found.lags[1])} {units.time} is {diffusion}."
            if "diffusion" in curve.parameters
            else "."
        )
    if found.outcome == "several":
        opening = f"PRW-V fits the autocorrelation {over} clearly better than PRW"
    else:
        opening = f"The autocorrelation {over} shows no clear second time scale"
    if not found.described:
        return f"{opening}, but neither model describes these cells: PRW-V {_miss(curve)}."
    values = [f"{words} is {size(curve, x, units)}" for x, words in _IN_SENTENCE.items() if x in curve.parameters]
    return f"{opening}{'' if found.outcome == 'several' else ', so PRW is enough to describe it'}: {listed(values)}."


def in_brief(found: Theory, units: Units) -> str:
    """As in `v0 0.50 µm/min (0.37 to 0.79), correlation time 7.1 min (1.0 to 22), b over 12`."""
    names = [name for name in _IN_SENTENCE if name in found.quoted.parameters]
    return in_print(", ".join(f"{name.replace('_', ' ')} {size(found.quoted, name, units)}" for name in names))


def _miss(curve: Curve) -> str:
    misses = [f"fails its test of fit (p {p_value(curve.test.p, '= ')})"] if curve.rejected else []
    if curve.msd_miss > MSD_TOLERANCE:
        misses.append(f"misses the MSD by a factor of {number(curve.msd_miss)}")
    return " and ".join(misses)


def remarks(results: Results) -> Iterator[str]:
    """Where the parameters need a reservation, and where there are none."""
    missed = [each for each in results.fitted_theory if not each.quoted.describes]
    if missed:
        where = "" if results.alone else f" in {first_few(each.condition for each in missed)}"
        yield (
            f"PRW-V {'does not describe the cells' if missed[1:] else _miss(missed[0].quoted)}{where}. Its parameters "
            "then only summarise the curve over these lags, so quote them with that reservation."
            + (" Where the test fails, the intervals are widened." if any(x.quoted.rejected for x in missed) else "")
        )
    reasons: dict[str, list[str | None]] = {}
    for each in (each for each in results.theory if each.outcome == "unfitted"):
        reasons.setdefault(each.reason, []).append(each.condition)
    for reason, names in reasons.items():
        yield f"The models were not fitted{'' if results.alone else f' to {first_few(names)}'}. {reason}"


def rows(results: Results) -> list[dict[str, Any]]:
    """For each condition that was fitted: the answer, the parameters to quote, and how each model fared."""
    return [
        {
            "condition": each.condition,
            "answer": _OUTCOMES[each.outcome] if each.described else "neither describes it",
            "lags": " to ".join(map(lag, each.lags)),
            "parameters": [size(each.quoted, name) for name in PARAMETERS],
            "curves": [(own, p_value(own.test.p, "= ")) for own in each.curves.values()],
            "bayes_factor": _bayes_factor(each.log_bayes_factor),
        }
        for each in results.fitted_theory
    ]


def _bayes_factor(log: float) -> str:
    if abs(log) > np.log(_LARGEST_FACTOR):
        return f"over {_LARGEST_FACTOR:,}" if log > 0 else f"under {1 / _LARGEST_FACTOR}"
    return "–" if np.isnan(log) else number(np.exp(log), 2)


def between_cells(results: Results) -> list[dict[str, Any]]:
    """For each condition whose whole tracks were fitted, where they place any differences in persistence."""
    one = {each.condition for each in results.theory if each.outcome == "one"}
    return [
        {
            "condition": each.condition,
            "between": _BETWEEN.get(each.between or "", "not tested")
            + (
                ", but the curve is too coarse to show them"
                if each.between == "present" and each.condition in one
                else ""
            ),
            "within": {True: "yes", False: "no sign of it", None: "not shown"}[each.comparison.changes_in_time],
        }
        for each in results.fits.verdicts
        if not each.still and results.fits.quoted(each).likelihood == "tracks"
    ]


def dispute(results: Results) -> str:
    """Where the spread between cells needs a smaller b than the curve allows; empty if it does nowhere."""
    if not (names := [each.condition for each in results.fits.verdicts if each.between == "disputed"]):
        return ""
    return (
        f"The fits to whole tracks and the curve disagree{'' if results.alone else f' in {first_few(names)}'}: the "
        "spread of persistence that those fits find between cells needs a smaller b than the curve allows, so do not "
        "quote it. Whole tracks are steered by the shortest lags, and the curve by all of them."
    )


def other_b(results: Results) -> list[dict[str, Any]]:
    """The b of every sound fit to whole tracks that has one."""
    return [
        {"condition": each.condition, "model": each.model, "b": each.parameters["b"]}
        for each in results.fits.summaries
        if "b" in each.parameters and each.converged and each.likelihood == "tracks"
    ]
