import pickle
import struct

import numpy as np
import pytest

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.io import read_scan

END, FREE, SECTOR = 0xFFFFFFFE, 0xFFFFFFFF, 4096
RANDOM = np.random.default_rng(0)
FLAT = RANDOM.uniform(900, 1100, (70, 90)).astype("<f4")
PASSED = RANDOM.uniform(0.2, 1, (3, 70, 90))


def write_compound(path, streams):
    """Write an OLE file of version 4, with the sectors of each stream in reverse order."""

    def stored(data, size, pieces, table):
        parts = [data[i : i + size].ljust(size, b"\0") for i in range(0, len(data), size)]
        table += [END, *range(len(pieces), len(pieces) + len(parts) - 1)]
        pieces += parts[::-1]
        return len(pieces) - 1

    sectors, table, small, small_table = [b""], [0xFFFFFFFD], [], []
    entries = {"": [5, FREE, FREE, 0, 0]}  # kind, next sibling, child, start, size
    for name, array in streams.items():
        data, parts = array.tobytes(), name.split("/")
        for depth in range(1, len(parts) + 1):
            if (own := "/".join(parts[:depth])) not in entries:
                parent = entries["/".join(parts[: depth - 1])]
                entries[own], parent[2] = [1, parent[2], FREE, 0, 0], len(entries)
        place = (SECTOR, sectors, table) if len(data) >= SECTOR else (64, small, small_table)
        entries[name][0], entries[name][3:] = 2, (stored(data, *place), len(data))
    entries[""][3:] = stored(b"".join(small), SECTOR, sectors, table), 64 * len(small)
    listing = b""
    for name, (kind, sibling, child, start, size) in entries.items():
        title = (name.rpartition("/")[2] or "Root Entry").encode("utf-16-le")
        listing += struct.pack(
            "<64sHBB3I36xIQ", title, len(title) + 2, kind, 1, FREE, sibling, child, start, size
        )
    starts = [
        stored(data, SECTOR, sectors, table) for data in (listing, np.array(small_table, "<u4").tobytes())
    ]
    sectors[0] = np.array(table, "<u4").tobytes().ljust(SECTOR, b"\xff")
    fields = 62, 4, 0xFFFE, 12, 6, 0, 1, starts[0], 0, SECTOR, starts[1], 1, END, 0, 0
    header = struct.pack("<8s16x5H6x10I", bytes.fromhex("d0cf11e0a1b11ae1"), *fields).ljust(512, b"\xff")
    path.write_bytes(header.ljust(SECTOR, b"\0") + b"".join(sectors))
    return path


def versa(path, **changes):
    integers = {"NoOfImages": 3, "ImageHeight": 70, "ImageWidth": 90, "DataType": 5, "XrayGeometry": 1}
    reals = {"Angles": [-90, 0, 90], "PixelSize": 2.5, "StoRADistance": [-20] * 3, "DtoRADistance": [60] * 3}
    streams = {f"ImageInfo/{name}": np.array(value, "<i4") for name, value in integers.items()}
    streams |= {f"ImageInfo/{name}": np.array(value, "<f4") for name, value in reals.items()}
    streams |= {f"ImageData1/Image{i + 1}": (FLAT * view).astype("<u2") for i, view in enumerate(PASSED)}
    streams |= {"ReferenceData/Image": FLAT, "ReferenceData/DataType": np.array(10, "<i4")}
    changed = {name.replace("__", "/").replace("_", "-"): value for name, value in changes.items()}
    return write_compound(path / "scan.txrm", streams | changed)


def test_a_cone_beam_with_its_reference(tmp_path, laziness):
    scan = read_scan(versa(tmp_path))
    projections = pickle.loads(pickle.dumps(scan.projections))
    for key in (np.s_[:, 20:50], np.s_[1, 69], np.s_[::-1, 60:5:-7, 3]):
        np.testing.assert_array_equal(projections[key], (FLAT * PASSED).astype("u2")[key])
    np.testing.assert_array_equal(scan.flat, FLAT)
    np.testing.assert_allclose(np.degrees(scan.angles), [-90, 0, 90])
    assert scan.preparation == {
        "pitch": 0.01,
        "source_to_axis": 20,
        "source_to_detector": 80,
        "signal": "counts",
    }


def test_views_are_shifted_after_the_division_by_the_reference(tmp_path, laziness):
    right, down = np.array([[2, -3, 0.5], [-1, 4, 0]], "<f4")
    scan = read_scan(versa(tmp_path, Alignment__X_Shifts=right, Alignment__Y_Shifts=down))
    passed = scan.projections[:, 5:-5, 5:-5] / scan.preparation["open_beam"]
    expected = [
        np.roll(PASSED[0], (2, -1), axis=(1, 0)),
        np.roll(PASSED[1], (-3, 4), axis=(1, 0)),
        (PASSED[2] + np.roll(PASSED[2], 1, axis=1)) / 2,
    ]
    np.testing.assert_allclose(passed, np.array(expected)[:, 5:-5, 5:-5], atol=2e-3)
    assert scan.flat is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ImageInfo__NoOfImages": np.array(4, "<i4")}, "Image4"),
        ({"ImageInfo__ImageWidth": np.array(2**30, "<i4")}, "claims"),
        ({"ImageInfo__Angles": np.zeros(3, "<f4")}, "does not rotate"),
        ({"ImageInfo__StoRADistance": np.array([20, 25, 30], "<f4")}, "moves"),
    ],
)
def test_what_is_no_whole_circular_scan_is_refused(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_scan(versa(tmp_path, **changes))


@pytest.mark.outside_data
def test_a_real_file_of_a_parallel_beam(data, tmp_path):
    scan = read_scan(data / "ct/chip.txrm")
    assert scan.projections.shape == (7, 256, 256)
    assert scan.preparation == {"pitch": 0.0001557895, "signal": "counts"}
    np.testing.assert_allclose(np.degrees(scan.angles), np.arange(-45, 46, 15), atol=0.05)
    (tmp_path / "cut.txrm").write_bytes((data / "ct/chip.txrm").read_bytes()[:700_000])
    with pytest.raises(InputError, match=r"cut\.txrm"):
        read_scan(tmp_path / "cut.txrm")
