import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def from_environment(variable):
    """A path from the environment. Without it a test skips, except in CI, where it must run."""
    if not os.environ.get(variable):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def shared():
    """The folder with the acceptance cases and public training images."""
    return from_environment("ENSEMBLE_INV_SHARED")


@pytest.fixture(scope="session")
def mf6():
    """The MODFLOW 6 program."""
    return from_environment("ENSEMBLE_INV_MF6")
