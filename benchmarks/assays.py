"""Assays in space: false claims, slopes on a feature, the time for many cells, and the quantities in plain pandas.

python benchmarks/assays.py claims [--movies 200]
python benchmarks/assays.py slopes [--movies 200]
python benchmarks/assays.py cells
python benchmarks/assays.py plain FILE --line 870     # a tidy table of one movie, with a target at y = 870
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import scenes
from parameters import each_of

import prwv_infer as prwv
from prwv_infer.analysis.experiment import Experiment, Options
from prwv_infer.results.whole import Run

T, X, Y = "t [min]", "x [um]", "y [um]"
WITHOUT_FLOW = ("plain", "speeds+b2", "persistent", "drift", "shake", "dead+creep", "view", "spot", "clumps", "sheet")


def placed(tracks, starts):
    """The tracks, moved to begin at these places."""
    return replace(tracks, positions=tracks.positions + (starts - tracks.positions[tracks.offsets[:-1]])[tracks.cell])


def flowing(tracks, flow):
    """Tracks of equal length, carried by a velocity that is a function of their positions."""
    own = tracks.positions.reshape(len(tracks), -1, 2)
    path = [own[:, 0]]
    for step in np.diff(own, axis=1).transpose(1, 0, 2):
        path.append(path[-1] + step + tracks.interval * flow(path[-1]))
    return replace(tracks, positions=np.stack(path, axis=1).reshape(-1, 2))


def scratch(seed, advance=0.5, drift=0.0, cells=(90, 40), frames=50, name="plain"):
    """Cells on the two sides of a gap from x = 300 to 700, which advance on it while the stage drifts along x."""
    rng = np.random.default_rng([seed, 1])
    x = np.append(rng.uniform(0, 300, cells[0]), rng.uniform(700, 1000, cells[1]))
    tracks = placed(scenes.scene(name, seed, sum(cells), frames, v0=0.5), np.c_[x, rng.uniform(0, 1000, len(x))])
    return flowing(tracks, lambda places: (advance * np.sign(500 - places[:, :1]) + drift) * [1, 0])


def without_flow(name, seed):
    """A scene, or cells that cross a `view`, leave a `spot`, or move with their neighbours in `clumps` or a `sheet`."""
    rng = np.random.default_rng([seed, 2])
    if name == "spot":
        return placed(scenes.scene("speeds", seed, 100, 60), rng.normal(0, 15, (100, 2)))
    if name == "view":
        table = scenes.scene("speeds", seed, 500, 80).to_frame()
        inside = table[[X, Y]].sub(300).abs().max(axis=1) < 100
        table = table.assign(track=table["track"] + "/" + (~inside).cumsum().astype(str))[inside]
        return prwv.read_tracks(table)
    if name not in ("clumps", "sheet"):
        return scenes.scene(name, seed, 100, 60)
    # Each cell adds to its own walk a mean of the walks of the leaders around it.
    count, width = (25, 10) if name == "clumps" else (400, 40)
    centres, leaders = rng.uniform(0, 1000, (count, 2)), scenes.scene("plain", seed + 10**6, count, 40, noise=0)
    starts = np.repeat(centres, 12, axis=0) + rng.normal(0, 10, (12 * count, 2))
    starts = starts if name == "clumps" else rng.uniform(0, 1000, (800, 2))
    weights = np.exp(-((np.linalg.norm(starts[:, None] - centres, axis=2) / width) ** 2) / 2)
    shared = (weights / np.linalg.norm(weights, axis=1, keepdims=True)) @ leaders.positions.reshape(count, -1)
    own = scenes.scene("plain", seed, len(starts), 40, v0=0.6)
    return placed(replace(own, positions=own.positions + 0.8 * shared.reshape(-1, 2)), starts)


def claims(task):
    """Whether a movie is said to have a flow, a shared axis, a direction and a shaking stage."""
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    found = Experiment.of(without_flow(*task), Options())
    codes, (own,) = {each.code for each in found.diagnostics}, found.measurement.conditions
    return "flow_varies" in codes, own.axis.kind == "shared", own.direction.clear, "stage_shakes" in codes


def sized(seed, slope, cells=60, dishes=3, shift=0.0, **labels):
    """Dishes in which log speed rises with a skewed `area`, by `slope` per 100 units. A `shift` enlarges every cell."""
    rng, parts = np.random.default_rng([seed, 3]), []
    for dish in range(dishes):
        tracks = scenes.scene("speeds", 10 * seed + dish, cells, 40, noise=0)
        area = shift + rng.lognormal(np.log(300), 0.3, cells)
        pace = np.exp(slope * (area - 300) / 100 + 0.1 * rng.normal())[tracks.cell, None]
        table = replace(tracks, positions=tracks.positions * pace).to_frame()
        parts.append(table.assign(area=area[tracks.cell] + rng.normal(0, 20, len(table)), replicate=f"day{dish}"))
    return pd.concat(parts).assign(**labels)


def one_slope(task):
    """The estimate and the interval of the slope of log speed, and whether persistence is said to have one."""
    table = prwv.effects(prwv.read_tracks(sized(*task)), "area").table.set_index("quantity")
    return *(100 * np.log(table.loc["speed", ["estimate", "low", "high"]].to_numpy(float))), table["clear"][
        "persistence"
    ]


def plain(table, last, line):
    """The further quantities of one movie, for a window of `last` frames and a target at y = `line`."""
    table = table.set_index(["track", T])[[X, Y]]
    table = table.reindex(pd.MultiIndex.from_product(table.index.levels)).reset_index()  # Missing points become NaN.
    cells = table.groupby("track")
    step, far = (-cells[[X, Y]].diff(-lag) for lag in (1, last))
    length, net, time = np.hypot(step[X], step[Y]), np.hypot(far[X], far[Y]), -cells[T].diff(-1)
    time = time.where(length.notna())
    path = sum(length.groupby(table["track"]).shift(-lag) for lag in range(last))
    angle = np.arctan2(step[Y], step[X]).where(length > 0)
    turn = (angle.groupby(table["track"]).diff() + np.pi) % (2 * np.pi) - np.pi
    away = net.groupby(table["track"]).mean() / length.groupby(table["track"]).mean()
    moving, side = table["track"].map(away > 1.5), np.sign(line - table[Y])
    sides = pd.DataFrame({"advance": step[Y] * side, "time": time, "length": length}).groupby(side).sum().loc[[-1, 1]]
    rates, cosines = sides.div(sides["time"], axis=0).mean(), []
    for _, own in step[length > 0].groupby(table[T]):
        if len(own) >= 5:
            places, own = table.loc[own.index, [X, Y]].to_numpy(), (own - own.mean()).to_numpy()
            products = (unit := own / np.linalg.norm(own, axis=1, keepdims=True)) @ unit.T
            nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1]
            cosines += list(products[range(len(own)), nearest] - products[~np.eye(len(own), dtype=bool)].mean())
    return pd.Series(
        {
            "velocity_towards": rates["advance"],
            "forward_index": rates["advance"] / rates["length"],
            "straightness": (net / path).mean(),
            "turning": np.degrees(turn.abs().mean()),
            "motile_share": (away.dropna() > 1.5).mean(),
            "motile_speed": length[moving].sum() / time[moving].sum(),
            "alignment": np.cos(2 * angle).mean(),
            "neighbour_correlation": np.mean(cosines),
        }
    )


def beside_plain(table, line):
    """The package's values beside those of `plain`, with alignment about x. Neighbours are taken with no target."""
    tracks = prwv.read_tracks(table)
    found = prwv.measure(tracks, towards=f"y={line}", direction=0).set_index("quantity")
    found.loc["neighbour_correlation"] = prwv.measure(tracks).set_index("quantity").loc["neighbour_correlation"]
    last = round(found["lags"]["displacement"][1] / tracks.interval)
    return found[["value", "low", "high"]].join(plain(tracks.to_frame(), last, line).rename("pandas"), how="inner")


