"""The result of `compare`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from prwv_infer.results.worded import Worded
from prwv_infer.words import p_value

# The fields that hold the answer of the verdict's rule of the same name.
QUESTIONS = ("persistence_varies", "speed_varies", "changes_in_time", "anisotropic")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Worded):
    """Models ranked by leave-one-cell-out prediction, and the verdict in words.

    Attributes:
        table: One row per model, the top one first. `elpd` is the log density of left-out cells, `elpd_diff` and
            `se_diff` are its shortfall from the top model and the standard error of that, and `high_k` counts cells
            whose share of `elpd` is unreliable. `extra` is true only in results of earlier releases, for
            models that were fitted just to answer a question. Fits to the autocorrelation also have their test of fit,
            as `chi_squared`, `freedom` and `p`.
        best: The simplest of the given models that is not clearly worse than the top one.
        persistence_varies: Whether persistence differs between cells; None if these fits cannot tell.
        speed_varies: The same for speed.
        changes_in_time: Whether a cell's motion changes along its track; None if the tracks cannot tell.
        anisotropic: Whether cells have a preferred axis; None if the tracks cannot tell.
        resolved: Whether the frame interval is short enough to tell speed from persistence.
        sentences: The verdict.
        warnings: Reasons to distrust it.
    """

    table: pd.DataFrame
    best: str
    persistence_varies: bool | None = None
    speed_varies: bool | None = None
    changes_in_time: bool | None = None
    anisotropic: bool | None = None
    resolved: bool
    sentences: tuple[str, ...]
    warnings: tuple[str, ...]
    _FORMAT = "{:.1f}"

    def _shown(self) -> pd.DataFrame:
        return self.table.assign(p=self.table["p"].map(p_value)) if "p" in self.table else self.table

    def _to_json(self) -> dict[str, Any]:
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return content | {"table": self.table.reset_index().to_dict("records")}

    @classmethod
    def _from_json(cls, content: Mapping[str, Any]) -> "Comparison":
        parts = {name: content[name] for name in cls.__dataclass_fields__ if name in content}
        parts |= {name: tuple(content[name]) for name in ("sentences", "warnings")}
        return cls(**parts | {"table": pd.DataFrame(content["table"]).set_index("model")})
