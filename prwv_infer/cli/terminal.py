"""Printing the first screen as a run goes on: what was measured before the fits, and the rest after them."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import Any

from prwv_infer.report import console
from prwv_infer.report.sentences import answer, cautions, overview
from prwv_infer.results.whole import Results


class Terminal:
    """Remembers what it has printed, and whether there were `troubles` with the fits."""

    def __init__(self) -> None:
        self.troubles = False
        self._said: set[str] = set()

    def show(self, results: Results) -> None:
        """Print what is new in the results."""
        table = [] if self._said else ["", *console.lines_of(overview.first_table(results)), ""]
        self._print([*answer.findings(results), *table])
        troubles = cautions.troubles(results)
        self._print((f"Warning: {x.text if x in troubles else x.brief}" for x in cautions.first(results)), sys.stderr)
        self.troubles = bool(troubles)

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
