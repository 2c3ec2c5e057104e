import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_reconstruct.algorithms import smooth
from napari_reconstruct.io import NamedImage, Recipe
from napari_reconstruct.jobs import image_job, run
from tests.helpers import assert_cancels, assert_repeats, codes_of

Y, X = np.indices((128, 128)) / 128
LAMP = 100 + 500 * np.exp(-((Y - 0.4) ** 2 + (X - 0.6) ** 2) / 0.2) + 80 * Y


def cells(cover, radius=8, seed=0):
    random, inside = np.random.default_rng(seed), np.zeros(Y.shape, bool)
    while inside.mean() < cover:
        inside |= np.hypot(Y - random.random(), X - random.random()) < radius / 128
    return ndimage.gaussian_filter(400.0 * inside, 1.2), inside


def counts(mean):
    return np.random.default_rng(1).poisson(mean).astype(np.float32)


def head(size=56):
    random = np.random.default_rng(0)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in (size, size, 18)), indexing="ij")
    inside, lesion = (
        (x / 0.8) ** 2 + (y / 0.9) ** 2 + (z / 1.1) ** 2 < 1,
        ((x - 0.25) ** 2 + y**2 + z**2) < 0.09,
    )
    tissue = np.where(
        ndimage.gaussian_filter(random.standard_normal(x.shape), (1.5, 1.5, 0.6)) > 0, 260.0, 200.0
    )
    noise = 12 * random.standard_normal((2, *x.shape))
    return (
        inside * np.where(lesion, 380, tissue),
        noise,
        inside,
        lesion,
        np.exp(0.3 * x - 0.25 * y**2 + 0.1 * z),
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cover", [0.1, 0.55])
def test_cells_keep_their_brightness_however_many_bright_or_dark(cover, sign):
    signal, inside = cells(cover)
    image = counts(LAMP + 400 + sign * signal)
    result = smooth(image, give="difference")
    assert result.image[inside].mean() == pytest.approx(sign * signal[inside].mean(), rel=0.02)
    assert result.parameters["objects"] == ("bright" if sign > 0 else "dark")
    assert result.parameters["radius"] >= 8
    assert result.warnings == ()
    assert_repeats(smooth, result, image)


def test_a_black_label_does_not_pull_the_background_down():
    signal, inside = cells(0.2)
    image = counts(LAMP + signal)
    image[-12:, -40:], inside[-12:, -40:] = 0, False
    assert np.abs(smooth(image, give="difference", objects="bright").maps["fit"] - LAMP)[:-12].max() < 25


def test_a_round_field_of_view_a_soft_cell_and_hot_pixels():
    inside, soft = (
        np.hypot(Y - 0.5, X - 0.5) < 0.47,
        ndimage.gaussian_filter(150.0 * (np.hypot(Y - 0.5, X - 0.4) < 0.15), 3),
    )
    beads = 3 * cells(0.02, radius=2)[0]
    left = smooth(counts(LAMP + soft + beads) * inside, give="difference").image
    assert not left[~inside].any()
    assert left[soft > 100].mean() == pytest.approx((soft + beads)[soft > 100].mean(), rel=0.06)
    dark = counts(LAMP + 400 - cells(0.15)[0] / 2)
    dark[5::30, 7] += 4000
    assert smooth(dark, give="difference").parameters["objects"] == "dark"


def test_a_field_from_separate_cells_or_a_soft_lesion_warns():
    places = (Y * 4).astype(int) * 4 + (X * 4).astype(int)
    separate = np.random.default_rng(0).uniform(200, 800, 16)[places] * (
        np.hypot(Y % 0.25 - 0.125, X % 0.25 - 0.125) < 0.08
    )
    lesion = 3000 * (1 + 0.6 * np.exp(-((Y - 0.5) ** 2 + (X - 0.45) ** 2) / 0.02))
    for image, words in ((separate, "separate objects"), (lesion, "has a bump")):
        assert words in " ".join(smooth(counts(image), give="corrected").warnings)


def test_a_background_as_fine_as_the_objects_warns():
    bumps = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal(Y.shape), 9)
    result = smooth(counts(900 + 200 * bumps / bumps.std() + 0.2 * cells(0.5)[0]), give="difference")
    assert "background-uncertain" in codes_of(result.warnings)


def test_a_small_radius_takes_wider_things_for_background():
    body, spots = 300 * np.exp(-((Y - 0.5) ** 2 + (X - 0.5) ** 2) / 0.02), cells(0.02, radius=2)[0]
    left = smooth(counts(100 + body + spots), give="difference", radius=4).image
    assert abs(left[(body > 200) & (spots < 1)].mean()) < 10
    assert left[spots > 200].mean() == pytest.approx(spots[spots > 200].mean(), rel=0.05)


