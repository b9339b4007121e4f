"""The result of `check`."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.assessment.checking.kinds import BEYOND, KINDS, MSD_FACTOR, SPANS, UNDETERMINED, WITHIN
from prwv_infer.tracks import Units
from prwv_infer.words import for_stdout, number

TITLES = {
    "msd": "Mean squared displacement",
    "delta": "δ = MSD / lag",
    "diffusion": "Running diffusion coefficient",
    "alpha": "Slope of the MSD",
    "autocorrelation": "Velocity autocorrelation",
    **{f"distance_{span}": f"Distances, {span} lag" for span in SPANS},
    **{f"component_{span}": f"Moves along an axis, {span} lag" for span in SPANS},
    "non_gaussian": "Non-Gaussian parameter",
    "turning_angles": "Turning angles",
    "speed_spread": "Spread of speed between cells",
    "persistence_spread": "Spread of persistence between cells",
    "drift": "Shared direction (drift)",
    "change": "Change of motion along tracks",
}
RESULTS = {WITHIN: "within tolerance", BEYOND: "beyond tolerance", UNDETERMINED: "undetermined"}


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The data beside experiments simulated from a fit. Get one from `check`, and draw it with `plot.check`.

    Attributes:
        model: Name of the model.
        prior: Whether the experiments came from the priors and not from the posterior.
        replicates: Number of simulated experiments.
        units: Units of length and time.
        table: One row per check. Its `result` is `"within"` its `tolerance`, `"beyond"` it, or `"undetermined"` where
            the data are too few or the predictions too vague to tell. `passed` is false only where it is beyond, which
            needs a `miss` above the tolerance with a `p_adjusted` of 0.05 or less. A `descriptive` check is of the
            shape of the steps or of change in time, and does not bear on the estimates. `p_value` is for the whole
            curve, and `p_adjusted` also allows for there being many checks. `miss` is the largest difference that is
            beyond or, if none is, the largest of all; `at` is its lag or percentile, and `above` says that the data
            lie above the prediction there. `scale` says whether it is a factor, a difference, a relative difference
            or a share of all the moves.
        curves: For each check, the `measured` curve, and the median (`predicted`) and central 95% (`low`, `high`)
            of the simulated ones.
        msd_miss: The largest factor between predicted and measured MSD, up to a quarter of the median track.
        sentences: What was missed, the worst first. An `msd_miss` above 1.5 always leads, even if it could be chance.
        flags: A sentence for each parameter that the data did not inform or that is sensitive to its prior.
    """

    model: str
    prior: bool
    replicates: int
    units: Units
    table: pd.DataFrame
    curves: Mapping[str, pd.DataFrame]
    msd_miss: float
    sentences: tuple[str, ...]
    flags: Mapping[str, str]

    @property
    def adequate(self) -> bool:
        """Whether no check is beyond its tolerance, the descriptive ones included."""
        return bool(self.table["passed"].all())

    @property
    def _bearing(self) -> pd.DataFrame:
        """The rows of the checks that bear on the estimates."""
        return self.table[~self.table["descriptive"]]

    @property
    def _failed(self) -> bool:
        """Whether one of those is beyond its tolerance."""
        return not self._bearing["passed"].all()

    def _outcome(self) -> str:
        """How the checks that bear on the estimates came out, in a few words."""
        results = self._bearing["result"]
        for result in (BEYOND, UNDETERMINED):
            if count := (results == result).sum():
                return f"{count} of {len(results)} {RESULTS[result]}"
        return f"all {len(results)} {RESULTS[WITHIN]}"

    @property
    def msd(self) -> dict[str, list[float]]:
        """The MSD's `lag`, `measured`, `predicted`, `low` and `high`."""
        return self.curves["msd"].to_dict("list")

    def _to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {
            "adequate": self.adequate,
            "units": self.units._asdict(),
            "table": self.table.reset_index().to_dict("records"),
            "curves": {name: curve.to_dict("list") for name, curve in self.curves.items()},
        }

    @classmethod
    def _from_json(cls, content: Mapping[str, Any]) -> "Checks":
        parts = {name: content[name] for name in cls.__dataclass_fields__}
        parts["units"], parts["sentences"] = Units(**content["units"]), tuple(content["sentences"])
        table = parts["table"] = pd.DataFrame(content["table"]).set_index("check")
        if "result" not in table:  # Earlier releases saved only whether a check passed.
            miss = table["miss"].mask(table.index == "msd", np.fmax(table["miss"], content["msd_miss"]))
            table["result"] = np.select([~table["passed"], miss > table["tolerance"]], [BEYOND, UNDETERMINED], WITHIN)
            table["descriptive"] = [KINDS[name].descriptive for name in table.index]
        parts["curves"] = {name: pd.DataFrame(curve, dtype=float) for name, curve in content["curves"].items()}
        return cls(**parts)

    def _readable(self) -> pd.DataFrame:
        """The table in words, with the checks that bear on the estimates first."""
        rows = {
            TITLES[name]: {
                "kind": "describes the cells" if row.descriptive else "bears on the estimates",
                "result": RESULTS[row.result],
                "miss": size_in_words(name, row.miss),
                "tolerance": size_in_words(name, row.tolerance),
                "p": f"{row.p_value:.2g}",
                "adjusted p": f"{row.p_adjusted:.2g}",
            }
            for name, row in self.table.sort_values("descriptive", kind="stable").iterrows()
        }
        return pd.DataFrame.from_dict(rows, "index")

    def _remarks(self) -> list[str]:
        return list(dict.fromkeys((*self.sentences, *self.flags.values())))

    def _headline(self) -> str:
        source = f"{self.replicates} experiments simulated from its {'priors' if self.prior else 'posterior'}"
        return f"Checks of {self.model} that bear on the estimates: {self._outcome()}, judged by {source}."

    def __repr__(self) -> str:
        return for_stdout("\n".join([self._headline(), *self._remarks(), "", self._readable().to_string()]))

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in self._remarks())
        return f"<p><b>{escape(self._headline())}</b></p><ul>{items}</ul>{self._readable().to_html()}"


def size_in_words(name: str, miss: float) -> str:
    """The size of a check's miss, as in `12%`, `a factor of 3.1` or `0.15`."""
    scale = KINDS[name].scale
    if scale == "factor":
        return f"{miss - 1:.0%}" if miss < MSD_FACTOR else f"a factor of {number(miss, 2)}"
    return {"difference": f"{miss:.2f}", "relative": f"{miss:.0%}", "share": f"{miss:.0%} of the moves"}[scale]
