import numpy as np
import pytest
from scipy.io import loadmat

from napari_reconstruct.algorithms import InputError, plan_mri, reconstruct_mri
from napari_reconstruct.algorithms.designs._simulate import trajectory
from napari_reconstruct.algorithms.phantoms import PHANTOMS, Ellipse, Phantom
from tests.helpers import assert_cancels, assert_repeats, dft, rmse, spokes

ONE_PASS = ["gridding", "burs", "rburs", "kernel"]
METHODS = [*ONE_PASS, "iterative", "tv"]
K = spokes(52, 64)
DISC = Phantom((Ellipse(1, 0.6, 0.6),)).fourier_samples(K, (32, 32))


def coil_maps(size, count=4):
    y, x = np.indices((size, size)) / size - 0.5
    places = 0.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = np.exp(-2 * np.abs(x + 1j * y - places) ** 2 + 2j * (x * places.real + y * places.imag))
    return maps / np.linalg.norm(maps, axis=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_disc_gives_one_and_parameters_repeat(method):
    result = reconstruct_mri(DISC, K, shape=32, method=method)
    assert result.image[11:21, 11:21].mean() == pytest.approx(1, abs=0.1 if method in ONE_PASS else 0.02)
    assert_repeats(reconstruct_mri, result, DISC, K)
    assert_cancels(reconstruct_mri, DISC, K, shape=32, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(25, 31), (32, 23)])
def test_a_point_keeps_its_place_and_phase(method, shape):
    image = np.zeros(shape, complex)
    image[7, 15] = np.exp(1j)
    result = reconstruct_mri(dft(image, K), K, shape=shape, method=method).image
    assert np.unravel_index(np.abs(result).argmax(), shape) == (7, 15)
    assert np.angle(result[7, 15]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("factor", [2 * np.pi, 32])
@pytest.mark.parametrize("reach", [0.7, 1.0, 1.04])
def test_every_unit_gives_one_image(factor, reach):
    k = K * reach
    samples = PHANTOMS["crescent"].fourier_samples(k, (32, 32))
    cycles, other = (reconstruct_mri(samples, k * f, shape=32, method="gridding").image for f in (1, factor))
    np.testing.assert_allclose(other, cycles, atol=1e-4)
    assert cycles[16, 18] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(
    ("k", "shape"),
    [
        (trajectory("spiral", 96, 1.0), [96, 96]),
        (spokes(8, 128), [128, 128]),
        (spokes(101, 128) * 64, [64, 64]),
        (np.indices((24, 40)).reshape(2, -1).T / (24, 40) - 0.5, [24, 40]),
    ],
)
def test_the_matrix_follows_from_the_sampling(k, shape):
    result = reconstruct_mri(np.ones(len(k)), k, method="gridding")
    assert result.parameters["shape"] == shape
    assert any(note.code == "matrix-inferred" for note in result.notes)


@pytest.mark.parametrize("method", METHODS)
def test_coils_combine_to_the_objects_scale(method):
    truth = PHANTOMS["crescent"].image((32, 32))
    samples = np.stack([dft(truth * coil, K) for coil in coil_maps(32)])
    first, last = (reconstruct_mri(s, K, shape=32, method=method).image for s in (samples, samples.T))
    np.testing.assert_array_equal(first, last)
    assert np.iscomplexobj(first) is (method not in ONE_PASS)
    assert rmse(np.abs(first), truth) < 0.06


def test_auto_takes_tv_for_few_spokes_and_clears_the_streaks():
    truth = PHANTOMS["crescent"].image((48, 48))
    k = spokes(10, 96)
    samples = np.stack([dft(truth * coil, k) for coil in coil_maps(48)])
    result = reconstruct_mri(samples, k, shape=48)
    assert result.parameters["method"] == "tv"
    assert rmse(np.abs(result.image), truth) < 0.4 * rmse(
        reconstruct_mri(samples, k, shape=48, method="gridding").image, truth
    )


def test_an_object_in_the_corners_gets_the_square_support():
    truth = np.zeros((32, 32))
    truth[1:6, 1:6] = truth[12:20, 12:20] = 1
    result = reconstruct_mri(dft(truth, K), K, shape=32)
    assert result.parameters["support"] == "square"
    assert result.image[3, 3].real == pytest.approx(1, abs=0.25)
    assert reconstruct_mri(DISC, K, shape=32).parameters["support"] == "disc"


@pytest.mark.parametrize("method", ["gridding", "iterative", "tv"])
def test_volumes(method):
    truth = np.zeros((10, 12, 14))
    truth[3:6, 4:8, 7:11] = 1
    k = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 3))
    assert rmse(reconstruct_mri(dft(truth, k), k, shape=truth.shape, method=method).image, truth) < 0.05


