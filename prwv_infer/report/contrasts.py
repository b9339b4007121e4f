"""The result of `contrast`, and the words for what changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from prwv_infer.assessment.conditions.design import Match, dish_name
from prwv_infer.assessment.findings import Finding
from prwv_infer.report.wording import Worded, first_few, paired, wording
from prwv_infer.tracks import Units
from prwv_infer.words import estimate

_TABLES = ("table", "replicates", "cells")
_CHANGES = {
    "both": "both speed and persistence changed.",
    "speed": "the change is in speed, with no clear change in persistence.",
    "persistence": "the change is in persistence, with no clear change in speed.",
    "diffusion": "motility changed, but the data cannot tell whether in speed or in persistence.",
    "none": "there is no clear change in speed or persistence.",
    "unconverged": "a fit did not converge, so do not use these ratios.",
    "still": "the cells of one or both do not move, so the fitted ratios mean nothing. Use the measured ones.",
    "held": "speed or persistence was fixed, so a change in one would show in the other.",
    "unresolved": "persistence is not resolved by the frame interval, so speed cannot be told from persistence.",
}
_SUBJECTS = {
    "v0": "A typical cell's speed",
    "median_persistence": "Median persistence",
    "typical_diffusion": "A typical cell's diffusion coefficient",
}
_CAVEATS = {
    "model": "All the conditions were fitted with the {model} model.",
    "states": "With two states, the persistence that is compared is the integral of the velocity autocorrelation over "
    "both. It is neither state's own.",
    "infinite": "The diffusion coefficient averaged over cells may be infinite (b ≤ 1) in {dishes}, so it has no ratio "
    "there. Use typical_diffusion.",
    "many": "Among {count} conditions, expect up to 1 interval in 20 to exclude 1 by chance alone.",
    "intervals": "The movies were fitted at different frame intervals, which alone can change the estimates.",
    "screen": "The ratios' intervals are widened to hold all at once, for {count} conditions and every quantity.",
    "crowd": "The scatter between wells is taken from the conditions themselves, supposing that most have no effect.",
    "saturated": "With one dish for each combination, the effects speak for these dishes only: dishes and days differ "
    "even without a treatment, and the intervals do not allow for that. Label the replicates if there are any.",
    "unreplicated": "There are no replicates, so the dishes' scatter is judged by how far they miss the design. These "
    "dishes cannot show an effect that the design leaves out. Repeat the experiment to see whether the result holds.",
    "between_days": "Each day has one value of {name}, so its effect rests on {count} days and not on their dishes. "
    "Anything else that differed between those days would look the same. Film its values side by side on one day.",
    "single_doses": "With one dish for each dose, the doses' own ratios speak for these dishes only: dishes and days "
    "differ even without a treatment. The curve takes their scatter from how far they miss it. Repeat the series.",
    "shared_doses": "Several conditions share a dose, and one curve is fitted to them all. If they differ in more than "
    "the dish, name the column that tells them apart with --design.",
    "unresolved": "There are no effects on {name}, which is not resolved in {dishes}.",
    "bounded": "Persistence is only bounded in {dishes}. There it counts as lying anywhere within the bound.",
    "few": "Left out of the effects on velocity: {dishes}, since a velocity needs five cells for an error.",
    "single": "With one replicate per condition, the result for {dishes} speaks for these dishes only: dishes and days "
    "differ even without a treatment, and the intervals do not allow for that.",
    "unconverged": "The fit did NOT converge for {dishes}. Do not use the ratios that rest on it.",
    "lone": "Left out of the measured ratios: {dishes}, since one cell cannot stand for a dish.",
    "failed": "Left out of the contrasts: {dishes} could not be fitted. {error}",
    "misfit": "The {model} model misfits {dishes}, so take the ratios with care, above all in how they divide a change "
    "between speed and persistence. {worst}",
}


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
        return table.rename(columns={"low": "2.5%", "high": "97.5%"})


@wording
def reference(found: Finding) -> str:
    why = {
        "named": "because it is named like a control",
        "design": "because it has the reference levels or the lowest numbers",
        "first": "only because it comes first",
    }[found.outcome]
    return f'The reference is "{found.name}", {why}. Choose another with reference (--reference).'


def basis(match: Match) -> str:
    """What a comparison of two conditions rests on."""
    return {
        "single": "these dishes only",
        "paired": paired(match.shared)
        if match.shared == len(match.treated)
        else f"{len(match.treated)} and {len(match.control)} replicates, {match.shared} of them paired",
        "unpaired": f"{len(match.treated)} and {len(match.control)} replicates, unpaired",
    }[match.design]


@wording
def change(found: Finding) -> str:
    treated, control = found.match.treated, found.match.control
    sizes = (
        f"{_SUBJECTS[row['parameter']]} is {estimate(row['ratio'], row['low'], row['high'], 'times as great')}."
        for row in found.rows
    )
    return " ".join(
        [f"{treated[0][0]} against {control[0][0]} ({basis(found.match)}):", _CHANGES[found.outcome], *sizes]
    )


@wording
def caveat(found: Finding) -> str:
    dishes = first_few(map(dish_name, getattr(found, "dishes", ())), 6)
    return _CAVEATS[found.outcome].format_map(vars(found) | {"dishes": dishes})
