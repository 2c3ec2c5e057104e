import numpy as np
import pytest
from hypothesis import given, strategies as st

from napari_reconstruct.algorithms import InputError, reconstruct_mri
from napari_reconstruct.algorithms.mri.encoding._sampling import GridSampling, sampling_at
from napari_reconstruct.algorithms.mri.preparation._espirit import compute_eigenmaps
from napari_reconstruct.io import read_kspace
from tests.algorithms.mri.scans import coil_maps, error, grid_of, head, lines, white
from tests.helpers import assert_cancels, assert_repeats, codes_of, dft
from tests.io.simulated_kspace import centred_fft

HEAD = head()
GRID = grid_of(HEAD)
MAPS = coil_maps(6, HEAD.shape)
HALF = GRID * lines(48, 2, 16)


def rss(spectra, ndim=2):
    axes = tuple(range(-ndim, 0))
    images = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(spectra, axes), axes=axes), axes)
    return np.linalg.norm(images, axis=-1 - ndim)


@given(st.lists(st.integers(2, 9), min_size=2, max_size=3), st.integers(0, 99))
def test_the_fft_is_the_direct_sum_with_repeated_samples_too(shape, seed):
    random = np.random.default_rng(seed)
    steps = random.integers(-4, 5, (30, len(shape)))
    image = random.normal(size=shape)
    sampling = sampling_at(steps, tuple(shape))
    samples = white((30,), seed).astype(np.complex64)
    assert isinstance(sampling, GridSampling)
    np.testing.assert_allclose(sampling.transform.sample(image), dft(image, steps / shape), atol=1e-3)
    assert np.vdot(sampling.transform.spread(samples), image) == pytest.approx(
        np.vdot(samples, dft(image, steps / shape)), abs=1e-2
    )


@pytest.mark.parametrize("shape", [(24, 31), (1, 25, 30), (3, 24, 31), (2, 9, 12, 15)])
def test_a_full_grid_is_one_inverse_fft_corners_and_all(shape):
    ndim = max(len(shape) - 1, 2)
    images = (1 + white(shape)) + 5
    result = reconstruct_mri(centred_fft(images, ndim))
    assert (result.parameters["method"], result.warnings) == ("fft", ())
    if images.size == result.image.size:
        np.testing.assert_allclose(result.image, images.reshape(result.image.shape), atol=1e-4)
    else:
        np.testing.assert_allclose(np.abs(result.image), np.linalg.norm(images, axis=0), rtol=1e-4)


def test_a_grid_given_as_a_list_is_known_for_one():
    k = np.indices((48, 48)).reshape(2, -1).T / 48 - 0.5
    kept = HALF.any(axis=0).ravel()
    listed = reconstruct_mri(
        HALF.reshape(6, -1)[:, kept], k[kept], shape=48, method="iterative", iterations=5
    )
    np.testing.assert_allclose(
        listed.image, reconstruct_mri(HALF, method="iterative", iterations=5).image, atol=1e-4
    )


def test_espirits_first_eigenvector_is_the_coils_view():
    maps, values = compute_eigenmaps(
        GRID[:, 12:36, 12:36], np.ones((24, 24), bool), 0.24, (48, 48), lambda _: None
    )
    inside = HEAD > 0.2
    assert np.abs(np.sum(maps[0].conj() * MAPS, axis=0))[inside].min() > 0.995
    assert values[0][inside].min() > 0.95 > 0.8 > values[1][inside].max()


@pytest.mark.parametrize(("every", "center", "most"), [(2, 16, 0.025), (3, 8, 0.06)])
def test_an_accelerated_scan_is_unfolded(every, center, most):
    samples = GRID * lines(48, every, center)
    result = reconstruct_mri(samples)
    assert error(result.image, HEAD) < most < 0.5 * error(rss(samples), HEAD)
    assert (result.parameters["calibration"], result.parameters["sets"], result.warnings) == (
        "espirit",
        1,
        (),
    )
    assert_repeats(reconstruct_mri, result, samples)


def test_an_accelerated_volume_is_unfolded():
    truth = head((24, 24))[:, :, None] * np.hanning(22)[1:-1]
    spectra = centred_fft(coil_maps(4, (24, 24))[..., None] * truth, 3) * lines(24, 2, 10)[:, None]
    assert error(reconstruct_mri(spectra, method="iterative", iterations=20).image, truth) < 0.03


