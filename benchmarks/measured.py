"""How well the measured quantities hold up.

python benchmarks/measured.py scenes             # bias and coverage of persistence
python benchmarks/measured.py halves FILE...     # how often random halves of a real condition are called different
"""

import argparse
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import scenes

import prwv_infer as prwv
from prwv_infer.designs.effects import estimate_effects
from prwv_infer.designs.question import Question
from prwv_infer.measurement.measuring import lags_for, measure
from prwv_infer.measurement.space import with_tiles
from prwv_infer.statistics.assay import Assay
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.targets import Target

SCENES = ("plain", "outliers", "swaps", "dead", "blur", "shake", "drift", "pixels", "clicks")
SPLITS = 20


def on_scenes(seeds):
    """Print a row for each scene."""
    print("| Scene | Bias | Sd | Covered |\n|---|---|---|---|")
    for name in SCENES:
        true = scenes.truth(name).persistence
        rows = [prwv.measure(scenes.scene(name, 1000 + seed)).iloc[1] for seed in range(seeds)]
        errors = np.array([row["value"] / true - 1 for row in rows])
        covered = sum(row["low"] <= true <= row["high"] for row in rows)
        print(f"| `{name}` | {errors.mean():+.1%} | {errors.std(ddof=1):.1%} | {covered} |", flush=True)


def split(tracks, share, rng, about_middle):
    """The effects between two random halves as single dishes, of which one keeps only a `share` of its cells.

    With `about_middle`, every movie has a target, which is the line across the middle of the tracks.
    """
    order, half = rng.permutation(len(tracks)), len(tracks) // 2
    parts = {"a": order[:half], "b": order[half:][: round(share * (len(tracks) - half))]}
    # The replicates become movies, so that each keeps its own velocity and frame interval.
    movies = np.array(tracks.movies()[1])[tracks.movies()[0]]
    tracks = replace(tracks, labels=tracks.labels[["track"]].assign(movie=movies))
    parts = {name: tracks.select(np.sort(cells)) for name, cells in parts.items()}
    middle = Target((float(np.median(tracks.positions[:, 0])), 0.0), (1.0, 0.0))
    assay = Assay(targets=dict.fromkeys(movies, middle) if about_middle else None)
    lags = lags_for(tracks, [(own, assay) for own in parts.values()], None, None)
    moves = {name: with_tiles(Moves(own, lags.interval, lags.drawn, assay)) for name, own in parts.items()}
    measured = measure(moves, lags)[0]
    sides = np.where(np.isin(np.arange(len(tracks)), order[:half]), "a", "b")
    question = Question(replace(tracks, labels=tracks.labels.assign(condition=sides)), "a", [], True)
    return estimate_effects(question, measured).effects


def on_halves(files, about_middle):
    """Print the share of the splits in which each quantity is called different."""
    rng, clear, given, splits = np.random.default_rng(1), Counter(), Counter(), 0
    for path in files:
        every = prwv.read_tracks(path)
        for tracks in (every.select(condition=name) for name in every.conditions):
            splits += SPLITS
            for share in (1, 1 / 3):
                for row in (row for _ in range(SPLITS) for row in split(tracks, share, rng, about_middle)):
                    clear[share, row.quantity] += row.clear
                    given[share, row.quantity] += np.isfinite(row.low)
    print(f"{splits} splits of each kind. In brackets is the number that gave an interval.\n")
    print("| Quantity | Equal halves | One side keeps a third |\n|---|---|---|")
    for name in dict.fromkeys(name for _, name in given):
        cells = (
            f"{clear[share, name] / max(given[share, name], 1):.1%} ({given[share, name]})" for share in (1, 1 / 3)
        )
        print(f"| {name} | {' | '.join(cells)} |")


def main():
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("scenes", "halves"))
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--about-middle", action="store_true", help="give every movie a target")
    args = parser.parse_args()
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    on_scenes(args.seeds) if args.study == "scenes" else on_halves(args.files, args.about_middle)


if __name__ == "__main__":
    main()
