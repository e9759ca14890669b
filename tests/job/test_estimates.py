import numpy as np

from ensemble_inv.job.checking import check_job
from ensemble_inv.job.estimates import estimate
from tests.jobs import IMAGE, small_job


def test_the_part_of_an_image_that_is_not_catalogued_takes_no_time_and_little_room():
    small, large, larger = (
        estimate(check_job(small_job("prior", {"geology.training_image": np.tile(IMAGE, (n, n))})))
        for n in (1, 7, 14)
    )
    assert small.seconds < large.seconds == larger.seconds
    assert 0 < larger.bytes - large.bytes < large.bytes - small.bytes


def test_a_map_of_rotation_counts_the_room_of_each_turned_image():
    turning = np.broadcast_to(np.linspace(0, 90, 30), (24, 30))
    plain, turned = (
        estimate(check_job(small_job("prior", changes)))
        for changes in ({}, {"geology.rotation": turning})
    )
    assert turned.bytes > plain.bytes + 3 * 500 * IMAGE.size
