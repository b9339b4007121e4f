"""Rows and columns from text, workbooks and DataFrames, before anything is known of their meaning."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from prwv_infer.errors import InputError
from prwv_infer.io.points import Log
from prwv_infer.io.values import MISSING, as_text, decimal_mark, looks_numeric

HEAD_ROWS = 200
_MISSING = sorted({spell(word) for word in MISSING for spell in (str, str.upper, str.title)} | {"NaN"})
# A line that has one of these is not divided by its spaces. A comma between digits may be a decimal mark.
_SEPARATOR = re.compile(r"[\t;]|\| |,(?!\d)|[^\d\s],")


class Grid:
    """Cells of a table.

    Attributes:
        head: The first rows, as text.
        mark: The decimal mark, if the first rows show it.
        row_word: What the user's editor calls a row.
    """

    head: list[list[str]]
    mark: str | None = None
    row_word = "row"

    def __init__(self) -> None:
        self.log = Log()

    def load(self, start: int, width: int, numeric: Collection[int], text: Collection[int]) -> pd.DataFrame:
        """Some columns from row `start` on, keyed by position and indexed by the row number that the user sees."""
        raise NotImplementedError

    def _is_footer(self, row: Sequence[object]) -> bool:
        first = next((text for cell in row if (text := as_text(cell))), "")
        if re.fullmatch(r"(totals?|sum|mean|average):?|```|#\s.*", first, re.IGNORECASE):
            self.log.caution(f'Left out the {self.row_word} "{first[:40]}" below the table.')
            return True
        return not first


class TextGrid(Grid):
    """Delimited UTF-8 text."""

    row_word = "line"

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self._data = data
        self._starts = [0]
        while len(self._starts) <= HEAD_ROWS and self._starts[-1] < len(data):
            self._starts.append(data.find(b"\n", self._starts[-1]) + 1 or len(data))
        lines = data[: self._starts[-1]].decode().split("\n")[: len(self._starts) - 1]
        splits = {separator: [_split(line, separator) for line in lines] for separator in "\t;,|"}
        spaced = [_split(line, " ") for line in lines]
        divided = any(len(row) > 1 for rows in splits.values() for row in rows)
        if not divided or any(map(_is_spaced_numbers, lines, spaced)):
            splits[" "] = spaced

        def score(separator: str) -> tuple[float, float]:
            rows = [row for row in splits[separator] if len(row) > 1]
            weight = 0.6 if separator == " " else 1  # Spaces also occur in names and after other separators.
            return weight * sum(looks_numeric(cell) for row in rows for cell in row), len(rows)

        self._separator = max(splits, key=score)
        self.head = splits[self._separator]
        cells = [cell for row in self.head for cell in row]
        self.mark = decimal_mark(cells)
        if self.mark is None and self._separator == ";" and any("," in c and looks_numeric(c) for c in cells):
            self.mark = ","

    def load(self, start: int, width: int, numeric: Collection[int], text: Collection[int]) -> pd.DataFrame:
        data, begin, end = self._data, self._starts[start], len(self._data)
        while end > begin:
            last = max(data.rfind(b"\n", begin, end - 1) + 1, begin)
            if not self._is_footer(_split(data[last:end].decode().rstrip("\n"), self._separator)):
                break
            end = last
        body, rows = memoryview(data)[begin:end], [row for row in self.head[start:] if row]
        kinds = {column: _quickest_kind(["".join(row[column : column + 1]) for row in rows]) for column in text}
        table = self._parse(body, width, numeric, kinds)
        # pandas reads 1.1 and 1.10 as one number, even as categories, so a wrong guess means reading again.
        if not all(_is_faithful(table[str(column)]) for column in text):
            table = self._parse(body, width, numeric, dict.fromkeys(text, "object"))
        table.index += start + 1
        spare = table.pop(str(width))
        if surplus := [value for value in spare.cat.categories if str(value).strip()]:
            raise InputError(
                f"line {spare.isin(surplus).idxmax()} has more fields than the {width} columns of the table. "
                "Name every column, and look for a separator inside a number or a name."
            )
        return table.rename(columns=int)

    def _parse(
        self, body: memoryview, width: int, numeric: Collection[int], text: dict[int, str | None]
    ) -> pd.DataFrame:
        # Asked for some columns only, pandas ignores surplus fields. One spare column shows them up.
        header = self._separator.join(map(str, range(width + 1))).encode() + b"\n"
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(
                    io.BufferedReader(_Joined(header, body)),
                    sep=r"\s+" if self._separator == " " else self._separator,
                    usecols=[*{*numeric, *text, width}],
                    dtype={str(column): kind for column, kind in (text | {width: "category"}).items() if kind},
                    na_values={str(column): _MISSING for column in numeric if column not in text},
                    keep_default_na=False,
                    decimal=self.mark if self.mark and self.mark != self._separator else ".",
                    index_col=False,
                    skip_blank_lines=False,
                    # Slow, and needed only for a quoted field to be seen as such.
                    skipinitialspace=b'"' in self._data and f'{self._separator} "'.encode() in self._data,
                    **_EXACT,
                )
        except pd.errors.ParserError as error:
            raise InputError(f"the table is broken ({str(error).strip()}). Look for a stray quotation mark.") from error


def _is_spaced_numbers(line: str, cells: Sequence[str]) -> bool:
    """Whether a line holds numbers with only spaces between, unlike a title or "a.csv, 2 min, 0.65 um"."""
    return sum(map(looks_numeric, cells)) > 1 and not _SEPARATOR.search(re.sub(r'"[^"]*"', "", line.strip()))


def _quickest_kind(cells: Sequence[str]) -> str | None:
    """How to read a column of names that starts with these cells. None lets pandas find whole numbers."""
    if all(re.fullmatch(r"0|[1-9]\d*", cell) for cell in cells):
        return None
    return "object" if all(looks_numeric(cell) or not cell for cell in cells) else "category"


def _is_faithful(column: pd.Series) -> bool:
    """Whether distinct names have stayed distinct."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.inferred_type == "string"
    return column.dtype == "int64" or pd.api.types.infer_dtype(column) == "string"


