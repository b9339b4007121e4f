"""The one table of effects: of a condition or a term, on a measured or a fitted quantity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prwv_infer.designs.design import Design, Readings
from prwv_infer.designs.pymc_model import Block


@dataclass(frozen=True)
class Effect:
    """An `estimate` on the `scale` of a ratio or a difference, with its interval. It is NaN if a dish has no value.

    Attributes:
        clear: Whether the interval excludes no effect. If it is `joint`, it holds at once with the others of a screen.
        reference: If the term is a condition, the one that it is compared with. `design` then says whether their
            dishes are `paired`, `unpaired` or `single`, and `replicates` counts the pairs or else the smaller side.
        asked: Whether it answers the experiment's question. With a design, a condition against another does not.
        fitted: Whether its quantity comes from fits to whole tracks, which may not all have `converged`, or have
            `resolved` speed from persistence.
    """

    term: str
    quantity: str
    scale: str
    estimate: float
    low: float
    high: float
    clear: bool
    p_increase: float = np.nan
    reference: str | None = None
    design: str | None = None
    replicates: int = 0
    asked: bool = True
    fitted: bool = False
    resolved: bool = True
    converged: bool = True
    joint: bool = False

    @classmethod
    def of(cls, term: str, name: str, quantity: Readings, numbers: Sequence[float], joint: bool) -> "Effect":
        """From one row of the model's `Estimates`."""
        middle, low, high = quantity.natural(np.array(numbers[:3])).tolist()
        clear, scale = bool(numbers[1] > 0 or numbers[2] < 0), "ratio" if quantity.ratio else "difference"
        return cls(term, name, scale, middle, low, high, clear, float(numbers[3]), joint=joint)

    @property
    def rises(self) -> bool:
        """Whether the estimate lies above no effect."""
        return self.estimate > (1 if self.scale == "ratio" else 0)

    @property
    def doubtful(self) -> bool:
        """Whether it rests on a failed fit, or on a split between speed and persistence that the data cannot make."""
        return not (self.converged and (self.resolved or self.quantity in ("diffusion", "typical_diffusion")))

    @property
    def strength(self) -> float:
        """How far it lies from none, in half-widths of its interval. One that is clear without any comes first."""
        with np.errstate(all="ignore"):
            numbers = np.array([self.estimate, self.low, self.high])
            middle, low, high = np.log(numbers) if self.scale == "ratio" else numbers
            found = abs(middle) / (high - low) * 2
        return float(found) if np.isfinite(found) else np.inf if self.clear else 0.0


type ByTerm = dict[str, dict[str, Effect]]  # And then by quantity.


def tabulated(effects: Iterable[Effect], columns: Sequence[str]) -> pd.DataFrame:
    """A row for each effect, with its attributes of these names."""
    return pd.DataFrame([[getattr(each, name) for name in columns] for each in effects], columns=columns)


def effects_of(
    design: Design, quantities: Mapping[str, Readings], reference: str | None = None
) -> tuple[ByTerm, dict[str, Block]]:
    """The effects of a design on every quantity, and the models. With a `reference`, the terms are conditions."""
    effects, blocks = {term: dict[str, Effect]() for term in design.terms}, {}
    for name, quantity in quantities.items():
        readings = design.whole(quantity.readings)
        estimates = design.effects(
            model := design.model(readings, quantity.scale), sum(x.leads for x in quantities.values())
        )
        if model is not None and np.isfinite(estimates.median).any():
            blocks[name] = Block.of(name, model, design, list(readings))
        for term, *numbers in zip(design.terms, *estimates, strict=True):
            effects[term][name] = Effect.of(term, name, quantity, numbers, design.screen)
    for term, own in effects.items() if reference is not None else ():
        match = design.match(term)
        count = match.shared or min(len(match.treated), len(match.control))
        own |= {name: replace(x, reference=reference, design=match.design, replicates=count) for name, x in own.items()}
    return effects, blocks
