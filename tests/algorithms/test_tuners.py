"""Automatic choices, and the variants of the methods, against what is known to be right."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.objects import cartesian, fine, samples_of, truth_of
from napari_reconstruct.algorithms import Lines, inpaint, reconstruct_ct, reconstruct_mri, smooth
from tests.helpers import photograph, rmse, spokes, turn


@pytest.mark.parametrize("coils", [1, 4])
def test_held_back_samples_of_pure_noise_cannot_be_predicted(coils):
    k = cartesian(32, centre=8, share=0.6).reshape(-1, 2)
    noise = np.random.default_rng(0).normal(size=(coils, len(k), 2)) @ [1, 1j]
    for method in ("tv", "iterative"):
        assert reconstruct_mri(noise, k, shape=32, method=method).scores["held_back_error"] > 0.97


def test_mri_chooses_nearly_the_best_weight():
    image, k = fine("camera", 48), cartesian(48, centre=12, share=0.6)
    inputs = samples_of(image, k, noise=0.15), k.reshape(-1, 2)
    chosen = reconstruct_mri(*inputs, shape=48, method="tv")
    others = (
        reconstruct_mri(*inputs, shape=48, method="tv", regularization=w) for w in np.geomspace(0.003, 0.3, 7)
    )
    assert rmse(chosen.image, truth_of(image)) < 1.1 * min(
        rmse(other.image, truth_of(image)) for other in others
    )


def test_generalised_cross_validation_finds_the_noise_and_nearly_the_best_penalty():
    random = np.random.default_rng(0)
    clean = ndimage.gaussian_filter(random.normal(size=(96, 96)), 2.0)
    clean /= clean.std()
    noisy = clean + random.normal(0, 0.3, clean.shape)
    chosen = smooth(noisy)
    best = min(rmse(smooth(noisy, penalty=penalty).image, clean) for penalty in np.geomspace(0.01, 100, 17))
    assert rmse(chosen.image, clean) < 1.05 * best
    assert chosen.scores["held_back_error"] == pytest.approx(np.hypot(0.3, best), rel=0.08)


def test_auto_inpainting_takes_the_method_that_suits_the_image():
    y, x = np.indices((96, 96))
    holes = np.random.default_rng(1).random((96, 96)) < 0.1
    winners = set()
    for image in (np.sin(x / 9) * np.cos(y / 13), np.tile(photograph(12), (8, 8)) / 255):
        errors = {
            m: rmse(inpaint(image, holes, method=m).image, image) for m in ("patch", "steered", "window")
        }
        winners.add(winner := min(errors, key=errors.get))
        assert inpaint(image, holes).parameters["method"] == winner
    assert len(winners) == 2


def test_a_two_sided_scan_treats_left_and_right_alike():
    step = np.tile(np.arange(40) >= 20, (9, 1)).astype(float)
    holes = np.tile(np.abs(np.arange(40) - 19.5) < 8, (9, 1))
    filled = {
        scan: inpaint(step, holes, method="window", kernel="linear", scan=scan).image[:, 12:28].mean()
        for scan in ("two-sided", "one-sided")
    }
    assert filled["two-sided"] == pytest.approx(0.5, abs=0.02)
    assert filled["one-sided"] < 0.45


@pytest.mark.parametrize(
    ("name", "window"), [("shepp-logan", np.sinc(0.3)), ("hann", np.cos(0.3 * np.pi) ** 2)]
)
def test_a_filter_damps_a_wave_by_its_window(name, window):
    lines = Lines.parallel(turn(180), 129)
    wave = np.cos(2 * np.pi * 0.3 * lines.offset) * np.exp(-((lines.offset / 20) ** 2))
    sharp, damped = (
        reconstruct_ct(wave, lines, method="fbp", filter=f, background=0).image for f in ("ramp", name)
    )
    assert np.linalg.norm(damped) / np.linalg.norm(sharp) == pytest.approx(window, rel=0.03)


def test_rburs_damps_the_noise_that_burs_amplifies():
    k = spokes(40, 48)
    noise = np.random.default_rng(0).normal(size=(len(k), 2)) @ [1, 1j]
    burs, rburs = (reconstruct_mri(noise, k, shape=32, method=method) for method in ("burs", "rburs"))
    assert np.linalg.norm(rburs.image) < 0.5 * np.linalg.norm(burs.image)
    assert (rburs.parameters["rho"], rburs.parameters["window"]) == (0.01, "tikhonov")
