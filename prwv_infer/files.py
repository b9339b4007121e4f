"""Writing files whole or not at all."""

import errno
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prwv_infer.errors import ComputerError, InputError

if TYPE_CHECKING:
    import pandas as pd

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TOKEN = 12  # Random digits in the name of a scratch file.


@contextmanager
def atomic(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has finished."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True (--overwrite).")
    scratch = _hidden(path, "partial")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.touch()
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
        except OSError as error:
            raise unwritable(path, error) from error
        _move(scratch, path, blame=path)
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def withdrawn(paths: Iterable[Path]) -> Iterator[None]:
    """Delete files that belong together, all or none. They are out of the way in the block, and return if it fails."""
    aside: dict[Path, Path] = {}
    try:
        for path in filter(os.path.isfile, paths):
            _move(path, hidden := _hidden(path, "old"), blame=path)
            aside[path] = hidden
        yield
    except BaseException:
        for path, hidden in aside.items():
            hidden.replace(path)
        raise
    for hidden in aside.values():
        with suppress(OSError):
            hidden.unlink()


def sweep(folder: Path) -> None:
    """Delete what a killed writer left half written or half replaced. Nothing else may be writing there."""
    for state in ("partial", "old"):
        for path in folder.glob(f".{'[0-9a-f]' * _TOKEN}.{state}*"):
            with suppress(OSError):
                path.unlink()


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse now, rather than after the work, if one of these files cannot be replaced. Only moving it can tell."""
    for path in filter(os.path.isfile, paths):
        _move(path, hidden := _hidden(path, "old"), blame=path)
        hidden.replace(path)


def unwritable(path: object, error: OSError) -> ComputerError:
    """The refusal for a failure to write `path`."""
    if error.errno in _NO_ROOM:
        return ComputerError(
            f"There is no room for {path} ({error.strerror}). Free some space, then run this again: "
            "saved fits are kept."
        )
    return ComputerError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")


def complaint(error: BaseException) -> str | None:
    """What to tell the user, if `error` is the fault of the input or the computer and not of the code."""
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer cells, draws or cores, or a larger computer."
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        error = unwritable(error.filename or "a file that is being written", error)
    return str(error) if isinstance(error, InputError) else None


def _hidden(path: Path, state: str) -> Path:
    # The ending is kept, because writers choose their format and compression by it.
    return path.with_name(f".{uuid.uuid4().hex[:_TOKEN]}.{state}{''.join(path.suffixes[-2:])}")


def _move(source: Path, target: Path, *, blame: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno in _NO_ROOM or not os.path.exists(blame):
            raise unwritable(blame, error) from error
        raise ComputerError(
            f"Cannot replace {blame} ({error.strerror}). If it is open in Excel or another program, close it and "
            "run this again. Otherwise choose another place."
        ) from error


def strict(value: Any) -> Any:
    """`value` as plain JSON types, with null in place of NaN and infinities."""
    if type(value) in (str, int, bool, type(None)):
        return value
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def columns_of(table: "pd.DataFrame") -> dict[str, list[Any]]:
    """As `table.to_dict("list")`, which is several times slower."""
    return dict(zip(table.columns, table.to_numpy(object).T.tolist(), strict=True))


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file; empty if there is none to be read."""
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(content: Any, path: str | os.PathLike[str]) -> None:
    """Write strict JSON."""
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(strict(content), indent=1, ensure_ascii=False, allow_nan=False), "utf-8")


def write_bytes(content: bytes, path: str | os.PathLike[str]) -> None:
    """Write a file whole."""
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a table `as_csv`."""
    write_bytes(as_csv(table), path)


def as_csv(table: "pd.DataFrame") -> bytes:
    """A table of results for a spreadsheet, without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, and a byte-order mark makes Excel
    read µ and τ correctly.
    """

    def as_text(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    def guarded(column: "pd.Series") -> "pd.Series":
        risky = column.dtype.kind not in "biuf" and any(as_text(value) is not value for value in column.unique())
        return column.map(as_text) if risky else column

    return table.apply(guarded).rename(columns=as_text).to_csv(index=False).encode("utf-8-sig")
