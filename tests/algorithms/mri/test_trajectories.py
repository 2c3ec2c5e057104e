import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError, plan_mri, reconstruct_mri
from napari_reconstruct.io import read_kspace
from tests.algorithms.mri.scans import coil_maps, error, head, spiral, white
from tests.helpers import assert_repeats, codes_of, spokes
from tests.io.simulated_kspace import golden_spokes, summed

HEAD = head()
SPIRAL = spiral(6, 900, 48)
SAMPLES = summed(HEAD, SPIRAL)
EXPECTED = reconstruct_mri(SAMPLES, SPIRAL, shape=48, method="gridding").image
PHYSICAL = {"1/m": 48 / 0.24, "rad/m": 2 * np.pi * 48 / 0.24, "1/cm": 48 / 24, "1/mm": 48 / 240}


@pytest.mark.parametrize("units", PHYSICAL)
def test_a_physical_unit_follows_from_any_of_field_matrix_and_name(units):
    k = SPIRAL * PHYSICAL[units]
    for said in ({"fov": 240}, {"fov": 0.24, "shape": 48}, {"shape": 48}, {"units": units}):
        result = reconstruct_mri(SAMPLES, k, method="gridding", **said)
        np.testing.assert_allclose(result.image, EXPECTED, atol=0.01)
        assert result.warnings == ()
        assert result.parameters["fov"] == (None if said == {"shape": 48} else pytest.approx([240, 240]))
        assert_repeats(reconstruct_mri, result, SAMPLES, k)


def test_a_trajectory_per_metre_needs_nothing_said():
    np.testing.assert_allclose(
        reconstruct_mri(SAMPLES, SPIRAL * 200, method="gridding").image, EXPECTED, atol=0.01
    )


@pytest.mark.parametrize("fov", [None, 30, 300])
def test_an_edge_at_one_is_the_edge_however_small_the_object(fov):
    result = reconstruct_mri(
        summed(head(radii=(0.2, 0.2)), SPIRAL), 2 * SPIRAL, shape=48, fov=fov, method="gridding"
    )
    assert result.parameters["units"] == "edge"


def test_a_stack_of_stars_has_as_many_slices_as_partitions():
    k = np.concatenate([np.c_[spokes(20, 32), np.full(640, z / 6 - 0.5)] for z in range(6)])
    assert reconstruct_mri(np.ones(len(k)), k, method="gridding").image.shape == (32, 32, 6)


def test_a_spike_wrong_weights_and_a_short_side_are_named():
    k = spokes(76, 96)
    samples = summed(HEAD, k)
    is_late = np.arange(len(k)) % 96 >= 30
    for words, values, positions, options in (
        ("spike at sample 500", samples + 500 * (np.arange(len(k)) == 500), k, {}),
        ("square them", samples, k, {"weights": (np.hypot(*k.T) + 0.003) ** 0.5}),
        ("One side of k-space is short", samples[is_late], k[is_late], {}),
    ):
        assert words in " ".join(
            reconstruct_mri(values, positions, shape=48, method="gridding", **options).warnings
        )


def test_a_delay_of_several_samples_is_found():
    k = spokes(76, 96).reshape(76, 96, 2)
    true = k + 3 * (k[:, 1:2] - k[:, :1])
    result = reconstruct_mri(summed(HEAD, true).ravel(), k.reshape(-1, 2), shape=48, method="gridding")
    assert result.parameters["delay"] == pytest.approx([3, 3, 0], abs=0.05)


def test_a_small_object_on_a_coarser_matrix_is_not_taken_for_another_unit():
    result = reconstruct_mri(summed(head(radii=(0.3, 0.3)), SPIRAL), SPIRAL * 48, shape=24, method="gridding")
    assert result.parameters["units"] == "1/fov"