def test_edges_that_fold_in_get_a_second_set_of_maps():
    wide = coil_maps(8, (48, 60)) * head((48, 60), (0.85, 0.97))
    folded = wide[..., 6:-6].copy()
    folded[..., :6] += wide[..., -6:]
    folded[..., -6:] += wide[..., :6]
    samples = centred_fft(folded) * lines(48, 2, 20)
    truth = np.linalg.norm(folded, axis=0)
    two, one = (
        reconstruct_mri(samples, method="iterative", sets=sets, uncertainty=not sets) for sets in (None, 1)
    )
    assert two.parameters["sets"] == 2
    assert error(two.image, truth) < 0.5 * error(one.image, truth)
    assert two.maps["uncertainty"].shape == truth.shape


@pytest.mark.parametrize("kept", [np.s_[:, :, :18], np.s_[:, -14:]])
def test_partial_fourier_is_completed_on_either_side_of_either_axis(kept):
    truth = HEAD * np.exp(1j * np.linspace(-1, 1, 48) ** 2)
    samples = grid_of(truth, 2, 0.001)
    samples[kept] = 0
    completed, empty = (reconstruct_mri(samples, partial_fourier=does) for does in (True, False))
    np.testing.assert_allclose(np.abs(empty.image), rss(samples), atol=1e-4)
    assert error(completed.image, truth) < 0.4 * error(empty.image, truth)
    assert completed.warnings == ()


def test_partial_fourier_is_not_forced_on_a_rough_phase():
    samples = centred_fft(HEAD * np.exp(2j * white(HEAD.shape).real))
    samples[:, :16] = 0
    result = reconstruct_mri(samples)
    assert "partial-fourier-rough-phase" in codes_of(result.notes)
    np.testing.assert_allclose(np.abs(result.image), rss(samples[None]), atol=1e-4)


def test_regular_gaps_are_no_short_side():
    result = reconstruct_mri(GRID * lines(48, 3, 16), method="iterative", iterations=2)
    assert "short" not in " ".join(result.notes)


def test_lines_lost_near_the_center_are_filled_by_the_coils():
    assert error(reconstruct_mri(GRID * ~np.isin(np.arange(48), [26, 27])).image, HEAD) < 0.03


def test_a_weight_from_a_scan_of_another_scale_is_noticed():
    result = reconstruct_mri(1e-3 * HALF, method="tv", regularization=0.003, iterations=30)
    assert "poor-fit-regularization" in codes_of(result.warnings)


def test_a_spike_is_named_and_a_hole_in_its_place_is_filled():
    spiked = GRID.copy()
    spiked[:, 30, 17] += 150
    assert "spike at (30, 17)" in " ".join(reconstruct_mri(spiked).warnings)
    spiked[:, 29:32, 16:19] = 0
    result = reconstruct_mri(spiked)
    assert (result.parameters["method"], result.warnings) == ("fft", ())
    assert error(result.image, rss(GRID)) < 0.6 * error(rss(spiked), rss(GRID))


@pytest.mark.parametrize("first_sample", [0, 30])
def test_oversampled_readouts_are_cropped(first_sample):
    wide = np.pad(HEAD, ((24, 24), (0, 0)))
    wide[3:9, 20:26] = 1
    samples = centred_fft(wide) * (np.arange(96) >= first_sample)[:, None]
    assert error(reconstruct_mri(samples, overscan=(2, 1)).image, HEAD) < (0.01 if first_sample else 1e-5)


def test_another_shape_keeps_the_field_of_view():
    finer = reconstruct_mri(centred_fft(HEAD), shape=(96, 96)).image
    np.testing.assert_allclose(4 * finer[::2, ::2], HEAD, atol=1e-4)
    coarser = reconstruct_mri(centred_fft(HEAD), shape=(24, 24)).image
    np.testing.assert_allclose(np.abs(coarser), rss(centred_fft(HEAD)[None, 12:36, 12:36]), atol=1e-4)


