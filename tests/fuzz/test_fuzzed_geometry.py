"""Any geometry gives a result or an InputError, and takes little memory for a small input."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, strategies as st

from napari_reconstruct.algorithms import (
    ConeBeam,
    Lines,
    grid_points,
    prepare_scan,
    reconstruct_ct,
    reconstruct_mri,
    resample,
)
from tests.fuzz.fuzzing import examples, needs_cap, result_or_refusal
from tests.helpers import dft, spokes, turn

# NumPy may warn of overflow on the way to a refusal.
pytestmark = [needs_cap, pytest.mark.filterwarnings("ignore::RuntimeWarning")]

# Sizes are small or absurd, since one between would be a fair request for much memory.
ODD_LENGTHS = [1e3, 1e-4, 1e6, 1e-9, 1e12, 1e-30, 1e30, 1e-200, 1e200, 5e-324, 1e308, 0]
ODD_PLACES = [0, -0.5, -3, 40, 200, -5000, 1e5, 1e7, -1e12, 1e30, 1e308, np.nan]
ODD_SIZES = [1, 2, 10**6, 10**15, 10**400, (), (1, 4), (4, 10**9), (1, 4, 4), (10**9, 4, 4), (4,) * 4]
ODD_ANGLES = [turn(14, 1e-3), turn(14, 1e-9), turn(14, 1e30), np.r_[np.zeros(13), 1], turn(14) + 1e18]
PROFILE = np.sqrt(np.maximum(1 - np.linspace(-1.5, 1.5, 17) ** 2, 0)).astype("f4")
TV = {"method": "tv", "regularization": 0.1, "iterations": 2, "nonnegative": False}
METHODS = st.sampled_from([{"method": "fbp"}, TV, {"method": "art", "iterations": 1}])


class Values(NamedTuple):
    usual: list
    odd: list


def length(*usual):
    return Values(usual, ODD_LENGTHS)


def place(*usual):
    return Values(usual, ODD_PLACES)


def size(*usual):
    return Values(usual, ODD_SIZES)


@st.composite
def arguments(draw, **values):
    """One or two odd values among usual ones get past the first check, where many would not."""
    odd = draw(st.sets(st.sampled_from(sorted(values)), min_size=1, max_size=2))
    return {
        name: draw(st.sampled_from(each.odd if name in odd else each.usual)) for name, each in values.items()
    }


def split(given, *names):
    return {name: given[name] for name in names}, {name: given[name] for name in given if name not in names}


SCAN = {
    "angles": Values([turn(14, 2 * np.pi), turn(14)], ODD_ANGLES),
    "pitch": length(1.0),
    "center": place(None),
}
SOURCE = {"source_to_axis": length(40.0), "source_to_detector": length(80.0)}
ROWS = {"center_row": place(None), "tilt": Values([0.0, 0.01], [-0.7, 1e-300, 3.0])}
GRID = {"shape": size(None, 8), "pixel_size": length(None), "margin": length(None)}


@examples(40)
@given(
    arguments(**SCAN, **GRID) | arguments(**SCAN, **SOURCE, **GRID, curved=Values([False], [True])), METHODS
)
def test_parallel_and_fan_beams(drawn, method):
    grid, scan = split(drawn, *GRID)
    with result_or_refusal():
        lines = (Lines.fan if "curved" in scan else Lines.parallel)(n_detectors=17, **scan)
        reconstruct_ct(np.tile(PROFILE, (14, 1)), lines, **grid, **method)


@examples(20)
@given(arguments(scale=length(1.0), shift=place(0.0), outlier=place(0.0), **GRID))
def test_lines_through_points(drawn):
    ends = np.random.default_rng(0).uniform(-1, 1, (2, 40, 2)) * drawn["scale"] + drawn["shift"]
    ends[:, 0] += drawn["outlier"]
    with result_or_refusal():
        reconstruct_ct(np.ones(40), Lines.through(*ends), **split(drawn, *GRID)[0], **TV)


@examples(40)
@given(arguments(**SCAN, **SOURCE, **ROWS, **GRID), st.sampled_from([{"method": "fbp"}, TV]))
def test_cone_beams(drawn, method):
    grid, beam = split(drawn, *GRID)
    with result_or_refusal():
        reconstruct_ct(
            np.tile(PROFILE, (14, 4, 1)), ConeBeam(detector_shape=(4, 17), **beam), **grid, **method
        )


RAW = SCAN | ROWS | {"shear": place(None), "binning": size(1)}


@examples(20)
@given(arguments(**RAW) | arguments(**RAW, **SOURCE), st.booleans())
def test_raw_scans(drawn, are_counts):
    values = np.tile(PROFILE, (14, 4, 1))
    with result_or_refusal():
        scan = prepare_scan(1000 * np.exp(-values) if are_counts else values, **drawn)
        reconstruct_ct(scan.values, scan.lines, method="fbp")


@examples(25)
@given(
    arguments(scale=length(1.0), shape=size(None, 8), fov=length(None), overscan=length(None)),
    st.sampled_from(["auto", "cycles/pixel", "1/fov", "1/mm", None]),
)
def test_kspace(drawn, units):
    image, k = np.pad(np.ones((4, 4)), 2), spokes(8, 12)
    matrix = split(drawn, "scale")[1]
    with result_or_refusal():
        if units is None:
            reconstruct_mri(np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image))), method="fft", **matrix)
        else:
            reconstruct_mri(dft(image, k), drawn["scale"] * k, method="gridding", units=units, **matrix)


ABSURD = [odd for odd in ODD_LENGTHS if not 1e-6 < odd < 1e9]
SPACING = Values([None, (1.0, 2.0)], [(1.0, odd) for odd in ABSURD])
AFFINE = Values([None], [(1, 0, odd, 0, other, 0) for odd in ODD_PLACES for other in (1, odd)])


@examples(40)
@given(
    arguments(shape=size(7), affine=AFFINE, spacing=SPACING)
    | arguments(factor=Values([2.0, 0.5], ABSURD), spacing=SPACING)
    | arguments(voxel_size=Values([0.5], ABSURD), spacing=SPACING)
    | arguments(isotropic=Values([True], [True]), spacing=SPACING),
    st.sampled_from([0, 1, 3]),
)
def test_resampling(drawn, order):
    with result_or_refusal():
        resample(np.arange(6.0).reshape(2, 3), order=order, **drawn)


@examples(15)
@given(
    arguments(
        scale=length(1.0),
        outlier=place(0.0),
        shape=size(8),
        origin=place(None),
        spacing=length(None),
        length=length(0.5),
        max_distance=length(None),
        merge=length(None),
        gap=length(None),
        geographic=Values([False], [True]),
    )
)
def test_scattered_points(drawn):
    points = np.random.default_rng(0).random((12, 2))
    values, points = points.sum(axis=1), points * drawn["scale"]
    points[0] += drawn["outlier"]
    with result_or_refusal():
        grid_points(points, values, **split(drawn, "scale", "outlier")[1])
