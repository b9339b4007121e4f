"""Where a run works and what it keeps on the way, so that running again takes up where it stopped."""

import os
from collections.abc import Callable, Sequence

from prwv_infer.errors import InputError
from prwv_infer.files import read_json
from prwv_infer.results.state import STATE
from prwv_infer.running.folder import Folder, file_stem

TABLES = (
    *("measured", "effects", "headline", "parameters", "cells", "cell_msd", "movies", "comparison", "contrasts"),
    *("replicates", "direction", "directed_contrasts", "dose_response", "diagnostics", "theory"),
    *("time_course", "phase_effects", "responses", "profiles"),
)
RESULTS = ("results.json", STATE, *(f"{name}.csv" for name in TABLES), "tables.xlsx", "report.html", "figures")
CONTRAST = "fits/contrast.json"


def file_name(*names: str | None, ending: str = "nc") -> str:
    """The place of a working file within the folder."""
    return f"fits/{file_stem(*names)}.{ending}"


def output_folder(path: str | os.PathLike[str], overwrite: bool) -> Folder:
    """The folder for a run, refused if it holds finished results that may not be replaced."""
    folder = Folder(path)
    earlier = read_json(folder.path / "results.json")
    if {"format", "fits", "verdicts"} <= set(earlier):
        if not overwrite and not folder.unfinished:
            raise InputError(
                f"{folder.path} already holds results. Choose another folder with --out, or pass --overwrite, "
                "which redoes only the fits whose data or settings have changed."
            )
        # The ledger is a hidden file, and a copy of the folder may lack it.
        folder.files |= set(earlier.get("files", RESULTS))
        folder.seed = earlier.get("run", {}).get("seed") if folder.seed is None else folder.seed
    return folder


class Workspace:
    """A run's folder and seed, the files that it has `used`, and where it may `say` how far it has got."""

    def __init__(self, folder: Folder, seed: int, say: Callable[[str], None] | None) -> None:
        self.folder, self.seed, self.used = folder, seed, set[str]()
        self.say, self.shown = say or (lambda line: None), say is not None
        folder.require_replaceable(RESULTS)
        self.claim([*RESULTS, CONTRAST])

    def claim(self, files: Sequence[str]) -> None:
        """Record files as this run's before they are written."""
        self.folder.claim(files, self.seed)
        self.used |= set(files)
