"""The result of `check`, and the words for what a model misses and what is sensitive to a prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.assessment.checking import sensitivity
from prwv_infer.assessment.checking.measures import SPANS
from prwv_infer.assessment.checking.misses import BEYOND, KINDS, MSD_FACTOR, UNDETERMINED, WITHIN
from prwv_infer.assessment.findings import Finding
from prwv_infer.inference.result import Fit
from prwv_infer.model import TERMS
from prwv_infer.report.wording import say, wording
from prwv_infer.tracks import Units
from prwv_infer.words import number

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
# The likely cause of a miss for which no term is left to add, by check and by whether the data lie above.
_SLOW_MEMORY = "Cells may keep a direction for far longer than their steps suggest, as along fibres or gradients."
_HELD_BACK = "Cells may be hemmed in by each other or by the edge of the view."
_COARSE = "Clicks or whole pixels, with their many steps of zero, are the likely cause."
_CAUSES = {
    **{(name, True): _SLOW_MEMORY for name in ("msd", "alpha", "diffusion")},
    **{(name, False): _HELD_BACK for name in ("msd", "alpha", "diffusion")},
    ("autocorrelation", True): "Smoothed tracks do that, and so does blur (--exposure).",
    ("autocorrelation", False): "Cells that change shape, or errors that outlast a frame, do that.",
    ("non", True): "A few cells or spells are far faster than the rest.",
    ("non", False): "Real cells have a top speed, which the model lacks.",
    ("turning", True): "Whole pixels, smoothing or a preferred axis can do that.",
    ("turning", False): "Whole pixels, or cells that go back and forth along an axis, can do that.",
    ("change", True): "Two states are too few to describe how these cells change.",
}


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
        return "\n".join([self._headline(), *self._remarks(), "", self._readable().to_string()])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in self._remarks())
        return f"<p><b>{escape(self._headline())}</b></p><ul>{items}</ul>{self._readable().to_html()}"


def size_in_words(name: str, miss: float) -> str:
    """The size of a check's miss, as in `12%`, `a factor of 3.1` or `0.15`."""
    scale = KINDS[name].scale
    if scale == "factor":
        return f"{miss - 1:.0%}" if miss < MSD_FACTOR else f"a factor of {number(miss, 2)}"
    return {"difference": f"{miss:.2f}", "relative": f"{miss:.0%}", "share": f"{miss:.0%} of the moves"}[scale]


def lag_in_words(lag: float, units: Units) -> str:
    """As in `2 min` or `0.133 min`."""
    return f"{float(f'{lag:.3g}') if lag < 100 else round(lag):g} {units.time}"


def _source(found: Finding) -> str:
    return f"the priors of {found.model} predict" if found.prior else f"{found.model} predicts"


@wording
def msd_miss(found: Finding) -> str:
    return (
        f"The MSD that {_source(found)} is {number(found.factor, 2)} times too {found.outcome} "
        f"at a lag of {lag_in_words(found.at, found.units)}."
        + " That could be chance, as its predictions vary widely." * found.chance
        + " Do not use it to predict how far cells spread." * (not found.prior)
    )


@wording
def miss(found: Finding) -> str:
    if found.circling:
        return f"{_missed(found)} The cells circle, which no model here does."
    if found.coarse:
        return f"{_missed(found)} {_COARSE}"
    cause = _CAUSES.get((found.outcome.split("_")[0], found.above), "")
    return " ".join(filter(None, [_missed(found), *([TERMS[name].hint for name in found.terms] or [cause])]))


@wording
def feature(found: Finding) -> str:
    return miss(found)


@wording
def misfit(found: Finding) -> str:
    opening = f"The model {found.model} does NOT pass the checks that bear on its estimates, so they are at risk."
    return " ".join([opening, *say(found.misses)])


def _missed(found: Finding) -> str:
    name, above, source = found.outcome, found.above, _source(found)
    size, at = size_in_words(name, found.size), f"at a lag of {lag_in_words(found.at, found.units)}"
    if name == "msd":
        return f"The measured MSD is {'above' if above else 'below'} what {source}, by {size} {at}."
    if name in ("alpha", "diffusion"):
        by = f"its {'exponent' if name == 'alpha' else 'slope'} is off by {size}"
        return f"The measured MSD grows {'faster' if above else 'more slowly'} than {source} {at}: {by}."
    if name == "autocorrelation":
        return f"Cells keep their direction {'more' if above else 'less'} than {source} {at}, by {size} in correlation."
    if name == "non_gaussian":
        often, side = ("more common", "higher") if above else ("rarer", "lower")
        return f"Unusually long moves are {often} than {source} {at}: kurtosis is {side} by {size}."
    if name == "turning_angles":
        return f"Cells turn {'less' if above else 'more'} sharply than {source}: {found.size:.0%} of the turns differ."
    if name.endswith("_spread"):
        more = "more" if above == (found.at > 50) else "less"
        return f"Cells differ {more} in {name.removesuffix('_spread')} than {source}."
    if name == "change":
        return f"A cell's motion changes {'more' if above else 'less'} along its track than {source}."
    if name == "drift":
        return f"The cells of a movie share a direction {'more' if above else 'less'} than {source}."
    return f"The lengths of moves {at} are not distributed as {source}: {found.size:.0%} of them differ."


@wording
def passed(found: Finding) -> str:
    if found.prior:
        return "The data are within the range that the priors allow, in all that bears on the estimates."
    if not found.open:
        return f"{found.model} is within tolerance in all {found.of} checks that bear on the estimates."
    return (
        f"{found.model} fails none of the {found.of} checks that bear on the estimates, but the data are too few or "
        f"its predictions too vague to decide {len(found.open)} of them."
    )


@wording
def unreliable(found: Finding) -> str:
    return f"The {found.model} fit did not converge, so these checks are unreliable."


def flags(fit: Fit) -> dict[str, str]:
    """A sentence for each parameter whose estimate should not be taken at face value."""
    return {name: flag(found) for name, found in sensitivity.flags(fit).items()}


@wording
def flag(found: Finding) -> str:
    match found.outcome:
        case "uninformed":
            return f"The data say almost nothing about {found.name}: its interval is mostly that of its prior."
        case "above" | "below":
            limit = f"{number(found.limit, 2)} {found.unit}".rstrip()
            return (
                f"The data only show that {found.name} is {found.outcome} {limit}. "
                "Quote that limit, since the median depends on the prior."
            )
        case "unresolved":
            return (
                "Speed and persistence are sensitive to their priors: persistence may be shorter than a frame, and "
                "then the steps show only the diffusion coefficient. Film at a shorter interval to tell them apart."
            )
    return (
        f"{found.name} is sensitive to its prior. More or longer tracks would settle it; until then, try another prior."
    )
