"""EnPAT's default rule."""

from dataclasses import replace

import numpy as np
import pytest

from ensemble_inv import InputError, metrics
from ensemble_inv.job.checking import check_job
from ensemble_inv.methods.enpat.ancestry import choose_parents, effective_members
from ensemble_inv.methods.enpat.tolerance import Mismatch, tighten, weights_of
from ensemble_inv.methods.statistics import effective_number
from tests.jobs import COLUMNS, IMAGE, ROWS, TRUTH, WELLS, readings, small_job, solve


def with_errors(**columns):
    return {"observations.0.file": readings("transient").assign(**columns)}


@pytest.fixture(scope="module")
def scattered():
    """A likelihood, and the readings of members that miss by up to kilometres."""
    rng = np.random.default_rng(0)
    errors = with_errors(sigma=rng.uniform(0.01, 0.1, 15), weight=rng.uniform(0.5, 2, 15))
    likelihood = check_job(small_job("enpat", errors)).method.physics.likelihood
    misses = rng.standard_cauchy((300, 15)) * np.tile([1e3, 1, 1, 0.1, 0.1], 3)
    return likelihood, likelihood.readings.value + misses


def gaps_of(observations, values):
    mismatch = Mismatch(observations, values, np.random.default_rng(1))
    return mismatch, np.array([mismatch.gaps(own) for own in values])


def test_with_no_tolerance_the_mismatch_is_the_misfit(scattered):
    likelihood, values = scattered
    mismatch, gaps = gaps_of(likelihood.readings, values)
    misfits = [likelihood.score(own, {}).misfit for own in values]
    np.testing.assert_allclose(mismatch.total(gaps, np.zeros(15)), misfits)


def test_a_well_that_misses_by_kilometres_does_not_drown_the_others(scattered):
    likelihood, values = scattered
    mismatch, gaps = gaps_of(replace(likelihood.readings, weight=np.ones(15)), values)
    tolerances = tighten(mismatch, gaps, np.empty(0), 0.0)[0]
    says = mismatch.by_well(gaps, tolerances).mean(axis=0)
    assert says.max() < 2 * says.min()


def test_over_the_rounds_each_reading_weighs_once_and_none_is_forgotten(scattered):
    likelihood, values = scattered
    earlier, product = np.empty(0), np.ones(len(values))
    for count in (5, 5, 10, 15, 15):
        mismatch, gaps = gaps_of(likelihood.readings.take(np.arange(count)), values[:, :count])
        tolerances, weights = tighten(mismatch, gaps, earlier, 0.0)
        assert 0.5 <= effective_number(weights) / len(values) < 0.65
        assert (tolerances[: len(earlier)] <= earlier).all()
        earlier, product = tolerances, product * weights
    np.testing.assert_allclose(product / product.sum(), weights_of(mismatch.total(gaps, earlier)))


@pytest.mark.parametrize(("members", "families"), [(30, 10), (100, 20), (900, 30)])
def test_ancestors_survive_any_number_of_rounds(members, families):
    rng, ancestors = np.random.default_rng(0), np.arange(members)
    for _ in range(50):
        ancestors = ancestors[choose_parents(weights_of(ancestors / 2), ancestors, rng)]
    assert np.unique(ancestors).tolist() == list(range(families))


def test_parents_follow_their_weights_and_a_failed_member_is_none():
    weights = np.tile([0, 1, 3, 0], 25) / 100
    parents = choose_parents(weights, np.arange(100), np.random.default_rng(0))
    assert np.bincount(parents, minlength=100).tolist() == [0, 1, 3, 0] * 25
    alone = choose_parents(np.eye(9)[4], np.arange(9), np.random.default_rng(0))
    assert alone.tolist() == [4] * 9


@pytest.mark.parametrize("families", [1, 3, 12, 60])
def test_copies_are_worth_as_many_members_as_they_have_ancestors(families):
    ancestors = np.arange(60) % families
    values = np.random.default_rng(0).random((families, 400))[ancestors] < 0.3
    origins = np.broadcast_to(ancestors[:, None], values.shape)
    assert effective_members(values, origins) == pytest.approx(max(1, families - 1), rel=0.05)


