"""The result of `effects`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from prwv_infer.designs import pymc_model
from prwv_infer.designs.changes import Phase
from prwv_infer.designs.effects import Answer
from prwv_infer.report import tables
from prwv_infer.report.sentences.cautions import worded
from prwv_infer.report.sentences.wording import say
from prwv_infer.results.worded import Worded
from prwv_infer.tracks import Units


class Effects(Worded):
    """What an experiment's design does to its cells. Get one from `effects`.

    Attributes:
        table: A row for each `term` and `quantity`: its `estimate` on the `scale` of a ratio or a difference, the 95%
            interval `low` to `high`, whether that is `clear` of no effect, and the probability of an increase
            (`p_increase`). A number's effect is per unit.
        dose_response: With a dose, a row for each quantity's curve. One that is not `resolved` has no estimates.
            The half dose is in `unit`, and `left_out` is any highest dose that the curve does not cover.
        phase_effects: With phases, each `condition`'s change `against` the first phase, and against the reference's.
        sentences: The findings, the most telling first.
        warnings: Reasons to distrust them.
    """

    _FORMAT = "{:.3g}"

    def __init__(self, answer: Answer, units: Units, conditions: int, phases: Sequence[Phase] = ()) -> None:
        study, self._answer, self._units = answer.study, answer, units
        self.table = tables.effects(answer.effects)
        self.dose_response = tables.dose_response(study)
        self.phase_effects = tables.phase_effects(phases)
        self.sentences = say([*study.findings, *study.remarks, *(() if study.chart else study.notes)])
        self.warnings = tuple(
            each.text for each in worded(answer.diagnostics, conditions) if each.code != "arbitrary_reference"
        )

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` of the dishes, to sample with NUTS or to extend."""
        return pymc_model.pymc_model(self._answer.blocks)

    @cached_property
    def idata(self) -> Any:
        """Its posterior for ArviZ: 4,000 independent draws of every variable, and the observed data."""
        return pymc_model.inference_data(self._answer.blocks)

    def _shown(self) -> pd.DataFrame:
        table = self.table.set_index(["term", "quantity"])
        return table if self._answer.study.screen else table.rename(columns={"low": "2.5%", "high": "97.5%"})
