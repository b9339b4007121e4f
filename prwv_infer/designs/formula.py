"""A design from a formula such as `genotype * field`.

No name of a column or of a level is ever written into a formula's code, and a saved folder holds its results and not
the means to evaluate it again.
"""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.designs.design import Design, spans
from prwv_infer.designs.reference import control_among
from prwv_infer.designs.syntax import Code
from prwv_infer.designs.terms import Term, terms_of
from prwv_infer.designs.variables import Variable
from prwv_infer.errors import InputError
from prwv_infer.io.points import listing
from prwv_infer.io.values import in_natural_order
from prwv_infer.measurement.features import Feature
from prwv_infer.measurement.values import Group


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula, evaluated on the dishes.

    Attributes:
        designs: Under None, that of the dishes' values. Under each of the `features`, that of their slopes per sd.
        table: Each dish's values of the variables, as numbers or as categories with the reference first. A feature
            counts from its mean, so it is 0.
        factors: The variables that are used as factors.
    """

    text: str
    designs: Mapping[str | None, Design]
    table: pd.DataFrame
    units: Mapping[str, str]
    terms: dict[str, Term]
    factors: Sequence[str]
    features: Sequence[Feature]
    _placeholders: Mapping[str, str]
    _spec: Any
    _columns: Mapping[str | None, BoolArray]

    @property
    def design(self) -> Design:
        """That of the dishes' values."""
        return self.designs[None]

    def rows(self, table: pd.DataFrame, feature: str | None = None) -> FloatArray:
        """The rows of one of the `designs` for other values of the variables."""
        typed = table.astype(self.table.select_dtypes("category").dtypes).rename(columns=self._placeholders)
        return _numbers(self._spec.get_model_matrix(typed), self.terms)[:, self._columns[feature]]


def evaluated(
    code: Code,
    used: Sequence[Variable],
    texts: pd.DataFrame,
    dishes: list[Group],
    chosen: Mapping[str, str],
    paired: bool,
    features: Sequence[Feature] = (),
) -> Formula:
    """The design, given each dish's `texts` and any reference levels. One that cannot be estimated is refused."""
    import formulaic

    table = pd.DataFrame({each.name: _typed(each, texts[each.name], chosen) for each in used}, texts.index)
    for name in table.columns[table.nunique() < 2]:
        raise InputError(f'"{name}" needs two values, in dishes of two cells or more. Leave it out of the design.')
    # The dishes come once with every feature at its mean, and then again for each feature, one sd above that.
    base = table.assign(**{each.name: 0.0 for each in features})
    table = pd.concat([base, *(base.assign(**{each.name: each.sd}) for each in features)], ignore_index=True)
    coded, text = table.rename(columns=code.placeholders), code.text
    units = {x.name: x.unit for x in used} | {x.name: x.unit for x in features}
    means = {each.name: f"{each.mean:.3g}" for each in features}
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What formulaic and pandas warn of here is refused in so many words.
        try:
            matrix = formulaic.model_matrix(code.code, coded, context={}, na_action="ignore")
            matrix.to_numpy(float)
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            why = code.shown(str(error).splitlines()[0])
            raise InputError(f'The design "{text}" cannot be worked out: {why}') from None
        spec = matrix.model_spec
        _require_straight(code, spec, {code.placeholders[name] for name in means})
        terms = terms_of(code, matrix, coded, units, means)
        numbers = _numbers(matrix, terms)
        _require_estimable(text, Design(dishes * (1 + len(features)), numbers, list(terms), paired), table)
        _require_own_values(code, matrix, coded)
    blocks = dict(zip([None, *means], np.split(numbers, 1 + len(features)), strict=True))
    columns = {name: (block != blocks[None] * (name is not None)).any(axis=0) for name, block in blocks.items()}
    designs = {
        name: Design(dishes, blocks[name][:, kept], list(itertools.compress(terms, kept[1:])), paired)
        for name, kept in columns.items()
    }
    contrasted = " ".join(factor.expr for factor in spec.factor_contrasts)
    factors = [name for name in table if code.placeholders[name] in contrasted or table[name].dtype == "category"]
    return Formula(text, designs, base, units, terms, factors, features, code.placeholders, spec, columns)