def test_each_frame_and_channel_has_its_own_background_and_radius():
    (small, in_small), (large, in_large) = cells(0.1, 4), cells(0.3, 22)
    movie = counts(
        np.array(
            [[LAMP + large, 900 - small], [LAMP.T + small, 900 - large], [2 * LAMP + small, 500 - small]]
        )
    )
    left = run(image_job(NamedImage(movie, "TCYX"), Recipe("smooth", {"give": "difference"}))).result.image
    assert left[0, 0][in_large].mean() == pytest.approx(large[in_large].mean(), rel=0.05)
    assert left[2, 1][in_small].mean() == pytest.approx(-small[in_small].mean(), rel=0.02)


def test_masked_pixels_and_a_volume():
    signal, inside = cells(0.3)
    volume = counts(np.multiply.outer(np.linspace(1, 1.5, 10), LAMP) + signal)[:, ::2, ::2]
    volume[:, :10, :10] = np.nan
    left = smooth(volume, give="difference", spacing=(3, 1, 1)).image
    assert np.nanmean(left[:, inside[::2, ::2]]) == pytest.approx(
        signal[::2, ::2][inside[::2, ::2]].mean(), rel=0.03
    )


@pytest.mark.parametrize("give", ["difference", "corrected"])
@pytest.mark.parametrize("shape", [(1,), (40,), (3, 2), (1, 30), (5, 6, 7, 4)])
def test_a_level_image_of_any_shape_is_left_level(give, shape):
    result = smooth(np.full(shape, 7, np.uint8), give=give)
    np.testing.assert_allclose(result.image, 7 * (give == "corrected"), atol=1e-4)


@pytest.mark.parametrize("is_biased", [False, True])
def test_a_bias_field_goes_and_the_lesion_and_the_scale_stay(is_biased):
    truth, noise, inside, lesion, field = head()
    field = field**is_biased
    image = np.hypot(truth * field + noise[0], noise[1])
    result = smooth(image, give="corrected", spacing=(1, 1, 3))
    left = (result.maps["fit"] / field)[inside]
    assert np.ptp(np.quantile(left, [0.01, 0.99])) / np.median(left) < (0.08 if is_biased else 0.01)
    contrast = [each[lesion].mean() / each[inside & ~lesion].mean() for each in (result.image, truth)]
    assert contrast[0] == pytest.approx(contrast[1], rel=0.03)
    assert np.median(result.image[inside]) == pytest.approx(np.median(image[inside]), rel=0.02)
    assert np.median(smooth(image, give="ratio", spacing=(1, 1, 3)).image[inside]) == pytest.approx(
        1, abs=0.03
    )


def test_a_given_number_of_functions_is_a_plain_fit_that_keeps_the_scale_too():
    np.testing.assert_allclose(
        smooth(np.exp(X) * 50, give="corrected", n_basis=4).image, 50 * np.exp(np.median(X)), rtol=1e-4
    )


@pytest.mark.parametrize("give", ["difference", "corrected"])
def test_it_can_be_cancelled(give):
    assert_cancels(smooth, counts(LAMP)[::2, ::2], give=give)


def on_a_steep_lamp(size, cover, radii, height, seed):
    """Return counts, the cells' light, and where they are."""
    random, (y, x) = np.random.default_rng(seed), np.indices((size, size)) / size
    inside = np.zeros(y.shape, bool)
    while inside.mean() < cover:
        inside |= np.hypot(y - random.random(), x - random.random()) < random.uniform(*radii) / size
    signal = ndimage.gaussian_filter(height * 1.0 * inside, 1.5)
    lamp = 100 + 600 * np.exp(-((y - 0.4) ** 2 + (x - 0.6) ** 2) / 0.15) + 60 * np.sin(5 * y + 3 * x)
    return counts(lamp + signal), signal, inside


@pytest.mark.parametrize("cover", [0.1, 0.4])
def test_the_lamps_hump_does_not_pass_for_an_object_among_faint_cells(cover):
    image, signal, inside = on_a_steep_lamp(400, cover, (8, 16), 40, seed=0)
    result = smooth(image, give="difference")
    assert result.image[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.05)
    assert_repeats(smooth, result, image)


@pytest.mark.parametrize("seed", range(4))
def test_the_background_beneath_a_very_wide_object_is_right_or_warns(seed):
    image, signal, inside = on_a_steep_lamp(200, 0.1, (45, 55), 300, seed)
    result = smooth(image, give="difference")
    assert result.warnings or result.image[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.06)


