import os
import subprocess
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(code, **settings):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **settings
    ).stdout


def test_the_installed_manifest_is_the_one_in_the_checkout():
    installed = files("napari_reconstruct_manifest").joinpath("napari.yaml").read_text()
    assert installed == (ROOT / "napari.yaml").read_text(), "an editable install holds a copy: install again"


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        (
            "import npe2; m = npe2.PluginManager.instance(); m.discover(); m.get_manifest('napari-reconstruct')",
            "numpy napari_reconstruct",
        ),
        (
            "from napari_reconstruct.cli._main import run; run(['ct', '--help'])",
            "numba napari qtpy scipy h5py finufft",
        ),
        ("from napari_reconstruct.algorithms import *", "numba napari qtpy scipy finufft"),
    ],
    ids=["listing the plugin", "help", "the algorithms"],
)
def test_nothing_heavy_is_imported(code, heavy):
    loaded = python(f"{code}\nimport sys; print('\\n', *sys.modules)").splitlines()[-1].split()
    assert not set(heavy.split()) & set(loaded)


def test_the_wheel_works_where_nothing_can_be_written(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "napari_reconstruct_manifest/napari.yaml" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    # A file in the place of each cache folder blocks it even for root, whom permissions would not stop.
    for blocker in [
        *(init.with_name("__pycache__") for init in (tmp_path / "site").rglob("__init__.py")),
        tmp_path / "home",
    ]:
        blocker.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(tmp_path / "site")} | dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home")
    )
    code = "from napari_reconstruct import algorithms as a; "
    code += "print(a.__file__, a.project([[1., 2.]], a.Lines([0.5], [0])))"
    printed = python(code, cwd=tmp_path, env=environment)
    assert printed.startswith(str(tmp_path))
    assert printed.endswith("[2.]\n")
