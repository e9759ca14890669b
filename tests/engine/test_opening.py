"""`open_run` gives what it is asked for, or says why it cannot."""

import pytest

from ensemble_inv import InputError, open_run
from ensemble_inv.engine.creating import create_run
from tests.jobs import small_job


def test_a_group_of_a_sweep_is_refused_with_a_run_to_open_instead(tmp_path):
    create_run(small_job("bmw", {"sweep": {"seed": [1, 2]}}), tmp_path)
    assert open_run(tmp_path).sizes == {"run": 2}
    with pytest.raises(InputError, match=r"is a sweep.*no group 'prior'.*runs/00"):
        open_run(tmp_path, "prior")