@pytest.mark.parametrize("method", ["gridding", "rburs"])
def test_a_plan_serves_frames(method):
    frames = np.stack([DISC, 2j * DISC])[:, None].astype(np.complex64)
    plan = plan_mri(K, shape=32, method=method)
    images = plan.apply(frames)
    assert images.dtype == np.complex64
    np.testing.assert_array_equal(images, reconstruct_mri(frames, K, shape=32, method=method).image)
    np.testing.assert_allclose(images[1], 2j * plan.apply(DISC), atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_blank_frame_gives_a_blank_image(method):
    assert not reconstruct_mri(np.zeros((2, len(K))), K, shape=32, method=method).image.any()


def test_nan_samples_are_left_out():
    samples = np.where(np.arange(len(K)) == 100, np.nan, DISC)
    expected = reconstruct_mri(np.delete(DISC, 100), np.delete(K, 100, 0), shape=32, method="gridding").image
    np.testing.assert_array_equal(plan_mri(K, shape=32).apply(samples), expected)


@pytest.mark.parametrize("scale", [1e-20, 1e15])
def test_the_scale_of_samples_and_of_weights(scale):
    weights = np.maximum(np.hypot(*K.T), 1 / 256)
    gridded = reconstruct_mri(DISC, K, shape=32, weights=scale * weights, method="gridding").image
    assert gridded[11:21, 11:21].mean() == pytest.approx(1, abs=0.06)
    assert reconstruct_mri(scale * DISC, K, shape=32).image[11:21, 11:21].mean() / scale == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize("method", ["gridding", "auto"])
def test_samples_of_another_trajectory_are_noticed(method):
    assert (
        "Poor fit"
        in reconstruct_mri(np.random.default_rng(0).permutation(DISC), K, shape=32, method=method).notes[-1]
    )


@pytest.mark.parametrize(
    ("samples", "k", "options", "words"),
    [
        (DISC[1:], K, {}, "one sample for each"),
        (DISC, 0 * K, {}, "one place"),
        (DISC, K, {"weights": -np.ones(len(K))}, "not negative"),
        (DISC, K, {"shape": (8, 8, 8)}, "3 entries for 2 axes"),
        (DISC, K, {"shape": (100_000, 100_000)}, "memory"),
        (DISC, np.c_[K, K[::-1, 0]], {"shape": 8, "method": "burs"}, "for 3D use"),
    ],
)
def test_bad_input_names_its_cause(samples, k, options, words):
    with pytest.raises(InputError, match=words):
        reconstruct_mri(samples, k, **options)


@pytest.mark.outside_data
def test_the_reports_findings(data):
    file = loadmat(data / "mri/rt_spiral.mat")
    burs, rburs = (reconstruct_mri(file["d"].ravel(), file["k"].ravel(), method=m) for m in ("burs", "rburs"))
    assert burs.maps["noise_amplification"].max() > 10
    assert rburs.maps["noise_amplification"].max() < 2
    assert any("60 samples for 29 grid points" in note for note in burs.notes)


@pytest.mark.outside_data
def test_sign_axes_and_center_match_a_direct_sum(data):
    file = loadmat(data / "mri/spiral2d_phantom.mat")
    image = reconstruct_mri(file["kdata"], file["kcoord"], weights=file["dcf"], method="gridding").image
    assert np.corrcoef(image.ravel(), file["imagenudft"].ravel())[0, 1].real > 0.9999
