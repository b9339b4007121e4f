"""The result of `effects`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from prwv_infer.assessment.conditions import dose, effects, pymc_model
from prwv_infer.assessment.conditions.question import Question
from prwv_infer.report import contrasts, effect_words, measured  # noqa: F401  They hold the findings' wording.
from prwv_infer.report.wording import Worded, say

_CURVE = ("half_dose", "largest_ratio", "hill")


class Effects(Worded):
    """What an experiment's design does to its cells. Get one from `effects`.

    Attributes:
        table: A row for each `term` and `quantity`: its `estimate` on the `scale` of a ratio or a difference, the 95%
            interval `low` to `high`, and whether that is `clear` of no effect. A number's effect is per unit.
        dose_response: With a dose, a row for each quantity's curve. One that is not `resolved` has no estimates.
        sentences: The findings, the most telling first.
        warnings: Reasons to distrust them.
    """

    _FORMAT = "{:.3g}"

    def __init__(self, found: effects.Effects, question: Question) -> None:
        self.table = pd.DataFrame(found.rows, columns=effects.COLUMNS)
        self.dose_response = dose_table(found.dose_response)
        self.sentences = say([*found.findings, *found.remarks, *(() if question.designed else question.notes)])
        self.warnings = say(found.doubts)
        self._found = found

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` of the dishes, to sample with NUTS or to extend."""
        return pymc_model.pymc_model(self._found.blocks)

    @cached_property
    def idata(self) -> Any:
        """Its posterior for ArviZ: 4,000 independent draws of every variable, and the observed data."""
        return pymc_model.inference_data(self._found.blocks)

    def _shown(self) -> pd.DataFrame:
        return self.table.set_index(["term", "quantity"]).rename(columns={"low": "2.5%", "high": "97.5%"})


def dose_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The curves, with the median of each estimate under its name and its interval beside it."""
    names = {f"{name}_{end}".removesuffix("_median"): (name, end) for name in _CURVE for end in dose.ENDS}
    flat = [{**row, **{column: row[name][end] for column, (name, end) in names.items()}} for row in rows]
    table = pd.DataFrame(flat, columns=["series", "quantity", "resolved", "outcome", *names])
    return table.astype(dict.fromkeys(names, float))


def described(found: effects.Effects) -> list[str] | None:
    """What varies at random in the model of speed, if there is one: any of `dish`, `day` and `condition`."""
    blocks = [block for name, block in found.blocks.items() if name.endswith("speed")]
    return list(dict.fromkeys(kind for block in blocks for kind in block.linear.priors)) if blocks else None
