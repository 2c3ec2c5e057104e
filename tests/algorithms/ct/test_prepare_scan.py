import numpy as np
import pytest
import tifffile
from skimage.transform import warp_polar

from napari_reconstruct.algorithms import Lines, attenuation, find_center, prepare_scan, reconstruct_ct
from tests.helpers import disc, rmse, turn


def scene(lines):
    return (disc(lines, 30, x=3) + disc(lines, 8, x=12, y=9) + disc(lines, 5, x=-14, y=4, value=2)) / 60


def test_rays_without_signal_become_nan_and_unsigned_counts_do_not_wrap():
    counts, flat, dark = (
        np.array(row, np.uint16) for row in ([60, 5, 10, 60], [110, 110, 110, 10], [10] * 4)
    )
    np.testing.assert_allclose(attenuation(counts, flat, dark), [np.log(2), np.nan, np.nan, np.nan])


def test_stacks_of_flats_are_averaged():
    np.testing.assert_allclose(attenuation(np.full((5, 3), 50.0), [[90] * 3, [110] * 3]), np.log(2))


@pytest.mark.parametrize(
    ("angles", "cells", "center"),
    [
        (turn(180), 128, 63.5),
        (turn(180), 129, 88.3),
        (turn(20), 128, 50.8),
        (np.linspace(0, np.pi, 91), 128, 41.0),
        (np.random.default_rng(0).uniform(0, 2 * np.pi, 200), 128, 70.6),
        (turn(181, 2 * np.pi), 64, 10.4),
        (turn(180), 50, 22.7),
    ],
    ids=["half", "far-off", "sparse", "both-ends", "unsorted", "half-acquisition", "cut-off"],
)
def test_the_axis_is_found(angles, cells, center):
    values = scene(Lines.parallel(angles, cells, center=center))
    noisy = values + np.random.default_rng(0).normal(0, 0.005, values.shape)
    assert find_center(noisy, angles) == pytest.approx(center, abs=0.25)


def test_stripes_go_and_the_object_stays():
    lines = Lines.parallel(turn(180), 128)
    gains = 1 + np.random.default_rng(0).normal(0, 0.02, 128) * (np.arange(128) % 5 == 0)
    counts = 1e4 * np.exp(-scene(lines)) * gains
    counts[:, 70] = 3000
    truth = reconstruct_ct(scene(lines), lines).image
    kept, removed = (
        reconstruct_ct(
            *prepare_scan(counts, turn(180), flat=1e4, center=63.5, stripes=s)[:2], method="fbp"
        ).image
        for s in (False, None)
    )
    assert rmse(removed, truth) < 0.5 * rmse(kept, truth)


def test_a_centred_cylinder_is_no_stripe():
    values = disc(Lines.parallel(turn(90), 128), 40) / 80
    assert rmse(prepare_scan(values, turn(90), stripes=True).values, values) < 0.004


@pytest.mark.parametrize("sense", [1, -1])
def test_a_fan_reveals_its_axis_and_sense_of_rotation(sense):
    fan = {"source_to_axis": 120, "source_to_detector": 180}
    values = scene(Lines.fan(sense * turn(120, 2 * np.pi), 128, center=61.2, **fan))
    chosen = prepare_scan(values, turn(120, 2 * np.pi), **fan).parameters
    assert chosen["clockwise"] is (sense == -1)
    assert chosen["center"] == pytest.approx(61.2, abs=0.2)


@pytest.mark.outside_data
def test_the_neutron_scan_shows_five_rods_and_no_rings(data):
    counts = tifffile.imread(data / "ct/sinogram_360_neutron_image.tif")
    prepared = [
        prepare_scan(counts, np.linspace(0, 2 * np.pi, 459), stripes=stripes) for stripes in (None, False)
    ]
    assert prepared[0].parameters["center"] == pytest.approx(245, abs=0.5)
    assert any("214 rays" in note for note in prepared[0].notes)
    clean, ringed = (reconstruct_ct(*scan[:2]).image for scan in prepared)
    for rod in ((144, 249), (194, 172), (286, 176), (279, 335), (185, 332)):
        distance = np.hypot(*(np.indices(clean.shape) - np.reshape(rod, (2, 1, 1))))
        assert np.median(clean[distance < 22]) > 1.4 * np.median(clean[(distance > 34) & (distance < 40)])
    rings = [
        np.abs(np.diff(np.median(warp_polar(image, radius=140), axis=0), 2))[20:].max()
        for image in (clean, ringed)
    ]
    assert rings[0] < 0.3 * rings[1]
