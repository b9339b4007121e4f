"""A term: one part of a model, which says everything about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from prwv_infer.model.laws import Law
from prwv_infer.model.motion import Motion
from prwv_infer.model.parameter import Parameter, Quantity

type Values = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """One part of a model.

    Attributes:
        name: What users add to a model's name, as in `prw-v+drift`.
        words: What it is, as a phrase for the methods text.
        parameters: The parameters that it brings.
        motion: What it does to the equation of motion, given one cell's values. That sets its part in the filter, the
            simulator and the curves at once. A coefficient must stay a product of powers of the cell's own factors.
        laws: The quantities that it lets differ between cells, and their laws.
        derived: The quantities that it adds to a fit's summary.
        derive: Their values, and any others that it corrects, given the median cell, `dims` and those found so far.
        other_reading: Given one peak of the posterior, changes to its values that may lead to another; or None.
        gaussian: Whether a cell's displacements stay Gaussian with the plain covariance, as the densities assume.
        costly: Whether it needs the slower, approximate filter.
        moves: Whether it describes motion, which a stuck cell lacks, and not measurement.
        excludes: Terms that it cannot be combined with.
        needs: Terms without which it has no meaning.
        replaces: A term whose parameters and laws it takes the place of.
        refusal: The error if a term that it needs is missing.
        least_dims: The fewest axes that it applies to.
        switch: The attribute of `Model` that turns it on, if it has one.
        addable: Whether users can add it by name. The others come with the named models.
        corrects: The predictive check that fails without it.
        hint: The sentence that suggests it then.
    """

    name: str
    words: str
    parameters: Mapping[str, Parameter]
    motion: Callable[[Motion, Values], Motion] = lambda motion, cell: motion
    laws: Mapping[str, Law] = field(default_factory=dict)
    derived: Mapping[str, Quantity] = field(default_factory=dict)
    derive: Callable[[Motion, Values], Values] = lambda median, found: {}
    other_reading: Callable[[Values], Values | None] = lambda values: None
    gaussian: bool = True
    costly: bool = False
    moves: bool = True
    excludes: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    replaces: str | None = None
    refusal: str = ""
    least_dims: int = 1
    switch: str | None = None
    addable: bool = True
    corrects: str | None = None
    hint: str = ""
