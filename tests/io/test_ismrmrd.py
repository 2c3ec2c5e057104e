import shutil
import subprocess

import h5py
import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_reconstruct.algorithms.core import InputError, is_warning
from napari_reconstruct.io import read_kspace
from tests.io.ismrmrd_files import written

N = 16
Y, X = np.mgrid[:N, :N] - N // 2
OBJECT = np.exp(-(X**2 + Y**2) / 18) + 0.5 * np.exp(-((X - 3) ** 2 + (Y + 2) ** 2) / 3)
COILS = np.array([1 + 0.5 * np.sin(np.pi * X / N), (1 - 0.5 * np.sin(np.pi * Y / N)) * 1j])
PLAIN = (N, N, 1), (160, 160, 5)
SAGITTAL = {"read_dir": (0, 0, 1), "phase_dir": (0, 1, 0), "slice_dir": (-1, 0, 0)}
CALIBRATION = [ismrmrd.ACQ_IS_PARALLEL_CALIBRATION]
REVERSE = [ismrmrd.ACQ_IS_REVERSE]
SEPARATE = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"


def transformed(images, function=np.fft.fftn, ndim=2):
    axes = tuple(range(-ndim, 0))
    return np.fft.fftshift(function(np.fft.ifftshift(images, axes), axes=axes), axes)


