"""The methods paragraph, written from what a run recorded."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prwv_infer.assessment.checking import misses, reproduction
from prwv_infer.inference import diagnostics
from prwv_infer.model import PARAMETERS, TERMS, Model
from prwv_infer.report import measured
from prwv_infer.report.saved import Condition, Run
from prwv_infer.report.style import unit
from prwv_infer.report.wording import first_few, listed, title
from prwv_infer.words import number

_LIKELIHOODS = {
    "tracks": "The likelihood of each whole track, with its gaps and noise, was computed with a Kalman filter.",
    "msd": "The likelihood was Gaussian in the pooled mean squared displacement, with the covariance between lags.",
    "autocorrelation": "The likelihood was Gaussian in the autocovariance of steps, in bins of lag from two frames on, "
    "with a covariance from the scatter between cells.",
    "displacements": "The likelihood was Gaussian in the cumulative distribution of displacements at chosen lags, "
    "with a covariance that allows for the moves of one cell being dependent.",
}
_SAMPLERS = {
    "integrated": "adaptive importance resampling, with any parameters of single cells integrated out by adaptive "
    "quadrature",
    "nuts": "the No-U-Turn sampler of nutpie, in PyMC (Abril-Pla et al., 2023)",
}
_MEASURED = (
    "Path length is the sum of a track's steps, with gaps crossed in a straight line; path speed is that over the "
    "track's duration, and straightness is the net displacement over the path length."
)
_CURVES = (
    "An exponential and the curve (1 + τ/τp)^−b (Azevedo and Rizzi) were fitted to the autocovariance of steps from a "
    "lag of two frames on, with a covariance from the scatter between cells, and compared by their χ²."
)
_TESTS = {
    "variation": "Cells were said to differ only if the first part of a track also predicted its last part.",
    "changing": "The tracks were also tested for changes of motion in time.",
    "axis": "A preferred axis was tested by the directions of the tracks' bends, with the cell as the unit.",
    "direction": "Directed motion was measured as the moving cells' total displacement over their total time, and "
    "tested by Hotelling's T² with the cell as the unit.",
}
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


def describe(model: Model, *, terms: bool = True) -> str:
    """A model in plain words: what differs between cells and, with `terms`, by which laws and what else it has."""
    differ = [f"in {name.replace('v0', 'speed')}" + f" by {law.words}" * terms for name, law in model.laws.items()]
    added = [term.words for term in model.terms if terms and term.name in TERMS and not term.laws]
    text = f"cells may differ {listed(differ)}" if differ else "all cells are alike"
    return f"{text}, with {listed(added)}" if added else text


def paragraph(run: Run) -> tuple[str, list[str]]:
    """How the results were made, and the references that this cites."""
    if not run.fits:
        directed = _TESTS["direction"] * bool(run.directed)
        velocities = "Velocities were analysed in the same model, without logarithms." * bool(directed and run.effects)
        return " ".join(filter(None, [_data(run), *_left_out(run), *_measured(run), directed, velocities])), []
    models = {fit["model"]: Model.named(fit["model"]) for fit in run.fits}
    several = any(len(each.fits) > 1 for each in run.conditions)
    approximate = listed(sorted({term.name for model in models.values() for term in model.terms if term.costly}))
    sentences = [
        _data(run),
        *(_first_sentence(text) for text in run.recipe["sentences"]),
        *_left_out(run),
        *_measured(run),
        _MEASURED * bool(run.cells),
        _CURVES * any(each.time_scales and each.time_scales["curves"] for each in run.conditions),
        "Each cell was modelled as a persistent random walk, that is, with an Ornstein–Uhlenbeck velocity (Uhlenbeck "
        "and Ornstein, 1930), seen with Gaussian noise.",
        *_corrections(run),
        _models(run, models),
        "The inverse gamma law of persistence is that of PRW-V (Azevedo and Rizzi)."
        * any("b" in model.parameters for model in models.values()),
        _LIKELIHOODS[run.example.likelihood],
        f"With {approximate}, the filter was approximate: it kept one Gaussian for each state." * bool(approximate),
        _priors(run),
        _sampling(run),
        convergence(run),
        _unconverged(run),
        "Estimates are posterior medians with central 95% intervals.",
        "Models were compared by leave-one-cell-out cross-validation with Pareto-smoothed importance sampling (Vehtari "
        "et al., 2017)." * several,
        f"The estimates are those of {_by_condition(run, lambda each: each.model)}." * several,
        *(text for kind, text in _TESTS.items() if _tested(run, kind)),
        _reproduction(run),
        _checks(run),
        _contrasts(run),
        "Differences in velocity were estimated in the same way, without logarithms."
        * bool(run.contrast and run.directed and run.directed_contrasts),
    ]
    text = " ".join(filter(None, sentences))
    return text, [reference for cited, reference in _REFERENCES.items() if cited in text]


def _by_condition(run: Run, words: Callable[[Condition], str]) -> str:
    """As in `x in a, b; y in c`; just `x` if all the conditions agree."""
    groups: dict[str, list[str | None]] = {}
    for each in run.conditions:
        groups.setdefault(words(each), []).append(each.name)
    return "; ".join(text + f" in {first_few(names)}" * (len(groups) > 1) for text, names in groups.items())


def _data(run: Run) -> str:
    data, software = run.data, f"prwv-infer {run.about['versions']['prwv-infer']} (seed {run.about['seed']})"
    if "tracks" not in data:
        return f"A mean squared displacement curve was analysed with {software}."
    cells = {fit["condition"]: fit["cells"] for fit in run.fits} | {c.name: c.cells or 0 for c in run.conditions}
    cells |= {each["condition"]: each["cells"] for each in (run.measurement["conditions"] if run.measurement else ())}
    files = data["source"].get("files", ())
    sizes = (file.get("calibration", {}).get("pixel_size") for file in files)
    pixels = [size.replace("um", "µm") for size in dict.fromkeys(sizes) if size]
    return (
        f"We analysed {sum(cells.values()):,} track{'s' * (sum(cells.values()) > 1)} in {data['dims']}-D"
        + f", in {len(cells)} separate conditions" * (len(cells) > 1)
        + f", with {software}, at a frame interval of {run.interval:.4g} {run.units['time']}"
        + f". The pixel size was given as {listed(pixels)}" * bool(pixels)
        + "."
    )


def _measured(run: Run) -> Iterator[str]:
    if not (about := run.measurement):
        return
    rows = measured.whole(run.measured, about["conditions"][0]["condition"])
    speed, persistence, displacement = (measured.over(row, run.units["time"]) for row in rows.values())
    yield (
        f"Speed was measured as the mean length of a step {speed}, divided by its duration, and displacement as the "
        f"mean distance moved {displacement}. Persistence was measured as the decay time of a least-squares "
        f"exponential through the autocovariance of steps {persistence}, after subtracting the motion that the cells "
        "of a movie shared, and with less weight on cells whose mean squared step was over about twice the median. "
        "Their 95% intervals came from resampling whole cells."
    )
    if "model" in about:
        yield from _multilevel(about) if about["model"] is not None else ()
        return
    # The folders of earlier releases compared each condition with the reference on its own.
    if (designs := set(about["designs"])) - {"single"}:
        yield (
            f"For their ratios to {about['reference']}, the replicates' logarithms were modelled as normal about their "
            f"condition's mean{', paired where their labels matched' * ('paired' in designs)}, with a half Student's t "
            "prior on their scatter."
        )
    if "single" in designs:
        yield "Measured ratios between single dishes leave out any variation between replicates."


def _multilevel(about: Mapping[str, Any]) -> Iterator[str]:
    effects = f"an effect of each condition against {about['reference']}"
    if about["dose"]:
        effects = f"a four-parameter log-logistic curve against {about['dose']}"
        effects += f", for each {about['design']} apart" * bool(about["design"])
    elif about["design"]:
        effects = f"the terms {about['design']}, in treatment coding"
    sources = {"dish": "dishes", "day": "replicate experiments", "condition": "conditions"}
    random = listed([sources[name] for name in about["model"]])
    yield (
        "The logarithms of the dishes' values, with their errors, were analysed in a Bayesian "
        f"{'multilevel' if random else 'linear'} model with {effects}"
        + f", and normal variation between {random}, whose standard deviations had wide log-normal priors"
        * bool(random)
        + "."
    )
    if "day" in about["model"]:
        yield "Dishes of one replicate experiment were thereby paired."
    if not random:
        yield "With single dishes, its intervals leave out any variation between replicates."
    yield from about["remarks"] if about["screen"] else ()


def _reproduction(run: Run) -> str:
    limits = listed([f"{factor:g} for {name}" for name, factor in reproduction.TOLERANCES.items()])
    words = {True: "reproduced them", False: "did not reproduce them", None: "could not be judged"}
    return (
        f"The measured quantities were compared with those of tracks simulated from the fit, to within a factor of "
        f"{limits}; the model {_by_condition(run, lambda each: words[each.verdict.get('reproduces')])}."
    ) * bool(run.measurement and run.conditions)


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def _left_out(run: Run) -> Iterator[str]:
    """What reading and fitting took from the tracks, in the notes' own words."""
    notes: list[tuple[str | None, str]] = [(None, note) for note in run.data["notes"]]
    notes += [(None if run.alone else each.name, note) for each in run.conditions for note in each.fit["notes"]]
    for name, note in notes:
        if re.search(r"(^|: )(Left out|Cut|Kept|Started a new) ", note):
            yield f"{name}: " * (name is not None) + _first_sentence(note)
    if failed := [title(each) for each in run.failures if each["stage"] == "fit"]:
        yield f"Not fitted: {first_few(failed)}."


