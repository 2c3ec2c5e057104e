import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_reconstruct.algorithms.core import InputError
from napari_reconstruct.io._measurements import Picks
from napari_reconstruct.io.kspace._twix import is_twix, read_twix

K = np.random.default_rng(0).normal(size=(2, 16, 8, 2)).astype("f4").view("c8")[..., 0]
PROTOCOL = {
    "sKSpace.lBaseResolution": 8,
    "sKSpace.lPhaseEncodingLines": 8,
    "sKSpace.lPartitions": 16,
    "sKSpace.ucDimension": "0x2",
    "sKSpace.ucTrajectory": "0x1",
    "sSliceArray.asSlice[0].dReadoutFOV": 80,
    "sSliceArray.asSlice[0].dPhaseFOV": 80,
    "sSliceArray.asSlice[0].dThickness": 4,
}


def block(data, flags=(), height=0, is_new=True, **fields):
    from twixtools import mdh_def

    head = mdh_def.Scan_header() if is_new else mdh_def.VB17_header()
    head.UsedChannels, head.SamplesInScan = data.shape
    head.CenterCol, head.CenterLin = data.shape[1] // 2, 4
    head.SliceData.SlicePos.Tra, head.SliceData.Quaternion[0] = height, 1
    mdh_def.set_flags(head, list(flags))
    for name, value in fields.items():
        setattr(head if hasattr(head, name) else head.Counter, name, value)
    before_all, before_each = (bytes(head), bytes(32)) if is_new else (b"", bytes(head))
    return before_all + b"".join(before_each + coil.astype("<c8").tobytes() for coil in data)


def lines(k=K, steps=range(8), **facts):
    return b"".join(block(k[:, :, j], Lin=j, **facts) for j in steps)


def measurement(blocks, is_new=True, **changes):
    entries = PROTOCOL | {key.replace("_", "."): value for key, value in changes.items()}
    text = "".join(f"{key} = {value}\n" for key, value in entries.items())
    text = f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###".encode()
    part = b"MeasYaps\0" + struct.pack("<I", len(text)) + text
    return (
        struct.pack("<II", 8 + len(part), 1) + part + blocks + block(K[:1, :, 0], ["ACQEND"], is_new=is_new)
    )


def with_table(*measurements):
    table, place = struct.pack("<II", 0, len(measurements)), 10240
    for content in measurements:
        table += struct.pack("<8xQQ128x", place, len(content))
        place += len(content)
    return table.ljust(10240, b"\0") + b"".join(measurements)


@pytest.fixture
def read(tmp_path, capfd):
    def written_and_read(content):
        (tmp_path / "meas.dat").write_bytes(content)
        return read_twix(tmp_path / "meas.dat", Picks())

    yield written_and_read
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("is_new", [True, False], ids=["VD", "VB"])
def test_both_layouts_give_the_grid(read, is_new):
    content = measurement(lines(is_new=is_new), is_new)
    kspace = read(with_table(content) if is_new else content)
    assert_array_equal(kspace.samples, K)
    assert kspace.options == {"shape": [8, 8], "overscan": [2, 1]}
    assert (kspace.field_of_view, kspace.unit, kspace.slice_step, kspace.notes) == ((80, 80), "mm", 4, ())


def test_slices_echoes_and_averages_among_other_blocks(read):
    blocks = block(np.ones((1, 3)), ["SYNCDATA"], FlagsAndDMALength=192 + 32 + 24)
    blocks += lines(9 * K, [4], flags=["PHASESTABSCAN"])
    for counter, height in enumerate([10, 0, 5]):
        k, facts = (1 + height) * K, {"Sli": counter, "height": height}
        blocks += lines(0 * k, **facts) + lines(2 * k, Ave=1, **facts)
        blocks += lines(k[:, ::-1], Eco=1, flags=["REFLECT"], **facts)
    kspace = read(with_table(measurement(blocks)))
    assert_allclose(kspace.samples, [[K, 6 * K, 11 * K]] * 2, rtol=1e-6)
    assert (kspace.frame_axes, kspace.slice_step) == (("echo", "slice"), 5)
    assert_allclose(kspace.in_patient, [(0, -1, 0), (-1, 0, 0), (0, 0, 1), (0, 0, 0)])


def test_a_sequences_own_counter_makes_frames_and_no_average(read):
    assert_array_equal(read(with_table(measurement(lines() + lines(2 * K, Idb=1)))).samples, [K, 2 * K])


