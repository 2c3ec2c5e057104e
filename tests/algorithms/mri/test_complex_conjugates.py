"""Objects, coil maps and noise covariances that are truly complex, so that a missing conjugate shows."""

import numpy as np
import pytest

from napari_reconstruct.algorithms import reconstruct_mri

SHAPE = (31, 32)  # an odd side gives the grid's centring a phase
Y, X = (np.indices(SHAPE).T / SHAPE - 0.5).T
MAGNITUDE = 1.0 * (np.hypot(Y, X) < 0.38) + (np.hypot(Y - 0.1, X + 0.12) < 0.1)
OBJECT = MAGNITUDE * np.exp(1j * (0.8 + 2 * X - 1.5 * Y))
INSIDE = MAGNITUDE > 0


def draw_complex(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2)


def make_coil_maps(count=4, y=Y, x=X):
    places = 0.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = np.exp(
        -2 * np.abs(x + 1j * y - places) ** 2 + 3j * (x * places.real + y * places.imag + places.real)
    )
    maps[0] *= 2  # the image has the phase of the strongest coil
    return maps / np.linalg.norm(maps, axis=0)


def transform(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (-2, -1))), (-2, -1))


def accelerate(grid):
    grid = grid.copy()
    grid[:, 1:9:2] = grid[:, 23::2] = 0
    return grid


def mix(matrix, coils):
    return np.tensordot(matrix, coils, 1)


def measure_error(found, expected):
    return np.linalg.norm((found - expected)[INSIDE]) / np.linalg.norm(expected[INSIDE])


MAPS = make_coil_maps()
GRID = transform(MAPS * OBJECT)
COLOURING = np.eye(4) + 0.8 * draw_complex((4, 4))  # turns white noise into that of the coils
UNITARY = np.linalg.qr(draw_complex((4, 4), seed=5))[0]


@pytest.mark.parametrize("method", ["fft", "iterative"])
@pytest.mark.parametrize("given", ["scan", "covariance"])
def test_whitening_gives_the_generalised_least_squares_image(given, method):
    scan = COLOURING @ draw_complex((4, 500), seed=1)
    covariance = scan @ scan.conj().T / 500
    assert np.linalg.norm(covariance.imag) > 0.3 * np.linalg.norm(covariance.real)
    coils = MAPS * OBJECT + 0.1 * mix(COLOURING, draw_complex(MAPS.shape, seed=2))
    weights = mix(np.linalg.inv(covariance), MAPS).conj()
    expected = np.sum(weights * coils, axis=0) / np.sum(weights * MAPS, axis=0)

    noise = scan if given == "scan" else covariance
    iterations = {"iterations": 60} if method == "iterative" else {}
    result = reconstruct_mri(transform(coils), sensitivities=MAPS, noise=noise, method=method, **iterations)
    assert measure_error(result.image, expected) < 0.005


SHADED = pytest.mark.xfail(
    strict=True, reason="a pseudo-inverse does not undo whitening and compression together"
)


@pytest.mark.parametrize("with_noise_scan", [False, pytest.param(True, marks=SHADED)])
def test_compression_to_the_rank_of_the_coils_loses_nothing(with_noise_scan):
    grid = mix(np.linalg.qr(draw_complex((8, 4), seed=3))[0], GRID)
    noise = (np.eye(8) + 0.5 * draw_complex((8, 8))) @ draw_complex((8, 500)) if with_noise_scan else None
    whole = reconstruct_mri(grid, noise=noise, method="fft", virtual_coils=0).image
    compressed = reconstruct_mri(grid, noise=noise, method="fft", virtual_coils=4).image
    assert measure_error(compressed, whole) < 0.01


def test_compression_keeps_the_scale_and_phase_of_given_maps():
    maps = mix(draw_complex((8, 4), seed=3), MAPS)
    result = reconstruct_mri(transform(maps * OBJECT), sensitivities=maps, method="fft", virtual_coils=2)
    assert measure_error(result.image, OBJECT) < 0.001


@pytest.mark.parametrize("method", ["iterative", "tv"])
def test_given_maps_unfold_a_complex_object(method):
    options = {"iterations": 40} if method == "iterative" else {"regularization": 1e-4}
    result = reconstruct_mri(accelerate(GRID), sensitivities=MAPS, method=method, **options)
    assert measure_error(result.image, OBJECT) < 0.02


