"""Public data sets, downloaded on first use."""

import hashlib
import os
import tomllib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from prwv_infer.errors import InputError
from prwv_infer.io.assembly import assemble
from prwv_infer.io.calibration import Calibration
from prwv_infer.io.filters import Filters
from prwv_infer.io.points import Log
from prwv_infer.io.sources import Part, Source, open_source
from prwv_infer.tracks import Tracks

_HOST = "https://raw.githubusercontent.com"
_FOLDER_VARIABLE = "PRWV_DATA"


def example(name: str) -> Tracks:
    """A public data set: "glioblastoma", "matrix" or "t_cells".

    The files are downloaded once, checked against their checksums and kept in the folder that the environment
    variable PRWV_DATA names, or else in ~/.cache/prwv-infer. Without a network, put them there yourself. The tracks'
    `notes` give the credit, the licence and which units are assumed.
    """
    catalogue = _catalogue()
    if not isinstance(name, str) or name not in catalogue:
        raise InputError(f'There is no example "{name}". Choose from {", ".join(catalogue)}.')
    entry = catalogue[name]
    log = Log()
    log.note(f"{entry['description']} {entry['credit']}")
    log.note(f"From github.com/{entry['repository']}, under the {entry['licence']} licence.")
    log.note(entry["units"])
    calibration = Calibration().updated(**entry["calibration"])
    parts: list[Part] = []
    for file in entry["files"]:
        path = _fetch(f"{_HOST}/{entry['repository']}/{entry['commit']}/", file["path"], file["sha256"])
        content = _variable(path, entry["variable"]) if "variable" in entry else path
        source = Source(path.name, content, calibration, entry.get("columns", {}), (), stated=file["labels"])
        parts += open_source(source, log)
    tracks = assemble(parts, Filters(), log)
    origin = {key: entry[key] for key in ("credit", "licence", "repository", "commit")}
    # Each file is a whole condition or replicate, so its name would add nothing.
    labels = tracks.labels.drop(columns="movie", errors="ignore")
    return replace(tracks, labels=labels, source={**tracks.source, "example": {"name": name, **origin}})


def _catalogue() -> dict[str, Any]:
    # A wheel holds the list beside this module, and a checkout holds it in data/.
    packaged = Path(__file__).with_name("public.toml")
    path = packaged if packaged.exists() else Path(__file__).parents[2] / "data" / "public.toml"
    return tomllib.loads(path.read_text("utf-8"))


def _variable(path: Path, name: str) -> Any:
    from scipy.io import loadmat

    return loadmat(path, variable_names=[name])[name]


def _fetch(base: str, remote: str, sha256: str) -> Path:
    """The local copy of a file, downloaded if need be."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "prwv-infer")
    path = Path(os.environ.get(_FOLDER_VARIABLE) or cache).expanduser() / PurePosixPath(remote).name
    url = base + quote(remote)
    if path.is_file():
        if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
            raise InputError(f"{path} is not the published file: its checksum differs. Remove it, and try again.")
        return path
    by_hand = (
        f"Get it from {url} and save it as {path}, or set the environment variable {_FOLDER_VARIABLE} "
        "to a folder that holds it."
    )
    import pooch

    try:
        pooch.retrieve(url, f"sha256:{sha256}", path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=30))
    except OSError as error:
        raise InputError(f"Cannot download {path.name} ({type(error).__name__}). {by_hand}") from error
    except ValueError as error:
        raise InputError(
            f"The download of {path.name} is incomplete or altered: its checksum differs. {by_hand}"
        ) from error
    return path