@pytest.mark.parametrize("stated", [{}, {"sKSpace_dSliceOversamplingForDialog": 0.5}])
def test_a_volume_with_oversampled_partitions_and_partial_fourier(read, stated):
    blocks = b"".join(lines((z + 1) * K, Par=z, CenterPar=2) for z in range(5))
    sizes = {"sKSpace_ucDimension": 4, "sKSpace_lPartitions": 6, "sKSpace_lImagesPerSlab": 4}
    kspace = read(with_table(measurement(blocks, **sizes, **stated)))
    assert_allclose(kspace.samples, K[..., None] * np.arange(6), rtol=1e-6)
    assert kspace.options == {"shape": [8, 8, 4], "overscan": [2, 1, 1.5]}
    assert_allclose(kspace.in_patient[2], (0, 0, -1))


def test_noise_comes_from_an_earlier_measurement_if_the_scan_has_none(read):
    def noise(value):
        return block(np.full((2, 5), value), ["NOISEADJSCAN"])

    adjustment = measurement(noise(1) + lines(9 * K))
    kspace = read(with_table(adjustment, measurement(lines())))
    assert_array_equal(kspace.samples, K)
    assert_array_equal(kspace.noise, np.ones((2, 5)))
    assert_array_equal(
        read(with_table(adjustment, measurement(noise(2) + lines()))).noise, np.full((2, 5), 2)
    )


@pytest.mark.parametrize("mode", [2, 4], ids=["integrated", "separate"])
def test_reference_lines_join_the_image_only_if_they_are_integrated(read, mode):
    blocks = lines(steps=[0, 2, 6]) + lines(steps=[4], flags=["PATREFSCAN", "PATREFANDIMASCAN"])
    blocks += lines(steps=[3, 5], flags=["PATREFSCAN"])
    kspace = read(with_table(measurement(blocks, sPat_ucRefScanMode=mode)))
    assert_array_equal(kspace.samples, K * np.isin(range(8), [0, 2, 4, 6] + [3, 5] * (mode == 2)))
    assert np.shape(kspace.sensitivities) == (() if mode == 2 else (2, 8, 8))


@pytest.mark.parametrize(
    "entry",
    [
        {"sFastImaging_lEPIFactor": 8},
        {"sSliceAcceleration_lMultiBandFactor": 2},
        {"tSequenceFileName": "pulseq"},
    ],
)
def test_scans_that_need_more_than_is_done_warn(read, entry):
    assert [note.severity for note in read(with_table(measurement(lines(), **entry))).notes] == ["warning"]


def test_a_radial_scan_is_refused(read):
    with pytest.raises(InputError, match="radial scan, and twix files store no trajectory"):
        read(with_table(measurement(lines(), sKSpace_ucTrajectory=2)))


def test_a_file_that_is_cut_off_anywhere_is_refused(read):
    for content in (with_table(measurement(lines())), measurement(lines(is_new=False), is_new=False)):
        for length in range(30, len(content) - 400, 331):
            with pytest.raises(InputError, match="truncated"):
                read(content[:length])
    with pytest.raises(InputError, match="truncated"):
        read(with_table(measurement(lines() + bytes(4000))))


@pytest.mark.parametrize(
    "content", [b"1 2 3\n" * 20, bytes(20000), np.arange(5000, dtype="<u4").tobytes(), b"ab"], ids=len
)
def test_other_files_with_that_ending_are_told_apart(read, tmp_path, content):
    with pytest.raises(InputError, match="no Siemens twix file"):
        read(content)
    assert not is_twix(tmp_path / "meas.dat")


@pytest.mark.outside_data
def test_a_scanners_file_gives_what_twixtools_maps(data):
    import twixtools

    path = data / "mri/cartesian/gre.dat"
    kspace, (theirs,) = read_twix(path, Picks()), twixtools.read_twix(str(path), verbose=False)
    assert_array_equal(kspace.samples, np.stack([block.data for block in theirs["mdb"]], axis=-1))
    assert (kspace.options, kspace.field_of_view) == ({"shape": [160, 160], "overscan": [2, 1]}, (200, 200))
    geometry = theirs["geometry"][0]
    assert_allclose(kspace.in_patient, [*geometry.prs_to_pcs().T[[1, 0, 2]], geometry.offset], atol=1e-5)


@pytest.mark.outside_data
def test_the_air_in_a_scanned_phantom_lies_on_top(data):
    kspace = read_twix(data / "mri/cartesian/gre.dat", Picks())
    image = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(kspace.samples), (1, 2)), axis=0)[80:240]
    air, water = image[90:110, 151:156].mean(), image[70:90, 12:20].mean()
    assert air < 0.3 * water
    assert kspace.in_patient[1, 1] < -0.99  # the second axis runs to the front, which is up on the table
