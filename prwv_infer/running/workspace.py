"""Where a run works and what it keeps on the way, so that running again takes up where it stopped."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from prwv_infer.errors import InputError
from prwv_infer.inference.result import Fit, load
from prwv_infer.running.folder import Folder, file_stem, read_json
from prwv_infer.running.jobs import Job, run_jobs
from prwv_infer.running.workers import Outcome

TABLES = (
    *("measured", "effects", "headline", "parameters", "cells", "cell_msd", "movies", "comparison", "contrasts"),
    *("replicates", "direction", "directed_contrasts", "dose_response"),
)
RESULTS = ("results.json", *(f"{name}.csv" for name in TABLES), "tables.xlsx", "report.html", "figures")
CONTRAST = "fits/contrast.json"
_MOST_IN_HAND = 1500  # Cells, over all the fits that are kept in memory. Each has a likelihood for every draw.
# A fit's condition, its replicate if it has one of its own, and its model.
type Key = tuple[str | None, ...]


class Failure(NamedTuple):
    """What could not be done, and why."""

    stage: str
    error: str
    condition: str | None = None
    replicate: str | None = None
    model: str | None = None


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
    """A run's folder, seed and processors, the files that it has `used`, and its `failures`."""

    def __init__(
        self, folder: Folder, seed: int, cores: int | None, executor: Any, say: Callable[[str], None] | None
    ) -> None:
        self.folder, self.seed, self.cores, self.executor = folder, seed, cores, executor
        self.say, self.shown = say or (lambda line: None), say is not None
        self.used: set[str] = set()
        self.failures: list[Failure] = []
        self._in_hand: dict[Key, Fit] = {}
        folder.require_replaceable(RESULTS)
        self.claim([*RESULTS, CONTRAST])

    def claim(self, files: Sequence[str]) -> None:
        """Record files as this run's before they are written."""
        self.folder.claim(files, self.seed)
        self.used |= set(files)

    def fit(self, jobs: Mapping[Key, Job]) -> Iterator[Outcome]:
        """Make and save those fits that the folder lacks, and yield the outcomes of all as they arrive."""
        self.claim([file_name(*key) for key in jobs])
        paths = {key: self.folder.path / file_name(*key) for key in jobs}
        saving = partial(self.folder.replacing, RESULTS)
        outcomes = run_jobs(jobs, paths, cores=self.cores, executor=self.executor, progress=self.shown, saving=saving)
        counts = Counter[str]()
        for (key, fit, error), kept in outcomes:
            if error is None:
                cells = sum(len(each.tracks or ()) for each in (fit, *self._in_hand.values()))
                self._in_hand |= {key: fit} if cells <= _MOST_IN_HAND else {}
            else:
                self.failures.append(Failure("fit", error, key[0], key[1] if key[2:] else None, key[-1]))
                self.used.remove(file_name(*key))  # Anything there is from other data or settings.
            counts["FAILED" if error else "kept from the earlier run" if kept else "made"] += 1
            yield Outcome(key, fit, error)
        if counts:
            self.say(f"Fits: {', '.join(f'{count} {state}' for state, count in sorted(counts.items()))}")

    def load(self, key: Key) -> Fit:
        """A fit that this run made or kept."""
        return self._in_hand.get(key) or load(self.folder.path / file_name(*key))
