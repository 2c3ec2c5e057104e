import h5py
import ismrmrd
import numpy as np
import pytest
from scipy.io import savemat

from napari_reconstruct.algorithms import InputError, reconstruct_mri
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from napari_reconstruct.io._open import open_measurements
from napari_reconstruct.io.kspace._bart import read_cfl
from tests.helpers import spokes

K = spokes(6, 32)
SAMPLES = PHANTOMS["shepp_logan"].fourier_samples(K, (32, 32)) * np.array([[1], [2j], [3], [4]])
WEIGHTS = np.hypot(*K.T) + 0.01
ARMS = (K @ [1, 1j]).reshape(6, 32).T  # as MATLAB keeps them: a readout in each column
RAW = SAMPLES.reshape(4, 6, 32).T


def assert_found(kspace, coils=4):
    np.testing.assert_allclose(kspace.trajectory, K, atol=1e-6)
    np.testing.assert_allclose(kspace.samples, SAMPLES[:coils], rtol=1e-5)


@pytest.mark.parametrize(
    "variables",
    [
        {"a": RAW, "b": ARMS, "n": 32, "image": np.ones((32, 32)), "title": "scan"},
        {"scan": {"first": np.moveaxis(RAW, 2, 0), "second": ARMS}},
        {"k": RAW, "d": ARMS},
        {"a": RAW, "b": K},
        {"a": SAMPLES.T, "b": ARMS},
        {"a": SAMPLES, "b": K.T},
        {"a": RAW, "kx": ARMS.real, "ky": ARMS.imag},
        {"a": RAW, "b": np.stack([ARMS.real, ARMS.imag])},
    ],
    ids=[
        "leftovers",
        "struct",
        "misleading-names",
        "flat-trajectory",
        "flat-samples",
        "rows",
        "kx-ky",
        "stacked",
    ],
)
def test_matlab_arrays_are_known_by_shape_and_content(variables, tmp_path):
    savemat(tmp_path / "scan.mat", variables)
    assert_found(open_measurements(tmp_path / "scan.mat"))


def test_version_73_has_reversed_axes_compound_numbers_and_any_byte_order(tmp_path):
    with h5py.File(tmp_path / "scan.mat", "w", userblock_size=512) as file:
        for name, array in (("s/p", RAW), ("s/q", ARMS)):
            file[name] = np.rec.fromarrays(
                [array.T.real, array.T.imag], dtype=[("real", ">f8"), ("imag", ">f8")]
            )
        file["s/r"] = WEIGHTS.reshape(6, 32)
    kspace = open_measurements(tmp_path / "scan.mat")
    assert_found(kspace)
    np.testing.assert_allclose(kspace.weights, WEIGHTS)


def test_the_user_picks_where_two_arrays_fit(tmp_path):
    np.savez(tmp_path / "scan.npz", one=SAMPLES[0], two=2 * SAMPLES[0], path=K)
    with pytest.raises(InputError, match="one, two could be the samples"):
        open_measurements(tmp_path / "scan.npz")
    assert_found(open_measurements(tmp_path / "scan.npz", samples="one"), coils=1)


def test_a_trajectory_in_a_file_of_its_own(tmp_path):
    np.save(tmp_path / "samples.npy", SAMPLES.reshape(4, 6, 32))
    np.save(tmp_path / "k.npy", K.reshape(6, 32, 2))
    assert_found(open_measurements(tmp_path / "samples.npy", trajectory=str(tmp_path / "k.npy")))


def test_a_bart_pair_is_found_from_either_file(tmp_path):
    for name, array in (("ksp", RAW[None]), ("traj", np.stack([ARMS.real, ARMS.imag, 0 * ARMS.real]))):
        (tmp_path / f"{name}.hdr").write_text(
            f"# Dimensions\n{' '.join(map(str, array.shape))}\n# Command\nscale 1 2\n"
        )
        array.astype(np.complex64).ravel("F").tofile(tmp_path / f"{name}.cfl")
    for name in ("ksp.cfl", "traj.hdr"):
        assert_found(open_measurements(tmp_path / name))


def test_ismrmrd_keeps_only_imaging_samples_and_a_frame_for_each_slice(tmp_path):
    space = "<matrixSize><x>32</x><y>32</y><z>1</z></matrixSize>"
    space += "<fieldOfView_mm><x>64</x><y>64</y><z>5</z></fieldOfView_mm>"
    with ismrmrd.Dataset(tmp_path / "scan.mrd") as file:
        file.write_xml_header(
            f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding><reconSpace>{space}</reconSpace>'
            "<trajectory>radial</trajectory></encoding></ismrmrdHeader>"
        )
        for flag in (
            ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
            ismrmrd.ACQ_IS_NAVIGATION_DATA,
            ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
            ismrmrd.ACQ_IS_PARALLEL_CALIBRATION,
        ):
            other = ismrmrd.Acquisition.from_array(np.ones((4, 7), np.complex64))
            other.set_flag(flag)
            file.append_acquisition(other)
        for part in np.split(np.arange(len(K)), 6):
            for plane in (0, 1):
                samples, path = (
                    np.pad(SAMPLES[:, part], ((0, 0), (2, 1))),
                    np.pad(np.c_[K, WEIGHTS][part], ((2, 1), (0, 0))),
                )
                readout = ismrmrd.Acquisition.from_array(
                    (plane + 1) * samples.astype("c8"), path.astype("f4"), discard_pre=2, discard_post=1
                )
                readout.idx.slice = plane
                file.append_acquisition(readout)
    kspace = open_measurements(tmp_path / "scan.mrd")
    np.testing.assert_allclose(kspace.samples, [SAMPLES, 2 * SAMPLES], rtol=1e-5)
    np.testing.assert_allclose(np.c_[kspace.trajectory, kspace.weights], np.c_[K, WEIGHTS], atol=1e-6)
    assert (kspace.options, kspace.field_of_view) == ({"shape": [32, 32]}, (64, 64))


@pytest.mark.outside_data
def test_barts_own_files_give_barts_own_image(data):
    kspace = open_measurements(data / "mri/bart/ksp.cfl")
    image = reconstruct_mri(kspace.samples, kspace.trajectory, method="gridding", **kspace.options).image
    assert np.corrcoef(image.ravel(), np.abs(read_cfl(data / "mri/bart/ref_rss.cfl")).ravel())[0, 1] > 0.995