class _Joined(io.RawIOBase):
    """A header and a body read as one file, without a copy of the body."""

    def __init__(self, header: bytes, body: memoryview) -> None:
        self._rest = [memoryview(header), body]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        part = 0 if self._rest[0] else 1
        chunk, self._rest[part] = self._rest[part][: len(buffer)], self._rest[part][len(buffer) :]
        buffer[: len(chunk)] = chunk
        return len(chunk)


# Before 3.1, pandas gets the last digit of a number right only on request.
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith("3.0") else {}


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


class SheetGrid(Grid):
    """One sheet of a workbook."""

    def __init__(self, rows: list[list[Any]]) -> None:
        super().__init__()
        while rows and self._is_footer(rows[-1]):
            rows.pop()
        self._rows = rows
        self.head = [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]

    def load(self, start: int, width: int, numeric: Collection[int], text: Collection[int]) -> pd.DataFrame:
        rows = self._rows[start:]
        columns = {column: [row[column] for row in rows] for column in {*numeric, *text}}
        return pd.DataFrame(columns, index=range(start + 1, start + 1 + len(rows)))


class FrameGrid(Grid):
    """A DataFrame. Columns that are merely numbered count as having no header."""

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__()
        if levels := [name for name in table.index.names if name is not None and name not in table.columns]:
            table = table.reset_index(levels)
        self._table = table
        self._headers = int(list(table.columns) != list(range(table.shape[1])))
        rows = [table.columns] * self._headers + list(table.head(HEAD_ROWS).itertuples(index=False, name=None))
        self.head = [[as_text(cell) if pd.api.types.is_scalar(cell) else str(cell) for cell in row] for row in rows]

    def load(self, start: int, width: int, numeric: Collection[int], text: Collection[int]) -> pd.DataFrame:
        columns, first = sorted({*numeric, *text}), max(start - self._headers, 0)
        table = self._table.iloc[first:, columns].set_axis(columns, axis=1)
        for column in table.select_dtypes("category"):
            table[column] = table[column].cat.remove_unused_categories()
        return table.set_axis(range(first + 1, first + 1 + len(table)))
