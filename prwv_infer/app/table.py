"""The table that describes the files, and the sample sheet that it stands for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from prwv_infer.app import controls, readings
from prwv_infer.app.arrivals import header_for
from prwv_infer.app.draft import TRACKS, Draft, Entry
from prwv_infer.app.proposals import proposed
from prwv_infer.app.readings import Reading
from prwv_infer.errors import InputError
from prwv_infer.files import as_csv
from prwv_infer.io.sample_sheet import roles_text
from prwv_infer.io.sources import is_unnamed
from prwv_infer.io.values import in_natural_order
from prwv_infer.io.variables import PHASES, TOWARDS


class Row(NamedTuple):
    """An entry, what it holds, and its `cells` by their headers. It lacks those that the file's own columns fill."""

    entry: Entry
    reading: Reading
    cells: dict[str, str]


def rows_of(folder: Path, draft: Draft) -> list[Row]:
    """Those of all the entries, in the order of their files. Entries that are left out have no cells."""
    options = controls.options(draft, *readings.CALIBRATION)
    place = in_natural_order(pd.Series([each.file for each in draft.entries], dtype=str)).codes
    entries = sorted(draft.entries, key=lambda each: place[each.number])
    rows = [Row(each, readings.of_file(folder, each, options), {}) for each in entries]
    used = [row for row in rows if row.entry.used]
    names = [f"{x.file}/{x.sheet}" if x.sheet and not is_unnamed(x.sheet) else x.file for x in entries if x.used]
    guesses = proposed(names, any("condition" in row.reading.labels for row in used))
    for header in draft.headers:
        own = [row.reading.labels.get(header, ()) for row in used]
        # A sample sheet gives a label to every file or to none, and cannot give one to a file that holds several.
        mixed = any(labels[1:] for labels in own)
        for at, (row, labels) in enumerate(zip(used, own, strict=True)):
            if not (mixed and labels):
                guess = guesses[header][at] if header in guesses else ""
                row.cells[header] = row.entry.cells.get(header, labels[0] if labels else guess)
    return rows


def new_header(draft: Draft, name: str) -> str:
    """That of a further column with this name."""
    header = header_for(" ".join(name.split()))
    if header in ("file", "sheet", "column_roles") or header.lower() in map(str.lower, draft.headers):
        raise InputError(f'The sample sheet has a column "{name}" already. Choose another name.')
    return header


def remove_column(draft: Draft, header: str) -> None:
    """Take a column away, with all that was typed into it."""
    draft.headers = [each for each in draft.headers if each != header]
    for entry in draft.entries:
        entry.cells.pop(header, None)


def sheet_of(rows: Sequence[Row], draft: Draft) -> tuple[bytes, dict[str, Any]]:
    """The sample sheet of the rows that are used, and the options that are left for the command.

    A target or phases for all files would overrule those of single files, so they fill the blank cells instead.
    """
    records = [
        {"file": f"{TRACKS}/{entry.file}", "sheet": entry.sheet, **cells, "column roles": roles_text(entry.columns)}
        for entry, _, cells in rows
        if entry.used
    ]
    table = pd.DataFrame(records).fillna("")
    left = controls.options(draft, *controls.on(controls.FILES, controls.EXPERIMENT))
    # The reader knows a sample sheet by a second column, so that of conditions stays even if it is blank.
    table = table.assign(condition=table.get("condition", ""))
    table = table.loc[:, (table != "").any() | (table.columns == "condition")]
    for name in table.columns.intersection([TOWARDS, PHASES]):
        table[name] = table[name].replace("", left.pop(name, ""))
    return as_csv(table), left
