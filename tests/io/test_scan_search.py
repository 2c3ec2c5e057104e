"""Scans in HDF5 and MATLAB files that follow no standard, and in the FIPS layout."""

import pickle
import shutil
from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io import Scan, is_for_viewer, open_any, read_recipe, read_scan
from tests.helpers import command

DEGREES = np.arange(12) * 15.0
_ROW, _CELL = np.ogrid[-4:5, -8:8]
BALL = np.array(
    [np.sqrt(np.clip(9 - _ROW**2 - (_CELL - 4 * x) ** 2, 0, None)) for x in np.cos(np.radians(DEGREES))]
)
COUNTS = (100 + 9000 * np.exp(-0.3 * BALL)).astype("u2")
FLATS, DARKS = np.full((2, 9, 16), 9100, "u2"), np.full((2, 9, 16), 100, "u2")


def saved(path, **arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update({name.replace("__", "/"): array for name, array in arrays.items()})
    return path


def warns(scan):
    return any(is_warning(note) for note in scan.notes)


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
@pytest.mark.parametrize("names", [("theta", "image_key"), ("motor", "kind")])
def test_frames_with_keys_and_angles_among_other_lists(name, names, tmp_path, laziness):
    lists = dict(zip(names, (np.r_[0, 0, DEGREES, 165, 165], np.r_[1, 1, 0 * DEGREES, 2, 2]), strict=True))
    others = {
        "time": np.arange(16) * 12.0,
        "ring": 300 + np.sin(np.arange(16)),
        "lost": np.arange(16) % 5 // 4,
    }
    scan = read_scan(saved(tmp_path / name, frames=np.r_[FLATS, COUNTS, DARKS], **lists, **others))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan.projections))[:, 4], COUNTS[:, 4])
    np.testing.assert_allclose(np.degrees(scan.angles), DEGREES)
    assert (scan.flat.mean(), scan.dark.mean(), warns(scan)) == (9100, 100, False)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_matlab_stack_in_any_order(order, tmp_path):
    arrays = {"P": COUNTS.transpose(order), "flat": FLATS.transpose(order), "angles": DEGREES}
    scan = read_scan(saved(tmp_path / "a.mat", **arrays))
    np.testing.assert_array_equal(scan.projections, COUNTS)
    np.testing.assert_array_equal(scan.flat, FLATS[0])
    assert not warns(scan)


@pytest.mark.parametrize("cells", [np.s_[:], np.s_[2:14]])
def test_radons_layout_is_known_by_its_angles_or_its_values(cells, tmp_path):
    sinogram = BALL[:, 4, cells] ** 2
    path = saved(tmp_path / "a.mat", R=sinogram.T, theta=DEGREES, xp=np.arange(16.0), phantom=np.eye(12))
    np.testing.assert_array_equal(read_scan(path).projections, sinogram)


def test_only_a_file_that_speaks_of_angles_opens_as_a_scan_unasked(tmp_path):
    scan = saved(
        tmp_path / "a.h5", scan__data=COUNTS, scan__rot__value=DEGREES, dark_1=DARKS, dark_2=DARKS[0]
    )
    assert is_for_viewer(scan)
    assert open_any(scan).dark.shape == (9, 16)
    for lists in ({}, {"z": DEGREES}, {"two_theta": DEGREES}):
        image = saved(tmp_path / "b.h5", data=COUNTS, **lists)
        assert not is_for_viewer(image)
        assert not isinstance(open_any(image), Scan)
        assert read_scan(image).angles is None


def test_a_doubtful_list_or_field_warns(tmp_path):
    assert warns(read_scan(saved(tmp_path / "a.h5", data=COUNTS, motor=DEGREES / 4)))
    assert warns(read_scan(saved(tmp_path / "a.h5", data=COUNTS, theta=DEGREES, other=FLATS)))
    assert warns(read_scan(saved(tmp_path / "a.mat", sino=BALL[:, 4], theta=DEGREES, DSO=500)))
    with pytest.raises(InputError, match=r"theta \(11,\) does not fit"):
        read_scan(saved(tmp_path / "a.h5", data=COUNTS, theta=DEGREES[1:]))


def test_an_ambiguous_file_is_refused_until_picked_and_the_recipe_keeps_the_picks(here):
    saved(here / "a.h5", one=COUNTS, two=COUNTS[::-1], theta=DEGREES, omega=2 * DEGREES, empty=FLATS)
    with pytest.raises(InputError, match=r"one \(12, 9, 16\), two .* name one as projections"):
        read_scan("a.h5")
    with pytest.raises(InputError, match=r"omega .*theta .* name one as angles"):
        read_scan("a.h5", projections="one")
    with pytest.raises(InputError, match="no array 'three'"):
        read_scan("a.h5", projections="three")
    assert len(read_scan("a.h5", projections="one", angles=np.radians(DEGREES)).angles) == 12
    tifffile.imwrite("dark.tif", DARKS[0])
    assert (
        command("ct a.h5 -o a.tif --projections one --angles theta --flat empty --dark dark.tif --method fbp")
        == 0
    )
    assert read_recipe("a.tif").reading == {"projections": "one", "angles": "theta", "flat": "empty"}
    assert command("ct a.h5 -o b.tif --recipe a.tif --dark dark.tif") == 0
    np.testing.assert_array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_the_fips_layout_in_3d(version, tmp_path, laziness):
    numbers = {"distanceSourceOrigin": 210.0, "distanceSourceDetector": 553.0, "pixelSize": 0.05}
    numbers |= {"pixelSizePost": 0.2, "angles": DEGREES}
    stored = BALL.transpose(2, 0, 1)
    if version == "5":
        saved(tmp_path / "a.mat", CtData={"type": "3D", "sinogram": stored, "parameters": numbers})
    else:
        arrays = {f"CtData__parameters__{name}": np.atleast_2d(value).T for name, value in numbers.items()}
        saved(tmp_path / "a.h5", CtData__sinogram=stored.T, **arrays).rename(tmp_path / "a.mat")
    scan = read_scan(tmp_path / "a.mat")
    assert isinstance(scan.projections, np.ndarray) != (laziness and version == "7.3")
    np.testing.assert_array_equal(scan.projections[:, 3:6], BALL[:, 3:6])
    assert scan.preparation == {
        "pitch": 0.2,
        "source_to_axis": 210,
        "source_to_detector": 553,
        "signal": "attenuation",
    }


@pytest.mark.outside_data
def test_a_beamlines_own_nexus_file(data, tmp_path):
    scan = open_any(data / "ct/diad/k11-18014.nxs")
    assert (scan.projections.shape, scan.flat.shape, warns(scan)) == ((3001, 22, 26), (22, 26), False)
    np.testing.assert_allclose(np.degrees(scan.angles[[0, -1]]), [90, 270], atol=0.1)
    with pytest.raises(InputError, match=r"k11-18014-imaging\.h5"):
        read_scan(shutil.copy(data / "ct/diad/k11-18014.nxs", tmp_path))
