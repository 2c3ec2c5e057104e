import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from skimage.restoration import inpaint_biharmonic

from napari_reconstruct.algorithms import InputError, find_mask, inpaint
from tests.helpers import assert_cancels, assert_repeats, codes_of, photograph, rmse

METHODS = ["window", "steered", "patch"]
SPECKS = np.random.default_rng(0).random((96, 96)) < 0.6


@pytest.mark.parametrize(
    "kernel", [("thin_plate", "thin_plate_spline"), ("cubic", "cubic"), ("linear", "linear")]
)
def test_a_window_is_scipys_interpolant(kernel):
    image = photograph(5).astype(float)
    known = np.arange(25).reshape(5, 5) != 12
    expected = RBFInterpolator(np.argwhere(known), image[known], kernel=kernel[1], degree=1)([[2, 2]])
    assert inpaint(image, ~known, method="window", kernel=kernel[0]).image[2, 2] == pytest.approx(
        expected[0], abs=1e-3
    )


def test_each_method_beats_the_one_before():
    truth = photograph()
    peer = rmse(255 * inpaint_biharmonic(truth, SPECKS), truth)
    window, steered, patch = (rmse(inpaint(truth, SPECKS, method=method).image, truth) for method in METHODS)
    assert window < 1.03 * peer
    assert steered < 0.95 * peer
    assert patch < steered


def test_patches_continue_a_texture():
    y, x = np.indices((64, 64))
    truth = np.sin(x + 0.5 * y)
    mask = (np.abs(y - 30) < 3) & (np.abs(x - 30) < 12)
    result = inpaint(truth, mask)
    assert result.parameters["method"] == "patch"
    assert rmse(result.image[mask], truth[mask]) < 0.05


@pytest.mark.parametrize("method", [*METHODS, "auto", "texture"])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_constant_and_a_ramp_come_back_also_at_the_border_and_in_a_wide_hole(method, slope):
    y, x = np.indices((90, 100))
    truth = 1e6 + slope * (2.0 * x - y)
    mask = (x < 4) | (y > 85) | (np.hypot(x - 50, y - 40) < 30)
    np.testing.assert_allclose(inpaint(truth, mask, method=method).image, truth, atol=1e-3, rtol=0)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_what_lies_under_the_mask_has_no_influence(method):
    image = photograph(48).astype(np.float32)
    mask = SPECKS[:48, :48]
    result = inpaint(np.where(mask, np.float32(1e30), image), mask, method=method)
    assert_repeats(inpaint, result, np.where(mask, np.nan, image))
    assert_cancels(inpaint, image, mask, method=method)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"), [(">u2", 200, 0), ("i2", 100, -12000), ("f4", 1e-8, 0), ("f8", 1, 1e12)]
)
def test_type_scale_and_layout_are_kept(dtype, scale, offset):
    truth = photograph().astype(float)
    image = (truth * scale + offset).astype(dtype).T
    image.flags.writeable = False
    result = inpaint(image, SPECKS.T, method="steered").image
    assert result.dtype == image.dtype
    np.testing.assert_array_equal(result[~SPECKS.T], image[~SPECKS.T])
    assert (
        rmse((result.astype(float) - offset) / scale, inpaint(truth.T, SPECKS.T, method="steered").image)
        < 0.05
    )


@given(
    arrays(bool, st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)),
    st.sampled_from([*METHODS, "auto", "texture"]),
)
def test_any_mask_gives_finite_values_and_leaves_the_rest(mask, method):
    image = np.random.default_rng(0).random(mask.shape)
    mask.flat[0] = False
    result = inpaint(image, mask, method=method, uncertainty=True).image
    assert np.isfinite(result).all()
    np.testing.assert_array_equal(result[~mask], image[~mask])


@pytest.mark.parametrize("method", METHODS)
def test_colour_channels_share_their_geometry(method):
    grey = photograph(48) / 255
    colour = inpaint(
        np.stack([grey, 1 - grey, grey, 0 * grey + 1]), SPECKS[:48, :48], method=method, channel_axis=0
    ).image
    np.testing.assert_allclose(colour[0] + colour[1], colour[3], atol=1e-4)


def test_a_whole_slice_comes_from_its_neighbours_and_spacing_says_how_near_they_are():
    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(9, 32, 32)), (0.5, 3, 3))
    mask = np.random.default_rng(1).random(volume.shape) < 0.5
    thick, equal = (
        rmse(inpaint(volume, mask, method="steered", spacing=s).image, volume) for s in ((6, 1, 1), None)
    )
    assert thick < 0.9 * equal
    smooth = ndimage.gaussian_filter1d(volume, 2, axis=0)
    gap = np.where(np.arange(9)[:, None, None] == 4, np.nan, smooth)
    assert rmse(inpaint(gap).image[4], smooth[4]) < 0.15 * smooth.std()


def test_the_uncertainty_has_the_errors_size_and_place():
    truth = photograph().astype(float)
    result = inpaint(truth, SPECKS, uncertainty=True)
    uncertainty = result.maps["uncertainty"]
    error = np.abs(result.image - truth)
    assert not uncertainty[~SPECKS].any()
    assert rmse(uncertainty, 0) == pytest.approx(rmse(error, 0), rel=0.4)
    assert np.corrcoef(uncertainty[SPECKS], error[SPECKS])[0, 1] > 0.4


def test_empty_full_and_misshapen_masks():
    assert inpaint(photograph()).notes[0].code == "empty-mask"
    with pytest.raises(InputError, match="polarity"):
        inpaint(photograph(), np.ones((96, 96)))
    with pytest.raises(InputError, match="channel_axis"):
        inpaint(np.ones((9, 9, 3)), np.eye(9))
    with pytest.raises(InputError, match="one shape"):
        inpaint(photograph(), np.ones((9, 96)))


def test_masks_are_found():
    image = np.random.default_rng(0).normal(1000, 10, (40, 40)) + 500 * (np.arange(40) > 20)
    image[5, 5] = 4000
    image[30, 30] = 0
    image[10, 30] = np.nan
    assert np.argwhere(find_mask(image, defects=True)).tolist() == [[5, 5], [10, 30], [30, 30]]
    assert np.argwhere(find_mask(image, saturated=True)).tolist() == [[5, 5], [10, 30]]
    assert find_mask(image, missing_value=0, margin=1).sum() == 10
    assert find_mask(image, np.eye(40) == 0, invert=True).sum() == 41


def test_clipped_spots_too_narrow_to_extrapolate_warn():
    y, x = np.indices((48, 48)) % 16 - 8
    image = np.minimum(
        100 + 9000 * np.exp(-(y**2 + x**2) / 2) + np.random.default_rng(0).normal(0, 3, y.shape), 1000
    )
    assert "peaks-extrapolated" in codes_of(inpaint(image, image == 1000).warnings)
