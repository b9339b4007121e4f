"""An answer: a folder with the tracks and the sample sheet as they were, and the commands that are run on them.

The page computes nothing itself, so the command in the archive gives its numbers. Later edits make another answer.
"""

import os
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import StrEnum, auto
from pathlib import Path
from typing import IO, Any

from prwv_infer.app import controls
from prwv_infer.app.draft import TRACKS, new_folder
from prwv_infer.app.readings import SHEET
from prwv_infer.errors import InputError
from prwv_infer.files import read_json, write_bytes, write_json
from prwv_infer.io.formats.biotracks import links_beside
from prwv_infer.running.folder import LEDGER, Folder
from prwv_infer.words import command_line

COMMANDS = "commands.txt"
_SEED = 1
_RUNNING: dict[Path, subprocess.Popen[bytes]] = {}
_STARTING = threading.RLock()


class State(StrEnum):
    """How far a step has got. It is `STOPPED` if it was cancelled or if the app was closed meanwhile."""

    WAITING, RUNNING, STOPPED, DONE, REFUSED, FAILED = (auto() for _ in range(6))


_BY_STATUS = {None: State.STOPPED, 0: State.DONE, 3: State.DONE, 2: State.REFUSED, 130: State.STOPPED}


class Step:
    """One `command`, whose results go to the folder `out` within an answer. What it prints goes to its `log`."""

    def __init__(self, answer: Path, command: str, out: str) -> None:
        self.command, self.out = command, answer / out
        self.log, self._record = answer / "runs" / f"{command}.txt", answer / "runs" / f"{command}.json"
        with _STARTING:
            self._saved = read_json(self._record)
            running = self.out in _RUNNING
        ended = _BY_STATUS.get(self._saved.get("status"), State.FAILED) if self._saved else State.WAITING
        self.state = State.RUNNING if running else ended

    @property
    def words(self) -> list[str]:
        """Its files and options, but for the folder."""
        return list(self._saved["words"])

    @property
    def seconds(self) -> int:
        """Since it was started."""
        return int(time.time() - self._saved["started"])

    @property
    def printed(self) -> list[str]:
        """The lines so far."""
        return self.log.read_text("utf-8", "replace").splitlines() if self.log.is_file() else []

    @property
    def refusal(self) -> str:
        """The message with which it was `REFUSED`."""
        return "".join(self.printed[-1:]).removeprefix(f"prwv {self.command}: ")

    @property
    def fits(self) -> tuple[int, int]:
        """How many are saved, and how many the run has set out to make so far."""
        folders = [Folder(path.parent) for pattern in (LEDGER, f"*/{LEDGER}") for path in self.out.glob(pattern)]
        paths = [each.path / name for each in folders for name in each.files if name.endswith(".nc")]
        return sum(map(Path.exists, paths)), len(paths)

    def start(self, words: Sequence[str]) -> None:
        """Run it in a process of its own, unless it is running. It takes up where an earlier run stopped."""
        with _STARTING:
            if self.out in _RUNNING:
                return
            record = {"words": list(words), "started": time.time(), "status": None}
            write_json(record, self._record)
            # With -P, nothing among the user's files can be imported.
            line = [sys.executable, "-P", "-m", "prwv_infer.cli", self.command, *words, "--out", self.out.name]
            with self.log.open("wb") as log:
                process = _RUNNING[self.out] = subprocess.Popen(
                    [*line, "--overwrite"],
                    cwd=self.out.parent,
                    env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
        threading.Thread(target=self._finish, args=(process, record), daemon=True).start()

    def _finish(self, process: subprocess.Popen[bytes], record: dict[str, Any]) -> None:
        status = process.wait()
        with _STARTING:
            if _RUNNING.get(self.out) is process:  # Otherwise it was cancelled.
                del _RUNNING[self.out]
                write_json(record | {"status": status}, self._record)

    def cancel(self) -> None:
        """Stop it. The fits that it has finished are kept."""
        _cancel(self.out)


def _cancel(out: Path) -> None:
    with _STARTING:
        if process := _RUNNING.pop(out, None):
            process.kill()
            process.wait()


def cancel_all() -> None:
    """Stop every step that is running."""
    for out in list(_RUNNING):
        _cancel(out)


class Answer:
    """Its two steps have a folder each, so that a fit that is cancelled leaves what was measured whole."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.number = folder, int(folder.name.rpartition("-")[2])
        self.measure, self.fit = Step(folder, "measure", "measured"), Step(folder, "fit", "fitted")

    @classmethod
    def all_in(cls, analysis: Path) -> list["Answer"]:
        """In the order in which they were asked for."""
        folders = [path for path in analysis.glob("answer-*") if path.name.removeprefix("answer-").isdecimal()]
        return sorted(map(cls, folders), key=lambda each: each.number)

    @classmethod
    def numbered(cls, analysis: Path, number: int | None) -> "Answer | None":
        """That with this number, if there is one."""
        folder = analysis / f"answer-{number}"
        return cls(folder) if folder.is_dir() else None

    @classmethod
    def ask(cls, analysis: Path, files: Iterable[str], sheet: bytes, options: Mapping[str, Any]) -> "Answer":
        """Make its folder, and start measuring."""
        answer = cls(new_folder(analysis, "answer", numbered=True))
        for name in set(files):
            _copy_tracks(analysis / TRACKS / name, answer.folder / TRACKS / name)
        write_bytes(sheet, answer.folder / SHEET)
        answer.measure.start([SHEET, *controls.words(options)])
        return answer

    def start_fits(self, options: Mapping[str, Any]) -> None:
        """The second step."""
        self.fit.start([*self.measure.words, *controls.words({**options, "seed": _SEED})])

    @property
    def done(self) -> list[Step]:
        """The steps that have results."""
        return [step for step in (self.measure, self.fit) if step.state == State.DONE]

    @property
    def commands(self) -> list[str]:
        """Those that give the same numbers, in folders of their own."""
        return [command_line(["prwv", x.command, *x.words, "--out", f"{x.out.name}-again"]) for x in self.done]

    def pack(self, stream: IO[bytes]) -> None:
        """Write the zip archive."""
        folders = [self.folder / TRACKS, *(step.out for step in self.done)]
        files = [self.folder / SHEET, *(path for each in folders for path in sorted(each.rglob("*")) if path.is_file())]
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
            lines = ["# Run in this folder, these commands give the same numbers.", *self.commands]
            archive.writestr(COMMANDS, "".join(f"{line}\n" for line in lines))
            for path in files:
                archive.write(path, path.relative_to(self.folder))


def _copy_tracks(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=_link)
        return
    _link(source, target)
    with suppress(InputError):
        _link(links := links_beside(source), target.with_name(links.name))


def _link(source: str | Path, target: str | Path) -> None:
    """A hard link takes no room, but not every disk has them."""
    try:
        os.link(source, target)
    except FileExistsError:
        pass
    except OSError:
        shutil.copyfile(source, target)
