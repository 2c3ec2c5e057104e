"""Every unit that is converted, against Pint."""

import h5py
import mrcfile
import nibabel
import numpy as np
import pint
import pytest
import tifffile
import zarr

from napari_reconstruct.algorithms import reconstruct_mri, smooth
from napari_reconstruct.cli._main import run
from napari_reconstruct.io import (
    Axis,
    NamedImage,
    read_image,
    read_kspace,
    read_points,
    read_rays,
    read_scan,
    write_image,
)
from napari_reconstruct.io._axes import LENGTHS, TIMES
from tests.io.ismrmrd_files import written as write_ismrmrd
from tests.io.test_zeiss import versa as write_zeiss

PINT = pint.UnitRegistry()
# Each unit by Pint's name, which is also OME-Zarr's, with other spellings that files have.
LENGTH_SPELLINGS = {
    "kilometer": ["km", "kilometres"],
    "meter": ["m", "Metre"],
    "foot": ["ft", "feet"],
    "inch": ["in", "inches"],
    "centimeter": ["cm"],
    "millimeter": ["mm", "millimetres"],
    "micrometer": ["um", "\u00b5m", "\u03bcm", "\\u00B5m", "microns"],
    "nanometer": ["nm"],
    "angstrom": ["\u00c5", "\u212b", "\\u00C5", "\\u212B", "\u00e5ngstr\u00f6m"],
    "picometer": ["pm"],
}
TIME_SPELLINGS = {
    "day": ["d"],
    "hour": ["h", "hr"],
    "minute": ["min", "minutes"],
    "second": ["s", "sec"],
    "millisecond": ["ms", "msec"],
    "microsecond": ["us", "\u00b5s", "usec"],
    "nanosecond": ["ns"],
    "picosecond": ["ps"],
}
VOLUME = np.random.default_rng(0).random((2, 5, 6), np.float32)
pytestmark = pytest.mark.usefixtures("here")


def convert(number, source, target):
    return PINT.Quantity(number, source).to(target).magnitude


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def make_volume(first, unit="mm", step=1.0):
    return NamedImage(VOLUME, [first, Axis("y", step, unit), Axis("x", step, unit)])


def test_every_unit_is_listed_here():
    assert (len(LENGTHS), len(TIMES)) == (len(LENGTH_SPELLINGS), len(TIME_SPELLINGS))


@pytest.mark.parametrize("unit", LENGTH_SPELLINGS)
def test_a_depth_in_each_spelling_is_written_in_the_unit_of_x(unit):
    for spelling in (unit, *LENGTH_SPELLINGS[unit]):
        write_image("a.tif", make_volume(Axis("z", 3, spelling)), overwrite=True)
        with tifffile.TiffFile("a.tif") as file:
            assert_close(file.imagej_metadata["spacing"], convert(3, unit, file.imagej_metadata["unit"]))


@pytest.mark.parametrize("unit", TIME_SPELLINGS)
def test_a_frame_interval_in_each_spelling_is_written_in_seconds(unit):
    for spelling in (unit, *TIME_SPELLINGS[unit]):
        write_image("a.tif", make_volume(Axis("t", 3, spelling)), overwrite=True)
        with tifffile.TiffFile("a.tif") as file:
            assert_close(file.imagej_metadata["finterval"], convert(3, unit, "s"))


@pytest.mark.parametrize("unit", [*LENGTH_SPELLINGS, *TIME_SPELLINGS])
def test_zarr_names_the_unit_that_a_symbol_stands_for(unit):
    symbol = (LENGTH_SPELLINGS | TIME_SPELLINGS)[unit][0]
    write_image("a.zarr", make_volume(Axis("t" if unit in TIME_SPELLINGS else "z", 3, symbol)))
    (image,) = zarr.open_group("a.zarr").attrs["multiscales"]
    step = image["datasets"][0]["coordinateTransformations"][0]["scale"][0]
    assert_close(convert(step, image["axes"][0]["unit"], unit), 3)


