"""The methods paragraph, for a journal. It is written from what a run recorded."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from prwv_infer.inference import diagnostics
from prwv_infer.model import NAMED, PARAMETERS, TERMS, Model
from prwv_infer.report import measured
from prwv_infer.report.saved import Run
from prwv_infer.report.style import in_print, name_of
from prwv_infer.report.wording import listed
from prwv_infer.words import number

_LIKELIHOODS = {
    "tracks": "the likelihood of whole tracks, computed with a Kalman filter",
    "msd": "a Gaussian likelihood for the mean squared displacement, with the covariance between time lags",
    "autocorrelation": "a Gaussian likelihood for the autocovariance of steps, from a lag of two frames on",
    "displacements": "a Gaussian likelihood for the cumulative distribution of displacements at several time lags",
}
_SAMPLERS = {
    "integrated": "adaptive importance sampling",
    "nuts": "the No-U-Turn sampler in PyMC (Abril-Pla et al., 2023)",
}
_VARYING = {"v0": "speed", "persistence": "persistence time", "noise": "localisation error"}
# Where a term's own words are not those of a journal.
_TERMS = {
    "stuck": "a fraction of immobile cells",
    "in-view": "the association between a cell's speed and its track's duration",
    "pixels": "rounding of positions to whole pixels",
    "z-noise": "a separate localisation error along z",
    "outliers": "outlying positions and linking errors",
    "blur": "motion blur",
}
_REPRODUCED = {True: "reproduced all three", False: "failed to reproduce at least one", None: "could not be judged"}
_EXCLUSIONS = {"Left out": "We excluded", "Cut": "We cut", "Kept": "We kept", "Started a new": "We started a new"}
# By how the paragraph cites them.
_REFERENCES = {
    "Abril-Pla et al.": "Abril-Pla O, et al. (2023). PyMC: a modern and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516. doi:10.7717/peerj-cs.1516",
    "Azevedo and Rizzi": "Azevedo TN, Rizzi LG. Time-correlated forces and biological variability in cell motility.",
    "Uhlenbeck and Ornstein": "Uhlenbeck GE, Ornstein LS (1930). On the theory of the Brownian motion. Physical Review "
    "36, 823–841. doi:10.1103/PhysRev.36.823",
    "Vehtari et al.": "Vehtari A, et al. (2017). Practical Bayesian model evaluation using leave-one-out "
    "cross-validation and WAIC. Statistics and Computing 27(5). doi:10.1007/s11222-016-9696-4",
}


def describe(model: Model) -> str:
    """A model in plain words: what differs between cells, by which laws, and what else it has."""
    differ = [f"in {name.replace('v0', 'speed')} by {law.words}" for name, law in model.laws.items()]
    added = [term.words for term in model.terms if term.name in TERMS and not term.laws]
    text = f"cells may differ {listed(differ)}" if differ else "all cells are alike"
    return f"{text}, with {listed(added)}" if added else text


def paragraph(run: Run) -> tuple[str, list[str]]:
    """How the results were made, and the references that this cites."""
    parts = [*_data(run), *dict.fromkeys(_exclusions(run)), *_measured(run), *(_fitted(run) if run.conditions else ())]
    text = in_print(" ".join(parts))
    return text, [reference for cited, reference in _REFERENCES.items() if cited in text]


def _data(run: Run) -> Iterator[str]:
    data, software = run.data, f"prwv-infer {run.about['versions']['prwv-infer']}"
    software += f" (random seed {run.about['seed']})" * bool(run.fits)
    if "tracks" not in data:
        yield f"A mean squared displacement curve was analysed with {software}."
        return
    count, interval = len(run.headings), f"{run.interval:.4g} {run.units['time']}"
    tracks = f"{data['tracks']:,} cell track{'s' * (data['tracks'] > 1)} in {data['dims']}-D"
    yield f"We analysed {tracks}{f' from {count} conditions' * (count > 1)} with {software}."
    sizes = (file.get("calibration", {}).get("pixel_size") for file in data["source"].get("files", ()))
    pixels = listed([size for size in dict.fromkeys(sizes) if size])
    common = (
        "Movies were compared at a common frame interval of" if run.recipe["interval"] else "The frame interval was"
    )
    yield f"{common} {interval}{f', and the pixel size was {pixels}' * bool(pixels)}."


def _exclusions(run: Run) -> Iterator[str]:
    """What reading and fitting took from the tracks. A count is given only if it is that of the whole experiment."""
    notes = [
        *run.data["notes"],
        *(": " * (not run.alone) + note for each in run.conditions for note in each.fit["notes"]),
    ]
    for note in notes:
        if found := re.search(rf"(^|: )({'|'.join(_EXCLUSIONS)}) (.*?)(?:[.;] |\.$)", note):
            what = re.sub(r" \([^()]*\)", "", found[3])
            if found[1]:
                what = re.sub(r"(?<!than )\b[\d,]+ (?:of [\d,]+ )?(track|point|step|split|merge)s?\b", r"\1s", what)
            if "with no tracks" not in what:
                yield f"{_EXCLUSIONS[found[2]]} {what}."
        elif found := re.match(r"The cells do not travel along (.*?),", note):
            yield f"The {found[1]} coordinate was omitted, since the cells did not move along it."


def _measured(run: Run) -> Iterator[str]:
    if not (about := run.measurement):
        return
    rows = measured.whole(run.measured, about["conditions"][0]["condition"])
    speed, persistence, displacement = (measured.over(row, run.units["time"]) for row in rows.values())
    yield (
        f"Speed was defined as the mean distance moved {speed} divided by that time, and displacement as the mean "
        f"distance moved {displacement}. Persistence time was defined as the decay time of an exponential fitted to "
        "the "
        f"velocity autocorrelation {persistence.replace('lags', 'time lags')}, after motion common to the cells of a "
        "movie had been subtracted, and with unusually fast cells down-weighted. Confidence intervals (95%) were "
        "obtained by bootstrapping over cells."
    )
    if run.directed:
        yield (
            "Directed motion was measured as the total displacement of the motile cells divided by their total tracked "
            "time, and tested with Hotelling's T² test, with the cell as the unit."
        )
    if about.get("model") is not None:
        yield from _multilevel(about, velocities=bool(run.directed))
    elif about["designs"]:  # The folders of earlier releases compared each condition with the reference on its own.
        how = "paired replicates" if "paired" in about["designs"] else "the dish"
        yield f"Each condition was compared with {about['reference']} on the logarithmic scale, with {how} as the unit."


def _multilevel(about: Mapping[str, Any], velocities: bool) -> Iterator[str]:
    effects = f"an effect of each condition relative to {about['reference']}"
    if about["dose"]:
        effects = f"a four-parameter log-logistic curve against {about['dose']}"
        effects += f", fitted separately for each {about['design']}" * bool(about["design"])
    elif about["design"]:
        pair = re.fullmatch(r"(\w+) ?\* ?(\w+)", about["design"])
        terms = f"{pair[1]}, {pair[2]} and their interaction" if pair else listed(about["design"].split(" + "))
        effects = f"effects of {terms}"
    sources = {"dish": "dishes", "day": "replicate experiments", "condition": "conditions"}
    random = listed([sources[name] for name in about["model"]])
    yield (
        "To compare conditions, the log-transformed values of each dish"
        f"{' and its untransformed velocity' * velocities}, with their standard errors, were analysed in a Bayesian "
        f"{'multilevel' if random else 'linear'} model with "
        f"{effects}{f', and random variation between {random}' * bool(random)}"
        f"{', so that dishes of one experiment were paired' * ('day' in about['model'])}."
    )
    adjusted = ", Bonferroni-adjusted for the number of conditions and quantities" * about["screen"]
    yield f"Effects are reported as posterior medians with 95% credible intervals{adjusted}."
    if not random:
        yield "With a single dish per condition, these intervals do not include variation between replicates."
    if any("taken from the conditions themselves" in text for text in about["remarks"]):
        yield "Variation between wells was estimated from the conditions themselves, assuming that most had no effect."


def _fitted(run: Run) -> Iterator[str]:
    models = [Model.named(name) for name in dict.fromkeys(each.model for each in run.conditions)]
    varying = listed([words for name, words in _VARYING.items() if any(name in model.laws for model in models)])
    terms = (term for model in models for term in model.terms if term.name in TERMS and not term.laws)
    added = list(dict.fromkeys(_TERMS.get(t.name, t.words) for t in terms if not NAMED["full"].has(t.name)))
    added += ["Brownian motion of the cell's centre"] * any(model.has("jitter") for model in models)
    cells = sum(each.fit["cells"] or 0 for each in run.conditions)
    sampled = any("random sample" in text for text in run.recipe["sentences"])
    subject = f"A random sample of {cells:,} of the tracks was" if sampled else "The data were"
    yield (
        f"{subject}{' also' * bool(run.measurement)} fitted with a persistent random walk (Uhlenbeck and Ornstein, "
        "1930) with Gaussian localisation error, in which "
        f"{f'{varying} varied between cells' if varying else 'all cells were alike'}"
        f"{', following Azevedo and Rizzi' * any('b' in model.parameters for model in models)}."
    )
    if added:
        yield f"The model{', in some conditions,' * (len(models) > 1)} included {listed(added)}."
    if any(each.steadied for each in run.conditions):
        yield "Motion of the microscope stage was estimated from the tracks and subtracted before fitting."
    samplers = " or ".join(words for name, words in _SAMPLERS.items() if any(f["sampler"] == name for f in run.fits))
    approximate = " (approximately)" * any(model.costly for model in models)
    yield (
        f"Posterior distributions were obtained by {samplers} from {_LIKELIHOODS[run.example.likelihood]}"
        f"{approximate}, with {_priors(run)}; estimates are posterior medians with 95% credible intervals."
    )
    yield from _assessed(run)


def _priors(run: Run) -> str:
    fixed = {
        f"{name_of(name).lower()} = {number(row['median'])} {row['unit']}".rstrip(): None
        for fit in run.fits
        for name, row in fit["parameters"].items()
        if name in PARAMETERS.keys() - {"pixel"} and row["low"] is not None and row["low"] == row["high"]
        if not (name == "noise" and fit["likelihood"] == "autocorrelation")
    }
    given = re.findall(r"--prior[ =]'?(\w+=\w+\(.*?\))", run.about["command"])
    if not given and re.search(r"priors=|, \w+=[\w.]+\(", run.about["command"]):
        given = ["those that we specified"]
    held = f", and {listed(list(fixed))} held fixed" * bool(fixed)
    return f"weakly informative priors{f' other than {listed(given)}' * bool(given)}{held}"


def _assessed(run: Run) -> Iterator[str]:
    if any(len(each.fits) > 1 for each in run.conditions):
        yield "This model was compared with simpler ones by leave-one-cell-out cross-validation (Vehtari et al., 2017)."
    if any(each.time_scales and each.time_scales["curves"] for each in run.conditions):
        yield (
            "To test for more than one persistence time, an exponential and the curve (1 + τ/τp)^−b (Azevedo and "
            "Rizzi) were fitted to the velocity autocorrelation and compared by their χ²."
        )
    if any(found["answer"] for each in run.conditions for found in each.of_kind("variation")):
        yield "Cells were considered to differ only if the first part of a track also predicted its last part."
    if run.contrast:
        yield "Fitted parameters were compared between conditions after fitting the model to each dish."
    if answers := [each.verdict["reproduces"] for each in run.conditions if each.verdict.get("reproduction")]:
        counts = {words: answers.count(answer) for answer, words in _REPRODUCED.items() if answer in answers}
        how = listed(
            [words + f" in {n} of {len(answers)} conditions" * (len(counts) > 1) for words, n in counts.items()]
        )
        yield f"In posterior predictive checks of the measured speed, persistence and displacement, the model {how}."
    fits = [
        *run.fits,
        *{(r["condition"], r["replicate"]): r for r in run.replicates if r["replicate"] is not None}.values(),
    ]
    failed = sum(not each["converged"] for each in fits) + sum(each["stage"] == "fit" for each in run.failures)
    yield f"{failed} fit{'s' * (failed > 1)} failed or did not converge." if failed else "All fits converged."


def convergence(run: Run) -> str:
    """What a fit had to pass, for each sampler that was used."""
    return " ".join(_criteria(name, run.example.run) for name in sorted({fit["sampler"] for fit in run.fits}))


def _criteria(sampler: str, run: Mapping[str, Any]) -> str:
    enough = f"at least {diagnostics.LEAST_ESS} effective draws"
    if sampler == "nuts":
        return (
            f"Each NUTS fit kept {run['chains']} chains of {run['draws']:,} draws, and counted as converged only with "
            f"R-hat ≤ {diagnostics.MOST_R_HAT}, {enough} and under {diagnostics.MOST_DIVERGENT:.1%} of the transitions "
            "divergent."
        )
    return (
        f"Each importance-sampled fit kept {run['chains'] * run['draws']:,} draws, and counted as converged only with "
        f"{enough}, no dominant weights (Pareto k ≤ {diagnostics.HIGH_K}, or every weight negligible) and a quadrature "
        f"error of at most {diagnostics.MOST_QUADRATURE_ERROR} posterior standard deviations."
    )