def _numbers(matrix: Any, terms: Mapping[str, Term]) -> FloatArray:
    return matrix.to_numpy(float) / [1, *(term.per for term in terms.values())]


def _require_straight(code: Code, spec: Any, features: set[str]) -> None:
    for term in spec.terms:
        own = [factor.expr for factor in term.factors if any(name in factor.expr for name in features)]
        if own[1:] or set(own) - features:
            raise InputError(
                f'The design "{code.text}" has the term {code.shown(str(term))}, but a feature of single cells gets '
                "only a straight slope, which may differ between dishes. Put any function of it into the table, as a "
                "column of its own."
            )


def _require_own_values(code: Code, matrix: Any, table: pd.DataFrame) -> None:
    """Refuse a function such as `age.mean()`, which would be another at the values that are predicted and drawn."""
    if all(factor.expr in table for term in list(matrix.model_spec.terms)[1:] for factor in term.factors):
        return
    for row in table.drop_duplicates().index:
        alone = matrix.model_spec.get_model_matrix(table.loc[[row]]).to_numpy(float)
        if not np.allclose(alone, matrix.loc[[row]].to_numpy(float), atol=0):
            raise InputError(
                f'In the design "{code.text}", the value for one dish depends on the other dishes. Write a mean or a '
                'median as a number, or use center, as in "center(age)".'
            )


def _typed(each: Variable, texts: pd.Series, references: Mapping[str, str]) -> Any:
    if each.name not in ("condition", "replicate") and (numbers := each.numbers()):
        values = texts.map(numbers).astype(float)
        return values.astype(np.int64) if (values % 1 == 0).all() and values.abs().max() < 1e4 else values
    levels = list(in_natural_order(texts).categories)
    first = references[each.name] if references.get(each.name) in levels else control_among(levels)
    return pd.Categorical(texts, sorted(levels, key=lambda level: level != first))


def _require_estimable(text: str, design: Design, table: pd.DataFrame) -> None:
    matrix, opening = design.matrix, f'The design "{text}" cannot be estimated'
    for column in np.flatnonzero(~np.isfinite(matrix).all(axis=0)).tolist():
        raise InputError(
            f"{opening}: {design.terms[column - 1]} is not a number in every dish, as with the logarithm of 0. "
            "Write it another way, or fit a curve with --dose."
        )
    scaled = matrix / np.abs(matrix).max(axis=0).clip(1e-300)
    for column in range(1, matrix.shape[1]):
        weights = np.linalg.lstsq(scaled[:, :column], scaled[:, column])[0]
        if not np.allclose(scaled[:, :column] @ weights, scaled[:, column], atol=1e-8):
            continue
        others = [term for term, weight in zip(design.terms, weights[1:], strict=False) if abs(weight) > 1e-6]
        why = f"cannot be told from {listing(others)} in these dishes" if others else "is the same in every dish"
        why = why if scaled[:, column].any() else "occurs in no dish"
        remedy = "Join the columns with + in place of *" if ":" in design.terms[column - 1] else "Leave a column out"
        raise InputError(f"{opening}: {design.terms[column - 1]} {why}. {remedy}, or add dishes that tell them apart.")
    if design.days is not None and spans(matrix, design.days):
        names = [name for name in table if table[name].groupby(design.days).nunique().max() == 1] or list(table)
        raise InputError(
            f"{opening}: {' with '.join(names)} coincides with the replicate, so its effect cannot be told from that "
            "of the day. The days are in the model already, so leave it out. If equal labels do not mean the same day, "
            "pass --unpaired."
        )