def test_readings_that_tell_little_give_the_posterior_of_importance_sampling():
    """Counting them at every round would give a closer fit than their errors allow."""
    changes = with_errors(sigma=0.2) | {"method.members": 100, "method.tries": 1}
    problem, results, conclusion = solve(small_job("enpat", changes))
    draws = solve(small_job("enpat", changes | {"method": {"name": "prior", "members": 700}}))[1]

    def misfits(table):
        residuals = (table.read("simulated") - problem.observations.value)[:, :10] / 0.2
        return (residuals**2).sum(axis=1)

    prior = misfits(draws["prior"])
    assert conclusion.summary["tolerance"] == 0
    assert np.median(prior) > 1.5 * weights_of(prior) @ prior
    assert misfits(results["posterior"]).mean() == pytest.approx(weights_of(prior) @ prior, rel=0.2)


def test_exact_readings_are_fitted_and_the_ensemble_stays_honest():
    _, results, conclusion = solve(small_job("enpat", {"method.members": 80}))
    fields, prior = (results[name].read("facies") for name in ("posterior", "prior"))
    brier, before = (np.mean((own.mean(axis=0) - TRUTH) ** 2) for own in (fields, prior))
    summary = conclusion.summary
    assert brier < before
    assert brier < 1.5 * fields.var(axis=0).mean()
    assert summary["forecast_error"] < 0.5 * summary["prior"]["forecast_error"]
    assert summary["ancestors"] >= 20
    assert not summary["collapsed"]
    last = results["step-2"]
    assert (last.read("origin") != last.read("ancestor").reshape(-1, 1, 1, 1)).any()


@pytest.mark.parametrize("column", [{"sigma": 1e3}, {"weight": 1e-9}])
def test_a_wrong_reading_that_is_not_trusted_changes_nothing(column):
    table, ensembles = readings("transient").assign(sigma=0.05, weight=1.0), []
    is_doubted = table.name == "D"
    for name, value in column.items():
        table[name] = table[name].where(~is_doubted, value)
    for offset in (0.0, -0.5):
        given = {"observations.0.file": table.assign(value=table.value + offset * is_doubted)}
        changes = given | {"method.members": 10, "method.pilot_points": 0}
        ensembles.append(solve(small_job("enpat", changes))[1]["posterior"].read("facies"))
    np.testing.assert_array_equal(*ensembles)


def test_every_member_keeps_the_boreholes_and_the_connections():
    changes = {
        "geology.hard_data": WELLS[:3].assign(facies=1),
        "geology.connected": [["PW", "B"]],
        "method.members": 12,
    }
    for field in solve(small_job("enpat", changes))[1]["posterior"].read("facies")[:, 0]:
        labels = metrics.label_bodies(field)[ROWS, COLUMNS]
        assert labels[0] == labels[2] > 0
        assert labels[1] > 0


def test_a_member_keeps_its_image_and_the_conductivity_that_was_checked():
    changes = {
        "geology.training_image": [IMAGE, IMAGE.T],
        "facies.1.variogram": {"variance": 0.25, "length": 3.0},
        "method.members": 12,
    }
    results = solve(small_job("enpat", changes))[1]
    result, checked = results["posterior"], results["step-2"].read("forecast")
    np.testing.assert_allclose(result.read("simulated")[:, :10], checked, atol=1e-6)
    images = results["prior"].read("image")
    assert len(set(images)) == 2
    assert (result.read("image") == images[result.read("ancestor")]).all()
    assert (result.read("image") == images[results["step-2"].read("origin")].T).all()


def test_a_fit_that_only_improved_is_not_called_one():
    changes = {"method.members": 6, "observations.0.sigma": 1e-5}
    conclusion = solve(small_job("enpat", changes))[2]
    assert not conclusion.summary["fit"]
    assert not any("readings are fitted" in line for line in conclusion.verdict)


def test_too_few_members_are_a_warning():
    conclusion = solve(small_job("enpat", {"method.members": 4}))[2]
    assert conclusion.summary["collapsed"]
    assert any("collapsed" in line for line in conclusion.warnings)


def test_keys_of_the_other_rule_are_not_ignored_in_silence():
    assert any(
        "head_weight" in note
        for note in check_job(small_job("enpat", {"method.head_weight": 2})).notes
    )
    with pytest.raises(InputError, match="tries has no effect"):
        check_job(small_job("enpat", {"method.rule": "paper", "method.tries": 3}))