def _tested(run: Run, kind: str) -> bool:
    return any(found["kind"] == kind for each in run.conditions for found in each.verdict.get("findings", ()))


def _corrections(run: Run) -> Iterator[str]:
    """What tests on the tracks, before any fit, led to. In the folders of earlier releases it differs by condition."""
    groups: dict[str, list[str | None]] = {}
    for each in run.conditions:
        if text := each.verdict.get("allowed_for"):
            groups.setdefault(text.partition(": ")[2], []).append(each.name)
    for text, names in groups.items():
        which = "all conditions alike" if len(names) == len(run.conditions) else first_few(names)
        yield f"After tests on the tracks, we corrected{f' {which}' * (not run.alone)} for {text}"
    for text in dict.fromkeys(f["text"] for each in run.conditions for f in each.of_kind("forgone")):
        names = [each.name for each in run.conditions if any(f["text"] == text for f in each.findings)]
        yield text if run.alone else f"In {first_few(names)}, {text[0].lower()}{text[1:]}"
    if "unsteady stage" in " ".join(groups):
        yield "The stage's offset in each frame was drawn from its posterior and subtracted, keeping the mean velocity."
    drifts = (fit["parameters"].items() for fit in run.fits)
    if any(name.startswith("drift_") and row["low"] == row["high"] for rows in drifts for name, row in rows):
        yield f"The shared velocity was held fixed{' at its measured value' * ('shared velocity' in ' '.join(groups))}."


