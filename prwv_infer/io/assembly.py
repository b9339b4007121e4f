"""Joining the movies of an experiment into one `Tracks`."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prwv_infer.errors import InputError, warn
from prwv_infer.files import strict
from prwv_infer.io import dimensions, plates, variables
from prwv_infer.io.calibration import calibrate, lacks_z_step
from prwv_infer.io.filters import Filters
from prwv_infer.io.lineages import into_cells
from prwv_infer.io.points import Cells, Log, Points, Weight, listing
from prwv_infer.io.sources import Part, Source, about, stem
from prwv_infer.io.units import PIXEL
from prwv_infer.io.values import in_natural_order, spelled_alike
from prwv_infer.tracks import GROUPS, Tracks, Units


class _Movie(NamedTuple):
    source: Source
    cells: Cells
    units: Units
    log: Log
    record: dict[str, Any]


def assemble(parts: Iterable[Part], filters: Filters, log: Log, dims: int | None = None) -> Tracks:
    """Sort, calibrate, label and filter the parts. Issues one warning if anything was left out or is in doubt."""
    movies = [_movie(*part, dims) for part in parts]
    _check_alike(movies, log)
    flattest, deepest = (end(movies, key=lambda movie: movie.cells.positions.shape[1]) for end in (min, max))
    widths = [movie.cells.positions.shape[1] for movie in (flattest, deepest)]
    movies = _in_dishes([_padded(movie, widths[1]) for movie in movies], log)
    told: dict[tuple[str, Weight], list[str]] = defaultdict(list)
    for movie in movies:
        for entry in movie.log.items():
            told[entry].append(movie.source.title)
    for (text, weight), titles in told.items():
        # A count belongs to its file, but what holds for all files needs no names.
        general = len(titles) == len(movies) and not (weight.level and len(movies) > 1)
        log[text if general else f"{listing(titles, 3)}{' (each)' if titles[1:] else ''}: {text}"] = weight
    labelled = any("replicate" in {*x.cells.labels, *x.source.stated, *x.source.columns} for x in movies)
    cells, plate = plates.with_wells(_joined(movies, log), log, not labelled)
    cells = filters.on_points(cells, movies[0].units, log)
    present = np.bincount(cells.cell, minlength=len(cells.labels)) > 0
    tracks = Tracks._from_points(
        pd.DataFrame({name: in_natural_order(column) for name, column in cells.labels[present].items()}),
        cells.t,
        cells.positions,
        frame=cells.frame,
        rows=cells.cell if present.all() else (np.cumsum(present) - 1)[cells.cell],
        variables=cells.variables[present],
        features=cells.features[present],
        min_points=filters.min_points,
        units=movies[0].units,
    )
    for note in tracks.notes:
        short = f"{present.sum() - len(tracks):,} of {present.sum():,} tracks"
        log.caution(note, f"We excluded {short} with fewer than {filters.min_points} points.")
    tracks = dimensions.settled(tracks, dims, log)
    if tracks.dims > widths[0]:
        raise InputError(
            f"{flattest.source.title} is {widths[0]}-D, but {deepest.source.title} is {widths[1]}-D. "
            "Read them separately, or leave out z with --column z=."
        )
    if tracks.dims == 3 and tracks.units.space == PIXEL:
        log.note("One step in z counts as one pixel. If they differ, give --pixel-size and --z-step.")
    tracks = filters.on_tracks(tracks, log)
    tracks = replace(
        tracks, variables=variables.of_experiment(tracks.variables), features=variables.of_cells(tracks.features)
    )
    if suggestion := variables.suggestion(tracks):
        log.note(suggestion)
    if lost := [name for name in cells.labels.get("condition", pd.Series()).unique() if name not in tracks.conditions]:
        log.caution(f"No tracks are left in the condition {listing(lost)}.")
    if cautions := [text for text, weight in log.items() if weight.level]:
        warn(" ".join(cautions))
    source = {
        "files": [movie.record for movie in movies],
        "filters": asdict(filters),
        "warnings": [text for text, weight in log.items() if weight.level == log.ALARM],
        "cautions": cautions,
        "exclusions": list(dict.fromkeys(weight.methods for weight in log.values() if weight.methods)),
    } | ({"replicate": plate} if plate else {})
    return replace(tracks, notes=tuple(log), source=strict(source))


def _movie(source: Source, points: Points, dims: int | None) -> _Movie:
    with about(source.title):
        points, cells = into_cells(points)
        if lacks_z_step(points, source.calibration) and dims != 3:
            cells = dimensions.without_idle_z(cells, dims, points.log)
        cells, units = calibrate(points, cells, source.calibration)
    cells = variables.with_phases(cells, points.log)
    cells = replace(cells, variables=cells.variables.assign(**source.variables))
    record = {
        "name": source.name,
        "sheet": source.sheet,
        "sample_sheet": source.sample_sheet,
        "format": points.format,
        "columns": points.columns,
        "stated_units": {"space": points.space_units[0], "time": points.time_unit},
        "calibration": source.calibration.record(),
    }
    return _Movie(source, cells, units, points.log, record)


def _padded(movie: _Movie, dims: int) -> _Movie:
    """A movie in which no cell changes z, with a z of 0, so that it can join others in which z is mere noise."""
    if not (missing := dims - movie.cells.positions.shape[1]):
        return movie
    return movie._replace(cells=replace(movie.cells, positions=np.pad(movie.cells.positions, ((0, 0), (0, missing)))))


def _in_dishes(movies: list[_Movie], log: Log) -> list[_Movie]:
    """The files of a folder, with the replicates and the wells that their names show."""
    if not all("replicate" in movie.source.implied and "replicate" not in movie.cells.labels for movie in movies):
        return movies
    files = [stem(os.path.basename(movie.source.name)) for movie in movies]
    replicates, wells = plates.in_names([movie.source.implied["replicate"] for movie in movies], files, log)
    found = []
    for at, movie in enumerate(movies):
        source, cells = (
            replace(movie.source, implied={**movie.source.implied, "replicate": replicates[at]}),
            movie.cells,
        )
        if wells and plates.wells(cells.variables) is None:
            cells = replace(cells, variables=cells.variables.assign(well=wells[at]))
        found.append(movie._replace(source=source, cells=cells))
    return found


def _check_alike(movies: Sequence[_Movie], log: Log) -> None:
    first = movies[0]
    places: set[tuple[Path, str | None]] = set()
    extents: dict[bytes, str] = {}
    for source, cells, units, *_ in movies if len(movies) > 1 else ():
        if units != first.units:
            raise InputError(
                f"{first.source.title} is in {' and '.join(first.units)}, but {source.title} is in "
                f"{' and '.join(units)}. Calibrate them with --dt and --pixel-size, or each in a sample sheet."
            )
        if isinstance(source.content, Path):
            if (place := (source.content.resolve(), source.sheet)) in places:
                raise InputError(f"{source.title} is given twice, so its cells would count twice. Give it once.")
            places.add(place)
        extent = np.round([cells.positions.min(axis=0), cells.positions.max(axis=0), cells.positions.mean(axis=0)], 3)
        if (twin := extents.setdefault(extent.tobytes(), source.title)) != source.title:
            log.caution(f"{twin} and {source.title} seem to hold the same tracks. If so, give only one of them.")


def _movie_names(sources: Sequence[Source]) -> list[str]:
    """The shortest kind of name that tells the movies apart."""
    files = list(dict.fromkeys(source.name for source in sources))
    for shorten in (lambda name: stem(os.path.basename(name.rstrip("/\\"))), stem, str):
        if len({shorten(name) for name in files}) == len(files):
            break
    several = pd.Series([source.name for source in sources]).duplicated(keep=False)
    return [
        str(source.sheet) if len(files) == 1 else shorten(source.name) + (f": {source.sheet}" if with_sheet else "")
        for source, with_sheet in zip(sources, several, strict=True)
    ]


def _labels(movie: _Movie, name: str | None) -> pd.DataFrame:
    labels, source = movie.cells.labels.copy(), movie.source
    for group, value in source.stated.items():
        if group in labels and labels[group].nunique() > 1:
            raise InputError(
                f"{source.title} has several values in its own column {group}, but the sample sheet gives it one. "
                "Remove that column from one of them."
            )
        labels[group] = value
    if name is not None and "movie" not in source.stated:
        labels["movie"] = name + ": " + labels["movie"] if "movie" in labels else name
    return labels.assign(**{group: value for group, value in source.implied.items() if group not in labels})


def _joined(movies: Sequence[_Movie], log: Log) -> Cells:
    names = _movie_names([movie.source for movie in movies]) if len(movies) > 1 else [None]
    tables = [_labels(movie, name) for movie, name in zip(movies, names, strict=True)]
    for group in GROUPS:
        lacking = [movie.source.title for movie, table in zip(movies, tables, strict=True) if group not in table]
        if 0 < len(lacking) < len(movies):
            raise InputError(
                f"Some files have a {group}, but not {listing(lacking)}. "
                f"Give each file a {group} by a column, by its folder or in a sample sheet."
            )
        if any(group in movie.source.implied and group not in movie.cells.labels for movie in movies):
            log.note(f"Each {group} is named after its {'folder or sheet' if group == 'condition' else 'file'}.")
    labels = pd.concat(tables, ignore_index=True)
    if labels.duplicated().any():
        raise InputError("Two files have the same movie name, so their track IDs would mix. Give each its own name.")
    for group in labels.columns.intersection(["condition", "replicate"]):
        if alike := spelled_alike(labels[group]):
            log.caution(f"These count as different {group}s: {listing(alike)}. If they are one, spell them alike.")
    if len(movies) == 1:
        return replace(movies[0].cells, labels=labels)
    parts = [movie.cells for movie in movies]
    starts = np.cumsum([0, *map(len, tables)])
    frames = [part.frame for part in parts if part.frame is not None]
    return Cells(
        labels,
        pd.concat([part.variables for part in parts], ignore_index=True),
        pd.concat([part.features for part in parts], ignore_index=True),
        np.concatenate([part.cell + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.t for part in parts]),
        np.concatenate([part.positions for part in parts]),
        np.concatenate(frames) if len(frames) == len(parts) else None,
    )
