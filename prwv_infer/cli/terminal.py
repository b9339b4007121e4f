"""Printing the first screen as a run goes on: what was measured before the fits, and the rest after them."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from prwv_infer.report import answer, console, measured_answer
from prwv_infer.report.first_warnings import MOST_WARNINGS, before_fitting, first_warnings
from prwv_infer.report.saved import Run

_MOST_TROUBLES = 4


class Terminal:
    """Remembers what it has printed, and in `troubles` what failed."""

    def __init__(self) -> None:
        self.troubles: list[str] = []
        self._said: set[str] = set()

    def measured(self, results: Mapping[str, Any]) -> None:
        """Print the measured answer."""
        table = console.lines_of(measured_answer.table(results))
        self._print([*measured_answer.sentences(results), "", *table, ""])
        found = before_fitting(results["data"]["source"], results["data"]["warnings"], results["measurement"])
        self._warn(found[:MOST_WARNINGS])

    def finished(self, run: Run) -> None:
        """Print what the fits add."""
        self._print([*answer.findings(run), *(() if run.measurement else console.lines_of(answer.table(run)))])
        self.troubles = console.troubles(run.results)
        more = [f"The report names {len(self.troubles) - _MOST_TROUBLES} more."] * bool(self.troubles[_MOST_TROUBLES:])
        self._warn([*first_warnings(run)[:MOST_WARNINGS], *self.troubles[:_MOST_TROUBLES], *more])

    def _warn(self, texts: Iterable[str]) -> None:
        self._print((f"Warning: {text}" for text in texts), sys.stderr)

    def _print(self, lines: Iterable[str], stream: Any = None) -> None:
        """Paragraphs are wrapped to the terminal. The rows of tables are indented, and stay as they are."""
        stream = stream or sys.stdout
        width = min(shutil.get_terminal_size().columns, 120) if stream.isatty() else sys.maxsize
        for line in map(console.printable, lines):
            if line.startswith(" ") or not line:
                print(line, file=stream, flush=True)
            elif line not in self._said:
                print(textwrap.fill(line, width, break_on_hyphens=False), file=stream, flush=True)
                self._said.add(line)
