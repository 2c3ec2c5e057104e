import pickle

import h5py
import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io import read_scan, save_measurements

COUNTS = np.arange(5 * 3 * 40, dtype="u2").reshape(5, 3, 40)
DETECTOR = "instrument/detector/"


def written(path, entry="entry1/tomo_entry", attributes=(), fields=()):
    """Write a flat and four projections. `fields` have a value and attributes."""
    with h5py.File(path / "a.nx", "a") as file:
        group = file.create_group(entry)
        group.attrs.update(attributes)
        group[DETECTOR + "data"], group[DETECTOR + "image_key"] = COUNTS, [1, 0, 0, 0, 0]
        group["sample/rotation_angle"] = [0, 0, 60, 120, 0]
        for name, (value, own) in dict(fields).items():
            group.create_dataset(name, data=value).attrs.update(own)
    return path / "a.nx"


def turn(vector, angle=180, unit="degree"):
    own = {"transformation_type": "rotation", "vector": vector, "units": unit}
    return {DETECTOR + "transformations/r": (angle, own)}


@pytest.mark.parametrize(
    ("attributes", "fields", "axes"),
    [
        ({}, {DETECTOR + "x_flipped": (True, {}), DETECTOR + "y_flipped": (False, {})}, (-1,)),
        ({}, {DETECTOR + "y_flipped": (True, {})}, (-2,)),
        ({"NeXus_Coordinate_System": "McStas"}, turn((0, 1, 0)), (-1,)),
        ({}, turn((1, 0, 0), np.pi, "rad"), (-2,)),
        ({}, turn((0, 0, 1)), (-2, -1)),
        ({}, turn((0, 1, 0), 0), ()),
        ({"version": 1.3}, turn((0, 0, 1)), (-1,)),
        ({"version": 1.3}, turn((0, 1, 0)), (-2,)),
    ],
)
def test_flips(attributes, fields, axes, tmp_path, laziness):
    scan = read_scan(written(tmp_path, attributes=attributes, fields=fields))
    projections, expected = pickle.loads(pickle.dumps(scan.projections)), np.flip(COUNTS, axes)
    for key in (np.s_[:, :2], np.s_[1, 0, 3:30:4], np.s_[..., 5]):
        np.testing.assert_array_equal(projections[key], expected[1:][key])
    np.testing.assert_array_equal(scan.flat, expected[0])
    assert scan._is_mirrored == (-1 in axes)
    save_measurements(tmp_path / "a.recon", scan, False)
    assert not read_scan(tmp_path / "a.recon")._is_mirrored


def test_another_rotation_of_the_detector_warns(tmp_path):
    assert is_warning(read_scan(written(tmp_path, fields=turn((0, 0, 1), 90))).notes[-1])


def test_frames_for_alignment_are_left_out(tmp_path):
    scan = read_scan(written(tmp_path, fields={DETECTOR + "image_key_control": ([1, 0, 0, 0, -1], {})}))
    np.testing.assert_array_equal(scan.projections, COUNTS[1:4])
    np.testing.assert_allclose(np.degrees(scan.angles), [0, 60, 120])


@pytest.mark.parametrize(
    ("fields", "preparation"),
    [
        ({}, {"pitch": 0.1}),
        ({"sample/x_pixel_size": (0.65, {"unit": "µm"})}, {"pitch": 0.00065}),
        ({"sample/x_pixel_size": ("unknown", {})}, {"pitch": 0.1}),
        ({"instrument/source/distance": (-145, {"units": "m"})}, {"pitch": 0.1}),
        (
            {
                "instrument/source/distance": (-5, {"units": "mm"}),
                DETECTOR + "distance": (1, {"units": "cm"}),
            },
            {"pitch": 0.1, "source_to_axis": 5, "source_to_detector": 15},
        ),
    ],
)
def test_the_pixel_size_at_the_sample_and_a_near_source(fields, preparation, tmp_path):
    fields = fields | {DETECTOR + "x_pixel_size": (100, {"units": b"Microns"})}
    assert read_scan(written(tmp_path, fields=fields)).preparation == preparation


def test_projections_picks_among_entries(tmp_path):
    written(tmp_path, "a")
    path = written(tmp_path, "b", fields={DETECTOR + "x_flipped": (True, {})})
    assert "2 scans" in read_scan(path).notes[0]
    assert read_scan(path, projections="b")._is_mirrored


@pytest.mark.outside_data
def test_a_real_subentry_names_its_missing_frames(data):
    with pytest.raises(InputError, match=r"needs pco1-24888\.hdf"):
        read_scan(data / "ct/headers/24888.nxs")
