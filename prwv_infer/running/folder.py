"""An output folder that knows which of its files are ours, so that a run can resume and harm nothing else."""

import os
import re
import secrets
import sys
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from prwv_infer.errors import InputError, require_count, warn
from prwv_infer.files import read_json, require_replaceable, sweep, unwritable, withdrawn, write_json
from prwv_infer.running.workers import digest

LEDGER = ".prwv-run.json"
_LOCK = ".prwv-run.lock"


def file_stem(*names: str | None) -> str:
    """A file name for users' labels that every system accepts, and that no other labels share."""
    text = "_".join(name for name in names if name is not None)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    # The hash separates labels that differ only in case or in dropped characters, and avoids names such as NUL.
    return f"{re.sub(r'[^A-Za-z0-9+-]+', '_', plain).strip('_-+')[:60]}_{digest(*names)[:8]}".lstrip("_")


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Create a folder and keep other runs out of it. The system frees the lock even if this run is killed."""
    lock = FileLock(Path(path).absolute() / _LOCK)
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        if _has_locks(path):
            lock.acquire(timeout=0)
            for inner in ("", "fits", "figures"):
                sweep(Path(path, inner))
        else:
            warn(f"{path} is on a file system without locks. Make sure that no other run writes to it meanwhile.")
    except Timeout:
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise unwritable(f"the folder {path}", error) from error
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: str | os.PathLike[str]) -> bool:
    """Without them, filelock either fails or leaves a marker that outlives a killed run and bars its resumption."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


class Folder:
    """A folder and its ledger: the seed, and the files that runs have written there. Opening it writes nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give the name of a folder for the results.")
        ledger = read_json(self.path / LEDGER)
        self.seed: int | None = ledger.get("seed")
        self.files: set[str] = set(ledger.get("files", ()))
        self.unfinished = bool(ledger.get("unfinished"))

    def claim(self, files: Iterable[str], seed: int, *, overwrite: bool = False) -> None:
        """Record files as ours before they are written. One that exists and is not ours needs `overwrite`."""
        new = set(files) - self.files
        if not overwrite and (taken := sorted(name for name in new if os.path.lexists(self.path / name))):
            raise InputError(f"{self.path / taken[0]} is in the way. Move it, or choose another folder.")
        self.seed, self.files = seed, self.files | new
        self._record()

    def mark(self, *, unfinished: bool) -> None:
        """Record whether a run is under way, so that what is in the folder is not yet a result."""
        self.unfinished = unfinished
        self._record()

    def require_replaceable(self, files: Iterable[str]) -> None:
        """Refuse if one of `files` that is ours cannot be replaced, as when it is open in a spreadsheet."""
        require_replaceable(self._ours(files))

    @contextmanager
    def replacing(self, results: Iterable[str]) -> Iterator[None]:
        """For writing something that earlier `results` would not match. They go if it succeeds, and else stay whole."""
        with withdrawn(self._ours(results)):
            yield
        if not self.unfinished:
            self.mark(unfinished=True)

    def remove(self, files: Iterable[str]) -> None:
        """Delete those of `files` that are ours, all or none."""
        with withdrawn(self._ours(files)):
            pass

    def release(self, files: Iterable[str]) -> None:
        """Delete those of `files` that are ours, and give up their names."""
        files = set(files)
        self.remove(files)
        self.files -= files
        self._record()

    def _ours(self, files: Iterable[str]) -> list[Path]:
        paths = (self.path / name for name in files if name in self.files)
        # The ledger is a file like any other, and may have been edited or have come from elsewhere.
        return [path for path in paths if path.resolve().is_relative_to(self.path.resolve())]

    def _record(self) -> None:
        ledger = {"format": 1, "seed": self.seed, "unfinished": self.unfinished, "files": sorted(self.files)}
        write_json(ledger, self.path / LEDGER)


def chosen_seed(seed: int | None, folder: Folder | None) -> int:
    """The seed given; or else that of the run being resumed; or else a new one."""
    if seed is not None:
        return require_count("seed", seed, 0)
    return secrets.randbits(31) if folder is None or folder.seed is None else folder.seed
