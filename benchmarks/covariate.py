"""The recipe of docs/pymc.md for a covariate on persistence: its time, and whether it recovers a slope.

    python benchmarks/covariate.py [--experiments 1] [--integrated]

There are 11 donors of 8 cells x 100 points. Persistence falls by 10% a decade, and differs by 15% between donors and by
40% between cells. Speed differs by 30% between cells. The recipe is read from the manual, so it is what is timed.
"""

import argparse
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd

import prwv_infer as prwv

SLOPE = -0.1
AGES = (2, 3, 9, 11, 16, 29, 35, 45, 65, 85, 92)
MANUAL = Path(__file__).parents[1] / "docs" / "pymc.md"


def donors(seed, cells=8, frames=100):
    """Tracks whose table has the columns `donor` and `age`."""
    rng, tables = np.random.default_rng(seed), []
    for donor, age in enumerate(AGES):
        typical = 30 * np.exp(SLOPE * (age - 40) / 10 + 0.15 * rng.normal())
        laws = {"tau_p": typical, "persistence_spread": 0.4, "v0": 0.5, "speed_spread": 0.3}
        tracks = prwv.simulate(**laws, noise=0.5, cells=cells, frames=frames, dt=3, seed=rng)
        tables.append(tracks.to_frame().assign(condition=f"donor {donor}", age=age))
    return prwv.read_tracks(pd.concat(tables))


def main():
    """Run the recipe on each experiment."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--experiments", type=int, default=1)
    parser.add_argument("--integrated", action="store_true", help="the recipe with PopulationWalk")
    args = parser.parse_args()
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    code = blocks[0].replace('prwv.read_tracks("tracks.csv")', "given")
    if args.integrated:
        code = code.partition("with pm.Model")[0] + next(block for block in blocks if "PopulationWalk(" in block)
    for seed in range(args.experiments):
        started, names = time.perf_counter(), {"given": donors(seed)}
        exec(code.replace("chains=4", f"chains=4, random_seed={seed}, progressbar=False"), names)
        seconds, idata = time.perf_counter() - started, names["idata"]
        low, median, high = np.quantile(idata["posterior"]["slope"], [0.025, 0.5, 0.975])
        summary = names["az"].summary(idata, round_to="none")
        print(
            f"{seconds:.0f} s; slope {median:.3f} ({low:.3f} to {high:.3f}) for a true {SLOPE}; largest R-hat "
            f"{summary['r_hat'].max():.3f}; least ESS {summary['ess_bulk'].min():.0f}; "
            f"{int(idata['sample_stats']['diverging'].sum())} divergences; "
            f"{float(idata['sample_stats']['n_steps'].mean()):.0f} gradients a draw",
            flush=True,
        )


if __name__ == "__main__":
    main()
