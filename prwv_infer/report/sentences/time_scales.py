"""The section "PRW or PRW-V?": its sentence, and the rows of its tables."""

from collections.abc import Mapping
from typing import Any

from prwv_infer.results.fits import Fits, Verdict
from prwv_infer.words import estimate, number, p_value

REJECTED = 0.01  # The p-value below which a curve is said not to fit.
_SCALES = {"several": "yes", "one": "not shown", "unresolved": "direction is lost within 2 frames"}
# By the outcome of `verdict.variation`. The others leave the question untested.
_BETWEEN = {
    "present": "yes, and the differences last",
    "passing": "no: the differences do not last",
    "absent": "no",
    **dict.fromkeys(("not shown to last", "too short"), "not shown to last"),
    **dict.fromkeys(("undecided", "rivalled"), "not shown"),
}


def sentences(fits: Fits, alone: bool) -> list[str]:
    """One sentence on the number of time scales, with the b to quote; none if no curve could be fitted."""
    fitted = [each.time_scales for each in fits.verdicts if each.time_scales and each.time_scales["curves"]]
    several = [each for each in fitted if each["outcome"] == "several"]
    if not fitted:
        return []
    if not several:
        where = "" if alone else " in any condition"
        return [f"The autocorrelation shows no clear second time scale{where}, so it cannot tell PRW-V from PRW."]
    values = [_b(each) for each in several]
    if len(values) == 1:
        size = f"b = {estimate(values[0]['median'], values[0]['low'], values[0]['high'])}"
    else:
        size = "b from {} to {}".format(*(number(end(b["median"] for b in values), 2) for end in (min, max)))
    where = (
        " in every condition"
        if len(values) == len(fits.verdicts)
        else f" in {len(values)} of {len(fits.verdicts)} conditions"
    )
    if missed := sum(each["curves"]["prw-v"]["p"] < REJECTED for each in several):
        size += f", although that curve too is rejected{f' in {missed}' if values[1:] else ''}"
    return [f"The autocorrelation has more than one time scale{'' if alone else where}, as in PRW-V, with {size}."]


def rows(fits: Fits) -> list[dict[str, Any]]:
    """For each condition, the answer to each question in a few words, and its b where that may be quoted."""
    return [_row(fits, each, each.time_scales) for each in fits.verdicts if each.time_scales]


def _row(fits: Fits, verdict: Verdict, found: Mapping[str, Any]) -> dict[str, Any]:
    tests = [
        {"text": f"{test['chi_squared']:.1f} on {test['freedom']}, p {p_value(test['p'], '= ')}"}
        | {"rejected": test["p"] < REJECTED}
        for test in found["curves"].values()
    ]
    own = fit.parameters.get("b") if (fit := fits.quoted(verdict)).converged else None
    return {
        "condition": verdict.condition,
        "tests": tests,
        "several": _SCALES.get(found["outcome"]) or found["reason"],
        "b": _b(found) if found["outcome"] == "several" else None,
        "least_b": _b(found)["low"] if found["outcome"] == "one" else None,
        "between": _BETWEEN.get(found["between"], "not tested"),
        "b_between": own if found["between"] == "present" else None,
        "within": {True: "yes", False: "no sign of it", None: "not shown"}[verdict.comparison.changes_in_time],
    }


def why_plain_differs(fits: Fits) -> str:
    """Why the b of plain PRW-V, fitted to the tracks, is neither of those; empty if no such fit is shown."""
    values = [
        fit.parameters["b"]["median"]
        for each in fits.verdicts
        for name, fit in fits.of(each).items()
        if name.split("+")[0] == "prw-v" and name != each.model and fit.converged
    ]
    if not values:
        return ""
    size = " to ".join(dict.fromkeys(number(end(values), 2) for end in (min, max)))
    return (
        f"Plain prw-v, fitted to the tracks, gives b = {size}. It takes any differences in speed or noise for "
        "differences in persistence, so neither its b nor its lead over prw answers these questions."
    )


def _b(found: Mapping[str, Any]) -> dict[str, float]:
    return found["curves"]["prw-v"]["parameters"]["b"]
