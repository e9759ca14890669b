import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def unavailable(reason):
    """Skip a test, except in CI, where it must run."""
    (pytest.fail if os.environ.get("ENSEMBLE_INV_SKIP_NOTHING") else pytest.skip)(reason)


LONG = bool(os.environ.get("ENSEMBLE_INV_LONG_TESTS"))
LONG_MARKS = [
    pytest.mark.long,
    pytest.mark.skipif(not LONG, reason="ENSEMBLE_INV_LONG_TESTS is not set"),
]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals or a POSIX shell")


def long_test(test):
    for mark in LONG_MARKS:
        test = mark(test)
    return test


def _can_link():
    with tempfile.TemporaryDirectory() as folder:
        try:
            Path(folder, "link").symlink_to("absent")
        except OSError:
            return False
    return True


needs_links = pytest.mark.skipif(not _can_link(), reason="Windows needs Developer Mode for links")


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """A small run syncs hundreds of files. Commands that a test starts still do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


def from_environment(variable):
    if not os.environ.get(variable):
        unavailable(f"{variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def shared():
    """The folder with the acceptance cases and public training images."""
    return from_environment("ENSEMBLE_INV_SHARED")


@pytest.fixture(scope="session")
def mf6():
    """The MODFLOW 6 program."""
    return from_environment("ENSEMBLE_INV_MF6")
