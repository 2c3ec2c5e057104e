import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError, reconstruct_mri
from napari_reconstruct.algorithms.inverse import Diagonal, PrimalDual, Problem, StoppingRule, run_solver
from tests.algorithms.mri.scans import coil_maps, error, grid_of, head, lines, white
from tests.helpers import assert_repeats, codes_of, spokes
from tests.io.simulated_kspace import golden_spokes, summed

HEAD = head((32, 32))
MAPS = coil_maps(4, HEAD.shape)
SPOT = np.hypot(*np.indices(HEAD.shape) - 13.0) < 4
MOVIE = HEAD * (1 + 0.8 * np.sin(np.pi * np.arange(6) / 6)[:, None, None] * SPOT)
GOLDEN = golden_spokes(36, length=64).reshape(6, -1, 2)
SERIES = np.stack([summed(MAPS * frame, k) for frame, k in zip(MOVIE, GOLDEN, strict=True)])
SERIES += 0.3 * white(SERIES.shape)


def test_total_variation_along_time_shrinks_a_step_by_its_closed_form():
    steps = np.repeat([0.0, 1.0], [2, 4])[:, None, None] * np.ones((3, 3), np.float32)
    problem = Problem(Diagonal(np.ones(steps.shape, "f4")), steps.astype("f4"))
    solver = PrimalDual(problem, np.ones(steps.shape), 1.0, has_time=True)
    solver.time_weight = 0.4
    np.testing.assert_allclose(
        run_solver(solver, 0.01, StoppingRule(300))[:, 1, 1], [0.2] * 2 + [0.9] * 4, atol=2e-3
    )


@pytest.mark.parametrize("kind", ["full", "accelerated", "spokes"])
def test_the_phase_between_echoes_is_right_where_the_strongest_coil_changes(kind):
    y = np.linspace(-1, 1, 32)[:, None]
    turned = np.exp(1j * (0.5 + 0.8 * y))
    echoes = np.stack([HEAD * (1 + 0.7 * y), HEAD * (1 - 0.7 * y) * turned])
    if kind == "spokes":
        result = reconstruct_mri(summed(MAPS * echoes[:, None], spokes(52, 64)), spokes(52, 64), shape=32)
    else:
        samples = grid_of(echoes, 4, 0.001) * (lines(32, 2, 16) | (kind == "full"))
        result = reconstruct_mri(samples, shape=(32, 32), effort="fast")
    assert np.abs(np.angle(result.image[1] / result.image[0] / turned))[HEAD > 0.3].max() < 0.08


def test_slices_do_not_get_each_others_maps():
    seen = np.stack([np.roll(MAPS, turn, axis=0) * head((32, 32), seed=turn) for turn in range(3)])
    result = reconstruct_mri(summed(seen, spokes(52, 64)), spokes(52, 64), shape=32, iterations=10)
    assert error(result.image, np.linalg.norm(seen, axis=1)) < 0.03


def test_a_frame_without_calibration_lines_borrows_them():
    samples = (
        grid_of(np.stack([HEAD] * 2), 4, 0.001) * np.stack([lines(32, 2, 16), lines(32, 2, 0)])[:, None, None]
    )
    result = reconstruct_mri(samples, shape=(32, 32), method="iterative", iterations=20)
    assert error(result.image[1], HEAD) < 0.03
    assert result.warnings == ()


def test_frames_with_spokes_of_their_own_are_taken_together():
    result = reconstruct_mri(SERIES, GOLDEN, shape=32)
    apart = reconstruct_mri(SERIES, GOLDEN, shape=32, series="apart", method="tv")
    assert error(result.image, MOVIE) < min(0.05, 0.5 * error(apart.image, MOVIE))
    np.testing.assert_allclose(np.abs(result.image[:, 13, 13]), MOVIE[:, 13, 13], rtol=0.1)
    assert result.parameters["time_weight"] > 0
    assert result.warnings == ()
    assert_repeats(reconstruct_mri, result, SERIES, GOLDEN)


def test_a_continuous_scan_is_cut_into_frames():
    fixed = {"shape": 32, "time_weight": 0.02, "regularization": 0.002, "iterations": 15}
    samples = np.concatenate([*SERIES, SERIES[0, :, :64]], axis=1)
    k = np.concatenate([*GOLDEN, GOLDEN[0, :64]])
    result = reconstruct_mri(samples, k, spokes_per_frame=6, uncertainty=True, **fixed)
    np.testing.assert_allclose(result.image, reconstruct_mri(SERIES, GOLDEN, **fixed).image, atol=1e-4)
    assert result.maps["uncertainty"].shape == MOVIE.shape
    assert "cut into 6 frames" in " ".join(result.notes)
    with pytest.raises(InputError, match="37 spokes"):
        reconstruct_mri(samples, k, spokes_per_frame=20)


def test_interleaved_lines_calibrate_each_other():
    taken = (np.arange(32) + np.arange(6)[:, None]) % 3 == 0
    result = reconstruct_mri(grid_of(MOVIE, 4) * taken[:, None, None], shape=(32, 32))
    assert error(result.image, MOVIE) < 0.05
    assert result.warnings == ()


def test_slices_with_spokes_of_their_own_are_no_series():
    k = golden_spokes(60, length=64).reshape(3, -1, 2)
    seen = np.stack([np.roll(MAPS, turn, axis=0) * head((32, 32), seed=turn) for turn in range(3)])
    result = reconstruct_mri(
        np.stack(list(map(summed, seen, k))), k, shape=32, method="tv", regularization=0.002
    )
    assert result.parameters["time_weight"] is None
    assert error(result.image, np.linalg.norm(seen, axis=1)) < 0.06


RECOVERY = 1 - 2 * np.exp(-(np.arange(8)[:, None, None] + 0.5) / np.where(SPOT, 3.5, 2))


def test_an_inversion_recovery_on_spokes_gets_maps_from_frames_that_change_little():
    k = golden_spokes(72, length=64).reshape(8, -1, 2)
    result = reconstruct_mri(np.stack(list(map(summed, MAPS * (HEAD * RECOVERY)[:, None], k))), k, shape=32)
    assert error(result.image, HEAD * RECOVERY) < 0.1
    assert result.warnings == ()


def test_interleaved_lines_of_a_fast_change_warn():
    taken = (np.arange(32) + np.arange(8)[:, None]) % 4 == 0
    movie = np.stack([np.roll(HEAD, 3 * (t % 3) - 3, axis=1) for t in range(8)])
    result = reconstruct_mri(grid_of(movie, 6) * taken[:, None, None], shape=(32, 32), effort="fast")
    assert "coil-maps-inconsistent" in codes_of(result.warnings)


def test_a_blank_frame_stays_blank_and_spoils_no_other():
    samples = SERIES * (np.arange(6) != 3)[:, None, None]
    images = reconstruct_mri(samples, GOLDEN, shape=32, effort="fast").image
    assert not images[3].any()
    assert error(np.delete(images, 3, 0), np.delete(MOVIE, 3, 0)) < 0.07
