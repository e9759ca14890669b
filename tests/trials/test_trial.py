"""Trials: honest truths, scores that tell an honest ensemble from others, and the command."""

import contextlib
import itertools
import json

import numpy as np
import pandas as pd
import pytest

import ensemble_inv
from ensemble_inv.engine.cluster import Cluster
from ensemble_inv.job.checking import check_job
from ensemble_inv.job.tables.sources import GridSource
from ensemble_inv.mps import channel_image
from ensemble_inv.trials import findings, overall, running
from ensemble_inv.trials.noise import draw_errors
from ensemble_inv.trials.scoring import Ensemble, Scorer
from ensemble_inv.trials.sources import choose_source
from ensemble_inv.trials.truths import Truths, stored_truth
from tests.commands import call
from tests.jobs import CHANNELS, COLUMNS, IMAGE, ROWS, TRUTH, WELLS, job_file, readings, small_job
from tests.pools import ScriptedPool

LARGE = channel_image((150, 150), seed=2, **CHANNELS)
VARIOGRAM = {"variance": 0.3, "length": 5.0}
GAUSSIAN = {
    "geology": None,
    "reference": None,
    "facies": [{"code": 0, "conductivity": {"log_uniform": [1, 30]}, "variogram": VARIOGRAM}],
}


@pytest.fixture
def scripted(monkeypatch):
    """In place of Dask. Each sitting's tasks finish in another order, and some run twice."""
    seeds = itertools.count()
    monkeypatch.setattr(
        Cluster, "pool", lambda *_: contextlib.nullcontext(ScriptedPool(seed=next(seeds)))
    )


def truths_of(job, *images):
    problem = check_job(job)
    return Truths(problem, choose_source(problem, [GridSource(file=one) for one in images]))


def problem_and_truth(truths, number, folder):
    problem = check_job(truths.job(number, folder))
    return problem, stored_truth(problem, Scorer(problem).physics)


def test_a_large_image_gives_truths_that_the_simulator_does_not_see(tmp_path):
    numbered = 1.5 + np.arange(150 * 150).reshape(150, 150)
    changes = {"geology": {"training_image": numbered}, "facies": [], "reference": None}
    truths = truths_of(small_job("bmw", changes))
    assert truths.source.kind == "withheld"
    fields = np.array([truths.source.draw(n) for n in range(truths.source.separate)])
    assert len(fields) >= 10
    assert len(np.unique(fields)) == fields.size
    seen = problem_and_truth(truths, 0, tmp_path)[0].geology.images[0]
    assert seen.size >= numbered.size / 2
    assert not np.isin([*fields, truths.source.draw(99)], seen).any()
    assert "overlap" in truths.caveats(100)[0]


@pytest.mark.parametrize(
    "changes", [{}, {"geology.training_image": LARGE, "geology.proportions": {0: 0.5, 1: 0.5}}]
)
def test_truths_from_the_prior_are_said_to_flatter(changes):
    source = truths_of(small_job("bmw", changes)).source
    assert source.kind == "prior"
    assert "flatters" in source.description


def test_sizes_give_new_objects_and_layers_keep_their_order():
    layers = {"thickness": [3.0, 3.0], "repeat": False}
    changes = {
        "grid.nz": 6,
        "geology": {"training_image": {"layers": layers}},
        "flow.well": [],
        "observations.0.file": readings().assign(z=2.5),
        "reference": None,
    }
    source = truths_of(small_job("bmw", changes)).source
    assert source.kind == "objects"
    assert source.draw(0).shape == (6, 24, 30)
    assert source.draw(0)[0].mean() < 0.2 < 0.8 < source.draw(0)[-1].mean()
    channels = {"geology.training_image": {"channels": {"width": 4.0}}}
    source = truths_of(small_job("bmw", channels)).source
    assert source.kind == "objects"
    assert (source.draw(0) != source.draw(1)).any()


def test_boreholes_readings_and_unknowns_are_the_truths_own(tmp_path):
    truths, misfits, drawn = truths_of(small_job("population"), LARGE), [], set()
    for number in range(20):
        problem, truth = problem_and_truth(truths, number, tmp_path)
        assert (problem.geology.blank[0, ROWS, COLUMNS] == truth.field[0, ROWS, COLUMNS]).all()
        misfits.append(Scorer(problem).physics.evaluate(truth, "").solved.misfit)
        drawn.add(truth.parameters["facies.1.conductivity"])
    assert 2.5 < np.mean(misfits) < 5.5  # four readings are fitted
    assert len(drawn) == 20


