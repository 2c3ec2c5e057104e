"""Nikon's and Bruker's scans: a text header beside a TIFF for each view."""

import pickle

import numpy as np
import pytest
import tifffile

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.io import Scan, is_for_viewer, open_any, read_scan, track_files_read

COUNTS = (1000 + np.arange(6 * 4 * 5)).astype("u2").reshape(6, 4, 5)
NIKON = """[XTekCT]
Name=nut 2
InputSeparator=_
InputFolderName=
SrcToObject=100.5
SrcToDetector=402
DetectorPixelsX=5
DetectorPixelsY=4
DetectorPixelSizeX=0.2
DetectorPixelSizeY=0.2
DetectorOffsetY=0.1
WhiteLevel=60000.0
Projections=5
InitialAngle=10
AngularStep=72
ObjectTilt=0
Units=mm
"""
SKYSCAN = """[System]
Scanner=SkyScan1272
Camera Pixel Size (um)=7.4
[Acquisition]
Filename Prefix=bone_
Number Of Files=  5
Number Of Rows= 4
Number Of Columns= 5
Optical Axis (line)= 1
Camera to Source (mm)=200.0
Object to Source (mm)=50.0
Image Pixel Size (um)=7.5
Reference Intensity=57000
Rotation Step (deg)=0.400
Flat Field Correction=ON
Scanning Trajectory=ROUND
Number of connected scans=1
[Reconstruction]
Scaled Image Pixel Size (um)=15
"""
SPELLINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "comma": lambda text: text.replace(".", ",").replace("(um)", "(µm)").encode("cp1252"),
    "capitals": lambda text: text.upper().replace("=", " = ").encode("utf-8-sig"),
}


def cautions(scan):
    return " ".join(note for note in scan.notes if is_warning(note))


@pytest.fixture
def nikon(tmp_path):
    for i, frame in enumerate(COUNTS):
        tifffile.imwrite(tmp_path / f"nut 2_{i + 1:04}.tif", frame, photometric="miniswhite")
        tifffile.imwrite(tmp_path / f"nut 2_slice{i:04}.tif", frame[:2])
    tifffile.imwrite(tmp_path / "nut 2_white.tif", COUNTS[0])
    (tmp_path / "nut 2.xtekct").write_text(NIKON)
    return tmp_path / "nut 2.xtekct"


@pytest.fixture
def skyscan(tmp_path):
    (tmp_path / "Rec").mkdir()
    for i, frame in enumerate(COUNTS[:5]):
        tifffile.imwrite(tmp_path / f"bone_{i:08}.tif", frame)
        for folder in (tmp_path, tmp_path / "Rec"):
            tifffile.imwrite(folder / f"bone__rec{i:08}.tif", frame[:2])
    tifffile.imwrite(tmp_path / "bone_arc.tif", COUNTS[0])
    for name in ("bone_.log", "bone__rec.log", "Rec/bone__rec.log"):
        (tmp_path / name).write_text(SKYSCAN)
    return tmp_path / "bone_.log"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_nikon(spelling, nikon):
    nikon.write_bytes(SPELLINGS[spelling](NIKON))
    with track_files_read() as inputs:
        scan = read_scan(nikon)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan.projections))[:, 1:3], COUNTS[:5, 1:3])
    np.testing.assert_allclose(np.degrees(scan.angles), [10, 82, 154, 226, 298])
    assert scan.preparation == {
        "pitch": 0.2,
        "source_to_axis": 100.5,
        "source_to_detector": 402,
        "center_row": 2,
        "signal": "counts",
        "open_beam": 60000,
    }
    assert (scan.unit, cautions(scan), len(inputs)) == ("mm", "", 6)


