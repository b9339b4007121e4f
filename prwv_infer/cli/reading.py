"""The files and reading options that subcommands share."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prwv_infer.tracks import Tracks

_READING: dict[str, dict[str, Any]] = {
    "dt": {"metavar": "TIME", "help": 'time between frames, such as "2 min" or 30s'},
    "pixel_size": {"metavar": "LENGTH", "help": "width of a pixel, such as 0.65um"},
    "z_step": {"metavar": "LENGTH", "help": "distance between slices, for 3-D tracks in pixels"},
    "space_unit": {"metavar": "UNIT", "help": "unit of the file's positions, if it states none or a wrong one"},
    "time_unit": {"metavar": "UNIT", "help": "unit of the file's times, if it states none or a wrong one"},
    "sheet": {"metavar": "NAME", "action": "append", "help": "read this sheet of a workbook; may be repeated"},
}
_FILTERS: dict[str, dict[str, Any]] = {
    "min_points": {"metavar": "N", "type": int, "help": "leave out tracks with fewer points (default 3)"},
    "start": {"metavar": "TIME", "help": "leave out earlier points"},
    "end": {"metavar": "TIME", "help": "leave out later points"},
    "every": {"metavar": "K", "type": int, "help": "keep every K-th frame"},
    "cut_jumps": {"action": "store_true", "help": "cut tracks at steps that look like mislinks"},
    "max_step": {"metavar": "LENGTH", "help": "cut tracks at longer steps"},
    "min_extent": {"metavar": "LENGTH", "help": "leave out tracks that never get this far from their start"},
    "max_tracks": {"metavar": "N", "type": int, "help": "keep a random N tracks per condition"},
    "subset_seed": {"metavar": "N", "type": int, "help": "seed of that choice (default 0)"},
}


def _column(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f'"{text}" is not of the form ROLE=NAME, such as x=POSITION_X')
    return role.strip().lower(), name.strip() or None


class _Files(argparse.Action):
    """Expands patterns at once, so that the guards against overwriting an input see the files themselves."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        from prwv_infer.io.sources import expand

        setattr(namespace, self.dest, [name for value in values for name in expand(value)])


def add_arguments(parser: argparse.ArgumentParser, *, required: bool = True, dims: bool = True) -> None:
    """Add FILE..., the reading options and the filters. With `required=False` the files may be left out.

    A command that has a --dims of its own passes `dims=False`.
    """
    parser.add_argument(
        "files",
        nargs="+" if required else "*",
        action=_Files,
        metavar="FILE",
        help="track files, folders or a sample sheet",
    )
    reading, filters = parser.add_argument_group("reading"), parser.add_argument_group("filters")
    for group, options in ((reading, _READING), (filters, _FILTERS)):
        for name, settings in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **settings)
    parser.set_defaults(read_dims=None)
    if dims:
        meaning = "number of dimensions (default: those that the cells travel in; 2 for an MSD curve)"
        reading.add_argument("--dims", dest="read_dims", type=int, choices=(1, 2, 3), help=meaning)
    reading.add_argument(
        "--column",
        action="append",
        type=_column,
        metavar="ROLE=NAME",
        help="header or number of the column for track, frame, t, x, y, z, condition, replicate or movie; "
        "z= leaves z out; may be repeated",
    )


def read(args: argparse.Namespace) -> "Tracks":
    """The tracks that the options describe."""
    from prwv_infer.io import read_tracks

    return read_tracks(args.files, **options(args))


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_tracks` that were given."""
    given = {name: value for name in _READING | _FILTERS if (value := getattr(args, name)) is not None}
    given |= {"dims": args.read_dims} if args.read_dims else {}
    return given | ({"columns": dict(args.column)} if args.column else {})
