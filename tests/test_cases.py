"""The acceptance cases against the figures that they must reach."""

import numpy as np
import pytest

from ensemble_inv import Job, metrics, read_grid, read_points
from tests.conftest import LONG, long_test
from tests.jobs import solve

pytestmark = [pytest.mark.system, pytest.mark.long]


def shortened(changes):
    """Changes to a case for `make test-system`. `make test-long` runs it as it is."""
    return {} if LONG else changes


#: A chain does not depend on the others, so the shortened cases run the first alone.
CHAINS = shortened({"method.chains": 1})


def missed(figure):
    """A target that the case misses at its full size. Once it is met, the mark must come off."""
    return pytest.mark.xfail(LONG, reason=figure, raises=AssertionError, strict=True)


@pytest.fixture
def case(shared):
    return lambda name, changes=None: solve(Job.read(shared / "cases" / f"{name}.toml", changes))


def mean(measure, fields, *arguments):
    return np.mean([measure(field, *arguments) for field in fields])


@pytest.mark.usefixtures("mf6")
@pytest.mark.parametrize("solver", ["native", "modflow6"])
def test_both_solvers_give_the_cases_heads(case, shared, solver):
    heads = case("forward/job", {"flow.solver": solver})[1]["forward"].read("head")[0]
    np.testing.assert_allclose(
        heads, np.load(shared / "cases/forward/expected_heads.npy"), rtol=0, atol=1e-6
    )
    changes = {"flow.solver": solver, "method": {"name": "forward", "facies": "reference.gslib"}}
    for name in ("bmw/job", "enpat/job"):
        problem, results, _ = case(name, changes)
        np.testing.assert_allclose(
            results["forward"].read("simulated")[0], problem.observations.value, rtol=0, atol=1e-5
        )
    heads = case("hybrid/cmm", changes)[1]["forward"].read("head")
    assert np.abs(heads - np.load(shared / "cases/hybrid/head_map.npy")).max() <= 1e-5


@pytest.mark.parametrize(
    ("name", "bodies", "foreign"), [("multigrid", 10, 0.0025), ("direct_sampling", 15, 0.01)]
)
def test_the_priors_look_like_the_image(case, name, bodies, foreign):
    problem, results, _ = case(f"prior/{name}")
    fields = results["prior"].read("facies")
    assert 0.24 <= fields.mean() <= 0.31
    assert mean(metrics.count_bodies, fields) <= bodies
    assert mean(metrics.foreign_pattern_share, fields, problem.geology.images[0]) <= foreign


def test_walker_lake_honours_its_samples_and_proportions(case, shared):
    problem, results, _ = case("prior/walker_lake")
    fields, samples = (
        results["prior"].read("facies"),
        read_points(shared / "data/walker_lake/B_WLCATsamples.sgems").astype(int),
    )
    assert (fields[:, 0, samples.y, samples.x] == samples["var"].values).all()
    assert metrics.proportions(fields) == pytest.approx(
        metrics.proportions(problem.geology.images[0]), abs=0.03
    )


def test_bmw_fits_in_every_chain(case):
    problem, results, _ = case("bmw/job", CHAINS)
    hard, fields = problem.geology.hard, results["stack"].read("facies")
    assert results["best"].read("misfit").max() < problem.job.method.stack_threshold
    assert len(fields) >= 300 * len(results["best"]) / 4
    assert (fields[:, hard] == problem.reference[hard]).all()


@missed("one of the four chains ends at 0.08; of 14 chains, 12 get under 0.05")
def test_every_bmw_chain_gets_to_half_the_threshold(case):
    assert case("bmw/job", CHAINS)[1]["best"].read("misfit").max() < 0.05


def test_bmw_with_seismic_and_connections(case, shared):
    changes = CHAINS | shortened({"method.stop.stack_size": 30})
    fields = case("bmw/full", changes)[1]["stack"].read("facies")
    wells = read_points(shared / "cases/bmw/boreholes.csv")[:5]
    for field in fields:
        assert (
            len(set(metrics.label_bodies(field)[0, wells.y.astype(int), wells.x.astype(int)])) == 1
        )
    assert (fields == read_grid(shared / "cases/bmw/reference.gslib").values).mean() >= 0.78


@pytest.mark.usefixtures("mf6")
def test_freyberg_is_fitted_by_every_chain(case):
    changes = CHAINS | shortened({"method.stop.misfit": 59.9})
    assert case("freyberg/job", changes)[1]["best"].read("misfit").max() < 60


@long_test
@pytest.mark.usefixtures("mf6")
def test_freybergs_true_numbers_lie_inside_their_intervals(case):
    found = case("freyberg/uncertain")[2].summary["parameters"]
    for own, truth in zip(found.values(), [5e-5, 4e-4, 1], strict=True):
        assert own["low"] < truth < own["high"]


def test_one_island_learns_of_a_measured_pumping_test_from_the_others(case):
    problem, results, _ = case("horkheim/job", {"method.islands": 1, "method.moves": 6})
    readings = problem.observations
    after, before = (
        np.median(np.abs(results[name].read("simulated") - readings.value)[:, ~readings.fitted])
        for name in ("posterior", "prior")
    )
    assert after < before / 2


@long_test
def test_the_intervals_hold_a_measured_pumping_test_that_was_left_out(case):
    assert case("horkheim/job")[2].summary["held_out"]["coverage"] >= 0.75


@long_test
@missed("8.37 mm: the case's errors leave each curve's level nearly free")
def test_a_measured_pumping_test_is_predicted_as_well_as_by_theis(case):
    """One Theis curve through the other three misses this one by 6.77 mm."""
    assert case("horkheim/job")[2].summary["held_out"]["rmse"] < 1.1 * 6.77e-3


def test_a_small_enpat_ensemble_comes_nearer_the_cases_truth(case):
    summary = case("enpat/job", {"method.members": 40})[2].summary
    assert summary["aae"] < 0.9 * summary["prior"]["aae"]
    assert not summary["collapsed"]


@long_test
def test_enpat_forecasts_and_is_no_surer_than_it_is_right(case):
    problem, results, conclusion = case("enpat/job")
    error, before = (
        results[name].read("facies").mean(axis=0) - problem.reference
        for name in ("posterior", "prior")
    )
    summary, brier = conclusion.summary, np.mean(error**2)
    assert brier < 0.9 * np.mean(before**2)
    assert brier < 1.25 * summary["aes"]
    assert not summary["collapsed"]
    assert summary["aae"] <= 0.7 * summary["prior"]["aae"]
    assert summary["forecast_error"] < 0.5
    assert summary["bodies"] <= 6


@long_test
@missed("3.0 % with the case's seed, and 0.6 to 6.5 % over 11 seeds")
def test_enpat_is_seldom_sure_and_wrong(case):
    problem, results, _ = case("enpat/job")
    error = results["posterior"].read("facies").mean(axis=0) - problem.reference
    assert np.mean(np.abs(error) > 0.95) < 0.03


def test_the_cmm_improves_at_every_iteration(case):
    history = case("hybrid/cmm")[2].groups["history"]
    assert (np.diff(history.head_rmse) < 0).all()
    assert (np.diff(history.lambda_abs) < 0).all()
    assert history.head_rmse[-1] < 0.01


def test_the_hybrid_finds_the_channels_and_keeps_them_whole(case):
    summary = case("hybrid/job")[2].summary
    assert summary["margin"] == 50
    assert summary["jaccard"] >= 0.35
    assert summary["jaccard_inner"] >= 0.45
    assert summary["bodies"] < 30