@pytest.mark.parametrize("method", ["fft", "iterative"])
def test_the_users_maps_set_scale_and_phase_and_need_no_calibration_lines(method):
    truth = HEAD * np.exp(0.7j)
    maps = MAPS * np.linspace(1, 3, 48)
    samples = centred_fft(maps * truth) * (lines(48, 2, 0) | (method == "fft"))
    result = reconstruct_mri(samples, sensitivities=maps, method=method, iterations=30)
    np.testing.assert_allclose(result.image, truth, atol=0.01)
    assert result.warnings == ()


def test_maps_of_another_order_are_noticed():
    result = reconstruct_mri(HALF, sensitivities=MAPS.transpose(0, 2, 1), method="iterative", iterations=3)
    assert "poor-fit-sensitivities" in codes_of(result.warnings)


@pytest.mark.parametrize("method", ["fft", "iterative"])
def test_a_noise_scan_tames_a_noisy_coil_and_leaves_the_shading(method):
    mixing = 0.5 * np.linalg.cholesky(0.5 * np.eye(6) + 0.5) * np.array([1, 1, 10, 1, 1, 1])[:, None]
    samples = (grid_of(HEAD, noise=0) + np.tensordot(mixing, white((6, 48, 48)), 1)) * (
        lines(48, 2, 16) | (method == "fft")
    )
    plain, whitened = (
        reconstruct_mri(samples, noise=mixing @ white((6, 500), 2), method=method, whiten=does)
        for does in (False, True)
    )
    assert error(whitened.image, HEAD) < 0.6 * error(plain.image, HEAD)
    assert np.abs(whitened.image)[HEAD > 0.3].mean() == pytest.approx(HEAD[HEAD > 0.3].mean(), rel=0.02)


def test_white_noise_changes_nothing():
    np.testing.assert_array_equal(
        reconstruct_mri(GRID, noise=white((6, 256))).image, reconstruct_mri(GRID).image
    )


def test_many_coils_are_compressed_without_loss():
    samples = grid_of(HEAD, 24) * lines(48, 3, 16)
    few, every = (
        reconstruct_mri(samples, method="iterative", iterations=10, virtual_coils=n) for n in (None, 0)
    )
    assert few.parameters["virtual_coils"] == 12
    assert error(few.image, HEAD) < 1.1 * error(every.image, HEAD)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.fft.fft2(HEAD), "k = 0 in the middle"),
        (np.fft.fftshift(np.fft.fft2(head(radii=(0.6, 0.6)))), "across the image's edges"),
        (np.moveaxis(GRID, 0, -1), "no peak in the middle of their axis of 6"),
        (GRID.real, "real numbers"),
        (np.where(np.arange(48) % 2, GRID[:, ::-1], GRID), "every second readout reversed"),
        (GRID * (np.arange(48) >= 22), "too near its center"),
        (GRID * lines(48, 2, 0), "calibrat"),
        (GRID[:1] * lines(48, 2, 16), "aliased"),
    ],
)
def test_a_grid_that_cannot_give_its_image_warns(samples, words):
    assert words in " ".join(reconstruct_mri(samples, effort="fast").warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sensitivities": MAPS[:3]}, "each of the 6 coils"),
        ({"sensitivities": MAPS[:, ::2, ::2]}, "maps on the image's matrix"),
        ({"noise": white((5, 100))}, "a row for each coil"),
        ({"noise": white((6, 8))}, "longer one"),
        ({"spokes_per_frame": 4}, "not made of spokes"),
        ({"series": "together"}, "no frames in time"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        reconstruct_mri(GRID, **options)


def test_blank_tiny_and_cancelled_grids():
    assert not reconstruct_mri(0 * GRID).image.any()
    tiny, usual = (
        reconstruct_mri(scale * HALF, method="iterative", iterations=4).image for scale in (1e-25, 1)
    )
    np.testing.assert_allclose(1e25 * tiny, usual, atol=1e-3)
    assert_cancels(reconstruct_mri, HALF, method="iterative", iterations=4)


@pytest.mark.outside_data
def test_a_real_scan_unfolds_to_its_full_twin(data):
    full, sparse = (read_kspace(data / f"mri/cartesian/{name}.cfl") for name in ("full", "und2x2"))
    result = reconstruct_mri(sparse.samples, **sparse.options, method="iterative", iterations=10)
    assert error(result.image, rss(full.samples)) < 0.08
