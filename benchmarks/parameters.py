"""The paper's parameters from the autocorrelation, as a report gives them, on simulated and on real cells.

python benchmarks/parameters.py simulated [--experiments 100] [--cells 100]
python benchmarks/parameters.py rivals [--experiments 100] [--bayesmsd 20]
python benchmarks/parameters.py real FILE... [--splits 20]
python benchmarks/parameters.py time FILE...
python benchmarks/parameters.py figure matrix_two_conditions.csv.gz    # redraws docs/two_models.png

Simulated cells come from `scenes.py`, and the other methods from `rivals.py`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
import scenes
from matplotlib.figure import Figure
from scipy import special

import prwv_infer as prwv
from prwv_infer.assessment.theory import MSD_TOLERANCE, fit_theory, last_lags
from prwv_infer.report.figures import style, two_models
from prwv_infer.report.sentences.theory import size
from prwv_infer.running.runner import run_tasks
from prwv_infer.statistics.moves import Moves
from prwv_infer.statistics.subsets import at_interval, shared_interval
from prwv_infer.words import p_value

ERRORS = ("speeds", "outliers", "swaps", "blur", "pixels")
SCENES = (*(f"b2+{x}" for x in (*ERRORS, "+".join(ERRORS), "clicks")), "plain", "speeds", "outliers", "clicks")
TARGETS = ("v0", "correlation_time", "b")
LONG = 90  # Points in the median track of a condition that is also fitted from every third frame.


def fitted(tracks, interval=None, last=None):
    """As a report fits one condition."""
    interval = shared_interval(tracks, interval)
    last = last or last_lags({None: tracks}, interval)[None]
    return fit_theory(None, Moves(tracks, interval, last), interval, last)


def truth(name):
    """The `TARGETS` of a scene, and its τp. Its v0 is the root mean square over the cells."""
    r = scenes.recipe(name)
    tau_p = r.persistence * (special.gammaincinv(r.b, 0.5) if r.b else 1)
    time = tau_p * (np.expm1(1 / r.b) if r.b else 1)
    return {"v0": r.v0 * np.exp(r.speed_sd**2), "correlation_time": time, "tau_p": tau_p, "b": r.b or np.inf}


def each_of(function, tasks):
    """The results of some tasks, on all the cores."""
    outcomes = sorted(run_tasks(function, dict(enumerate(tasks))))
    assert not any(error for *_, error in outcomes), next(error for *_, error in outcomes if error)
    return [found for _, found, _ in outcomes]


def one_scene(task):
    """The verdict on one experiment, whether each interval covers, and the errors of the medians."""
    name, seed, cells = task
    found, true = fitted(scenes.scene(name, seed, cells=cells)), truth(name)
    ends = [(found.quoted.parameters[x], true[x]) for x in TARGETS]
    verdicts = [found.outcome == "several", *(each.rejected for each in found.curves.values())]
    return [*verdicts, *(x.low <= at <= x.high for x, at in ends), *(np.log(x.median / at) for x, at in ends[:2])]


def simulated(args):
    """Print counts for each scene."""
    print(
        "| Scene | PRW-V preferred | PRW, PRW-V rejected | Cover v0, time, b | Bias of v0, time |\n" + "|---" * 5 + "|"
    )
    for name in args.scenes:
        rows = np.array(each_of(one_scene, [(name, 2000 + seed, args.cells) for seed in range(args.experiments)]))
        counts = [str(int(x)) for x in rows[:, :6].sum(axis=0)]
        covered = ", ".join(counts[3 : 6 if scenes.recipe(name).b else 5])
        bias = ", ".join(f"{x:+.0%}" for x in np.expm1(rows[:, 6:].mean(axis=0)))
        print(f"| `{name}` | {counts[0]} | {', '.join(counts[1:3])} | {covered} | {bias} |", flush=True)


class Curve(rivals.Curve):
    """Gives all the `TARGETS`, with their errors by the delta method."""

    def estimate(self, x, covariance, reach=1.96):
        """By name, the estimate and its interval."""
        b = np.exp(x[3])
        logs = np.array([x[0], x[1] + np.log(b * np.expm1(1 / b)), x[3]])
        slopes = np.array([[1, 0, 0, 0], [0, 1, 0, 1 + 1 / (b * np.expm1(-1 / b))], [0, 0, 0, 1]])
        errors = np.minimum(np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T))), 20)
        return dict(zip(TARGETS, np.exp(logs[:, None] + reach * errors[:, None] * [0, -1, 1]), strict=True))


def one_contest(task):
    """Every method's error and coverage of every target, in one experiment."""
    name, seed, slow = task
    tracks, true = scenes.scene(name, seed), truth(name)
    msd, curve = rivals.MeasuredMsd(tracks), Curve(true | {"noise": scenes.recipe(name).noise}, tracks.dims)
    quarter, whole = np.arange(msd.steps // 4), prwv.fit(tracks, "prw-v", seed=seed, cores=1, progress=False)
    draws = {x: whole.draws(x) for x in ("v0", "b")}
    draws["correlation_time"] = whole.draws("tau_p") * np.expm1(1 / draws["b"])
    methods = {
        "The autocorrelation, as in a report": fitted(tracks).quoted.parameters,
        "`prw-v` on whole tracks": {x: np.quantile(draws[x], [0.5, 0.025, 0.975]) for x in TARGETS},
        "Plain least squares on the MSD": rivals.least_squares(msd, curve, quarter, "none")[0],
        "Weighted least squares on the MSD": rivals.least_squares(msd, curve, quarter, "variance")[0],
    } | ({"bayesmsd": rivals.with_bayesmsd(tracks, curve)} if slow else {})
    return [
        (method, x, np.log(found[x][0] / true[x]) ** 2, found[x][1] <= true[x] <= found[x][2])
        for method, found in methods.items()
        for x in TARGETS
    ]


def contest(args):
    """Print the rms error of the logarithm, and the share of the 95% intervals that cover."""
    print("| Scene | Method | Experiments | v0 | Correlation time | b |\n" + "|---" * 6 + "|")
    for name in ("b2", "b2+speeds+outliers"):
        found = each_of(one_contest, [(name, 3000 + seed, seed < args.bayesmsd) for seed in range(args.experiments)])
        table = pd.DataFrame([row for rows in found for row in rows], columns=["method", "target", "square", "covers"])
        for method, rows in table.groupby("method", sort=False):
            means = rows.groupby("target", sort=False)[["square", "covers"]].mean()
            cells = " | ".join(f"{np.sqrt(square):.3f}, {covers:.0%}" for square, covers in means.to_numpy())
            print(f"| `{name}` | {method} | {len(rows) // len(TARGETS)} | {cells} |", flush=True)


def conditions(files):
    """The name, tracks, interval and last lag of every condition."""
    for path in files:
        every = prwv.read_tracks(path)
        interval, parts = shared_interval(every, None), every._by_condition()
        for name, last in last_lags(parts, interval).items():
            yield f"{path.name.split('.')[0]} {name or ''}".strip(), parts[name], interval, last


def differ(first, second):
    """Whether the 95% interval of a ratio excludes 1, given those of its two independent parts."""
    lower, upper = np.log(sorted([first, second]))
    return upper[0] - lower[0] > np.hypot(lower[2] - lower[0], upper[0] - upper[1])


def one_condition(task):
    """Its fit, that from every third frame if its tracks are long, and for each split what differs in its halves."""
    tracks, interval, last, splits = task
    third, rng, halves = None, np.random.default_rng(0), []
    if np.median(tracks.durations) / interval + 1 >= LONG:
        third = fitted(at_interval(tracks, 3 * interval), 3 * interval)
    for _ in range(splits):
        side = rng.permutation(len(tracks)) % 2 == 0
        both = [fitted(tracks.select(own), interval, last) for own in (side, ~side)]
        if all(each.curves for each in both):
            halves.append([differ(*(each.quoted.parameters[x] for each in both)) for x in TARGETS])
    return fitted(tracks, interval, last), third, halves


def real(args):
    """Print a row for each condition, as its experiment's report has it, and the totals."""
    listed = list(conditions(args.files))
    found = each_of(one_condition, [(*each[1:], args.splits) for each in listed])
    headings = ["Condition", "Last lag", "v0", "Correlation time", "b", "p", "MSD miss, and PRW's", "v0 ratio"]
    print(f"| {' | '.join(headings)} |\n" + "|---" * len(headings) + "|")
    ratios, misses = [], []
    for (name, *_), (whole, third, _) in zip(listed, found, strict=True):
        if not whole.curves:
            print(f"| {name} | {whole.reason} |")
            continue
        curve, ratio = whole.quoted, "–"
        if third:
            ratios.append(third.quoted.parameters["v0"].median / curve.parameters["v0"].median if third.curves else 0)
            ratio = f"{ratios[-1]:.2f}"
        misses.append([curve.msd_miss, whole.curves["prw"].msd_miss])
        values = " | ".join(str(size(curve, x)) for x in TARGETS)
        fared = f"{p_value(curve.test.p)} | {misses[-1][0]:.2f}, {misses[-1][1]:.2f} | {ratio}"
        print(f"| {name} | {whole.lags[1]:.3g} | {values} | {fared} |")
    halves, fits = np.array([row for *_, rows in found for row in rows]), [x for x, *_ in found if x.curves]
    print(f"\nOf {len(fits)} fitted conditions, PRW-V is preferred in {sum(x.outcome == 'several' for x in fits)}.")
    print(
        f"It is rejected in {sum(x.quoted.rejected for x in fits)}, describes {sum(x.quoted.describes for x in fits)}."
    )
    for limit in (MSD_TOLERANCE, 1.1):
        print(f"MSD within {limit} under PRW-V and under PRW: {(np.array(misses) <= limit).sum(axis=0)}")
    print(f"v0 from every third frame within 1.3: {sum(1 / 1.3 <= x <= 1.3 for x in ratios)} of {len(ratios)}")
    print(f"Of {len(halves)} splits, the share that differ in {TARGETS}: {halves.mean(axis=0).round(3)}")


def timed(args):
    """Print the seconds that the fit adds to measuring each condition, as the least of 5 runs."""
    for name, tracks, interval, last in conditions(args.files):
        seconds = []
        for _ in range(5):
            moves, clock = Moves(tracks, interval, last), time.perf_counter()
            moves.own_steps(tracks.positions)  # Measuring needs these too.
            middle = time.perf_counter()
            fit_theory(None, moves, interval, last)
            seconds.append(time.perf_counter() - middle - (middle - clock))
        print(f"{name}: {len(tracks.t):,} points, {min(seconds):.3f} s")


def figure(args):
    """Draw the treated cells for the README."""
    tracks = prwv.read_tracks(args.files[0])
    found, drawn = fitted(tracks.select(condition="100nM")), Figure(figsize=(8.4, 2.7), layout="constrained")
    for ax, name in zip(drawn.subplots(1, 3), ("msd", "delta", "autocorrelation"), strict=True):
        two_models.curves(ax, found, name, tracks.units)
    style.legend(drawn.axes[0], "upper left")
    drawn.savefig(Path(__file__).parents[1] / "docs" / "two_models.png", dpi=110, metadata={"Software": None})


def main():
    """Run one study."""
    studies = {"simulated": simulated, "rivals": contest, "real": real, "time": timed, "figure": figure}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--experiments", type=int, default=100)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--scenes", nargs="+", default=SCENES)
    parser.add_argument("--bayesmsd", type=int, default=20, help="how many experiments it gets, being slow")
    parser.add_argument("--splits", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    studies[args.study](args)


if __name__ == "__main__":
    main()
