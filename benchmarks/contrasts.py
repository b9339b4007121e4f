"""How often contrasts find an effect that is not there, and one that is.

    python benchmarks/contrasts.py [--null 100] [--halved 20] [--model prw-v] [--cores N]

Each experiment has a control and a treatment, each with 3 replicates of 40 cells x 60 frames. Every replicate's speed
is off by its own random 15%. The treatment either does nothing or halves the persistence. The cells follow PRW-V at
b = 2, unless the model has one persistence for all: then they follow PRW, which is quicker to fit.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import stats

import prwv_infer as prwv
from prwv_infer.analysis import contrasts
from prwv_infer.assessment.ratios import Replicate
from prwv_infer.running.jobs import Job, options_by_model, run_jobs
from prwv_infer.running.workers import run_tasks, task_seed

DESIGNS = {"paired": True, "unpaired": False}


def experiment(factor: float, spread: float, b: float | None, seed: int) -> prwv.Tracks:
    rng = np.random.default_rng(seed)
    tables = [
        prwv.simulate(
            v0=3.7 * np.exp(spread * rng.normal()), tau_p=tau_p, b=b, cells=40, frames=60, dt=2, noise=0.5, seed=rng
        )
        .to_frame()
        .assign(condition=condition, replicate=f"day {day}")
        for condition, tau_p in (("control", 16.0), ("treated", 16.0 * factor))
        for day in (1, 2, 3)
    ]
    return prwv.read_tracks(pd.concat(tables))


def pooled_t_test(tracks: prwv.Tracks) -> float:
    """The usual analysis: Welch's test on each cell's mean speed from frame to frame."""
    cell, duration, step = tracks.steps()
    speed = np.bincount(cell, np.linalg.norm(step, axis=1)) / np.bincount(cell, duration)
    treated = (tracks.labels["condition"] == "treated").to_numpy()
    return stats.ttest_ind(speed[treated], speed[~treated], equal_var=False).pvalue


def analysed(task: tuple[float, float, str, int]) -> list[dict]:
    """The steps of `prwv.contrast`, but with no predictive checks, and with both designs from one set of fits."""
    factor, spread, name, seed = task
    started, model = time.process_time(), prwv.Model.named(name)
    tracks = experiment(factor, spread, 2 if model.persistence_varies else None, seed)
    options = options_by_model(model, {"draws": 500})[model]
    dishes = (
        item for name in tracks.conditions for item in contrasts.dishes_of(name, tracks.select(condition=name)).items()
    )
    jobs = {dish: Job(own, model, options, task_seed(seed, dish[:2])) for dish, own in dishes}
    replicates = {outcome.key: Replicate.of(outcome.value) for outcome, _ in run_jobs(jobs, cores=1)}
    rows = []
    for label, paired in DESIGNS.items():
        result = contrasts.assemble(
            replicates, "control", model=model, units=tracks.units, seed=seed, paired=paired
        ).contrast
        table = result.table.set_index("parameter")
        speed, persistence = table.loc["v0"], table.loc["median_persistence"]
        rows.append(
            {
                "treatment": "none" if factor == 1 else "halves persistence",
                "design": label,
                "experiments": 1,
                "all fits converged": table["converged"].all(),
                "v0 interval excludes 1": not speed.low <= 1 <= speed.high,
                "pooled t-test on speed, p < 0.05": pooled_t_test(tracks) < 0.05,
                "persistence interval holds the truth": persistence.low <= factor <= persistence.high,
                "attributed to persistence alone": result.changes["treated"] == "persistence",
            }
        )
    return [row | {"seconds": (time.process_time() - started) / len(rows)} for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--null", type=int, default=100, help="experiments with no effect")
    parser.add_argument("--halved", type=int, default=20, help="experiments with halved persistence")
    parser.add_argument("--spread", type=float, default=0.15, help="sd of log speed between replicates")
    parser.add_argument("--model", default="prw-v")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    tasks = {
        (factor, i): (factor, args.spread, args.model, task_seed(args.seed, factor, i))
        for factor, count in ((1.0, args.null), (0.5, args.halved))
        for i in range(count)
    }
    rows = []
    for key, value, error in run_tasks(analysed, tasks, cores=args.cores):
        if error:
            raise SystemExit(f"Experiment {key} failed: {error}")
        rows += value
    table = pd.DataFrame(rows)
    counts = table.drop(columns="seconds").groupby(["treatment", "design"]).sum().reset_index()
    for line in (counts.columns, ["---"] * counts.shape[1], *counts.to_numpy()):
        print("| " + " | ".join(map(str, line)) + " |")
    print(
        f"\nFitted with {args.model}; replicates vary by {args.spread:.0%}; {table['seconds'].sum():.0f} CPU seconds."
    )


if __name__ == "__main__":
    main()
