import numpy as np
import pytest

from ensemble_inv import Grid, InputError
from ensemble_inv.core.streams import stream


def test_a_stream_depends_on_its_whole_name_and_on_nothing_else():
    names = [(1, "a", 0), (1, "a", 1), (2, "a", 0), (1, "b", 0), (1, "a", 0, 0), (1, "a")]
    draws = [stream(*name).random() for name in names]
    assert len(set(draws)) == len(names)
    assert stream(1, "a", np.int32(0)).random() == draws[0]


def test_a_cell_holds_its_lower_edges_and_the_last_its_upper_edge():
    grid = Grid(4, 2, dx=0.1, origin=(0, 10))
    assert grid.find([0, 0.3, 0.4, 0.41, -0.01], 10).tolist() == [0, 3, 3, -1, -1]
    assert grid.find(0, 12, z=99).tolist() == [4]


def test_a_rotated_grid_finds_points_by_their_place_on_the_map():
    grid = Grid(3, 2, origin=(100, 200), rotation=90)
    assert grid.find(98.5, 202.5).tolist() == [5]


@pytest.mark.parametrize(
    ("x", "y", "advice"), [(5, 50, "swapped"), (563_000, 6_224_000, "UTM"), (-5, -5, "Correct")]
)
def test_a_point_outside_the_grid_comes_with_the_likely_cause(x, y, advice):
    with pytest.raises(InputError, match=advice):
        Grid(100, 10).locate(x, y)


def test_an_absurd_grid_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="not possible"):
        Grid(10**6, 10**6)
