import numpy as np
import pytest
from hypothesis import given, strategies as st
from skimage.metrics import structural_similarity

from napari_reconstruct.algorithms import InputError, compare
from tests.helpers import photograph

TRUTH = photograph(128).astype(float)
NOISY = TRUTH + np.random.default_rng(0).normal(0, 25, TRUTH.shape)


@given(st.lists(st.integers(7, 12), min_size=1, max_size=3), st.integers(1, 9), st.integers(0, 3))
def test_channels_are_scikit_images(sizes, channels, place):
    axis, random = place % (len(sizes) + 1), np.random.default_rng(0)
    truth = np.stack([random.normal(9 * c, 1, sizes) for c in range(channels)], axis)
    image = truth + random.normal(size=truth.shape)
    scores = compare(image, truth, data_range=5, channel_axis=axis)
    assert scores["ssim"] == pytest.approx(
        structural_similarity(image, truth, data_range=5, channel_axis=axis)
    )
    assert (scores["pixels"], scores["coverage"]) == (np.prod(sizes), 1)


@pytest.mark.parametrize(("fraction", "lower_by"), [(0.1, 0.01), (0.5, 0.02), (0.9, 0.06)])
def test_missing_pixels_do_not_raise_the_similarity(fraction, lower_by):
    holes = np.random.default_rng(1).random(TRUTH.shape) < fraction
    scores, whole = compare(np.where(holes, np.nan, NOISY), TRUTH), compare(NOISY, TRUTH)["ssim"]
    assert whole - lower_by < scores["ssim"] < whole + 0.01
    assert (scores["pixels"], scores["coverage"]) == ((~holes).sum(), pytest.approx(1 - holes.mean()))


def test_a_window_with_holes_has_the_statistics_of_its_other_pixels():
    known = np.arange(49).reshape(7, 7) % 5 != 0
    a, b = NOISY[:7, :7][known], TRUTH[:7, :7][known]
    spread = np.cov(a, b)
    expected = (2 * a.mean() * b.mean() + 1) / (a.mean() ** 2 + b.mean() ** 2 + 1)
    expected *= (2 * spread[0, 1] + 9) / (np.trace(spread) + 9)
    scores = compare(NOISY[:7, :7], np.where(known, TRUTH[:7, :7], np.inf), data_range=100)
    assert scores["ssim"] == pytest.approx(expected)


def test_lone_pixels_have_no_similarity_but_the_references_peak():
    image = np.full(TRUTH.shape, np.nan)
    image[::40, ::40] = TRUTH[::40, ::40] + 1
    scores = compare(image, TRUTH)
    assert np.isnan(scores["ssim"])
    assert scores["psnr"] == pytest.approx(20 * np.log10(np.ptp(TRUTH)))


def test_a_region_serves_every_channel():
    truth = np.zeros((2, 8, 8))
    scores = compare(np.stack([np.eye(8), 3 * np.eye(8)]), truth, region=np.eye(8), channel_axis=0)
    assert (scores["mean_abs"], scores["pixels"], scores["coverage"]) == (2, 8, 1)
    with pytest.raises(InputError, match="channel_axis"):
        compare(truth, truth, channel_axis=3)


def test_magnitudes_are_compared_where_one_image_is_complex():
    assert compare(1j * TRUTH, TRUTH)["rmse"] == compare(TRUTH, -1j * TRUTH)["rmse"] == 0
    assert compare(1j * TRUTH, TRUTH + 0j)["max_abs"] == pytest.approx(np.sqrt(2) * TRUTH.max())
