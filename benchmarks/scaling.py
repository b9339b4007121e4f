"""The wait for `prwv fit` and its peak memory. Run it with nothing else running, on Linux or macOS.

python benchmarks/scaling.py wait                       # the demo: warm, cold, uneven times, pauses
python benchmarks/scaling.py growth                     # ten times the cells, and ten times the frames
python benchmarks/scaling.py files FILE...              # your own files
python benchmarks/scaling.py measure FILE...            # prwv measure, also on ten copies of the cells
python benchmarks/scaling.py files FILE... --against CHECKOUT    # each also by another commit
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scan_baseline import in_own_process
from scenes import scene

import prwv_infer as prwv

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "data" / "simulated_prw_v.csv"
TRUTH = {"v0": 3.7, "tau_p": 9.49, "b": 2, "noise": 0.5, "dt": 2, "seed": 1}


def timed(label, file, *options, checkout=ROOT, cold=False, job=("fit", "--seed=1")):
    """Print the time and the peak memory of the command, as it is in `checkout`."""
    os.environ["PYTHONPATH"] = str(checkout)
    command = [sys.executable, "-P", "-c", "import sys, prwv_infer.cli as cli; sys.exit(cli.main())", *job, file]
    with tempfile.TemporaryDirectory() as folder:
        _, seconds, memory = in_own_process([*command, f"--out={folder}/out", *options], folder, cold)
    print(f"| {label} | {seconds:.1f} s | {memory:.0f} MB |", flush=True)


def main():
    """Print a row for each run."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("wait", "growth", "files", "measure"))
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--against", type=Path, help="a checkout whose caches are warm")
    args = parser.parse_args()
    print("| Run | Wait | Peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:

        def written(table):
            table.to_csv(path := Path(folder, "tracks.csv"), index=False)
            return path

        if args.study == "growth":
            for cells, frames in ((100, 100), (1000, 100), (100, 1000)):
                timed(f"{cells} × {frames}", written(prwv.simulate(**TRUTH, cells=cells, frames=frames).to_frame()))
        for file in args.files if args.study == "measure" else ():
            timed(file.name, file, job=["measure"])
            table = prwv.read_tracks(file).to_frame()
            copies = pd.concat(table.assign(track=table["track"] + f" {copy}") for copy in range(10))
            timed("Ten times the cells", written(copies), job=["measure"])
        for file in {"wait": [DEMO], "files": args.files}.get(args.study, ()):
            timed(file.name, file)
            if args.against:
                timed(f"{file.name}, the other commit", file, checkout=args.against)
        if args.study == "wait":
            timed("The first run after installing", DEMO, cold=True)
            table = prwv.read_tracks(DEMO).to_frame()
            late = np.random.default_rng(1).normal(0, 0.003 / 60, table["frame"].max() + 1)
            timed("Times uneven by 3 ms", written(table.assign(**{"t [min]": table["t [min]"] + late[table["frame"]]})))
            timed("Pauses, and b = 2", written(scene("pauses+b2", 1).to_frame()))


if __name__ == "__main__":
    main()
