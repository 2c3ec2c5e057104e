"""What denoise finds out about the noise, against the noise that was put in."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage
from skimage import data

from napari_reconstruct.algorithms import InputError, denoise
from napari_reconstruct.algorithms.denoising._noise_model import NoiseModel
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from tests.helpers import photograph, rmse

CLEAN = photograph(192).astype(float)
WHITE = np.random.default_rng(0).normal(size=CLEAN.shape)


def photons(clean, peak, read):
    random = np.random.default_rng(0)
    rate = clean * peak / clean.max()
    return 100 + 2 * rate, 100 + 2 * (random.poisson(rate) + random.normal(0, read, rate.shape))


@pytest.mark.parametrize("sigma", [8, 20, 50])
@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_white_noise_is_measured_in_any_unit(sigma, unit):
    result = denoise(unit * (1e4 + CLEAN + sigma * WHITE), strength=0)
    assert result.parameters["noise"] == pytest.approx(unit * sigma, rel=0.06)
    assert (result.parameters["gain"], result.parameters["spectrum"], result.warnings) == (0, 0, ())
    assert "white noise" in result.notes[0]


@pytest.mark.parametrize(("peak", "read"), [(3, 0), (20, 1.5), (200, 3)])
def test_photon_noise_gives_its_gain_and_keeps_dark_and_bright_means(peak, read):
    clean, noisy = photons(CLEAN, peak, read)
    result = denoise(noisy)
    assert result.parameters["gain"] == pytest.approx(2, rel=0.12)
    assert "photon" in result.notes[0] and not result.warnings
    assert rmse(result.image, clean) < 0.5 * rmse(noisy, clean)
    assert result.image.mean() == pytest.approx(noisy.mean(), abs=0.02)
    for level in (30, 210):
        flat = ndimage.minimum_filter(np.abs(CLEAN - level) < 25, 7)
        assert result.image[flat].mean() == pytest.approx(clean[flat].mean(), abs=0.06 * noisy[flat].std())


@pytest.mark.parametrize(("kernel", "correlation"), [([1, 1], 0.5), ([1, 2, 1], 2 / 3), ([1, 5], 5 / 26)])
def test_correlated_noise_is_found_and_removed_better_than_as_white(kernel, correlation):
    shared = ndimage.convolve(WHITE, np.outer(kernel, kernel))
    noisy = CLEAN + 15 * shared / shared.std()
    result = denoise(noisy)
    found = NoiseModel(1.0, spectrum=tuple(result.parameters["spectrum"]))
    assert found.correlations() == pytest.approx([correlation] * 2, abs=0.08)
    assert result.parameters["noise"] == pytest.approx(15, rel=0.2)
    assert rmse(result.image, CLEAN) < rmse(denoise(noisy, noise=15, spectrum=0).image, CLEAN)


def test_noise_that_is_correlated_across_planes_is_found():
    noise = ndimage.convolve1d(np.random.default_rng(0).normal(size=(24, 64, 64)), [0.7, 0.7], axis=0)
    spectrum = denoise(CLEAN[:64, :64] + 15 * noise, strength=0).parameters["spectrum"]
    assert NoiseModel(1.0, spectrum=tuple(spectrum)).correlations() == pytest.approx([0.5, 0, 0], abs=0.1)


@pytest.mark.parametrize(
    "clean",
    [
        CLEAN,
        data.gravel()[:192, :192],
        PHANTOMS["shepp_logan"].image((192, 192)),
        ndimage.gaussian_filter(WHITE, 2),
    ],
    ids=["photograph", "gravel", "phantom", "random field"],
)
def test_a_clean_image_comes_back_nearly_unchanged(clean):
    result = denoise(clean)
    assert rmse(result.image, clean) < 0.01 * np.ptp(clean)
    assert not result.warnings


def test_wide_grain_warns_and_goes_once_its_size_is_given():
    grain = ndimage.gaussian_filter(WHITE, 1.5)
    noisy = CLEAN + 20 * grain / grain.std()
    (warning,) = denoise(noisy).warnings
    result = denoise(noisy, noise=float(warning.split()[-1].rstrip(".")))
    assert rmse(result.image, CLEAN) < 16 and not result.warnings


def test_nonstationary_noise_warns():
    assert (
        denoise(CLEAN + WHITE * np.linspace(4, 30, 192), strength=0).warnings[0].code == "noise-nonstationary"
    )


@pytest.mark.parametrize(("noise", "words"), [(2, "some is left"), (60, "detail was removed")])
def test_a_given_noise_is_used_and_warns_if_it_is_far_off(noise, words):
    result = denoise((CLEAN + 20 * WHITE)[:64, :64], noise=noise)
    assert result.parameters["noise"] == noise and words in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gain": 2}, "give that too"),
        ({"noise": (1, 2)}, "one for each"),
        ({"noise": 1, "spectrum": (1, 2)}, "leave it out"),
    ],
)
def test_a_noise_that_does_not_fit_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        denoise(CLEAN, **options)


@given(st.floats(3, 300), st.floats(0, 3), st.floats(0.1, 10))
def test_the_anscombe_transform_stabilises_photon_noise_and_comes_back_without_bias(rate, read, gain):
    random = np.random.default_rng(0)
    values = 50 + gain * (random.poisson(rate, 100_000) + random.normal(0, read, 100_000))
    noise = NoiseModel(gain * read, 50.0, gain)
    stable = noise.stabilise(values)
    assert stable.std() == pytest.approx(1, abs=0.06)
    assert noise.invert_stabilisation(stable.mean(keepdims=True))[0] == pytest.approx(
        values.mean(), abs=0.08 * gain
    )


CELLS = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=CLEAN.shape), 2.5) > 0.08


@pytest.mark.parametrize("sigma", [0, 2, 15])
def test_the_edges_of_cut_out_cells_are_no_noise_and_their_background_stays(sigma):
    result = denoise(CELLS * (100 + sigma * WHITE))
    assert result.parameters["noise"] == pytest.approx(sigma, rel=0.2)
    assert rmse(result.image, 100 * CELLS) <= rmse(CELLS * sigma * WHITE, 0)
    assert not result.image[~CELLS].any()


def test_spots_of_photons_on_no_background_are_denoised():
    rate = 300 * ndimage.gaussian_filter(1.0 * (WHITE > 3), 1.5)
    counts = np.random.default_rng(0).poisson(rate)
    assert rmse(denoise(counts).image, rate) < 0.75 * rmse(counts, rate)


@pytest.mark.parametrize("code", [-3.4e38, 1e9])
def test_a_code_for_no_data_stays_and_spoils_nothing(code):
    image = (CLEAN + 15 * WHITE).astype(np.float32)
    image[:10, :10] = image[5, 100] = code
    result = denoise(image).image
    assert (result == image)[image == np.float32(code)].all()
    assert rmse(result[20:], CLEAN[20:]) < 7.5


@pytest.mark.parametrize("sigmas", [(3,) * 7 + (30,), (30,) * 6 + (3, 3)])
def test_frames_whose_noise_differs_warn(sigmas):
    noise = np.reshape(sigmas, (-1, 1, 1)) * np.random.default_rng(0).normal(size=(8, 64, 64))
    assert "slices separately" in denoise(CLEAN[:64, :64] + noise, time_axis=0, strength=0).warnings[0]
