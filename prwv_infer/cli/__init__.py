"""The prwv command: options in, library calls out.

Each subcommand's module has `add_arguments(parser)` and `run(args) -> exit status`, and imports the library only
inside `run`, so that --help answers at once.
"""

import argparse
import codecs
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from prwv_infer import __version__
from prwv_infer.errors import PrwvWarning
from prwv_infer.files import complaint
from prwv_infer.machine import prepare_caches
from prwv_infer.words import spelled

_COMMANDS = {
    "app": "open a page in the browser that leads from your files to the report",
    "fit": "fit the models to tracks, compare and check them, and write a report",
    "measure": "measure speed, persistence and displacement with no model, and write a report",
    "inspect": "show what is read from a file, and what is left out",
    "simulate": "write simulated tracks",
    "report": "rebuild the report of an earlier run without sampling",
    "validate": "test the inference on simulated experiments with a known truth",
    "plan": "find how many cells and frames an experiment needs",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _spell(error: UnicodeError) -> tuple[str, int]:
    """What is written in place of characters that a stream cannot encode."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(spelled, error.object[error.start : error.end])), error.end


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 when done, 2 if the input or the computer stopped it, 3 if a fit failed its checks."""
    gc.set_threshold(100_000)  # Importing makes so many lasting objects that collecting would take a second.
    argv = list(sys.argv[1:] if argv is None else argv)
    codecs.register_error(__name__, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=__name__)
    parser = _Parser(prog="prwv", description="Bayesian inference for persistent random walks of tracked cells.")
    parser.add_argument("--version", action="version", version=f"prwv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # Abbreviations would become promises that a later option could break.
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False)
        if argv[:1] == [name]:
            import_module(f"{__name__}.{name}").add_arguments(command)
    args = parser.parse_args(argv)
    args.argv = argv
    try:
        prepare_caches()
        with warnings.catch_warnings():
            warnings.simplefilter("default", PrwvWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            return import_module(f"{__name__}.{args.command}").run(args)
    except BrokenPipeError:  # The reader, such as head, has seen enough. Python must not flush to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("Interrupted. Fits that had finished are kept.", file=sys.stderr)
        return 130
    except Exception as error:
        if (message := complaint(error)) is None:
            raise
        print(f"prwv {args.command}: {message}", file=sys.stderr)
        return 2
