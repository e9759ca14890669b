"""The sequential Gaussian field, against a plain twin and GSTools' covariances."""

import gstools
import numpy as np
import pytest

from ensemble_inv import Grid
from ensemble_inv.flow.gaussian import NEIGHBOURS, GaussianField

pytestmark = pytest.mark.kernel

LENGTHS, ANGLE = [6.0, 3.0, 1.5], 30.0
MODELS = {
    "exponential": gstools.Exponential,
    "gaussian": gstools.Gaussian,
    "spherical": gstools.Spherical,
}
NONE = np.empty(0, int)


def covariances(grid, model):
    theirs = MODELS[model](dim=3, len_scale=LENGTHS, angles=np.radians(ANGLE))
    z, y, x = np.meshgrid(*(grid.centres(axis) for axis in "zyx"), indexing="ij")
    points = np.array([x.ravel(), y.ravel(), z.ravel()])
    lags = (points[:, :, None] - points[:, None]).reshape(3, -1)
    return theirs.cov_spatial(lags).reshape(grid.size, grid.size)


def response(field, size):
    """The matrix that turns noise into a field."""
    data = np.zeros(len(field.measured))
    return np.transpose([field.simulate(noise, LENGTHS, data) for noise in np.eye(size)])


@pytest.mark.parametrize("model", MODELS)
def test_with_every_cell_a_neighbour_it_is_the_exact_conditional_field(model):
    grid, measured = Grid(5, 3, 2, dx=[1.0, 2, 4, 2, 1], dy=2), np.array([17, 3])
    assert grid.size <= NEIGHBOURS + 1
    field, data = GaussianField(grid, model, LENGTHS, ANGLE, measured), np.array([1.0, -0.5])
    prior = covariances(grid, model)
    of_data = prior[np.ix_(measured, measured)]
    weights, ours = np.linalg.solve(of_data, prior[measured]).T, response(field, grid.size)
    np.testing.assert_allclose(ours @ ours.T, prior - weights @ prior[measured], atol=1e-5)
    for mean in (field.simulate(np.zeros(grid.size), LENGTHS, data), field.krige(LENGTHS, data)):
        np.testing.assert_allclose(mean, weights @ data, atol=1e-5)
    deviance = data @ np.linalg.solve(of_data, data) + np.linalg.slogdet(of_data)[1]
    assert field.deviance(data, LENGTHS) == pytest.approx(deviance)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(24, 20, 1), (10, 9, 5)])
def test_the_nearest_neighbours_give_the_covariance_of_a_larger_grid(model, shape):
    grid = Grid(*shape)
    ours = response(GaussianField(grid, model, LENGTHS, ANGLE, NONE), grid.size)
    errors = ours @ ours.T - covariances(grid, model)
    assert np.abs(errors).max() < 0.1
    assert errors.std() < 0.012


def test_a_field_gives_back_its_noise():
    field = GaussianField(Grid(12, 9), "exponential", LENGTHS, 0, NONE)
    noise = np.random.default_rng(0).standard_normal(108)
    values = field.simulate(noise, LENGTHS, np.empty(0))
    np.testing.assert_allclose(
        field.noise_of(values, LENGTHS, np.ones(108, bool), 0 * noise), noise
    )


def test_the_transpose_is_that_of_the_response_to_noise():
    active = np.random.default_rng(0).random((2, 7, 9)) < 0.9
    grid = Grid(9, 7, 2, active=active)
    field = GaussianField(grid, "exponential", LENGTHS, ANGLE, np.flatnonzero(active)[[40, 3]])
    rows = np.eye(grid.size)
    field.transpose(rows, LENGTHS)
    np.testing.assert_allclose(rows, response(field, grid.size), atol=1e-14)
