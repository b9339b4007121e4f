"""A design from a formula such as `genotype * field`.

A formula is code, and runs when it is evaluated. So it comes only from the caller. No name of a column or of a level is
ever written into one, and a saved folder holds its results and not the means to evaluate it again.
"""

import itertools
import keyword
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.designs.design import Design, spans
from prwv_infer.designs.reference import control_among
from prwv_infer.designs.variables import Variable
from prwv_infer.errors import InputError
from prwv_infer.io.points import listing
from prwv_infer.io.values import in_natural_order
from prwv_infer.measurement.features import Feature
from prwv_infer.measurement.values import Group

_EXAMPLE = 'Give the columns and how they combine, as in "genotype * field" or "age + sex".'
# A name in backticks, or one that is neither called nor an argument's keyword. Strings are matched to pass them over.
_NAME = re.compile(r"""`([^`]*)`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\(|\s*=[^=])""")


class Part(NamedTuple):
    """One variable's share in a term: a `level` against its `reference`, or a slope that is told for each `step`."""

    variable: str
    level: str | None
    reference: str
    step: float = 1
    unit: str = ""


@dataclass(frozen=True)
class Term:
    """A coefficient of a design.

    Attributes:
        parts: None if it is neither a level, nor a slope, nor a product of those.
        held: Beside an interaction, a term is the effect at the references of these other variables.
        label: Its words, in a folder that saved only those.
    """

    name: str
    parts: tuple[Part, ...] = ()
    held: tuple[Part, ...] = ()
    label: str = ""

    @property
    def step(self) -> float:
        """For how many units of its numbers it is told."""
        return math.prod(part.step for part in self.parts)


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
    _spec: Any
    _columns: Mapping[str | None, BoolArray]

    @property
    def design(self) -> Design:
        """That of the dishes' values."""
        return self.designs[None]

    def rows(self, table: pd.DataFrame, feature: str | None = None) -> FloatArray:
        """The rows of one of the `designs` for other values of the variables."""
        typed = table.astype(self.table.select_dtypes("category").dtypes)
        return self._spec.get_model_matrix(typed).to_numpy(float)[:, self._columns[feature]]


def named_in(text: Any) -> list[str]:
    """The columns that a formula uses, in their order. It is checked as far as it can be without them."""
    import formulaic  # Only a run with a design waits for it.
    from formulaic.transforms import TRANSFORMS

    if not isinstance(text, str):
        raise InputError(f"The design is {text!r}, which is not a formula. {_EXAMPLE}")
    bare = re.sub(r"`[^`]*`", "", text)
    if "|" in bare:
        raise InputError(f'The design "{text}" has a random effect. Leave it out: the replicates get theirs unasked.')
    if "~" in bare.lstrip()[1:]:
        raise InputError(f'The design "{text}" names an outcome. Give only what follows the ~: all are analysed.')
    try:
        terms = [str(term) for term in formulaic.Formula(text)]  # type: ignore[abstract, attr-defined]
    except (formulaic.errors.FormulaicError, SyntaxError):
        raise InputError(
            f'The design "{text}" is not a formula. {_EXAMPLE} A name with spaces goes in `backticks`.'
        ) from None
    found = [quoted or plain for quoted, plain in _NAME.findall(text)]
    found = [x for x in found if x and not keyword.iskeyword(x) and not ("." in x and x.split(".")[0] in TRANSFORMS)]
    if not found or "1" not in terms:
        raise InputError(f'The design "{text}" needs a column, and must keep its intercept. {_EXAMPLE}')
    return list(dict.fromkeys(found))


def evaluated(
    text: str,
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
    try:
        with np.errstate(all="ignore"):
            matrix = formulaic.model_matrix(text, table, context={}, na_action="ignore")
        numbers = matrix.to_numpy(float)
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise InputError(f'The design "{text}" cannot be worked out: {str(error).splitlines()[0]}') from None
    units, spec = {x.name: x.unit for x in used} | {x.name: x.unit for x in features}, matrix.model_spec
    means = {each.name: f"{each.mean:.3g}" for each in features}
    for term in spec.terms:
        own = [factor.expr for factor in term.factors if means.keys() & spec.factor_variables.get(factor, set())]
        if own[1:] or set(own) - means.keys():
            raise InputError(
                f'The design "{text}" has the term {term}, but a feature of single cells gets only a straight slope, '
                "which may differ between dishes. Put any function of it into the table, as a column of its own."
            )
    known = _parts(matrix, table, units, means)
    parts = {
        _term(known[column]) if column in known else column: known.get(column, ()) for column in matrix.columns[1:]
    }
    _require_estimable(text, Design(dishes * (1 + len(features)), numbers, list(parts), paired), table)
    blocks = dict(zip([None, *means], np.split(numbers, 1 + len(features)), strict=True))
    columns = {name: (block != blocks[None] * (name is not None)).any(axis=0) for name, block in blocks.items()}
    designs = {
        name: Design(dishes, blocks[name][:, kept], list(itertools.compress(parts, kept[1:])), paired)
        for name, kept in columns.items()
    }
    factors = {name for factor in spec.factor_contrasts for name in spec.factor_variables[factor]}
    terms = {}
    for name, mine in parts.items():
        held = {
            p.variable: p for more in parts.values() if mine and set(more) > set(mine) for p in more if p not in mine
        }
        terms[name] = Term(name, mine, tuple(held.values()))
    return Formula(text, designs, base, units, terms, [x for x in table if x in factors], features, spec, columns)


def _typed(each: Variable, texts: pd.Series, references: Mapping[str, str]) -> Any:
    if each.name not in ("condition", "replicate") and (numbers := each.numbers()):
        values = texts.map(numbers).astype(float)
        return values.astype(np.int64) if (values % 1 == 0).all() and values.abs().max() < 1e4 else values
    levels = list(in_natural_order(texts).categories)
    first = references[each.name] if references.get(each.name) in levels else control_among(levels)
    return pd.Categorical(texts, sorted(levels, key=lambda level: level != first))


def _parts(
    matrix: Any, table: pd.DataFrame, units: Mapping[str, str], means: Mapping[str, str]
) -> dict[str, tuple[Part, ...]]:
    """The columns that formulaic would write for levels against a reference and for slopes, with what they mean."""
    spec, found = matrix.model_spec, {}

    def own(factor: Any) -> dict[str, Part]:
        names = [name for name in table if name in spec.factor_variables[factor]]
        whole = len(names) == 1 and factor.expr.replace("`", "") in (f"{f}({names[0]})" for f in ("C", "center"))
        name = names[0] if whole else factor.expr
        if factor in spec.factor_contrasts:
            first, *others = map(str, spec.factor_contrasts[factor].levels)
            plain = whole or name in table
            return {f"{factor.expr}[T.{level}]": Part(name, level, first) for level in others if plain}
        step = 10.0 ** math.floor(math.log10(np.ptp(table[name])) + 1e-9) if name in table else 1
        origin = f"{table[name].mean():.3g}" if whole else means.get(name, "0")
        return {factor.expr: Part(name, None, origin, step, units.get(name, ""))}

    for term in list(spec.terms)[1:]:
        for combination in itertools.product(*(own(factor).items() for factor in term.factors)):
            columns, parts = zip(*combination, strict=True)
            found[":".join(columns)] = parts
    return found


def _term(parts: Sequence[Part]) -> str:
    return ":".join(part.variable + f"[{part.level}]" * (part.level is not None) for part in parts)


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
