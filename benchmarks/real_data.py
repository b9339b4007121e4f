"""The default analysis of some experiments, and how well its model predicts each condition.

    python benchmarks/real_data.py FOLDER/*.csv.gz               # some minutes for each
    python benchmarks/real_data.py FILE --every 4                # the same from every fourth frame
    python benchmarks/real_data.py FILE --against-itself NAME    # a condition against its own every third frame

Each file is a tidy table, and gets `prwv fit FILE --seed 1`. The results are kept in benchmarks/out, so an interrupted
study takes up where it stopped.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import pandas as pd

import prwv_infer as prwv
from prwv_infer.words import number

ANSWERS = {True: "yes", False: "no", None: "?"}


def bound(row):
    """What is known of a value that is not resolved."""
    sides = (f"{word} {number(row[end], 2)}" for word, end in (("under", "high"), ("over", "low")) if row[end])
    return next(sides, "not resolved")


def rows(name, result):
    """A line of the table for each condition."""
    saved = json.loads((result.folder / "results.json").read_text("utf-8"))
    for verdict in saved["verdicts"]:
        models = [fit["model"] for fit in saved["fits"] if fit["condition"] == verdict["condition"]]
        assert models == saved["recipe"]["models"]
        measured = [x for x in saved["measured"] if (x["condition"], x["replicate"]) == (verdict["condition"], None)]
        simulated = {row["quantity"]: row for row in verdict["reproduction"]}
        cells = (
            f"{name} {verdict['condition'] or ''}".strip(),
            f"{verdict['cells']:,}",
            ", ".join(number(row["value"]) if row["resolved"] else bound(row) for row in measured),
            ", ".join(number(verdict["headline"][key]["median"]) for key in ("mean_speed", "median_persistence")),
            ", ".join(marked(simulated.get(row["quantity"])) for row in measured),
            ANSWERS[verdict["reproduces"]],
            ", ".join(ANSWERS[verdict[key]] for key in ("persistence_varies", "speed_varies", "changes_in_time")),
        )
        yield "| " + " | ".join(cells) + " |"


def marked(row):
    """The simulated over the measured value, in bold if it is beyond its tolerance."""
    mark = "**" * (bool(row) and row["result"] == "beyond")
    return f"{mark}{row['simulated'] / row['measured']:.2f}{mark}" if row else "–"


def remarks(result):
    """The model, the lags, the fits that failed, and how far any ratio of single dishes is from the table's."""
    saved = json.loads((result.folder / "results.json").read_text("utf-8"))
    failed = [fit for fit in (*saved["fits"], *saved["replicates"]) if not fit["converged"]] + saved["failures"]
    names = {(each["condition"], each.get("replicate"), each.get("model")) for each in failed}
    table = result.headline.set_index(["condition", "parameter"])["median"]
    gaps = [
        abs(row["ratio"] * table[row["reference"], row["parameter"]] / table[row["condition"], row["parameter"]] - 1)
        for row in saved["contrasts"]
        if row["design"] == "single" and (row["condition"], row["parameter"]) in table
    ]
    agreement = f", {len(gaps)} ratios of single dishes within {max(gaps):.2%} of the table" if gaps else ""
    lags = [row["lags"] for row in saved["measured"][:2]]
    return f"{saved['recipe']['model']}, lags {lags}, failed: {names or 'none'}{agreement}"


def against_itself(path, condition, out, options):
    """The analysis of a condition beside a copy of itself that has every third frame."""
    parts = {"as filmed": {}, "every third frame": {"every": 3}}
    tables = (prwv.read_tracks(path, **how).select(condition=condition).to_frame() for how in parts.values())
    points = pd.concat(table.assign(condition=name) for name, table in zip(parts, tables, strict=True))
    return prwv.analyse(points, out, reference="as filmed", **options)


def main():
    """Print the table, and then remarks on each file."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--against-itself", metavar="CONDITION")
    parser.add_argument("--cores", type=int)
    args, notes, kept = parser.parse_args(), [], Path(__file__).parent / "out"
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    options = {"seed": 1, "cores": args.cores, "overwrite": True}
    if args.against_itself:
        result = against_itself(args.files[0], args.against_itself, kept / "against_itself", options)
        print(result.findings[0], result.contrast, sep="\n")
        return
    print(
        "| Condition | Tracks | Measured speed, persistence, displacement | Fitted speed, persistence "
        "| Simulated over measured | Reproduces | Differ in persistence, speed; change |\n" + "|---" * 7 + "|"
    )
    for path in args.files:
        name, started = path.name.split(".")[0], time.perf_counter()
        result = prwv.analyse(path, kept / f"{name}_{args.every}", every=args.every, **options)
        print(*rows(name, result), sep="\n", flush=True)
        notes.append(f"{name}: {time.perf_counter() - started:.0f} s, {remarks(result)}")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
