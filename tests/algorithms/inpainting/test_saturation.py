import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_reconstruct.algorithms import find_mask, inpaint
from napari_reconstruct.algorithms.core import Tile
from napari_reconstruct.algorithms.inpainting._tiled import TiledInpainting
from tests.helpers import assert_cancels, assert_repeats, rmse

Y, X = np.indices((96, 96))
SQUARES = [(Y - y) ** 2 + (X - x) ** 2 for y, x in ((20, 20), (70.3, 30.5), (45, 75.4))]
TRUTH = (
    np.random.default_rng(0).poisson(100 + sum(9000 * np.exp(-d / 18) for d in SQUARES)).astype(np.float32)
)
CLIPPED = np.minimum(TRUTH, 4095)
TOPS = TRUTH >= 4095


@pytest.mark.parametrize(("dtype", "margin"), [("f4", 0), ("u2", 1)])
def test_peaks_come_back_above_the_clip_level_with_an_honest_error(dtype, margin):
    image = CLIPPED.astype(dtype)
    mask = find_mask(image, saturated=True, margin=margin)
    result = inpaint(image, mask, uncertainty=True)
    error = np.abs(result.image - TRUTH)[mask]
    uncertainty = result.maps["uncertainty"][mask]
    assert result.image[TOPS].min() >= 4095
    assert rmse(error, 0) < 0.15 * rmse(CLIPPED[TOPS], TRUTH[TOPS])
    assert 0.5 < result.scores["held_back_error"] / rmse(error, 0) < 2
    assert 0.55 < np.mean(error < uncertainty) < 0.9 < np.mean(error < 2 * uncertainty)
    assert "4095" in result.warnings[0]
    assert_repeats(inpaint, result, image, mask)
    assert_cancels(inpaint, image, mask)


def test_a_scratch_and_a_hot_pixel_beside_peaks_are_still_damage():
    damage = ((Y == 90) & (X > 40)) | ((Y == 5) & (X == 60))
    image = np.where(damage, 4095, CLIPPED)
    result = inpaint(image, find_mask(image, saturated=True), method="steered")
    assert result.image[damage].max() < 150 and result.image[TOPS].min() >= 4095


@pytest.mark.parametrize("softness", [0, 0.5])
def test_white_paint_on_a_photograph_is_no_peak(softness):
    photograph = np.minimum(data.camera()[100:292:2, 200:392:2], 250)
    paint = (np.abs(Y - 0.7 * X) < 1.5) | ((Y % 24 < 6) & (X % 12 < 3)) | ((Y % 24 == 15) & (X % 17 == 8))
    cover = np.minimum(1.5 * ndimage.gaussian_filter(paint * 1.0, softness), 1)
    image = np.rint(photograph + cover * (255 - photograph))
    result = inpaint(image, image == 255, method="steered")
    np.testing.assert_array_equal(
        result.image, inpaint(np.where(image == 255, np.nan, image), method="steered").image
    )


def test_a_peak_that_is_painted_over_is_removed():
    assert inpaint(CLIPPED, SQUARES[0] < 13**2, method="steered").image[20, 20] < 150


def test_a_type_that_cannot_hold_the_peaks_says_so_and_counts_that_in_the_error():
    truth = TRUTH / 16
    result = inpaint(np.minimum(truth, 255).astype(np.uint8), truth >= 255, uncertainty=True)
    assert (result.image[truth >= 255] == 255).all() and "floating point" in result.warnings[0]
    assert result.scores["held_back_error"] == pytest.approx(rmse(truth[truth >= 255], 255), rel=0.2)


def test_the_channels_that_were_not_clipped_are_kept():
    image = np.stack([CLIPPED, TRUTH / 4])
    result = inpaint(image, find_mask(image, saturated=True, channel_axis=0), channel_axis=0).image
    np.testing.assert_array_equal(result[1], image[1])
    assert result[0].max() == pytest.approx(TRUTH.max(), rel=0.1)


def test_a_bead_in_a_volume_with_thick_planes():
    z, y, x = np.indices((14, 28, 28))
    truth = 50 + 900 * np.exp(-(4 * (z - 6.3) ** 2 + (y - 14) ** 2 + (x - 13) ** 2) / 24)
    result = inpaint(np.minimum(truth, 500), truth >= 500, spacing=(2, 1, 1))
    np.testing.assert_allclose(result.image, truth, rtol=0.05)


def test_a_tile_has_nothing_to_invert_without_a_mask():
    preparation = {"saturated": True, "invert": True}
    box = (slice(0, 96), slice(0, 96))
    call = TiledInpainting(CLIPPED.shape, 1, {"method": "steered"}, preparation, highest=4095)
    tiled = call.solve(lambda part: (CLIPPED[part], None), Tile(box, box), lambda _: None)
    whole = inpaint(CLIPPED, find_mask(CLIPPED, **preparation), method="steered")
    np.testing.assert_array_equal(tiled.image, whole.image)
