"""The result of `contrast`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from prwv_infer.designs.design import MOST_CONDITIONS
from prwv_infer.designs.table import Effect, tabulated
from prwv_infer.results.worded import Worded
from prwv_infer.tracks import Units

_TABLES = ("table", "replicates", "cells")
# The columns of its table, each with the attribute of an `Effect` that it shows.
_COLUMNS = {"condition": "term", "reference": "reference", "parameter": "quantity", "ratio": "estimate"} | {
    name: name for name in ("low", "high", "p_increase", "design", "resolved", "converged")
}


def table_of(effects: Iterable[Effect]) -> pd.DataFrame:
    """The fitted effects as `Contrast.table` has them."""
    fitted = (each for each in effects if each.fitted)
    return tabulated(fitted, list(_COLUMNS.values())).set_axis(list(_COLUMNS), axis="columns")


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Worded):
    """Each condition against a reference, under one model. Get one from `contrast`.

    Attributes:
        table: One row per `condition` and `parameter`: the `ratio` to the reference, its 95% interval (`low`,
            `high`) and the probability of an increase (`p_increase`). `design` is `paired`, `unpaired`, or `single`
            for a ratio that speaks for two dishes only. Where `resolved` is false, trust only the ratios of diffusion.
        replicates: One row per `condition`, `replicate` and `parameter`: its own `median`, `low` and `high`.
        cells: One row per cell, as in `Fit.cells`, from the fit of its own replicate.
        changes: For each condition, what clearly changed: `speed`, `persistence`, `both`, `none`, `diffusion` (a
            change that cannot be put down to either) or `unknown`.
        reference: The condition that the others are divided by.
        model: Name of the model.
        units: Units of length and time.
        seed: The seed that repeats the result.
        sentences: The findings.
        warnings: Reasons to distrust them.
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    cells: pd.DataFrame
    changes: Mapping[str, str]
    reference: str
    model: str
    units: Units
    seed: int
    sentences: tuple[str, ...]
    warnings: tuple[str, ...]

    def _to_json(self) -> dict[str, Any]:
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return content | {name: content[name].to_dict("list") for name in _TABLES} | {"units": self.units._asdict()}

    @classmethod
    def _from_json(cls, content: Mapping[str, Any]) -> "Contrast":
        parts = {name: content[name] for name in cls.__dataclass_fields__}
        parts |= {name: pd.DataFrame(content[name]) for name in _TABLES}
        parts |= {name: tuple(content[name]) for name in ("sentences", "warnings")}
        parts["units"] = Units(**content["units"])
        return cls(**parts)

    def _shown(self) -> pd.DataFrame:
        table = self.table.set_index(["condition", "parameter"])[["ratio", "low", "high", "p_increase"]]
        return table if len(self.changes) >= MOST_CONDITIONS else table.rename(columns={"low": "2.5%", "high": "97.5%"})

    @property
    def _effects(self) -> list[Effect]:
        rows = (
            self.table[list(_COLUMNS)]
            .rename(columns=_COLUMNS)
            .astype(dict.fromkeys(("estimate", "low", "high"), float))
        )
        rows = rows.assign(scale="ratio", clear=(rows["low"] > 1) | (rows["high"] < 1), asked=False, fitted=True)
        return [Effect(**row) for row in rows.to_dict("records")]
