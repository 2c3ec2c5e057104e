import numpy as np
import pytest
from skimage import data

from napari_reconstruct.algorithms import inpaint
from napari_reconstruct.algorithms.core._threads import single_threaded
from napari_reconstruct.algorithms.inpainting import rank_inpainting
from napari_reconstruct.algorithms.inpainting._texture import NearestNeighbourField
from tests.helpers import assert_cancels, assert_repeats, rmse

HOLE = np.pad(np.ones((60, 60), bool), 50)
TILED = np.tile(np.random.default_rng(0).integers(0, 255, (8, 8, 3)), (10, 10, 1)).astype(np.uint8)


def energy(image):
    return sum(np.mean(np.diff(image[50:110, 50:110].astype(float), axis=axis) ** 2) for axis in (0, 1))


@pytest.mark.parametrize("photograph", [data.grass, data.gravel])
def test_a_wide_hole_is_as_rough_as_the_truth_and_nearer_to_it_than_any_other_part(photograph):
    truth = photograph()[200:360, 200:360]
    result = inpaint(truth * ~HOLE, HOLE, method="texture")
    assert energy(result.image) == pytest.approx(energy(truth), rel=0.25)
    assert rmse(result.image[HOLE], truth[HOLE]) < np.sqrt(2) * truth.std()
    np.testing.assert_array_equal(result.image[~HOLE], truth[~HOLE])
    assert any(warning.code == "texture-synthesised" for warning in result.warnings)


def test_a_coloured_pattern_comes_back_in_several_holes_and_in_a_corner():
    mask = np.zeros((80, 80), bool)
    mask[:7, :7] = mask[30:44, 35:49] = mask[60:70, -6:] = True
    result = inpaint(TILED * ~mask[..., None], mask, method="texture", channel_axis=-1).image
    assert result.dtype == np.uint8
    assert rmse(result[mask], TILED[mask]) < 0.15 * TILED.std()


def test_it_repeats_on_any_number_of_threads_and_cancels():
    image = data.gravel()[:160, :160].astype(np.float32)
    result = inpaint(image, HOLE, method="texture")
    with single_threaded():
        assert_repeats(inpaint, result, np.where(HOLE, np.nan, image))
    assert_cancels(inpaint, image[30:80, 30:80], HOLE[30:80, 30:80], method="texture")


def test_a_volume_is_filled_plane_by_plane_and_a_missing_plane_warns():
    volume = np.moveaxis(TILED[:48, :48], -1, 0).astype(float)
    holed = volume.copy()
    holed[:2, 20:30, 20:30] = holed[2] = np.nan
    result = inpaint(holed, method="texture")
    assert rmse(result.image[:2, 20:30, 20:30], volume[:2, 20:30, 20:30]) < 0.2 * volume.std()
    assert np.isfinite(result.image).all() and any(
        warning.code == "texture-lacks-source" for warning in result.warnings
    )


def test_neither_auto_nor_the_ranking_takes_it():
    image = TILED[:40, :40, 0]
    mask = HOLE[16:56, 16:56]
    assert "texture" not in inpaint(image, mask).notes[0]
    assert "texture" not in [result.parameters["method"] for result in rank_inpainting(image, mask)]


def test_the_search_finds_what_trying_every_patch_finds():
    image = np.random.default_rng(0).random((18, 18, 2), np.float32)
    patches = np.lib.stride_tricks.sliding_window_view(image, (9, 9), (0, 1))
    penalties = np.zeros((18, 18), np.float32)
    penalties[4:7, 4:8] = 1
    matches = NearestNeighbourField(np.array([[12, 13]]), np.array([[4, 4]]), np.ones(1))
    for turn in range(60):
        matches = matches.improve(image, np.ones((18, 18), np.float32), penalties, turn, lambda _: None)
    distances = np.square(patches[:3, :4] - patches[8, 9]).sum(axis=(2, 3, 4)) / 81
    assert matches.costs[0] == pytest.approx(distances.min(), rel=1e-5)
    v, u = matches.sources[0] - 4
    voted = matches.vote(image, np.ones(1), 1.5)
    np.testing.assert_allclose(voted[8:17, 9:18], image[v : v + 9, u : u + 9], rtol=1e-6)
