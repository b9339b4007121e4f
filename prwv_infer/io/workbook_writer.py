"""All the tables in one Excel workbook."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from prwv_infer.files import atomic

_MOST_VALUES = 1_000_000  # More would take minutes to write, and could pass Excel's limit on rows.
# What XML cannot hold, and text that would pass for Excel's way of writing it.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table. Text is never taken for a formula, a number or a date."""
    book = Workbook(write_only=True)
    with atomic(path) as scratch:
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            if table.size > _MOST_VALUES:
                sheet.append([f"This table is too large for the workbook. See {name}.csv."])
                continue
            for column, header in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(column)].width = max(len(header) + 2, 12)
            for row in (table.columns, *table.to_numpy(object).tolist()):
                cells = [_cell(sheet, value) for value in row]
                while cells and cells[-1] is None:  # Blanks are slow to write, and short tracks leave many.
                    cells.pop()
                sheet.append(cells)
        book.save(scratch)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", value))
        cell.data_type, cell.quotePrefix = "s", True  # The second keeps it text if the user edits the cell.
        return cell
    return None if isinstance(value, float) and not math.isfinite(value) else value
