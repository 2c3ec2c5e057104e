import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

_BESIDE_THE_CHECKOUT = Path(__file__).parents[2] / "shared" / "data"
# Absolute, since tests change the current folder.
OUTSIDE_DATA = Path(os.environ.get("NAPARI_RECONSTRUCT_DATA") or _BESIDE_THE_CHECKOUT).expanduser().absolute()

# Kernels compile inside the first example, so there can be no deadline.
settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public files that are not part of the project."""
    return OUTSIDE_DATA


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder as the current one."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=[False, True], ids=["loaded", "lazy"])
def laziness(request, monkeypatch):
    """Run the test as it is, and with every array counting as too large to load."""
    if request.param:
        monkeypatch.setattr("napari_reconstruct.io._lazy.LOADED_WHOLE", 0)
    return request.param


def pytest_runtest_setup(item):
    if item.get_closest_marker("outside_data") and not OUTSIDE_DATA.is_dir():
        pytest.skip(
            f"there is no {OUTSIDE_DATA}; set NAPARI_RECONSTRUCT_DATA to the folder of public data files"
        )


def pytest_sessionfinish():
    """Spare pytest's last five garbage collections the heap that numba and napari leave.

    They take over five seconds, after which xdist ends its worker with a KeyboardInterrupt.
    """
    gc.freeze()
