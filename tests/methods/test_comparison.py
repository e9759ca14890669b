import numpy as np
import pandas as pd
import pytest

from ensemble_inv import Grid
from ensemble_inv.job.checking import check_job
from ensemble_inv.methods.comparison import gradient_size, interpolate_heads
from tests.jobs import IMAGE, small_job, solve, true_heads

Y, X = np.mgrid[1:24:2, 1:29:2].reshape(2, -1)
SURVEY = {
    "method.head_map": None,
    "observations": [
        {"file": pd.DataFrame({"x": X + 0.5, "y": Y + 0.5, "value": true_heads("sides")[0, Y, X]})}
    ],
}


def test_the_gradient_is_numpys():
    heads, grid = np.random.default_rng(0).random((1, 5, 6)), Grid(6, 5, dx=2, dy=3)
    np.testing.assert_allclose(
        gradient_size(heads, grid)[0], np.hypot(*np.gradient(heads[0], 3, 2))
    )


def test_the_update_is_equation_1_damped_bounded_and_guarded():
    changes = {"method.weak_gradient": 0, "method.damping": 0.5, "method.bounds": [0.5, 3]}
    comparison = check_job(small_job("cmm", changes)).method.comparison
    slope, ones = np.indices((1, 24, 30))[2].astype(float), np.ones((1, 24, 30))
    for ours, measured, expected in [(4, 1, 2), (1, 100, 0.5), (1, 0, 3), (0, 0, 1)]:
        np.testing.assert_allclose(
            comparison.update(ones, ours * slope, measured * slope), expected
        )


def test_an_interpolated_map_meets_the_readings_and_the_boundaries():
    grid, cells, fixed = Grid(9, 7), np.array([12, 30, 50]), np.arange(0, 63, 9)
    heads = interpolate_heads(
        grid, np.ones(grid.shape), cells, np.array([3.0, 2, 5]), fixed
    ).ravel()
    np.testing.assert_allclose(heads[np.r_[cells, fixed]], [3, 2, 5, *[1] * 7])


@pytest.mark.parametrize("changes", [{}, SURVEY])
def test_the_cmm_lowers_the_head_error_and_lambda(changes):
    history = solve(small_job("cmm", changes))[2].groups["history"]
    assert (np.diff(history.head_rmse) < 0).all()
    assert history.lambda_abs_inner[-1] < history.lambda_abs_inner[0]


def test_the_cmm_stops_when_it_no_longer_gains():
    errors = (
        solve(small_job("cmm", {"method.iterations": 50, "method.tolerance": 0.2}))[2]
        .groups["history"]
        .head_rmse.values
    )
    assert np.flatnonzero(errors[1:] >= 0.8 * errors[:-1]).tolist() == [len(errors) - 2]


@pytest.mark.parametrize(
    "changes",
    [{}, {"method.boundary_threshold": 0.2}, {"geology.training_image": IMAGE[:60, :26]}],
)
def test_the_hybrid_places_channels_better_than_the_prior(changes):
    summary = solve(
        small_job("hybrid", {"method.members": 100, "geology.hard_data": None} | changes)
    )[2].summary
    assert summary["jaccard"] > 1.15 * summary["prior"]["jaccard"]


def test_a_survey_stands_in_for_the_head_map():
    mapped, surveyed = (
        solve(small_job("hybrid", one))[2].groups["statistics"] for one in ({}, SURVEY)
    )
    assert np.abs(surveyed.head_map - mapped.head_map).mean() < 0.005
    estimates = [np.log(one.first_estimate.values.ravel()) for one in (mapped, surveyed)]
    assert np.corrcoef(estimates)[0, 1] > 0.8
