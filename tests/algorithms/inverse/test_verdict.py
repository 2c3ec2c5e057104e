"""Right set-ups pass in silence, and wrong ones warn with their cause."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st

from benchmarks.objects import cartesian, fine, integrals, radial, samples_of, turn
from benchmarks.setups import RIGHT, WRONG
from napari_reconstruct.algorithms import (
    InputError,
    Lines,
    Result,
    grid_points,
    inpaint,
    prepare_scan,
    reconstruct_ct,
    reconstruct_mri,
)
from napari_reconstruct.algorithms.inverse import ResidualStatistics, estimate_white_noise
from tests.helpers import codes_of, disc, photograph


@pytest.fixture(autouse=True)
def without_a_search(request, monkeypatch):
    """A slip in a scan's geometry shows whatever the method, so these tests take the fast one."""
    name = getattr(request.node, "callspec", None) and request.node.callspec.params.get("name")
    if str(name).startswith(("CT, full turn", "CT, half turn", "CT, axis", "CT, fan", "CT, truncated full")):
        monkeypatch.setattr("benchmarks.setups.reconstruct_ct", partial(reconstruct_ct, effort="fast"))


@pytest.mark.parametrize(
    "name",
    [
        "CT, no noise",
        "CT, 15% noise",
        "CT, truncated",
        "CT, truncated full turn, noisy",
        "CT, fan",
        "MRI, Cartesian, 4 coils, noisy",
        "MRI, Cartesian by gridding",
        "MRI, radial",
        "MRI, noisy spiral, 4 coils",
        pytest.param("tooth.h5", marks=pytest.mark.outside_data),
        pytest.param("rt_spiral.mat by gridding", marks=pytest.mark.outside_data),
    ],
)
def test_a_right_set_up_has_no_warning(name):
    assert RIGHT[name]().warnings == ()


@pytest.mark.parametrize(
    "name",
    [
        "CT, full turn as a half",
        "CT, full turn as a half, noisy",
        "CT, half turn as a full, truncated",
        "CT, 200 degrees as 180",
        "CT, axis 2 cells off",
        "CT, fan in the wrong sense",
        "CT, fan with half the distance",
        "CT, 30 degrees",
        "CT, 8 views by fbp",
        "MRI, R = 2, one coil, 24 central lines",
        "MRI, spiral with triple gaps",
        "MRI, spokes 2 samples late, with delay 0",
        "MRI, matrix half the size",
        "MRI, Cartesian with shuffled lines",
        pytest.param("tooth.h5, axis 5 cells off", marks=pytest.mark.outside_data),
    ],
)
def test_a_wrong_set_up_warns_with_its_cause(name):
    run, cause = WRONG[name]
    result = run()
    assert cause in " ".join(result.warnings)
    assert set(result.warnings) <= set(result.notes)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_transposed_sinogram_is_named_in_any_unit(unit):
    lines = Lines.parallel(turn(64), 64)
    values = unit * integrals(fine("camera", 64), lines, 0.01)
    assert reconstruct_ct(values, lines).warnings == ()
    assert reconstruct_ct(values.T, lines).warnings[0].code == "sinogram-transposed"
    for raw in (values.T, 1000 * np.exp(-values.T / values.max())):
        with pytest.raises(InputError, match="transpose"):
            prepare_scan(raw, turn(64))


@given(st.floats(1e-3, 1e3), st.booleans())
def test_noise_is_found_beside_edges(level, is_complex):
    noise = np.random.default_rng(0).normal(size=(2, 60, 200))
    rows = 50.0 * (np.arange(200) // 70) + (
        noise[0] if not is_complex else (noise[0] + 1j * noise[1]) / 2**0.5
    )
    assert estimate_white_noise(level * rows) == pytest.approx(level, rel=0.1)


def test_a_misfit_counts_only_beyond_the_noise():
    assert ResidualStatistics(residual=5, noise=5, signal=1).unexplained_fraction == 0
    assert ResidualStatistics(residual=0.05, noise=0, signal=1).unexplained_fraction == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("lines", "words"),
    [(np.abs(np.arange(48) - 24) > 2, "center of k-space has a gap"), (np.arange(48) >= 24, "one side")],
)
def test_a_small_loss_in_the_centre_of_k_space_warns(lines, words):
    k = cartesian(48)[lines]
    assert words in reconstruct_mri(samples_of(fine("camera", 48), k), k.reshape(-1, 2), shape=48).warnings[0]


