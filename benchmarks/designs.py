"""How often the effects of a design hold the truth, and what a screen lists.

python benchmarks/designs.py coverage [--experiments 200] [--scatter 0.05]
python benchmarks/designs.py doses [--experiments 20]
python benchmarks/designs.py screens [--experiments 20] [--scatter 0.05]

A dish has 30 cells x 40 frames. Its speed and its persistence are each off by its day's 20% and by its own `scatter`.
A treatment stretches the tracks, noise and all, so it multiplies speed and displacement by a known factor.
"""

import argparse
import itertools
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import prwv_infer as prwv

DAYS = 0.2
DOSES = (0, 0.1, 0.3, 1, 3, 10, 30, 100)
HALF_DOSE, LARGEST_RATIO = 2.0, 0.4
UNBALANCED = {("WT", "none"): "abcd", ("KO", "none"): "abe", ("WT", "drug"): "bce", ("KO", "drug"): "ad"}


def experiment(dishes, scatter, seed, cells=30, frames=40):
    """The table of some dishes, each given as its labels with a `replicate` and the `factor` on its speed."""
    rng, days, tables = np.random.default_rng(seed), {}, []
    for labels in map(dict, dishes):
        day = days.setdefault(labels.get("replicate"), DAYS * rng.normal(size=2))
        speed, persistence = np.exp(day + scatter * rng.normal(size=2))
        table = prwv.simulate(v0=1, tau_p=10 * persistence, noise=0.3, cells=cells, frames=frames, dt=2, seed=rng)
        table = table.to_frame()
        table[["x [um]", "y [um]"]] *= speed * labels.pop("factor")
        tables.append(table.assign(**labels))
    return pd.concat(tables, ignore_index=True)


def paired():
    """The dishes, the formula, and each term's true ratio."""
    factors = {"control": 1, "drug": 0.7}
    dishes = [{"condition": name, "replicate": day, "factor": factors[name]} for name in factors for day in "abcd"]
    return dishes, None, {"drug": 0.7}


def unbalanced():
    """Twelve dishes on five days, none of which has all four combinations."""
    factors = {("WT", "none"): 1, ("KO", "none"): 0.8, ("WT", "drug"): 1.5, ("KO", "drug"): 0.8 * 1.5 * 0.7}
    dishes = [
        {"genotype": key[0], "treatment": key[1], "replicate": day, "factor": factors[key]}
        for key, days in UNBALANCED.items()
        for day in days
    ]
    truth = {"genotype[KO]": 0.8, "treatment[drug]": 1.5, "genotype[KO]:treatment[drug]": 0.7}
    return dishes, "genotype * treatment", truth


def trend():
    """Twelve donors, with a dish each, on four days."""
    ages = zip(range(20, 80, 5), itertools.cycle("abcd"))
    dishes = [{"condition": f"donor {age}", "age": age, "replicate": day, "factor": 0.99**age} for age, day in ages]
    return dishes, "age", {"age": 0.99}


def dose_series(response=lambda dose: 1 + (LARGEST_RATIO - 1) * dose / (dose + HALF_DOSE), doses=DOSES, days="abc"):
    """The dishes of each dose on each day."""
    return [{"dose": dose, "replicate": day, "factor": response(dose)} for dose in doses for day in days]


def plate(hit):
    """A reference and 23 other single wells, of which one is `hit` times as fast."""
    names = ["DMSO", *(f"{'ABCD'[well // 6]}{well % 6 + 1}" for well in range(1, 24))]
    return [{"condition": name, "factor": hit if name == "B3" else 1} for name in names]


def coverage(count, scatter):
    """Print the share of 95% intervals that hold the truth, over the experiments and their terms."""
    print("| Design | Speed | Persistence | Displacement | Velocity |\n|---|---|---|---|---|")
    for make in (paired, unbalanced, trend):
        (dishes, design, truth), rows = make(), []
        for seed in range(count):
            table = prwv.effects(prwv.read_tracks(experiment(dishes, scatter, seed)), design).table.dropna()
            table = table[table["quantity"].str.match("speed|persistence|displacement|velocity")]
            true = table["term"].map(truth).mask(table["quantity"] == "persistence", 1)
            true = true.mask(table["scale"] == "difference", 0)
            rows.append(table.assign(covered=true.between(table["low"], table["high"])))
        table = pd.concat(rows)
        kinds = table.groupby(table["quantity"].str.split("_").str[0], sort=False)["covered"]
        print(f"| {make.__name__} | {' | '.join(f'{x.mean():.1%} of {len(x)}' for _, x in kinds)} |", flush=True)


def doses(count, scatter):
    """Print what becomes of a true curve, and of responses that have no half dose."""
    shapes = {
        "Log-logistic": dose_series(),
        "No effect": dose_series(lambda dose: 1),
        "In proportion to the dose": dose_series(lambda dose: 1 + dose / 100),
        "In proportion to its logarithm": dose_series(lambda dose: 1 + 0.15 * np.log1p(10 * dose)),
        "Up and then down": dose_series(lambda dose: 1 + np.exp(-(np.log((dose + 1e-9) / 3) ** 2) / 4)),
    }
    for name, dishes in shapes.items():
        tally = Counter()
        for seed in range(count):
            found = prwv.effects(prwv.read_tracks(experiment(dishes, scatter, seed)), dose="dose")
            row = found.dose_response.iloc[0]
            tally[row["outcome"]] += 1
            if name == "Log-logistic":
                tally["half dose covered"] += int(row["half_dose_low"] <= HALF_DOSE <= row["half_dose_high"])
                tally["ratio covered"] += int(row["largest_ratio_low"] <= LARGEST_RATIO <= row["largest_ratio_high"])
        print(f"{name}: {dict(tally)}", flush=True)


def screens(count, scatter):
    """Print how many screens list a well that has no effect, and how many rank a true hit first."""
    tally = Counter()
    for seed in range(count):
        null = prwv.effects(prwv.read_tracks(experiment(plate(1), scatter, seed))).table
        found = prwv.effects(prwv.read_tracks(experiment(plate(2), scatter, 1000 + seed))).table.query("clear")
        tally["with no hit, list any"] += int(null["clear"].any())
        tally["with a hit, rank it first"] += list(found["term"][:1]) == ["B3"]
        tally["with a hit, list another"] += int((found["term"] != "B3").any())
    print(f"Of {count} screens with a scatter of {scatter:.0%}: {dict(tally)}")


def main():
    """Run one study."""
    studies = {"coverage": coverage, "doses": doses, "screens": screens}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--experiments", type=int)
    parser.add_argument("--scatter", type=float, default=0.05)
    args = parser.parse_args()
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    studies[args.study](args.experiments or (200 if args.study == "coverage" else 20), args.scatter)


if __name__ == "__main__":
    main()
