"""What the user knows of the object: its support, its bounds, and a denoiser."""

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from benchmarks.objects import radial, samples_of, turn
from napari_reconstruct.algorithms import (
    ConeBeam,
    InputError,
    Lines,
    project,
    reconstruct_ct,
    reconstruct_mri,
)
from napari_reconstruct.io import read_image
from tests.helpers import codes_of, command, rmse

N = 40
Y, X = np.indices((N, N)) - (N - 1) / 2
DISC = np.hypot(X, Y) < 15
TRUTH = 0.02 * DISC * (np.hypot(X - 5, Y - 3) > 4) * (np.hypot(X + 6, Y + 5) > 3)
WEDGE = Lines.parallel(turn(30, 70), N)
VALUES = project(TRUTH, WEDGE) + 0.002 * np.random.default_rng(0).standard_normal(WEDGE.shape)
KNOWN = {"support": DISC, "bounds": (0, 0.02)}


def denoiser(image, sigma):
    return denoise_tv_chambolle(image, weight=sigma)


@pytest.mark.parametrize("method", ["auto", "tv", "patch", "kernel", "art", denoiser])
def test_a_support_and_bounds_hold_and_mend_a_missing_wedge(method):
    free, result = (
        reconstruct_ct(VALUES, WEDGE, method=method),
        reconstruct_ct(VALUES, WEDGE, method=method, **KNOWN),
    )
    assert 0 <= result.image.min() <= result.image.max() <= 0.02
    assert not result.image[~DISC].any()
    assert rmse(result.image, TRUTH) < 0.7 * rmse(free.image, TRUTH)
    assert codes_of(result.warnings) == ["missing-wedge"]
    np.testing.assert_array_equal(
        reconstruct_ct(VALUES, WEDGE, support=DISC, **result.parameters).image, result.image
    )


@pytest.mark.parametrize("effort", ["auto", "fast"])
def test_a_full_scan_with_bounds_is_fitted_and_fbp_refuses_them(effort):
    lines = Lines.parallel(turn(64), N)
    values = project(TRUTH, lines)
    assert reconstruct_ct(values, lines, bounds=(None, 0.02), effort=effort).image.max() <= 0.02
    with pytest.raises(InputError, match="keeps to no support"):
        reconstruct_ct(values, lines, method="fbp", support=DISC)


def test_a_support_that_cuts_the_object_warns():
    lines = Lines.parallel(turn(30), N)
    result = reconstruct_ct(project(TRUTH, lines), lines, method="tv", support=DISC & (X < 10))
    assert "poor-fit-constraints" in codes_of(result.warnings)


def test_each_slice_of_a_stack_may_have_its_own_support():
    supports = np.stack([DISC & (X < 0), DISC, DISC & (Y > 0)])
    values = project(TRUTH * supports, WEDGE)
    result = reconstruct_ct(values, WEDGE, method="tv", support=supports, slices=(1, 3), uncertainty=True)
    np.testing.assert_array_equal(result.maps["uncertainty"] > 0, supports[1:])
    assert rmse(result.image, TRUTH * supports[1:]) < 0.002


def test_a_cone_beam_keeps_to_the_support_of_each_slice():
    z, y, x = np.indices((12, 24, 24)) - np.array([5.5, 11.5, 11.5])[:, None, None, None]
    support = (x - z / 2) ** 2 + (y - 2) ** 2 + z**2 < 30
    beam = ConeBeam(turn(12, 100), (20, 36), source_to_axis=80, source_to_detector=120)
    values, options = (
        project(1.0 * support, beam),
        {"method": "tv", "shape": support.shape, "pixel_size": 1.0},
    )
    result = reconstruct_ct(values, beam, support=support, bounds=(0, 1), **options)
    assert not result.image[~support].any() and result.image.max() <= 1
    assert rmse(result.image, support) < 0.3 * rmse(reconstruct_ct(values, beam, **options).image, support)


def test_the_command_takes_bounds_with_an_open_end(tmp_path):
    np.save(tmp_path / "in.npy", VALUES)
    assert (
        command(f"ct {tmp_path}/in.npy --angles 0:70 --method tv --bounds none,0.02 -o {tmp_path}/out.tif")
        == 0
    )
    image = read_image(tmp_path / "out.tif")
    assert np.max(image.data) == pytest.approx(0.02)
    assert image.recipe.parameters["bounds"] == [None, 0.02]


def test_mri_takes_a_users_denoiser_too():
    k = radial(14, 2 * N).reshape(-1, 2)
    samples = samples_of(np.kron(50 * TRUTH, np.ones((2, 2))), k, 4, 0.01)
    own, plain = (reconstruct_mri(samples, k, shape=N, method=method) for method in (denoiser, "iterative"))
    assert own.parameters["method"] == "denoiser"
    assert rmse(np.abs(own.image), 50 * TRUTH) < 0.8 * rmse(np.abs(plain.image), 50 * TRUTH)
    np.testing.assert_array_equal(reconstruct_mri(samples, k, **own.parameters).image, own.image)


def test_bounds_that_only_a_later_slice_exceeds_are_warned_of():
    lines = Lines.parallel(np.arange(40) * np.pi / 40, N)
    sinograms = np.stack([project(factor * TRUTH, lines) for factor in (1, 1, 1, 3)])
    (warning,) = reconstruct_ct(sinograms, lines, method="tv", bounds=(0, 0.021)).warnings
    assert warning.code == "poor-fit-constraints"
    assert warning.startswith("In slice 3")