def test_measured_conductivities_are_read_again_from_a_free_field(tmp_path):
    changes = GAUSSIAN | {"facies.0.measurements": WELLS.assign(conductivity=5.0)}
    problem, truth = problem_and_truth(truths_of(small_job("population", changes)), 0, tmp_path)
    true = truth.conductivity[0, ROWS, COLUMNS]
    assert np.ptp(true) > 1
    member = next(iter(Scorer(problem).draw_prior(1).some(1)))
    np.testing.assert_allclose(member.conductivity[0, ROWS, COLUMNS], true, rtol=1e-4)


def test_noise_has_the_covariance_that_the_likelihood_assumes():
    table = {"file": readings("transient"), "sigma": {"log_uniform": [0.01, 1]}}
    table |= {"shared_sigma": 0.2, "correlation_time": 2.0, "jitter": 0.1}
    job = small_job("enpat", {"method": {"name": "population"}, "observations": [table]})
    likelihood, rng = check_job(job).likelihood, np.random.default_rng(0)
    errors = [draw_errors(likelihood, {"observations.0.sigma": 0.3}, rng) for _ in range(3000)]
    time, name = likelihood.readings.time, likelihood.readings.name
    fading = 0.3**2 * np.exp(-np.abs(time - time[:, None]) / 2)
    expected = (name == name[:, None]) * (fading + 0.2**2) + 0.1**2 * np.eye(len(time))
    np.testing.assert_allclose(np.cov(np.transpose(errors)), expected, atol=0.013)


def test_scores_pass_an_honest_ensemble_and_catch_a_collapsed_one():
    """The prior is honest about truths that are drawn from it."""
    problem = check_job(small_job("population"))
    scorer = Scorer(problem)
    # With fewer truths, the coverage's standard error would reach the verdict's limit.
    truths, each = 30, 60
    drawn = list(scorer.draw_prior(truths * each).some(truths * each))
    tables = {"honest": [], "collapsed": []}
    for number in range(truths):
        truth, *members = drawn[each * number : each * (number + 1)]
        for name, own in (("honest", members), ("collapsed", members[:1] * 3)):
            scores = scorer.score(truth, Ensemble.of(own), Ensemble.of(members))
            tables[name].append(scores | {"truth": number, "trustworthy": number < 5})
    honest, collapsed = map(overall.tabulate, tables.values())
    figures = overall.figures_of(honest)
    assert 0.8 < figures["head_coverage"].value < 0.98
    assert 0.9 < figures["brier_over_variance"].value < 1.25
    assert figures["brier_over_prior"].value == 1
    assert figures["facies.1.conductivity:coverage"].value >= 0.75
    assert overall.counts_of(honest)["falsely_trusted"] == 0
    assert "claim no more than they know" in findings.verdict_of(honest, problem)[-1]

    assert collapsed["head_coverage"].max() == 0
    np.testing.assert_allclose(collapsed["sure_and_wrong"], collapsed["brier"])
    assert overall.counts_of(collapsed)["falsely_trusted"] == 5
    assert "worse than using no readings" in findings.verdict_of(collapsed, problem)[-1]
    assert "are too sure" in findings.verdict_of(collapsed, problem)[-1]


def test_the_brier_score_of_two_facies_is_the_usual_one():
    scorer = Scorer(check_job(small_job("bmw", {"geology.hard_data": None})))
    truth, *members = scorer.draw_prior(6).some(6)
    scores = scorer.score(truth, Ensemble.of(members), Ensemble.of([truth]))
    sand = np.mean([one.field for one in members], axis=0)
    assert scores["brier"] == pytest.approx(np.mean((sand - truth.field) ** 2))
    assert scores["variance"] == pytest.approx(np.mean(sand * (1 - sand)))


