"""Other programs' images open as what they are, or are refused by name."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageFilter, ImageOps

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.io import Axis, NamedImage, read_image, read_mask, read_scan, write_image

pytestmark = pytest.mark.usefixtures("here")

STACK = np.random.default_rng(0).integers(255, size=(5, 32, 48), dtype=np.uint8)
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'


@pytest.mark.parametrize(
    "settings",
    [
        {"compression": "lzw"},
        {"compression": "lzw", "predictor": True, "byteorder": ">"},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "zlib", "predictor": True},
        {"byteorder": ">"},
    ],
)
@pytest.mark.parametrize("data", [STACK, STACK[0].astype("f4")], ids=["stack", "floats"])
def test_compressed_tiffs(settings, data, laziness):
    tifffile.imwrite("a.tif", data, **settings)
    np.testing.assert_array_equal(read_image("a.tif").data[3], data[3], strict=True)
    np.testing.assert_array_equal(read_image("a.tif").data, data)


@pytest.mark.parametrize(
    ("mode", "settings"), [("RGB", {"compression": "jpeg"}), ("P", {}), ("1", {"compression": "group4"})]
)
def test_a_tiff_has_the_colours_that_pillow_shows(mode, settings, laziness):
    Image.fromarray(np.moveaxis(STACK[:3], 0, -1)).convert(mode).save("a.tif", **settings)
    shown = np.array(Image.open("a.tif").convert(mode.replace("P", "RGB")), int)
    assert np.abs(np.asarray(read_image("a.tif").data) - shown).max() <= 1


def test_white_as_zero_is_inverted_but_a_palette_for_measuring_or_labels_is_not_applied():
    tifffile.imwrite("white.tif", STACK[0], photometric="miniswhite")
    np.testing.assert_array_equal(read_image("white.tif").data, Image.open("white.tif"))
    green = np.outer([0, 1, 0], np.arange(256) * 256).astype("u2")
    tifffile.imwrite("fiji.tif", STACK[0], imagej=True, colormap=green)
    tifffile.imwrite("labels.tif", STACK[0], colormap=green)
    for image in (read_image("fiji.tif"), read_image("labels.tif", labels=True)):
        np.testing.assert_array_equal(image.data, STACK[0])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("ending", ["jpg", "png", "tif"])
def test_a_photograph_is_upright(orientation, ending):
    picture = Image.fromarray(STACK[0])
    picture.getexif()[274] = orientation
    picture.save(f"a.{ending}", exif=picture.getexif())
    shown = ImageOps.exif_transpose(Image.open("a.jpg") if ending == "jpg" else picture)
    np.testing.assert_array_equal(read_image(f"a.{ending}").data, shown)


def test_the_content_tells_the_format_where_the_name_is_wrong():
    tifffile.imwrite("a.png", STACK)
    np.testing.assert_array_equal(read_image("a.png").data, STACK)


@pytest.mark.parametrize(
    "metadata",
    [
        {"unit": "nm", "zunit": "\\u00B5m", "spacing": 1, "finterval": 2, "tunit": "min"},
        {
            **{f"PhysicalSize{name}": size for name, size in zip("XYZ", (250, 250, 1), strict=True)},
            **{
                "PhysicalSizeXUnit": "nm",
                "PhysicalSizeYUnit": "nm",
                "TimeIncrement": 2,
                "TimeIncrementUnit": "min",
            },
        },
    ],
    ids=["ImageJ", "OME"],
)
def test_each_axis_has_its_own_unit(metadata):
    kind = {"imagej": True, "resolution": (1 / 250,) * 2} if "unit" in metadata else {"ome": True}
    tifffile.imwrite("a.tif", np.stack([STACK, STACK]), metadata=metadata | {"axes": "TZYX"}, **kind)
    assert read_image("a.tif").axes == (
        Axis("t", 2, "min"),
        Axis("z", 1, "um"),
        Axis("y", 250, "nm"),
        Axis("x", 250, "nm"),
    )


@pytest.mark.parametrize(("name", "layout"), [("a.ome.tif", "PYX"), ("a.tif", "?YX")])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_ome_images_are_positions_and_pages_saved_one_by_one_are_a_stack(name, layout, compression, laziness):
    with tifffile.TiffWriter(name) as file:
        for page in STACK:
            file.write(page, compression=compression)
    assert read_image(name).layout == layout
    np.testing.assert_array_equal(read_image(name).data, STACK)


def test_scenes_of_unequal_size_are_named_and_can_be_picked():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for size in (8, 20, 20):
            file.write(STACK[0, :size], metadata={"PhysicalSizeX": size})
    assert "holds 3 scenes" in read_image("a.ome.tif").notes[0]
    second = read_image("a.ome.tif", scene=1)
    assert (second.data.shape, second.axes[1].step, second.notes) == ((20, 48), 20, ())
    with pytest.raises(InputError, match="0 to 2"):
        read_image("a.ome.tif", scene=3)


@pytest.mark.parametrize("has_companion", [False, True])
def test_an_ome_tiff_in_several_files_needs_them_all(has_companion, laziness):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="m{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    sizes = 'SizeX="48" SizeY="32" SizeZ="3" SizeC="1" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>{planes}</Pixels>'
    image = f'<Image ID="Image:0">{pixels}</Image>'
    Path("m.companion.ome").write_text(OME.format(9, image))
    for z in range(3):
        own = '<BinaryOnly MetadataFile="m.companion.ome" UUID="urn:uuid:9"/>' if has_companion else image
        tifffile.imwrite(f"m{z}.ome.tif", STACK[z], description=OME.format(z, own), metadata=None, ome=False)
    np.testing.assert_array_equal(read_image("m1.ome.tif").data[:, 4], STACK[:3, 4])
    np.testing.assert_array_equal(read_image("m0.ome.tif").data, STACK[:3])
    np.testing.assert_array_equal(read_image(".").data, STACK[:3])
    Path("m2.ome.tif").unlink()
    with pytest.raises(InputError, match=r"needs m2\.ome\.tif"):
        read_image("m0.ome.tif")


def test_a_bioformats2raw_store_holds_its_images_as_series():
    zarr.open_group("a.zarr", mode="w", zarr_format=2).attrs["bioformats2raw.layout"] = 3
    for number in range(3):
        write_image("one.zarr", NamedImage(STACK + number, "TYX"))
        shutil.move("one.zarr", f"a.zarr/{number}")
    assert (read_image("a.zarr").layout, read_image("a.zarr/1").layout) == ("PTYX", "TYX")
    np.testing.assert_array_equal(read_image("a.zarr").data[2], STACK + 2)
    shutil.rmtree("a.zarr/1")
    with pytest.raises(InputError, match="needs 1"):
        read_image("a.zarr")


def test_an_mrc_volume_has_its_voxel_size_and_a_stack_has_no_depth(laziness):
    with mrcfile.new("a.mrc", STACK.astype("f4")) as file:
        file.voxel_size, file.header.origin.x = (1.5, 2.5, 4), 30
    with mrcfile.new("b.mrc", STACK.astype("i2")) as file:
        file.set_image_stack()
    assert read_image("a.mrc").axes == (Axis("z", 4, "Å"), Axis("y", 2.5, "Å"), Axis("x", 1.5, "Å", 30))
    assert read_image("b.mrc").axes == (Axis("q"), Axis("y"), Axis("x"))
    np.testing.assert_array_equal(read_image("a.mrc").data, read_scan("b.mrc").projections)


def test_imods_bytes_have_no_sign():
    mrcfile.new("a.mrc", STACK.view("i1")).close()
    with Path("a.mrc").open("r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    np.testing.assert_array_equal(read_image("a.mrc").data, STACK)


@pytest.mark.parametrize("packing", [hdf5plugin.Bitshuffle(), hdf5plugin.Blosc()])
def test_packed_hdf5_opens_in_a_process_that_has_not_loaded_the_plugins(packing):

    with h5py.File("a.h5", "w") as file:
        file.create_dataset("exchange/data", data=STACK // 64, **packing)
    code = "from napari_reconstruct import io;"
    code += "print(io.read_scan('a.h5').projections.sum(), io.read_image('a.h5').data.sum())"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str((STACK // 64).sum())] * 2


@pytest.mark.parametrize("kind", ["link", "virtual", "virtual of a link"])
@pytest.mark.parametrize("loss", ["file", "array"])
def test_a_missing_part_of_an_hdf5_scan_is_refused_by_name(kind, loss):
    Path("scan").mkdir()
    with h5py.File("scan/raw.h5", "w") as file:
        file["d"] = STACK
    with h5py.File("scan/a.h5", "w") as file:
        file["exchange/data" if kind == "link" else "linked"] = h5py.ExternalLink("raw.h5", "d")
        if kind != "link":
            layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
            layout[:] = h5py.VirtualSource(
                *(("raw.h5", "d") if kind == "virtual" else (".", "linked")), STACK.shape
            )
            file.create_virtual_dataset("exchange/data", layout)
    np.testing.assert_array_equal(read_scan("scan/a.h5").projections, STACK)
    Path("scan/raw.h5").unlink()
    if loss == "array":
        h5py.File("scan/raw.h5", "w").close()
    with pytest.raises(InputError, match=r"needs .*raw\.h5"):
        read_scan("scan/a.h5")


@pytest.mark.outside_data
def test_the_absent_frames_of_a_real_nxtomo_are_named(data):
    with pytest.raises(InputError, match=r"needs \S+\.hdf, which is missing"):
        read_scan(data / "ct/headers/24888.nxs")


HOLE = np.pad(np.ones((12, 10), bool), ((10, 26), (20, 18)))
WHITE = HOLE * np.uint8(255)


@pytest.mark.parametrize(
    "pixels",
    [
        HOLE,
        np.where(np.arange(48) < 25, WHITE, HOLE),
        HOLE * np.arange(48 * 48).reshape(48, 48).clip(1).astype("u2"),
        np.dstack([np.full((48, 48, 3), 255, "u1"), WHITE]),
        np.dstack([np.zeros((48, 48, 3), "u1"), WHITE]),
        np.dstack([*np.resize(STACK, (3, 48, 48)) * (np.arange(48) > 20), WHITE]),
        np.dstack([WHITE // 2, 0 * WHITE, 0 * WHITE, np.full((48, 48), 255, "u1")]),
    ],
    ids=[
        "one bit",
        "1 and 255",
        "many labels",
        "alpha on white",
        "alpha on black",
        "alpha on a photograph",
        "dark red",
    ],
)
def test_masks_as_programs_save_them(pixels):
    Image.fromarray(pixels).save("m.png")
    np.testing.assert_array_equal(read_mask("m.png").data, HOLE)


def test_grey_fringes_are_no_labels_but_specks_of_every_value_are():
    Image.fromarray(WHITE).save("m.jpg", quality=60)
    np.testing.assert_array_equal(read_mask("m.jpg").data, HOLE)
    Image.fromarray(WHITE).filter(ImageFilter.GaussianBlur(1)).save("m.png")
    assert np.sum(read_mask("m.png").data != HOLE) <= 4  # the corners
    specks = np.kron(np.arange(256).reshape(16, 16), np.pad([[1]], (0, 3))).astype("u1")
    Image.fromarray(specks).save("m.png")
    np.testing.assert_array_equal(read_mask("m.png").data, specks > 0)