def _models(run: Run, models: Mapping[str, Model]) -> str:
    """Each base model and each added term is explained once, since their combinations can be many."""
    bases = {name.split("+")[0]: None for name in models}
    terms = {term: None for name in models for term in name.split("+")[1:]}
    added = "; ".join(f"{name}, {TERMS[name].words}" for name in terms)
    text = f"We fitted {listed([f'{name} ({describe(Model.named(name))})' for name in bases])}"
    if not terms:
        return f"{text}."
    differ = len({frozenset(each.fits) for each in run.conditions}) > 1
    return (
        f"{text.replace('We fitted', 'Models were built from', 1)}, and from added terms ({added}). We fitted "
        f"{listed(list(models))}{', though not each to every condition' * differ}."
    )


def _sampling(run: Run) -> str:
    fitted = {name: [title(fit) for fit in run.fits if fit["sampler"] == name] for name in _SAMPLERS}
    used = [name for name in _SAMPLERS if fitted[name]]
    instead = f"; {_SAMPLERS['nuts']} was used for {first_few(fitted['nuts'])}" * (len(used) > 1)
    return f"Posteriors were sampled with {_SAMPLERS[used[0]]}{instead}."


def _unconverged(run: Run) -> str:
    failed = [title(fit) for fit in run.fits if not fit["converged"]]
    failed += [title(row) for row in run.replicates if row["replicate"] is not None and not row["converged"]]
    return f"These fits did not converge: {first_few(failed)}." if failed else "All fits converged."


def _checks(run: Run) -> str:
    def outcome(condition: Condition) -> str:
        assert condition.headline_checks is not None
        miss = condition.headline_checks.msd_miss
        off = f", with the MSD off by a factor of {number(miss, 2)}" * (miss > misses.MSD_FACTOR)
        return condition.headline_checks._outcome() + off

    if not run.conditions or not all(each.headline_checks for each in run.conditions):
        return ""
    return (
        "Fits were checked against experiments simulated from the posterior on the observed time points. A check "
        f"was beyond its tolerance if the miss exceeded that with a p-value, adjusted over all checks, of at most "
        f"{misses.LEVEL}, and undetermined if the data could show neither that nor agreement. The checks that bear on "
        f"the estimates came out as follows: {_by_condition(run, outcome)}."
    )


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


def _priors(run: Run) -> str:
    fixed = {
        f"{name} = {number(row['median'])} {unit(row['unit'])}".rstrip(): None
        for fit in run.fits
        for name, row in fit["parameters"].items()
        if name in PARAMETERS and row["low"] is not None and row["low"] == row["high"]
    }
    given = re.search(r"--prior|priors=|, \w+=[\w.]+\(", run.about["command"])
    own = ", except where the command sets them" * bool(given)
    held = f" We fixed {listed(list(fixed))} in the models that have {'them' if len(fixed) > 1 else 'it'}."
    return f"Priors were weakly informative and scaled to the data{own}." + held * bool(fixed)


def _contrasts(run: Run) -> str:
    if (contrast := run.contrast) is None:
        return ""
    designs = set(contrast.table["design"])
    opening = f"Conditions were compared with {contrast.reference} as ratios under the {contrast.model} model"
    if any(text.startswith("The reference was fitted with") for text in contrast.sentences):
        opening += " (other conditions had the terms that their own tracks needed)"
    if designs <= {"single"}:
        return f"{opening}. With one replicate each, the intervals leave out any variation between replicates."
    if "model" in (run.measurement or {}):
        return f"{opening}, fitted to each replicate, in a multilevel model like that of the measured quantities."
    return (
        f"{opening}, fitted to each replicate. The replicates' logarithms were modelled as normal about their "
        f"condition's mean{', paired by their labels' * ('paired' in designs)}"
        f"{' where these matched' * ('paired' in designs and len(designs) > 1)}."
        + " Their scatter had a half Student's t prior."
        + " Ratios between single replicates leave out that variation." * ("single" in designs)
    )
