"""A validation's experiments, kept on disk as they finish so that a killed run resumes."""

import json
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from prwv_infer.files import atomic, read_json
from prwv_infer.model.priors import Priors
from prwv_infer.running.folder import Folder, locked
from prwv_infer.running.jobs import Job
from prwv_infer.running.workers import Outcome, digest, run_tasks
from prwv_infer.studies.trials import Study, Trial, run_trial


def run_trials(study: Study, seeds: Sequence[int], folder: Folder | None, seed: int, **where: Any) -> Iterator[Outcome]:
    """Yield the outcome for each of `seeds`, keyed by its position. Those that `folder` holds are not made again."""
    tasks = {i: (study, each) for i, each in enumerate(seeds)}
    with locked(folder.path) if folder else nullcontext():
        if folder:
            paths, about = [folder.path / f"experiment_{i}.json" for i in tasks], _described(study, seeds[0])
            keys = [digest(about, each) for each in seeds]
            folder.claim((path.name for path in paths), seed)
            for i, (path, key) in enumerate(zip(paths, keys, strict=True)):
                if trial := _read(path, key):
                    del tasks[i]
                    yield Outcome(i, trial)
        for outcome in run_tasks(run_trial, tasks, **where):
            if folder and outcome.error is None:  # An error may be the computer's, so it gets another try.
                _write(paths[outcome.key], keys[outcome.key], outcome.value)
            yield outcome


def _described(study: Study, seed: int) -> str:
    """A hash of all that the experiments depend on, but for their seeds."""
    example = study.experiment(seed)[0]
    fits = [Job(example, model, options, seed).key for model, options in study.fits.items()]
    return digest(fits, study.source.name, study.truth.to_json() if isinstance(study.truth, Priors) else study.truth)


def _write(path: Path, key: str, trial: Trial) -> None:
    with atomic(path) as scratch:  # Not strict JSON, since an estimate may be infinite.
        scratch.write_text(json.dumps({"key": key, "trial": trial._asdict()}, default=lambda array: array.tolist()))


def _read(path: Path, key: str) -> Trial | None:
    if (saved := read_json(path)).get("key") != key:
        return None
    trial = Trial(**saved["trial"])
    return trial._replace(ranks={name: np.array(ranks) for name, ranks in trial.ranks.items()})
