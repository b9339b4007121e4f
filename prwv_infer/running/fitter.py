"""Making a run's fits, or finding them in its folder."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prwv_infer.inference.result import Fit, load
from prwv_infer.results.fits import Failure
from prwv_infer.running.jobs import Job, run_jobs
from prwv_infer.running.workers import Outcome
from prwv_infer.running.workspace import Workspace, file_name

_MOST_IN_HAND = 1500  # Cells, over all the fits that are kept in memory. Each has a likelihood for every draw.
# A fit's condition, its replicate if it has one of its own, and its model.
type Key = tuple[str | None, ...]


class Fitter:
    """A run's `workspace` and processors, and its `failures`."""

    def __init__(self, workspace: Workspace, cores: int | None, executor: Any) -> None:
        self.workspace, self.cores, self.executor = workspace, cores, executor
        self.failures: list[Failure] = []
        self._in_hand: dict[Key, Fit] = {}

    def fit(self, jobs: Mapping[Key, Job]) -> Iterator[Outcome]:
        """Make and save those fits that the folder lacks, and yield the outcomes of all as they arrive."""
        self.workspace.claim([file_name(*key) for key in jobs])
        paths = {key: self.workspace.folder.path / file_name(*key) for key in jobs}
        outcomes = run_jobs(jobs, paths, cores=self.cores, executor=self.executor, progress=self.workspace.shown)
        counts = Counter[str]()
        for (key, fit, error), kept in outcomes:
            if error is None:
                cells = sum(len(each.tracks or ()) for each in (fit, *self._in_hand.values()))
                self._in_hand |= {key: fit} if cells <= _MOST_IN_HAND else {}
            else:
                self.failures.append(Failure("fit", error, key[0], key[1] if key[2:] else None, key[-1]))
                self.workspace.used.remove(file_name(*key))  # Anything there is from other data or settings.
            counts["FAILED" if error else "kept from the earlier run" if kept else "made"] += 1
            yield Outcome(key, fit, error)
        if counts:
            self.workspace.say(f"Fits: {', '.join(f'{count} {state}' for state, count in sorted(counts.items()))}")

    def load(self, key: Key) -> Fit:
        """A fit that this run made or kept."""
        return self._in_hand.get(key) or load(self.workspace.folder.path / file_name(*key))