K = transformed(COILS * OBJECT)
WIDE = transformed(np.pad(COILS * OBJECT, ((0, 0), (N // 2, N // 2), (0, 0))))


def lines(k=K, steps=range(N), **facts):
    return [{"data": k[:, :, j], "kspace_encode_step_1": j, **facts} for j in steps]


def spokes(count=6):
    """Return (spokes, samples, 2) in cycles per pixel."""
    angles = np.arange(count) * np.pi / count
    return np.c_[np.cos(angles), np.sin(angles)][:, None] * (np.arange(-N, N) / (2 * N))[:, None]


def along(paths, **facts):
    return [{"data": np.ones((2, len(path))), "traj": path, **facts} for path in paths]


def cautions(kspace):
    return " ".join(note for note in kspace.notes if is_warning(note))


@pytest.fixture
def read(tmp_path):
    def written_and_read(rows, encoded=PLAIN, output=PLAIN, *more, **named):
        return read_kspace(written(tmp_path / "scan.mrd", rows, encoded, output, *more, **named))

    return written_and_read


def test_a_cartesian_scan_is_a_grid_with_its_oversampling(read):
    kspace = read(lines(WIDE), ((2 * N, N, 1), (320, 160, 5)))
    assert (kspace.trajectory, kspace.samples.dtype, kspace.notes) == (None, np.complex64, ())
    assert kspace.options == {"shape": [N, N], "overscan": [2, 1]}
    assert (kspace.field_of_view, kspace.unit, kspace.in_patient) == ((160, 160), "mm", None)
    images = transformed(kspace.samples, np.fft.ifftn)[:, N // 2 : -N // 2]
    assert_allclose(images, COILS * OBJECT, atol=1e-5)


@pytest.mark.parametrize("skipped", [0, 6])
def test_oversampling_that_the_header_omits_is_deduced(read, skipped):
    kspace = read(lines(WIDE[:, skipped:], center_sample=N - skipped))
    assert kspace.options["overscan"] == [2, 1] and not cautions(kspace)
    assert_allclose(kspace.samples[:, skipped:], WIDE[:, skipped:], atol=1e-5)


def test_a_field_wider_than_the_encoded_one_is_cut_to_it(read):
    kspace = read(lines(), output=((N, 2 * N, 1), (160, 320, 5)))
    assert (kspace.options, kspace.field_of_view) == ({"shape": [N, N], "overscan": [1, 1]}, (160, 160))
    assert "wider field" in cautions(kspace)


def test_a_volume_with_odd_sizes(read):
    k = np.random.default_rng(0).normal(size=(2, 7, 5, 3))
    rows = [row for z in range(3) for row in lines(k[..., z], range(5), kspace_encode_step_2=z)]
    kspace = read(rows, ((7, 5, 3), (70, 50, 30)), ((7, 5, 2), (70, 50, 20)))
    assert_allclose(kspace.samples, k, rtol=1e-6)
    assert kspace.options == {"shape": [7, 5, 2], "overscan": [1, 1, 1.5]}


def test_averages_an_asymmetric_echo_and_discarded_samples(read):
    padded = np.pad(K[:, 4:], ((0, 0), (2, 1), (0, 0)), constant_values=99)
    facts = {"center_sample": 6, "discard_pre": 2, "discard_post": 1}
    kspace = read(lines(0.5 * padded, **facts) + lines(1.5 * padded, average=1, **facts))
    assert_allclose(kspace.samples, K * (Y >= -4), atol=1e-5)


@pytest.mark.parametrize(("first", "centre"), [(5, (8,)), (5, ()), (0, (3,)), (0, ()), (0, (0,))])
def test_partial_fourier_lands_in_its_place_however_lines_are_counted(read, first, centre):
    rows = [row | {"kspace_encode_step_1": first + i} for i, row in enumerate(lines(steps=range(5, N)))]
    assert_allclose(read(rows, centre=centre).samples, K * (X >= -3), atol=1e-5)


def test_a_central_sample_that_is_not_stated_is_found(read):
    assert_allclose(read(lines(center_sample=0)).samples, K, atol=1e-5)


@pytest.mark.parametrize("skipped", [0, 10])
@pytest.mark.parametrize("counts_as_stored", [False, True])
def test_reversed_readouts_are_turned_round(read, skipped, counts_as_stored):
    forward, centre = np.pad(WIDE[:, skipped:], ((0, 0), (0, 1), (0, 0)), constant_values=99), N - skipped
    backward = forward.shape[1] - 1 - centre if counts_as_stored else centre
    rows = lines(forward, center_sample=centre, discard_post=1)
    rows += lines(forward[:, ::-1], center_sample=backward, discard_pre=1, contrast=1, flags=REVERSE)
    kspace = read(rows, ((2 * N, N, 1), (320, 160, 5)))
    assert_allclose(kspace.samples, [WIDE * (np.arange(2 * N) >= skipped)[:, None]] * 2, atol=1e-5)
    assert (kspace.frame_axes, kspace.notes) == (("echo",), ())


def test_what_is_not_corrected_is_a_warning(read):
    rows = lines(steps=range(0, N, 2)) + lines(K[:, ::-1], range(1, N, 2), flags=REVERSE)
    assert not cautions(read(rows))
    assert_allclose(read(rows, kind="epi").samples, K, atol=1e-5)
    assert "ramp sampling" in cautions(read(rows, kind="epi"))
    assert "ghosts" in cautions(read(rows + lines(steps=[8], flags=[ismrmrd.ACQ_IS_PHASECORR_DATA])))
    multiband = (
        "<parallelImaging><multiband><multiband_factor>2</multiband_factor></multiband></parallelImaging>"
    )
    assert "at once" in cautions(read(rows, more=multiband))


def test_noise_is_kept_apart_and_other_readouts_are_left_out(read):
    noise = np.arange(24).reshape(2, 12)
    rows = [{"data": part, "flags": [19]} for part in (noise[:, :5], noise[:, 5:], np.ones((3, 4)))]
    rows += [row for flag in (23, 24, 26, 27, 28, 29, 30, 31) for row in lines(9 * K, [8], flags=[flag])]
    kspace = read(rows + lines() + lines(9 * K, [8], encoding_space_ref=1))
    assert_allclose(kspace.samples, K, atol=1e-5)
    assert_array_equal(kspace.noise, noise)
    assert [note.split()[:2] for note in kspace.notes] == [["9", "readouts"], ["1", "noise"]]


@pytest.mark.parametrize("sigma", [0, 1])
def test_calibration_lines_fill_the_gaps_of_their_own_scan(read, sigma):
    one, other = K + sigma * np.random.default_rng(0).normal(size=(2, *K.shape))
    kspace = read(lines(one, range(0, N, 2)) + lines(other, range(5, 12), flags=CALIBRATION))
    assert_allclose(kspace.samples, np.where(X % 2, other * (abs(X) < 4), one), atol=1e-5)
    assert kspace.sensitivities is None


@pytest.mark.parametrize(
    ("reference", "facts", "more"),
    [
        (WIDE, {}, SEPARATE),
        (1.15 * WIDE, {}, ""),
        (1j * WIDE, {}, ""),
        (WIDE[:, 4:-4], {}, ""),
        (WIDE, {"set": 1}, ""),
    ],
    ids=["stated", "scale", "phase", "length", "frame"],
)
def test_a_separate_reference_scan_gives_coil_maps_and_no_samples(read, reference, facts, more):
    rows = lines(WIDE, range(0, N, 2)) + lines(reference, range(2, 15), flags=CALIBRATION, **facts)
    kspace = read(rows, ((2 * N, N, 1), (320, 160, 5)), more=more)
    assert_allclose(kspace.samples, WIDE * (np.arange(N) % 2 == 0), atol=1e-5)
    agreement = abs(np.sum(kspace.sensitivities.conj() * COILS, axis=0)) / np.linalg.norm(COILS, axis=0)
    assert_allclose(agreement[OBJECT > 0.1], 1, atol=1e-3)


def test_each_slice_has_the_maps_of_its_own_reference(read):
    rows = []
    for counter, (k, left) in enumerate([(K, 0), (K[::-1], 6)]):
        facts = {"slice": counter, "position": (left, 0, 0), **SAGITTAL}
        rows += lines(k, flags=CALIBRATION, **facts) + lines(k, **facts) + lines(k, repetition=1, **facts)
    maps = read(rows, more=SEPARATE).sensitivities
    assert maps.shape == (1, 2, 2, N, N)
    assert_allclose(maps[0, :, :, 8, 8], np.array([[1j, 1], [1, 1j]]) / 2**0.5, atol=0.02)
    without = read(rows[N:], more=SEPARATE)
    assert without.sensitivities is None and "no sensitivity maps" in cautions(without)


def slices(lefts, **facts):
    return [
        row
        for i, left in enumerate(lefts)
        for row in lines(K * (20 + left), slice=i, position=(left, 2, 3), **(SAGITTAL | facts))
    ]


def levels(kspace):
    return np.rint(abs(kspace.samples[..., 0, 8, 8] / K[0, 8, 8])).tolist()


def test_slices_are_ordered_along_their_normal(read):
    kspace = read(slices([0, 12, 6]) + slices([0, 12, 6], repetition=3))
    assert (levels(kspace), kspace.frame_axes, kspace.slice_step) == (
        [[32, 26, 20]] * 2,
        ("time", "slice"),
        6,
    )
    assert_array_equal(kspace.in_patient, [*SAGITTAL.values(), (12, 2, 3)])


def test_siemens_images_run_against_the_stated_directions(read):
    assert_array_equal(
        read(slices([0]), vendor="SIEMENS").in_patient[:3], [(0, 0, -1), (0, -1, 0), (-1, 0, 0)]
    )


def test_slices_without_positions_are_a_thickness_apart(read):
    kspace = read(lines(2 * K, slice=1) + lines())
    assert (levels(kspace), kspace.slice_step, kspace.in_patient, kspace.notes) == ([1, 2], 5, None, ())


@pytest.mark.parametrize(
    ("change", "cause", "step"),
    [
        ({"position": (20, 2, 3)}, "not evenly", None),
        ({"position": (12, 9, 3)}, "shifted", 6),
        ({"read_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}, "orientation", None),
        ({"slice": 1}, "moves", 6),
    ],
)
def test_slices_that_are_no_regular_stack_are_not_placed(read, change, cause, step):
    rows = slices([0, 6, 12])
    kspace = read(rows[: 2 * N] + [row | change for row in rows[2 * N :]])
    assert cause in cautions(kspace)
    assert (kspace.in_patient, kspace.slice_step) == (None, step)


def test_an_incomplete_set_of_frames_keeps_its_slices_or_warns(read):
    rows = slices([0, 6]) + slices([0, 6], contrast=1, repetition=1)
    kspace = read(rows)
    assert (levels(kspace), kspace.frame_axes) == ([[26, 20]] * 2, ("other", "slice"))
    kspace = read(rows[:-N])
    assert (levels(kspace), kspace.frame_axes, kspace.in_patient) == ([26, 20, 20], ("frame",), None)
    assert "one list" in cautions(kspace)


def test_stored_positions_make_a_grid_only_if_the_counters_say_the_same(read):
    rows = [row | {"traj": np.c_[Y[:, j], X[:, j]] / N} for j, row in enumerate(lines())]
    assert_allclose(read(rows).samples, K, atol=1e-5)
    uncounted = read([row | {"kspace_encode_step_1": 0} for row in rows])
    assert_allclose(uncounted.trajectory, np.c_[Y.T.ravel(), X.T.ravel()] / N)


TWICE = (2 * N, 2 * N, 1), (320, 320, 5)


@pytest.mark.parametrize(
    ("encoded", "stored", "units", "given"),
    [
        (TWICE, 1, "cycles/pixel", 1),
        (TWICE, 2 * np.pi, "radians", 2 * np.pi),
        (TWICE, 2 * N, "1/fov", N),
        (TWICE, N, "1/fov", N),
        (TWICE, 100, "1/m", 100),
        (((2 * N, 6, 1), (320, 160, 5)), 2 * N, "1/fov", N),
        (((2 * N, 6, 1), (320, 160, 5)), 1, "cycles/pixel", 1),
        (((900, 6, 1), (160, 160, 5)), 1, "cycles/pixel", 1),
        (((N // 2, N // 2, 1), (160, 160, 5)), 1, "cycles/pixel", 0.5),
        (((N // 2, N // 2, 1), (160, 160, 5)), 0.5, "cycles/pixel", 0.5),
        (PLAIN, 0.7, None, 0.7),
        (None, 1, None, 1),
    ],
)
def test_a_trajectory_refers_to_the_output(read, encoded, stored, units, given):
    kspace = read(along(stored * spokes()), encoded, kind="radial")
    assert_allclose(kspace.trajectory, given * spokes().reshape(-1, 2), atol=1e-5)
    assert kspace.options == {"shape": [N, N]} | ({"units": units} if units else {})
    assert not cautions(kspace)


def test_a_trajectory_that_may_refer_to_either_space_warns(read):
    kspace = read(along(spokes()), ((2 * N, 2 * N, 1), (160, 160, 5)), kind="radial")
    assert "object's size" in cautions(kspace)


@pytest.mark.parametrize("spare", [None, 0, 1], ids=["plain", "zeros", "weights"])
@pytest.mark.parametrize(("scale", "per_step"), [(1, 1 / 6), (2 * np.pi, np.pi / 3), (N, 4 / 6)])
def test_a_stack_of_stars_is_a_volume(read, spare, scale, per_step):
    weights = np.linalg.norm(spokes(), axis=-1, keepdims=True)
    paths = scale * spokes() if spare is None else np.concatenate([scale * spokes(), spare * weights], -1)
    rows = [row for z in range(5) for row in along(paths, kspace_encode_step_2=z)]
    kspace = read(rows, ((N, N, 6), (160, 160, 30)), ((N, N, 4), (160, 160, 20)), "radial", (0, 2))
    k = kspace.trajectory.reshape(5, -1, 3)
    assert_allclose(k[:, 0, 2], np.arange(-2, 3) * per_step)
    assert_allclose(k[3, :, :2], scale * spokes().reshape(-1, 2), atol=1e-5)
    assert (kspace.options["shape"], kspace.field_of_view) == ([N, N, 4], (160, 160, 20))
    assert (kspace.weights is not None) == bool(spare)


def test_a_stored_third_coordinate_is_kept(read):
    paths = [np.dstack([spokes(), np.full((6, 2 * N), (z - 2) / 4)]) for z in range(4)]
    rows = [row for z in range(4) for row in along(paths[z], kspace_encode_step_2=3 - z)]
    volume = (N, N, 4), (160, 160, 20)
    assert_allclose(read(rows, volume, volume, "radial").trajectory, np.reshape(paths, (-1, 3)), atol=1e-6)


def test_frames_have_their_own_trajectories_padded_to_one_length(read):
    kspace = read(along(spokes()[:4]) + along(spokes()[4:], repetition=1), kind="radial")
    assert (kspace.samples.shape, kspace.frame_axes) == ((2, 2, 8 * N), ("time",))
    assert_allclose(kspace.trajectory[1, : 4 * N], spokes()[4:].reshape(-1, 2), atol=1e-6)
    assert np.isnan(kspace.trajectory[1, 4 * N :]).all() and np.isnan(kspace.samples[1, :, 4 * N :]).all()


@pytest.mark.parametrize(
    ("rows", "header", "cause"),
    [
        (lines(flags=[19]), {}, "no imaging readouts"),
        (lines(), {"kind": "radial"}, "stores no trajectory"),
        (lines(kspace_encode_step_1=0), {}, "same line"),
        (lines() + lines(K[:1]), {}, "from 1 to 2 coils"),
        (lines(number_of_samples=9), {}, "size that it states"),
        (lines() + lines(kspace_encode_step_2=1), {}, "no matrix for its 3"),
        (lines(), {"encoded": None, "output": None}, "no matrix"),
        (lines(), {"encoded": ((10**6, 10**6, 1), (160, 160, 5))}, "GB of memory"),
    ],
)
def test_a_scan_that_cannot_be_read_is_refused_with_its_cause(read, rows, header, cause):
    with pytest.raises(InputError, match=cause):
        read(rows, **header)


GENERATOR = shutil.which("ismrmrd_generate_cartesian_shepp_logan")


@pytest.mark.skipif(GENERATOR is None, reason="ISMRMRD's tools are not installed")
@pytest.mark.parametrize("flags", ["", "-k", "-C -r 2", "-a 2 -w 8", "-a 2 -w 8 -r 2 -C -k"])
def test_the_files_of_the_standards_own_generator(tmp_path, flags):
    command = [GENERATOR, "-m", "32", "-c", "2", "-n", "0", "-o", tmp_path / "scan.h5", *flags.split()]
    subprocess.run(command, check=True, capture_output=True)
    with h5py.File(tmp_path / "scan.h5") as file:
        images = file["dataset/coil_images"][0].view("c8").transpose(0, 2, 1)
    kspace, expected = read_kspace(tmp_path / "scan.h5"), transformed(images) / np.sqrt(64 * 32)
    assert kspace.options == {"shape": [32, 32], "overscan": [2, 1]} and not cautions(kspace)
    assert (kspace.noise is not None) == ("-C" in flags)
    for i, frame in enumerate(kspace.samples.reshape(-1, 2, 64, 32)):
        measured = ("-a" not in flags) | (np.arange(32) % 2 == i % 2) | (abs(np.arange(32) - 15.5) < 4)
        assert_allclose(frame[..., measured], expected[..., measured], atol=1e-4)