@pytest.mark.parametrize(("length", "time"), [("nm", "min"), ("um", "ms"), ("inch", "us"), ("m", "s")])
def test_nifti_gets_units_that_it_has(length, time):
    axes = [Axis("t", 5, time), Axis("z", 4, "um"), Axis("y", 3, length), Axis("x", 2, length)]
    write_image("a.nii", NamedImage(np.stack([VOLUME, VOLUME]), axes))
    header = nibabel.load("a.nii").header
    in_space, in_time = header.get_xyzt_units()
    expected = [convert(axis.step, axis.unit, in_time if axis.name == "t" else in_space) for axis in axes]
    assert_close(header.get_zooms(), expected[::-1])


@pytest.mark.parametrize(("length", "time"), [("meter", "sec"), ("mm", "msec"), ("micron", "usec")])
def test_nifti_is_read_in_its_units(length, time):
    image = nibabel.Nifti1Image(np.stack([VOLUME, VOLUME], axis=-1), np.diag([2, 3, 4, 1]))
    image.header.set_xyzt_units(length, time)
    nibabel.save(image, "a.nii")
    x, _, _, t = read_image("a.nii").axes
    assert_close([convert(x.step, x.unit, length), convert(t.step, t.unit, time)], [2, 1])


def test_the_resolution_tags_of_a_tiff_count_pixels_per_centimetre():
    write_image("a.ome.tif", make_volume(Axis("z"), "um", 4))
    with tifffile.TiffFile("a.ome.tif") as file:
        assert file.pages[0].resolutionunit == tifffile.RESUNIT.CENTIMETER
        assert_close(file.pages[0].resolution, 1 / convert(4, "um", "cm"))
    tifffile.imwrite("b.tif", VOLUME[0], resolution=(2500, 2500), resolutionunit="centimeter")
    x = read_image("b.tif").axes[-1]
    assert_close(convert(x.step, x.unit, "cm"), 1 / 2500)


