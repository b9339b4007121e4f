"""What each coefficient of a formula means. One that no sentence could state is refused."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.designs.syntax import Code
from prwv_infer.errors import InputError
from prwv_infer.io.points import listing

REST = "the rest"  # The reference of a comparison such as `field > 0`.
_LEAST_STEP = 0.01  # Over a range shorter than this, as of molar doses, a ratio per unit would overflow.


class Part(NamedTuple):
    """One variable's share in a term: a `level` against its `reference`, or a slope that is told for each `step`.

    The `variable` is a column, or a function of columns as it was written.
    """

    variable: str
    level: str | None
    reference: str
    step: float = 1
    unit: str = ""


@dataclass(frozen=True)
class Term:
    """A coefficient of a design.

    Attributes:
        parts: The levels and slopes whose product it is.
        held: It is the effect at the references of these other variables, beside an interaction or within a level.
        label: Its words, in a folder that saved only those.
        per: For how many units of its numbers it is estimated. Unless that is 1, its name says so.
        beside: Other functions of its columns that the design has, as a square beside a slope.
    """

    name: str
    parts: tuple[Part, ...] = ()
    held: tuple[Part, ...] = ()
    label: str = ""
    per: float = 1
    beside: tuple[str, ...] = ()

    @property
    def within(self) -> tuple[Part, ...]:
        """The levels that it is confined to, as each slope of `genotype:field` is."""
        return tuple(part for part in self.held if part.level == part.reference)

    @property
    def step(self) -> float:
        """How many times its estimate is taken when it is told."""
        return math.prod(part.step for part in self.parts) / self.per


class _Piece(NamedTuple):
    """One column of a factor of formulaic's.

    Attributes:
        written, short: Its name in full, and as it is in a term whose pieces all have a short one.
        columns: Those of the table that it is made from.
        within: Whether it only confines a term to one level, which is then the reference of its `part`.
    """

    written: str
    short: str | None
    part: Part
    columns: frozenset[str]
    within: bool = False


def terms_of(
    code: Code, matrix: Any, table: pd.DataFrame, units: Mapping[str, str], means: Mapping[str, str]
) -> dict[str, Term]:
    """The columns of a matrix after its intercept. The `table` has placeholders, and `means` are those of features."""
    spec, known = matrix.model_spec, {}
    factors = dict.fromkeys(factor for term in list(spec.terms)[1:] for factor in term.factors)
    own = {factor: dict(_pieces(code, spec, factor, table, units, means)) for factor in factors}
    for term in list(spec.terms)[1:]:
        # Without its lower terms, an interaction also gets columns that have only some of its factors.
        for size in range(1, len(term.factors) + 1):
            for chosen in itertools.combinations(term.factors, size):
                for combination in itertools.product(*(own[factor].items() for factor in chosen)):
                    known[":".join(column for column, _ in combination)] = [piece for _, piece in combination]
    columns = [known[column] for column in matrix.columns[1:]]
    return {term.name: term for term in (_term(pieces, columns) for pieces in columns)}


def _term(pieces: Sequence[_Piece], design: Sequence[Sequence[_Piece]]) -> Term:
    short = [piece.short for piece in pieces if piece.short]
    name = ":".join(short if len(short) == len(pieces) else [piece.written for piece in pieces])
    variables, columns = {x.part.variable for x in pieces}, frozenset().union(*(x.columns for x in pieces))
    held = {x.part.variable: x.part for x in pieces if x.within}
    for other in (other for other in design if {x.part.variable for x in other} > variables):
        held |= {x.part.variable: x.part for x in other if x.part.variable not in variables and not x.within}
    related = (x.part.variable for other in design for x in other if x.columns & columns)
    beside = tuple(each for each in dict.fromkeys(related) if each not in variables and each not in held)
    term = Term(name, tuple(x.part for x in pieces if not x.within), tuple(held.values()), beside=beside)
    return term if term.step > _LEAST_STEP / 2 else replace(term, name=f"{name}/{term.step:g}", per=term.step)


def _pieces(
    code: Code, spec: Any, factor: Any, table: pd.DataFrame, units: Mapping[str, str], means: Mapping[str, str]
) -> Iterator[tuple[str, _Piece]]:
    import formulaic

    expr, written = factor.expr, code.shown(factor.expr)
    columns = frozenset(name for name in table if name in expr)
    inner = re.fullmatch(r"(?:I|C)\((.*)\)|center\((\w+)\)", expr)
    first = re.fullmatch(r"C\((\w+),.*", expr)
    core = first[1] if first else inner[1] or inner[2] if inner else expr
    name, plain = code.shown(core), core in table and not first and not expr.startswith("I(")
    contrasts = spec.factor_contrasts.get(factor)
    alone = f"0 + {expr}" if columns and re.match(r"[\w.]+(\(.*\))?$", expr) else f"0 + I({expr})"
    values = formulaic.model_matrix(alone, table, context={}, na_action="ignore")
    numbers = values.to_numpy(float) if columns else np.zeros((1, 0))
    treatment = contrasts and isinstance(contrasts.contrasts, formulaic.transforms.contrasts.TreatmentContrasts)
    if not (treatment if contrasts else numbers.shape[1] == 1):
        raise InputError(
            f'The design "{code.text}" has {written}, whose coefficients are neither slopes nor comparisons with a '
            'reference. For a curved trend, write "x + I(x**2)", and to compare the values of x, write "C(x)".'
        )
    if contrasts is None:
        if set(np.unique(numbers)) <= {0, 1} and re.search(r"[=<>]|isin\(", core):
            yield expr, _Piece(written, written, Part(name, name, REST), columns)
            return
        span = np.ptp(numbers) if np.isfinite(numbers).all() else 0
        step = 10.0 ** math.floor(math.log10(span) + 1e-9) if span else 1
        origin = f"{table[core].mean():.3g}" if expr.startswith("center(") and plain else means.get(name, "0")
        part = Part(name, None, origin, step, units.get(name, ""))
        yield expr, _Piece(written, name if plain else written, part, columns)
        return
    if (omitted := numbers.sum(axis=1) == 0).any():
        lost = listing(table.loc[omitted, sorted(columns)].astype(str).agg(" with ".join, axis=1).unique())
        raise InputError(
            f'In the design "{code.text}", {written} has no level for {lost}, so those dishes would count as the '
            "reference. List every level, or leave those dishes out of the table."
        )
    levels = list(map(str, contrasts.levels))
    compared = list(map(str, contrasts.contrasts.get_coding_column_names(contrasts.levels, reduced_rank=True)))
    words = {"True": name, "False": REST} if core not in table and set(levels) == {"True", "False"} else {}
    reference = next(words.get(level, level) for level in levels if level not in compared)
    for level in levels:
        told, short = words.get(level, level), f"{name}[{level}]" if plain else None
        yield f"{expr}[T.{level}]", _Piece(f"{written}[T.{level}]", short, Part(name, told, reference), columns)
        yield f"{expr}[{level}]", _Piece(f"{written}[{level}]", None, Part(name, told, told), columns, within=True)
