"""A wrong number in a geometry gives a warning or a refusal, before it takes much memory."""

import numpy as np
import pytest

from napari_reconstruct.algorithms import (
    ConeBeam,
    InputError,
    Lines,
    grid_points,
    reconstruct_ct,
    reconstruct_mri,
)
from napari_reconstruct.algorithms.ct.cone._cone_geometry import AlignedCone
from napari_reconstruct.algorithms.ct.cone._fdk import _average_rows
from tests.fuzz.fuzzing import peak_below
from tests.helpers import disc, spokes, turn

ANGLES, SMALL = turn(30, 2 * np.pi), 2**26
SINOGRAM = disc(Lines.parallel(ANGLES, 32), 10).astype("f4")
PROJECTIONS = np.repeat(SINOGRAM[:, np.newaxis], 4, axis=1)
TV = {"method": "tv", "regularization": 0.1, "iterations": 2, "nonnegative": False}


def cone(**changes):
    return ConeBeam(ANGLES, (4, 32), **{"source_to_axis": 100, "source_to_detector": 400} | changes)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module", autouse=True)
def _compile_before_memory_is_measured():
    for values, lines in ((PROJECTIONS, cone()), (SINOGRAM, Lines.parallel(ANGLES, 32))):
        assert not warns(reconstruct_ct(values, lines, method="fbp"), "off the detector")


def test_a_huge_voxel_takes_little_memory_and_warns():
    with peak_below(SMALL):
        result = reconstruct_ct(PROJECTIONS, cone(), method="fbp", shape=(1, 4, 4), pixel_size=25_000)
    assert result.image.shape == (1, 4, 4)
    assert warns(result, "wider than all that the rays cover")


@pytest.mark.parametrize("together", [13, 50])
def test_rows_that_are_counted_give_the_means_of_rows_that_are_read(together):
    values = np.random.default_rng(0).random((30, 4, 32), "f4")

    def read(start, stop):
        return values.take(np.arange(start, stop), axis=1, mode="clip")

    expected = read(-2 * together, 2 * together).reshape(30, 4, together, 32).mean(axis=2)
    np.testing.assert_allclose(
        _average_rows(read, AlignedCone.of(cone()), -2, 2, together), expected, atol=1e-5
    )


@pytest.mark.parametrize(("values", "lines"), [(PROJECTIONS, cone()), (SINOGRAM, Lines.parallel(ANGLES, 32))])
def test_a_tiny_pixel_warns_and_is_refused_where_a_fit_would_be_large(values, lines):
    size = {"shape": 8, "pixel_size": 0.004}
    assert warns(reconstruct_ct(values, lines, method="fbp", **size), "between two rays")
    with pytest.raises(InputError, match="between two rays"):
        reconstruct_ct(values, lines, **TV, **size)


@pytest.mark.parametrize(
    ("values", "lines", "shape"),
    [
        (SINOGRAM, Lines.parallel(ANGLES, 32, center=1500), None),
        (SINOGRAM, Lines.parallel(ANGLES, 32, center=1e6), 16),
        (SINOGRAM, Lines.fan(ANGLES, 32, source_to_axis=0.5, source_to_detector=0.5, center=200), 16),
        (PROJECTIONS, cone(center=1e6), 16),
        (PROJECTIONS, cone(center_row=1e5), None),
    ],
)
def test_a_far_off_center_is_refused_before_much_memory_is_taken(values, lines, shape):
    with peak_below(SMALL), pytest.raises(InputError, match="off the detector"):
        reconstruct_ct(values, lines, method="fbp", shape=shape)


@pytest.mark.parametrize(
    ("values", "lines"),
    [
        (SINOGRAM, Lines.parallel(ANGLES, 32, center=-40)),
        (PROJECTIONS, cone(center=-10)),
        (PROJECTIONS, cone(center_row=-50)),
    ],
)
def test_a_small_scan_beside_the_center_runs_with_a_warning(values, lines):
    assert warns(reconstruct_ct(values, lines, method="fbp"), "off the detector")


@pytest.mark.parametrize("changes", [{"pitch": 1e-200}, {"source_to_axis": 5e-324}, {"center": 1e308}])
def test_a_cone_beyond_the_range_of_numbers_is_refused(changes):
    with pytest.raises(InputError, match="check"):
        reconstruct_ct(PROJECTIONS, cone(**changes), method="fbp")


def test_a_margin_beyond_any_memory_is_refused():
    with pytest.raises(InputError, match="margin"):
        reconstruct_ct(SINOGRAM, Lines.parallel(ANGLES, 32), **TV, margin=1e308)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("scale", "units"), [(1e-9, "auto"), (1e200, "auto"), (1e200, "cycles/pixel")])
def test_a_trajectory_that_tells_no_matrix_is_refused(scale, units):
    with pytest.raises(InputError, match="units"):
        reconstruct_mri(np.ones(96, complex), scale * spokes(8, 12), method="gridding", units=units)


@pytest.mark.parametrize("options", [{"length": 5e-324}, {"origin": 1e308}])
def test_distances_that_cannot_be_squared_are_refused(options):
    points = np.random.default_rng(0).random((12, 2))
    with pytest.raises(InputError, match="too far to compute distances"):
        grid_points(points, points.sum(axis=1), shape=8, **options)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("options", [{"gap": 1e308}, {"gap": 1.0, "origin": 1e30}])
def test_a_gap_beyond_any_multiple_of_the_points_spacing_gives_a_map(options):
    points = np.random.default_rng(0).random((12, 2))
    assert grid_points(points, points.sum(axis=1), shape=8, length=0.5, **options).image.shape == (8, 8)
