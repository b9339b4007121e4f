"""The text of a formula: the columns that it names, and the code that stands for it.

A formula is code, and runs when it is evaluated. So it comes only from the caller, and each name of a column is taken
out of it and replaced by a placeholder. That also lets a name hold what Python would not allow.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from prwv_infer.errors import InputError
from prwv_infer.io.values import looks_numeric

_EXAMPLE = 'Give the columns and how they combine, as in "genotype * field" or "age + sex".'
_STRING = r""""[^"]*"|'[^']*'"""
_PLACEHOLDER = r"_column(\d+)_"
# A name ends where the word does, and is neither called nor an argument's keyword. Its methods may be called.
_END = r"(?:(?![\w.]|\s*\(|\s*=[^=])|(?=(?:\.\w+)+\s*\())"
_WORDS = r"[^\W\d][\w.]*?(?: +[\w.]+?)*(?! +\w)"
_CONSTANTS = ("True", "False", "None")


class Code(NamedTuple):
    """A formula as its `text` was typed, and as the `code` that has a placeholder for each of the `names`."""

    text: str
    code: str
    names: list[str]

    @property
    def placeholders(self) -> dict[str, str]:
        """That of each name."""
        return {name: f"_column{number}_" for number, name in enumerate(self.names)}

    def shown(self, code: str) -> str:
        """A piece of the code with the names put back, for reading only."""
        return re.sub(_PLACEHOLDER, lambda match: self.names[int(match[1])], code)


def named_in(text: Any, columns: Collection[str] = ()) -> list[str]:
    """The columns that a formula uses, in their order. It is checked as far as it can be without them."""
    return _coded(text, columns).names


def parsed(text: Any, columns: Collection[str]) -> Code:
    """A formula for a table with these columns. One that would fit something else than it says is refused."""
    import formulaic  # Only a run with a design waits for it.
    from formulaic.parser.algos import tokenize

    found = _coded(text, columns)
    bare = re.sub(_STRING, "''", found.code).replace("**", "^")
    if re.search(r"(^|[~+*:/])\s*([+*:]|$)|\(\s*[+*/]|[+*/]\s*\)", bare):
        raise InputError(
            f'The design "{text}" is not a formula, since a name is missing from it. A shell removes what stands in '
            f"backticks, so leave them out: a name with spaces needs none. {_EXAMPLE}"
        )
    try:
        terms = [str(term) for term in formulaic.Formula(found.code)]  # type: ignore[abstract, attr-defined]
    except (formulaic.errors.FormulaicError, SyntaxError):
        raise InputError(f'The design "{text}" is not a formula. {_EXAMPLE}') from None
    if not found.names or "1" not in terms:
        raise InputError(f'The design "{text}" needs a column, and must keep its intercept. {_EXAMPLE}')
    tokens = [each.token for each in tokenize(found.code)]
    for left, sign, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if re.search(_PLACEHOLDER, left) and (sign in ("**", "^") or (sign in ("*", ":") and left == right)):
            name, power = found.shown(left), 2 if left == right else right
            raise InputError(
                f'In the design "{text}", {found.shown(left + sign + right)} would fit only {name}, since a formula '
                f'crosses columns and does not multiply them. For the power, write "{name} + I({name}**{power})".'
            )
    return found


def _coded(text: Any, columns: Collection[str]) -> Code:
    from formulaic.transforms import TRANSFORMS

    if not isinstance(text, str):
        raise InputError(f"The design is {text!r}, which is not a formula. {_EXAMPLE}")
    found = Code(text, "", [])

    def placeholder(match: re.Match[str]) -> str:
        name = match["quoted"] or match["known"] or match["other"]
        of_python = match["other"] and (name in _CONSTANTS or name.partition(".")[0] in ("np", "contr"))
        if not name or of_python or (name in TRANSFORMS and text[match.end() :].startswith(".")):
            return match[0]
        found.names.extend([] if name in found.names else [name])
        return found.placeholders[name]

    known = "|".join(_patterns(columns, TRANSFORMS)) or "(?!)"
    names = rf"`(?P<quoted>[^`]+)`|{_STRING}|(?<![\w.])(?:(?P<known>{known})(?! +\w)|(?P<other>{_WORDS})){_END}"
    code = re.sub(names, placeholder, text)
    outside = re.sub(_STRING, "", code)
    if re.search(r"(?<![\w(])\(\s*[\w +]+\||^[^()]*\|", outside):
        raise InputError(f'The design "{text}" has a random effect. Leave it out: the replicates get theirs unasked.')
    if "~" in outside.lstrip()[1:]:
        raise InputError(f'The design "{text}" names an outcome. Give only what follows the ~: all are analysed.')
    return found._replace(code=code)


def _patterns(columns: Collection[str], functions: Iterable[str]) -> list[str]:
    """The longest names first. One that reads as a number, or as a formula of other columns, needs its backticks."""
    taken = {*columns, *functions, ""}

    def is_formula(name: str) -> bool:
        pieces = [piece.strip() for piece in re.split(r"[-+*/:()]", name)]
        return len(list(filter(None, pieces))) != 1 and taken.issuperset(pieces)

    plain = [name for name in columns if not (looks_numeric(name) or is_formula(name))]
    # The micro sign and the Greek letter look alike, and keyboards differ in which they give.
    return [re.sub("[µμ]", "[µμ]", re.escape(name)) for name in sorted(plain, key=len, reverse=True)]