def test_narrow_gaps_in_a_large_image_are_found():
    inside = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((1040, 1040)), 7) > -0.02
    signal = ndimage.gaussian_filter(500.0 * inside, 1.5)
    left = smooth(counts(300 + signal), give="difference", objects="bright").image
    assert left[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.005)


def patches(width, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(Y.shape), width)
    return noise / noise.std()


def test_vignetting_goes_whole_under_heavy_noise_and_fine_texture():
    field = 1 / (1 + 2.4 * ((Y - 0.5) ** 2 + (X - 0.5) ** 2)) ** 2
    for image in (counts(100 * field), field * np.exp(0.2 * patches(0.7))):
        result = smooth(image, give="ratio")
        assert np.log(result.maps["fit"] / field).std() < 0.04
        assert result.warnings == ()


def test_a_field_takes_little_of_the_anatomy_and_warns_of_wide_shading():
    field = np.exp(0.5 * np.exp(-((Y - 0.5) ** 2 + (X - 0.5) ** 2) / 0.075))
    anatomy = 1000 * np.exp(0.1 * np.sign(patches(2)) + 0.06 * patches(4, seed=1))
    assert np.log(smooth(counts(anatomy * field), give="ratio").maps["fit"] / field).std() < 0.04
    assert smooth(counts(1000 * np.exp(0.3 * patches(9)) * field), give="ratio").warnings


@pytest.mark.parametrize("inside", [X + 0.025 * np.sin(12 * Y) < 0.35, np.hypot(Y - 0.5, X) < 0.42])
def test_a_wide_object_that_the_border_cuts_is_not_hollowed_out(inside):
    signal = ndimage.gaussian_filter(400.0 * (inside | cells(0.03, radius=3)[1]), 1.2)
    left = smooth(counts(LAMP / 3 + signal), give="difference").image
    assert left[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.05)


def test_dense_cells_that_are_smaller_than_the_subsampling_step():
    random = np.random.default_rng(0)
    inside = ndimage.distance_transform_edt(random.random((1600, 1600)) > 0.011) < 4
    signal = ndimage.gaussian_filter(100.0 * inside, 1)
    result = smooth(
        np.linspace(100, 200, 1600) + signal + random.normal(0, 3, inside.shape), give="difference"
    )
    assert result.image[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.01)
    assert result.warnings == ()


def test_dark_cells_in_a_slab_of_three_planes():
    volume = counts(np.stack([LAMP + 400 - cells(0.35, seed=seed)[0] for seed in range(3)]))
    assert smooth(volume, give="difference", spacing=(5, 1, 1)).parameters["objects"] == "dark"


def test_dim_corners_between_bright_cells_do_not_pass_for_air():
    field = 1 / (1 + 1.6 * ((Y - 0.5) ** 2 + (X - 0.5) ** 2)) ** 2
    image = counts(field * (1500 + 25 * cells(0.25, radius=4)[0]))
    assert np.log(smooth(image, give="ratio").maps["fit"] / field).std() < 0.02


@pytest.mark.parametrize(
    ("image", "warns"),
    [
        (counts(LAMP), False),
        (np.sin(np.arange(128) / 20) + np.random.default_rng(0).normal(0, 0.1, 128), False),
        (data.camera()[::4, ::4], True),
        (patches(3), True),
    ],
    ids=["a lamp", "a line", "camera", "a texture"],
)
def test_without_objects_on_a_background_a_robust_fit_is_subtracted(image, warns):
    result = smooth(image, give="difference")
    fit = smooth(image, n_basis=8, penalty=2.68, robust=True).image  # (128 / 100)^4
    np.testing.assert_allclose(result.image, image - fit, atol=1e-4)
    assert bool(result.warnings) == warns
    assert_repeats(smooth, result, image)


def test_stated_objects_are_sought_even_where_they_fill_the_image():
    signal, inside = cells(0.7)
    result = smooth(counts(LAMP + signal), give="difference", objects="bright")
    assert result.image[inside].mean() == pytest.approx(signal[inside].mean(), rel=0.06)


def test_an_empty_frame_or_channel_does_not_dim_the_cells_of_the_others():
    signal, inside = cells(0.4)
    frames = counts(np.array([LAMP + signal, LAMP, LAMP]))
    for layout in ("TYX", "CYX"):
        left = run(
            image_job(NamedImage(frames, layout), Recipe("smooth", {"give": "difference"}))
        ).result.image
        assert left[0][inside].mean() == pytest.approx(signal[inside].mean(), rel=0.02)
