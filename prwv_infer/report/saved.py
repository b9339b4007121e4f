"""The results of a run, read back from its folder."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.inference.result import QUANTILES, Fit, load
from prwv_infer.report import movies
from prwv_infer.report.checks import Checks, flags
from prwv_infer.report.contrasts import Contrast
from prwv_infer.report.verdicts import Comparison

FORMAT = 1
HEADLINE = ("mean_speed", "median_persistence", "typical_diffusion", "v0")
STATES = ("slow_share", "slow_v0", "slow_persistence", "fast_v0", "fast_persistence")
SAVED_KINDS = {"pairwise_comparison": "duel"}  # Where results.json, whose keys are fixed, has another name.
_REMEDY = "Run prwv fit again with --overwrite."
# The kind and outcome of a finding by how it opens, for folders that hold only the sentences.
_OPENINGS = {
    "PRW-V predicts": ("duel", "prw-v"),
    "PRW predicts": ("duel", "prw"),
    "The data cannot tell PRW-V": ("duel", "neither"),
    **dict.fromkeys(("The best model is", "Only ", "The MSD-based", "This pools"), ("choice", "")),
    "": ("headline", ""),
}


def headline(verdict: Mapping[str, Any], fit: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The estimates that a condition leads with, given its verdict and its headline model's entry in `fits`."""
    rows = fit["parameters"] | (verdict.get("headline") or {})
    names = (name for name in (*HEADLINE, *STATES) if rows.get(name))
    return {name: {key: rows[name][key] for key in (*QUANTILES, "unit")} for name in names}


def quoted_model(verdict: Mapping[str, Any]) -> str:
    """The model that a condition's estimates come from. In the folders of earlier releases it is the best one."""
    return verdict.get("model", verdict["best"])


@dataclass(frozen=True)
class Condition:
    """One condition's verdict, by model its entries in `fits` and its checks, and the headline model's flags."""

    name: str | None
    verdict: dict[str, Any]
    comparison: Comparison
    fits: dict[str, dict[str, Any]]
    checks: dict[str, Checks]
    flags: Mapping[str, str]

    @property
    def model(self) -> str:
        """Name of the headline model."""
        return quoted_model(self.verdict)

    @property
    def fit(self) -> dict[str, Any]:
        """The headline model's entry."""
        return self.fits[self.model]

    @property
    def cells(self) -> int | None:
        """The number of tracks, of which the models may have been fitted to a sample."""
        return self.verdict.get("cells", self.fit["cells"])

    @property
    def headline(self) -> dict[str, dict[str, Any]]:
        """The estimates to quote, by name."""
        return headline(self.verdict, self.fit)

    @property
    def findings(self) -> list[dict[str, Any]]:
        """Each finding's `kind`, `outcome`, `answer` and `text`, in the order in which they are told."""
        if "findings" in self.verdict:
            return self.verdict["findings"]
        texts = self.verdict["sentences"]
        kinds = (next(kind for opening, kind in _OPENINGS.items() if text.startswith(opening)) for text in texts)
        found = [{"kind": k, "outcome": o, "answer": None, "text": t} for (k, o), t in zip(kinds, texts, strict=True)]
        return sorted(found, key=lambda each: each["kind"] == "duel")

    def of_kind(self, kind: str) -> list[dict[str, Any]]:
        """The `findings` of one kind."""
        return [found for found in self.findings if found["kind"] == kind]

    @property
    def still(self) -> bool:
        """Whether its cells were measured not to move."""
        return self.verdict.get("still", False)

    @property
    def time_scales(self) -> dict[str, Any] | None:
        """What its autocorrelation says of PRW and PRW-V. The folders of earlier releases have nothing on that."""
        return self.verdict.get("time_scales")

    @property
    def steadied(self) -> bool:
        """Whether an offset that the cells share was taken from the tracks before they were fitted."""
        return self.verdict.get("steadied", " stage (" in self.verdict.get("allowed_for", ""))

    @property
    def headline_checks(self) -> Checks | None:
        """The headline model's checks. A fit to a bare MSD curve has none."""
        return self.checks.get(self.model)


class Directed(NamedTuple):
    """A condition, and what was measured of its direction."""

    name: str | None
    found: dict[str, Any]


