"""Choosing the condition, or the level of a factor, that the others are compared with."""

import re
from collections.abc import Sequence

from prwv_infer.errors import InputError
from prwv_infer.findings import Finding

_WORD = r"(?<![a-z])(si|sh|sg)?({})(?![a-z])"
# How much each feature of a name speaks for a control.
_SIGNS = {
    _WORD.format("control|ctrl|ctl|untreated|unstimulated"): 3,
    _WORD.format("vehicle|dmso|pbs|mock|sham|baseline|healthy|wt|wild.?type|parental|scr|scrambled?|non.?targeting"): 2,
    r"(?<![\d.,])0+([.,]0+)?(?![.,]?\d)|^(none|no|off|false|absent|without|minus|-)$|^(no|without)[ _]": 2,
    _WORD.format("pos|positive"): -9,
}


def control_among(names: Sequence[str]) -> str | None:
    """The first of the names that are most like a control's; None if that tells none of them from the others."""
    scores = [sum(score for sign, score in _SIGNS.items() if re.search(sign, name.lower())) for name in names]
    return names[scores.index(max(scores))] if max(scores) > max(min(scores), 0) else None


def chosen_reference(conditions: Sequence[str | None], given: str | None) -> tuple[str, list[Finding]]:
    """The condition to compare the others with, and a finding if the choice was ours."""
    names = [name for name in conditions if name is not None]
    if len(names) < 2:
        raise InputError(
            "A contrast needs at least 2 conditions, and these tracks have one. "
            "Give a condition column, one folder per condition, or a sample sheet."
        )
    if given is not None:
        if str(given) not in names:
            raise InputError(
                f'There is no condition "{given}" to be the reference. Choose from {", ".join(names[:20])}.'
            )
        return str(given), []
    found = control_among(names)
    return found or names[0], [Finding("reference", "named" if found else "first", name=found or names[0])]
