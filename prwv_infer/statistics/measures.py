"""The plain numbers that migration papers report for each cell."""

import numpy as np
import pandas as pd

from prwv_infer.arrays import FloatArray
from prwv_infer.statistics.lags import default_lags, frame_intervals
from prwv_infer.statistics.pairs import LagPlan, ratio
from prwv_infer.tracks import Tracks


def net_moves(tracks: Tracks) -> FloatArray:
    """The vector from each track's first point to its last."""
    return tracks.positions[tracks.offsets[1:] - 1] - tracks.positions[tracks.offsets[:-1]]


def from_start(tracks: Tracks, count: int) -> pd.DataFrame:
    """Tracks taken evenly from the list and moved to a common start: labels, and then x and y, or in 1-D time and x."""
    chosen = tracks.select(np.linspace(0, len(tracks) - 1, min(count, len(tracks))).round().astype(int))
    points = np.column_stack([chosen.t, chosen.positions])
    points -= points[chosen.offsets[chosen.cell]]
    names = [f"Time [{tracks.units.time}]", *(f"{axis} [{tracks.units.space}]" for axis in "xy")]
    shown = (0, 1) if tracks.dims == 1 else (1, 2)
    return chosen.labels.iloc[chosen.cell].assign(**{names[at]: points[:, at] for at in shown}).reset_index(drop=True)


def path_lengths(tracks: Tracks) -> FloatArray:
    """The sum of the lengths of each track's steps."""
    cell, _, step = tracks.steps()
    return np.bincount(cell, np.linalg.norm(step, axis=1))


def _msd_exponents(tracks: Tracks) -> FloatArray:
    longest = np.maximum(tracks.durations / 4, 3 * frame_intervals(tracks)) * 1.001
    plan = LagPlan(tracks, default_lags(tracks, longest=longest.max()))
    msd = ratio(plan.squares(tracks.positions), plan.counts)
    used = (msd > 0) & (plan.nominal <= longest[:, None])
    x = np.log(plan.lags) - (used @ np.log(plan.lags) / np.maximum(used.sum(axis=1), 1))[:, None]
    x = np.where(used & (used.sum(axis=1) > 1)[:, None], x, 0)
    return ratio((x * np.log(np.where(used, msd, 1))).sum(axis=1), (x**2).sum(axis=1))


def cell_measures(tracks: Tracks) -> pd.DataFrame:
    """One row per track, measured with no model: its labels, `points`, and the columns below.

    - `duration` and `net_displacement`: the time and the distance from the first point to the last.
    - `path_length`: the sum of the steps' lengths. A gap is crossed in a straight line.
    - `path_speed`: path length over duration, which includes the time in gaps.
    - `step_speed`: the same over only the steps that span no gap, since a straight line cuts corners.
    - `straightness`: net displacement over path length, also called directness.
    - `forward_index_x` and so on: net displacement along that axis over path length.
    - `msd_exponent`: the slope of its own log MSD against log lag, over the lags up to a quarter of its duration or to
      3 frames if that is more. It is 1 for diffusion and 2 for a straight line; noise lowers it.

    A ratio with nothing to divide by is NaN. Noise lengthens a path and longer frames shorten it, so compare these
    values only at one frame interval. `attrs["units"]` gives the unit of each column that has one.
    """
    cell, elapsed, step = tracks.steps()
    length, net = np.linalg.norm(step, axis=1), net_moves(tracks)
    path, distance = np.bincount(cell, length), np.linalg.norm(net, axis=1)
    single = elapsed < 1.5 * frame_intervals(tracks)[cell]
    table = tracks.labels.assign(
        points=tracks.lengths,
        duration=tracks.durations,
        path_length=path,
        net_displacement=distance,
        path_speed=path / tracks.durations,
        step_speed=ratio(np.bincount(cell, length * single), np.bincount(cell, elapsed * single)),
        straightness=ratio(distance, path),
        **{f"forward_index_{axis}": ratio(values, path) for axis, values in zip("xyz", net.T, strict=False)},
        msd_exponent=_msd_exponents(tracks),
    )
    table.attrs["units"] = {
        "duration": tracks.units.time,
        **dict.fromkeys(("path_length", "net_displacement"), tracks.units.space),
        **dict.fromkeys(("path_speed", "step_speed"), "/".join(tracks.units)),
    }
    return table
