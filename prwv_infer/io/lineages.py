"""From IDs and links to tracks that each follow one cell."""

import numpy as np
import pandas as pd

from prwv_infer.arrays import BoolArray, FloatArray, IntArray
from prwv_infer.errors import InputError
from prwv_infer.io.points import Cells, Points, count, listing
from prwv_infer.io.values import not_frames
from prwv_infer.io.variables import by_track, means_by_track
from prwv_infer.tracks import order_by_track


def _clock(points: Points) -> FloatArray:
    """What orders the points: frames where there are any, else times."""
    clock = points.t if points.frame is None else points.frame
    if clock is None:
        raise InputError("its times and frames are all empty. Export the tracks again with a frame column.")
    return clock


def link_rows(ids: np.ndarray, links: np.ndarray) -> IntArray:
    """Pairs of point IDs as pairs of row numbers."""
    index = pd.Index(ids)
    if not index.is_unique or np.any((rows := index.get_indexer(links.ravel())) < 0):
        raise InputError("its links do not match its points. Save it again from the tracking program.")
    return rows.reshape(-1, 2)


def _components(size: int, links: IntArray) -> IntArray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links), dtype=bool), (links[:, 0], links[:, 1])), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def lineage_ids(points: Points, links: IntArray) -> pd.Categorical:
    """An ID for each set of linked points, numbered by where and when it starts. Lone points get none."""
    lineage = _components(len(points.positions), links)
    order = np.lexsort((*points.positions.T, _clock(points)))
    order = order[np.bincount(lineage)[lineage[order]] > 1]
    codes = np.full(len(lineage), -1)
    codes[order], found = pd.factorize(lineage[order])
    return pd.Categorical.from_codes(codes, (np.arange(len(found)) + 1).astype(str))


def cut_at_branches(points: Points, links: IntArray) -> None:
    """Set `points.piece`, dropping the links out of a split and into a merge. Links may point either way."""
    clock = _clock(points)
    backward = clock[links[:, 0]] > clock[links[:, 1]]
    links = np.unique(np.where(backward[:, None], links[:, ::-1], links), axis=0)
    leaving, entering = (np.bincount(ends, minlength=len(clock)) for ends in links.T)
    plain = (leaving[links[:, 0]] == 1) & (entering[links[:, 1]] == 1)
    points.piece = _components(len(clock), links[plain])
    if not plain.all():
        points.log.caution(
            f"Cut the lineages at {count(np.sum(leaving > 1), 'split')} and {count(np.sum(entering > 1), 'merge')}, "
            f"leaving out the {count(np.sum(~plain), 'step')} across them.",
            "We cut the lineages at splits and merges, leaving out the steps across them.",
        )


def _complete(points: Points) -> Points:
    """Without empty columns, untracked points and incomplete rows."""
    for name in ("t", "frame"):
        if (column := getattr(points, name)) is not None and np.isnan(column).all():
            setattr(points, name, None)
    if points.positions.shape[1] == 3 and np.isnan(points.positions[:, 2]).all():
        points.positions = points.positions[:, :2]
    if points.frame is not None and not_frames(points.frame).any():
        raise InputError("its frame numbers are not all whole numbers. Save it again from the tracking program.")
    points = points.without(points.track.isna(), "that belong to no track")
    missing = np.isnan(_clock(points))
    for column in (*points.positions.T, *([] if points.t is None else [points.t])):
        missing |= np.isnan(column)
    points = points.without(missing, "with no position or no time")
    if not len(points.positions):
        raise InputError("no row has a track ID, a time and a position. Check the columns, or track the cells first.")
    return points


def _identities(points: Points) -> tuple[pd.DataFrame, IntArray]:
    """The labels of each ID within its condition, replicate and movie, and each point's row among them."""
    columns = {"track": points.track} | points.groups
    cell = points.track.codes.astype(np.int64)
    for column in points.groups.values():
        cell *= len(column.categories)
        cell += column.codes
        if cell.max() > len(cell):
            cell = pd.factorize(cell)[0]
    cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    row = np.empty(cell.max() + 1, dtype=np.int64)
    row[cell] = np.arange(len(cell))
    return pd.DataFrame({name: column[row] for name, column in columns.items()}).astype(str), cell


def _restarts(cell: IntArray, clock: FloatArray, doubled: IntArray) -> IntArray | None:
    """Number the runs of rows in which an ID with doubled frames starts over, if the rows are plainly in order."""
    order = np.argsort(cell, kind="stable")
    within, change = np.diff(cell[order]) == 0, np.diff(clock[order])
    # In a table that is otherwise in order, an ID may also start over without reaching its earlier frames.
    if np.mean(change[within] > 0) < 0.9:
        within &= np.isin(cell[order][1:], doubled)
    back = within & (change < 0)
    if not back.any() or np.mean(change[within] > 0) < 0.7:
        return None
    run = np.empty(len(cell), dtype=np.int64)
    run[order] = np.cumsum(np.append(False, back))
    return run


def _sorted(cell: IntArray, clock: FloatArray, piece: IntArray | None) -> IntArray:
    """The order by ID, then by piece from the earliest, then by time."""
    if piece is not None:
        return np.lexsort((clock, piece, pd.Series(clock).groupby(piece).transform("min").to_numpy(), cell))
    return order_by_track(cell, clock)


