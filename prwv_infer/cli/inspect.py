"""prwv inspect: what is read from a file, what is left out, and what will spoil a fit."""

import argparse
import os
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prwv_infer.cli import reading
from prwv_infer.errors import InputError, PrwvWarning, warn

if TYPE_CHECKING:
    from prwv_infer.tracks import Tracks

_MOST_ROWS = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    reading.add_arguments(parser)
    parser.add_argument("--to", metavar="CSV", help="write the tracks as a tidy table")
    parser.add_argument("--overwrite", action="store_true", help="replace that table if it exists")


def run(args: argparse.Namespace) -> int:
    """Describe the tracks on standard output, and warn on standard error."""
    from prwv_infer.io import write_tracks
    from prwv_infer.measurement.quality import diagnose
    from prwv_infer.report.sentences.cautions import worded

    # What was left out is part of the description, so the warning only points there.
    with warnings.catch_warnings(record=True, action="always", category=PrwvWarning) as cautions:
        tracks = reading.read(args)
    if args.to:
        if os.path.exists(args.to) and any(os.path.exists(f) and os.path.samefile(f, args.to) for f in args.files):
            raise InputError(
                f"{args.to} is the file being read, and would lose its other columns. Choose another name."
            )
        write_tracks(tracks, args.to, overwrite=args.overwrite)
    lines = [*_files(tracks), "", *_summary(tracks), *_groups(tracks)]
    if tracks.notes:
        lines += ["", "Notes", *(f"  - {note}" for note in tracks.notes)]
    if args.to:
        lines += ["", f"Wrote {args.to}"]
    # Names come from the files, and must not steer the terminal.
    print("\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines), flush=True)
    if any(caution.category is PrwvWarning for caution in cautions):
        warn("Some data were left out or are in doubt. See the notes.")
    for caution in worded(diagnose(tracks), len(tracks.conditions)):
        warn(caution.text)
    return 0


def _files(tracks: "Tracks") -> Iterator[str]:
    from prwv_infer.io.points import listing

    kinds: dict[tuple[str, str], list[str]] = {}
    for file in tracks.source["files"]:
        columns = ", ".join(role if role == name else f"{role} = {name}" for role, name in file["columns"].items())
        title = file["name"] + (f" ({file['sheet']})" if file["sheet"] else "")
        kinds.setdefault((file["format"], columns), []).append(title)
    for (kind, columns), titles in kinds.items():
        yield f"File      {listing(titles)}"
        yield f"Format    {kind}"
        if columns:
            yield f"Columns   {columns}"


def _summary(tracks: "Tracks") -> Iterator[str]:
    import numpy as np

    from prwv_infer.io.points import listing
    from prwv_infer.statistics.lags import frame_intervals

    (space, time), lengths = tracks.units, tracks.lengths
    cell, duration, step = tracks.steps()
    usual = frame_intervals(tracks)[cell]
    gap, alike = duration > 1.5 * usual, usual.max() < 1.05 * usual.min()
    interval = f"{tracks.interval:.4g} {time}" if alike else f"{usual.min():.4g} to {usual.max():.4g} {time}, by movie"
    if uneven := tracks._uneven_waits is not None:
        interval = f"uneven, from {duration.min():.4g} to {duration.max():.4g} {time}; {tracks.interval:.4g} on average"
        frames = np.ones(len(cell)) if tracks.frame is None else np.diff(tracks.frame)[tracks.continues[:-1]]
        gap = frames > frames.min()
    yield f"Tracks    {len(tracks):,} in {tracks.dims}-D, with {len(tracks.t):,} points"
    yield f"Units     {space} and {time}"
    yield f"Lengths   {lengths.min():,} to {lengths.max():,} points (median {np.median(lengths):g})"
    yield f"Interval  {interval}; times run from {tracks.t.min():.6g} to {tracks.t.max():.6g}"
    yield f"Steps     median {np.median(np.linalg.norm(step, axis=1)):.4g} {space}"
    if gap.any():
        yield (
            f"Gaps      {gap.sum():,} in {len(np.unique(cell[gap])):,} of the tracks, the longest "
            f"{duration[gap].max():.4g} {time}; nothing is interpolated"
        )
    else:
        yield "Gaps      " + ("not known without frame numbers" if uneven and tracks.frame is None else "none")
    for name, column in () if tracks.variables is None else tracks.variables.items():
        yield f"Variable  {name}: {listing(column.replace('', '(blank)').unique(), 8)}"


def _groups(tracks: "Tracks") -> Iterator[str]:
    groups = list(tracks.labels.columns.drop("track"))
    if not groups:
        return
    table = tracks.labels.assign(points=tracks.lengths).groupby(groups, sort=False)["points"]
    counts = table.agg(tracks="size", points="sum").reset_index()
    yield ""
    yield from counts.head(_MOST_ROWS).to_string(index=False).split("\n")
    if len(counts) > _MOST_ROWS:
        yield f"and {len(counts) - _MOST_ROWS} more"
