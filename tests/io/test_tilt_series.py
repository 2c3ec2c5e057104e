import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype

from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io import Scan, is_for_viewer, open_any, read_scan

VIEWS = np.arange(3 * 4 * 5, dtype="i2").reshape(3, 4, 5)
DEGREES = [-3.5, 0, 3.5]


def stack(path, label=None, extended=None, kind=b"", counts=(0, 0)):
    with mrcfile.new(path, VIEWS) as file:
        file.voxel_size = 2.5
        if label:
            file.add_label(label)
        if extended is not None:
            file.set_extended_header(extended)
            file.header.exttyp = kind
    with path.open("r+b") as file:
        file.seek(128)
        file.write(np.array(counts, "<i2").tobytes())
    return path


def warns(scan):
    return any(is_warning(note) for note in scan.notes)


@pytest.mark.parametrize(
    ("name", "angles"), [("a.mrc", "a.tlt"), ("a_ali.mrc", "A.TLT"), ("a.ali", "a.rawtlt")]
)
def test_a_stack_beside_its_angles_opens_as_a_scan(name, angles, tmp_path):
    path = stack(tmp_path / name)
    assert not isinstance(open_any(path), Scan)
    np.savetxt(tmp_path / angles, DEGREES)
    scan = open_any(path)
    np.testing.assert_array_equal(scan.projections, VIEWS)
    np.testing.assert_allclose(np.degrees(scan.angles), DEGREES)
    assert (scan.preparation, scan.unit, warns(scan)) == ({"pitch": 2.5}, "Å", False)
    assert not isinstance(open_any(stack(tmp_path / "a.rec")), Scan)


@pytest.mark.parametrize("origin", ["FEI1", "FEI2", "early FEI", "SerialEM", "mdoc"])
def test_angles_without_a_tilt_file(origin, tmp_path):
    path = tmp_path / "a.mrc"
    if origin == "mdoc":
        sections = (f"[ZValue = {i}]\r\nTiltAngle = {angle}\r\n" for i, angle in enumerate(DEGREES))
        (tmp_path / "a.mrc.mdoc").write_text("".join(sections))
        stack(path)
    elif origin == "SerialEM":
        records = np.array([[100 * angle, 7, 7] for angle in DEGREES], "<i2")
        stack(path, extended=records, kind=b"SERI", counts=(6, 5))
    elif origin == "early FEI":
        records = np.zeros((1024, 32), "<f4")
        records[:3, 0] = DEGREES
        stack(path, extended=records, counts=(0, 32))
    else:
        records = np.zeros(3, get_ext_header_dtype(origin.encode()))
        records["Metadata size"], records["Alpha tilt"] = records.itemsize, DEGREES
        stack(path, extended=records, kind=origin.encode())
    np.testing.assert_allclose(np.degrees(read_scan(path).angles), DEGREES)


@pytest.mark.parametrize(("axis", "quarters"), [(85.3, 1), (-94.7, -1), (-11.5, 0)])
def test_a_raw_series_warns_and_is_turned_to_its_axis(axis, quarters, tmp_path, laziness):
    label = f"Tilt axis angle = {axis}, binning = 1"
    raw, aligned = (read_scan(stack(tmp_path / name, label)) for name in ("a.mrc", "a_ali.mrc"))
    np.testing.assert_array_equal(raw.projections[:, 1:3], np.rot90(VIEWS, quarters, (1, 2))[:, 1:3])
    np.testing.assert_array_equal(aligned.projections, VIEWS)
    assert (warns(raw), warns(aligned), warns(read_scan(stack(tmp_path / "a.st")))) == (True, False, True)


@pytest.mark.parametrize("order", "<>")
def test_a_file_without_the_stamp(order, tmp_path):
    header = np.zeros(256, order + "i4")
    header[:4] = 5, 4, 3, 1
    (tmp_path / "a.mrc").write_bytes(header.tobytes() + VIEWS.astype(order + "i2").tobytes())
    assert is_for_viewer(tmp_path / "a.mrc")
    np.testing.assert_array_equal(read_scan(tmp_path / "a.mrc").projections, VIEWS)
