"""How often a treatment with no effect is called clear, by the number of replicates, their scatter and their wells.

python benchmarks/replicates.py dishes [--experiments 1024]
python benchmarks/replicates.py wells [--experiments 300]

`dishes` gives the model its dishes' values directly, with errors of 1.5%, as from some hundred cells. `wells` runs
`effects` on simulated tracks, with 15 cells x 30 frames in a well.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import prwv_infer as prwv
from prwv_infer.designs.design import Design, Reading
from prwv_infer.measurement.values import Group

ERROR, SCATTERS = 0.015, (0.05, 0.1, 0.2, 0.4)
PAIRINGS = {"Paired, days differ by 20%": (True, 0.2), "Paired, days alike": (True, 0), "Unpaired": (False, 0)}
# The plates, each condition's wells on a plate, and the scatter between wells and between a plate's conditions.
PLATES = ((1, 3, 0.2, 0), (1, 6, 0.2, 0), (2, 6, 0.2, 0), (2, 6, 0.1, 0.2), (3, 2, 0.2, 0.1), (3, 6, 0.1, 0.2))


def of_dishes(replicates, scatter, paired, days, count, seed=0):
    """The chance of a clear effect, and the median width of the intervals over that of Student's.

    An interval's width is independent of its middle, so each experiment counts with its chance of excluding zero.
    """
    dishes = [Group(name, str(day)) for name in "ab" for day in range(replicates)]
    design, sd = Design.of_conditions(dishes, "a", paired), np.hypot(scatter, ERROR)
    chances, widths = [], []
    for scores in stats.qmc.MultivariateNormalQMC(np.zeros(3 * replicates), seed=seed).random(count):
        day, *own = scores.reshape(3, replicates)
        values = days * day + sd * np.array(own)
        readings = {dish: Reading(value, ERROR) for dish, value in zip(dishes, values.ravel(), strict=True)}
        found = design.effects(design.model(readings))
        student = (stats.ttest_rel if paired else stats.ttest_ind)(*values).confidence_interval()
        widths.append((width := found.high[0] - found.low[0]) / np.ptp(student))
        chances.append(2 * special.ndtr(-width / 2 / (sd * np.sqrt(2 / replicates))))
    return np.mean(chances), np.median(widths)


def dishes(count):
    """Print both for 2, 3 and 4 replicates."""
    print(f"| Dishes | Replicates | {' | '.join(f'{x:.0%}' for x in SCATTERS)} |\n{'|---' * (2 + len(SCATTERS))}|")
    for name, pairing in PAIRINGS.items():
        for replicates in (2, 3, 4):
            cells = ("{:.1%}, ×{:.2f}".format(*of_dishes(replicates, x, *pairing, count)) for x in SCATTERS)
            print(f"| {name} | {replicates} | {' | '.join(cells)} |", flush=True)


def plated(plates, wells, of_wells, of_conditions, seed):
    """Two conditions that do not differ, on plates that differ by 20%."""
    rng, tables = np.random.default_rng(seed), []
    for plate in range(plates):
        level = 0.2 * rng.normal()
        for row, condition in zip("BC", ("control", "drug"), strict=True):
            for well, shift in enumerate(level + of_conditions * rng.normal() + of_wells * rng.normal(size=wells)):
                table = prwv.simulate(v0=1, tau_p=10, noise=0.3, cells=15, frames=30, dt=2, seed=rng).to_frame()
                table[["x [um]", "y [um]"]] *= np.exp(shift)
                tables.append(table.assign(condition=condition, replicate=f"plate {plate}", well=f"{row}{well + 1}"))
    return pd.concat(tables, ignore_index=True)


def wells(count):
    """Print the share of experiments with a clear effect on speed."""
    print("| Plates | Wells | Between wells | Between a plate's conditions | Clear |\n|---|---|---|---|---|")
    for row, layout in enumerate(PLATES):
        tables = (prwv.effects(prwv.read_tracks(plated(*layout, [row, seed]))).table for seed in range(count))
        clear = np.mean([table["clear"][table["quantity"] == "speed"].item() for table in tables])
        print("| {} | {} | {:.0%} | {:.0%} | {:.1%} |".format(*layout, clear), flush=True)


def main():
    """Run one study."""
    studies = {"dishes": (dishes, 1024), "wells": (wells, 300)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--experiments", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    study, count = studies[args.study]
    study(args.experiments or count)


if __name__ == "__main__":
    main()
