from pathlib import Path

import pytest
from hypothesis import settings

OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"

# Kernels compile inside the first example, so there can be no deadline.
settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public files that are not part of the project."""
    return OUTSIDE_DATA


def pytest_runtest_setup(item):
    if item.get_closest_marker("outside_data") and not OUTSIDE_DATA.is_dir():
        pytest.skip("the public data files are not in ../shared/data")
