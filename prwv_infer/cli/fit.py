"""prwv fit: from files of tracks to a verdict, tables and a report."""

import argparse
from pathlib import Path
from typing import Any

from prwv_infer.cli import reading, values
from prwv_infer.errors import InputError
from prwv_infer.model import NAMED, TERMS
from prwv_infer.words import command_line

# The options that `analyse` takes under the same names.
SHARED = (
    *("out", "overwrite", "interval", "window", "direction", "reference", "design", "dose", "phases"),
    *("towards", "quantities"),
)
_PASSED_ON = (
    *(*SHARED, "models", "terms", "without", "exposure", "seed", "cores"),
    *("likelihood", "draws", "chains", "sampler", "lags", "form", "kind", "cells", "duration", "all_cells"),
)


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `prwv measure` has too."""
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, default=Path("prwv-results"), metavar="DIR", help="folder (default: prwv-results)")
    add("--overwrite", action="store_true", help="replace finished results there; an interrupted run just resumes")
    add = parser.add_argument_group("measuring").add_argument
    add(
        "--interval",
        metavar="TIME",
        help="time over which a step is taken (default: the shortest that all movies share)",
    )
    add(
        "--window",
        type=lambda text: text.split(","),
        metavar="FIRST,LAST",
        help="lags for persistence, as in 4min,20min; displacement is over the last (default: from the tracks)",
    )
    add(
        "--towards",
        metavar="TARGET",
        help="a source or a wound: a point as in 512,380, a line as in x=1340 or 0,800,1000,930, or gap to find it",
    )
    add("--quantities", metavar="NAME,...", help="those that lead the answer, as in speed,alignment; all are saved")
    add = parser.add_argument_group("conditions").add_argument
    add("--design", metavar="FORMULA", help='effects of further columns, as in "genotype * field" or age')
    add("--dose", metavar="COLUMN", help="fit a log-logistic curve to the doses in this column, one for each drug")
    add("--phases", metavar="NAME=START,...", help="stretches of the movies, as in before=0,after=60min")
    add("--reference", metavar="CONDITION", help="what to compare with (default: the control, or else the first)")
    add(
        "--direction",
        metavar="ANGLE",
        help="where the stimulus lies: degrees from +x towards +y, or a vector as in 0,1",
    )
    add("--unpaired", action="store_true", help="replicates with equal labels have nothing in common")
    reading.add_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.epilog = (
        'Example: prwv fit spots.csv --dt "2 min" --pixel-size 0.65um --out results. Exit status: 0 done; 2 bad input; '
        "3 results were written, but a fit failed or did not converge."
    )
    add_shared_arguments(parser)
    add = parser.add_argument_group("models").add_argument
    add(
        "--models",
        type=values.names,
        action="extend",
        metavar="NAME,...",
        help=f"{', '.join(NAMED)}, with any +TERM (default: prw, prw-v and full, with the corrections that are needed)",
    )
    add(
        "--with",
        dest="terms",
        type=values.names,
        action="extend",
        default=[],
        metavar="TERM,...",
        help=f"add terms to every model that can take them: {', '.join(TERMS)}",
    )
    add(
        "--without",
        type=values.names,
        action="extend",
        default=[],
        metavar="CORRECTION,...",
        help="corrections not to make: interval, flow, stage, pixels, z-noise, stuck, drift, in-view",
    )
    add("--all-cells", action="store_true", help="fit all the tracks of a large experiment, and not a sample")
    add("--exposure", metavar="TIME", help="how long each frame is exposed, as in 500ms; corrects for blur")
    repeated: dict[str, Any] = {"dest": "given", "action": "append", "default": []}
    add(
        "--fix",
        type=values.fixed_value,
        metavar="NAME=VALUE",
        help="fix a parameter, in the results' units",
        **repeated,
    )
    add("--b", type=lambda text: values.fixed_value(f"b={text}"), metavar="X", help="the same as --fix b=X", **repeated)
    add(
        "--noise",
        type=lambda text: values.fixed_value(f"noise={text}"),
        metavar="X",
        help="the same as --fix noise=X",
        **repeated,
    )
    add("--prior", type=values.prior, metavar="NAME=LAW", help="as in 'v0=LogNormal(mu=1, sigma=0.5)'", **repeated)
    add = parser.add_argument_group("fitting summaries of the tracks, with prw and prw-v").add_argument
    add(
        "--likelihood",
        choices=("tracks", "msd", "displacements", "autocorrelation"),
        default="tracks",
        help="default: tracks (exact)",
    )
    add("--lags", type=values.numbers, metavar="X,...", help="lags to fit, in the results' unit of time")
    add("--form", choices=("exact", "late-time"), help="law of the displacements (default: exact)")
    add("--kind", choices=("distance", "component"), help="which displacements (default: distance)")
    add("--cells", type=int, metavar="N", help="if FILE is an MSD curve (columns lag, msd): the cells behind it")
    add("--duration", type=float, metavar="X", help="how long its tracks lasted (default: twice the longest lag)")
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=int, metavar="N", help="the same seed gives the same numbers, on any number of cores")
    add("--draws", type=int, default=1000, metavar="N", help="draws per chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add("--sampler", choices=("auto", "integrated", "nuts"), default="auto", help="default: auto")
    add("--cores", type=int, metavar="N", help="default: all")
    add("--scheduler", metavar="ADDRESS", help="fit on the workers of this Dask scheduler")


def run(args: argparse.Namespace) -> int:
    """Analyse, and print the results. Returns 3 if any fit failed or did not converge."""
    from prwv_infer.analysis.whole import analyse
    from prwv_infer.cli.terminal import Terminal

    names = [name for name, _ in args.given]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is fixed or given a prior more than once. Give only one.")
    terminal = Terminal()
    analyse(
        args.files,
        paired=not args.unpaired,
        executor=args.scheduler,
        priors=dict(args.given),
        _command=command_line(["prwv", *args.argv]),
        _show=terminal.show,
        **{name: getattr(args, name) for name in _PASSED_ON},
        **reading.options(args),
    )
    print(f"The results are in {args.out}. Open {args.out / 'report.html'} first.")
    return 3 if terminal.troubles else 0
