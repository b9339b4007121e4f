"""The first screen of the report, for a terminal."""

from collections.abc import Iterator

from prwv_infer.report.sentences.overview import Table
from prwv_infer.results.whole import differ
from prwv_infer.tracks import Tracks
from prwv_infer.words import for_stdout

_MOST_NOTES = 4


def opening(tracks: Tracks, interval: float) -> list[str]:
    """What was read, and the `interval` of the analysis. Notes on what was left out come first."""
    notes = sorted(tracks.notes, key=lambda note: note not in tracks.source.get("cautions", ()))
    common = f"; analysed at {interval:.4g} {tracks.units.time}" if differ(interval, tracks.interval) else ""
    lines = [f"Read {tracks}{common}", *(f"Note: {note}" for note in notes[:_MOST_NOTES])]
    if more := len(notes[_MOST_NOTES:]):
        lines.append(f"Note: The report has {more} more notes on the reading, and prwv inspect prints them.")
    return lines


def lines_of(table: Table) -> Iterator[str]:
    """Its lines, which are indented so that they are not wrapped. A star marks a clear effect."""
    # The lags go on a line of their own, to keep the columns narrow.
    headings = [line for line in zip(*table.headings, strict=True) if any(line)]
    rows = [[f"{cell} *" if cell.clear else str(cell) for cell in row] for row in table.rows]
    lines = [list(map(for_stdout, line)) for line in (*headings, *rows)]  # Spelling a character changes a width.
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
    stars = ", and * marks a clear effect" if any(cell.clear for row in table.rows for cell in row) else ""
    more = f" The report has {table.left_out} more rows." if table.left_out else ""
    yield f"  Brackets hold {'simultaneous ' if table.joint else ''}95% intervals{stars}.{more}"


def printable(line: str) -> str:
    """Names come from the files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in line)
