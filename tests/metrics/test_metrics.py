import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers

from ensemble_inv import InputError, metrics

fields = arrays(np.int8, (2, 4, 5), elements=integers(0, 1)).filter(lambda field: field.sum() > 1)


def plain_bodies(field):
    """Each sand cell's body, by spreading the smallest label until nothing changes."""
    body = {cell: cell for cell in map(tuple, np.argwhere(field == 1))}
    for _ in body:
        for a, b in itertools.combinations(body, 2):
            if sum(abs(i - j) for i, j in zip(a, b, strict=True)) == 1:
                body[a] = body[b] = min(body[a], body[b])
    return body


@given(fields)
def test_connectivity_equals_a_count_of_pairs(field):
    body = plain_bodies(field)
    pairs = list(itertools.combinations(body, 2))
    joined = sum(body[a] == body[b] for a, b in pairs)
    assert metrics.count_bodies(field) == len(set(body.values()))
    assert metrics.intrinsic_connectivity(field) == pytest.approx(joined / len(pairs))
    assert metrics.total_connectivity(field) == pytest.approx(joined / (40 * 39 / 2))
    for axis, step in {"x": (0, 0, 2), "y": (0, 2, 0)}.items():
        apart = [body[a] == body[b] for a, b in pairs if tuple(np.subtract(b, a)) == step]
        expected = np.mean(apart) if apart else np.nan
        assert metrics.connectivity_function(field, 1, axis)[2] == pytest.approx(
            expected, nan_ok=True
        )


@given(fields, fields)
def test_foreign_patterns_equal_a_search_of_the_image(field, image):
    def blocks(grid):
        corners = itertools.product(range(2), range(3), range(3))
        return [grid[z, y : y + 2, x : x + 3].tobytes() for z, y, x in corners]

    expected = np.mean([block not in blocks(image) for block in blocks(field)])
    assert metrics.foreign_pattern_share(field, image, (1, 2, 3)) == pytest.approx(expected)
    assert expected - 1e-9 <= metrics.pattern_distance(field, image, (1, 2, 3)) <= 1 + 1e-9


def test_agreement_on_a_worked_example():
    field, reference = np.array([[1, 1, 1, 0]]), np.array([[0, 1, 1, 1]])
    assert metrics.jaccard_index(field, reference) == 0.5
    assert metrics.right_and_wrong_shares(field, reference) == pytest.approx((2 / 3, 1 / 3))
    assert metrics.average_absolute_error([field, reference], reference) == 0.25
    assert metrics.average_ensemble_spread([field, reference]) == 0.125
    assert metrics.proportions([[7, 7, 2, np.nan]]) == pytest.approx({2: 1 / 3, 7: 2 / 3})


def test_a_section_agrees_with_itself_whichever_axis_of_one_cell_it_keeps():
    section = np.eye(3, dtype=int)
    assert metrics.jaccard_index(section[:, None, :], section) == 1
    assert metrics.average_absolute_error([section[:, :, None]], section) == 0


def test_fractions_are_not_taken_for_facies():
    with pytest.raises(InputError, match="has fractions"):
        metrics.proportions([0.2, 0.7, 1.0])
