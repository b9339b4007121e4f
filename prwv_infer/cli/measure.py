"""prwv measure: speed, persistence and displacement, with a report, and no model of the cells."""

import argparse

from prwv_infer.cli import fit, reading
from prwv_infer.words import command_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.epilog = 'Example: prwv measure spots.csv --dt "2 min" --pixel-size 0.65um --out results.'
    fit.add_shared_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Measure, and print the results."""
    from prwv_infer.analysis.whole import analyse
    from prwv_infer.cli.terminal import Terminal

    terminal = Terminal()
    analyse(
        args.files,
        paired=not args.unpaired,
        exact=False,
        _command=command_line(["prwv", *args.argv]),
        _show=terminal.show,
        **{name: getattr(args, name) for name in fit.SHARED},
        **reading.options(args),
    )
    print(f"The results are in {args.out}. Open {args.out / 'report.html'} first.")
    return 0
