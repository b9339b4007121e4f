"""An analysis as far as the user has got with it. Every edit goes to its folder at once, so a reload loses nothing."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path

import cattrs

from prwv_infer.errors import InputError
from prwv_infer.files import read_json, unwritable, write_json

FORMAT = 1
STATE, TRACKS = "page.json", "tracks"
_EDITING = threading.RLock()


@dataclass
class Entry:
    """A file within `TRACKS`, or one `sheet` of it: a row of the sample sheet.

    Attributes:
        number: Its place among the entries, which are left out but never removed.
        columns: The roles whose columns were chosen, counted from 1.
        cells: Those of its row that were typed, by their headers.
    """

    number: int
    file: str
    sheet: str = ""
    used: bool = True
    columns: dict[str, int | None] = field(default_factory=dict)
    cells: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """As the page names it."""
        return f"{self.file}: {self.sheet}" if self.sheet else self.file


@dataclass
class Draft:
    """What was brought and chosen.

    Attributes:
        headers: The columns of the table that describes the files.
        choices: What each control holds, by its name.
        sheets: The sample sheets that were brought, each with why it has not been applied, or else "".
        notices: What became of files that are no entries.
        answered: The number of the answer to each state of the draft that has had one, by its fingerprint.
    """

    entries: list[Entry] = field(default_factory=list)
    headers: list[str] = field(default_factory=lambda: ["condition", "replicate", "well"])
    choices: dict[str, list[str]] = field(default_factory=dict)
    sheets: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    answered: dict[str, int] = field(default_factory=dict)

    def chosen(self, name: str) -> str:
        """What a control with one value holds."""
        return "".join(self.choices.get(name, ())[:1])

    def notice(self, text: str) -> None:
        """Add one of the `notices`."""
        if text not in self.notices:
            self.notices.append(text)


def new_folder(within: Path, stem: str, *, numbered: bool = False) -> Path:
    """Make a folder under a name that is free."""
    for number in count(1):
        folder = within / (f"{stem}-{number}" if numbered or number > 1 else stem)
        try:
            within.mkdir(parents=True, exist_ok=True)
            if not folder.exists():
                folder.mkdir()
                return folder
        except OSError as error:
            raise unwritable(f"the folder {folder}", error) from error
    raise AssertionError


def begin(home: Path) -> Path:
    """The folder of a new analysis."""
    with _EDITING:
        folder = new_folder(home, f"{datetime.now():%Y-%m-%d_%H%M%S}")
        (folder / TRACKS).mkdir()
        _save(Draft(), folder)
    return folder


def earlier(home: Path) -> list[Path]:
    """The folders of all analyses, the latest first."""
    return [path.parent for path in sorted(home.glob(f"*/{STATE}"), key=lambda path: -path.stat().st_mtime)]


def load(folder: Path) -> Draft:
    """The draft of an analysis."""
    with _EDITING:  # Windows cannot replace a file that is being read.
        content = read_json(folder / STATE)
    try:
        if content["format"] > FORMAT:
            raise InputError(f"{folder} was saved by a later release. Upgrade prwv-infer to open it.")
        return cattrs.structure(content["draft"], Draft)
    except (KeyError, TypeError, cattrs.BaseValidationError):
        raise InputError(
            f"{folder / STATE} is damaged. The files and reports beside it are whole; bring them to a new analysis."
        ) from None


@contextmanager
def editing(folder: Path) -> Iterator[Draft]:
    """The draft, which is saved if the block changes it and does not fail."""
    with _EDITING:
        draft = load(folder)
        before = cattrs.unstructure(draft)
        yield draft
        if cattrs.unstructure(draft) != before:
            _save(draft, folder)


def _save(draft: Draft, folder: Path) -> None:
    write_json({"format": FORMAT, "draft": cattrs.unstructure(draft)}, folder / STATE)
