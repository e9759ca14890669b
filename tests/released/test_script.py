"""A program written against a release keeps working."""

import pytest

from tests.released import script_0_1


@pytest.mark.system
def test_a_program_of_release_0_1_runs(tmp_path):
    script_0_1.main(tmp_path)
    assert (tmp_path / "run/report.html").is_file()
