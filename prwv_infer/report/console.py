"""The first screen of the report, for a terminal."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from prwv_infer.report.measured_answer import Table
from prwv_infer.report.wording import title
from prwv_infer.tracks import Tracks

ADVICE = "Try more --draws, or --sampler nuts, which can take far longer."
_MOST_NOTES = 4
_WEIGHTY = re.compile("eft out|Cut |the contents decided|keep to lines")


def opening(tracks: Tracks, interval: float) -> list[str]:
    """What was read, and the `interval` of the analysis. Notes on what was left out come first."""
    notes = sorted(tracks.notes, key=lambda note: not _WEIGHTY.search(note))
    common = f"; analysed at {interval:.4g} {tracks.units.time}" * (interval > 1.1 * tracks.interval)
    more = f"Note: The report has {len(notes) - _MOST_NOTES} more notes on the reading, and prwv inspect prints them."
    return [
        f"Read {tracks}{common}",
        *(f"Note: {note}" for note in notes[:_MOST_NOTES]),
        *[more] * bool(notes[_MOST_NOTES:]),
    ]


def lines_of(table: Table) -> Iterator[str]:
    """Its lines, which are indented so that they are not wrapped. A star marks a clear effect."""
    # The lags go on a line of their own, to keep the columns narrow.
    names, lags = zip(*(_heading(heading) for heading in table.headings), strict=True)
    rows = [[c.value + f" ({c.interval})" * bool(c.interval) + " *" * c.clear for c in row] for row in table.rows]
    lines = [names, *[lags] * any(lags), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
    starred = any(cell.clear for row in table.rows for cell in row)
    more = f" The report has {table.left_out} more rows." * bool(table.left_out)
    yield f"  Brackets hold 95% intervals{', and * marks a clear effect' * starred}.{more}"


def _heading(text: str) -> tuple[str, str]:
    name, _, lags = text.partition(" ")
    return (name, lags) if lags[-1:].isalpha() and any(map(str.isdigit, lags)) else (text, "")


def troubles(results: Mapping[str, Any]) -> list[str]:
    """The failures and the fits that did not converge. If there are any, the exit status is 3."""
    lines = [
        f"The {each['stage']} failed for {title(each) or 'the data'}. {each['error']}" for each in results["failures"]
    ]
    lines += [
        f"The fit of {title(fit)} did NOT converge: {'; '.join(fit['problems'])}. {ADVICE}"
        for fit in results["fits"]
        if not fit["converged"]
    ]
    replicates = (row for row in results["replicates"] if row["replicate"] is not None and not row["converged"])
    return lines + [
        f"The fit of the replicate {name} did NOT converge." for name in dict.fromkeys(map(title, replicates))
    ]


def printable(line: str) -> str:
    """Names come from the files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in line)
