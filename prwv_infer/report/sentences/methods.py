"""The methods paragraph, for a journal. It is written from what a run recorded."""

from collections.abc import Iterable, Iterator

from prwv_infer.designs.terms import Term
from prwv_infer.inference.autocorrelation.posterior import CLEAR_CHI_SQUARED
from prwv_infer.measurement.quantities import QUANTITIES, defined
from prwv_infer.measurement.values import Measurement
from prwv_infer.model import NAMED, PARAMETERS, TERMS, Model
from prwv_infer.report.sentences import sizes, space, theory, time
from prwv_infer.report.sentences.wording import capitalised, counted, listed
from prwv_infer.results.fits import Fits
from prwv_infer.results.whole import Results
from prwv_infer.words import in_print, name_of, number

_LIKELIHOODS = {
    "tracks": "the likelihood of whole tracks, computed with a Kalman filter",
    "msd": "a Gaussian likelihood for the mean squared displacement, with the covariance between time lags",
    "autocorrelation": "a Gaussian likelihood for the autocorrelation of steps",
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
_REPRODUCED = {True: "reproduced all of them", False: "failed to reproduce at least one", None: "could not be judged"}
_PYMC = (
    "Abril-Pla O, et al. (2023). PyMC: a modern and comprehensive probabilistic programming framework in Python. PeerJ "
    "Computer Science 9, e1516. doi:10.7717/peerj-cs.1516"
)
_PAPER = "Azevedo TN, Rizzi LG. Time-correlated forces and biological variability in cell motility."
_WALK = (
    "Uhlenbeck GE, Ornstein LS (1930). On the theory of the Brownian motion. Physical Review 36, 823–841. "
    "doi:10.1103/PhysRev.36.823"
)
_LOO = (
    "Vehtari A, et al. (2017). Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC. "
    "Statistics and Computing 27(5). doi:10.1007/s11222-016-9696-4"
)
_SOURCES = {"dish": "dishes", "day": "replicate experiments", "condition": "conditions"}


def describe(model: Model) -> str:
    """A model in plain words: what differs between cells, by which laws, and what else it has."""
    differ = [f"in {name.replace('v0', 'speed')} by {law.words}" for name, law in model.laws.items()]
    added = [term.words for term in model.terms if term.name in TERMS and not term.laws]
    text = f"cells may differ {listed(differ)}" if differ else "all cells are alike"
    return f"{text}, with {listed(added)}" if added else text


def paragraph(results: Results) -> tuple[str, list[str]]:
    """How the results were made, and the references that this cites."""
    parts, cited = list(_data(results)), set[str]()
    if results.measurement:
        parts += _measured(results, results.measurement)
    if results.phases:
        parts += time.methods(results)
    if results.fitted_theory:
        parts += _theory(results, cited)
    if results.fits.verdicts:
        parts += [*_fitted(results, cited), *_assessed(results.fits, cited)]
    return in_print(" ".join(parts)), sorted(cited)


def _data(results: Results) -> Iterator[str]:
    data, software = results.data, f"prwv-infer {results.run.versions['prwv-infer']}"
    if results.fits.summaries:
        software += f" (random seed {results.run.seed})"
    if not data.tracks:
        yield f"A mean squared displacement curve was analysed with {software}."
        return
    conditions = "" if results.alone else f" from {len(results.conditions)} conditions"
    yield f"We analysed {counted(data.tracks, 'cell track')} in {data.dims}-D{conditions} with {software}."
    given = (file.get("calibration", {}).get("pixel_size") for file in data.source.get("files", ()))
    pixels = listed([size for size in dict.fromkeys(given) if size])
    opening = (
        "The frame interval was" if results.interval == data.interval else "All movies were analysed at an interval of"
    )
    pixels = pixels and f", and the pixel size was {pixels}"
    yield f"{opening} {results.interval:.4g} {results.units.time}{pixels}."
    yield from data.source.get("exclusions", ())


def _measured(results: Results, measured: Measurement) -> Iterator[str]:
    for each in map(QUANTITIES.__getitem__, measured.measured):
        if each.optional and not measured.leads(each.name):
            continue
        definition = each.definition.format(over=sizes.over(each.name, measured))
        yield f"{capitalised(each.title)} was defined as {definition}."
    yield "Confidence intervals (95%) were obtained by bootstrapping over cells."
    yield from space.methods(results, measured)
    if results.study.features:
        yield (
            f"Within each dish, cells were ranked by their mean {listed(results.study.features)} into up to six "
            "classes, and a line was fitted to the values of those. Its slope, and its value at the experiment's mean, "
            "were taken as those of the dish."
        )
    if results.directions:
        yield (
            "Directed motion was measured as the total displacement of the motile cells divided by their total tracked "
            "time, and tested with Hotelling's T² test, with the cell as the unit."
        )
    if results.study.random is not None:
        yield from _multilevel(results, results.study.random)
        if measured.dishes[0].well is not None:
            yield "No condition was repeated on a second plate, so each well was taken as a dish."
        elif any(wells[1:] for wells in measured.wells.values()):
            yield (
                "The wells of one condition and replicate were pooled as one dish, whose standard error included the "
                "variance between wells, estimated by the method of moments."
            )


def _multilevel(results: Results, random: tuple[str, ...]) -> Iterator[str]:
    study = results.study
    effects = f"an effect of each condition relative to {study.reference}"
    if study.dose:
        effects = f"a four-parameter log-logistic curve against {study.dose}"
        if any(each.series for each in study.responses):
            effects += ", fitted separately for each series"
    elif study.formula:
        effects = _terms(study.terms.values()) or f"the terms of the formula {study.formula}"
    if random:
        effects += f", and random variation between {listed([_SOURCES[name] for name in random])}"
    yield (
        "To compare conditions, the log-transformed values of each dish"
        f"{' and its untransformed velocity' if results.directions else ''}, with their standard errors, were analysed "
        f"in a Bayesian {'multilevel' if random else 'linear'} model with {effects}"
        f"{', so that dishes of one experiment were paired' if 'day' in random else ''}."
    )
    for dose in dict.fromkeys(each.left_out for each in study.responses if each.left_out is not None):
        own = (each for each in study.responses if each.left_out == dose)
        names = [defined(each.quantity).title + (f" in {each.series}" if each.series else "") for each in own]
        yield (
            f"The highest dose ({f'{dose:g} {study.dose_unit}'.rstrip()}) was excluded from the curve of "
            f"{listed(names)}, because it departed from the plateau reached at the lower doses."
        )
    adjusted = ", Bonferroni-adjusted for the number of conditions and quantities" if study.screen else ""
    yield f"Effects are reported as posterior medians with 95% credible intervals{adjusted}."
    if not random:
        yield "With a single dish per condition, these intervals do not include variation between replicates."
    if study.crowd:
        yield "Variation between wells was estimated from the conditions themselves, assuming that most had no effect."


def _terms(terms: Iterable[Term]) -> str:
    """What was fitted, which a formula need not say. Empty for a folder that did not save it."""
    words = []
    for term in terms:
        if not (own := [part.variable for part in term.parts if part.variable]):
            return ""
        within = [part.variable for part in term.within]
        effect = f"the interaction of {listed(own)}" if own[1:] else own[0]
        words.append(f"{effect} within each level of {listed(within)}" if within else effect)
    return f"effects of {listed(list(dict.fromkeys(words)))}" if words else ""


def _theory(results: Results, cited: set[str]) -> Iterator[str]:
    fitted = results.fitted_theory
    cited |= {_PAPER, _WALK}
    yield (
        "The persistent random walk (PRW; Uhlenbeck and Ornstein, 1930), whose velocity autocorrelation is "
        "exponential, and its extension with variable persistence (PRW-V; Azevedo and Rizzi), in which it is "
        "(1 + τ/τp)^−b, were fitted to the normalised autocorrelation of steps over lags of "
        f"{theory.lags(fitted, results.units.time)}. PRW-V was preferred if it lowered χ² by over {CLEAR_CHI_SQUARED}."
    )
    if fitted[0].msd is not None:
        yield (
            "Both models allowed for localisation error and Brownian jitter. The likelihood was Gaussian, with its "
            "covariance taken from the scatter between cells, and the priors were weakly informative. We report "
            "PRW-V's posterior medians with 95% credible intervals; the correlation time is the lag at which its curve "
            "falls to 1/e. Both curves were compared with the measured mean squared displacement, and the "
            "distributions of distances were fitted by maximum likelihood."
        )


def _fitted(results: Results, cited: set[str]) -> Iterator[str]:
    fits = results.fits
    models = [Model.named(name) for name in dict.fromkeys(each.model for each in fits.verdicts)]
    varying = listed([words for name, words in _VARYING.items() if any(name in model.laws for model in models)])
    cells = f"{varying} varied between cells" if varying else "all cells were alike"
    if any("b" in model.parameters for model in models):
        cells += ", following Azevedo and Rizzi"
        cited.add(_PAPER)
    count = sum(fits.quoted(each).cells or 0 for each in fits.verdicts)
    subject = f"A random sample of {count:,} of the tracks was" if fits.recipe.sampled else "The data were"
    cited.add(_WALK)
    yield (
        f"{subject}{' also' if results.measurement else ''} fitted with a persistent random walk (Uhlenbeck and "
        f"Ornstein, 1930) with Gaussian localisation error, in which {cells}."
    )
    if fits.recipe.motionless:
        yield f"We excluded {counted(fits.recipe.motionless, 'track')} that never moved from these fits."
    terms = (term for model in models for term in model.terms if term.name in TERMS and not term.laws)
    added = list(dict.fromkeys(_TERMS.get(t.name, t.words) for t in terms if not NAMED["full"].has(t.name)))
    if any(model.has("jitter") for model in models):
        added.append("Brownian motion of the cell's centre")
    if added:
        yield f"The model{', in some conditions,' if models[1:] else ''} included {listed(added)}."
    if any(each.steadied for each in fits.verdicts):
        what = "of the microscope stage"
        if "shared" in fits.recipe.corrections:
            what = "that the cells of a movie shared, apart from their mean velocity,"
        yield f"Motion {what} was estimated from the tracks and subtracted before fitting."
    used = {each.sampler for each in fits.summaries}
    if "nuts" in used:
        cited.add(_PYMC)
    samplers = " or ".join(words for name, words in _SAMPLERS.items() if name in used)
    approximate = " (approximately)" if any(model.costly for model in models) else ""
    yield (
        f"Posterior distributions were obtained by {samplers} from {_LIKELIHOODS[fits.summaries[0].likelihood]}"
        f"{approximate}, with {_priors(fits)}; estimates are posterior medians with 95% credible intervals."
    )


def _priors(fits: Fits) -> str:
    fixed = {
        f"{name_of(name).lower()} = {number(row['median'])} {row['unit']}".rstrip(): None
        for fit in fits.summaries
        for name, row in fit.parameters.items()
        if name in PARAMETERS.keys() - {"pixel"} and row["low"] == row["high"]
        if not (name in ("noise", "jitter") and fit.likelihood == "autocorrelation")  # The curve may leave them none.
    }
    given = f" other than {listed(fits.recipe.priors)}" if fits.recipe.priors else ""
    return f"weakly informative priors{given}{f', and {listed(list(fixed))} held fixed' if fixed else ''}"


def _assessed(fits: Fits, cited: set[str]) -> Iterator[str]:
    if any(len(fits.of(each)) > 1 for each in fits.verdicts):
        cited.add(_LOO)
        yield "This model was compared with simpler ones by leave-one-cell-out cross-validation (Vehtari et al., 2017)."
    if any(each.spreads for each in fits.verdicts):
        yield "Cells were considered to differ only if the first part of a track also predicted its last part."
    failed = sum(not each.converged for each in fits.summaries) + sum(each.stage == "fit" for each in fits.failures)
    if fits.contrast:
        dishes = fits.contrast.replicates.dropna(subset="replicate").drop_duplicates(["condition", "replicate"])
        failed += int((~dishes["converged"].astype(bool)).sum())
        yield "Fitted parameters were compared between conditions after fitting the model to each dish."
    if answers := [each.reproduces for each in fits.verdicts if each.reproduction]:
        counts = {words: answers.count(answer) for answer, words in _REPRODUCED.items() if answer in answers}
        how = [
            f"{words} in {n} of {len(answers)} conditions" if len(counts) > 1 else words for words, n in counts.items()
        ]
        checked = dict.fromkeys(row["quantity"] for each in fits.verdicts for row in each.reproduction)
        yield f"In posterior predictive checks of the measured {listed(list(checked))}, the model {listed(how)}."
    yield f"{counted(failed, 'fit')} failed or did not converge." if failed else "All fits converged."