def test_an_interrupted_trial_carries_on_to_the_same_scores(tmp_path, scripted, monkeypatch):
    job = small_job("population", GAUSSIAN | {"method.islands": 1})
    whole = ensemble_inv.trial(job, tmp_path / "whole", truths=2)
    assert whole.attrs["source"] == "prior"
    assert (whole["brier"] > 0).all()
    assert (whole["head_width"] > 0).all()

    def stop_in_second(relay, progress):
        if relay.done == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(running._Relay, "show", stop_in_second)
        with pytest.raises(KeyboardInterrupt):
            ensemble_inv.trial(job, tmp_path / "parts", truths=2)
    assert ensemble_inv.trial(job, tmp_path / "parts", truths=2).equals(whole)
    with pytest.raises(ensemble_inv.InputError, match="a trial of another job"):
        ensemble_inv.trial(job.changed({"seed": 9}), tmp_path / "parts")


def test_the_number_of_truths_may_be_a_numpy_integer(tmp_path):
    trial = running.Trial(small_job("bmw"), tmp_path, np.int64(5), [])
    assert json.dumps(trial.count) == "5"
    with pytest.raises(ensemble_inv.InputError, match="whole number"):
        running.Trial(small_job("bmw"), tmp_path, np.float64(2.5), [])


@pytest.mark.parametrize("method", ["enpat", "hybrid"])
def test_other_methods_are_scored(method, tmp_path, scripted):
    scores = ensemble_inv.trial(small_job(method), tmp_path, truths=1, truth_images=LARGE)
    assert 0 < scores["brier"].item() < 1
    assert "flatters" in " ".join(scores.attrs["notes"])


def test_layers_in_3d_are_scored(tmp_path, scripted):
    sizes = {"lenses": {"length": 10, "width": 6, "thickness": 2}, "size": [40, 40, 6]}
    changes = {
        "grid.nz": 3,
        "geology": {"training_image": sizes},
        "flow.well": [],
        "observations.0.file": readings().assign(z=1.5),
        "reference": None,
        "method": {"name": "population", "islands": 1, "members_per_island": 4, "moves": 1},
        "method.prior_members": 4,
    }
    scores = ensemble_inv.trial(small_job("population", changes), tmp_path, truths=1)
    assert scores.attrs["source"] == "objects"
    assert scores["bulk_conductivity_z"].item() > 0
    assert scores["head_width"].item() > 0


def test_failures_are_counted_and_not_dropped(tmp_path, scripted):
    """The model solves the first truth alone, so its run fails, and so does the second truth."""
    job = small_job("bmw", {"geology.hard_data": None})
    first = truths_of(job, LARGE).source.draw(0)

    def model(properties):
        return np.full(5, 1.0 if np.array_equal(properties.field, first) else np.nan)

    job = job.changed({"flow": {"function": model}})
    scores = ensemble_inv.trial(job, tmp_path, truths=2, truth_images=LARGE)
    assert (scores.attrs["without_members"], scores.attrs["unsolved_truths"]) == (1, 1)
    assert "Nothing could be scored" in scores.attrs["verdict"][-1]


@pytest.mark.system
def test_the_command_states_its_cost_and_counts_empty_stacks(tmp_path):
    path = job_file(small_job("bmw", {"method.stack_threshold": 1e-12}), tmp_path)
    arguments = ("trial", path, "--out", tmp_path / "out", "--truths", 1, "--workers", 1)
    assert "flow runs" in call(*arguments, "--cost-only").output.splitlines()[0]
    assert not (tmp_path / "out").exists()
    ended = call(*arguments)
    assert ended.exit_code == 0, ended.output
    assert "0 of 1 run gave members" in ended.output
    assert json.loads((tmp_path / "out/summary.json").read_text())["without_members"] == 1
    assert pd.read_csv(tmp_path / "out/scores.csv")["outcome"].tolist() == ["no member"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--truths", 0], "from 1 to"),
        (["--truth-image", "absent.npy"], "no such file"),
        (["--truth-image", "small.npy"], "at least the grid's size"),
        (["--truth-image", "codes.npy"], "has the value 255"),
        (["--truth-image", "one.npy", "--truths", 2], "hold only 1"),
        (["--set", 'method={name="prior"}'], "fits no readings"),
        (["--set", "sweep.seed=[1, 2]"], "tries one job"),
        (["--out", "."], "not by a trial"),
    ],
)
def test_bad_input_exits_2_with_the_fix(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in (("small", IMAGE[:9]), ("codes", 255.0 * IMAGE), ("one", TRUTH)):
        np.save(name, image)
    ended = call("trial", job_file(small_job("bmw"), tmp_path), *arguments)
    assert ended.exit_code == 2
    assert message in ended.output
    assert not (tmp_path / "trial").exists()
