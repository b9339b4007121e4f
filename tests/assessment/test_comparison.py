from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import pytest
from scipy import special

import prwv_infer as prwv
from prwv_infer.assessment import loo
from prwv_infer.likelihoods.marginal import Marginal
from prwv_infer.model import NAMED
from prwv_infer.report.verdicts import Comparison

BASE = {"v0": 3.7, "tau_p": 9.49, "noise": 0.5, "cells": 50, "frames": 60, "dt": 2, "seed": 1}
TRUTHS = {
    "nothing": {},
    "persistence": {"b": 2},
    "speed": {"speed_spread": 0.3},
    "noise": {"noise": 2, "noise_spread": 0.5},
}


@cache
def fits(truth):
    tracks = prwv.simulate(**BASE | TRUTHS[truth])
    return [prwv.fit(tracks, model, seed=1) for model in NAMED]


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ("nothing", ("prw", False, False)),
        ("persistence", ("prw-v", True, False)),
        ("speed", ("prw-s", False, True)),
        ("noise", ("full", False, False)),
    ],
)
def test_the_cause_of_variability_is_found(truth, expected):
    found = prwv.compare(fits(truth))
    assert (found.best, found.persistence_varies, found.speed_varies) == expected
    assert "PRW-V" in found.text
    assert Comparison._from_json(found._to_json()).text == found.text


def test_two_models_alone_do_not_blame_persistence():
    found = prwv.compare(fits("speed")[:2])
    assert (found.best, found.persistence_varies, found.speed_varies) == ("prw-v", None, None)
    assert "cause of the variability is untested" in found.text


def test_varying_noise_must_be_ruled_out_before_a_claim():
    assert prwv.compare(fits("persistence")[:4]).persistence_varies is None


def test_a_claim_must_hold_against_a_rival_outside_the_five_models():
    tracks = prwv.simulate(**BASE | TRUTHS["noise"] | {"seed": 2})
    found = prwv.compare([prwv.fit(tracks, m, seed=1) for m in ("prw", "prw-v", "prw-s", "prw-vs", "prw+cell-noise")])
    assert found.best == "prw+cell-noise"
    assert True not in (found.persistence_varies, found.speed_varies)
    assert "clearly better than prw+cell-noise, which has none" in found.text


def test_a_claim_stands_if_it_beats_that_rival():
    plain = fits("speed")[:4]
    assert prwv.compare([*plain, prwv.fit(plain[0].tracks, "prw+cell-noise", seed=1)]).speed_varies is True


@pytest.mark.parametrize("failed", [0, 1])
def test_prw_is_not_set_against_prw_v_if_either_did_not_converge(failed):
    pair = fits("persistence")[:2]
    pair[failed] = replace(pair[failed], run={**pair[failed].run, "heavy_weights": True})
    found = prwv.compare(pair)
    assert "PRW-V" not in found.text
    assert "did NOT converge" in found.warnings[0]


def test_a_tiny_experiment_cannot_tell():
    tracks = prwv.simulate(**BASE | {"b": 4, "cells": 4, "frames": 6})
    found = prwv.compare([prwv.fit(tracks, model, seed=1) for model in ("prw", "prw-v")])
    assert (found.best, found.persistence_varies) == ("prw", None)
    assert "data cannot tell" in found.text


def test_unresolved_persistence_is_reported_as_diffusion():
    fit = prwv.fit(prwv.simulate(**BASE | {"tau_p": 0.05}), "prw", seed=1)
    found = prwv.compare([fit])
    assert not found.resolved
    assert "only bounded" in found.text
    assert np.median(fit.draws("typical_diffusion")) == pytest.approx(3.7**2 * 0.05, rel=0.15)


def test_scores_match_arviz():
    table = prwv.compare(fits("persistence")[:2], refit=False).table
    theirs = az.compare({fit.model.name: fit.idata for fit in fits("persistence")[:2]}, round_to="none")
    np.testing.assert_allclose(table["elpd"], theirs["elpd"], atol=0.3)
    np.testing.assert_allclose(table["se_diff"], theirs["dse"], rtol=0.02)


def test_refitting_repairs_a_cell_that_importance_sampling_gets_wrong():
    tracks = prwv.simulate(**BASE | {"cells": 8})
    bends = np.diff(tracks.positions.reshape(8, 60, 2), 2, axis=1).std(axis=(1, 2))
    factor = 1.8 * bends[1:].mean() / bends[0]  # The first cell is then equally odd with any seed.
    tracks = replace(tracks, positions=tracks.positions * np.where(tracks.cell == 0, factor, 1.0)[:, None])
    fit = prwv.fit(tracks, "prw", seed=1, noise=0.5)
    rough = loo.of_fit(fit)
    assert rough.unreliable[0] == 0
    # The exact value is a ratio of two evidences, each summed on a grid.
    v0, tau_p = (axis.ravel() for axis in np.meshgrid(np.geomspace(2, 8, 200), np.geomspace(3, 30, 200)))
    each = Marginal(tracks, fit.model)({"v0": v0, "tau_p": tau_p, "noise": np.full(len(v0), 0.5)})
    prior = fit.priors.logpdf("v0", v0) + fit.priors.logpdf("tau_p", tau_p) + np.log(v0 * tau_p)
    exact = special.logsumexp(prior + each.sum(axis=1)) - special.logsumexp(prior + each[:, 1:].sum(axis=1))
    repaired = loo.refitted(fit, rough, 1)
    assert 0 not in repaired.unreliable
    # The less the two posteriors overlap, the rougher both estimates are. Refitting takes most of the error away.
    assert repaired.elpd[0] == pytest.approx(exact, abs=max(0.3, abs(rough.elpd[0] - exact) / 2))
    assert abs(rough.elpd[0] - exact) > 1


def test_fits_that_cannot_be_compared_are_refused():
    first = fits("nothing")[0]
    for others, message in (
        ([fits("speed")[1]], "different data"),
        ([replace(fits("nothing")[1], likelihood="msd")], "different likelihoods"),
        ([first], "same model"),
        (["prw-v"], "list of fits"),
    ):
        with pytest.raises(prwv.InputError, match=message):
            prwv.compare([first, *others])
