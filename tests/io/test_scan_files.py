import pickle

import h5py
import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.io import open_measurements, with_angles

COUNTS = np.arange(5 * 3 * 4, dtype=">u2").reshape(5, 3, 4)
DEGREES = np.arange(5) * 2.0


@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x", "x:theta:y"])
@pytest.mark.parametrize("units", ["deg", b"degrees"])
def test_dxchange_with_its_axes_in_any_order(axes, units, tmp_path, laziness):
    order = [["theta", "y", "x"].index(name) for name in axes.split(":")]
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name, frames in (("data", COUNTS), ("data_white", COUNTS[:2])):
            file.create_dataset(f"exchange/{name}", data=frames.transpose(order)).attrs["axes"] = axes
        file.create_dataset("exchange/theta", data=DEGREES).attrs["units"] = units
    scan = open_measurements(tmp_path / "scan.h5")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan.projections))[:, 1], COUNTS[:, 1])
    np.testing.assert_array_equal(scan.flat, COUNTS[:2].mean(axis=0))
    np.testing.assert_allclose(scan.angles, np.radians(DEGREES))


def test_absent_angles_are_assumed_aloud_and_can_be_given(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"] = COUNTS
    scan = open_measurements(tmp_path / "scan.h5")
    assert scan.notes[0].code == "angles-assumed"
    given = with_angles(scan, "-90:90", endpoint=False)
    np.testing.assert_allclose(np.degrees(given.angles), [-90, -54, -18, 18, 54])
    assert not given.notes
    with pytest.raises(InputError, match="START:STOP"):
        with_angles(scan, "0:a", endpoint=False)


def test_nxtomo_sorts_its_frames_by_their_key(tmp_path, laziness):
    with h5py.File(tmp_path / "scan.nx", "w") as file:
        entry = file.create_group("any name")
        entry["instrument/detector/data"], entry["instrument/detector/image_key"] = COUNTS, [2, 0, 1, 3, 0]
        entry.create_dataset("instrument/detector/x_pixel_size", data=6.5e-6).attrs["units"] = "m"
        entry.create_dataset("sample/rotation_angle", data=DEGREES).attrs["units"] = "rad"
    scan = open_measurements(tmp_path / "scan.nx")
    np.testing.assert_array_equal(scan.projections[:, 2], COUNTS[[1, 4], 2])
    np.testing.assert_array_equal([scan.dark, scan.flat], COUNTS[[0, 2]])
    assert (scan.angles.tolist(), scan.preparation, scan.unit) == ([2, 8], {"pitch": 0.0065}, "mm")


@pytest.mark.outside_data
def test_the_htc_layout_gives_the_pitch_after_binning(data):
    scan = open_measurements(data / "ct/htc2022_ta_full.mat")
    assert scan.projections.shape == (721, 560)
    assert scan.preparation == {
        "pitch": 0.2,
        "source_to_axis": 410.66,
        "source_to_detector": 553.74,
        "signal": "attenuation",
    }
