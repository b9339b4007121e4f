"""What the default analysis says of scenes whose truth is known.

    python benchmarks/verdicts.py                          # every scene, 20 seeds: about 80 CPU minutes
    python benchmarks/verdicts.py moods slab --seeds 2

Each run is that of `prwv fit` up to the verdict: the same corrections, fits, comparison and checks.
Runs are kept in benchmarks/out/verdicts.jsonl, so an interrupted study takes up where it stopped.
"""

import argparse
import json
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import scenes

import prwv_infer as prwv
from prwv_infer.analysis.condition import Task, assess
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.analysis.models import FitOptions
from prwv_infer.analysis.pipeline import condition_jobs
from prwv_infer.analysis.recipe import prepare
from prwv_infer.assessment.verdict import rows_of
from prwv_infer.files import strict
from prwv_infer.running.workers import run_tasks

PAPER = {"v0": 3.7, "tau_p": 9.49, "noise": 0.5, "cells": 100, "frames": 100, "dt": 2}
# Simulated by the package, from its own models.
TRUTHS = {
    "nothing": {},
    "persistence": {"b": 2},
    "speed": {"speed_spread": 0.3},
    "both": {"b": 2, "speed_spread": 0.3},
    "noise": {"noise": 1.5, "noise_spread": 0.5},
}
CHANGES = ("plain", "moods", "pauses", "bursts", "cycles", "pauses+b2", "pauses+speeds")
MOVIES = ("slab", "dead", "outliers", "swaps", "pixels", "clicks", "shake", "blur")
DIRECTIONS = ("drift", "axis", "shared_axis")
ANSWERS = ("best", "persistence_varies", "speed_varies", "changes_in_time", "anisotropic")


def judged(tracks, seed, models, **options):
    """The verdict of the default analysis on one condition, with the checks of its headline model."""
    started = time.process_time()
    experiment = Experiment.of(tracks, Options())
    (seen,) = experiment.inspections.values()
    prepared = prepare(experiment, FitOptions(models, ["blur"] * ("exposure" in options), fitting=options))
    with warnings.catch_warnings(action="ignore", category=prwv.PrwvWarning):
        fits = {
            name: prwv.fit(job.data, job.model, seed=job.seed, cores=1, progress=False, **job.options)
            for (_, name), job in condition_jobs(prepared, seed).items()
        }
    (condition,), model = prepared.conditions.values(), prepared.headline.name
    found = assess(Task(list(fits.values()), model, condition.cells, None, experiment.measurement.lags, 1))
    checks = found.checks[model].table
    run = {name: getattr(found.comparison, name) for name in ANSWERS} | {
        "corrected": [*prepared.recipe.corrections, *(["clicks"] if seen.clicks.found else [])],
        "rows": rows_of(fits[model]),
        "directed": seen.heading.clear,
        "velocity": [own[1:] for own in seen.heading.whole.along().values()],
        "axis": next(each.outcome for each in found.findings if each.kind == "axis") if fits[model].converged else "",
        "failed": list(checks.index[~checks["passed"] & ~checks["descriptive"]]),
        "reproduces": found.reproduces,
        "unconverged": [name for name, fit in fits.items() if not fit.converged],
        "seconds": time.process_time() - started,
    }
    return strict(run)


def kept_runs(study, function, tasks, cores):
    """The result of each task, from benchmarks/out if it is there."""
    path = Path(__file__).parent / "out" / f"{study}.jsonl"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    done = {tuple(key): run for key, run in map(json.loads, path.read_text().splitlines())}
    for key, run, error in run_tasks(function, {key: tasks[key] for key in tasks if key not in done}, cores=cores):
        if error:
            raise SystemExit(f"{key}: {error}")
        done[key] = run
        with path.open("a") as stream:
            print(json.dumps(strict([key, run])), file=stream)
    return {key: done[key] for key in tasks}


def experiment(task):
    """Simulate and judge one experiment."""
    name, seed, models = task
    if name in TRUTHS:
        return judged(prwv.simulate(**PAPER | TRUTHS[name], seed=1000 + seed), seed, models)
    tracks = scenes.scene(name, 1000 + seed, frames=80 if name == "slab" else 100)
    return judged(tracks, seed, models, **({"exposure": tracks.interval} if name == "blur" else {}))


def row(name, runs):
    """One line of the table."""
    if name in TRUTHS:
        b, spread = TRUTHS[name].get("b"), TRUTHS[name].get("speed_spread")
        true = PAPER["v0"], prwv.model.population.median_persistence(PAPER["tau_p"], b)
    else:
        b, spread, true = scenes.recipe(name).b, scenes.recipe(name).speed_sd, scenes.truth(name)[:2]
    answers = [(run["persistence_varies"], run["speed_varies"]) for run in runs]
    cells = [
        f"{name} | {len(runs)} | {answers.count((bool(b), bool(spread)))}",
        sum(bool(p and not b) or bool(s and not spread) for p, s in answers),
        sum(run["changes_in_time"] is True for run in runs),
    ]
    for quantity, value in zip(("v0", "median_persistence"), true, strict=True):
        rows = [run["rows"][quantity] for run in runs]
        bias = np.mean([each["median"] for each in rows]) / value - 1
        cells.append(f"{bias:+.1%}, {sum(each['low'] <= value <= each['high'] for each in rows)}")
    used = ", ".join(f"{term} {n}" for term, n in Counter(t for run in runs for t in run["corrected"]).most_common())
    cells += [
        sum(not run["failed"] for run in runs),
        sum(run["reproduces"] is True for run in runs),
        used or "–",
        sum(bool(run["unconverged"]) for run in runs),
    ]
    return "| " + " | ".join(map(str, [*cells, f"{np.mean([run['seconds'] for run in runs]):.0f}"])) + " |"


def direction_row(name, runs):
    """One line of the table on direction."""
    velocity = 0.0 if name in TRUTHS else scenes.truth(name).velocity[0]
    axes = Counter(run["axis"] for run in runs)
    cells = (
        name,
        sum(run["directed"] for run in runs),
        sum(run["velocity"][0][0] <= velocity <= run["velocity"][0][1] for run in runs),
        axes["own"],
        axes["shared"],
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    """Print a row for each scene."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="*", default=[*TRUTHS, *CHANGES, *MOVIES, *DIRECTIONS])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--models", nargs="+", help="in place of the default's")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    keys = [(name, seed) for seed in range(args.seeds) for name in args.scenes]
    study = "_".join(["verdicts", *(args.models or ())])
    done = kept_runs(study, experiment, {key: (*key, args.models) for key in keys}, args.cores)
    print(
        "| Scene | Runs | Both answers right | False claims | Changes | v0: bias, covered | Persistence: bias, covered "
        "| No check that bears on the estimates fails | Reproduces | Corrected for | Unconverged | CPU s |\n"
        + "|---" * 12
        + "|"
    )
    for name in args.scenes:
        print(row(name, [done[name, seed] for seed in range(args.seeds)]))
    print("\n| Scene | Directed | Velocity along x covered | Own axes | Shared axis |\n" + "|---" * 5 + "|")
    for name in args.scenes:
        print(direction_row(name, [done[name, seed] for seed in range(args.seeds)]))


if __name__ == "__main__":
    main()
