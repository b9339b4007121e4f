"""The exact posterior of an experiment's model, against dense algebra, Student's t and NUTS."""

import itertools

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

from prwv_infer.designs import pymc_model
from prwv_infer.designs.curves import fitted
from prwv_infer.designs.design import Design, Reading, Readings
from prwv_infer.designs.dose import log_response
from prwv_infer.designs.series import Series
from prwv_infer.inference.sampling.nuts import run_nuts
from prwv_infer.measurement.values import Group


def donors(seed=1):
    """Five donors on some of four days, with an age that does not explain all that differs between them."""
    rng = np.random.default_rng(seed)
    pairs = [(donor, day) for donor in range(5) for day in range(4) if (donor + day) % 4]
    donor, day = np.array(pairs).T
    age = 20.0 + 12 * donor
    design = Design([Group(str(a), str(b)) for a, b in pairs], np.column_stack([age**0, age]), ["age"], True)
    values = -0.01 * age + 0.2 * rng.normal(size=4)[day] + 0.1 * rng.normal(size=5)[donor]
    errors = rng.uniform(0.01, 0.08, len(age))
    values += np.hypot(errors, 0.07) * rng.normal(size=len(age))
    return design, design.model(dict(zip(design.dishes, map(Reading, values, errors), strict=True)))


def series(response, seed=1, doses=(0, 0.1, 0.3, 1, 3, 10, 30, 100)):
    rng, levels = np.random.default_rng(seed), {Group(str(dose), day): str(dose) for dose in doses for day in "abc"}
    days = dict(zip("abc", 0.2 * rng.normal(size=3), strict=True))
    readings = {
        Group(dose, day): Reading(np.log(response(float(dose))) + days[day] + 0.04 * rng.normal(), 0.02)
        for dose, day, *_ in levels
    }
    design = Design.of_levels(levels, str(doses[0]), True)
    return design, *fitted(Series(None, design, np.repeat(doses, 3).astype(float)), Readings(readings, True))


def test_the_grid_matches_dense_algebra():
    design, model = donors()
    assert list(model.priors) == ["dish", "day", "condition"]
    kernels = [np.eye(len(model.values)), *(group[:, None] == group for group in model.groups.values())]
    scores = np.array(list(itertools.product(np.linspace(-4, 3, 57), *[np.linspace(-4, 4, 25)] * 2)))
    mu, sigma = np.array(list(model.priors.values())).T
    inverse = np.linalg.inv(np.diag(model.errors**2) + np.tensordot(np.exp(2 * (mu + sigma * scores)), kernels, 1))
    covariance = np.linalg.inv(design.matrix.T @ inverse @ design.matrix)
    means = (covariance @ design.matrix.T @ inverse @ model.values[:, None])[..., 0]
    misses = model.values - means @ design.matrix.T
    log_weights = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1] - np.sum(scores**2, axis=1)
    weights = special.softmax((log_weights - np.einsum("ki,kij,kj->k", misses, inverse, misses)) / 2)
    found = design.effects(model)
    levels = [weights @ stats.norm.cdf(x, means[:, 1], covariance[:, 1, 1] ** 0.5) for x in (*found[:3], 0)]
    assert levels == pytest.approx([0.5, 0.025, 0.975, 1 - found.above[0]], abs=0.001)


def test_many_precise_pairs_give_students_interval():
    rng = np.random.default_rng(2)
    values = rng.normal(size=40) + 0.1 * rng.normal(size=(2, 40)) + [[0], [0.3]]
    readings = {
        Group(name, str(day)): Reading(x, 1e-3)
        for name, own in zip("ab", values, strict=True)
        for day, x in enumerate(own)
    }
    design = Design.of_conditions(list(readings), "a", True)
    found, student = design.effects(design.model(readings)), stats.ttest_rel(*values[::-1]).confidence_interval()
    assert [found.low[0], found.high[0]] == pytest.approx(student, abs=0.01 * (student.high - student.low))


