import os
from pathlib import Path

import pytest
from hypothesis import settings

from edgetwin import preset, read_trace

pytest.register_assert_rewrite("tests.support")
from tests.support import TINY, TINY_SETTINGS  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def tiny():
    return read_trace(TINY)


@pytest.fixture(scope="session")
def tiny_parameters():
    return preset(**TINY_SETTINGS)


@pytest.fixture(scope="session")
def datasets():
    """The folder of third-party traces and samples, which cannot be part of the project."""
    folder = os.environ.get("EDGETWIN_DATASETS")
    if not folder:
        pytest.skip("EDGETWIN_DATASETS is not set")
    return Path(folder)