@pytest.mark.parametrize(
    ("blank", "words"), [(0, "exactly zero"), (np.nan, "In frame 0: The image is aliased")]
)
def test_blank_lines_in_one_frame_warn(blank, words):
    k = cartesian(32)
    frames = np.stack([samples_of(fine("camera", 32), k, noise=0.01, seed=seed) for seed in range(3)])
    frames[0].reshape(32, 32)[1::2] = blank
    assert words in reconstruct_mri(frames, k.reshape(-1, 2), shape=32).warnings[0]


def test_an_offset_detector_needs_a_full_turn_and_a_dead_band_warns():
    for degrees, count in ((360, 0), (180, 1)):
        lines = Lines.parallel(turn(120, degrees), 44, center=9)
        warnings = reconstruct_ct(integrals(fine("camera", 64), lines), lines).warnings
        assert [warning.code == "offset-detector" for warning in warnings] == [True] * count
    lines = Lines.parallel(turn(90), 64)
    band = np.broadcast_to(np.abs(np.arange(64) - 32) < 5, lines.shape)
    result = reconstruct_ct(integrals(fine("camera", 64), lines), lines, mask=band, effort="fast")
    assert "9 neighboring detector pixels" in result.warnings[-1]


def test_a_short_span_is_not_given_a_number():
    values = integrals(fine("camera", 64), Lines.parallel(turn(100, 90), 64))
    assert "less than 180 degrees" in reconstruct_ct(values, Lines.parallel(turn(100), 64)).warnings[0]


def test_a_pipe_wider_than_the_detector_is_not_taken_for_counts_in_silence():
    lines = Lines.parallel(turn(60), 80)
    for values, count in ((disc(lines, 60) - disc(lines, 50), 1), (900 * np.exp(-disc(lines, 30) / 50), 0)):
        notes = prepare_scan(values, turn(60)).notes
        assert len(Result(values, notes=notes).warnings) == count


def test_the_worst_frame_is_named():
    k = radial(52, 64)
    frames = np.stack([samples_of(fine("camera", 32), k, noise=0.01, seed=seed) for seed in range(5)])
    assert reconstruct_mri(frames, k.reshape(-1, 2), shape=32).warnings == ()
    frames[4] = np.random.default_rng(0).permutation(frames[4].reshape(52, 64)).ravel()
    (warning,) = reconstruct_mri(frames, k.reshape(-1, 2), shape=32).warnings
    assert "frame 4" in warning


def test_views_beside_a_wedge_are_harder_to_predict_than_those_between():
    image, errors = fine("camera", 48), []
    for degrees in (180, 60):
        lines = Lines.parallel(turn(degrees // 3, degrees), 48)
        errors.append(reconstruct_ct(integrals(image, lines), lines, method="tv").scores["held_back_error"])
    assert errors[1] > errors[0]


def test_deep_holes_warn_unless_the_image_stays_like_itself():
    deep, shallow = np.zeros((2, 128, 128), bool)
    deep[40:80, 40:80] = shallow[40:48, 10:120] = True
    assert "guess" in inpaint(photograph(128), deep, method="steered").warnings[0]
    assert inpaint(photograph(128), shallow, method="steered").warnings == ()
    ramp = np.indices((400, 400)).sum(axis=0).astype(float)
    assert inpaint(ramp, np.pad(deep, 136), method="steered").warnings == ()


def test_pixels_far_from_every_point_warn():
    points = np.random.default_rng(0).uniform(0, 60, (500, 2))
    values = np.sin(points[:, 0] / 4) * np.cos(points[:, 1] / 5)
    assert grid_points(points, values).warnings == ()
    assert (
        grid_points(points, values, shape=(120, 120), origin=(0, 0), spacing=1).warnings[0].code
        == "map-uncertain"
    )


def test_effort_is_counted_from_the_sizes():
    lines = Lines.parallel(turn(300), 600)
    values = integrals(fine("foam", 100), Lines(lines.offset / 6, lines.angle))
    stroke = np.zeros(values.shape, bool)
    stroke[100:130, 200:260] = True
    result = reconstruct_ct(values, lines, mask=stroke)
    assert result.parameters["method"] == "fbp"
    assert "effort-limited" in codes_of(result.notes)
    assert result.warnings == ()


def test_effort_can_be_asked_for():
    lines, k = Lines.parallel(turn(16), 32), cartesian(32, centre=8, share=0.5)
    values, samples = integrals(fine("camera", 32), lines), samples_of(fine("gravel", 32), k)
    for effort, ct, mri in (("fast", ["fbp"], "fft"), ("best", ["tv", "kernel"], "patch")):
        assert reconstruct_ct(values, lines, effort=effort).parameters["method"] in ct
        assert reconstruct_mri(samples, k.reshape(-1, 2), shape=32, effort=effort).parameters["method"] == mri