@pytest.mark.parametrize(
    ("name", "top", "row"),
    [
        ("_ctdata.txt", "Projections\tFrames\n5\t4\nProjection\tAngle(deg)\tTime(s)\n", "{}\t{:.3f}\t1.5\n"),
        ("NUT 2.ANG", "Proj  Angle(deg)\n", "{:4}: {:9.3f}\r\n"),
    ],
)
@pytest.mark.parametrize("mark", ".,")
def test_nikons_lists_of_angles(name, top, row, mark, nikon):
    degrees = [0, -111.25, 222.5, 333.75, 85, 0]
    rows = "".join(row.format(i + 1, angle) for i, angle in enumerate(degrees))
    (nikon.parent / name).write_text(top + rows.replace(".", mark))
    np.testing.assert_allclose(np.degrees(read_scan(nikon).angles), degrees[:5])
    for damaged in (rows[: len(rows) // 2], rows.replace("0.000", "", 1)):
        (nikon.parent / name).write_text(top + damaged)
        assert name in cautions(read_scan(nikon))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_skyscan(spelling, skyscan):
    skyscan.write_bytes(SPELLINGS[spelling](SKYSCAN))
    scan = read_scan(skyscan)
    np.testing.assert_array_equal(scan.projections, COUNTS[:5])
    np.testing.assert_allclose(np.degrees(scan.angles), 0.4 * np.arange(5))
    assert scan.preparation == {
        "pitch": 0.03,
        "source_to_axis": 50,
        "source_to_detector": 200,
        "center_row": 2,
        "signal": "counts",
        "open_beam": 57000,
    }
    assert not scan.notes


@pytest.mark.parametrize("vendor", ["nikon", "skyscan"])
def test_the_folder_stands_for_its_header(vendor, request):
    folder = request.getfixturevalue(vendor).parent
    assert is_for_viewer(folder)
    np.testing.assert_array_equal(open_any(folder).projections, COUNTS[:5])


def test_renamed_projections_keep_their_geometry_and_warn(nikon):
    for path in nikon.parent.glob("nut 2_0*.tif"):
        path.rename(path.with_name(path.name.replace("nut 2", "bolt")))
    scan = read_scan(nikon.parent)
    assert scan.preparation["source_to_axis"] == 100.5
    assert "bolt_0001.tif" in cautions(scan)


def test_a_reconstruction_with_a_copy_of_the_log_stays_an_image(skyscan):
    assert not isinstance(open_any(skyscan.parent / "Rec"), Scan)
    np.testing.assert_array_equal(read_scan(skyscan.parent / "Rec/bone__rec.log").projections, COUNTS[:5])


@pytest.mark.parametrize(
    ("vendor", "old", "new", "words"),
    [
        ("nikon", "Projections=5", "Projections=9", r"nut 2_0007\.tif and 2 more"),
        ("nikon", "Projections=5", "Projections=9999999999999", r"nut 2_0007\.tif"),
        ("nikon", "SrcToObject=100.5", "", "does not state SrcToObject"),
        ("nikon", "=402", "=40", "is impossible"),
        ("nikon", "PixelsX=5", "PixelsX=10", "binned or cropped"),
        ("nikon", "Tilt=0", "Tilt=30", "laminography"),
        ("nikon", "XTekCT", "XTekHelixCT", "helical"),
        ("skyscan", "ROUND", "SPIRAL", "helical"),
        ("skyscan", "Files=  5", "Files=7", r"bone_00000005\.tif and 1 more"),
        ("skyscan", "[Acquisition]", "", "no log of a SkyScan"),
    ],
)
def test_what_would_come_out_wrong_is_refused(vendor, old, new, words, request):
    header = request.getfixturevalue(vendor)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_scan(header)


@pytest.mark.parametrize(
    ("vendor", "old", "new", "words"),
    [
        ("nikon", "SizeY=0.2", "SizeY=0.4", "2 times as high"),
        ("nikon", "OffsetY=0.1", "OffsetY=20", "center_row"),
        ("skyscan", "scans=1", "scans=3", "oversize"),
        ("skyscan", "Flat", "Camera Offset=ON\nFlat", "several positions"),
        ("skyscan", "Rows= 4\nNumber Of Columns= 5", "Rows=5\nNumber of Columns=4", "transposed"),
        ("skyscan", "Files=  5", "Files=6", "last one is missing"),
    ],
)
def test_what_may_come_out_wrong_warns(vendor, old, new, words, request):
    header = request.getfixturevalue(vendor)
    header.write_text(header.read_text().replace(old, new))
    assert words in cautions(read_scan(header))


def test_an_axis_that_lies_along_the_cells_warns(skyscan):
    for i in range(5):
        tifffile.imwrite(skyscan.parent / f"bone_{i:08}.tif", np.roll(COUNTS[0], i, axis=0))
    assert "not to be vertical" in cautions(read_scan(skyscan))


def test_the_log_of_an_optical_scanner_means_a_parallel_beam(skyscan):
    skyscan.write_text(SKYSCAN.replace("=50.0", "=1000000"))
    assert read_scan(skyscan).preparation == {"pitch": 0.0075, "signal": "counts", "open_beam": 57000}


@pytest.mark.outside_data
def test_a_real_header_names_its_missing_projections(data):
    with pytest.raises(InputError, match=r"needs SNO20160626_R20_00_025Cu_0001\.tif and 3,141 more"):
        read_scan(data / "ct/headers/radiogram.xtekct")
