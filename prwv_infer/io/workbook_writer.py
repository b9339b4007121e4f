"""All the tables in one Excel workbook.

openpyxl lays out the sheets and their headers. The rows are put in as XML, a column at a time, since writing a large
experiment cell by cell would take longer than measuring it.
"""

import io
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from prwv_infer.files import atomic

_MOST_VALUES = 1_000_000  # More could pass Excel's limit on rows, and would be slow to open.
_AT_ONCE = 2000  # Rows. As text they take far more memory than as numbers.
# What XML cannot hold, and text that would pass for Excel's way of writing it.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table. Text is never taken for a formula, a number or a date."""
    book, bodies, frame = Workbook(write_only=True), {}, io.BytesIO()
    with atomic(path) as scratch:
        for number, (name, table) in enumerate(tables.items(), 1):
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            if table.size > _MOST_VALUES:
                sheet.append([f"This table is too large for the workbook. See {name}.csv."])
                continue
            for column, header in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(column)].width = max(len(header) + 2, 12)
            headers = [WriteOnlyCell(sheet, _safe(header)) for header in table.columns]
            for cell in headers:
                cell.data_type, cell.quotePrefix = "s", True  # The second keeps it text if the user edits the cell.
            bodies[f"xl/worksheets/sheet{number}.xml"] = table, headers[0].style_id
            sheet.append(headers)
        book.save(frame)
        with ZipFile(frame) as source, ZipFile(scratch, "w", ZIP_DEFLATED, compresslevel=1) as target:
            for name in source.namelist():
                head, end, tail = source.read(name).partition(b"</sheetData>")
                with target.open(name, "w") as part:
                    part.write(head)
                    part.writelines(_rows(*bodies[name]) if name in bodies else ())
                    part.write(end + tail)


def _safe(text: str) -> str:
    return _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _rows(table: pd.DataFrame, text_style: int) -> Iterator[bytes]:
    """The rows below the header. A value that is missing or infinite leaves its cell out."""
    for first in range(0, len(table), _AT_ONCE):
        columns = []
        for place, (_, column) in enumerate(table.iloc[first : first + _AT_ONCE].items(), 1):
            letter, (codes, distinct) = get_column_letter(place), pd.factorize(column)
            contents = [*(_content(value, text_style) for value in distinct.tolist()), ""]  # The code -1 is missing.
            cells = enumerate(map(contents.__getitem__, codes.tolist()), first + 2)
            columns.append([content and f'<c r="{letter}{row}"{content}</c>' for row, content in cells])
        rows = enumerate(zip(*columns, strict=True), first + 2)
        yield "".join(f'<row r="{row}">{"".join(cells)}</row>' for row, cells in rows).encode()


def _content(value: Any, text_style: int) -> str:
    """A cell's attributes after its place, and what it holds."""
    if isinstance(value, float):
        return f"><v>{value:.17g}</v>" if math.isfinite(value) else ""
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{int(value)}</v>'
    if isinstance(value, int | np.integer):
        return f"><v>{value}</v>"
    return f' s="{text_style}" t="inlineStr"><is><t xml:space="preserve">{escape(_safe(str(value)))}</t></is>'
