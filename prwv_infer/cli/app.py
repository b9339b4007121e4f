"""prwv app: the whole job on a page in the browser."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from prwv_infer.errors import InputError

_FOLDER = "prwv-analyses"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.epilog = f"Your files and results are kept in {_FOLDER}, within the folder in which you start this."
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> int:
    """Serve the page until Ctrl-C."""
    if find_spec("flask") is None:
        raise InputError(
            'The page needs the extra "app". Install it with: pip install "prwv-infer[app]" '
            '(in a clone: pip install ".[app]")'
        )
    import signal
    import webbrowser
    from contextlib import suppress
    from threading import Thread

    from prwv_infer.app.server import Server

    with suppress(KeyboardInterrupt), Server(Path(_FOLDER), args.port) as server:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that its runs end with it.
        print(f"The page is at {server.address}")
        print(
            f"Analyses are kept in {server.folder}. Leave this open while you work, and end it with Ctrl-C.", flush=True
        )
        if not args.no_browser:  # Some browsers do not return until they are closed.
            Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
        server.serve()
    return 0
