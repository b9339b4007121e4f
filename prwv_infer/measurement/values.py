"""What was measured, and in which cells."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.findings import Finding
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.statistics.axes import Axis
from prwv_infer.statistics.persistence import Lags
from prwv_infer.tracks import Units


class Group(NamedTuple):
    """Some cells: those of a condition, of one of its replicates, or of a well in that."""

    condition: str | None
    replicate: str | None = None
    well: str | None = None
    phase: str | None = None

    @property
    def name(self) -> str:
        """As in `drug / day 1`."""
        return " / ".join(label for label in self if label is not None)

    @property
    def label(self) -> str | None:
        """Its name within its condition."""
        return self._replace(condition=None).name or None


def dishes_among(groups: Collection[Group]) -> list[Group]:
    """The units of evidence, which are those of the highest level that is repeated within a condition.

    They are the replicates, however many wells those hold. Only if no condition has two do its wells take their place.
    """
    wells = [group for group in groups if group.well is not None]
    pooled = [group for group in groups if group.well is None]
    replicates = Counter(group.condition for group in pooled if group.replicate is not None)
    if max(replicates.values(), default=0) < 2 and len(wells) > len({well.condition for well in wells}):
        return wells
    return [group for group in pooled if group.replicate is not None or group.condition not in replicates]


@dataclass(frozen=True)
class Value:
    """A quantity in a group of so many `cells`. The numbers are those of an `Estimate`."""

    group: Group
    quantity: str
    cells: int
    value: float
    low: float = np.nan
    high: float = np.nan
    error: float = np.nan

    @property
    def resolved(self) -> bool:
        """Whether it has a value, and not just a bound."""
        return bool(np.isfinite(self.value))


@dataclass(frozen=True)
class Direction:
    """Whether the cells of a condition go somewhere together. Their velocities are among the values.

    Attributes:
        clear, p: Whether the velocity is beyond doubt and large enough to matter, and its test.
        share: That velocity as a share of the measured speed.
        alike: Whether the cells respond alike, if the data can tell.
        measures: The rows of `chemotaxis`.
        findings: The outcome, and then what more there is to say of it.
    """

    clear: bool
    p: float
    axes: tuple[str, ...]
    share: float | None
    alike: bool | None
    measures: tuple[dict[str, Any], ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Condition:
    """What was measured in one condition, besides its values.

    Attributes:
        still: Whether its cells only wobble, and get no further by the last lag than in one step.
        autocorrelation: By `lag`: `measured`, `low`, `high`, and within the window the `fitted` exponential.
        direction: None if no position ever changes.
        tile: That of its `Assay`.
    """

    name: str | None
    cells: int
    still: bool
    autocorrelation: pd.DataFrame
    direction: Direction | None = None
    axis: Axis | None = None
    tile: float = 0


@dataclass(frozen=True)
class Measurement:
    """The `values` of each of the `conditions` and of its replicates and wells, all over the same `lags`.

    Any quantities that were `chosen` to lead the answer do so in that order.
    """

    lags: Lags
    units: Units
    conditions: tuple[Condition, ...]
    values: tuple[Value, ...]
    chosen: tuple[str, ...] = ()

    @cached_property
    def by_group(self) -> dict[Group, dict[str, Value]]:
        """The values of each group, by quantity."""
        found: dict[Group, dict[str, Value]] = {}
        for each in self.values:
            found.setdefault(each.group, {})[each.quantity] = each
        return found

    @cached_property
    def dishes(self) -> list[Group]:
        """The groups that are compared."""
        return dishes_among(self.by_group)

    @cached_property
    def wells(self) -> dict[Group, list[Group]]:
        """Those of each replicate, or of each condition if there are no replicates."""
        found: dict[Group, list[Group]] = {}
        for group in (group for group in self.by_group if group.well is not None):
            found.setdefault(group._replace(well=None), []).append(group)
        return found

    @cached_property
    def named(self) -> dict[str | None, Condition]:
        """The conditions by name."""
        return {each.name: each for each in self.conditions}

    @cached_property
    def still(self) -> list[str | None]:
        """The conditions whose cells do not move."""
        return [each.name for each in self.conditions if each.still]

    @cached_property
    def quantities(self) -> list[str]:
        """The `measured` ones that lead. If only velocities were chosen, speed stands beside them."""
        return [name for name in self.chosen or self.measured if name in QUANTITIES and self.leads(name)] or ["speed"]

    @cached_property
    def told(self) -> list[str]:
        """The `quantities`, and any velocities that were chosen."""
        return list(
            dict.fromkeys(
                [*(x for x in self.chosen if any(x in own for own in self.by_group.values())), *self.quantities]
            )
        )

    def leads(self, name: str) -> bool:
        """Whether the answer may tell of a quantity."""
        return name in self.chosen if self.chosen else defined(name).leads

    @cached_property
    def measured(self) -> list[str]:
        """Those of `QUANTITIES` that were measured, which in the folder of an earlier release may not be all."""
        return [name for name in QUANTITIES if name in self.of(self.conditions[0].name)]

    def of(self, condition: str | None) -> dict[str, Value]:
        """The values of a whole condition."""
        return self.by_group[Group(condition)]
