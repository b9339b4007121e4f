"""One simulated experiment with a known truth: made, fitted by `fit`, and cut down to what validation needs."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from prwv_infer.arrays import FloatArray, IntArray
from prwv_infer.assessment.comparison import scored
from prwv_infer.assessment.ranking import best
from prwv_infer.inference.autocorrelation.law import correlation_time, random_errors
from prwv_infer.inference.fitting import fit
from prwv_infer.inference.result import Fit
from prwv_infer.likelihoods.marginal import SMALLEST_B, Marginal
from prwv_infer.model import Model
from prwv_infer.model.derived import derived
from prwv_infer.model.population import mean_motion
from prwv_infer.model.priors import Priors
from prwv_infer.simulation.experiments import simulate_like
from prwv_infer.studies.ranks import DRAWS, ranked
from prwv_infer.tracks import Tracks

QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.975}
LOG_LIKELIHOOD = "log_likelihood"


@dataclass(frozen=True)
class Study:
    """What the experiments of one validation share.

    Attributes:
        design: Tracks whose times and labels each experiment takes.
        source: The model that is simulated.
        truth: Its parameters, or the priors to draw them from.
        fits: The keywords of `fit` for each model to fit. The first model is the one under test.
    """

    design: Tracks
    source: Model
    truth: Mapping[str, Any]
    fits: Mapping[Model, Mapping[str, Any]]

    @property
    def model(self) -> Model:
        """The model under test."""
        return next(iter(self.fits))

    @property
    def calibrating(self) -> bool:
        """Whether every experiment has a truth of its own, drawn from the priors."""
        return isinstance(self.truth, Priors)

    def experiment(self, seed: int) -> tuple[Tracks, dict[str, Any]]:
        """The tracks and the true parameters of the experiment with this seed."""
        rng, values = np.random.default_rng([seed, 1]), dict(self.truth)
        if isinstance(self.truth, Priors):
            pool = self.truth.draw(20, rng, (len(self.design.movies()[1]), self.design.dims))
            # Fits cut the prior of b off here, so the truths must do the same.
            row = np.argmax(pool["b"] >= SMALLEST_B) if "b" in pool else 0
            values = {name: value[row] for name, value in pool.items()}
            if "noise" not in values:
                values |= random_errors(values, self.design.interval, rng)
        return simulate_like(self.design, self.source, values, rng), values


class Trial(NamedTuple):
    """The outcome of one experiment.

    Attributes:
        estimates: For each quantity, its `truth` and the posterior's `QUANTILES`.
        ranks: For each quantity, the ranks of the truth and then of `DRAWS` draws among all of these.
        problem: Why a fit did not converge; empty if all did.
        picked: The best model, if several were fitted.
        sampler: The sampler that made the fit under test.
        seconds: The CPU time of that fit.
    """

    estimates: dict[str, dict[str, float]]
    ranks: dict[str, IntArray]
    problem: str
    picked: str | None
    sampler: str
    seconds: float


def run_trial(task: tuple[Study, int]) -> Trial:
    """Simulate and fit the experiment with the given seed."""
    study, seed = task
    tracks, values = study.experiment(seed)
    fits, clock = [], [time.process_time()]
    for model, options in study.fits.items():
        fits.append(fit(tracks, model, seed=seed, cores=1, progress=False, **options))
        clock.append(time.process_time())
    tested, rng = fits[0], np.random.default_rng([seed, 2])
    rows = np.linspace(0, len(tested.draws("v0")) - 1, DRAWS + 1).astype(int)
    estimates, ranks = {}, {}
    for name, (truth, draws) in _quantities(study.source, values, tested).items():
        quantiles = np.quantile(draws, list(QUANTILES.values()), method="closest_observation")
        estimates[name] = {"truth": truth, **dict(zip(QUANTILES, quantiles, strict=True))}
        ranks[name] = ranked(np.append(truth, draws[rows[1:]]), rng)
    if study.calibrating and tested.likelihood == "tracks":
        ranks[LOG_LIKELIHOOD] = ranked(_log_likelihoods(tested, values, rows), rng)
    problem = "; ".join(f"{each.model}: {each.problems[0]}" for each in fits if not each.converged)
    picked = best(scored(fits, refit=False, cores=1)).name if len(fits) > 1 else None
    return Trial(estimates, ranks, problem, picked, tested.run["sampler"], clock[1] - clock[0])


def _quantities(source: Model, values: Mapping[str, Any], tested: Fit) -> dict[str, tuple[float, FloatArray]]:
    """The truth and the draws of all that the fit estimates and that means the same in the simulated model."""
    model = tested.model
    truths = {**values, **derived(source, values, tested.run["dims"])}
    if tested.likelihood == "autocorrelation":
        truths = _of_curve(source, values)
    repeats = {
        "tau_p": model.persistence_varies != source.persistence_varies or model.log_normal != source.log_normal,
        "mean_speed": not (model.speed_varies or source.speed_varies),
        "diffusion": not (model.varying or source.varying),
    }
    repeats["median_persistence"] = "b" not in model.parameters and not repeats["tau_p"]
    fixed = {name for name in tested.priors if name not in tested.priors.free}
    found = {}
    for name, sampled in tested._sampled.items():
        if name not in truths or name in fixed or repeats.get(name):
            continue
        draws = sampled.reshape(-1, *sampled.shape[2:])
        if name == "drift":  # The movies are all treated alike, so the first speaks for them.
            for axis, truth, column in zip("xyz", truths[name][0], draws[:, 0].T, strict=False):
                found[f"drift_{axis}"] = float(truth), column
        elif (draws != draws[0]).any() or np.isinf(draws[0]):
            found[name] = float(truths[name]), draws
    return found


def _of_curve(source: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """The truths of a fit to the autocorrelation. Its v0 and its noise are root mean squares over the cells."""
    mean = mean_motion(source, values)
    truths = {"v0": np.sqrt(mean.power), "noise": np.sqrt(mean.error)} | {
        x: values[x] for x in ("tau_p", "b") if x in values
    }
    return truths | ({} if source.log_normal else {"correlation_time": correlation_time(np, values)})


def _log_likelihoods(tested: Fit, values: Mapping[str, Any], rows: IntArray) -> FloatArray:
    """The log likelihood at the truth, and at all of `rows` but the first.

    Ranks of the parameters alone would pass a fit that ignored the data. The fit's own values are not used, because
    the truth's must come from the very same quadrature.
    """
    assert tested.tracks is not None
    points = {name: tested.draws(name)[rows] for name in sorted(tested.model.parameters)}
    marginal = Marginal(tested.tracks, tested.model)
    marginal.levels[:] = 2
    marginal.centre({name: value[:1] for name, value in points.items()})
    for name, value in points.items():
        if name == "drift":  # A fixed drift may have one row for all the movies.
            value = points[name] = np.broadcast_to(value, (len(rows), *np.shape(values[name]))).copy()
        value[0] = values[name]
    return marginal(points, passes=2).sum(axis=1)
