"""The units of evidence: wells within replicates within conditions, and which of those are the dishes."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from prwv_infer.arrays import IntArray
from prwv_infer.findings import Affects, Diagnostic
from prwv_infer.io import plates
from prwv_infer.measurement.values import Group, dishes_among
from prwv_infer.tracks import Tracks


def groups_of(condition: str | None, tracks: Tracks, *, wells: bool = False) -> Iterator[tuple[Group, IntArray]]:
    """A whole condition, then any replicates of it, and then any `wells`, each with the indices of its tracks."""
    yield Group(condition), np.arange(len(tracks))
    replicates = tracks._rows_by("replicate")
    yield from ((Group(condition, label), rows) for label, rows in replicates.items() if label is not None)
    if wells and (names := plates.wells_of(tracks)) is not None:
        for label, rows in replicates.items():
            for well, own in pd.Series(rows).groupby(names.to_numpy()[rows], sort=False):
                yield Group(condition, label, str(well)), own.to_numpy()


def dishes_in(conditions: Mapping[str | None, Tracks]) -> dict[Group, IntArray]:
    """The dishes of an experiment, each with the indices of its tracks within their condition."""
    groups = {group: rows for name, own in conditions.items() for group, rows in groups_of(name, own, wells=True)}
    return {dish: groups[dish] for dish in dishes_among(groups)}


def dish_of(tracks: Tracks) -> list[Group]:
    """Each track's dish."""
    places, found = tracks._rows_by("condition"), dict[int, Group]()
    for dish, rows in dishes_in(tracks._by_condition()).items():
        found |= dict.fromkeys(places[dish.condition][rows].tolist(), dish)
    return [found[row] for row in range(len(tracks))]


def false_replicates(tracks: Tracks) -> Iterator[Diagnostic]:
    """Replicates that are named like the fields of one dish, or that are the wells of several plates."""
    if "replicate" not in tracks.labels:
        return
    labels = tracks.labels["replicate"]
    names = list(labels.unique())
    if plates.without_fields(names) or plates.without_fields(names, plates.LETTERED):
        yield Diagnostic("fields_as_replicates", Affects.ANSWER, numbers={"names": names[:3]})
    are_wells = labels.equals(plates.wells(tracks.variables))
    if are_wells and tracks.variables is not None and (plate := plates.replicate_column(tracks.variables)):
        yield Diagnostic("wells_as_replicates", Affects.ANSWER, numbers={"column": plate})
