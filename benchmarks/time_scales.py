"""The autocorrelation likelihood on simulated and on real cells.

python benchmarks/time_scales.py simulated [--experiments 100] [--cells 100] [--nuts]
python benchmarks/time_scales.py real FILE...

Simulated cells come from `scenes.py`. The posterior is drawn by importance sampling, as in a report, or with --nuts by
`prwv.fit` and `prwv.compare`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import scenes
from prwv_infer.assessment.time_scales import time_scales
from prwv_infer.inference.summarised.autocorrelation import autocorrelation_summary
from prwv_infer.report.sentences.time_scales import REJECTED

import prwv_infer as prwv
from prwv_infer.assessment.ranking import CLEAR_CHI_SQUARED
from prwv_infer.inference.summarised.density import SummaryPosterior
from prwv_infer.inference.summarised.fitting import MODELS
from prwv_infer.model import NAMED
from prwv_infer.model.priors import resolve_priors
from prwv_infer.statistics.subsets import shared_interval
from prwv_infer.words import number, p_value

SCENES = ("b2+speeds", "plain", "outliers", "clicks")


def by_weights(tracks, with_b):
    """Whether PRW-V is preferred, each curve's p-value, and the 90% interval of b."""
    summary = autocorrelation_summary(tracks)
    plain, varied = (
        SummaryPosterior(summary, resolve_priors(NAMED[name], summary.scales, summary.units, {"noise": 0}))
        for name in MODELS
    )
    ends = (0, 0)
    if with_b:
        draws, weights = varied.allowing_for_misfit()[0].weighted_draws(np.random.default_rng(0))
        ends = np.quantile(draws["b"], [0.05, 0.95], weights=weights, method="inverted_cdf")
    return plain.misfit[0] - varied.misfit[0] > CLEAR_CHI_SQUARED, plain.fit_test["p"], varied.fit_test["p"], *ends


def by_nuts(tracks, with_b):
    """The same through the public calls."""
    fits = [prwv.fit(tracks, name, likelihood="autocorrelation", seed=1, progress=False) for name in MODELS]
    assert all(fit.converged for fit in fits), [fit.problems for fit in fits]
    ends = np.quantile(fits[1].draws("b"), [0.05, 0.95])
    return prwv.compare(fits).best == "prw-v", *(fit.run["fit_test"]["p"] for fit in fits), *ends


def simulated(count, cells, route, names):
    """Print counts for each scene."""
    print("| Scene | PRW-V preferred | PRW rejected | PRW-V rejected | 90% interval holds b |\n|---|---|---|---|---|")
    for name in names:
        b = scenes.recipe(name).b
        rows = [route(scenes.scene(name, 2000 + seed, cells=cells), bool(b)) for seed in range(count)]
        preferred, plain, varied, low, high = np.array(rows).T
        covered = np.sum((low <= b) & (b <= high)) if b else "–"
        counts = (int(preferred.sum()), np.sum(plain < REJECTED), np.sum(varied < REJECTED), covered)
        print(f"| `{name}` | {' | '.join(map(str, counts))} |", flush=True)


def real(files):
    """Print a row for each condition, as its experiment's report has it."""
    print("| Condition | Lags (min) | PRW: χ², p | PRW-V: χ², p | More than one time scale? | b |\n" + "|---" * 6 + "|")
    for path in files:
        every = prwv.read_tracks(path)
        for name in every.conditions:
            found = time_scales(every.select(condition=name), shared_interval(every, None))
            answer = {"several": "yes", "one": "not shown"}.get(found["outcome"], found["outcome"])
            cells = ["–", "–", "–", answer, "–"]
            if found["curves"]:
                tests = [
                    f"{c['chi_squared']:.1f} on {c['freedom']}, {p_value(c['p'])}" for c in found["curves"].values()
                ]
                median, low, high = (number(x, 2) for x in found["curves"]["prw-v"]["parameters"]["b"].values())
                b = f"{median} ({low} to {high})" if found["outcome"] == "several" else f"over {low}"
                cells = [f"{found['first_lag'][0]:.3g} to {found['last_lag'][-1]:.3g}", *tests, answer, b]
            print(f"| {f'{path.name.split(".")[0]} {name or ""}'.strip()} | {' | '.join(cells)} |", flush=True)


def main():
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("simulated", "real"))
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--experiments", type=int, default=100)
    parser.add_argument("--cells", type=int, default=100)
    parser.add_argument("--scenes", nargs="+", default=SCENES)
    parser.add_argument("--nuts", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", prwv.PrwvWarning)
    route = by_nuts if args.nuts else by_weights
    real(args.files) if args.study == "real" else simulated(args.experiments, args.cells, route, args.scenes)


if __name__ == "__main__":
    main()