def test_ome_states_micrometres_and_seconds_by_default():
    sizes = {"axes": "TYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2, "TimeIncrement": 3}
    tifffile.imwrite("a.ome.tif", VOLUME, metadata=sizes)
    t, _, x = read_image("a.ome.tif").axes
    assert_close([convert(x.step, x.unit, "um"), convert(t.step, t.unit, "s")], [2, 3])


def test_mrc_is_in_angstroms():
    with mrcfile.new("a.mrc", VOLUME) as file:
        file.voxel_size = 2.5
    x = read_image("a.mrc").axes[-1]
    assert_close(convert(x.step, x.unit, "angstrom"), 2.5)


def test_an_operation_gets_the_spacing_in_one_unit():
    write_image("a.zarr", make_volume(Axis("z", 30, "angstrom"), "nm"))
    assert run(["smooth", "a.zarr", "-o", "out.npy", "--penalty", "20"]) == 0
    spacing = convert(30, "angstrom", "nm"), 1, 1
    assert_close(np.load("out.npy"), smooth(VOLUME, penalty=20, spacing=spacing).image)


def test_files_in_different_units_are_matched_in_the_world():
    step = convert(2, "mm", "inch")
    write_image("mm.zarr", make_volume(Axis("z", 2, "mm"), "mm", 2))
    write_image("inch.zarr", make_volume(Axis("z", step, "inch"), "inch", step))
    assert run(["compare", "inch.zarr", "mm.zarr", "-o", "scores.csv"]) == 0
    scores = np.genfromtxt("scores.csv", delimiter=",", names=True)
    assert scores["rmse"] < 1e-5


@pytest.mark.parametrize("unit", LENGTH_SPELLINGS)
def test_columns_of_a_table_are_brought_to_one_unit(unit, here):
    symbol = LENGTH_SPELLINGS[unit][0]
    (here / "a.csv").write_text(f"x (m),y ({symbol}),value\n1,2,7\n3,5,8\n4,6,9\n", encoding="utf-8")
    table = read_points("a.csv")
    assert_close(convert(table.points[:, 0], table.unit, unit), [2, 5, 6])
    assert_close(convert(table.points[:, 1], table.unit, "m"), [1, 3, 4])


def test_end_points_of_rays_are_brought_to_one_unit(here):
    (here / "a.csv").write_text("x0 (mm),y0 (mm),x1 (cm),y1 (m),value\n20,-5,2,1,7\n30,-5,3,1,8\n")
    rays = read_rays("a.csv")
    assert_close(convert(np.abs(rays.lines.offset), rays.unit, "mm"), [20, 30])


@pytest.mark.parametrize("unit", ["deg", "degrees", "rad", "radians"])
def test_angles_become_radians(unit, here):
    (here / "a.csv").write_text(f"offset,angle ({unit}),value\n1,0.5,7\n2,1.5,8\n3,3,9\n")
    assert_close(read_rays("a.csv").lines.angle, convert(np.array([0.5, 1.5, 3]), unit, "radian"))


def get_lengths(scan):
    """Return the pitch and the two distances, in mm."""
    names = "pitch", "source_to_axis", "source_to_detector"
    return [convert(scan.preparation[name], scan.unit, "mm") for name in names]


@pytest.mark.parametrize(("small", "large"), [("um", "m"), ("nm", "cm"), ("m", "inch")])
def test_nxtomo_states_a_unit_for_each_length(small, large):
    with h5py.File("a.nx", "w") as file:
        file["entry/instrument/detector/data"] = np.ones((3, 4, 60), np.uint16)
        file["entry/instrument/detector/image_key"] = [0, 0, 0]
        file["entry/sample/rotation_angle"] = [0, 60, 120]
        for name, millimetres, unit in (
            ("detector/x_pixel_size", 0.5, small),
            ("source/distance", -20, large),
            ("detector/distance", 60, small),
        ):
            file[f"entry/instrument/{name}"] = convert(millimetres, "mm", unit)
            file[f"entry/instrument/{name}"].attrs["units"] = unit
    assert_close(get_lengths(read_scan("a.nx")), [0.5, 20, 80])


def test_zeiss_has_its_pixels_in_micrometres_and_its_distances_in_millimetres(here):
    lengths = {"PixelSize": [3], "StoRADistance": [-10] * 3, "DtoRADistance": [40] * 3}
    path = write_zeiss(
        here, **{f"ImageInfo__{name}": np.array(value, "<f4") for name, value in lengths.items()}
    )
    assert_close(get_lengths(read_scan(path)), [5 * convert(3, "um", "mm"), 10, 50])


def test_skyscan_has_its_pixels_in_micrometres_and_its_distances_in_millimetres(here):
    for view in range(3):
        tifffile.imwrite(f"a_{view:08}.tif", np.ones((5, 6), np.uint16))
    (here / "a_.log").write_text(
        "[System]\nScanner=SkyScan1272\n[Acquisition]\nFilename Prefix=a_\nRotation Step (deg)=60\n"
        "Camera to Source (mm)=50\nObject to Source (mm)=10\nImage Pixel Size (um)=3\n"
    )
    assert_close(get_lengths(read_scan("a_.log")), [5 * convert(3, "um", "mm"), 10, 50])


SPOKES = np.stack(
    [np.outer(wave(np.pi * np.arange(26) / 26), np.arange(32) / 32 - 0.5) for wave in (np.cos, np.sin)],
    axis=-1,
)
SAMPLES = np.exp(-60 * np.sum(SPOKES**2, axis=-1) - 2j * np.pi * SPOKES @ [3, -2])
FIELD = 240  # mm, over 16 pixels


def express_spokes(unit):
    """Return the spokes, which are in cycles per pixel, in a physical unit."""
    per_mm = SPOKES * 16 / FIELD
    return convert(per_mm, "turn/mm" if unit.startswith("rad") else "1/mm", unit)


@pytest.mark.parametrize("unit", ["1/m", "rad/m", "1/cm", "1/mm"])
def test_a_trajectory_in_a_physical_unit(unit):
    options = {"shape": (16, 16), "method": "iterative", "iterations": 3, "delay": 0}
    expected = reconstruct_mri(SAMPLES.ravel(), SPOKES.reshape(-1, 2), units="cycles/pixel", **options).image
    found = reconstruct_mri(
        SAMPLES.ravel(), express_spokes(unit).reshape(-1, 2), units=unit, fov=FIELD, **options
    )
    np.testing.assert_allclose(found.image, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("unit", ["1/m", "rad/m", "1/mm"])
def test_the_unit_of_an_ismrmrd_trajectory_is_told_from_its_header(unit, here):
    rows = [
        {"data": data[np.newaxis], "traj": k} for data, k in zip(SAMPLES, express_spokes(unit), strict=True)
    ]
    space = (16, 16, 1), (FIELD, FIELD, 5)
    assert read_kspace(write_ismrmrd(here / "a.mrd", rows, space, space, "radial")).options["units"] == unit
