"""How long prwv measure keeps its user waiting, beside an earlier commit.

python benchmarks/waiting.py 044ca62 FILE...    # --plate adds one of 384 simulated wells
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import prwv_infer as prwv

ROOT = Path(__file__).parents[1]
MAIN = "import sys, prwv_infer.cli as cli; sys.exit(cli.main())"


def plate(path):
    """16 wells of a control, one of a hit, and 367 of no effect, each with 30 cells of 30 frames."""
    walk = {"tau_p": 10, "noise": 0.3, "cells": 30, "frames": 30, "dt": 2}
    wells = (prwv.simulate(v0=2 if well == 100 else 1, **walk, seed=well).to_frame() for well in range(384))
    names = ["DMSO" if well < 16 else f"compound {well}" for well in range(384)]
    pd.concat(x.assign(condition=names[at], replicate=f"well {at}") for at, x in enumerate(wells)).to_csv(
        path, index=False
    )
    return path


def started(package, file, scratch):
    """The command, as the `package` in some folder runs it."""
    command = [sys.executable, "-P", "-c", MAIN, "measure", file, "--out", scratch / "out", "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(package)}
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)


def waited(*arguments):
    """Seconds until the answer, and until the end."""
    began, run = time.perf_counter(), started(*arguments)
    run.stdout.readline()
    answered = time.perf_counter()
    run.communicate()
    assert run.returncode == 0
    return answered - began, time.perf_counter() - began


def memory(*arguments):
    """The most GB that all its processes hold together, with what they share counted once. Watching slows it."""
    run, most = started(*arguments), 0
    while run.poll() is None:
        with contextlib.suppress(psutil.Error):
            most = max(most, sum(each.memory_full_info().pss for each in (run, *run.children())))
        time.sleep(0.05)
    return most / 1e9


def main():
    """Print the medians of runs that take turns, after one of each has warmed the caches."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plate", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (earlier := Path(name, "earlier")).mkdir()
        archive = subprocess.run(
            ["git", "archive", args.commit, "prwv_infer"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x"], cwd=earlier, input=archive.stdout, check=True)
        files, scratch = [*args.files, *([plate(Path(name, "384 wells.csv"))] if args.plate else [])], Path(name)
        for package in (ROOT, earlier):
            waited(package, files[0], scratch)
        print(f"| File | Answer (s) | Finished (s) | Memory (GB) | Finished at {args.commit} (s) | Shares of that |")
        print("|---|---|---|---|---|---|")
        for file in files:
            runs = [[waited(package, file, scratch) for package in (ROOT, earlier)] for _ in range(args.repeats)]
            ((answer, whole), (_, before)), held = np.median(runs, axis=0), memory(ROOT, file, scratch)
            shares = f"{answer / before:.2f}, {whole / before:.2f}"
            print(f"| {file.name} | {answer:.1f} | {whole:.1f} | {held:.2f} | {before:.1f} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
