"""prwv validate: fit simulated experiments, and test the fits against the known truth."""

import argparse
import os
from pathlib import Path
from typing import Any

from prwv_infer.cli import parameters, reading, values
from prwv_infer.errors import InputError

_PASSED_ON = ("cells", "frames", "dims", "missing", "experiments", "likelihood", "seed", "draws", "sampler", "cores")
_OUTPUTS = ("validation.json", "validation.png", "experiments.csv", "estimates.csv")
_SAVED = "trials"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Options of the command: a design from files or from numbers, true values if any, and the fits' settings."""
    parser.epilog = (
        "FILE gives the design: tracks, or a saved fit (.nc), whose estimates are then the truth. "
        "Exit status 3 means that the validation failed. Example: prwv validate --model prw-v --cells 30 --frames 30"
    )
    parser.add_argument("--model", metavar="NAME", help="model to fit (default: the one the truth implies, or prw-v)")
    parser.add_argument(
        "--rivals", type=values.names, default=[], metavar="A,B", help="also fit these, and count the winners"
    )
    parser.add_argument("--experiments", type=int, metavar="N", help="number of simulated experiments (default 100)")
    parser.add_argument(
        "--assume", type=values.fixed_value, action="append", metavar="NAME=X", help="fix a parameter in the fits alone"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("prwv-validation"), metavar="DIR", help="for tables and plot (prwv-validation)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a finished validation; others just resume")
    design = parser.add_argument_group("design", "Without FILE; --dt then sets the frame interval (default 2 min).")
    design.add_argument("--cells", type=int, metavar="N", help="number of tracks (default 30)")
    design.add_argument("--frames", type=int, metavar="N", help="points per track (default 30)")
    design.add_argument("--dims", type=int, choices=(1, 2, 3), help="number of axes (default 2)")
    design.add_argument("--missing", type=float, metavar="X", help="fraction of frames missed, as in 0.2")
    about = "Give at least --v0 and --tau-p for a recovery. Without any, truths are drawn from the priors."
    parameters.add_arguments(parser, "truth", about)
    fits = parser.add_argument_group("fits")
    repeated: dict[str, Any] = {"dest": "given", "action": "append", "default": []}
    fits.add_argument(
        "--fix", type=values.fixed_value, metavar="NAME=X", help="as in prwv fit; drawn truths follow it", **repeated
    )
    fits.add_argument("--prior", type=values.prior, metavar="NAME=LAW", help="likewise", **repeated)
    fits.add_argument("--likelihood", metavar="NAME", help="tracks (default), msd or displacements")
    fits.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result")
    fits.add_argument("--draws", type=int, metavar="N", help="draws for each of 4 chains (default 1000)")
    fits.add_argument("--sampler", metavar="NAME", help="auto (default), integrated or nuts")
    fits.add_argument("--cores", type=int, metavar="N", help="local cores to use (default: all)")
    fits.add_argument("--scheduler", metavar="ADDRESS", help="run the fits on this Dask scheduler instead")
    reading.add_arguments(parser, required=False, dims=False)
    parser.add_argument("--condition", metavar="NAME", help="take the design from this condition of FILE")


def _source(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `validate` for the truth and for where the design comes from."""
    from prwv_infer.inference.result import load

    truth = parameters.given(args) or None
    saved = [name for name in args.files if name.lower().endswith(".nc")]
    if args.files and not saved:
        return {"truth": truth, "like": reading.read(args).select(condition=args.condition)}
    unused = [name for name in (*reading._READING, *reading._FILTERS, "column", "condition") if name != "dt"]
    if stray := [name for name in unused if getattr(args, name) not in (None, False)]:
        raise InputError(
            f"--{stray[0].replace('_', '-')} applies to a file of tracks, and none is given. Leave it out."
        )
    if saved and (len(args.files) > 1 or truth):
        raise InputError("A saved fit sets the truth. Give it without other files or true values.")
    pilot = load(saved[0]) if saved else None
    dt = args.dt and parameters.interval(args.dt, pilot.units.time if pilot else "min")
    return {"truth": pilot or truth, "dt": dt}


def run(args: argparse.Namespace) -> int:
    """Validate, print the verdict and write the tables and the plot."""
    from matplotlib.figure import Figure

    from prwv_infer.analysis.validation import validate
    from prwv_infer.files import atomic, require_replaceable, withdrawn, write_csv, write_json

    source = _source(args)
    summary, picture, experiments, estimates = outputs = [args.out / name for name in _OUTPUTS]
    # The summary is written last, so any other output beside saved experiments is from a run that was stopped.
    protected = [summary] if os.path.isdir(args.out / _SAVED) else outputs
    if not args.overwrite and (taken := next(filter(os.path.exists, protected), None)):
        raise InputError(f"{taken} already exists. Choose another folder with --out, or pass --overwrite.")
    require_replaceable(outputs)
    result = validate(
        args.model,
        rivals=args.rivals,
        priors=dict(args.given) or None,
        assume=dict(args.assume or ()),
        executor=args.scheduler,
        out=args.out / _SAVED,
        **source,
        **{name: value for name in _PASSED_ON if (value := getattr(args, name)) is not None},
    )
    content = {
        "format": 1,
        "passed": result.passed,
        "text": " ".join(result.sentences),
        "seed": result.seed,
        "quantities": result.table.to_dict("index"),
        "status": result.experiments["status"].value_counts().to_dict(),
        "picked": result.picked,
        "priors": result.priors and result.priors.to_json(),
    }
    with withdrawn(outputs):
        with atomic(picture) as scratch:
            result.plot(Figure(layout="constrained")).savefig(scratch, dpi=150)
        write_csv(result.experiments.reset_index(), experiments)
        write_csv(result.estimates, estimates)
        write_json(content, summary)
    print(result)
    print(f"\nWrote validation.json, validation.png, experiments.csv and estimates.csv to {args.out}.")
    return 0 if result.passed else 3
