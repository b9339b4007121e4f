"""What the computer offers: cores, and somewhere to keep compiled code."""

import atexit
import os
import shlex
import shutil
import stat
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from prwv_infer.errors import ComputerError, require_count

_ROOM_FOR_CACHES = 50_000_000  # Bytes.


def available_cores() -> int:
    """Number of cores that this process may use, given its affinity and any container's CPU quota."""
    from loky import cpu_count

    return cpu_count()


def usable_cores(cores: int | None, name: str = "cores") -> int:
    """The cores asked for, or all. Beyond twice those available, more workers would only use up the memory."""
    return available_cores() if cores is None else min(require_count(name, cores), 2 * available_cores())


class _Places(NamedTuple):
    """The caches of numba and PyTensor, and matplotlib's folders for its cache of `fonts` and for its `settings`."""

    numba: Path
    pytensor: Path
    fonts: Path
    settings: Path


def _usual_places(platform: str, env: Mapping[str, str], home: Path) -> _Places:
    """Where those libraries go by themselves on a system."""
    plain = home / ".matplotlib"
    if platform == "win32":
        local = Path(env["LOCALAPPDATA"]) if env.get("LOCALAPPDATA") else None
        plots = local / "matplotlib" if local and not plain.is_dir() else plain
        numba = (local or home / "AppData" / "Local") / "numba" / "Cache"
        return _Places(numba, local / "PyTensor" if local else home / ".pytensor", plots, plots)
    if platform == "darwin":
        return _Places(home / "Library" / "Caches" / "numba", home / ".pytensor", plain, plain)
    caches = Path(env.get("XDG_CACHE_HOME") or home / ".cache")
    settings = Path(env.get("XDG_CONFIG_HOME") or home / ".config")
    return _Places(caches / "numba", home / ".pytensor", caches / "matplotlib", settings / "matplotlib")


@cache
def prepare_caches() -> None:
    """Move the caches of numba, PyTensor and matplotlib to a temporary folder, if their usual places will not do.

    The first two cannot even be imported without one. Workers inherit the settings through the environment.
    """
    env, usual = os.environ, _usual_places(sys.platform, os.environ, Path(os.path.expanduser("~")))
    # numba takes the first of these that it may write to, however full that is.
    places = (env.get("NUMBA_CACHE_DIR"), Path(__file__).with_name("__pycache__"), usual.numba)
    if not _has_room(next((place for place in places if place and _writable(place)), None)):
        env["NUMBA_CACHE_DIR"] = str(_spare_folder() / "numba")
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()
    flags = env.get("PYTENSOR_FLAGS", "")
    if "compiledir=" not in flags and not _has_room(usual.pytensor):
        env["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(str(_spare_folder() / 'pytensor'))}".lstrip(",")
    if "MPLCONFIGDIR" not in env and not (_has_room(usual.fonts) and _writable(usual.settings)):
        env["MPLCONFIGDIR"] = str(_spare_folder() / "matplotlib")


def _nearest(path: str | Path) -> Path:
    """`path`, or the nearest thing above it that exists."""
    path = Path(os.path.abspath(path))
    return next(filter(os.path.exists, (path, *path.parents)), path)


def _writable(folder: str | Path) -> bool:
    existing = _nearest(folder)
    return os.path.isdir(existing) and os.access(existing, os.W_OK | os.X_OK)


def _has_room(folder: str | Path | None) -> bool:
    if folder is None or not _writable(folder):
        return False
    disk = shutil.disk_usage(_nearest(folder))
    return disk.free >= _ROOM_FOR_CACHES or not disk.total  # Some network drives report no size at all.


@cache
def _spare_folder() -> Path:
    """A temporary folder that later runs find again. Caches hold code, so nobody else may be able to write to it."""
    with suppress(OSError):
        if _has_room(temporary := tempfile.gettempdir()):
            user = os.getuid() if hasattr(os, "getuid") else 0
            folder = Path(temporary, f"prwv-infer-{user}")
            with suppress(FileExistsError):
                folder.mkdir(mode=0o700)
            if (found := folder.lstat()).st_uid != user or found.st_mode != stat.S_IFDIR | 0o700:
                folder = Path(tempfile.mkdtemp(prefix="prwv-infer-"))
                atexit.register(shutil.rmtree, folder, ignore_errors=True)
            return folder
    raise ComputerError(
        "There is nowhere to keep compiled code: the usual folders are read-only or full. Set the environment "
        f"variable TMPDIR to a folder that you can write to, with {_ROOM_FOR_CACHES // 10**6} MB free."
    )