class Run:
    """What `prwv fit` left in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._load = lru_cache(8)(load)  # A screen's fits may not all fit in memory.
        if not (folder / "results.json").is_file():
            raise InputError(f"There is no results.json in {folder}. Give the folder that prwv fit wrote (its --out).")
        with self._reading("results.json") as results:
            if results["format"] > FORMAT:
                raise InputError(f"{folder} was written by a later release. Upgrade prwv-infer.")
            self.fits, self.failures, self.data, self.about, self.replicates, self.units = (
                results[key] for key in ("fits", "failures", "data", "run", "replicates", "units")
            )
            self.results, self.measurement = results, results.get("measurement")
            self.measured, self.effects = results.get("measured", []), results.get("effects", [])
            self.chart = (self.measurement or {}).get("chart")  # The numbers of a design's figure.
            self.recipe = results.get("recipe", {"interval": None, "sentences": []})
            self.directed_contrasts = results.get("directed_contrasts", [])
            self.conditions = [self._condition(verdict) for verdict in results["verdicts"]]
            self.contrast = None
            if results["contrast"]:
                with self._reading(results["contrast"]["file"]) as content:
                    self.contrast = Contrast._from_json(content)

    def load(self, entry: dict[str, Any]) -> Fit:
        """The fit that an entry of `fits` describes."""
        return self._load(self._path(entry["file"]))

    @cached_property
    def example(self) -> Fit:
        """One of the fits, for the settings that all of them share."""
        return self.load(self.fits[0])

    @property
    def alone(self) -> bool:
        """Whether the data have just one condition."""
        measured = self.measurement["conditions"] if self.measurement else ()
        return len({each["condition"] for each in (*self.fits, *self.failures, *measured)}) == 1

    @property
    def headings(self) -> list[dict[str, Any]]:
        """Each condition's entry with `directed` and its `findings`: its verdict, unless it was only measured."""
        return [each.verdict for each in self.conditions] if self.fits else self.measurement["conditions"]

    @property
    def directed(self) -> list[Directed]:
        """The conditions that were tested for a direction, if any has one or the user named one."""
        tested = [Directed(each["condition"], each["directed"]) for each in self.headings if each.get("directed")]
        return tested if any(each.found["clear"] or each.found["stimulus"] for each in tested) else []

    @cached_property
    def cells(self) -> list[pd.DataFrame]:
        """For each condition with tracks, its cells' measured values and their own estimates."""
        return [self._cells(each) for each in self.conditions if each.cells]

    @property
    def interval(self) -> float:
        """The time between the frames that were fitted."""
        return self.recipe["interval"] or self.data["interval"]

    @cached_property
    def movies(self) -> pd.DataFrame:
        """A row for each movie."""
        return movies.table(self.cells)

    def _cells(self, condition: Condition) -> pd.DataFrame:
        if "file" in condition.verdict:
            with self._reading(condition.verdict["file"]) as content:
                return movies.from_json(content["cells"])
        fit = self.load(condition.fit)
        assert fit.tracks is not None
        return movies.cells(fit, fit.tracks, fit.cells() if fit.likelihood == "tracks" else None)

    def _condition(self, verdict: dict[str, Any]) -> Condition:
        fits = {fit["model"]: fit for fit in self.fits if fit["condition"] == verdict["condition"]}
        checks = {}
        for model, fit in fits.items():
            if fit["checks_file"]:
                with self._reading(fit["checks_file"]) as content:
                    checks[model] = Checks._from_json(content)
        model, comparison = quoted_model(verdict), Comparison._from_json(verdict["comparison"])
        flagged = checks[model].flags if model in checks else flags(self.load(fits[model]))
        return Condition(verdict["condition"], verdict, comparison, fits, checks, flagged)

    def _path(self, name: str) -> Path:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"results.json names the file {name}, which is outside {self.folder}. {_REMEDY}")
        if not (path := self.folder / name).is_file():
            raise InputError(f"{path} is missing. Copy the whole folder of results. Or else: {_REMEDY}")
        return path

    @contextmanager
    def _reading(self, name: str) -> Iterator[Any]:
        path = self._path(name)
        try:
            yield json.loads(path.read_text("utf-8"))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged, or is not from prwv fit. {_REMEDY}") from error