def test_both_kinds_of_model_match_nuts():
    (design, linear), (doses, curve, _) = donors(), series(lambda dose: 1 - 0.6 * dose / (dose + 2))
    flat = Design(doses.dishes, curve.rest.matrix, [], True)
    blocks = {
        "a": pymc_model.Block.of("a", linear, design, design.dishes),
        "b": pymc_model.Block.of("b", curve, flat, flat.dishes),
    }
    model, exact = pymc_model.pymc_model(blocks), pymc_model.inference_data(blocks)["posterior"]
    # A seed does not fix these chains: code from the cache rounds its last bit unlike code that was just compiled.
    nuts = run_nuts(model, draws=500, chains=8, cores=1, seed=1, progress=False, target_accept=0.98)["posterior"]
    assert set(exact.data_vars) == {variable.name for variable in model.unobserved_RVs}
    levels = (0.5, 0.025, 0.975)
    quantiles = {name: exact[name].quantile(levels, ("chain", "draw")) for name in exact.data_vars}
    # The tables come from the grid itself, and not from those draws.
    quantiles["b_half_dose"][:] = list(curve.estimate("half_dose"))
    quantiles["a_effects"][:, 1] = np.ravel(design.effects(linear)[:3])
    scores = []
    for name, level in itertools.product(quantiles, levels):
        below = (nuts[name] < quantiles[name].sel(quantile=level)).mean("draw")
        draws = az.ess(nuts, var_names=[name], method="quantile", prob=level)[name]
        # A chain can stall where a standard deviation is small, which only the scatter between chains shows in full.
        variance = np.maximum(level * (1 - level) / draws, below.var("chain", ddof=1) / 8) + level * (1 - level) / 4000
        scores += list(np.ravel((below.mean("chain") - level) / np.sqrt(variance)))
    assert np.abs(scores).max() < stats.norm.isf(0.001 / 2 / len(scores))
    assert np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_curve_is_halfway_at_the_half_dose():
    assert np.exp(log_response(np.array([0, 2, 1e12]), 2, 1.5, 0.4)) == pytest.approx([1, 0.7, 0.4])


@pytest.mark.parametrize(
    ("response", "outcome"),
    [
        (lambda dose: 1 + dose**2 / (dose**2 + 9), "resolved"),
        (lambda dose: 1, "flat"),
        (lambda dose: 1 + dose / 100, "no plateau"),
        (lambda dose: 1 - 0.5 * (dose > 0), "saturated"),
        (lambda dose: 1 + (1 <= dose <= 10), "unsteady"),
    ],
)
def test_only_a_response_with_a_plateau_gets_a_half_dose(response, outcome):
    # A 95% interval misleads now and then, so two of three experiments decide.
    found = [series(response, seed)[1:] for seed in range(3)]
    assert sum(own == outcome for _, own in found) >= 2
    for name, truth in {"half_dose": 3, "hill": 2, "largest_ratio": 2}.items() if outcome == "resolved" else ():
        assert sum(curve.estimate(name).low < truth < curve.estimate(name).high for curve, _ in found) >= 2


def test_a_donors_dishes_do_not_count_as_donors():
    rng, covered = np.random.default_rng(3), 0
    dishes = [Group(str(donor), f"{donor}-{dish}") for donor in range(8) for dish in range(6)]
    age = np.repeat(np.arange(8.0), 6)
    design = Design(dishes, np.column_stack([age**0, age]), ["age"], True)
    for _ in range(40):
        values = np.repeat(0.2 * rng.normal(size=8), 6) + 0.05 * rng.normal(size=48)
        found = design.effects(design.model({dish: Reading(x, 0.02) for dish, x in zip(dishes, values, strict=True)}))
        covered += found.low[0] < 0 < found.high[0]
    assert covered >= 34  # With the dish as the unit, about 22 would.