def main():
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("claims", "slopes", "cells", "plain"))
    parser.add_argument("file", nargs="?")
    parser.add_argument("--movies", type=int, default=200)
    parser.add_argument("--line", type=float, default=0)
    args = parser.parse_args()
    if args.study == "claims":
        print("| Cells | Flow | Shared axis | Direction | Shaking stage |\n|---|---|---|---|---|")
        for name in WITHOUT_FLOW:
            counts = np.sum(each_of(claims, [(name, seed) for seed in range(args.movies)]), axis=0)
            print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)
    for slope in (0.0, 0.2) if args.study == "slopes" else ():
        middle, low, high, clear = np.transpose(each_of(one_slope, [(seed, slope) for seed in range(args.movies)]))
        covered = np.sum((low < slope) & (slope < high))
        print(
            f"A slope of {slope} is {middle.mean():.3f}, and covered {covered} times. Persistence: {clear.sum():.0f}."
        )
    for cells in (100, 1000, 10_000, 100_000) if args.study == "cells" else ():
        tracks, clock = scratch(0, cells=(cells // 2, cells // 2), frames=30), time.perf_counter()
        (found := Experiment.of(tracks, Options(towards="gap"))).in_full(found.results(Run("", 0, {})))
        print(f"{cells:,} cells take {time.perf_counter() - clock:.2f} s.", flush=True)
    if args.study == "plain":
        print(beside_plain(pd.read_csv(args.file), args.line).to_string())


if __name__ == "__main__":
    main()
