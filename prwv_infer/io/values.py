"""Numbers and names as they are typed into tables."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray
from prwv_infer.errors import InputError

MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "none", "null", "ø", "-", "--", "?"])
# Some trackers mark a lost cell so.
MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity"}
FORMULA = r"'*\s*[=+\-@]"

_DIGITS = re.compile(r"\d+")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_NUMERIC = re.compile(r"[-+−]?(\d[\d.,\xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}


def looks_numeric(text: str) -> bool:
    """Whether a cell is a number in any locale."""
    return _NUMERIC.fullmatch(text.strip()) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells show beyond doubt. "1,234" shows nothing, and "12,5" does."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        match = re.fullmatch(r"[-+−]?(?:[\d\s]*|[\d.]+(?=,)|[\d,]+(?=\.))([.,])\d+([eE][-+]?\d+)?", cell.strip())
        if match and not _EITHER.fullmatch(match[0].replace("−", "-")):
            votes[match[1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_number(cell: object, mark: str = ".") -> float | None:
    """The number in a cell, NaN if it is marked as missing, or None if it is something else."""
    if not isinstance(cell, str):
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            return float(cell)
        return np.nan if cell is None or cell is pd.NA else None
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")).strip().lower()
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    if text in MISSING:
        return np.nan
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def numbers(column: pd.Series, name: str, mark: str | None, row_word: str) -> FloatArray:
    """A column as floats. `mark` is the table's decimal mark if known, and the index holds row numbers."""

    def refusal(row: int, problem: str) -> InputError:
        return InputError(f'{row_word} {column.index[row]}: {name} is "{str(column.iloc[row])[:40]}", {problem}.')

    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = column.tolist()
        texts = [cell.strip() for cell in cells if isinstance(cell, str)]
        mark = mark or decimal_mark(texts[:5000])
        if mark is None and (doubtful := [text for text in texts if "," in text and _EITHER.fullmatch(text)]):
            if len(doubtful) < sum(map(looks_numeric, texts)):
                row = next(row for row, cell in enumerate(cells) if str(cell).strip() == doubtful[0])
                raise refusal(row, "where the comma may mark decimals or thousands. Save it with decimal points")
            mark = ","
        parsed = [parse_number(cell, mark or ".") for cell in cells]
        if None in parsed:
            row = parsed.index(None)
            if str(cells[row]).strip() == name:
                raise refusal(
                    row, "so a table with other columns starts here. Save each table in its own file or sheet"
                )
            style = " with a decimal comma, like the others" if mark == "," else ""
            raise refusal(row, f"which is not a number{style}. Correct it, or empty the cell to leave the point out")
        values = np.array(parsed, dtype=float)
    if (lost := np.isinf(values)).any():
        values = np.where(lost, np.nan, values)
    # Beyond this, squared distances overflow. No measurement comes near it.
    if (huge := (values > 1e100) | (values < -1e100)).any():
        raise refusal(int(huge.argmax()), "which is far too large. Correct it, or empty the cell")
    return values


def not_frames(values: FloatArray) -> BoolArray:
    """Which numbers cannot be frame numbers. Missing ones pass."""
    return (values > np.floor(values)) | (np.abs(values) > 2**53)


def as_text(cell: object) -> str:
    """A cell as text. Whole numbers lose the ".0" that a workbook gives them."""
    if isinstance(cell, str | int):
        return str(cell).strip()
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None or cell is pd.NA or cell != cell else str(cell).strip()


def _coded(column: pd.Series) -> tuple[np.ndarray, Any]:
    """Each cell's place among the distinct values, or -1 if it is missing, and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories
    if column.dtype != np.int64 or column.empty:
        return pd.factorize(column)
    # IDs mostly come in long runs, of which only the first needs looking up.
    ids = column.to_numpy()
    changes = np.append(True, ids[1:] != ids[:-1])
    if 2 * np.count_nonzero(changes) > len(ids):
        return pd.factorize(ids, size_hint=1024)
    starts = np.flatnonzero(changes)
    codes, distinct = pd.factorize(ids[starts])
    return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(ids))), distinct


def names(column: pd.Series, *, ids: bool = False) -> pd.Categorical:
    """A column as text, with blanks missing.

    With `ids`, the usual marks for "no track" are missing too, and 7.0 is track 7. Other names are kept as they
    are, since "None" is a good name for a condition.
    """
    codes, distinct = _coded(column)
    texts = [unicodedata.normalize("NFC", as_text(value)) for value in distinct.tolist()]
    texts = [unguarded(text) for text in texts]
    if ids:
        texts = [text if text.isascii() and text.isdigit() else _track_id(text) for text in texts]
    merged, categories = pd.factorize(np.array([text or None for text in texts] + [None], dtype=object))
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], pd.Index(categories, dtype=str), validate=False)


def unguarded(text: str) -> str:
    """Text without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return text[1:] if text.startswith("'") and re.match(FORMULA, text[1:]) else text


def _track_id(text: str) -> str:
    if re.fullmatch(r"-?\d+([.,]0+|([.,]\d+)?[eE][-+]\d\d?)?", text):
        number = Decimal(text.replace(",", "."))
        text = str(int(number)) if number == int(number) else text
    return "" if text.lower() in MISSING or text == "-1" else text


def in_natural_order(column: pd.Series) -> pd.Categorical:
    """Names as categories that sort as people count, with 2 before 10."""

    def key(name: str) -> tuple[str, str]:
        return name.zfill(20) if name.isdecimal() else _DIGITS.sub(lambda run: run[0].zfill(20), name), name

    return pd.Categorical(column, categories=sorted(column.unique().tolist(), key=key))


def spelled_alike(labels: pd.Series) -> list[str]:
    """Each set of labels that differ only in their capitals, spaces or the like, as in `"WT" and "wt"`."""
    spellings = pd.Series(labels.unique(), dtype=object)
    sets = (own for _, own in spellings.groupby(spellings.map(_without_spelling), sort=False) if len(own) > 1)
    return [" and ".join(f'"{each}"' for each in own) for own in sets]


def _without_spelling(label: str) -> str:
    """Signs and what parts two numbers are kept, since `FGF-` is not `FGF`, nor `1 10` the same as `11 0`."""
    key = unicodedata.normalize("NFKC", label).casefold().replace("μ", "u").strip().rstrip(".")
    key = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])|(?<![\d.,])0+(?=\d)", "", key)
    return re.sub(r"(?<!\d)[\s_]+|[\s_]+(?!\d)", "", key)
