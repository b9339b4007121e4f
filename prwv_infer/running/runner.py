"""`fit_many`: whole screens of independent fits. `run_tasks` and `task_seed` serve any other independent work."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from prwv_infer.errors import InputError, warn
from prwv_infer.inference.result import Fit, load
from prwv_infer.model import Model
from prwv_infer.progress import progress_bar
from prwv_infer.running.cluster import connected
from prwv_infer.running.folder import Folder, chosen_seed, file_stem, locked
from prwv_infer.running.jobs import Job, options_by_model, run_jobs
from prwv_infer.running.workers import Outcome, run_tasks, share_cores, task_seed
from prwv_infer.tracks import GROUPS, Tracks
from prwv_infer.words import for_stdout

__all__ = ["Fits", "Outcome", "fit_many", "run_tasks", "task_seed"]
type Key = tuple[Any, str]


class Fits(Mapping[Key, Fit]):
    """The fits of a screen, by `(group, model)`. Those that were saved stay on disk until they are asked for.

    Attributes:
        failures: Why each of the other fits could not be made, by the same keys.
        seed: The seed that all the fits' own seeds come from.
    """

    def __init__(
        self, fits: Mapping[Key, Fit | Path], tables: Mapping[Key, pd.DataFrame], failures: Mapping[Key, str], seed: int
    ) -> None:
        self._fits, self._tables, self.failures, self.seed = fits, tables, dict(failures), seed

    def __getitem__(self, key: Key) -> Fit:
        if key in self.failures:
            raise KeyError(f"{key} could not be fitted. {self.failures[key]}")
        fit = self._fits[key]
        return load(fit) if isinstance(fit, Path) else fit

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self) -> pd.DataFrame:
        """The rows of every fit's `summary`, with its `group` and `model`."""
        rows = [
            {"group": group, "model": model, **row}
            for group, model in self
            for row in self._tables[group, model].reset_index().to_dict("records")
        ]
        return pd.DataFrame(rows)

    def _troubles(self) -> list[str]:
        failed = [f"{_title(key)} could not be fitted. {error}" for key, error in self.failures.items()]
        return failed + [f"{_title(key)} did NOT converge." for key in self if not self._tables[key]["converged"].all()]

    def __repr__(self) -> str:
        return for_stdout("\n".join([f"{len(self)} fits, with seed {self.seed}.", *self._troubles()]))

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).split("\n"))


def fit_many(
    tracks: Tracks | Mapping[str, Tracks],
    models: str | Model | Iterable[str | Model] = "prw-v",
    *,
    by: str | Iterable[str] = "condition",
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """Fit each model to each group of tracks on its own. A fit that fails is reported, and stops no other.

    Args:
        tracks: Tracks to split into groups, or a mapping from the groups' names to their tracks.
        models: One model or several, as in `fit`.
        by: The label to split by. With several, as in `("condition", "replicate")`, a group's name is a tuple.
        out: A folder in which each fit is saved as it finishes. A later call with the same folder makes only the
            fits that are missing, and replaces those whose tracks or settings have changed.
        seed: Each fit's seed comes from this and the names of its group and model, so no result depends on the
            other groups or on where it ran. If None, the folder's earlier seed is used, or one is chosen.
        cores: Local cores to use; all by default.
        executor: A `concurrent.futures` executor, a Dask client or a Dask scheduler's address, to use instead.
        progress: Whether to show a progress bar.
        **options: As in `fit`. A prior or fixed value applies to those models that have the parameter.
    """
    settings = options_by_model(models, options)
    share_cores(1, cores)
    folder = None if out is None else Folder(out)
    seed = chosen_seed(seed, folder)
    jobs = {
        (group, model.name): Job(data, model, own, task_seed(seed, group, model.name))
        for group, data in _groups(tracks, by).items()
        for model, own in settings.items()
    }
    files = {key: f"{file_stem(*_names(key))}.nc" for key in jobs}
    paths = {key: folder.path / name for key, name in files.items()} if folder else {}
    fits, tables, failures = {}, {}, {}
    with (
        connected(executor) as opened,
        locked(folder.path) if folder else nullcontext(),
        progress_bar("Fitting", progress) as report,
    ):
        if folder:
            folder.claim(files.values(), seed)
        for done, ((key, fit, error), _) in enumerate(run_jobs(jobs, paths, cores=cores, executor=opened), 1):
            report(f"{done} of {len(jobs)}", done / len(jobs))
            if error is None:
                fits[key], tables[key] = paths.get(key, fit), fit.summary()
            else:
                failures[key] = error
    result = Fits(
        {key: fits[key] for key in jobs if key in fits},
        tables,
        {key: failures[key] for key in jobs if key in failures},
        seed,
    )
    if troubles := result._troubles():
        warn(" ".join(troubles[:5]) + (f" And {len(troubles) - 5} more; print the result." if troubles[5:] else ""))
    return result


def _groups(tracks: Tracks | Mapping[str, Tracks], by: str | Iterable[str]) -> dict[Any, Tracks]:
    if isinstance(tracks, Mapping) and tracks and all(isinstance(value, Tracks) for value in tracks.values()):
        if not all(isinstance(name, str) for name in tracks):
            raise InputError('The names of the groups must be text, as in {"A1": tracks}.')
        return dict(tracks)
    if not isinstance(tracks, Tracks):
        raise InputError("fit_many needs Tracks from read_tracks, or a dict of them.")
    columns = [by] if isinstance(by, str) else list(by)
    present = [name for name in GROUPS if name in tracks.labels]
    if columns == ["condition"] and "condition" not in present:
        return {None: tracks}
    if not columns or not set(columns) <= set(present):
        raise InputError(f"by is {by!r}. Give labels that the tracks have: {', '.join(present) or 'they have none'}.")
    rows = tracks.labels.groupby(columns if len(columns) > 1 else columns[0], sort=False).indices
    return {group: tracks.select(cells) for group, cells in rows.items()}


def _names(key: Key) -> tuple[str | None, ...]:
    return (*key[0], key[1]) if isinstance(key[0], tuple) else key


def _title(key: Key) -> str:
    return " / ".join(name for name in _names(key) if name is not None)