def propeller(size, width):
    blade = ((np.arange(size) - size // 2) + 1j * (np.arange(width)[:, None] - width // 2)).ravel() / size
    count = int(np.ceil(np.pi / 2 * size / width))
    k = np.outer(np.exp(1j * np.pi * np.arange(count) / count), blade).ravel()
    return np.stack([k.real, k.imag], axis=1)


@pytest.mark.parametrize("k", [spiral(6, 900, 64, True), spiral(48, 120, 64, True), propeller(64, 16)])
def test_ramps_and_overlaps_do_not_mislead_the_matrix(k):
    assert reconstruct_mri(summed(head((64, 64)), k), k, method="gridding").image.shape == (64, 64)
    assert 64 <= plan_mri(k).shape[0] <= 256


def test_the_matrix_holds_an_object_that_the_turns_are_too_wide_for():
    k = spiral(4, 1500, 32)
    assert 56 <= len(reconstruct_mri(summed(head((64, 64)), k), k, method="gridding").image) <= 80


@pytest.mark.parametrize("k", [spokes(76, 96), SPIRAL])
def test_a_small_marker_in_a_corner_is_kept_or_its_loss_is_told(k):
    truth = HEAD.copy()
    truth[3:6, 3:6] = 0.4
    samples = summed(truth, k) + 0.3 * white((len(k),))
    assert np.abs(reconstruct_mri(samples, k, shape=48).image[3:6, 3:6]).mean() > 0.15
    assert "object-outside-support" in codes_of(
        reconstruct_mri(samples, k, shape=48, support="disc").warnings
    )
    assert reconstruct_mri(summed(HEAD, k), k, shape=48).parameters["support"] == "disc"


def test_each_frame_has_its_own_support():
    k = spokes(76, 96)
    frames = np.stack([HEAD] * 3)
    frames[0, :8, :8] = 0.6
    images = reconstruct_mri(summed(frames, k)[:, None], k, shape=48).image
    assert np.abs(images[0, 1:6, 1:6]).mean() == pytest.approx(0.6, abs=0.1)


def test_an_object_wider_than_the_field_is_cropped_and_not_folded():
    wide = head((64, 64), (0.75, 0.4))
    k = spokes(101, 64)
    unsaid, stated = (reconstruct_mri(summed(wide, k), k, shape=32, fov=fov) for fov in (None, 200))
    assert error(unsaid.image, wide[16:48, 16:48]) < 0.03
    assert "field-of-view-widened" in codes_of(unsaid.warnings)
    assert stated.warnings == ()


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_gradient_delays_are_found_and_can_be_given(is_interleaved):
    k = golden_spokes(76, length=96)
    direction = (k[:, -1] - k[:, 0]) / np.linalg.norm(k[:, -1] - k[:, 0], axis=1, keepdims=True)
    true = k + (direction @ [[1.2, 0.2], [0.2, -0.7]] / 96)[:, None]
    k, true = (np.reshape(each.swapaxes(0, 1) if is_interleaved else each, (-1, 2)) for each in (k, true))
    samples = summed(coil_maps(3, HEAD.shape) * HEAD, true) + 0.5 * white((3, len(k)))
    result = reconstruct_mri(samples, k, shape=48)
    assert result.parameters["delay"] == pytest.approx([1.2, -0.7, 0.2], abs=0.03)
    assert error(result.image, HEAD) < 1.05 * error(
        reconstruct_mri(samples, true, shape=48, delay=0).image, HEAD
    )
    assert result.warnings == ()
    assert_repeats(reconstruct_mri, result, samples, k)


def test_noise_is_no_delay_and_spirals_take_none():
    k = spokes(76, 96)
    samples = summed(HEAD, k) + 20 * white((len(k),))
    assert reconstruct_mri(samples, k, shape=48, method="gridding").parameters["delay"] == 0
    with pytest.raises(InputError, match="straight spokes"):
        reconstruct_mri(SAMPLES, SPIRAL, shape=48, delay=1)


def test_a_rough_phase_gets_espirits_maps():
    k = spokes(76, 96)
    y = np.linspace(-1, 1, 48)
    truth = HEAD * np.exp(30j * (y[:, None] ** 2 + y**2))
    samples = summed(coil_maps(6, HEAD.shape) * truth, k)
    chosen, smooth = (reconstruct_mri(samples, k, shape=48, calibration=how) for how in ("auto", "smooth"))
    assert chosen.parameters["calibration"] == "espirit"
    assert error(chosen.image, truth) < 0.8 * error(smooth.image, truth)


@pytest.mark.outside_data
def test_a_scanners_spiral_per_metre_has_no_holes_from_its_maps(data):
    found = read_kspace(data / "mri/octopus/rawdata_spiral.mat", trajectory=data / "mri/octopus/ktraj.npy")
    gridded, fitted = (
        reconstruct_mri(found.samples, found.trajectory, fov=384, method=m) for m in ("gridding", "iterative")
    )
    assert (fitted.parameters["units"], fitted.image.shape) == ("1/m", (192, 192))
    assert np.corrcoef(np.abs(fitted.image).ravel(), gridded.image.ravel())[0, 1] > 0.95