def _ties(order: IntArray, *columns: np.ndarray | None) -> BoolArray:
    """For each row in `order` but the last, whether the next one is equal in all the columns."""
    ordered = (column[order] for column in columns if column is not None)
    return np.logical_and.reduce([column[1:] == column[:-1] for column in ordered])


def _in_order(cell: IntArray, clock: FloatArray | IntArray) -> bool:
    return bool(np.all((cell[1:] > cell[:-1]) | ((cell[1:] == cell[:-1]) & (clock[1:] > clock[:-1]))))


def _cells(points: Points, labels: pd.DataFrame, cell: IntArray, order: IntArray | slice) -> Cells:
    t = _clock(points) if points.t is None else points.t
    positions = points.positions[order] if isinstance(order, slice) else points.positions.take(order, axis=0)
    frame = None if points.frame is None else points.frame[order].astype(np.int64)
    variables = by_track(points.variables, cell)
    phase = next(
        (x[order] for name, x in points.variables.items() if name.lower() == "phase" and name not in variables), None
    )
    return Cells(
        labels, variables, means_by_track(points.features, cell), cell[order], t[order], positions, frame, phase
    )


def into_cells(points: Points) -> tuple[Points, Cells]:
    """Sort points into tracks with one point per frame. Also returns `points` with its empty columns dropped."""
    points = _complete(points)
    labels, cell = _identities(points)
    clock, piece, log = _clock(points), points.piece, points.log
    plain = piece is None and points.first is None
    if plain and _in_order(cell, clock):
        return points, _cells(points, labels, cell, slice(None))
    order = _sorted(cell, clock, piece)
    if plain:
        cells = _cells(points, labels, cell, order)
        if _in_order(cells.cell, cells.t if cells.frame is None else cells.frame):
            return points, cells
    if (tied := _ties(order, cell, piece, clock)).any():
        columns = pd.DataFrame(points.positions).assign(cell=cell, clock=clock, piece=0 if piece is None else piece)
        copies, doubled = columns.duplicated().to_numpy(), np.unique(cell[order[1:][tied]])
        runs = _restarts(cell, clock, doubled) if piece is None and not points.remedy else None
        if runs is not None:
            # A run that is elsewhere in some frame is another cell, even if both set out from the origin.
            other = (columns.duplicated(["cell", "clock"]) & ~copies).groupby(runs).transform("any")
            copies = np.where(other, columns.assign(piece=runs).duplicated(), copies)
        if copies.any():
            return into_cells(points.without(copies, "that repeat another row exactly"))
        if runs is not None:
            piece = runs
            doubled = np.flatnonzero(pd.Series(piece).groupby(cell).nunique() > 1)
            order = _sorted(cell, clock, piece)
            tied = _ties(order, cell, piece, clock)
            log.caution(
                f"Started a new track where an ID goes back over earlier frames ({listing(labels['track'][doubled])})."
                " If a column tells these cells apart, name it with --column movie=NAME.",
                "We started a new track where an ID went back over earlier frames.",
            )
    ambiguous = np.append(tied, False) | np.append(False, tied)
    if ambiguous.any():
        _report_ambiguous(points, labels["track"], cell[order], ambiguous)
        # What follows frames with two cells may be either of them, so the track ends there.
        stretch = np.cumsum(ambiguous)[~ambiguous]
        order = order[~ambiguous]
    cells = _cells(points, labels, cell, order)
    ends = np.diff(stretch) > 0 if ambiguous.any() else np.zeros(len(order) - 1, dtype=bool)
    if piece is not None:
        ends |= np.diff(piece[order]) != 0
    if points.first is not None:
        reused = points.first[order[1:]] & (np.diff(clock[order]) > 1) & cells.linked & ~ends
        if reused.any():
            log.caution(f"Started {count(reused.sum(), 'new track')} where an ID has a second first point (-1).")
        ends |= reused
    return points, cells.cut(ends) if ends.any() else cells


def _report_ambiguous(points: Points, names: pd.Series, cell: IntArray, ambiguous: BoolArray) -> None:
    remedy = points.remedy or (
        "Give each cell its own ID, or name the right columns with --column track=NAME and --column movie=NAME"
    )
    where = f"in frames where one ID has several points (track {listing(names[np.unique(cell[ambiguous])])})"
    # A lineage starts with one cell.
    if points.remedy and np.sum(ambiguous[np.diff(cell, prepend=-1) > 0]) > max(1, len(names) / 2):
        raise InputError(
            "most track IDs start in several places at once, as in a table merged from several movies. Give each "
            "movie as its own file, or name the column that tells them apart with --column movie=NAME."
        )
    if ambiguous.all() or (ambiguous.mean() > 0.5 and not points.remedy):
        raise InputError(f"{ambiguous.mean():.0%} of the points are {where}. {remedy}.")
    points.log.caution(
        f"Left out {count(ambiguous.sum(), 'point')} {where}, and cut the tracks there. {remedy}.",
        "We excluded points that shared a track ID and a frame, and cut the tracks there.",
    )
