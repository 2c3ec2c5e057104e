import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_nl_means

from napari_reconstruct.algorithms import InputError, denoise
from napari_reconstruct.algorithms.core import Partition
from tests.helpers import assert_cancels, assert_repeats, photograph, rmse

CLEAN = photograph(128).astype(float)


def noisy(clean, sigma=20):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def by_slices(volume):
    return np.stack([denoise(plane).image for plane in volume])


def test_it_beats_non_local_means_at_its_best_and_repeats_and_cancels():
    image = noisy(CLEAN)
    before = image.copy()
    result = denoise(image, removed=True)
    peer = min(rmse(denoise_nl_means(image, 5, 9, h, sigma=20), CLEAN) for h in (8, 12, 16))
    assert rmse(result.image, CLEAN) < 0.92 * peer
    np.testing.assert_allclose(result.image + result.maps["removed"], image)
    np.testing.assert_array_equal(image, before)
    assert_repeats(denoise, result, image)
    assert_cancels(denoise, image)


def test_strength_runs_from_unchanged_to_smooth():
    image = noisy(CLEAN)
    moved = [rmse(denoise(image, strength=strength).image, image) for strength in (0, 0.5, 1, 2)]
    assert moved == sorted(set(moved)) and moved[0] == 0


def test_colours_help_each_other_and_alpha_is_left_alone():
    clean = data.astronaut()[60:188, 160:288].astype(float)
    image = np.dstack([noisy(clean), np.full((128, 128), 255)])
    result = denoise(image, channel_axis=-1).image
    assert rmse(result[..., :3], clean) < 0.9 * rmse(by_slices(image.T[:3]).T, clean)
    assert (result[..., 3] == 255).all()


def test_grey_that_is_stored_as_colour_does_as_well_as_grey():
    image = noisy(CLEAN)
    as_colour = denoise(np.dstack([image] * 3), channel_axis=-1).image[..., 0]
    assert rmse(as_colour, CLEAN) < 1.03 * rmse(denoise(image).image, CLEAN)


def test_unlike_channels_have_their_own_noise_and_never_see_each_other():
    image = np.stack([noisy(CLEAN, 10), noisy(100 * data.gravel()[:128, :128].astype(float), 2500).T])
    result = denoise(image, channel_axis=0)
    assert result.parameters["noise"] == pytest.approx([10, 2500], rel=0.1)
    np.testing.assert_array_equal(result.image[0], denoise(image[0]).image)


def test_a_volume_gains_over_its_slices_whichever_way_it_lies():
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(16, 48, 48)), (1.2, 3, 3))
    clean = ndimage.gaussian_filter(100.0 * (field > 0), 0.6)
    image = noisy(clean)
    result = denoise(image, spacing=(2.5, 1, 1)).image
    assert rmse(result, clean) < 0.92 * rmse(by_slices(image), clean)
    np.testing.assert_array_equal(
        denoise(image.transpose(1, 2, 0), spacing=(1, 1, 2.5)).image, result.transpose(1, 2, 0)
    )


def test_unrelated_planes_do_no_worse_together():
    clean = np.stack([CLEAN[:64, :64], CLEAN[64:, 64:], CLEAN[:64, 64:].T, CLEAN[64:, :64].T] * 2)
    image = noisy(clean)
    assert rmse(denoise(image).image, clean) < 1.04 * rmse(by_slices(image), clean)


@pytest.mark.parametrize("depth", [(), (5,)])
@pytest.mark.parametrize(("radius", "rise"), [(14, 20), (14, 4), (2.5, 20)])
def test_frames_borrow_without_smearing_a_flash(radius, rise, depth):
    spot = np.hypot(*np.indices((40, 40)) - 20) < radius
    clean = np.full((11, *depth, 40, 40), 20.0)
    clean[5][..., spot] += rise
    counts = np.random.default_rng(0).poisson(clean)
    result = denoise(counts, time_axis=0).image
    rises = result[3:8][..., spot].reshape(5, -1).mean(axis=1) - 20
    np.testing.assert_allclose(rises, [0, 0, counts[5][..., spot].mean() - 20, 0, 0], atol=0.2 * rise)
    assert np.abs(rises[[0, 1, 3, 4]]).max() < 0.06 * rise
    assert rmse(result, clean) < 0.6


def test_masked_values_play_no_part_and_are_filled():
    image = noisy(CLEAN)
    mask = np.random.default_rng(1).random(CLEAN.shape) < 0.05
    mask[40:46, 60:70] = True
    result = denoise(np.where(mask, 1e9, image), mask=mask)
    np.testing.assert_array_equal(result.image, denoise(np.where(mask, np.nan, image)).image)
    assert rmse(result.image, CLEAN) < 1.15 * rmse(denoise(image).image, CLEAN)
    assert not result.warnings


def test_a_wide_hole_warns_and_nothing_known_is_refused():
    mask = np.zeros(CLEAN.shape, bool)
    mask[30:90, 30:90] = True
    assert denoise(noisy(CLEAN), mask=mask).warnings[0].code == "deep-holes"
    with pytest.raises(InputError, match="polarity"):
        denoise(CLEAN, mask=mask | True)


@given(
    st.lists(st.integers(1, 12), min_size=1, max_size=3), st.sampled_from(["u1", "i2", "f2", "f4", "f8", "?"])
)
def test_any_small_image_gives_finite_floats_of_its_shape(shape, dtype):
    image = np.random.default_rng(0).poisson(1.0, shape).astype(dtype)
    result = denoise(image).image
    assert (result.shape, result.dtype) == (image.shape, np.float64 if dtype == "f8" else np.float32)
    assert np.isfinite(result).all()


@given(
    st.lists(st.tuples(st.integers(1, 3000), st.integers(1, 50)), min_size=1, max_size=2), st.integers(1, 900)
)
def test_tiles_cover_the_image_once(axes, channels):
    shape, halo = zip(*axes, strict=True)
    covered = np.zeros(shape, np.uint8)
    for tile in Partition.of_tiles(shape, halo, channels).tiles:
        covered[tile.outer][tile.within] += 1
        assert all(part.start % width == 0 for part, width in zip(tile.outer, halo, strict=True))
    assert (covered == 1).all()


@pytest.mark.parametrize("shape", [(384, 384), (40, 64, 64)])
def test_tiles_leave_no_seam(shape, monkeypatch):
    clean = (
        ndimage.zoom(CLEAN, 3, order=1)
        if len(shape) == 2
        else np.stack([CLEAN[i : i + 64, :64] for i in range(40)])
    )
    image = noisy(clean)
    whole = denoise(image).image
    monkeypatch.setattr("napari_reconstruct.algorithms.core._partition.MAX_TILE_VALUES", 70_000)
    tiled = denoise(image).image
    assert 0 < rmse(tiled, whole) < 0.25 * rmse(whole, clean)
    for axis in range(len(shape)):
        lines = [
            np.moveaxis(each - clean, axis, 0).reshape(shape[axis], -1).std(axis=1) for each in (tiled, whole)
        ]
        assert (lines[0] < 1.06 * lines[1]).all()