@pytest.mark.parametrize("calibration", ["espirit", "smooth"])
def test_estimated_maps_unfold_it_with_the_phase_of_the_strongest_coil(calibration):
    result = reconstruct_mri(accelerate(GRID), method="iterative", calibration=calibration)
    assert measure_error(result.image, OBJECT * np.exp(1j * np.angle(MAPS[0]))) < 0.08


def test_partial_fourier_completes_an_object_with_a_phase():
    grid = transform(OBJECT)
    grid[:10] = 0
    completed, filled = (reconstruct_mri(grid, partial_fourier=wanted).image for wanted in (True, False))
    assert measure_error(np.abs(completed), MAGNITUDE) < 0.7 * measure_error(np.abs(filled), MAGNITUDE)


def scan_folded_object():
    """Return the grid of an object that is wider than the field of view."""
    y, x = (np.indices((62, 32)).T / SHAPE - [1, 0.5]).T
    coils = make_coil_maps(4, 0.7 * y, x) * (np.hypot(y / 0.68, x / 0.4) < 1) * np.exp(2j * x)
    return transform(coils)[:, 1::2]


def scan_spokes(delay=0.0):
    k = np.outer(np.exp(1j * np.pi * np.arange(50) / 50), (np.arange(64) + delay) / 64 - 0.5).ravel()
    rows = np.exp(-2j * np.pi * np.outer(k.real, np.arange(31) - 15))
    columns = np.exp(-2j * np.pi * np.outer(k.imag, np.arange(32) - 16))
    return ((rows @ (MAPS * OBJECT)) * columns).sum(axis=-1), np.stack([k.real, k.imag], axis=1)


SCANS = {
    "accelerated": (accelerate(GRID + 0.5 * draw_complex(GRID.shape)), None, {}),
    "tv": (accelerate(GRID), None, {"method": "tv", "regularization": 0.02}),
    "folded": (accelerate(scan_folded_object()), None, {}),
    "delayed spokes": (scan_spokes(0.8)[0], scan_spokes()[1], {"shape": SHAPE, "calibration": "espirit"}),
}


@pytest.mark.parametrize(("samples", "trajectory", "options"), SCANS.values(), ids=SCANS)
def test_a_unitary_mixture_of_the_coils_changes_no_magnitude_and_no_choice(samples, trajectory, options):
    """Hermitian products are blind to such a mixture, and products that lack their conjugate are not."""
    options = {"method": "iterative", "iterations": 15} | options
    plain, mixed = (reconstruct_mri(each, trajectory, **options) for each in (samples, mix(UNITARY, samples)))
    assert measure_error(np.abs(mixed.image), np.abs(plain.image)) < 0.005
    assert (mixed.parameters["sets"], mixed.warnings) == (plain.parameters["sets"], plain.warnings)
    np.testing.assert_allclose(mixed.parameters["delay"] or 0, plain.parameters["delay"] or 0, atol=0.002)


def test_a_folded_object_gets_a_second_set_of_maps():
    grid = scan_folded_object()
    result = reconstruct_mri(accelerate(grid), method="iterative")
    assert result.parameters["sets"] == 2
    assert measure_error(np.abs(result.image), np.abs(reconstruct_mri(grid, method="fft").image)) < 0.1


def test_the_uncertainty_with_complex_maps_is_of_the_size_of_the_error():
    grid = accelerate(GRID + 2 * draw_complex(GRID.shape))
    result = reconstruct_mri(grid, sensitivities=MAPS, method="iterative", iterations=15, uncertainty=True)
    ratio = np.linalg.norm(result.maps["uncertainty"][INSIDE]) / np.linalg.norm(
        (result.image - OBJECT)[INSIDE]
    )
    assert 0.7 < ratio < 1.5


def test_the_delay_is_found_with_coils_in_quadrature():
    """Without its conjugate, the product of such a pair with its own weights is zero."""
    samples = scan_spokes(0.8)[0][:2]
    samples = np.concatenate([samples, 1j * samples])
    samples += 0.1 * draw_complex(samples.shape)
    result = reconstruct_mri(samples, scan_spokes()[1], shape=SHAPE, method="gridding")
    np.testing.assert_allclose(np.abs(result.parameters["delay"][:2]), 0.8, atol=0.1)


@pytest.mark.parametrize("phase", [1, 1j])
def test_coils_that_see_nearly_the_same_warn_whatever_their_phase(phase):
    maps = phase * np.stack([1 + 0.02 * Y, 1 - 0.02 * Y]) / np.sqrt(2)
    grid = transform(maps * OBJECT)
    grid[:, ::2] = 0
    assert reconstruct_mri(grid, sensitivities=maps, method="iterative", iterations=5).warnings
