"""Changes between phases, half times, and false alarms on steady cells, in simulated experiments.

python benchmarks/phases.py changes [--experiments 100]
python benchmarks/phases.py steady [--experiments 100]

Each experiment has a control and a drug on 3 days. The cells come from `scenes.py`.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import scenes
from parameters import each_of

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.measurement.course import not_steady
from prwv_infer.measurement.inspection import Inspection
from prwv_infer.statistics.moves import Moves

SWITCH, END, HALF_TIME, LEFT, TIRING = 60.0, 160.0, 10.0, 0.4, 600.0
BETWEEN_DAYS, BETWEEN_DISHES = 0.2, 0.05  # Of log speed, and the second also of a dish's log change.
STEADY = ("plain", "speeds+b2", "pauses", "bursts", "shake", "wander", "slab", "dead+drift")


def paced(tracks, pace):
    """The tracks with each step multiplied by `pace` of the time in its middle."""
    steps = np.diff(tracks.positions, axis=0, prepend=0) * pace(tracks.t - tracks.interval / 2)[:, None]
    steps[tracks.offsets[:-1]] = 0
    return replace(tracks, positions=pd.DataFrame(steps).groupby(tracks.cell).cumsum().to_numpy())


def experiment(seed, dish):
    """Three days of both conditions, given a function of a condition, a seed and a speed that makes a dish."""
    rng, parts = np.random.default_rng(seed), []
    for day, size in enumerate(np.exp(BETWEEN_DAYS * rng.normal(size=3))):
        for name in ("control", "drug"):
            tracks = dish(name, int(rng.integers(2**31)), size * np.exp(BETWEEN_DISHES * rng.normal()))
            parts.append(tracks.to_frame().assign(condition=name, replicate=f"day {day}"))
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    return prwv.read_tracks(pd.concat(parts))


def response(t):
    """The factor on the speed of treated cells."""
    return LEFT + (1 - LEFT) * 0.5 ** (np.maximum(t - SWITCH, 0) / HALF_TIME)


def one_change(seed):
    """Whether the intervals of the change against the reference and of the half time cover, and both estimates."""

    def dish(name, seed, speed):
        own = np.exp(BETWEEN_DISHES * np.random.default_rng([seed, 1]).normal())

        def pace(t):
            return np.exp(-t / TIRING) * own ** (t > SWITCH) * (response(t) if name == "drug" else 1)

        return paced(scenes.scene("speeds", seed, cells=30, frames=81, v0=speed, noise=0.1), pace)

    found = Experiment.of(experiment(seed, dish), Options(phases={"before": 0, "after": SWITCH}))
    t = np.arange(SWITCH + 1, END, 2)
    truth = np.average(response(t), weights=np.exp(-t / TIRING))
    change = next(each for each in found.phases[1].relative if each.quantity == "speed")
    half = next(x for x in found.responses if (x.condition, x.quantity) == ("drug", "speed")).half_time
    return change.low < truth < change.high, half.low < HALF_TIME < half.high, change.estimate / truth, half.median


def one_steady(task):
    """Whether an experiment of steady cells is called unsteady."""

    def dish(name, seed, speed):
        return scenes.scene(task[0], seed, cells=30, frames=80, v0=speed * scenes.recipe(task[0]).v0)

    parts = experiment(task[1], dish)._by_condition()
    steps = {name: Moves(own, own.interval, 1) for name, own in parts.items()}
    return any(not_steady(steps, {name: Inspection(own) for name, own in parts.items()}))


def main():
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("changes", "steady"))
    parser.add_argument("--experiments", type=int, default=100)
    args = parser.parse_args()
    if args.study == "changes":
        covers, half_covers, errors, halves = np.transpose(each_of(one_change, range(args.experiments)))
        print(f"The change is covered {covers.sum():.0f} times, and is {np.median(errors):.3f} of the truth.")
        print(f"The half time is resolved {np.isfinite(halves).sum()} times and covered {half_covers.sum():.0f}.")
        print(f"Its median is {np.nanmedian(halves):.1f}.")
        return
    for name in STEADY:
        print(name, sum(each_of(one_steady, [(name, seed) for seed in range(args.experiments)])), flush=True)


if __name__ == "__main__":
    main()
